"""Numbers that stand for a missing value: the declared ones, the certain ones, and the doubtful ones."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from sccn_bids.files.tables.cell_values import Cell, readings, tidy
from sccn_bids.settings import Variables

_NINES = re.compile(r"-9{2,}|9{3,}")
_LIKE_NINES = re.compile(r"-?(?:([5-9])\1{2,}|9{2,}\d)|-99")  # 777 or 998 must not make 999 look near
_USUAL_CODE = re.compile(r"-?(9+|9{2,}[678]|8{2,}|7{2,}|6{3,}|5{3,})|-[1-9]")
FAR = 5  # times the column's largest other value
RARE = 0.2  # of a column's cells


@dataclass(frozen=True)
class MissingCodes:
    """The texts in a column that stand for a missing value, beyond the usual spellings, or that may."""

    declared: frozenset[str] = frozenset()  # by --missing-values
    far: frozenset[str] = frozenset()  # such as -9999 among ages
    doubtful: frozenset[str] = frozenset()  # such as 99 among children's ages

    @classmethod
    def among(cls, cells: Iterable[Cell], variables: Variables) -> "MissingCodes":
        """Judged on the whole column, so that a value means the same whoever else is analysed."""
        counts = Counter(cell.text for cell in cells)
        declared = _spellings_of(variables.missing_values, counts)
        undecided = counts.keys() - declared - _spellings_of(variables.valid_values, counts)
        far = _far_codes(undecided)
        doubtful = _doubtful_codes({text: counts[text] for text in undecided - far})
        return cls(frozenset(declared), frozenset(far), frozenset(doubtful))


def _spellings_of(codes: Iterable[str], texts: Collection[str]) -> set[str]:
    """Those of `texts` that are one of `codes`, in any case or as another spelling of the same number."""
    return {
        text
        for code in map(tidy, codes)
        for text in texts
        if text.casefold() == code.casefold() or _as_decimal(text) == _as_decimal(code)
    }


def _as_decimal(text: str) -> float:
    """The number, with a lone comma or point as its decimal mark; NaN for a word."""
    return min(readings(text).values(), key=abs, default=math.nan)


def _numbers(texts: Iterable[str]) -> dict[str, float]:
    """The lower reading makes a code of -9,999, but not of 9.999."""
    return {text: min(by_mark.values()) for text in texts if (by_mark := readings(text))}


def _is_like(pattern: re.Pattern[str], number: float) -> bool:
    return bool(pattern.fullmatch(f"{number:.15g}"))


def _far_codes(texts: Iterable[str]) -> set[str]:
    """Those that are -99, -999, 999 or more nines, and cannot be a measurement.

    Such a code is far larger than the column's other numbers, or negative where none of them is.
    """
    numbers = _numbers(texts)
    others = [
        value
        for text, number in numbers.items()
        if not _is_like(_LIKE_NINES, number)
        for value in readings(text).values()
    ]
    lowest = min(others, default=0)
    largest = max(map(abs, others), default=0)
    return {
        text
        for text, number in numbers.items()
        if _is_like(_NINES, number) and (number < 0 <= lowest or abs(number) >= FAR * largest)
    }


def _doubtful_codes(counts: Mapping[str, int]) -> set[str]:
    """The usual codes, such as 99, 888 or -1, where they stand apart from the column's other numbers."""
    numbers = _numbers(counts)
    n_cells = Counter[float]()
    for text, number in numbers.items():
        n_cells[number] += counts[text]
    codes = {number for number in n_cells if _is_like(_USUAL_CODE, number)}
    others = [number for number in n_cells if number not in codes]
    if not others:
        return set()
    doubtful = {code for code in codes if _stands_apart(code, others, n_cells)}
    if min(others) >= 0 and not _runs_below_zero(min(others), n_cells):
        doubtful |= {code for code in codes if code < 0}
    return {text for text, number in numbers.items() if number in doubtful}


def _stands_apart(code: float, others: list[float], n_cells: Counter[float]) -> bool:
    low, high = min(others), max(others)
    gap = code - high if code > 0 else low - code  # a code is put beyond the range, on its own side of zero
    if code == 9:
        is_short_scale = low <= 1 and high <= 5 and all(number.is_integer() for number in others)
        return is_short_scale and n_cells[code] < RARE * n_cells.total()
    if code >= 999 and n_cells[code] > 2 * max(n_cells[number] for number in others):
        return True  # no measurement that large recurs so often
    # The more people share it, the less it takes to set it apart.
    return abs(code) > 9 and gap > (high - low) / min(2 * n_cells[code], 10)


def _runs_below_zero(lowest: float, n_cells: Counter[float]) -> bool:
    """Whether small negative numbers continue the scale, as in a change score or in a coding of -1 and 1."""
    n_negative = sum(count for number, count in n_cells.items() if number < 0)
    is_common = n_negative >= RARE * n_cells.total()
    return lowest <= 1 and (is_common or all(number in n_cells for number in (-2, -1, 0)))
