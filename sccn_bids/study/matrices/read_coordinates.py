"""Tables and arrays of coordinates, given as --coords, and the grid that they lie on if they are voxels."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.matrices.array_files import TEXT_SUFFIXES, ArrayFile, open_array, reading
from sccn_bids.files.matrices.labelled import read_numbers
from sccn_bids.files.tables.cell_values import is_missing, is_number
from sccn_bids.files.tables.reader import Table, read_rows, read_table

NAME_COLUMNS = ("name", "roi_name", "label_name", "label", "region", "parcel", "roi")
MAX_GRID_VOXELS = 2**27
MAX_GRID_SIDE = 2**15 - 1  # the limit of NIfTI-1
OFF_GRID = 0.1  # of a voxel
NOT_VOXELS = "For the positions of parcels or vertices, give their neighbours with --adjacency."


class Coordinates(NamedTuple):
    """(nodes, 3) coordinates and, if they are named columns, their table and the axes' letters."""

    coords: np.ndarray
    table: Table | None = None
    axes: str = ""

    def names(self) -> np.ndarray:
        """(nodes,) each row's name; empty where it has none."""
        if self.table is None or not (column := self.table.find(*NAME_COLUMNS)):
            return np.full(len(self.coords), "")
        return np.array(["" if is_missing(text) else text for text in self.table.text(column)])


def read_coordinates(file: ArrayFile, units: str | None) -> Coordinates:
    """Positions in a plane get a third coordinate: 0, or 1 where `units` counts from 1."""
    found = _table_points(file, units) if file.path.suffix.lower() in TEXT_SUFFIXES else _array_points(file)
    points = found.coords
    if points.shape[1] > 3 and len(points) in (2, 3):
        points = points.T
    if points.shape[1] not in (2, 3):
        raise DataError(
            f"{file} has {points.shape[1]} column(s), but coordinates have 2 or 3. In a wider table, "
            "name the columns x, y, z or i, j, k. Convert linear indices with ind2sub or unravel_index."
        )
    if len(points) > 8 and (np.diff(points[:, 0]) == 1).all() and np.ptp(points[:, 1:], axis=0).all():
        raise DataError(
            f"{file}: the first column seems to number the rows. Save the coordinates without it."
        )
    possible = (np.abs(points) < 1e6).all(axis=1)
    if not possible.all():
        row = possible.argmin()
        raise DataError(f"{file}: position {row + 1} has a missing or impossible coordinate. Correct it.")
    if points.shape[1] == 2:
        points = np.column_stack([points, np.full(len(points), _first_index(units))])
    return found._replace(coords=points)


def _array_points(file: ArrayFile) -> Coordinates:
    with open_array(file, (2,)) as stored, reading(file):
        if min(stored.shape) > 3:
            raise DataError(f"{file} has shape {stored.shape}, but coordinates are (positions, 2 or 3).")
        return Coordinates(stored.load().astype(float))


def _table_points(file: ArrayFile, units: str | None) -> Coordinates:
    """The columns x, y, z or i, j, k or R, A, S if the table has them, else all its columns."""
    rows = read_rows(file.path)
    if rows and not all(map(is_number, filter(None, rows[0].cells))):
        choices = ("ijk", "xyz", "ras") if units in ("grid", "grid1") else ("xyz", "ijk", "ras")
        table = read_table(file.path, [name for axes in choices for name in _spellings(axes[0])])
        for axes in choices:
            names = [table.find(*_spellings(letter)) for letter in axes]
            if all(names if axes == "ras" else names[:2]):
                coords = np.column_stack([table.numbers(name) for name in names if name])
                return Coordinates(coords, table, axes)
    with reading(file):
        found = read_numbers(file.path, numbered=False)
    width = max(set(range(found.values.shape[1])).difference(found.empty[1]), default=0) + 1
    return Coordinates(np.delete(found.values, list(found.empty[0]), axis=0)[:, :width])


def _first_index(units: str | None) -> int:
    return 1 if units == "grid1" else 0


def _spellings(letter: str) -> list[str]:
    return [letter, f"{letter}_mm", f"mni_{letter}", f"{letter}_mni"]


def on_one_grid(
    points: Mapping[str, np.ndarray], files: Mapping[str, ArrayFile], units: str | None, grid: Grid | None
) -> tuple[dict[str, np.ndarray], Grid, bool]:
    """Each region's (voxels, 3) indices, their grid, and whether that is in mm. `grid` is an image's."""
    source = " and ".join(str(files[name]) for name in points)
    everything = np.concatenate(list(points.values()))
    units = units or _units(list(points.values()), grid is not None, source)
    in_mm = grid is not None or units == "mm"
    if grid is None:
        grid = _grid_of_mm(everything, source) if in_mm else _unit_grid(everything, units, source)
    indices = {name: _indices(coords, units, grid, files[name], in_mm) for name, coords in points.items()}
    return indices, grid, in_mm


def _units(regions: list[np.ndarray], has_image: bool, source: str) -> str:
    """Indices are whole numbers that step by 1. With an image, their base and mm cannot be told apart."""
    everything = np.concatenate(regions)
    if not np.allclose(everything, np.rint(everything), atol=1e-4, rtol=0):
        return "mm"
    steps = np.gcd.reduce(np.concatenate([np.rint(coords - coords[0]).astype(int) for coords in regions]))
    if (steps.max() > 1 and 1 not in steps) or (has_image and everything.min() < 0):
        return "mm"
    if has_image or steps.max() > 1:
        raise UsageError(
            f"{source}: say what the coordinates are: --coords-units grid (indices from 0, as in Python), "
            "grid1 (from 1, as in MATLAB) or mm."
        )
    return "grid"


def _unit_grid(points: np.ndarray, units: str, source: str) -> Grid:
    """A grid whose affine gives back the user's indices."""
    origin = np.minimum(points.min(axis=0), _first_index(units)).round()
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


def _indices(points: np.ndarray, units: str, grid: Grid, file: ArrayFile, in_mm: bool) -> np.ndarray:
    on_image = in_mm and units != "mm"  # then they are that image's indices already
    exact = points - _first_index(units) if on_image else grid.to_voxels(points)
    voxels = np.rint(exact).astype(int)
    faults = {
        "lies between the grid's voxels": np.abs(exact - voxels).max(axis=1) > OFF_GRID,
        "lies outside the grid": ~grid.holds(voxels),
        "is there twice": ~np.isin(np.arange(len(voxels)), np.unique(voxels, axis=0, return_index=True)[1]),
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            row = is_faulty.argmax()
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
