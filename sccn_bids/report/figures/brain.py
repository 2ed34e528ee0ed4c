"""Figures of the whole brain: all findings at once, each node's evidence, lost nodes, and lengths."""

from collections.abc import Sequence

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.patches import Patch as Swatch

from sccn_bids.report.anatomy import Scene
from sccn_bids.report.bodies import Bodies, Body, Patch
from sccn_bids.report.figures.cortex import draw_values
from sccn_bids.report.figures.glass import Glass
from sccn_bids.report.figures.style import WIDTH, Sheet, round_ticks, styled
from sccn_bids.report.palette import HIGHER, LOWER, NEUTRAL, REGIONS, direction_colour
from sccn_bids.report.sub_areas import Shown
from sccn_bids.report.words import label

CORTEX_VIEWS = ((0, "lateral"), (0, "medial"), (1, "medial"), (1, "lateral"))
GLASS_HEIGHT, CORTEX_HEIGHT = 3.5, 1.9  # inches
SURFACE_PIXEL = 4.0  # mm; about the gap between the vertices of a coarse mesh
MOST_NAMED = 20
PALE = "#eef0f2"
DIRECTIONS = ListedColormap(["#6fb1d9", "#f0a46c"])


@styled()
def overview_figure(shown: Shown, bodies: Bodies, scene: Scene, title: str) -> Sheet:
    """Findings on a glass brain, each with a line between its ends; in surface data, on the cortex too."""
    ends = [(found.voxels_a, found.voxels_b) for _, found in shown]
    parts = [  # the strongest last, and so on top
        (body, nodes, np.full(len(nodes), float(found.direction)))
        for (_, found), both in zip(shown[::-1], ends[::-1], strict=True)
        for body, nodes in zip(bodies, both, strict=True)
    ]
    sheet, glass = _draw(title, bodies, parts, DIRECTIONS, (-1, 1), scene, with_glass=True)
    assert glass
    for rank, ((name, found), both) in enumerate(zip(shown, ends, strict=True)):
        centres = np.array([body.centre(nodes) for body, nodes in zip(bodies, both, strict=True)])
        colour, named = direction_colour(found.direction), rank < MOST_NAMED
        for axis in range(3):
            line = glass.seen(centres, axis)
            style = "o-" if found.direction > 0 else "o--"
            glass.axes.plot(*line.T, style, color=colour, lw=1.3 if named else 0.5, ms=3 if named else 1.5)
            if named:
                tag = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": colour, "lw": 0.5}
                x, y = line.mean(axis=0)
                glass.axes.text(x, y, name, ha="center", va="center", size=7, bbox=tag, zorder=30 - rank)
    return sheet


@styled()
def evidence_figure(title: str, body: Body, evidence: np.ndarray, whole: np.ndarray, scene: Scene) -> Sheet:
    """Each node's strongest t. Colour begins at the median size in the `whole` pair, about that of noise."""
    sizes = np.abs(whole)
    usual = float(np.median(sizes))
    top = max(float(sizes.max()), usual + 3)
    start = usual / top / 2
    stops = [(0, LOWER), (0.5 - start, PALE), (0.5 + start, PALE), (1, HIGHER)]
    colours, order = LinearSegmentedColormap.from_list("evidence", stops), np.argsort(np.abs(evidence))
    sheet, _ = _draw(title, [body], [(body, order, evidence[order])], colours, (-top, top), scene, below=0.6)
    scale = ScalarMappable(Normalize(-top, top), colours)
    bar = sheet.panel(WIDTH / 2 - 2, 0.42, 4, 0.1)
    sheet.colorbar(
        scale, cax=bar, orientation="horizontal", ticks=round_ticks(9), label="strongest t, not tested"
    )
    return sheet


