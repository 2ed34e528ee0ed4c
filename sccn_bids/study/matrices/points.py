"""Tables and arrays of coordinates, given as --coords."""

from typing import NamedTuple

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.files.matrices.arrays import TEXT_SUFFIXES, ArrayFile, open_array, reading
from sccn_bids.files.matrices.labelled import read_numbers
from sccn_bids.files.tables.reader import Table, read_rows, read_table
from sccn_bids.files.tables.values import is_missing, is_number

NAME_COLUMNS = ("name", "roi_name", "label_name", "label", "region", "parcel", "roi")


class Points(NamedTuple):
    """(n, 3) coordinates and, if they are named columns, their table and the axes' letters."""

    coords: np.ndarray
    table: Table | None = None
    axes: str = ""

    def names(self) -> np.ndarray:
        """(n,) each row's name; empty where it has none."""
        if self.table is None or not (column := self.table.find(*NAME_COLUMNS)):
            return np.full(len(self.coords), "")
        return np.array(["" if is_missing(text) else text for text in self.table.text(column)])


def read_points(file: ArrayFile, units: str | None) -> Points:
    """A plane's third coordinate is the first that `units` has."""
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
        points = np.column_stack([points, np.full(len(points), units == "grid1")])
    return found._replace(coords=points)


def _array_points(file: ArrayFile) -> Points:
    with open_array(file, (2,)) as stored, reading(file):
        if min(stored.shape) > 3:
            raise DataError(f"{file} has shape {stored.shape}, but coordinates are (positions, 2 or 3).")
        return Points(stored.load().astype(float))


def _table_points(file: ArrayFile, units: str | None) -> Points:
    """The columns x, y, z or i, j, k or R, A, S if the table has them, else all its columns."""
    rows = read_rows(file.path)
    if rows and not all(map(is_number, filter(None, rows[0].cells))):
        choices = ("ijk", "xyz", "ras") if units in ("grid", "grid1") else ("xyz", "ijk", "ras")
        spellings = {axes: [[a, f"{a}_mm", f"mni_{a}", f"{a}_mni"] for a in axes] for axes in choices}
        table = read_table(file.path, [name for each in spellings.values() for name in each[0]])
        for axes, each in spellings.items():
            names = [table.find(*axis) for axis in each]
            if all(names if axes == "ras" else names[:2]):
                return Points(np.column_stack([table.numbers(name) for name in names if name]), table, axes)
    with reading(file):
        found = read_numbers(file.path, numbered=False)
    width = max(set(range(found.values.shape[1])).difference(found.empty[1]), default=0) + 1
    return Points(np.delete(found.values, list(found.empty[0]), axis=0)[:, :width])
