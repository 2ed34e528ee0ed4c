"""Checks one person's matrix, and finds the rows and columns that it lacks."""

import hashlib
from dataclasses import dataclass

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.matrices.stack import Slice, read_slice

ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Survey:
    """What one pass over a matrix found."""

    digest: str
    empty_rows: np.ndarray  # nodes without any value
    empty_columns: np.ndarray
    constant: bool


def is_blank(where: Slice) -> bool:
    """Whether a matrix has no value at all, as where a stack keeps the place of a missed visit."""
    return not any(np.isfinite(row).any() for row in read_slice(where))


def survey(where: Slice, name: str, within: bool, correlations: bool) -> Survey:
    """Check one person's matrix, called `name` in messages. Within a region the diagonal is ignored."""
    matrix = np.array(read_slice(where), dtype=float, order="C")
    if within:
        np.fill_diagonal(matrix, np.nan)
    finite = np.isfinite(matrix)
    rows, columns = ~finite.any(axis=1), ~finite.any(axis=0)
    if rows.all():
        raise DataError(f"{name} has no values. Leave that person out, with --participant-label or --where.")
    if within and not _is_symmetric(matrix, finite):
        raise DataError(
            f"{name} is not symmetric, as it must be within one region. Fill in both triangles, or give the "
            "second region's coordinates."
        )
    holes = ~(finite | rows[:, None] | columns)
    if within:
        np.fill_diagonal(holes, False)
    if holes.any():
        row, column = np.unravel_index(holes.argmax(), holes.shape)
        raise DataError(
            f"{name} has {holes.sum():,} missing or infinite value(s), the first in row {row + 1}, column "
            f"{column + 1}. Only a whole row or column may be missing: fill these in, or blank one."
        )
    matrix[~finite] = np.nan
    low, high = np.nanmin(matrix), np.nanmax(matrix)
    if correlations and max(-low, high) > 1 + 1e-4:
        raise DataError(
            f"{name} has values from {low:g} to {high:g}, so they are not correlations. "
            "Leave out --values correlation."
        )
    return Survey(hashlib.sha256(matrix.data).hexdigest()[:16], rows, columns, bool(low == high))


def _is_symmetric(matrix: np.ndarray, finite: np.ndarray) -> bool:
    """A band at a time, since a comparison makes several copies of what it compares."""
    largest = max(matrix.max(where=finite, initial=0), -matrix.min(where=finite, initial=0))
    bands = (slice(start, start + ROWS_AT_ONCE) for start in range(0, len(matrix), ROWS_AT_ONCE))
    return all(
        np.allclose(matrix[band], matrix[:, band].T, rtol=0, atol=1e-4 * largest, equal_nan=True)
        for band in bands
    )
