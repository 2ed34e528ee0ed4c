"""The anatomical background: the MNI template that nilearn installs, so nothing is downloaded."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.errors import UsageError
from sccn_bids.files.images.templates import nilearn_file
from sccn_bids.report.words import point

LOGGER = logging.getLogger(__name__)
TEMPLATE_FILE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
BRAIN_BOX = np.array([[-76.0, -110.0, -72.0], [76.0, 78.0, 86.0]])
PLANES = ((1, 2), (0, 2), (0, 1))  # the horizontal and vertical axes of a slice across x, y and z
SIDES = ("PA", "LR", "LR")  # at the left and the right of those slices


@dataclass(frozen=True, eq=False)
class Volume:
    """An image and its grid."""

    values: np.ndarray
    affine: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """The nearest voxel's value at each point (..., 3) in mm; 0 outside the image."""
        return values_at(self.values, nearest_voxels(points, self.affine))


@dataclass(frozen=True, eq=False)
class Scene:
    """`affine` gives the voxels' positions, in mm or else on a grid; `anatomy` is drawn behind them.

    `quick` draws the cortex in plain pixels, for a report with many views of it.
    """

    affine: np.ndarray = field(default_factory=lambda: np.eye(4))
    in_mm: bool = False
    anatomy: Volume | None = None
    quick: bool = False

    @classmethod
    def of(cls, affine: ArrayLike | None, space: str | None = None) -> "Scene":
        """The scene of a caller's affine into mm, if any, and the name of its template."""
        if affine is None:
            if space is not None:
                raise UsageError("A space needs an affine too, to place the voxels in it.")
            return cls()
        matrix = np.asarray(affine, float)
        if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or not np.linalg.det(matrix):
            raise UsageError("The affine must be an invertible 4 × 4 matrix, such as a nibabel image's.")
        return cls(matrix, True, background(space))

    @property
    def unit(self) -> str:
        return "mm" if self.in_mm else "grid steps"

    def position(self, centre: Iterable[float]) -> str:
        """Such as "(−38, 4, 2) mm"."""
        return f"({point(centre)}) {'mm' if self.in_mm else 'on the grid'}"


def values_at(values: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """An image's values at grid coordinates (..., 3); 0 outside it."""
    asked = np.moveaxis(voxels, -1, 0)
    i, j, k = (np.clip(index, 0, size - 1) for index, size in zip(asked, values.shape, strict=True))
    return np.where((i == asked[0]) & (j == asked[1]) & (k == asked[2]), values[i, j, k], 0)


def nearest_voxels(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """The grid coordinates of points in mm."""
    inverse = np.linalg.inv(affine)
    return np.floor(points @ inverse[:3, :3].T + inverse[:3, 3] + 0.5).astype(int)


def slice_points(box: np.ndarray, axis: int, position: float, step: float) -> np.ndarray:
    """(rows, columns, 3) the centres of a slice's pixels within `box` (2, 3); the first row is the lowest."""
    across, up = PLANES[axis]
    horizontal, vertical = (np.arange(box[0, a] + step / 2, box[1, a], step) for a in (across, up))
    points = np.full((len(vertical), len(horizontal), 3), float(position))
    points[..., across], points[..., up] = horizontal, vertical[:, None]
    return points


def background(space: str | None) -> Volume | None:
    """The template for an adult MNI space. Other spaces get none: a wrong brain would mislead."""
    adult_mni = space is not None and space.startswith(("MNI152", "MNIColin27"))
    return _template() if adult_mni else None


@cache
def _template() -> Volume | None:
    path = nilearn_file(TEMPLATE_FILE)
    if not path.is_file():
        LOGGER.warning("This nilearn has no %s, so figures have no anatomical background.", TEMPLATE_FILE)
        return None
    image = nib.Nifti1Image.from_filename(path)
    values = np.asarray(image.dataobj, np.float32)
    values *= 255 / values.max()
    return Volume(values.astype(np.uint8), image.affine)
