"""Every seed against every other, for a batch of draws at once. Only each seed's best partner is kept."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.products import Factors
from sccn_bids.stats.edges import LANES, integer_length
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.brainwide.seeds import GRADES
from sccn_bids.stats.search.brainwide.store import SeriesStore

TILE_BYTES = 256 * 2**20
COARSE = 9  # bits dropped from a product, which is below 2²⁴, so that it shares 31 bits with its partner


@dataclass(frozen=True, eq=False)
class Partners:
    """(grades, K) for each seed of one region: its best partner of each grade in the other, in one draw.

    Each is one integer, `score << 16 | partner << 1 | falls`, so the greatest is the best, in any order.
    """

    keys: np.ndarray

    @property
    def scores(self) -> np.ndarray:
        """0 for a seed that has no partner; 1 would be a perfect fit."""
        return (self.keys >> 16) / 2 ** (24 - COARSE)

    @property
    def seeds(self) -> np.ndarray:
        return (self.keys & 0xFFFF) >> 1

    @property
    def directions(self) -> np.ndarray:
        return 1 - 2 * (self.keys & 1)


def tile_bytes(length: int, n_subjects: int, n_volumes: int) -> int:
    """People's values, and three copies of the seeds' series."""
    return 4 * length * (n_subjects * length + 3 * n_volumes)


def tile_length(n_subjects: int, n_volumes: int) -> int:
    """Set by the study alone, never by memory, since a product's rounding depends on its shape."""
    return next((k for k in (256, 128, 64) if tile_bytes(k, n_subjects, n_volumes) <= TILE_BYTES), 32)


def screen(
    stores: Sequence[SeriesStore],
    models: Sequence[Model],
    regressors: Sequence[np.ndarray],
    advance: Callable[[float], None],
) -> list[list[tuple[Partners, ...]]]:
    """For each contrast, and each of its (B, S) regressors of length 1: the partners of each side."""
    sieves = [_Sieve(*contrast) for contrast in zip(stores, models, regressors, strict=True)]
    for tile in _tiles(stores[0], advance):
        for sieve in sieves:
            sieve.add(*tile)
    return [sieve.partners() for sieve in sieves]


class _Sieve:
    """One contrast's best partners so far. Both factors are rounded, so a product is exact in any batch."""

    def __init__(self, store: SeriesStore, model: Model, regressors: np.ndarray) -> None:
        length, self._seeds = integer_length(model.n_subjects), [side.seeds for side in store.sides]
        self._regressors = Factors(np.rint(regressors * length))
        self._fit = store.weights.astype(np.float32), model.basis.astype(np.float32)
        self._lengths = np.float32(np.sqrt(store.weighted_variances.sum())), np.float32(length)
        self._keys = [np.zeros((len(GRADES), len(regressors), len(own)), np.int32) for own in self._seeds]

    def add(self, first_a: int, first_b: int, values: np.ndarray, clear: np.ndarray) -> None:
        n_rows, width = clear.shape
        keys = self._keys[0][self._seeds[-1].grades[first_b]], self._keys[-1][self._seeds[0].grades[first_a]]
        step = max(1, 512 // width)
        for row in range(0, n_rows, step):
            columns = _scaled(values, clear, row, min(row + step, n_rows), *self._fit, *self._lengths)
            _keep_best(self._regressors.times(columns), width, first_a + row, first_b, *keys)

    def partners(self) -> list[tuple[Partners, ...]]:
        return [tuple(Partners(own[:, draw]) for own in self._keys) for draw in range(self._keys[0].shape[1])]


def _tiles(
    store: SeriesStore, advance: Callable[[float], None]
) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """The first seed of each side, people's unweighted (S, i, j) values, and which pairs are searched."""
    a, b, timeline = store.sides[0], store.sides[-1], replace(store.timeline, weights=1.0)
    n_subjects = len(store.pair_means)
    length = tile_length(n_subjects, timeline.n_volumes)
    buffer = np.empty(n_subjects * min(length, len(a.seeds)) * min(length, len(b.seeds)), np.float32)
    tiles = [
        (rows, columns)
        for rows, columns in product(a.seeds.pieces(length), b.seeds.pieces(length))
        if columns.start >= rows.start or not store.pair.within
    ]
    for rows, own in groupby(tiles, lambda tile: tile[0]):
        series = timeline.weighted(a.seed_series[rows])
        for _, columns in own:
            clear = store.pair.clear(
                a.seeds.centres[rows], a.seeds.radii[rows], b.seeds.centres[columns], b.seeds.radii[columns]
            )
            out = buffer[: n_subjects * clear.size].reshape(n_subjects, *clear.shape)
            yield rows.start, columns.start, timeline.products(series, b.seed_series[columns], out), clear
            advance(1 / len(tiles))


@kernel
def _scaled(
    values: np.ndarray, clear: np.ndarray, start: int, stop: int,
    weights: np.ndarray, basis: np.ndarray, edge_length: np.float32, length: np.float32,
) -> np.ndarray:  # fmt: skip
    """(S, pairs) the residuals of some rows of a tile, times `length` / √(s (s + an edge's s)), rounded.

    s is their own length. As in the final score, an edge's s makes the size of an effect count too.
    """
    n_subjects, _, n_columns = values.shape
    out = np.empty((n_subjects, (stop - start) * n_columns), np.float32)
    for row in range(start, stop):
        for first in range(0, n_columns, LANES):
            width, place = min(LANES, n_columns - first), (row - start) * n_columns + first
            fitted, factor = np.zeros((len(basis), LANES), np.float32), np.zeros(LANES, np.float32)
            for s in range(n_subjects):
                given, y = values[s, row, first : first + width], out[s, place : place + width]
                for e in range(width):
                    y[e] = given[e] * weights[s]
                for k in range(len(basis)):
                    weight, coefficient = basis[k, s], fitted[k]
                    for e in range(width):
                        coefficient[e] += weight * y[e]
            for s in range(n_subjects):
                y = out[s, place : place + width]
                for k in range(len(basis)):
                    weight, coefficient = basis[k, s], fitted[k]
                    for e in range(width):
                        y[e] -= weight * coefficient[e]
                for e in range(width):
                    factor[e] += y[e] * y[e]
            for e in range(width):
                own = np.sqrt(factor[e])
                factor[e] = (
                    length / np.sqrt(own * (own + edge_length)) if own and clear[row, first + e] else 0
                )
            for s in range(n_subjects):
                y = out[s, place : place + width]
                for e in range(width):
                    y[e] = np.rint(y[e] * factor[e])
    return out


@kernel
def _keep_best(
    products: np.ndarray, width: int, first_a: int, first_b: int, keys_a: np.ndarray, keys_b: np.ndarray
) -> None:
    """`products` is (draws, rows × width), for consecutive seeds of A and of B."""
    for draw in range(len(products)):
        best = keys_b[draw, first_b : first_b + width]
        for row in range(products.shape[1] // width):
            line = products[draw, row * width : (row + 1) * width]
            own, other, top = np.int32((first_a + row) << 1), np.int32(first_b << 1), np.int32(0)
            for j in range(width):
                key = np.int32(np.int32(np.int32(abs(line[j])) >> COARSE << 16) | np.int32(line[j] < 0))
                best[j] = max(best[j], np.int32(key | own))
                top = max(top, np.int32(key | np.int32(other + np.int32(2 * j))))
            keys_a[draw, first_a + row] = max(keys_a[draw, first_a + row], top)
