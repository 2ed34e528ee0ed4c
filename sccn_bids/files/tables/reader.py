"""The one reader for tables that people made: a header over rows of text, with no value out of its column.

`pandas.read_csv` cannot take its place. It fills up a row that lost a cell, and it moves every name by one
column where decimal commas make the rows too long.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError
from sccn_bids.files.tables.cell_values import (
    Cell,
    decimal_mark,
    is_missing,
    is_number,
    parse_numbers,
    plain_name,
)
from sccn_bids.files.tables.opening import MAX_ROWS, check_limit, is_workbook, read_text
from sccn_bids.files.tables.rows import Row, choose_separator, filled_rows, find_header, is_comment
from sccn_bids.files.tables.workbooks import read_workbook

logger = logging.getLogger(__name__)

_SUMMARIES = ("total", "sum", "mean", "average", "median")


@dataclass(frozen=True)
class Table:
    """A header and rows of tidy text, all of one width. `key` is the header that matched a key, if any."""

    path: Path
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    key: str | None = None
    separator: str | None = None  # None for a workbook
    warnings: tuple[str, ...] = ()
    row_names: dict[int, str] = field(default_factory=dict)  # by line, in a table that is no file

    @property
    def names(self) -> list[str]:
        """The columns that have a name."""
        return list(dict.fromkeys(name for name in self.header if name))

    def find(self, *names: str) -> str | None:
        """The header for the first of `names` that is there, ignoring case, spaces and punctuation."""
        return _find(self.header, names)

    def cells(self, name: str) -> list[Cell]:
        """A column with each cell's place in the file. A repeated name is refused where the copies differ."""
        first, *others = (index for index, header in enumerate(self.header) if header == name)
        if any(row.cells[index] != row.cells[first] for index in others for row in self.rows):
            raise DataError(f"{self.path} has {len(others) + 1} columns named {name!r}. Rename all but one.")
        return [
            Cell(cells[first], self.path, line, self.row_names.get(line, "")) for line, cells in self.rows
        ]

    def text(self, name: str) -> list[str]:
        """A column as text; missing values stay as they were spelt."""
        return [cell.text for cell in self.cells(name)]

    def numbers(self, name: str) -> list[float]:
        """A column as numbers, NaN where missing. Raises DataError for a cell that is neither."""
        return parse_numbers(name, self.cells(name), lambda: self.decimal_mark)

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark that the table as a whole uses, if that is clear."""
        if self.separator is None:
            return None
        marks = {decimal_mark(cell) for row in self.rows[:1000] for cell in row.cells} - {None}
        if not marks and self.separator == ";":
            return ","
        return marks.pop() if len(marks) == 1 else None


def read_table(path: Path, keys: Sequence[str] = ()) -> Table:
    """Read tab-, comma-, semicolon-, bar- or space-separated text, or an .xlsx workbook.

    `keys` are the likely names of a column that the table must have, best first. The header is the row
    that holds one of them, so whatever stands above it is skipped. Failing that, `Table.key` is None and
    the header is the first row that is about as full as the rest.
    """
    rows, separator, has_line_end = _read(path, keys)
    start = find_header(rows, keys)
    header = rows[start].cells
    key = _find(header, keys)
    below = rows[start + 1 :]
    n_starting_with_id = sum(row.cells[0].startswith("sub-") for row in below)
    ids_first = header[0] == key or 2 * n_starting_with_id > len(below)
    body = [row for row in below if not _is_remark(row, header, ids_first)]
    while body and ids_first and plain_name(body[-1].cells[0]) in _SUMMARIES:
        summary = body.pop()
        logger.info("%s: line %d is a summary, and is not used.", path, summary.line)
    if not body:
        raise DataError(f"{path} has a header but no rows below it.")
    check_limit(path, len(body), MAX_ROWS, "rows")
    if all(len(row.cells) == len(header) + 1 and row.cells[1].startswith("sub-") for row in body):
        header = ["", *header]  # R's write.table gives the row names no header
    warnings = []
    if separator is not None:
        _refuse_long_rows(path, header, body, separator)
        if short := _short_rows(path, header, body, separator, has_line_end):
            lines = quoted(row.line for row in short)
            warnings.append(f"{path}: line(s) {lines} end early; their last cells are read as missing.")
            logger.warning(warnings[0])
    width = len(header)
    body = [Row(line, cells[:width] + [""] * (width - len(cells))) for line, cells in body]
    return Table(path, tuple(header), tuple(body), key, separator, tuple(warnings))


def read_rows(path: Path, separator: str | None = None) -> list[Row]:
    """The rows of a table that may have no header, without empty rows and `#` comments."""
    return [row for row in _read(path, (), separator)[0] if not is_comment(row)]


def _read(
    path: Path, keys: Sequence[str], separator: str | None = None
) -> tuple[list[Row], str | None, bool]:
    """The rows, their separator, and whether the last one has its line end."""
    has_line_end = True
    if is_workbook(path):
        rows = read_workbook(path, keys)
    else:
        text = read_text(path)
        if excel_line := re.match(r'"?sep=([\t;,|])"?[\t;,| ]*(?=\n)', text):
            separator = excel_line[1]
            text = text[excel_line.end() :]
        if separator == " ":  # asked for, so the file may be a CSV, where `"Insula "` must not open a quote
            text = re.sub(r' +"(?=[,;|\n])', '"', text)
        separator = separator or choose_separator(path, text, keys)
        rows = list(filled_rows(path, text, separator))
        has_line_end = text.endswith("\n")
        if rows and keys and separator == " ":
            _refuse_spaces_in_cells(path, text, rows[find_header(rows, keys) :])
    if not rows:
        raise DataError(f"{path} is empty.")
    return rows, separator, has_line_end


def _find(header: Sequence[str], names: Sequence[str]) -> str | None:
    alike = {plain_name(cell): cell for cell in reversed(header)}
    for name in names:
        if name in header:
            return name
        if plain_name(name) in alike:
            return alike[plain_name(name)]
    return None


def _is_remark(row: Row, header: list[str], ids_first: bool) -> bool:
    """A repeated header, a `#` comment, or a rule such as `-----`."""
    comment = is_comment(row) and (ids_first or len(row.cells) == 1)
    return comment or row.cells == header or all(re.fullmatch(r"[-=:]{3,}|", cell) for cell in row.cells)


def _refuse_spaces_in_cells(path: Path, text: str, rows: list[Row]) -> None:
    """Refuse rows split at spaces, from the header on, if the wider gaps alone make another table."""
    lines = text.split("\n")
    widths = {len(re.split(r"\s{2,}|\t", lines[row.line - 1].strip())) for row in rows if not is_comment(row)}
    if len(widths) == 1 and 1 < min(widths) < len(rows[0].cells):
        raise DataError(
            f"{path} has {len(rows[0].cells)} columns if each space separates, but {min(widths)} if only the "
            "wider gaps do. Save it with tabs or commas, or put double quotes around cells with spaces."
        )


def _refuse_long_rows(path: Path, header: list[str], rows: list[Row], separator: str) -> None:
    padded = all(len(row.cells) > len(header) for row in rows)
    for row in rows:
        extra = row.cells[len(header) :]
        # A doubled separator pushes an empty last cell out of the row, and leaves a gap further left.
        shifted = bool(extra) and not padded and "" in row.cells[: len(header) - 1]
        if any(extra) or shifted:
            hint = {",": "an unquoted or decimal comma", " ": "a space inside a value"}
            raise DataError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but the header has {len(header)}. "
                f"Look for {hint.get(separator, 'a stray separator')}, or a column without a name."
            )


def _short_rows(
    path: Path, header: list[str], rows: list[Row], separator: str, has_line_end: bool
) -> list[Row]:
    """The rows that end early because an editor trimmed their empty cells. Other short rows are refused.

    A cell lost further left shifts the rest, so a row passes only if its last cell could not have come from
    a later column. Without a full row to compare with, or between spaces, a name may have fallen in two.
    """
    width = max(index for index, name in enumerate(header) if name) + 1
    for row in rows:
        if len(row.cells) == 1 < width and re.match(r"sub-\w+[ ,;]", row.cells[0]):
            raise DataError(f"{path}, line {row.line} has other separators than the header. Make them alike.")
    short = [row for row in rows if 1 < len(row.cells) < width]
    if not short:
        return []
    full = [row.cells for row in rows if len(row.cells) >= width]
    if separator == " " or not (full or (separator == "\t" and all(header[:width]))):
        raise DataError(
            f"{path}, line {short[0].line}: {len(short[0].cells)} cells, but the header has {width}. Put "
            "double quotes around any name that holds the separator, and write n/a for each missing value."
        )
    values = [{cells[index] for cells in full if not is_missing(cells[index])} for index in range(width)]
    numeric = [any(map(is_number, texts)) for texts in values]

    def fits(text: str, index: int) -> bool:
        return numeric[index] if is_number(text) else text in values[index]

    for row in short:
        last, text = len(row.cells) - 1, row.cells[-1]
        is_other_kind = values[last] and (numeric[last] or is_number(text)) and not fits(text, last)
        fits_later = any(fits(text, index) for index in range(last + 1, width))
        is_cut_off = row is rows[-1] and not has_line_end
        if is_cut_off or is_missing(text) or is_other_kind or fits_later:
            raise DataError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but the header has {width}, and it is not "
                "clear which are missing. Write n/a for each missing value, or check that the file is whole."
            )
    return short
