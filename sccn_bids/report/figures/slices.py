"""Sub-areas and coverage on slices or as dots, over the anatomy where the space has one.

nilearn's `plot_roi` would slow a group run with every finding.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from nibabel.affines import apply_affine

from sccn_bids.report.figures.palette import INK, MUTED, PALE
from sccn_bids.report.shapes.scene import BRAIN_BOX, Scene
from sccn_bids.report.shapes.voxels import PLANES, SIDES, contains, nearest_voxels, slice_points, true_runs
from sccn_bids.report.words import point

MOST_OUTLINED = 800_000  # mm³; the outline of a larger region would only hide the anatomy
CLOSE_UP = 120.0  # mm; enough of the brain to know where one is
BRAIN_MIDDLE = (-6.0, -18.0, 10.0)  # mm; slices here show most of the brain's outline

Shades = Sequence[tuple[np.ndarray, str]]  # sets of nodes, each with its colour


def draw_slices(
    axes: Axes, region: np.ndarray, part: np.ndarray, colour: str, scene: Scene, shades: Shades = ()
) -> None:
    """Slice through the middle of `part` in each direction, with `region` outlined. Both are (voxels, 3).

    `part` is filled with `colour`, or else outlined over `shades`, from closer by.
    """
    affine = scene.affine
    inner = apply_affine(affine, part if len(part) else region)
    cut = inner[np.linalg.norm(inner - inner.mean(axis=0), axis=1).argmin()]
    if scene.anatomy and len(part) and len(region) * abs(np.linalg.det(affine)) > MOST_OUTLINED:
        region = part
    positions = apply_affine(affine, region)
    box, step = _field_of_view(positions, affine, whole_brain=scene.anatomy is not None)
    if shades and scene.anatomy:
        frequent = np.concatenate([part, *(voxels for voxels, _ in shades[1:])])
        box = _close_up(box, apply_affine(affine, frequent), step)
    tallest, left = _tallest(box, scene), 0.0
    for axis in _axes_to_show(positions, scene):
        points = slice_points(box, axis, cut[axis], step)
        height, width = np.array(points.shape[:2]) * step
        bottom = (tallest - height) / 2
        at_pixels = nearest_voxels(points, affine)
        in_region = contains(region, at_pixels)
        add = partial(_add_shapes, axes, (left, bottom), step)
        if scene.anatomy:
            extent = (left, left + width, bottom, bottom + height)
            axes.imshow(_greys(scene.anatomy.at(points)), origin="lower", extent=extent, interpolation="none")
        else:
            add(_filled(in_region), facecolor=PALE, linewidth=0)
        add(_outline(in_region), fill=False, edgecolor=INK, linewidth=0.35 if shades else 0.5)
        for voxels, shade in shades or [(part, colour)]:
            add(_filled(contains(voxels, at_pixels)), facecolor=shade, linewidth=0)
        if shades:
            add(_outline(contains(part, at_pixels)), fill=False, edgecolor="black", linewidth=0.9)
        _caption(axes, f"{'xyz'[axis]} = {point([cut[axis]])}", axis, (left, width), tallest, scene.in_mm)
        left += width + 0.05 * tallest
    axes.set(xlim=(0, left), ylim=(0, tallest), aspect="equal", anchor="W")
    axes.set_axis_off()


def draw_dots(
    axes: Axes, positions: np.ndarray, part: np.ndarray, colour: str, scene: Scene, shades: Shades = ()
) -> None:
    """All `positions` (mm) seen along each axis, since no slice would hit them.

    The nodes `part` are in `colour`, or else ringed over `shades`.
    """
    margin = 0.08 * np.ptp(positions, axis=0).max() or 10.0
    box = np.array([positions.min(axis=0) - margin, positions.max(axis=0) + margin])
    if scene.anatomy:
        box = np.array([np.minimum(box[0], BRAIN_BOX[0]), np.maximum(box[1], BRAIN_BOX[1])])
    size = box[1] - box[0]
    tallest, left = _tallest(box, scene), 0.0
    dots: dict[str, Any] = {"marker": "o", "linestyle": "", "markeredgewidth": 0}
    dots["rasterized"] = len(positions) > 600
    diameter = float(np.clip(45 / np.sqrt(len(positions)), 0.8, 4))
    for axis in _axes_to_show(positions, scene):
        plane = list(PLANES[axis])
        width, height = size[plane]
        bottom = (tallest - height) / 2
        if scene.anatomy:
            middle = slice_points(box, axis, BRAIN_MIDDLE[axis], max(1.0, size.max() / 600))
            extent = (left, left + width, bottom, bottom + height)
            axes.imshow(_greys(scene.anatomy.at(middle)), origin="lower", extent=extent, alpha=0.45)
        in_view = positions[:, plane] - box[0, plane] + (left, bottom)
        axes.plot(*in_view.T, color=MUTED, alpha=0.5, markersize=diameter, **dots)
        large: dict[str, Any] = dots | {"markersize": 1.5 + 1.3 * diameter}
        for nodes, shade in shades or [(part, colour)]:
            axes.plot(*in_view[nodes].T, color=shade, **large)
        if shades:
            large["markeredgewidth"] = 0.8
            axes.plot(*in_view[part].T, color="black", fillstyle="none", **large)
        _caption(axes, f"along {'xyz'[axis]}", axis, (left, width), tallest, in_mm=True)
        left += width + 0.05 * tallest
    axes.set(xlim=(0, left), ylim=(0, tallest), aspect="equal", anchor="W")
    axes.set_axis_off()


def _axes_to_show(positions: np.ndarray, scene: Scene) -> Sequence[int]:
    """All three, unless the nodes lie in a plane and there is no anatomy to place that in."""
    flat = np.flatnonzero(np.ptp(positions, axis=0) == 0)
    return [flat[-1]] if len(flat) and not scene.anatomy else range(3)


def _tallest(box: np.ndarray, scene: Scene) -> float:
    size = box[1] - box[0]
    return max(size[1:]) if scene.anatomy else max(size)


def _caption(
    axes: Axes, text: str, axis: int, span: tuple[float, float], tallest: float, in_mm: bool
) -> None:
    """Below a view that has `span` as its left end and width: its text, and in mm the brain's sides."""
    left, width = span
    y = -0.02 * tallest
    axes.text(left + width / 2, y, text, ha="center", va="top", size=8, color=MUTED)
    if in_mm:
        for x, side in zip((0.06, 0.94), SIDES[axis], strict=True):
            axes.text(left + x * width, y, side, ha="center", va="top", size=7, color=MUTED)


