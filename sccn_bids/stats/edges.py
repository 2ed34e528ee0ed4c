"""Edge inference: fit every edge once, and keep what the permutations need in an edge store.

The store holds each edge's residuals, scaled to a fixed length and rounded to 16-bit integers. A
permuted regressor is rounded in the same way. No partial sum of their product can then pass 2²⁴, so
matrix products are exact in float32: the same for any batch, thread count, BLAS or order of people.

Several contrasts share one store, whose residuals still hold all tested columns. A contrast's regressors
are free of the other columns, so their products need only a gain: the length of the stored residuals,
over that of the contrast's own.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.transpose import transpose_into
from sccn_bids.stats.connectivity import Source
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.model import Model

BAND_BYTES = 8 * 2**20
LANES = 128  # edges fitted side by side
UNIT_GAIN, TOP_GAIN = 256, 4096  # a gain is kept in steps; at the top, other contrasts explain 99.6%
SAMPLED_ROWS = 8  # with several contrasts, every so many rows stand for all in people's variances


def integer_length(n_subjects: int) -> float:
    """The length that stays under 2¹² however rounding falls."""
    return 4095 - math.sqrt(n_subjects) / 2


def tile_length(n_subjects: int) -> int:
    """Set by the study alone, never by memory, since a product's rounding depends on its shape."""
    return 512 if n_subjects <= 400 else 256 if n_subjects <= 4000 else 128 if n_subjects <= 16000 else 64


