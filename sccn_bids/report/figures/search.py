"""How the partition was chosen, and how the findings stand against the null."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from sccn_bids.errors import UsageError
from sccn_bids.report.figures.named_findings import choose_contrast, significant
from sccn_bids.report.figures.palette import HIGHER, INK, MUTED, NEUTRAL, direction_colour
from sccn_bids.report.figures.style import SHADES, WIDTH, ReportFigure, named_ticks, round_ticks, styled
from sccn_bids.report.words import count, label, region_names
from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Partition
from sccn_bids.stats.p_values import critical_value


@styled()
def plot_search(result: Result, *, contrast: str | None = None) -> ReportFigure:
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
    result, _, heading = choose_contrast(result, contrast)
    if result.partition is None:
        raise UsageError(f"The method {result.method} has no partition, so there is no C, D or λ to plot.")
    partition = result.partition
    figure = ReportFigure(heading, figsize=(WIDTH, 2.9))
    axes = figure.panel(0.72, 0.55, 3.2, 2.0)
    if result.within:
        _objective_curve(axes, partition)
    else:
        _objective_grid(figure, axes, partition, region_names(result.name))
    axes = figure.panel(6.0, 0.55, 3.8, 2.0)
    _curve(axes, partition.lambdas, partition.likelihood, partition.lambda_)
    axes.set(
        title=f"Preference for large clusters: λ = {partition.lambda_:.3g}",
        xlabel="λ (higher prefers larger clusters)",
        ylabel="fit (higher is better)",
    )
    return figure


def _curve(axes: Axes, x: np.ndarray, y: np.ndarray, chosen: float) -> None:
    if np.isfinite(y).sum() < 2:
        axes.text(0.5, 0.5, "Nothing to choose between", ha="center", color=MUTED, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.plot(x, y, "o-", color=INK, linewidth=1.1, markersize=3)
    axes.axvline(chosen, color=HIGHER, linewidth=1.4)
    axes.locator_params(nbins=5)
    if np.nanmin(y) == np.nanmax(y):
        axes.text(0.02, 0.6, "All are equally good", color=MUTED, transform=axes.transAxes)
        axes.set_yticks([])


def _objective_curve(axes: Axes, partition: Partition) -> None:
    """Within a region one partition serves both sides, so C equals D."""
    best = np.fmax.reduce(partition.objective, axis=1)
    _curve(axes, np.arange(len(best)), best, int(np.abs(partition.grid_a - partition.n_clusters[0]).argmin()))
    if np.isfinite(best).sum() > 1:
        axes.set_xticks(*_ticks(partition.grid_a))
    axes.set(
        title=f"Number of clusters: {partition.n_clusters[0]}",
        xlabel="clusters",
        ylabel="score (higher is better)",
    )


def _objective_grid(figure: ReportFigure, axes: Axes, partition: Partition, regions: tuple[str, str]) -> None:
    c, d = partition.n_clusters
    best = np.fmax.reduce(np.abs(partition.objective), axis=None)
    relative = partition.objective / best if best > 0 else partition.objective
    image = axes.imshow(relative, SHADES, origin="lower", aspect="auto", interpolation="none")
    corner = np.abs(partition.grid_b - d).argmin() - 0.5, np.abs(partition.grid_a - c).argmin() - 0.5
    axes.add_patch(
        Rectangle(corner, 1, 1, fill=False, edgecolor=HIGHER, linewidth=2, clip_on=False, zorder=3)
    )
    axes.set_xticks(*_ticks(partition.grid_b))
    axes.set_yticks(*_ticks(partition.grid_a))
    axes.set_title(f"Numbers of clusters: {c} and {d}")
    axes.set(xlabel=f"clusters in {label(regions[1], 20)}", ylabel=f"clusters in {label(regions[0], 16)}")
    bar = figure.panel(4.05, 0.55, 0.11, 2.0)
    figure.colorbar(image, cax=bar, ticks=round_ticks(5), label="score (the best is 1)")


def _ticks(grid: np.ndarray) -> tuple[range, list[str]]:
    return named_ticks([f"{value:g}" for value in grid], 8)


@styled()
def plot_null(result: Result, *, names: Sequence[str] | None = None) -> ReportFigure:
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
    figure = ReportFigure(figsize=(WIDTH, 2.3))
    axes = figure.panel(0.72, 0.55, WIDTH - 0.92, 1.4)
    null = result.null[np.isfinite(result.null)]
    heights, edges = np.histogram(null, bins=int(np.clip(np.sqrt(len(null)) * 1.3, 8, 50)))
    axes.stairs(heights, edges, fill=True, color=NEUTRAL)
    top = max(heights.max(), 1)
    critical = critical_value(result.null, result.alpha)
    if np.isfinite(critical):
        axes.axvline(critical, color=INK, linewidth=0.9, linestyle=":")
        text = f"p = {result.alpha:g} in this region pair"
        axes.annotate(text, (critical, 1.42 * top), (4, 0), textcoords="offset points", va="top", size=8)
    others = [finding.statistic for finding in result.findings if not finding.significant]
    axes.plot(others, np.full(len(others), 0.1 * top), "o", color=INK, markerfacecolor="white", markersize=4)
    named = significant(result, names)
    for rank, (name, finding) in enumerate(named):
        height = top * (1.0 - 0.2 * (rank % 4))
        colour = direction_colour(finding.direction)
        marker = "^" if finding.direction > 0 else "v"
        axes.plot(
            [finding.statistic] * 2, [0, height], marker=marker, markevery=[1], color=colour, lw=1, ms=5
        )
        if rank < 12:
            axes.text(
                finding.statistic, height + 0.06 * top, label(name, 12), ha="center", size=7.5, color=colour
            )
    axes.set(ylim=(0, 1.45 * top), ylabel="permutations")
    chance = count(len(result.null), "permutation")
    if len(result.contrasts) > 1:
        chance += f" of {len(result.contrasts)} contrasts"
    marked = "findings" if named else "candidates"
    axes.set_title(f"{label(result.name, 60)}: the {marked} against chance ({chance})")
    statistic = "bits saved" if result.method == "published" else "test statistic"
    axes.set_xlabel(f"strength of a pair of sub-areas ({statistic})")
    axes.yaxis.set_major_locator(round_ticks(4, integer=True))
    return figure
