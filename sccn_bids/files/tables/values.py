"""What the text of a cell means: missing or a number, however it was spelt."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sccn_bids._utils.messages import clip, quoted
from sccn_bids.errors import DataError

_MISSING = frozenset(
    {"", "n/a", "na", "n.a.", "n.a", "n\\a", "nan", "-nan", "<na>", "null", "\\n", "missing", "(blank)"}
    | {".", "-", "--", "---", "–", "—", "?"}
    | {"#n/a", "#na", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#nv"}
)
# These are levels in a column of words (medication: none), and no value in a column of numbers.
_NO_NUMBER = frozenset({"none", "nil", "unknown", "nd", "n.d.", "not available", "not applicable"})

_SIGNS = str.maketrans("−–", "--")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_FORMS = {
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
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def is_number(text: str) -> bool:
    """Whether `text` is a finite number under some decimal mark."""
    return bool(readings(text))


def is_one_of(text: str, codes: Iterable[str]) -> bool:
    """Whether `text` is one of `codes`, in any case or as another spelling of the same number."""
    return any(text.casefold() == code.casefold() or _value(text) == _value(code) for code in codes)


def _value(text: str) -> float:
    """The number, with a lone comma or point as its decimal mark; NaN for a word."""
    return min(readings(text).values(), key=abs, default=math.nan)


def decimal_mark(text: str) -> str | None:
    """The decimal mark that `text` proves to be in use, if it proves one."""
    marks = readings(text) if "." in text or "," in text else {}
    return next(iter(marks)) if len(marks) == 1 else None


def parse_numbers(name: str, cells: Sequence[Cell], table_mark: Callable[[], str | None]) -> list[float]:
    """The cells as numbers, NaN where missing.

    `1,234` and `1.234` are read by the decimal mark of the column's other cells, or else of the table.
    """
    options = {text: readings(text) for text in {cell.text for cell in cells} if not is_no_number(text)}
    if wrong := [cell for cell in cells if options.get(cell.text) == {}]:
        raise DataError(
            f"{wrong[0].path}: column {name!r} should hold numbers, but has {places(wrong)}. "
            "Write a plain number there, or n/a."
        )
    unclear = [cell for cell in cells if len(set(options.get(cell.text, {}).values())) > 1]
    mark = _settle(options, {cell.text for cell in unclear}, table_mark) if unclear else "."
    if mark is None:
        raise DataError(
            f"{unclear[0].path}: in column {name!r}, {places(unclear)} could have a decimal mark or a "
            "thousands separator. Write the table with decimal points and without thousands separators."
        )
    values = {text: found.get(mark, next(iter(found.values()))) for text, found in options.items()}
    return [values.get(cell.text, math.nan) for cell in cells]


def _settle(
    options: dict[str, dict[str, float]], unclear: set[str], table_mark: Callable[[], str | None]
) -> str | None:
    """The decimal mark for cells such as `1,234`, or None if the evidence leaves it open."""
    proofs = {text: next(iter(found)) for text, found in options.items() if len(found) == 1}
    marks, used = set(proofs.values()), {mark for mark in ".," if any(mark in text for text in unclear)}
    if len(marks) == 1:
        (mark,) = marks
        grouping = "," if mark == "." else "."
        return mark if grouping not in used or any(grouping in text for text in proofs) else None
    if marks or len(used) > 1:
        return None
    return table_mark() if used == {","} else None if table_mark() == "," else "."


def places(cells: Sequence[Cell]) -> str:
    """The first few distinct values among `cells`, each with its lines."""
    lines: dict[str, list[int]] = {}
    for cell in cells:
        lines.setdefault(cell.text, []).append(cell.line)
    shown = [
        f"{clip(text)!r} (line{'s' * (len(at) > 1)} {quoted(sorted(at), 4)})"
        for text, at in list(lines.items())[:3]
    ]
    return ", ".join(shown) + (f" and {len(lines) - 3:,} more" if len(lines) > 3 else "")
