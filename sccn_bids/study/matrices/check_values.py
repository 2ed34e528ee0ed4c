"""Checks one person's matrix, and finds the rows and columns in which it has no data."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.study.matrices.stack import StoredMatrix, read_matrix

ROWS_AT_ONCE = 256
CODES = (-9, *(sign * (10**digits - 1) for digits in range(2, 9) for sign in (-1, 1)))
FAR = 5  # times the largest other value
ROUNDING = 1e-10  # of the largest value: what is left of a zero
MIN_TELLING = 10  # with fewer values than this, two people may have the same by chance
MIN_DEVIATIONS = 3  # by which a row of zeros lies below the node's usual share of connections


@dataclass(frozen=True)
class AxisCheck:
    """The rows, or the columns, of one matrix."""

    missing: np.ndarray  # (nodes,) has no value, or one and the same throughout
    connected: np.ndarray  # (nodes,) the share of its values that are not zero
    length: int  # the most values that a node has


@dataclass(frozen=True)
class MatrixCheck:
    """What one pass over a matrix found. `fault` says why it is no data at all, if so."""

    digest: str
    axes: tuple[AxisCheck, ...] = ()
    is_telling: bool = False  # whether an equal matrix must be a copy
    fault: str = ""


def check_matrix(stored: StoredMatrix, name: str, within: bool, correlations: bool) -> MatrixCheck:
    """Check one person's matrix, called `name` in messages. Within a region the diagonal is ignored."""
    matrix = np.array(read_matrix(stored), dtype=float, order="C")
    if within:
        np.fill_diagonal(matrix, np.nan)
    matrix[~np.isfinite(matrix)] = np.nan
    finite = ~np.isnan(blank_codes(matrix))
    digest = hashlib.sha256(matrix.data).hexdigest()[:16]
    if not finite.any():
        return MatrixCheck(digest, fault="has no values")
    low, high = np.nanmin(matrix), np.nanmax(matrix)
    cells_per_edge = 2 if within else 1
    if low == high and finite.sum() > cells_per_edge:
        return MatrixCheck(digest, fault=f"is {low:g} everywhere")
    largest = max(-low, high)
    if within and not _is_symmetric(matrix, largest):
        raise DataError(
            f"{name} is not symmetric, as it must be within one region. Fill in both triangles, or give the "
            "second region's coordinates. If it holds series, add --values series."
        )
    _refuse_holes(stored, finite, name, within)
    if correlations and largest > 1 + 1e-4:
        raise DataError(
            f"{name} has values from {low:g} to {high:g}, so they are not correlations. "
            "Leave out --values correlation."
        )
    nonzero = (matrix > ROUNDING * largest) | (matrix < -ROUNDING * largest)
    is_whole = all(np.array_equal(row, np.rint(row), equal_nan=True) for row in matrix)
    axes = _rows(matrix, finite, nonzero, is_whole), _rows(matrix.T, finite.T, nonzero.T, is_whole)
    return MatrixCheck(digest, axes, is_telling=bool(nonzero.sum() >= MIN_TELLING * cells_per_edge))


def blank_codes(values: np.ndarray) -> np.ndarray:
    """In place, NaN for -9999 and its like where they cannot be measurements.

    Such a code is far from all other values, or is negative and large where none of them is negative.
    """
    extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if not set(extremes).intersection(CODES):
        return values
    found = {code for code in CODES if (values == code).any()}
    others = ~np.isnan(values)
    for code in found:
        others &= values != code
    low = values.min(where=others, initial=0)
    high = values.max(where=others, initial=0)
    for code in found:
        if abs(code) >= FAR * max(-low, high) or (code <= -99 and low == 0):
            values[values == code] = np.nan
    return values


def _is_symmetric(matrix: np.ndarray, largest: float) -> bool:
    """A band at a time, since a comparison makes several copies of what it compares."""
    bands = (slice(start, start + ROWS_AT_ONCE) for start in range(0, len(matrix), ROWS_AT_ONCE))
    return all(
        np.allclose(matrix[band], matrix[:, band].T, rtol=0, atol=1e-4 * largest, equal_nan=True)
        for band in bands
    )


def _refuse_holes(stored: StoredMatrix, finite: np.ndarray, name: str, within: bool) -> None:
    holes = ~finite & np.any(finite, axis=1, keepdims=True) & finite.any(axis=0)
    if within:
        np.fill_diagonal(holes, False)
    if holes.any():
        row, column = np.unravel_index(holes.argmax(), holes.shape)
        raise DataError(
            f"{name} has {holes.sum():,} missing or infinite value(s), the first in row {row + 1}, column "
            f"{column + 1} ({read_matrix(stored)[row, column]:g}). Only a whole row or column may be "
            "missing: fill these in, or blank one."
        )


def _rows(matrix: np.ndarray, finite: np.ndarray, nonzero: np.ndarray, is_whole: bool) -> AxisCheck:
    """Columns of zeros say nothing of a row, so they do not count."""
    counted = nonzero.any(axis=0)
    lengths = np.count_nonzero(finite & counted, axis=1)
    low = np.fmin.reduce(matrix, axis=1, where=counted, initial=np.inf)
    high = np.fmax.reduce(matrix, axis=1, where=counted, initial=-np.inf)
    # Counts and binary links can fill a row with one value. Nothing else can, and neither is negative.
    filled = (low == high) & (lengths > 2) & nonzero.any(axis=1) & ((low < 0) | (not is_whole))
    return AxisCheck(~finite.any(axis=1) | filled, nonzero.sum(axis=1) / lengths.clip(1), int(lengths.max()))


def nodes_with_data(matrices: Sequence[AxisCheck]) -> np.ndarray:
    """(matrices, nodes) whether a node has data, from the same axis of everyone's matrices.

    A row of zeros is no data, unless the node has so few connections in the others that none is no surprise.
    So it is for a voxel that few streamlines reach.
    """
    present = ~np.array([axis.missing for axis in matrices])
    shares = np.array([axis.connected for axis in matrices])
    length = np.median([axis.length for axis in matrices])
    connected = present & (shares > 0)
    n_connected = connected.sum(axis=0).clip(1)
    mean = shares.sum(axis=0, where=connected) / n_connected
    variance = ((shares - mean) ** 2).sum(axis=0, where=connected) / n_connected
    deviation = np.sqrt(np.maximum(variance, mean * (1 - mean) / length))
    is_sparse = (mean > 0) & ((mean <= MIN_DEVIATIONS * deviation) | (length == 1))
    return np.asarray(connected | (present & is_sparse))