def spans(length: int, n_subjects: int) -> list[slice]:
    """Even pieces no longer than a tile; an even number of them, so that workers finish together."""
    count = math.ceil(length / tile_length(n_subjects))
    count += count > 1 and count % 2
    return [slice(*ends) for ends in pairwise(length * k // count for k in range(count + 1))]


@dataclass(frozen=True, eq=False)
class Strip:
    """Some consecutive rows of the edge store.

    Attributes
    ----------
    residuals : (rows, m, S) int16, in memory or on disk; 0 on edges that are left out or constant.
    t : (C, rows, m) each contrast's observed t.
    sums : (S,) each person's sum over the strip's valid edges.
    squares : (C, S) each person's sum of squared residuals in each contrast.
    gains : (C, rows, m) int16; None with one tested column.
    """

    residuals: Any
    t: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    gains: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class EdgeStore:
    """All strips of a region pair, with voxels in the order of its graphs, as one contrast sees them."""

    pair: RegionPair
    strips: Sequence[Strip]
    contrast: int = 0

    @property
    def t(self) -> np.ndarray:
        """(n, m) the observed t."""
        return np.concatenate([strip.t[self.contrast] for strip in self.strips])

    @property
    def gains(self) -> np.ndarray:
        """(n, m), or empty where the residuals are the contrast's own."""
        own = [strip.gains[self.contrast] for strip in self.strips if strip.gains is not None]
        return np.concatenate(own) if own else np.zeros((0, 0), np.int16)

    @cached_property
    def pair_means(self) -> np.ndarray:
        return _mean(self.pair, [strip.sums for strip in self.strips])

    @cached_property
    def variances(self) -> np.ndarray:
        """(S,) each person's share of an edge's residual variance, on average over the edges."""
        squares = np.sum([strip.squares[self.contrast] for strip in self.strips], axis=0)
        return squares / max(squares.sum(), 1)

    def bands(self) -> Iterator[tuple[int, np.ndarray]]:
        """The first row and the residuals of a few rows at a time."""
        first = 0
        for strip in self.strips:
            rows, m, n_subjects = strip.residuals.shape
            step = max(1, BAND_BYTES // (2 * m * n_subjects))
            for start in range(0, rows, step):
                yield first + start, strip.residuals[start : start + step]
            first += rows


def fit_strip(
    pair: RegionPair, model: Model, rows: slice, residuals: Any, on_tile: Callable[[], None] = lambda: None
) -> Strip:
    """Fit the edges of `rows`, writing into the empty (rows, m, S) array `residuals`."""
    n_rows, m, n_subjects = residuals.shape
    units, several = np.array([one.unit for one in model.each]), len(model.free_columns) > 1
    span = np.ascontiguousarray(np.linalg.qr(model.free_columns.T)[0].T) if several else units
    aims, length = units @ span.T if several else np.ones((1, 1)), integer_length(n_subjects)
    t = np.empty((len(units), n_rows, m), dtype=np.float32)
    gains = np.empty(t.shape, np.int16) if several else None
    sums, stored, squares = np.zeros(n_subjects), np.zeros(n_subjects, np.int64), np.zeros(units.shape)
    for columns, tile in _tiles(pair, rows):
        sums += _checked_sums(pair, tile)
        piece, fitted = np.empty((tile.shape[2], n_subjects), np.int16), np.empty((len(span), tile.shape[2]))
        for row in range(n_rows):
            _fit_row(tile, row, model.shared_basis, span, length, piece, fitted, stored)
            residuals[row, columns] = piece
            own, left = aims @ fitted, np.maximum(1 - np.square(fitted).sum(axis=0), 1e-16)
            t[:, row, columns] = own / np.sqrt(left / model.dof)
            if gains is not None:
                gains[:, row, columns] = np.minimum(np.rint(UNIT_GAIN / np.sqrt(left + own**2)), TOP_GAIN)
                if row % SAMPLED_ROWS == 0:
                    squares += _own_squares(model, piece, gains[:, row, columns] / UNIT_GAIN)
        on_tile()
    return Strip(residuals, t, sums, squares if several else stored[None], gains)


def _own_squares(model: Model, residuals: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """(C, S) from (edges, S) stored residuals."""
    values = residuals.astype(float)
    return np.array(
        [gain**2 @ one.residual(values) ** 2 for one, gain in zip(model.each, gains, strict=True)]
    )


def model_of(pair: RegionPair, model: Model) -> Model:
    """The pair's own model, before a store exists. The mean as a covariate takes one more pass."""
    if not model.mean_connectivity:
        return model
    sums = [
        sum((_checked_sums(pair, tile) for _, tile in _tiles(pair, rows)), np.zeros(model.n_subjects))
        for rows in spans(pair.shape[0], model.n_subjects)
    ]
    return model.for_pair(_mean(pair, sums))


def _mean(pair: RegionPair, sums: Sequence[np.ndarray]) -> np.ndarray:
    return np.sum(sums, axis=0) / (pair.n_edges * (1 + pair.within))


def _tiles(pair: RegionPair, rows: slice) -> Iterator[tuple[slice, np.ndarray]]:
    """(S, rows, columns) connectivity from left to right, with zeros on the edges that are left out."""
    source, (graph_a, graph_b) = pair.connectivity, pair.graphs
    n_subjects, voxels_a = source.shape[0], graph_a.order[rows]
    pieces = spans(len(graph_b), n_subjects)
    buffer = np.empty(n_subjects * len(voxels_a) * math.ceil(len(graph_b) / len(pieces)), source.dtype)
    for columns in pieces:
        voxels_b = graph_b.order[columns]
        tile = buffer[: n_subjects * len(voxels_a) * len(voxels_b)].reshape(n_subjects, -1, len(voxels_b))
        left_out = None if pair.valid is None else np.nonzero(pair.valid[rows, columns] == 0)
        for subject, matrix in enumerate(tile):
            source.read(subject, voxels_a, voxels_b, matrix)
            if pair.within and not source.volumes:
                _check_symmetry(source, subject, voxels_a, voxels_b, matrix)
            if left_out is not None:
                matrix[left_out] = 0
        yield columns, tile


def _check_symmetry(
    source: Source, subject: int, rows: np.ndarray, columns: np.ndarray, matrix: np.ndarray
) -> None:
    mirror = np.empty(matrix.shape[::-1], matrix.dtype)
    source.read(subject, columns, rows, mirror)
    tolerance = 1e-4 * np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    if not np.allclose(matrix, mirror.T, rtol=0, atol=tolerance, equal_nan=True):
        raise DataError(
            f"The matrix of person {subject} is not symmetric, as it must be within one region. Fill in both "
            "triangles, or give the second region's coordinates."
        )


def _checked_sums(pair: RegionPair, tile: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        sums = _sums(tile.reshape(len(tile), -1))
    if len(people := np.flatnonzero(~np.isfinite(sums))):
        raise DataError(
            f"{pair.name}: the connectivity of person {people[0]} has missing, masked or infinite values. "
            "Leave out that person, or those voxels for everyone."
        )
    return sums


@kernel
def _sums(values: np.ndarray) -> np.ndarray:
    """Row sums in float64, in lanes so that the loop is vectorised."""
    sums = np.zeros(len(values))
    for subject in range(len(values)):
        lanes = np.zeros(LANES)
        for start in range(0, values.shape[1], LANES):
            chunk = values[subject, start : start + LANES]
            for k in range(len(chunk)):
                lanes[k] += chunk[k]
        for k in range(LANES):
            sums[subject] += lanes[k]
    return sums


@kernel
def _fit_row(
    tile: np.ndarray, row: int, basis: np.ndarray, span: np.ndarray, length: float,
    residuals: np.ndarray, correlations: np.ndarray, by_subject: np.ndarray,
) -> None:  # fmt: skip
    """Least squares in float64 for one row of a tile.

    Fills `residuals` and their `correlations` with each row of `span`, and adds to people's squares.
    """
    n_subjects, _, n_columns = tile.shape
    values = np.empty((n_subjects, LANES))
    rounded = np.empty((n_subjects, LANES), np.int16)
    for start in range(0, n_columns, LANES):
        width = min(LANES, n_columns - start)
        fitted = np.zeros((len(basis), LANES))
        squares, products, factor = np.zeros(LANES), np.zeros((len(span), LANES)), np.zeros(LANES)
        for s in range(n_subjects):
            given, y = tile[s, row, start : start + width], values[s]
            for e in range(width):
                y[e] = given[e]
            for k in range(len(basis)):
                weight, coefficient = basis[k, s], fitted[k]
                for e in range(width):
                    coefficient[e] += weight * y[e]
        for s in range(n_subjects):
            y = values[s]
            for k in range(len(basis)):
                weight, coefficient = basis[k, s], fitted[k]
                for e in range(width):
                    y[e] -= weight * coefficient[e]
            for e in range(width):
                squares[e] += y[e] * y[e]
            for k in range(len(span)):
                x, product = span[k, s], products[k]
                for e in range(width):
                    product[e] += x * y[e]
        for e in range(width):
            explained = 0.0
            for k in range(len(basis)):
                explained += fitted[k, e] ** 2
            if squares[e] > 1e-24 * explained:  # else only rounding is left
                factor[e] = length / np.sqrt(squares[e])
            for k in range(len(span)):
                correlations[k, start + e] = products[k, e] * factor[e] / length
        for s in range(n_subjects):
            y, steps = values[s], rounded[s]
            for e in range(width):
                steps[e] = np.int32(np.rint(y[e] * factor[e]))
            total = np.int32(0)  # which holds LANES squares below 2²⁴
            for e in range(width):
                total = np.int32(total + np.int32(steps[e]) * np.int32(steps[e]))
            by_subject[s] += total
        transpose_into(rounded, residuals[start : start + width], width)
