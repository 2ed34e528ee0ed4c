"""The columns that a caller gives for a model, as checked arrays."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.errors import DataError
from sccn_bids.stats.families import Families, family_labels

BLANKS = "", "n/a", "nan"  # as a level, these words are no label


def numbers(values: ArrayLike, what: str, n_rows: int | None) -> np.ndarray:
    """(people, columns) numbers, of which none is missing."""
    try:
        array = np.ma.array(values, dtype=np.float64, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers; code levels as 0 and 1 ({error}).") from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or n_rows not in (None, len(array)):
        raise DataError(f"{what} must have one row for each of the {n_rows} people, not shape {array.shape}.")
    if not np.isfinite(array).all():
        row = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise DataError(f"{what}: row {row} is missing or infinite. Leave that person out, or fill it in.")
    return array


def several_levels(values: ArrayLike | None) -> tuple[list[str], np.ndarray] | None:
    """If these are three or more levels in words: the levels, and an indicator of each but the first."""
    words = list(values) if isinstance(values, Sequence) else np.ma.asarray(values).tolist()
    texts = [word for word in words if isinstance(word, str)] if isinstance(words, list) else []
    if not texts or any(_is_number(word) for word in texts if word not in BLANKS):
        return None
    words = [None if _is_blank(word) else word for word in words]
    levels, codes = np.unique(labels_of(words, "The tested variable", len(words)), return_inverse=True)
    return (levels.tolist(), codes[:, None] == np.arange(1, len(levels))) if len(levels) > 2 else None


def exchange_blocks_of(labels: ArrayLike | None, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The blocks' labels, and (people,) each person's place among them."""
    if labels is None:
        return np.zeros(1), np.zeros(n, dtype=np.intp)
    return np.unique(labels_of(labels, "An exchange block", n), return_inverse=True)


def families_of(labels: ArrayLike | None, n: int) -> Families | None:
    """Someone without a label has no relative. None where nobody has one."""
    if labels is None:
        return None
    given = [None if _is_missing(label) else str(label) for label in _per_person(labels, "A family", n)]
    keys = [label or person for person, label in enumerate(family_labels(given))]
    numbered = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    families = Families(np.array([numbered[key] for key in keys]))
    return families if len(families) < n else None


def _per_person(labels: ArrayLike, what: str, n: int) -> list[object]:
    array: np.ma.MaskedArray = np.ma.asarray(labels, dtype=object)
    if array.shape != (n,):
        raise DataError(f"{what} is needed as one label for each of the {n} people, not {array.shape}.")
    return list(array.tolist())


def labels_of(labels: ArrayLike, what: str, n: int) -> np.ndarray:
    """(people,) texts, of which none is missing."""
    given = _per_person(labels, what, n)
    if missing := [person for person, label in enumerate(given) if _is_missing(label)]:
        raise DataError(f"{what} is missing in row {missing[0]}. Leave that person out, or fill it in.")
    return np.array([str(label) for label in given])


def _is_missing(label: object) -> bool:
    """NaN differs from itself, and pandas' NA does not say."""
    equals_itself = label == label
    return label is None or not isinstance(equals_itself, bool | np.bool_) or not equals_itself


def _is_blank(label: object) -> bool:
    return isinstance(label, str) and label in BLANKS


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
