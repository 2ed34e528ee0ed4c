"""A glass brain: nodes and lines, seen through the brain along each axis."""

import runpy
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from sccn_bids.files.images.templates import nilearn_file
from sccn_bids.report.anatomy import BRAIN_BOX, PLANES, SIDES
from sccn_bids.report.palette import MUTED

GAP = 10.0  # mm between the views


@dataclass(frozen=True, eq=False)
class Glass:
    """Three views side by side in `axes`, which are in mm. `box` (2, 3) is what each of them shows."""

    axes: Axes
    box: np.ndarray
    steps: np.ndarray  # (3,) a pixel's sides

    @classmethod
    def around(cls, axes: Axes, positions: np.ndarray, steps: np.ndarray, *, adult: bool) -> "Glass":
        """Views that hold all `positions`: inside an adult brain's outline, or else inside their own."""
        low, high = positions.min(axis=0) - 1.5 * steps, positions.max(axis=0) + 1.5 * steps
        if adult:  # by whole pixels, so that these still end where voxels do
            low = low - np.maximum(np.ceil((low - BRAIN_BOX[0]) / steps), 0) * steps
            high = np.maximum(high, BRAIN_BOX[1])
        glass = cls(axes, np.array([low, low + np.ceil((high - low) / steps) * steps]), steps)
        for axis in range(3):
            (left, _), (right, _) = glass.seen(glass.box, axis)
            for x, side in zip((left + GAP, right - GAP), SIDES[axis], strict=True):
                axes.text(x, -2, side, ha="center", va="top", size=7, color=MUTED)
            if adult:
                outline = _outline(axis)
                path = Path(outline.vertices + glass.seen(np.zeros(3), axis), outline.codes)
                axes.add_artist(PathPatch(path, fill=False, edgecolor=MUTED, linewidth=0.5, zorder=2))
        if not adult:
            glass.paint(positions, np.ones(len(positions)), ListedColormap(["#e3e7eb"]), (0, 1))
        axes.set(xlim=(0, right), ylim=(0, np.ptp(glass.box, axis=0)[1:].max()), aspect="equal")
        axes.set_axis_off()
        return glass

    def seen(self, points: np.ndarray, axis: int) -> np.ndarray:
        """Where (..., 3) points lie in the view along this axis."""
        size, plane = np.ptp(self.box, axis=0), list(PLANES[axis])
        left = sum(size[PLANES[earlier][0]] + GAP for earlier in range(axis))
        return (points - self.box[0])[..., plane] + (left, (size[1:].max() - size[plane[1]]) / 2)

    def paint(
        self, positions: np.ndarray, values: np.ndarray, colours: Colormap, limits: tuple[float, float]
    ) -> None:
        """Each pixel shows the last of the nodes behind it."""
        cells = ((positions - self.box[0]) // self.steps).astype(int)
        shape = np.rint(np.ptp(self.box, axis=0) / self.steps).astype(int)
        for axis, (across, up) in enumerate(PLANES):
            last = np.full((shape[up], shape[across]), -1)
            np.maximum.at(last, (cells[:, up], cells[:, across]), np.arange(len(cells)))
            (left, bottom), (right, top) = self.seen(self.box, axis)
            self.axes.imshow(
                np.append(values, np.nan)[last],
                colours,
                vmin=limits[0],
                vmax=limits[1],
                origin="lower",
                extent=(left, right, bottom, top),
                interpolation="none",
            )


class _FixedAxes(Axes):
    """Axes that do not widen their limits for each patch, which takes seconds over hundreds of curves."""

    def add_patch(self, p: Patch) -> Patch:
        self.add_artist(p)
        return p


@cache
def _outline(axis: int) -> Path:
    """nilearn's drawing in mm, as one path. Its module is run alone, as its package is slow to import."""
    draw = runpy.run_path(str(nilearn_file("plotting/glass_brain.py")))["plot_brain_schematics"]
    draw(axes := _FixedAxes(Figure(), (0, 0, 1, 1)), "xyz"[axis])
    drawn = [one.get_transform().transform_path(one.get_path()) for one in axes.patches]
    return Path.make_compound_path(*drawn).transformed(axes.transData.inverted())
