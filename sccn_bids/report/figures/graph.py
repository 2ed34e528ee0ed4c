"""Which sub-area links to which: as a graph, and in three dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sccn_bids.report.anatomy import Scene
from sccn_bids.report.bodies import Bodies, node_units
from sccn_bids.report.figures.style import Sheet, round_ticks, styled
from sccn_bids.report.palette import MUTED, NEUTRAL, direction_colour
from sccn_bids.report.sub_areas import Link, face_corners, focus, link_graph, significant, to_world
from sccn_bids.report.words import count, label, p_value, region_names
from sccn_bids.results.result import Result

NOTHING = "No finding is significant."
MOST_NAMED = 12
LIGHT = np.array([0.85, 0.85, 0.7, 0.7, 1.0, 1.0])  # by the axis that a face looks along


@styled()
def plot_graph(
    result: Result,
    *,
    names: Sequence[str] | None = None,
    units: tuple[str, str] | None = None,
    contrast: str | None = None,
) -> Sheet:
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
    result, names, heading = focus(result, names, contrast)
    nodes, links = link_graph(significant(result, names), result.within)
    units = units or node_units(result)
    columns = [list(dict.fromkeys(link.ends[side] for link in links)) for side in (0, 1)]
    n_rows = max(*map(len, columns), 1)
    height = max(2.2, 0.7 + 0.27 * max(n_rows, 0.8 * len(links)))
    sheet = Sheet(heading, figsize=(5, height))
    axes = sheet.panel(0, 0.05, 5, height - 0.45, xlim=(-0.5, 1.5), ylim=(1, 0))
    axes.set_axis_off()
    if not links:
        axes.text(0.5, 0.5, NOTHING, ha="center", color=MUTED)
        return sheet
    places = [{node: (row + 0.5) / len(column) for row, node in enumerate(column)} for column in columns]
    for side, region in enumerate(region_names(result.name)):
        axes.text(side, -0.1 / height, label(region, 24), ha="center", va="bottom", weight="bold")
        colours = [nodes[node].colour for node in places[side]]
        axes.scatter([side] * len(colours), list(places[side].values()), 130, colours, zorder=3)
        for node, y in places[side].items():
            text = f"{nodes[node].name}, {count(len(nodes[node].voxels), units[side])}"
            axes.text((-0.06, 1.06)[side], y, text, ha=("right", "left")[side], va="center", size=8)
    _draw_links(axes, links, places, result.alpha, 0.17 / (height - 0.45))
    return sheet


def _draw_links(
    axes: Axes, links: list[Link], places: list[dict[int, float]], alpha: float, gap: float
) -> None:
    """Draw each line, and label it where there is room: in full, or else by its name alone."""
    taken: list[tuple[float, float, float]] = []  # the labels' centres and half widths
    for link in links:
        start, end = (places[side][link.ends[side]] for side in (0, 1))
        colour, rises = direction_colour(link.finding.direction), link.finding.direction > 0
        axes.plot([0, 1], [start, end], "-" if rises else "--", color=colour, linewidth=1.3)
        name = label(link.name, 12)
        full = f"{name} ({'+' if rises else '−'}) p = {p_value(link.finding.p_fwe, alpha)}"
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


@styled()
def solids_figure(result: Result, scene: Scene, bodies: Bodies, contrast: str | None = None) -> Sheet:
    """The significant sub-areas as solids inside their regions, named and coloured as in `plot_graph`."""
    result, _, heading = focus(result, contrast=contrast)
    nodes, links = link_graph(significant(result), result.within)
    sheet = Sheet(heading, figsize=(6, 5))
    axes: Any = sheet.panel(0, 0.25, 5.7, 4.6, projection="3d", computed_zorder=False)
    cloud = np.concatenate([to_world(body.outline(700), body.cube_affine) for body in bodies])
    axes.plot(*cloud.T, ".", color=NEUTRAL, markersize=3, markeredgewidth=0, alpha=0.6, zorder=1)
    faces, colours, centres = [], [], []
    for node in nodes:
        body = bodies[node.side]
        cubes, open_faces = body.cubes(node.voxels)
        cube, face = np.nonzero(open_faces)
        faces.append(to_world(cubes[cube, None] + face_corners()[face], body.cube_affine))
        colours.append(LIGHT[face, None] * to_rgb(node.colour))
        centres.append(body.centre(node.voxels))
        if len(centres) <= MOST_NAMED:
            tag = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.8}
            top = (*centres[-1][:2], faces[-1][..., 2].max())
            axes.text(*top, node.name, ha="center", va="bottom", size=8, bbox=tag, zorder=4)
    if nodes:
        paint = np.concatenate(colours)
        solid = Poly3DCollection(np.concatenate(faces), facecolors=paint, edgecolors=paint, linewidths=0.2)
        solid.set(zorder=2, rasterized=len(paint) > 1500)
        axes.add_collection3d(solid)
    for link in links:
        ends, direction = np.array([centres[end] for end in link.ends]), link.finding.direction
        axes.plot(
            *ends.T, "-" if direction > 0 else "--", color=direction_colour(direction), lw=0.9, zorder=3
        )
    for name, axis in zip("xyz", (axes.xaxis, axes.yaxis, axes.zaxis), strict=True):
        axis.set_label_text(f"{name} ({scene.unit})")
        axis.set_major_locator(round_ticks(5))
        axis.set_pane_color("#f7f8fa")
    axes.grid(False)
    axes.set_aspect("equal")
    axes.set_title(label(result.name, 60) + ("" if nodes else f". {NOTHING}"), y=0.97, x=0.04)
    return sheet
