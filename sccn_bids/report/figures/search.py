"""How the partition was chosen, and how the findings stand against the null."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from sccn_bids.errors import UsageError
from sccn_bids.report.figures.style import SHADES, WIDTH, Sheet, round_ticks, styled
from sccn_bids.report.palette import HIGHER, INK, MUTED, NEUTRAL, direction_colour
from sccn_bids.report.sub_areas import focus, significant
from sccn_bids.report.words import count, label, region_names
from sccn_bids.results.result import Result
from sccn_bids.stats.result import Partition


@styled()
def plot_search(result: Result, *, contrast: str | None = None) -> Sheet:
    """The objective over the numbers of clusters C and D, and the likelihood over λ, choices marked.

    Parameters
    ----------
    result : one region pair's result.
    contrast : as in `plot_matrix`.

    Returns
    -------
    A matplotlib figure.

    Examples
    --------
    >>> figure = plot_search(result)
    """
    result, _, heading = focus(result, contrast=contrast)
    if result.partition is None:
        raise UsageError(f"The method {result.method} has no partition, so there is no C, D or λ to plot.")
    sheet = Sheet(heading, figsize=(WIDTH, 2.9))
    axes = sheet.panel(0.72, 0.55, 3.2, 2.0)
    if result.within:
        _objective_curve(axes, result.partition)
    else:
        _objective_grid(sheet, axes, result.partition, region_names(result.name))
    parts = result.partition
    axes = sheet.panel(6.0, 0.55, 3.8, 2.0)
    _curve(axes, parts.lambdas, parts.likelihood, parts.lambda_)
    axes.set(title=f"Likelihood: λ = {parts.lambda_:.3g}", xlabel="λ", ylabel="criterion of Algorithm 2")
    return sheet


def _curve(axes: Axes, x: np.ndarray, y: np.ndarray, chosen: float) -> None:
    if np.isfinite(y).sum() < 2:
        axes.text(0.5, 0.5, "Nothing to choose between", ha="center", color=MUTED, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.plot(x, y, "o-", color=INK, linewidth=1.1, markersize=3)
    axes.axvline(chosen, color=HIGHER, linewidth=1.4)
    axes.locator_params(nbins=5)


def _objective_curve(axes: Axes, parts: Partition) -> None:
    """Within a region one partition serves both sides, so C equals D."""
    best = np.fmax.reduce(parts.objective, axis=1)
    _curve(axes, np.arange(len(best)), best, int(np.abs(parts.grid_a - parts.n_clusters[0]).argmin()))
    if np.isfinite(best).sum() > 1:
        axes.set_xticks(*_ticks(parts.grid_a))
    axes.set(title=f"Objective: C = D = {parts.n_clusters[0]}", xlabel="clusters", ylabel="objective")


def _objective_grid(sheet: Sheet, axes: Axes, parts: Partition, regions: tuple[str, str]) -> None:
    c, d = parts.n_clusters
    best = np.fmax.reduce(np.abs(parts.objective), axis=None)
    relative = parts.objective / best if best > 0 else parts.objective
    image = axes.imshow(relative, SHADES, origin="lower", aspect="auto", interpolation="none")
    corner = np.abs(parts.grid_b - d).argmin() - 0.5, np.abs(parts.grid_a - c).argmin() - 0.5
    axes.add_patch(
        Rectangle(corner, 1, 1, fill=False, edgecolor=HIGHER, linewidth=2, clip_on=False, zorder=3)
    )
    axes.set_xticks(*_ticks(parts.grid_b))
    axes.set_yticks(*_ticks(parts.grid_a))
    axes.set_title(f"Objective: C = {c}, D = {d}")
    axes.set(
        xlabel=f"D, clusters in {label(regions[1], 20)}", ylabel=f"C, clusters in {label(regions[0], 16)}"
    )
    bar = sheet.panel(4.05, 0.55, 0.11, 2.0)
    sheet.colorbar(image, cax=bar, ticks=round_ticks(5), label="share of the largest")


def _ticks(grid: np.ndarray) -> tuple[np.ndarray, list[str]]:
    places = np.arange(0, len(grid), -(-len(grid) // 8))
    return places, [f"{value:g}" for value in grid[places]]


def critical_value(null: np.ndarray, alpha: float) -> float | None:
    """What a statistic must exceed for p ≤ alpha; None if the permutations are too few to get there."""
    allowed = int(np.floor(alpha * (len(null) + 1) + 1e-9)) - 1
    return float(np.sort(null)[::-1][allowed]) if 0 <= allowed < len(null) else None


@styled()
def plot_null(result: Result, *, names: Sequence[str] | None = None) -> Sheet:
    """Each permutation's largest statistic over all contrasts, with the findings marked.

    Parameters
    ----------
    result : one region pair's result.
    names : as in `plot_matrix`.

    Returns
    -------
    A matplotlib figure.

    Examples
    --------
    >>> figure = plot_null(result)
    """
    sheet = Sheet(figsize=(WIDTH, 2.3))
    axes = sheet.panel(0.72, 0.55, WIDTH - 0.92, 1.4)
    null = result.null[np.isfinite(result.null)]
    heights, edges = np.histogram(null, bins=int(np.clip(np.sqrt(len(null)) * 1.3, 8, 50)))
    axes.stairs(heights, edges, fill=True, color=NEUTRAL)
    top = max(heights.max(), 1)
    critical = critical_value(result.null, result.alpha)
    if critical is not None and np.isfinite(critical):
        axes.axvline(critical, color=INK, linewidth=0.9, linestyle=":")
        text = f"p = {result.alpha:g} within this pair"
        axes.annotate(text, (critical, 1.42 * top), (4, 0), textcoords="offset points", va="top", size=8)
    others = [found.statistic for found in result.findings if not found.significant]
    axes.plot(others, np.full(len(others), 0.1 * top), "o", color=INK, markerfacecolor="white", markersize=4)
    shown = significant(result, names)
    for rank, (name, found) in enumerate(shown):
        height, colour = top * (1.0 - 0.2 * (rank % 4)), direction_colour(found.direction)
        marker = "^" if found.direction > 0 else "v"
        axes.plot([found.statistic] * 2, [0, height], marker=marker, markevery=[1], color=colour, lw=1, ms=5)
        if rank < 12:
            axes.text(
                found.statistic, height + 0.06 * top, label(name, 12), ha="center", size=7.5, color=colour
            )
    axes.set(ylim=(0, 1.45 * top), ylabel="permutations")
    draws, marked = count(len(result.null), "permutation"), "findings" if shown else "candidates"
    over = f" over {len(result.contrasts)} contrasts" * (len(result.contrasts) > 1)
    axes.set_title(f"{label(result.name, 60)}: the null of {draws}{over}, and the observed {marked}")
    axes.set_xlabel("bits saved" if result.method == "published" else "statistic")
    axes.yaxis.set_major_locator(round_ticks(4, integer=True))
    return sheet
