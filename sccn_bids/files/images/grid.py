"""Voxel grids: choosing one for a study, and moving images onto it."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

FWHM_IN_SIGMAS = np.sqrt(8 * np.log(2))  # of a Gaussian
CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


@dataclass(frozen=True, order=True)
class Grid:
    """A shape and an affine, rounded so that grids which differ by header noise alone are equal."""

    shape: tuple[int, ...]
    rows: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, shape: Sequence[int], affine: Any) -> "Grid":
        """The grid of an image."""
        rounded = np.round(np.asarray(affine, float), 4) + 0.0  # adding zero turns -0.0 into 0.0
        return cls(tuple(int(size) for size in shape[:3]), tuple(map(tuple, rounded.tolist())))

    @property
    def affine(self) -> np.ndarray:
        """(4, 4), from voxel indices to mm."""
        return np.array(self.rows)

    @property
    def voxel_mm(self) -> np.ndarray:
        """(3,) voxel sizes."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_mm3(self) -> float:
        """A voxel's volume."""
        return float(abs(np.linalg.det(self.affine)))

    def to_mm(self, voxels: np.ndarray) -> np.ndarray:
        """(voxels, 3) indices as positions in mm."""
        return voxels @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_voxels(self, mm: np.ndarray) -> np.ndarray:
        """(points, 3) positions in mm as fractional indices."""
        inverse = np.linalg.inv(self.affine)
        return mm @ inverse[:3, :3].T + inverse[:3, 3]

    def holds(self, voxels: np.ndarray) -> np.ndarray:
        """Which of these (..., 3) indices lie in the field of view."""
        return np.all((voxels >= 0) & (voxels < self.shape), axis=-1)

    def nearest(self, mm: np.ndarray) -> np.ndarray:
        """The nearest indices. A tie goes right, forward and up, however the axes are stored."""
        return np.floor(self.to_voxels(mm + 1e-3) + 0.5).astype(np.intp)

    def around(self, low_mm: np.ndarray, high_mm: np.ndarray) -> np.ndarray:
        """Indices, in C order, that cover a box in mm. They go on beyond the field of view."""
        corners = self.to_voxels(np.where(CORNERS, high_mm, low_mm))
        low = np.floor(corners.min(axis=0)).astype(int)
        high = np.ceil(corners.max(axis=0)).astype(int)
        return np.indices(high - low + 1).reshape(3, -1).T + low

    def coarser(self, size: float) -> "Grid":
        """Cubes of `size` mm that fill the same field of view, from the same corner."""
        steps = size / self.voxel_mm
        scale = np.diag([*steps, 1])
        scale[:3, 3] = (steps - 1) / 2
        return Grid.of(np.ceil(self.shape / steps - 1e-3).tolist(), self.affine @ scale)

    def in_sphere(self, centre: list[float], radius: float) -> np.ndarray:
        """The voxels within `radius` mm, even beyond the field of view."""
        voxels = self.around(np.array(centre) - radius, np.array(centre) + radius)
        return voxels[np.linalg.norm(self.to_mm(voxels) - centre, axis=1) <= radius + 1e-6]

    def sizes(self, voxels: np.ndarray) -> np.ndarray:
        """(voxels,) volumes in mm³."""
        return np.full(len(voxels), self.voxel_mm3)

    def unit(self, voxels: np.ndarray) -> str:
        """What one of these nodes is called."""
        return "voxel"

    def for_search(self, voxels: np.ndarray) -> tuple[np.ndarray, None]:
        """The indices themselves, which tell the search what touches."""
        return voxels, None

    def __str__(self) -> str:
        sizes = "×".join(f"{size:.3g}" for size in self.voxel_mm)
        return f"{'×'.join(map(str, self.shape))} voxels of {sizes} mm"


def choose_grid(grids: Iterable[Grid]) -> Grid:
    """The commonest grid; among equals the widest field of view, then the largest voxels."""
    counts = Counter(grids)

    def rank(grid: Grid) -> tuple[int, float, float, Grid]:
        voxel_mm3 = float(grid.voxel_mm.prod())
        return counts[grid], round(voxel_mm3 * float(np.prod(grid.shape))), voxel_mm3, grid

    return max(counts, key=rank)


def values_at(data: np.ndarray, grid: Grid, mm: np.ndarray) -> np.ndarray:
    """An image's nearest values at (points, 3) positions; zero outside it."""
    voxels = grid.nearest(mm)
    inside = grid.holds(voxels)
    values = np.zeros(len(mm), data.dtype)
    values[inside] = data[tuple(voxels[inside].T)]
    return values


def labels_on(labels: np.ndarray, source: Grid, target: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The target's voxels whose nearest label is not zero, even beyond its field of view, and the labels."""
    filled = np.argwhere(labels)
    if not len(filled):
        return filled, np.zeros(0, labels.dtype)
    corners = source.to_mm(np.where(CORNERS, filled.max(axis=0) + 0.5, filled.min(axis=0) - 0.5))
    voxels = target.around(corners.min(axis=0), corners.max(axis=0))
    values = values_at(labels, source, target.to_mm(voxels))
    return voxels[values != 0], values[values != 0]
