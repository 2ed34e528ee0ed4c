"""Score every seed pair with a batch of regressors, tile by tile."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.products import Regressors
from sccn_bids.stats.edges import EdgeFit, Tile, residuals_of, t_of, tiles, unit_factors
from sccn_bids.stats.search.batch import GUARDED, UNGUARDED, Batch
from sccn_bids.stats.search.layout import FINEST, Sizes
from sccn_bids.stats.search.noise import Noise
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import Advance, Buffers, in_threads

GUARD = 1.96  # a centred score counts only where the plain one has this t in the same direction
MOST_LEADS = 1024  # of a resample, in one tile and scale. That bounds the memory beside a wide, strong effect

# A seed pair that may become a finding: in which search, its seeds' rows in `all_seeds`, and its effect as a
# moderated partial correlation and as a coefficient.
LEAD = np.dtype([("search", "i2"), ("scale", "i2"), ("a", "i4"), ("b", "i4"), ("r", "f4"), ("effect", "f4")])


class Contrast:
    """One contrast's batch, with its noise in each scale.

    Attributes
    ----------
    models : for each scale, with people's weights in it.
    dof : (scales,) the degrees of freedom of the score, which is a moderated t.
    t : the map to fill with the ordinary t between the smallest seeds, if the observed labels lead the batch.
    """

    def __init__(self, batch: Batch, noise: Sequence[Noise], t: np.ndarray | None) -> None:
        self.batch, self.noise, self.t = batch, noise, t
        self.models = [replace(batch.model, weights=own.weights) for own in noise]
        self.dof = np.array([own.dof for own in noise])

    def is_resample(self, search: int) -> bool:
        """Whether this one of the searches that give findings is not that of the whole study."""
        return search > 0 or self.t is None

    def guard(self, plain_scale: int) -> float:
        """`GUARD`, as a moderated partial correlation."""
        return float(GUARD / np.sqrt(GUARD**2 + self.dof[plain_scale]))


class EffectMaps:
    """The plain effect between all smallest seeds, in each of R searches. They lie tile after tile."""

    def __init__(self, store: Store, count: int) -> None:
        self._store, self._tiles = store, tiles(store.means(FINEST), store.cells(FINEST))
        sizes = [np.count_nonzero(tile.valid) for tile in self._tiles]
        self._bounds = np.cumsum([0, *sizes]).tolist()
        self._values: Any = store.allocate(count * self._bounds[-1], np.float32)

    def write(self, tile: int, effects: Iterable[np.ndarray]) -> None:
        """Each search's (P,) values in the cells of the tile with this number."""
        for search, own in enumerate(effects):
            start = search * self._bounds[-1] + self._bounds[tile]
            self._values[start : start + len(own)] = own

    def read(self, search: int) -> np.ndarray:
        """(C, D), with NaN in the cells that do not count."""
        effects = np.full(self._store.layout.valid.shape, np.nan, np.float32)
        first = search * self._bounds[-1]
        for tile, start, stop in zip(self._tiles, self._bounds, self._bounds[1:], strict=False):
            rows, columns = (slice(own[0], own[-1] + 1) for own in (tile.rows, tile.columns))
            own = self._values[first + start : first + stop]
            effects[rows, columns][tile.valid] = own
            if self._store.pair.within:
                effects.T[rows, columns][tile.valid] = own
        return effects


class Scanned(NamedTuple):
    """What one contrast's batch gave.

    Attributes
    ----------
    largest : (D + R + K, 2, scales) as in `Searched`, but 0 in the partition's scales.
    max_t : (D,) the largest ordinary |t| of an edge, or NaN.
    leads : `LEAD` records.
    """

    largest: np.ndarray
    max_t: np.ndarray
    leads: np.ndarray


def scan(
    store: Store,
    contrasts: Sequence[Contrast],
    maps: Sequence[EffectMaps],
    advance: Advance,
    n_threads: int,
) -> list[Scanned]:
    """For each contrast, whose `maps` are filled on the way. The contrasts share the reading of each tile."""
    work = [
        (sizes, number, tile)
        for sizes in store.layout.sizes
        for number, tile in enumerate(tiles(store.means(sizes), store.cells(sizes)))
    ]
    n_cells, buffers = sum(tile.valid.size for _, _, tile in work), Buffers()

    def of_tile(item: tuple[Sizes, int, Tile]) -> list[Scanned]:
        sizes, number, tile = item
        scorers = [_TileScorer(store, sizes, tile, own, buffers) for own in contrasts]
        for chunk, values in store.by_baseline(sizes, tile, buffers):
            for scorer in scorers:
                scorer.add(chunk, values)
        if sizes == FINEST:
            for scorer, own in zip(scorers, maps, strict=True):
                own.write(number, scorer.plain_effects())
        advance(tile.valid.size / n_cells)
        return [scorer.scanned() for scorer in scorers]

    joined = []
    for own in zip(*in_threads(of_tile, work, n_threads), strict=True):
        largest, max_t, leads = zip(*own, strict=True)
        joined.append(Scanned(np.maximum.reduce(largest), np.fmax.reduce(max_t), np.concatenate(leads)))
    return joined


