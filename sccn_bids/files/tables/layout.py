"""Which character separates a table's columns, and which row is its header."""

import math
import re
from collections.abc import Sequence
from itertools import groupby, islice
from pathlib import Path

from sccn_bids.errors import DataError
from sccn_bids.files.tables.files import Row, split_rows
from sccn_bids.files.tables.values import is_missing

HEADER_WITHIN = 100  # rows
SEPARATORS = ("\t", ";", ",", "|", " ")
_QUOTED = re.compile(r'(?<![^\n\t;,| ])"(?:[^"\n\t]|"")*+"(?![^\n\t;,| ])')


def choose_separator(path: Path, text: str, keys: Sequence[str]) -> str:
    """The character that splits the rows, whatever else stands in the header.

    Where several do, the order is: one that sets a key or people's IDs apart; tabs, which no cell holds;
    any but spaces, which many cells hold; and the one that gives the longest stretch of equally wide rows.
    """
    text = _QUOTED.sub(lambda cell: re.sub("[;,| ]", "_", cell[0]), text)  # these never separate
    ranks: dict[str, tuple[float, ...]] = {}
    for separator in filter(text.__contains__, SEPARATORS):
        try:
            rows = list(islice(split_rows(path, text, separator), 2 * HEADER_WITHIN))
        except DataError:  # if nothing better is found, reading the file will name the fault
            ranks[separator] = (0, separator == "\t", separator != " ", math.inf)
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
            has_key = has_key and len(set(widths)) == 1 and not any(other in header for other in ranks)
        has_ids = 2 * sum(map(_is_person, rows)) >= len(rows)
        stretch = max(len(list(same)) for width, same in groupby(widths) if width > 1)
        ranks[separator] = (has_key + has_ids, separator == "\t", separator != " ", stretch)
    return max(ranks, key=ranks.__getitem__, default="\t")


def refuse_spaces_in_cells(path: Path, text: str, rows: list[Row]) -> None:
    """Refuse rows split at spaces, from the header on, if the wider gaps alone make another table."""
    lines = text.split("\n")
    widths = {len(re.split(r"\s{2,}|\t", lines[row.line - 1].strip())) for row in rows if not is_comment(row)}
    if len(widths) == 1 and 1 < min(widths) < len(rows[0].cells):
        raise DataError(
            f"{path} has {len(rows[0].cells)} columns if each space separates, but {min(widths)} if only the "
            "wider gaps do. Save it with tabs or commas, or put double quotes around cells with spaces."
        )


def plain(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def keyed_header(rows: list[Row], keys: Sequence[str]) -> int | None:
    """The fullest early row that holds the best key. A person's row is no header, even with the word `ID`."""
    early = {
        index: {plain(cell) for cell in row.cells if cell}
        for index, row in enumerate(rows[:HEADER_WITHIN] if keys else ())
        if not _is_person(row)
    }
    for key in map(plain, keys):
        if holding := [index for index, cells in early.items() if key in cells]:
            return max(holding, key=lambda index: len(early[index]))
    return None


def _is_person(row: Row) -> bool:
    return any(re.fullmatch(r"sub-\d\w*", cell) for cell in row.cells)


def find_header(rows: list[Row], keys: Sequence[str]) -> int:
    """The row with a key, or else the first that is about as full as the rest."""
    if (start := keyed_header(rows, keys)) is not None:
        return start
    counts = [0 if is_comment(row) else sum(map(bool, row.cells)) for row in rows[:HEADER_WITHIN]]
    return next(index for index, count in enumerate(counts) if 2 * count > max(counts) or not max(counts))


def is_comment(row: Row) -> bool:
    """Whether a row starts with `#`, other than as in `#N/A`, or is a Markdown fence."""
    return row.cells[0].startswith(("#", "```")) and not is_missing(row.cells[0])