@styled()
def lost_figure(title: str, body: Body, groups: Sequence[tuple[str, np.ndarray]], scene: Scene) -> Sheet:
    """Named groups of a region's nodes, each in its colour: up to as many as `REGIONS` has."""
    parts = [(body, nodes, np.full(len(nodes), k + 1.0)) for k, (_, nodes) in enumerate(groups)]
    limits = 0.5, len(REGIONS) + 0.5
    sheet, _ = _draw(title, [body], parts[::-1], ListedColormap(REGIONS), limits, scene, below=0.35)
    swatches = [Swatch(color=colour) for colour in REGIONS[: len(groups)]]
    names = [f" {label(name, 18)}" for name, _ in groups]
    sheet.legend(swatches, names, loc="lower center", ncols=len(names), frameon=False, fontsize=8)
    return sheet


def _draw(
    title: str,
    bodies: Sequence[Body],
    parts: Sequence[tuple[Body, np.ndarray, np.ndarray]],
    colours: Colormap,
    limits: tuple[float, float],
    scene: Scene,
    below: float = 0,
    with_glass: bool = False,
) -> tuple[Sheet, Glass | None]:
    """Values at some nodes of some bodies, the last on top: vertices on the cortex, and voxels in glass."""
    positions = np.concatenate([body.positions[nodes] for body, nodes, _ in parts])
    values = np.concatenate([own for _, _, own in parts])
    on_cortex, surface = np.zeros(len(values), bool), None
    if isinstance(bodies[0], Patch):
        surface = bodies[0].surface
        places = np.concatenate([body.voxels[nodes] for body, nodes, _ in parts if isinstance(body, Patch)])
        on_cortex = surface.on_cortex(places)
    in_glass = ~on_cortex | with_glass
    height = below + GLASS_HEIGHT * in_glass.any() + CORTEX_HEIGHT * on_cortex.any()
    sheet, glass = Sheet(figsize=(WIDTH, height + 0.3 * bool(title))), None
    sheet.text(0.01, 0.99, label(title, 100), va="top", size=10)
    if surface and on_cortex.any():
        on_axis = np.zeros(surface.shape)
        on_axis[places[:, 0]] = values
        views = [view for view in CORTEX_VIEWS if len(surface.cortex[view[0]])]
        axes = sheet.panel(0.1, height - CORTEX_HEIGHT + 0.2, WIDTH - 0.2, CORTEX_HEIGHT - 0.25)
        draw_values(axes, surface, on_axis, views, colours, limits, None)
    if in_glass.any():
        steps = np.linalg.norm(scene.affine[:3, :3], axis=1)
        glass = Glass.around(
            sheet.panel(0.1, below + 0.2, WIDTH - 0.2, GLASS_HEIGHT - 0.25),
            np.concatenate([body.positions for body in bodies]),
            np.full(3, SURFACE_PIXEL) if surface else steps,
            adult=bool(scene.anatomy or surface),
        )
        glass.paint(positions[in_glass], values[in_glass], colours, limits)
    return sheet, glass


@styled()
def lengths_figure(findings: Sequence[tuple[int, float, int]], searched: np.ndarray) -> Sheet:
    """Each finding's number, length and direction, over the lengths of a sample of the edges searched."""
    sheet = Sheet(figsize=(WIDTH, 2.3))
    axes = sheet.panel(0.3, 0.55, WIDTH - 0.5, 1.4, title="The findings’ lengths, and those of all edges")
    heights, edges = np.histogram(searched, 30)
    axes.stairs(heights / max(heights.max(), 1), edges, fill=True, color=NEUTRAL, alpha=0.6)
    for rank, (number, length, direction) in enumerate(findings):
        height, colour = 1.0 - 0.2 * (rank % 5), direction_colour(direction)
        axes.plot(
            [length] * 2,
            [0, height],
            marker="^" if direction > 0 else "v",
            markevery=[1],
            color=colour,
            lw=0.8,
        )
        if rank < MOST_NAMED:
            axes.text(length, height + 0.07, str(number), ha="center", size=7.5, color=colour)
    axes.set(xlim=(0, None), ylim=(0, 1.25), yticks=[], xlabel="length (mm)")
    axes.spines.left.set_visible(False)
    return sheet
