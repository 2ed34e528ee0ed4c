"""Numbers with the names of their rows and columns, from a text table or a parcellated CIFTI file."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.files.images.cifti import read_header
from sccn_bids.files.tables.cell_values import Cell, is_missing, is_number, parse_numbers
from sccn_bids.files.tables.opening import is_workbook, read_text
from sccn_bids.files.tables.reader import read_rows
from sccn_bids.files.tables.rows import Row, choose_separator, is_comment, split_rows

Header = tuple[str, ...]

MIN_COUNTED = 3  # fewer numbers count up by chance
MIN_ASCENDING = 10  # fewer ascend by chance


@dataclass(frozen=True)
class Labelled:
    """A 2D array. For each axis, `headers` has its names, and `empty` the places of lines without any cell.

    An empty line is a node without data as pandas writes it, or else padding. Only the size tells which.
    """

    values: np.ndarray
    headers: tuple[Header | None, Header | None] = (None, None)
    empty: tuple[Sequence[int], Sequence[int]] = ((), ())

    def transposed(self) -> "Labelled":
        return Labelled(self.values.T, self.headers[::-1], self.empty[::-1])

    def lines(self, axis: int, wanted: int) -> np.ndarray:
        """The indices along an axis, less the padding if `wanted` are then left."""
        size = self.values.shape[axis]
        empty = self.empty[axis]
        if size > wanted and set(range(wanted, size)) <= set(empty):
            return np.arange(wanted)
        return np.delete(np.arange(size), list(empty) if size - len(empty) == wanted else [])


def read_parcellated_cifti(path: Path) -> Labelled:
    """A ptseries or pconn file, with the names of its parcels."""
    header, root = read_header(path)
    headers: list[Header | None] = [None, None]
    for axis in root.iter("MatrixIndicesMap"):
        for dimension in axis.attrib["AppliesToMatrixDimension"].split(","):
            headers[int(dimension)] = tuple(parcel.attrib["Name"] for parcel in axis.iter("Parcel")) or None
    with path.open("rb") as file:
        values = header.data_from_fileobj(file).reshape(header["dim"][5:7], order="F")
    return Labelled(np.array(values, dtype=float), (headers[0], headers[1]))


def read_numbers(path: Path, *, numbered: bool = True) -> Labelled:
    """A table of numbers below any title. It may have a header, and columns that name its rows.

    With `numbered`, those may be numbers too, such as the labels of parcels or pandas' 0, 1, 2.
    """
    header, body = _split_header(path, _rows(path), numbered)
    width = _width(path, body)
    if header and len(header.cells) == width - 1 and any(row.cells[width - 1] for row in body):
        header = Row(header.line, ["", *header.cells])  # R gives the row names no heading
    n_naming = _n_naming_columns(header, body, numbered)
    if header and (len(header.cells) < width or any(header.cells[width:])):
        header = _without_padding(path, header, body, width)
    cells = [row.cells[n_naming:width] for row in body]
    values = _values(path, body, cells)
    empty_rows = [index for index, row in enumerate(body) if not any(row.cells)]
    empty_columns = [int(index) for index in np.flatnonzero(np.isnan(values).all(axis=0))]
    empty_columns = [index for index in empty_columns if not any(row[index] for row in cells)]
    row_names = tuple(row.cells[n_naming - 1] for row in body) if n_naming else None
    column_names = tuple(header.cells[n_naming:width]) if header else None
    return _without_nameless(Labelled(values, (row_names, column_names), (empty_rows, empty_columns)))


def _rows(path: Path) -> list[Row]:
    """Unlike `read_rows`, with comments, which may be a header, and with rows of bare separators."""
    if is_workbook(path):
        filled = {row.line: row.cells for row in read_rows(path)}
        width = max(map(len, filled.values()), default=0)
        numbers = range(1, max(filled, default=0) + 1)
        return [Row(number, [*filled.get(number, ()), *[""] * width][:width]) for number in numbers]
    text = read_text(path)
    lines = text.split("\n")
    # A few lines tell the separator, and there may be a thousand files.
    sample = [line for line in lines if re.search(r"\w", line)][-8:]
    separator = choose_separator(path, "\n".join(sample or [lines[0] + "0"]), ())
    return [row for row in split_rows(path, text, separator) if len(row.cells) > 1 or any(row.cells)]


def _split_header(path: Path, rows: list[Row], numbered: bool) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of values."""
    first = next((index for index, row in enumerate(rows) if _is_numeric(row)), None)
    if first is None:  # pandas writes a matrix of NaN as empty cells
        first = next(
            (index for index, row in enumerate(rows) if row.cells[2:] and not any(row.cells[1:])), None
        )
    if first is None:
        raise DataError(f"{path} has no row of numbers. Check that it is the right file.")
    above = rows[:first]
    body = [row for row in rows[first:] if not is_comment(row)]
    top = body[0].cells
    following = [cell for row in body[1:4] for cell in row.cells[1:]]
    if following and ((numbered and _are_labels(top, following)) or _is_headed_index(body)):
        return body[0], body[1:]
    for index in reversed(range(first)):
        if header := _as_header(above[index], top):
            return header, [row for row in above[index + 1 :] if _is_as_wide(row, top)] + body
    last_title = max((index for index, row in enumerate(above) if any(row.cells)), default=-1)
    return None, [row for row in above[last_title + 1 :] if _is_as_wide(row, top)] + body


