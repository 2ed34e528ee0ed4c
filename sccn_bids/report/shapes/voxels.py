"""Images and sets of voxels: slicing them, looking voxels up, and finding their surfaces."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

PLANES = ((1, 2), (0, 2), (0, 1))  # the horizontal and vertical axes of a slice across x, y and z
SIDES = ("PA", "LR", "LR")  # at the left and the right of those slices
STEPS = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])  # through each face
SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
# (6 faces, 4 corners, 3) from a voxel's centre
FACE_CORNERS = np.array([np.insert(SQUARE, face // 2, STEPS[face].sum(), axis=1) for face in range(6)]) / 2


@dataclass(frozen=True, eq=False)
class VoxelImage:
    """A 3D array and its affine."""

    values: np.ndarray
    affine: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """The nearest voxel's value at each of the points (..., 3) in mm; 0 outside the image."""
        voxels = np.moveaxis(nearest_voxels(points, self.affine), -1, 0)
        i, j, k = (np.clip(index, 0, size - 1) for index, size in zip(voxels, self.values.shape, strict=True))
        inside = (i == voxels[0]) & (j == voxels[1]) & (k == voxels[2])
        return np.where(inside, self.values[i, j, k], 0)


def nearest_voxels(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """The grid coordinates of the points (..., 3) in mm."""
    return np.floor(apply_affine(np.linalg.inv(affine), points) + 0.5).astype(int)


def slice_points(box: np.ndarray, axis: int, position: float, step: float) -> np.ndarray:
    """The centres (rows, columns, 3) of a slice's pixels within `box` (2, 3). The first row is the lowest."""
    across, up = PLANES[axis]
    horizontal = np.arange(box[0, across] + step / 2, box[1, across], step)
    vertical = np.arange(box[0, up] + step / 2, box[1, up], step)
    points = np.full((len(vertical), len(horizontal), 3), float(position))
    points[..., across] = horizontal
    points[..., up] = vertical[:, None]
    return points


def in_3d(coords: np.ndarray) -> np.ndarray:
    """Coordinates with three columns. A plane lies at height 0."""
    return np.pad(coords, ((0, 0), (0, 3 - coords.shape[1])))


def contains(voxels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each of the integer points (..., 3) is among the voxels (voxels, 3)."""
    if not len(voxels):
        return np.zeros(points.shape[:-1], bool)
    low, high = voxels.min(axis=0), voxels.max(axis=0)
    inside = ((points >= low) & (points <= high)).all(axis=-1)
    wanted = np.ravel_multi_index((points[inside] - low).T, high - low + 1)
    inside[inside] = np.isin(wanted, np.ravel_multi_index((voxels - low).T, high - low + 1))
    return inside


def open_faces(voxels: np.ndarray) -> np.ndarray:
    """Which faces (voxels, 6), in the order of STEPS, have no neighbour behind them."""
    return ~contains(voxels, voxels[:, None] + STEPS)


def true_runs(flags: np.ndarray) -> np.ndarray:
    """The start and the exclusive end (runs, 2) of each run of true values."""
    return np.flatnonzero(np.diff(flags.astype(np.int8), prepend=0, append=0)).reshape(-1, 2)
