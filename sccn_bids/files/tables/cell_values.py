"""What the text of a cell means: missing or a number, however it was spelt."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from sccn_bids._utils.messages import clip, shortlist
from sccn_bids.errors import DataError

_AS_TYPED: dict[int, int | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a")),
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width letters and digits
    **str.maketrans("‘’“”", "''\"\""),
}
_MISSING = frozenset(
    {"", "n/a", "na", "n.a.", "n.a", "n\\a", "nan", "-nan", "<na>", "null", "\\n", "missing", "(blank)"}
    | {".", "-", "--", "---", "–", "—", "?"}
    | {"#n/a", "#na", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#nv"}
)
# These are levels in a column of words (medication: none), and no value in a column of numbers.
_NO_NUMBER = frozenset({"none", "nil", "unknown", "nd", "n.d.", "not available", "not applicable"})

_SIGNS = str.maketrans("−–", "--")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_NUMBER_FORMS = {  # by decimal mark: a number without thousands separators, or with them
    mark: re.compile(
        rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
        rf"|[+-]?[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class Cell(NamedTuple):
    """A cell's text and its place."""

    text: str
    path: Path
    line: int
    row_name: str = ""  # for messages, in a table that is no file and so has no lines


def tidy(text: str) -> str:
    """Text as it would be typed: no outer or repeated spaces, zero-width marks or curly quotes."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_AS_TYPED))
    return " ".join(text.split())


def cell_text(value: object) -> str:
    """A value as a text file would hold it, with all its digits. None is an empty cell."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else tidy(str(value))


def plain_name(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_missing(text: str) -> bool:
    """Whether `text` is one of the usual spellings of a missing value."""
    return text.casefold() in _MISSING


def is_no_number(text: str) -> bool:
    """Whether `text` stands for a missing value where a number is expected."""
    return is_missing(text) or text.casefold() in _NO_NUMBER


def readings(text: str) -> dict[str, float]:
    """The finite value of `text` under each decimal mark that gives it one: `1,234` has two."""
    text = text.translate(_SIGNS)
    values = {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, form in _NUMBER_FORMS.items()
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def is_number(text: str) -> bool:
    """Whether `text` is a finite number under some decimal mark."""
    return bool(readings(text))


def decimal_mark(text: str) -> str | None:
    """The decimal mark that `text` proves to be in use, if it proves one."""
    marks = readings(text) if "." in text or "," in text else {}
    return next(iter(marks)) if len(marks) == 1 else None


def parse_numbers(name: str, cells: Sequence[Cell], table_mark: Callable[[], str | None]) -> list[float]:
    """The cells as numbers, NaN where missing.

    `1,234` and `1.234` are read by the decimal mark of the column's other cells, or else of the table.
    """
    texts = {cell.text for cell in cells}
    by_text = {text: readings(text) for text in texts if not is_no_number(text)}
    if wrong := [cell for cell in cells if by_text.get(cell.text) == {}]:
        raise DataError(
            f"{wrong[0].path}: column {name!r} should hold numbers, but has {places(wrong)}. "
            "Write a plain number there, or n/a."
        )
    unclear = [cell for cell in cells if len(set(by_text.get(cell.text, {}).values())) > 1]
    mark = _mark_of_unclear({cell.text for cell in unclear}, by_text, table_mark) if unclear else "."
    if mark is None:
        raise DataError(
            f"{unclear[0].path}: in column {name!r}, {places(unclear)} could have a decimal mark or a "
            "thousands separator. Write the table with decimal points and without thousands separators."
        )
    values = {text: by_mark.get(mark, next(iter(by_mark.values()))) for text, by_mark in by_text.items()}
    return [values.get(cell.text, math.nan) for cell in cells]


def _mark_of_unclear(
    unclear: set[str], by_text: dict[str, dict[str, float]], table_mark: Callable[[], str | None]
) -> str | None:
    """The decimal mark for cells such as `1,234`, or None if the evidence leaves it open."""
    proofs = {text: next(iter(by_mark)) for text, by_mark in by_text.items() if len(by_mark) == 1}
    proven = set(proofs.values())
    signs = set("".join(unclear)) & {".", ","}
    if len(proven) == 1:
        (mark,) = proven
        thousands = "," if mark == "." else "."
        return mark if thousands not in signs or any(thousands in text for text in proofs) else None
    if proven or len(signs) > 1:
        return None
    if signs == {","}:
        return table_mark()
    return None if table_mark() == "," else "."


def places(cells: Sequence[Cell]) -> str:
    """The first few distinct values among `cells`, each with its lines or its rows' names."""
    by_text: dict[str, list[Cell]] = {}
    for cell in cells:
        by_text.setdefault(cell.text, []).append(cell)
    return shortlist((f"{clip(text)!r} ({_rows_of(alike)})" for text, alike in by_text.items()), 3)


def _rows_of(cells: list[Cell]) -> str:
    cells = sorted(cells, key=lambda cell: cell.line)
    if cells[0].row_name:
        return shortlist((cell.row_name for cell in cells), 4)
    return ("lines " if len(cells) > 1 else "line ") + shortlist((cell.line for cell in cells), 4)