def _is_headed_index(body: list[Row]) -> bool:
    """Whether it is pandas' default: a corner without a heading, and both axes counted from 0."""
    corner, *columns = body[0].cells
    return not corner and body[1].cells[0] == "0" and columns == [str(index) for index in range(len(columns))]


def _is_as_wide(row: Row, cells: list[str]) -> bool:
    return len(row.cells) == len(cells) and not is_comment(row)


def _as_header(row: Row, values: list[str]) -> Row | None:
    """The row if it names most columns. A comment must name just as many as there are, as AFNI's does."""
    if not is_comment(row):
        return row if 2 * sum(map(bool, row.cells)) > len(values) else None
    names = [cell.lstrip("# ") for cell in row.cells]
    if not names[0] and len(names) > len(values):
        del names[0]
    fits = len(names) == len(values) or sum(map(bool, names)) == sum(map(bool, values))
    return Row(row.line, names) if fits else None


def _are_labels(line: Sequence[str], others: Sequence[str]) -> bool:
    """Whether a row or column of numbers is unlike values: it counts, ascends, or alone is whole."""
    numbers = _plain_numbers(line)
    distinct = set(numbers[1:])  # the first may be the corner of the table
    if len(distinct) < MIN_COUNTED - 1 or any(map(math.isnan, distinct)):
        return False
    if any(is_count(part) for part in (numbers, numbers[1:]) if len(part) >= MIN_COUNTED):
        return True
    if len(numbers) >= MIN_ASCENDING and (np.diff(numbers[1:]) > 0).all():
        return True
    has_fractions = any(re.search(r"[.,]\d*[1-9]", cell) for cell in others)
    return has_fractions and len(distinct) >= MIN_COUNTED and all(map(float.is_integer, distinct))


def _plain_numbers(cells: Sequence[str]) -> list[float]:
    """NaN for any other text. Empty cells at the end do not count."""
    filled = max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
    return [
        float(cell) if re.fullmatch(r"\d+\.?\d*(e[+-]?\d+)?", cell) else math.nan for cell in cells[:filled]
    ]


def is_count(numbers: Sequence[float]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    return sorted(numbers) in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def _n_naming_columns(header: Row | None, body: list[Row], numbered: bool) -> int:
    """How many columns at the left hold names or numbers of the rows, and no values."""
    rows = [row.cells for row in body if any(row.cells)] or [body[0].cells]
    for index in range(len(rows[0]) - 1):
        column = [cells[index] for cells in rows]
        has_words = 2 * sum(not _is_value(cell) for cell in column) > len(column)
        has_no_heading = header is not None and not header.cells[index] and any(column)
        following = [cell for cells in rows[:3] for cell in cells[index + 1 :]]
        if not (has_words or has_no_heading or (numbered and _are_labels(column, following))):
            return index
    return len(rows[0]) - 1


def _width(path: Path, body: list[Row]) -> int:
    """The number of columns. Rows without any cell are brought to it."""
    filled = [row for row in body if any(row.cells)] or body
    shortest = min(filled, key=lambda row: len(row.cells))
    width = len(shortest.cells)
    for row in body:
        if any(row.cells[width:]):
            raise DataError(f"{path}, line {shortest.line}: {width} values, but line {row.line} has more.")
        row.cells.extend([""] * (width - len(row.cells)))
    return width


def _without_padding(path: Path, header: Row, body: list[Row], width: int) -> Row:
    """A header that lacks only the separators which end the other lines."""
    named = len(header.cells)
    if named > width or any(any(row.cells[named:]) for row in body):
        raise DataError(
            f"{path}, line {header.line}: the header has {named} cells, but the rows have {width}. Give each "
            "column one name, in double quotes if it holds the separator."
        )
    return Row(header.line, header.cells + [""] * (width - named))


def _without_nameless(table: Labelled) -> Labelled:
    """Where the other lines have names, an empty one without a name is padding."""
    values = table.values
    headers = list(table.headers)
    empty = list(table.empty)
    for axis, names in enumerate(table.headers):
        if names:
            kept = [index for index, name in enumerate(names) if name or index not in empty[axis]]
            values = values.take(kept, axis)
            headers[axis] = tuple(names[index] for index in kept)
            empty[axis] = ()
    return Labelled(values, (headers[0], headers[1]), (empty[0], empty[1]))


def _values(path: Path, body: list[Row], cells: list[list[str]]) -> np.ndarray:
    """(rows, columns). NumPy reads plain numbers quickly; only other spellings are judged cell by cell."""
    try:
        return np.array(
            [["nan" if text in ("", "n/a", "NA") else text for text in row] for row in cells], float
        )
    except ValueError:
        placed = [
            Cell("" if _is_infinite(text) else text, path, row.line)
            for row, texts in zip(body, cells, strict=True)
            for text in texts
        ]
        return np.reshape(parse_numbers("values", placed, lambda: None), (len(body), -1))


def _is_infinite(text: str) -> bool:
    return text.casefold().lstrip("+-") == "inf"


def _is_value(text: str) -> bool:
    return is_missing(text) or _is_infinite(text) or is_number(text)


def _is_numeric(row: Row) -> bool:
    cells = [text for text in row.cells if text]
    return not is_comment(row) and 2 * sum(map(_is_value, cells)) > len(cells)