class _TileScorer:
    """One contrast's scores in one tile. Its arrays have an entry for each scale of the tile's sizes."""

    def __init__(self, store: Store, sizes: Sizes, tile: Tile, contrast: Contrast, buffers: Buffers) -> None:
        batch, self._contrast, self._scales = contrast.batch, contrast, store.scales_of(sizes)
        self._cells, self._n_scales = tile.cells(), len(store.scales)
        self._firsts = [side.first_seed[size] for side, size in zip(store.layout.sides, sizes, strict=True)]
        regressors = [batch.regressors(contrast.models[k], pilots=True) for k in self._scales]
        self._regressors = [Regressors(own) for own in regressors]
        self._unit = self._regressors[0].unit
        self._least_plain = np.float32(self._unit * contrast.guard(self._scales[0]))
        # What a coefficient of 1 adds to each search's product with a column of values.
        self._per_effect = [
            own[batch.listing] @ contrast.models[k].tested
            for own, k in zip(regressors, self._scales, strict=True)
        ]
        self._largest = np.zeros((len(self._scales), 2, len(regressors[0])), np.float32)
        listed = len(self._scales), len(batch.inside), len(self._cells[0])
        self._products = buffers.named("listed", contrast)(listed, np.float32)
        self._rooms = [buffers.named("products", k) for k in range(len(self._scales))]
        self._factors = np.empty((len(self._scales), len(self._cells[0])), np.float32)
        self._edges = None
        if sizes == FINEST and (store.pair.has_single_edges or contrast.t is not None):
            self._edges = EdgeFit(batch.model, batch.model.unit_regressors(batch.drawn), contrast.t)

    def add(self, chunk: slice, values: Sequence[np.ndarray]) -> None:
        """People's (S, P) values in each scale, in these of the tile's cells."""
        contrast, products = self._contrast, []
        for k, scale in enumerate(self._scales):
            residuals, squares = residuals_of(contrast.models[scale], values[k])
            self._factors[k, chunk] = factors = unit_factors(squares, contrast.noise[scale].prior_squares)
            products.append(self._regressors[k].times(residuals, factors, self._rooms[k]))
            if k:
                Regressors.keep_largest(products[k], self._largest[k, UNGUARDED])
                _guard(products[k], products[0], self._least_plain)
            Regressors.keep_largest(products[k], self._largest[k, GUARDED])
            self._products[k, :, chunk] = products[k][contrast.batch.listing]
        if self._edges:
            self._edges.add(values[0], self._cells[0][chunk], self._cells[1][chunk], self._rooms[0])

    def plain_effects(self) -> Iterator[np.ndarray]:
        """(P,) the coefficients, for each search that gives findings."""
        lengths, factors = _inverse(self._factors[0]), _inverse(self._per_effect[0] * self._unit)
        for products, factor in zip(self._products[0], factors, strict=True):
            yield products * lengths * np.float32(factor)

    def scanned(self) -> Scanned:
        self._largest[0, UNGUARDED] = self._largest[0, GUARDED]  # a plain score has no guard
        largest = np.zeros((*self._largest.T.shape[:2], self._n_scales))
        largest[..., self._scales] = t_of(
            self._largest.T / np.float64(self._unit), self._contrast.dof[self._scales]
        )
        max_t = self._edges.max_t if self._edges else np.full(len(self._contrast.batch.drawn), np.nan)
        leads = [self._leads(k) for k in range(len(self._scales) if len(self._contrast.batch.inside) else 0)]
        return Scanned(largest, max_t, np.concatenate([np.empty(0, LEAD), *leads]))

    def _leads(self, k: int) -> np.ndarray:
        """Each search's best seed pair, and all that beat the best of half of the pilots."""
        listing, largest = self._contrast.batch.listing, self._largest[k, GUARDED]
        least = np.minimum(largest[listing], np.median(largest[listing.stop :])).clip(min=1)
        kept = [self._strongest(search, self._products[k, search], own) for search, own in enumerate(least)]
        searches, cells = np.repeat(np.arange(len(kept)), [*map(len, kept)]), np.concatenate(kept)
        leads = np.empty(len(cells), LEAD)
        leads["search"], leads["scale"] = searches, self._scales[k]
        leads["a"] = self._firsts[0] + self._cells[0][cells]
        leads["b"] = self._firsts[1] + self._cells[1][cells]
        leads["r"] = self._products[k, searches, cells] / self._unit
        leads["effect"] = leads["r"] / self._factors[k, cells] / self._per_effect[k][searches]
        return leads

    def _strongest(self, search: int, products: np.ndarray, least: float) -> np.ndarray:
        cells = np.flatnonzero(np.abs(products) >= least)
        if len(cells) <= MOST_LEADS or not self._contrast.is_resample(search):
            return cells
        return cells[np.argpartition(np.abs(products[cells]), -MOST_LEADS)[-MOST_LEADS:]]


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)


@kernel
def _guard(centred: np.ndarray, plain: np.ndarray, least: np.float32) -> None:
    """Set a centred product to 0 unless the plain one reaches `least` in the same direction."""
    for k in range(len(centred)):
        row, other = centred[k], plain[k]
        for j in range(len(row)):
            along = other[j] if row[j] > 0 else -other[j]
            row[j] = row[j] if along >= least else np.float32(0)
