"""People's values in tiles, and their least-squares fit. All edges are never in memory at once.

A cell is one entry of a map: an edge, or the mean between two sets of nodes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from sccn_bids.stats.jit import kernel
from sccn_bids.stats.model import Model
from sccn_bids.stats.products import Regressors, keep_largest
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.threads import Empty

CHUNK_VALUES = 2**17  # of one product, which keeps its input in the cache
STRIP_VALUES = 2**22  # the most that one thread reads at a time, where it can choose
LANES = 512  # columns that are fitted side by side
ROUNDING = 50  # a residual shorter than so many rounding errors of its values is none

Levels = tuple[np.ndarray, np.ndarray]  # (people, rows) and (people, columns), whose sum centres a cell


def tile_length(n_subjects: int) -> int:
    """Set by the study alone, never by memory, since the rounding of a correlation depends on its tile."""
    return 512 if n_subjects <= 400 else 256 if n_subjects <= 2000 else 128 if n_subjects <= 16000 else 64


def spans(length: int, longest: int) -> list[slice]:
    """As few even pieces of this length as can be, none longer than `longest`."""
    count = max(1, math.ceil(length / longest))
    return [slice(*ends) for ends in pairwise(length * k // count for k in range(count + 1))]


class Means(Protocol):
    """Each person's mean connectivity between some sets of nodes in A and some in B."""

    @property
    def tile_shape(self) -> tuple[int, int]:
        """The most rows and columns that are best read at once."""

    def read(self, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        """(people, rows, columns) for ascending indices. Cells that are not valid may hold anything."""


@dataclass(frozen=True, eq=False)
class Edges:
    """The `Means` between single nodes, in the order of the graphs."""

    pair: RegionPair

    @property
    def tile_shape(self) -> tuple[int, int]:
        length = tile_length(self.pair.connectivity.shape[0])
        return length, length

    def read(self, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        source = self.pair.connectivity
        graph_a, graph_b = self.pair.graphs
        nodes_a, nodes_b = graph_a.order[rows], graph_b.order[columns]
        values = empty((source.shape[0], len(rows), len(columns)), source.dtype)
        for person, matrix in enumerate(values):
            source.read(person, nodes_a, nodes_b, matrix)
        return values


class Tile(NamedTuple):
    """Some ascending rows and columns, and (rows, columns) which of their cells are `valid`."""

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
        """A few `cells` at a time: which they are, and their (people, cells) values.

        The values come as they are and then, if there are `levels`, less those.
        """
        values = means.read(self.rows, self.columns, empty)
        rows, columns = np.nonzero(self.valid)
        no_level = np.zeros((len(values), 0), values.dtype)
        subtracted = [(no_level, no_level)]
        if levels:
            subtracted.append((levels[0].take(self.rows, axis=1), levels[1].take(self.columns, axis=1)))
        width = LANES * min(math.ceil(CHUNK_VALUES / LANES / len(values)), 4)
        for start in range(0, max(len(rows), 1), width):
            chunk = slice(start, start + width)
            yield chunk, [_gathered(values, rows[chunk], columns[chunk], a, b) for a, b in subtracted]


@kernel
def _gathered(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, level_a: np.ndarray, level_b: np.ndarray
) -> np.ndarray:
    """(people, cells) picked from (people, rows, columns) values, less the `Levels` if there are any."""
    out = np.empty((len(values), len(rows)), values.dtype)
    start = 0
    for stop in range(1, len(rows) + 1):
        if stop < len(rows) and rows[stop] == rows[start] and columns[stop] == columns[stop - 1] + 1:
            continue  # a run of neighbouring cells is copied at once
        row, first, last = rows[start], columns[start], columns[stop - 1] + 1
        for person in range(len(values)):
            given, line = values[person, row, first:last], out[person, start:stop]
            if level_a.size:
                of_row, of_columns = level_a[person, row], level_b[person, first:last]
                for j in range(len(line)):
                    line[j] = given[j] - (of_row + of_columns[j])
            else:
                for j in range(len(line)):
                    line[j] = given[j]
        start = stop
    return out


def tiles(means: Means, valid: np.ndarray) -> list[Tile]:
    """The tiles of a (rows, columns) map that hold a valid cell."""
    height, width = means.tile_shape
    everywhere = (
        Tile(np.r_[rows], np.r_[columns], valid[rows, columns])
        for rows in spans(valid.shape[0], height)
        for columns in spans(valid.shape[1], width)
    )
    return [tile for tile in everywhere if tile.valid.any()]


def residuals_of(model: Model, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the covariates leave of weighted (people, cells) values, in float32; and its sums of squares.

    The sum is 0 for a cell that the covariates explain.
    """
    weights = np.ones(len(values)) if model.weights is None else model.weights
    least = (ROUNDING * np.finfo(values.dtype).eps) ** 2
    return _residuals(values, weights.astype(values.dtype), model.basis.astype(values.dtype), float(least))


@kernel
def _residuals(
    values: np.ndarray, weights: np.ndarray, basis: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """`basis` is (covariates, people). A sum of squares under the share `least` of the fitted one is 0."""
    n_subjects, count = values.shape
    residuals, squares = np.empty(values.shape, np.float32), np.zeros(count, np.float32)
    line = np.empty(LANES, values.dtype)
    for start in range(0, count, LANES):
        coefficients = np.zeros((len(basis), LANES), values.dtype)
        total = squares[start : start + LANES]
        width = len(total)
        for person in range(n_subjects):
            given = values[person, start : start + width]
            for k in range(len(basis)):
                factor, coefficient = basis[k, person] * weights[person], coefficients[k]
                for j in range(width):
                    coefficient[j] += factor * given[j]
        for person in range(n_subjects):
            given, out = values[person, start : start + width], residuals[person, start : start + width]
            weight = weights[person]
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


def residual_squares(model: Model, residuals: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """(cells,) from what `residuals_of` gives: the sums of squares once the tested variable is fitted too."""
    return np.asarray((squares - np.square(model.unit.astype(np.float32) @ residuals)).clip(min=0))


def unit_factors(squares: np.ndarray, added: float = 0) -> np.ndarray:
    """(cells,) what scales residuals to length 1, or to less if squares are `added`. 0 if there are none."""
    return np.divide(1, np.sqrt(squares + np.float32(added)), out=np.zeros_like(squares), where=squares > 0)


def t_of(r: Any, dof: float | np.ndarray) -> np.ndarray:
    """The t of partial correlations."""
    return r * np.sqrt(dof / np.maximum(1 - r * r, 1e-12))


def observed_t(model: Model, residuals: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """(cells,) from what `residuals_of` gives. It is 0 for a cell that does not vary."""
    return t_of(model.unit.astype(np.float32) @ residuals * unit_factors(squares), model.dof)


class EdgeFit:
    """The ordinary test of every cell that it is given: for max-T, and for the map of the observed t.

    Attributes
    ----------
    max_t : (regressors,) the largest |t| so far.
    """

    def __init__(self, model: Model, regressors: np.ndarray, t: np.ndarray | None) -> None:
        """`regressors` is (regressors, people). `t` is the map to fill, if any."""
        self._model, self._t = model, t
        self._regressors = Regressors(regressors)
        self._largest = np.zeros(len(regressors), np.float32)

    def add(self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> None:
        """Fit the (people, cells) values of the cells at these rows and columns."""
        residuals, squares = residuals_of(self._model, values)
        keep_largest(self._regressors.times(residuals, unit_factors(squares), empty), self._largest)
        if self._t is not None:
            self._t[rows, columns] = observed_t(self._model, residuals, squares)

    @property
    def max_t(self) -> np.ndarray:
        return t_of(self._largest.astype(float) / self._regressors.unit, self._model.dof)
