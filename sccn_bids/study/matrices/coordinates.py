"""The grid that tables of voxel coordinates lie on, and their indices on it."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.matrices.arrays import ArrayFile

MAX_GRID_VOXELS = 2**27
MAX_GRID_SIDE = 2**15 - 1  # NIfTI-1's own limit
OFF_GRID = 0.1  # of a voxel
NOT_VOXELS = "For the positions of parcels or vertices, give their neighbours with --adjacency."


def on_one_grid(
    points: Mapping[str, np.ndarray], files: Mapping[str, ArrayFile], units: str | None, grid: Grid | None
) -> tuple[dict[str, np.ndarray], Grid, bool]:
    """Each region's (n, 3) indices, their grid (an image's, else their own), and whether it is in mm."""
    source = " and ".join(str(files[name]) for name in points)
    everything = np.concatenate(list(points.values()))
    units = units or _units(list(points.values()), grid is not None, source)
    placed = grid is not None or units == "mm"
    grid = grid or (
        _grid_of_mm(everything, source) if units == "mm" else _unit_grid(everything, units, source)
    )
    return (
        {name: _indices(found, units, grid, files[name], placed) for name, found in points.items()},
        grid,
        placed,
    )


def _units(regions: list[np.ndarray], has_image: bool, source: str) -> str:
    """Indices are whole numbers that step by 1. With an image, their base and mm cannot be told apart."""
    everything = np.concatenate(regions)
    if not np.allclose(everything, np.rint(everything), atol=1e-4, rtol=0):
        return "mm"
    steps = np.gcd.reduce(np.concatenate([np.rint(each - each[0]).astype(int) for each in regions]))
    if (steps.max() > 1 and 1 not in steps) or (has_image and everything.min() < 0):
        return "mm"
    if has_image or steps.max() > 1:
        raise UsageError(
            f"{source}: say what the coordinates are: --coords-units grid (indices from 0, as in Python), "
            "grid1 (from 1, as in MATLAB) or mm."
        )
    return "grid"


def _unit_grid(points: np.ndarray, units: str, source: str) -> Grid:
    """A grid whose affine gives back the user's own indices."""
    origin = np.minimum(points.min(axis=0), units == "grid1").round()
    return _bounded_grid(points, origin, np.ones(3), source)


def _grid_of_mm(points: np.ndarray, source: str) -> Grid:
    steps = np.array([_step(points[:, axis]) for axis in range(3)])
    steps[steps == 0] = steps.max() or 1
    return _bounded_grid(points, points.min(axis=0), steps, source)


def _step(values: np.ndarray) -> float:
    """The spacing of positions along one axis, which may have been rounded; 0 if there is only one."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-3]
    if not len(gaps):
        return 0.0
    if np.allclose(values, np.rint(values), atol=1e-4, rtol=0):
        return float(np.gcd.reduce(np.rint(gaps).astype(int)))
    rough = gaps[gaps < 1.5 * gaps.min()].mean()
    return float(gaps.sum() / np.rint(gaps / rough).sum())


def _bounded_grid(points: np.ndarray, origin: np.ndarray, steps: np.ndarray, source: str) -> Grid:
    shape = [int(size) + 1 for size in np.rint((points.max(axis=0) - origin) / steps)]
    if max(shape) > MAX_GRID_SIDE or math.prod(shape) > MAX_GRID_VOXELS:
        raise DataError(
            f"{source}: the coordinates are not on a regular grid of at most {MAX_GRID_VOXELS:,} voxels. "
            f"Give voxel indices or a mask. {NOT_VOXELS}"
        )
    affine = np.diag([*steps, 1.0])
    affine[:3, 3] = origin
    return Grid.of(shape, affine)


def _indices(points: np.ndarray, units: str, grid: Grid, file: ArrayFile, placed: bool) -> np.ndarray:
    exact = grid.to_voxels(points) if units == "mm" or not placed else points - (units == "grid1")
    voxels = np.rint(exact).astype(int)
    faults = {
        "lies between the grid's voxels": np.abs(exact - voxels).max(axis=1) > OFF_GRID,
        "lies outside the grid": ~grid.holds(voxels),
        "is there twice": ~np.isin(np.arange(len(voxels)), np.unique(voxels, axis=0, return_index=True)[1]),
    }
    for fault, at in faults.items():
        if at.any():
            row = at.argmax()
            raise DataError(
                f"{file}: voxel {row + 1}, at {', '.join(f'{value:g}' for value in points[row])}, {fault} "
                f"({grid}). Check the file and --coords-units, or name the image with --affine-from. "
                f"{NOT_VOXELS}"
            )
    if len(voxels) > 8 and np.median(KDTree(voxels).query(voxels, k=2, p=np.inf)[0][:, 1]) > 1:
        raise DataError(
            f"{file}: most voxels touch no other on the grid ({grid}), so they cannot form sub-areas. Check "
            f"--coords-units, and that all regions are on one grid. {NOT_VOXELS}"
        )
    return voxels
