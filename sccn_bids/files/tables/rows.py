"""From text to rows: which character separates the columns, and which row is the header.

`csv.Sniffer` cannot choose the separator. It takes the wrong one in 1 in 70 small tables whose cells hold
spaces or commas, and finds none in half of those with a title.
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from sccn_bids.errors import DataError
from sccn_bids.files.tables.cell_values import is_missing, plain_name, tidy
from sccn_bids.files.tables.opening import MAX_CELLS, MAX_COLUMNS, MAX_MB, MAX_ROWS, check_limit

HEADER_WITHIN = 100  # rows
SEPARATORS = ("\t", ";", ",", "|", " ")
_QUOTED_CELL = re.compile(r'(?<![^\n\t;,| ])"(?:[^"\n\t]|"")*+"(?![^\n\t;,| ])')


class Row(NamedTuple):
    """The cells of one row, and its line in the file (from 1)."""

    line: int
    cells: list[str]


def split_rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """All rows of `text`, the empty ones too. Where spaces separate, so does any gap."""
    csv.field_size_limit(MAX_MB * 10**6)  # under a wrong separator, a whole line is one cell
    lines = text.split("\n")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    lines = [line + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    for cells in reader:
        if '"' in lines[start]:
            source = "".join(lines[start : reader.line_num])
            _refuse_stray_quote(path, Row(start + 1, cells), source, separator)
        yield Row(start + 1, list(map(tidy, cells)))
        start = reader.line_num


def _refuse_stray_quote(path: Path, row: Row, source: str, separator: str) -> None:
    """A cell that holds separators or line ends must end at a quote, and must not look like whole rows."""
    for cell in row.cells:
        n_lines = cell.count("\n")
        if not n_lines and (separator == " " or separator not in cell):  # a CSV may be read as words
            continue
        quoted = '"' + cell.replace('"', '""') + '"'
        is_closed = quoted.replace(" ", "") in source.replace(" ", "")  # spaces may follow the quote
        is_prose = separator == "," and cell.count(", ") == cell.count(",")
        holds_rows = cell.count(separator) >= (len(row.cells) - 1) * n_lines > 0
        if not is_closed or (holds_rows and not is_prose):
            raise DataError(
                f'{path}, line {row.line}: a quote (") opens here and would swallow what follows. '
                "Close it, or remove it."
            )


def filled_rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """The rows of `text` that hold anything, within the limits on a table's size."""
    check_limit(path, text.count("\n") - HEADER_WITHIN, MAX_ROWS, "rows")
    if separator != " ":
        check_limit(path, text.count(separator), MAX_CELLS, "cells")
    for row in split_rows(path, text, separator):
        check_limit(path, len(row.cells), MAX_COLUMNS, "columns")
        if any(row.cells):
            yield row


class _Evidence(NamedTuple):
    """What speaks for a separator, the weightiest first."""

    n_landmarks: int  # how many of these it sets apart: a key in the header, and people's IDs
    is_tab: bool  # no cell holds tabs
    is_not_space: bool  # many cells hold spaces
    n_even_rows: float  # the longest stretch of equally wide rows


def choose_separator(path: Path, text: str, keys: Sequence[str]) -> str:
    """The character that splits the rows, whatever else stands in the header."""
    text = _QUOTED_CELL.sub(lambda cell: re.sub("[;,| ]", "_", cell[0]), text)  # these never separate
    evidence: dict[str, _Evidence] = {}
    for separator in SEPARATORS:
        if separator not in text:
            continue
        try:
            rows = list(islice(filled_rows(path, text, separator), 2 * HEADER_WITHIN))
        except DataError:  # if nothing better is found, reading the file will name the fault
            evidence[separator] = _Evidence(0, separator == "\t", separator != " ", math.inf)
            continue
        start = keyed_header(rows, keys)
        widths = [len(row.cells) for row in rows[start:] if not is_comment(row)]
        if 2 * sum(width > 1 for width in widths) <= len(widths):
            continue
        has_key = start is not None and len(rows[start].cells) > 1
        if separator == " " and keys:  # a key may be just one word of a name, as in `Study ID`
            line = rows[find_header(rows, keys)].line
            header = text.split("\n", line)[line - 1]
            if "\t" in header:
                continue
            has_key = has_key and len(set(widths)) == 1 and not any(other in header for other in evidence)
        has_ids = 2 * sum(map(_is_person, rows)) >= len(rows)
        n_even_rows = max(len(list(stretch)) for width, stretch in groupby(widths) if width > 1)
        n_landmarks = [has_key, has_ids].count(True)
        evidence[separator] = _Evidence(n_landmarks, separator == "\t", separator != " ", n_even_rows)
    return max(evidence, key=evidence.__getitem__, default="\t")


def keyed_header(rows: list[Row], keys: Sequence[str]) -> int | None:
    """The fullest early row that holds the best key. A person's row is no header, even with the word `ID`."""
    if not keys:
        return None
    names = {
        index: {plain_name(cell) for cell in row.cells if cell}
        for index, row in enumerate(rows[:HEADER_WITHIN])
        if not _is_person(row)
    }
    for key in map(plain_name, keys):
        if holding := [index for index in names if key in names[index]]:
            return max(holding, key=lambda index: len(names[index]))
    return None


def _is_person(row: Row) -> bool:
    return any(re.fullmatch(r"sub-\d\w*", cell) for cell in row.cells)


def find_header(rows: list[Row], keys: Sequence[str]) -> int:
    """The row with a key, or else the first that is about as full as the rest."""
    if (start := keyed_header(rows, keys)) is not None:
        return start
    counts = [0 if is_comment(row) else sum(map(bool, row.cells)) for row in rows[:HEADER_WITHIN]]
    return next((index for index, count in enumerate(counts) if 2 * count > max(counts)), 0)


def is_comment(row: Row) -> bool:
    """Whether a row starts with `#`, other than as in `#N/A`, or is a Markdown fence."""
    return row.cells[0].startswith(("#", "```")) and not is_missing(row.cells[0])
