"""People's values in tiles, and their least-squares fit. All edges are never in memory at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.products import Regressors
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.threads import Empty

CHUNK_VALUES = 2**17  # of one product, which keeps its input in the cache
LANES = 512  # columns that are fitted side by side
ROUNDING = 50  # a residual shorter than so many rounding errors of its values is none

Levels = tuple[np.ndarray, np.ndarray]  # (S, K) and (S, L), whose sum is a cell's baseline


def tile_length(n_subjects: int) -> int:
    """Set by the study alone, never by memory, since the rounding of a correlation depends on its tile."""
    return 512 if n_subjects <= 400 else 256 if n_subjects <= 2000 else 128 if n_subjects <= 16000 else 64


def spans(length: int, longest: int) -> list[slice]:
    """Even pieces."""
    count = max(1, math.ceil(length / longest))
    return [slice(*ends) for ends in pairwise(length * k // count for k in range(count + 1))]


class Means(Protocol):
    """Each person's mean connectivity between some sets of nodes in A and some in B."""

    @property
    def tile_shape(self) -> tuple[int, int]:
        """The most rows and columns that are best read at once."""

    def read(self, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        """(S, len(rows), len(columns)) for ascending indices. Cells that do not count may hold anything."""


@dataclass(frozen=True, eq=False)
class Edges:
    """The `Means` between single nodes, in the order of the graphs."""

    pair: RegionPair

    @property
    def tile_shape(self) -> tuple[int, int]:
        length = tile_length(self.pair.connectivity.shape[0])
        return length, length

    def read(self, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        source, (graph_a, graph_b) = self.pair.connectivity, self.pair.graphs
        nodes_a, nodes_b = graph_a.order[rows], graph_b.order[columns]
        values = empty((source.shape[0], len(rows), len(columns)), source.dtype)
        for person, matrix in enumerate(values):
            source.read(person, nodes_a, nodes_b, matrix)
        return values


class Tile(NamedTuple):
    """Some ascending rows and columns, and the (i, j) `valid` cells among them."""

    rows: np.ndarray
    columns: np.ndarray
    valid: np.ndarray

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each valid cell, in the whole matrix."""
        rows, columns = np.nonzero(self.valid)
        return self.rows[rows], self.columns[columns]

    def chunks(
        self, means: Means, levels: Levels | None = None, empty: Empty = np.empty
    ) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """A few `cells` at a time: which they are, and people's (S, P) values, also less the `levels`."""
        values = means.read(self.rows, self.columns, empty)
        rows, columns = np.nonzero(self.valid)
        baselines = [(np.zeros((len(values), 0), values.dtype),) * 2]
        if levels:
            baselines.append((levels[0].take(self.rows, axis=1), levels[1].take(self.columns, axis=1)))
        width = LANES * min(math.ceil(CHUNK_VALUES / LANES / len(values)), 4)
        for chunk in (slice(start, start + width) for start in range(0, max(len(rows), 1), width)):
            yield chunk, [_gathered(values, rows[chunk], columns[chunk], *own) for own in baselines]


@kernel
def _gathered(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, level_a: np.ndarray, level_b: np.ndarray
) -> np.ndarray:
    """(S, P) the (S, i, j) values in these cells, less the (S, i) and (S, j) levels, if there are any."""
    out, start = np.empty((len(values), len(rows)), values.dtype), 0
    for stop in range(1, len(rows) + 1):
        if stop < len(rows) and rows[stop] == rows[start] and columns[stop] == columns[stop - 1] + 1:
            continue  # a run of neighbouring cells is copied at once
        row, first, last = rows[start], columns[start], columns[stop - 1] + 1
        for person in range(len(values)):
            given, line = values[person, row, first:last], out[person, start:stop]
            if level_a.size:
                own, others = level_a[person, row], level_b[person, first:last]
                for j in range(len(line)):
                    line[j] = given[j] - (own + others[j])
            else:
                for j in range(len(line)):
                    line[j] = given[j]
        start = stop
    return out


def tiles(means: Means, valid: np.ndarray) -> list[Tile]:
    """Those that hold a valid cell."""
    height, width = means.tile_shape
    everywhere = (
        Tile(np.r_[rows], np.r_[columns], valid[rows, columns])
        for rows in spans(valid.shape[0], height)
        for columns in spans(valid.shape[1], width)
    )
    return [tile for tile in everywhere if tile.valid.any()]


def residuals_of(model: Model, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the covariates leave of (S, P) values, weighted, in float32; and each column's sum of squares.

    That sum is 0 for a column that the covariates explain.
    """
    weights = np.ones(len(values)) if model.weights is None else model.weights
    least = (ROUNDING * np.finfo(values.dtype).eps) ** 2
    return _residuals(values, weights.astype(values.dtype), model.basis.astype(values.dtype), float(least))


@kernel
def _residuals(
    values: np.ndarray, weights: np.ndarray, basis: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    n_subjects, count = values.shape
    residuals, squares = np.empty(values.shape, np.float32), np.zeros(count, np.float32)
    line = np.empty(LANES, values.dtype)
    for start in range(0, count, LANES):
        coefficients, total = np.zeros((len(basis), LANES), values.dtype), squares[start : start + LANES]
        width = len(total)
        for person in range(n_subjects):
            given = values[person, start : start + width]
            for k in range(len(basis)):
                factor, coefficient = basis[k, person] * weights[person], coefficients[k]
                for j in range(width):
                    coefficient[j] += factor * given[j]
        for person in range(n_subjects):
            given, out, weight = (
                values[person, start : start + width],
                residuals[person, start : start + width],
                weights[person],
            )
            for j in range(width):
                line[j] = weight * given[j]
            for k in range(len(basis)):
                factor, coefficient = basis[k, person], coefficients[k]
                for j in range(width):
                    line[j] -= factor * coefficient[j]
            for j in range(width):
                out[j] = line[j]
                total[j] += out[j] * out[j]
        for j in range(width):
            explained = 0.0
            for k in range(len(basis)):
                explained += coefficients[k, j] ** 2
            if total[j] <= least * explained:
                total[j] = 0
    return residuals, squares


def unit_factors(squares: np.ndarray, added: float = 0) -> np.ndarray:
    """What scales each column to length 1, or to less if squares are `added`. 0 for a column without any."""
    return np.divide(1, np.sqrt(squares + np.float32(added)), out=np.zeros_like(squares), where=squares > 0)


def t_of(r: Any, dof: float | np.ndarray) -> np.ndarray:
    """From partial correlations."""
    return r * np.sqrt(dof / np.maximum(1 - r * r, 1e-12))


def observed_t(model: Model, residuals: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """(P,) from what `residuals_of` gives. It is 0 for a column that does not vary."""
    return t_of(model.unit.astype(np.float32) @ residuals * unit_factors(squares), model.dof)


class EdgeFit:
    """The ordinary test of every cell that it is given: for max-T, and for the map of the observed t.

    Attributes
    ----------
    max_t : (B,) the largest |t| so far of each regressor.
    """

    def __init__(self, model: Model, regressors: np.ndarray, t: np.ndarray | None) -> None:
        """`t` is the map to fill, if any."""
        self._model, self._regressors, self._t = model, Regressors(regressors), t
        self._largest = np.zeros(len(regressors), np.float32)

    def add(self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> None:
        """People's (S, P) values in these cells."""
        residuals, squares = residuals_of(self._model, values)
        Regressors.keep_largest(
            self._regressors.times(residuals, unit_factors(squares), empty), self._largest
        )
        if self._t is not None:
            self._t[rows, columns] = observed_t(self._model, residuals, squares)

    @property
    def max_t(self) -> np.ndarray:
        return t_of(self._largest.astype(float) / self._regressors.unit, self._model.dof)