def _field_of_view(region: np.ndarray, affine: np.ndarray, whole_brain: bool) -> tuple[np.ndarray, float]:
    """The box to show and its pixel size, such that pixels end where voxels do on an ordinary grid."""
    voxel = float(np.linalg.norm(affine[:3, :3], axis=0).min())
    low, high = region.min(axis=0) - 2.5 * voxel, region.max(axis=0) + 2.5 * voxel
    if whole_brain:
        low = low - np.maximum(np.floor((low - BRAIN_BOX[0]) / voxel), 0) * voxel
        high = np.maximum(high, BRAIN_BOX[1])
        step = voxel / np.ceil(voxel - 1e-6)
    else:
        short = np.maximum(0.6 * (high - low).max() - (high - low), 0)
        margin = np.ceil(short / 2 / voxel) * voxel
        low, high = low - margin, high + margin
        step = voxel / 2
    return np.array([low, high]), max(step, (high - low).max() / 600)


def _close_up(box: np.ndarray, points: np.ndarray, step: float) -> np.ndarray:
    """The part of `box` around some points, cut by whole pixels, in which single voxels can be told apart."""
    low, high = points.min(axis=0), points.max(axis=0)
    side = np.minimum(max(CLOSE_UP, 1.3 * (high - low).max()), box[1] - box[0])
    start = np.clip((low + high - side) / 2, box[0], box[1] - side)
    return box[0] + step * np.rint((np.array([start, start + side]) - box[0]) / step)


def _greys(values: np.ndarray) -> np.ndarray:
    """A pale brain on white, so that colours stand out and printing takes little ink."""
    grey = np.where(values > 8, np.minimum(70 + 0.76 * values, 250), 255).astype(np.uint8)
    return np.repeat(grey[..., None], 3, axis=-1)


def _row_runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the start and the end of each run of true pixels."""
    width = mask.shape[1] + 1
    starts, ends = true_runs(np.column_stack([mask, np.zeros(len(mask), bool)]).ravel()).T
    return starts // width, starts % width, ends % width


def _filled(mask: np.ndarray) -> np.ndarray:
    """Rectangles (shapes, 5, 2) that cover a mask. Rows that are alike, as in one voxel, share theirs."""
    firsts = np.flatnonzero(np.diff(mask, axis=0, prepend=~mask[:1]).any(axis=1))
    row, a, b = _row_runs(mask[firsts])
    low, high = firsts[row], np.append(firsts[1:], len(mask))[row]
    return np.moveaxis(np.array([(a, low), (b, low), (b, high), (a, high), (a, low)]), -1, 0)


def _outline(mask: np.ndarray) -> np.ndarray:
    """Lines (shapes, 2, 2) around a mask. Where the view cuts it, it stays open."""
    y, a, b = _row_runs(np.diff(mask, axis=0, prepend=mask[:1]))
    x, c, d = _row_runs(np.diff(mask.T, axis=0, prepend=mask.T[:1]))
    return np.moveaxis(np.concatenate([[(a, y), (b, y)], [(x, c), (x, d)]], axis=-1), -1, 0)


def _add_shapes(
    axes: Axes, origin: tuple[float, float], step: float, shapes: np.ndarray, **look: object
) -> None:
    """Add shapes (shapes, corners, 2), given in pixels, as one path."""
    if len(shapes):
        corners = shapes * step + origin
        codes = np.tile([Path.MOVETO] + [Path.LINETO] * (corners.shape[1] - 1), len(corners))
        patch = PathPatch(Path(corners.reshape(-1, 2), codes), capstyle="projecting", zorder=2)
        patch.set(**look)
        axes.add_artist(patch)
