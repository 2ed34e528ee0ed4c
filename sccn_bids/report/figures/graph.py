"""Which sub-area links to which: as a graph, and in three dimensions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sccn_bids.report.figures.named_findings import Link, MergedSubArea, choose_contrast, link_graph
from sccn_bids.report.figures.palette import MUTED, OUTLINES, direction_colour
from sccn_bids.report.figures.style import ReportFigure, round_ticks, styled
from sccn_bids.report.shapes.bodies import Bodies, Solid, node_units
from sccn_bids.report.shapes.scene import Scene
from sccn_bids.report.shapes.voxels import contains
from sccn_bids.report.words import count, label, p_value, region_names
from sccn_bids.results.result import Result

NOTHING = "No finding is significant."
MOST_NAMED = 12
MOST_DOTS = 500  # that show where a region lies
LIGHT = np.array([0.85, 0.7, 1.0])  # of a face, by the axis that it looks along


@styled()
def plot_graph(
    result: Result,
    *,
    names: Sequence[str] | None = None,
    units: tuple[str, str] | None = None,
    contrast: str | None = None,
) -> ReportFigure:
    """The significant findings as lines between sub-areas: solid for direction +, dashed for −.

    Sub-areas that are nearly the same (Dice of 0.5 or more) are one node.

    Parameters
    ----------
    result : one region pair's result.
    names, units, contrast : as in `plot_matrix`.

    Returns
    -------
    A matplotlib figure.

    Examples
    --------
    >>> figure = plot_graph(result)
    """
    result, named, heading = choose_contrast(result, contrast, names)
    _, links = link_graph(named, result.within)
    units = units or node_units(result)
    columns = [list(dict.fromkeys(link.ends[side] for link in links)) for side in (0, 1)]
    n_rows = max(*map(len, columns), 1)
    height = max(2.2, 0.7 + 0.27 * max(n_rows, 0.8 * len(links)))
    figure = ReportFigure(heading, figsize=(5, height))
    axes = figure.panel(0, 0.05, 5, height - 0.45, xlim=(-0.5, 1.5), ylim=(1, 0))
    axes.set_axis_off()
    if not links:
        axes.text(0.5, 0.5, NOTHING, ha="center", color=MUTED)
        return figure
    heights = [{area: (row + 0.5) / len(column) for row, area in enumerate(column)} for column in columns]
    for side, region in enumerate(region_names(result.name)):
        axes.text(side, -0.1 / height, label(region, 24), ha="center", va="bottom", weight="bold")
        colours = [area.colour for area in heights[side]]
        axes.scatter([side] * len(colours), list(heights[side].values()), 130, colours, zorder=3)
        for area, y in heights[side].items():
            text = f"{area.name}, {count(len(area.nodes), units[side])}"
            axes.text((-0.06, 1.06)[side], y, text, ha=("right", "left")[side], va="center", size=8)
    _draw_links(axes, links, heights, result.alpha, 0.17 / (height - 0.45))
    return figure


def _draw_links(
    axes: Axes, links: list[Link], heights: list[dict[MergedSubArea, float]], alpha: float, gap: float
) -> None:
    """Draw each line, and label it where there is room: in full, or else by its name alone."""
    taken: list[tuple[float, float, float]] = []  # the labels' centres and half widths
    for link in links:
        start, end = (heights[side][link.ends[side]] for side in (0, 1))
        axes.plot([0, 1], [start, end], linewidth=1.3, **_line_style(link))
        name = label(link.name, 12)
        sign = "+" if link.finding.direction > 0 else "−"
        full = f"{name} ({sign}) p = {p_value(link.finding.p_fwe, alpha)}"
        choices = [(full, x, 0.2) for x in (0.5, 0.28, 0.72) if len(links) <= MOST_NAMED]
        choices += [(name, x, 0.04) for x in (0.5, 0.35, 0.65, 0.2, 0.8, 0.1, 0.9)]
        for choice in choices:
            text, x, half = choice
            y = start + x * (end - start)
            if all(abs(x - x0) > half + half0 or abs(y - y0) > gap for x0, y0, half0 in taken):
                break
        taken.append((x, y, half))
        backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
        axes.text(x, y, text, ha="center", va="center", size=7.5, bbox=backing)


def _line_style(link: Link) -> dict[str, Any]:
    direction = link.finding.direction
    return {"color": direction_colour(direction), "linestyle": "-" if direction > 0 else "--"}


@styled()
def solids_figure(result: Result, scene: Scene, bodies: Bodies, contrast: str | None) -> ReportFigure:
    """The significant sub-areas as solids inside their regions, named and coloured as in `plot_graph`."""
    result, named, heading = choose_contrast(result, contrast)
    areas, links = link_graph(named, result.within)
    figure = ReportFigure(heading, figsize=(6, 5))
    axes: Any = figure.panel(0, 0.25, 5.7, 4.6, projection="3d", computed_zorder=False)
    for name, axis in zip("xyz", (axes.xaxis, axes.yaxis, axes.zaxis), strict=True):
        axis.set_label_text(f"{name} ({scene.unit})")
        axis.set_major_locator(round_ticks(5))
        axis.set_pane_color("#f7f8fa")
    a, b = bodies
    if (
        not result.within
        and isinstance(a, Solid)
        and isinstance(b, Solid)
        and contains(a.voxels, b.voxels).any()
    ):
        # Each region has indices of its own, so B is moved to A's side, and x no longer has one meaning.
        shift = a.voxels[:, 0].max() - b.voxels[:, 0].min() + 4
        bodies = a, replace(b, voxels=b.voxels + np.array([shift, 0, 0]))
        axes.set_xticks([])
    for side in (0,) if result.within else (0, 1):
        dots = np.random.default_rng(0).permutation(bodies[side].outline())[:MOST_DOTS]
        axes.plot(*dots.T, ".", color=OUTLINES[side], markersize=3, markeredgewidth=0, alpha=0.4, zorder=1)
        key = f"Dots of region {'AB'[side]}: {label(region_names(result.name)[side], 40)}"
        figure.write(0.1, 4.8 - 0.2 * side, key, color=OUTLINES[side])
    if areas:
        _draw_solids(axes, areas, bodies)
    else:
        figure.write(3, 2.5, NOTHING, ha="center", color=MUTED)
    for link in links:
        ends = np.array([bodies[area.side].centre(area.nodes) for area in link.ends])
        axes.plot(*ends.T, linewidth=0.9, zorder=3, **_line_style(link))
    axes.grid(False)
    axes.set_aspect("equal")
    return figure


def _draw_solids(axes: Any, areas: list[MergedSubArea], bodies: Bodies) -> None:
    faces, colours = [], []
    for rank, area in enumerate(areas):
        corners = bodies[area.side].faces(area.nodes)
        faces.append(corners)
        colours.append(LIGHT[np.ptp(corners, axis=1).argmin(axis=1), None] * to_rgb(area.colour))
        if rank < MOST_NAMED:
            x, y, _ = bodies[area.side].centre(area.nodes)
            tag = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.8}
            axes.text(
                x, y, corners[..., 2].max(), area.name, ha="center", va="bottom", size=8, bbox=tag, zorder=4
            )
    paint = np.concatenate(colours)
    solids = Poly3DCollection(np.concatenate(faces), facecolors=paint, edgecolors=paint, linewidths=0.2)
    solids.set(zorder=2, rasterized=len(paint) > 500)
    axes.add_collection3d(solids)
