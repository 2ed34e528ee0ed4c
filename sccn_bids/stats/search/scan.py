"""Score every seed pair with a batch of regressors, tile by tile."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from sccn_bids.stats.edges import EdgeFit, Tile, residuals_of, t_of, unit_factors
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.products import Regressors, keep_largest
from sccn_bids.stats.search.batch import GUARDED, UNGUARDED, Batch
from sccn_bids.stats.search.layout import FINEST, Sizes
from sccn_bids.stats.search.noise import Noise
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import Advance, Buffers, in_threads

GUARD = 1.96  # a centred score counts only where the plain one has this t in the same direction
MOST_SHORTLISTED = 1024  # of a resample in one tile and scale, which bounds the memory beside a wide effect

# A seed pair that may become a finding of one sample: its seeds' rows in `all_seeds`, and its effect as a
# moderated partial correlation and as a coefficient.
SHORTLISTED = np.dtype(
    [("sample", "i2"), ("scale", "i2"), ("a", "i4"), ("b", "i4"), ("r", "f4"), ("effect", "f4")]
)


class SampleEffects:
    """Each sample's map of the plain effect between the smallest seeds. It is stored tile after tile."""

    def __init__(self, store: Store, n_samples: int) -> None:
        self._store = store
        self._tiles = store.tiles(FINEST)
        self._bounds = np.cumsum([0, *(np.count_nonzero(tile.valid) for tile in self._tiles)]).tolist()
        self._values: Any = store.allocate(n_samples * self._bounds[-1], np.float32)

    def write(self, tile: int, by_sample: Iterable[np.ndarray]) -> None:
        """Each sample's (cells,) effects in the tile with this number."""
        for sample, effects in enumerate(by_sample):
            start = sample * self._bounds[-1] + self._bounds[tile]
            self._values[start : start + len(effects)] = effects

    def read(self, sample: int) -> np.ndarray:
        """(clumps of A, clumps of B), with NaN in the cells that are not valid."""
        effects = np.full(self._store.layout.valid.shape, np.nan, np.float32)
        first = sample * self._bounds[-1]
        for tile, start, stop in zip(self._tiles, self._bounds, self._bounds[1:], strict=False):
            window = np.s_[tile.rows[0] : tile.rows[-1] + 1, tile.columns[0] : tile.columns[-1] + 1]
            values = self._values[first + start : first + stop]
            effects[window][tile.valid] = values
            if self._store.pair.within:
                effects.T[window][tile.valid] = values
        return effects


class ContrastBatch:
    """One contrast's batch, with its noise in each scale and the maps that the scan fills.

    Attributes
    ----------
    observed_t : the ordinary t between the smallest seeds; None unless the observed labels are in the batch.
    models : for each scale, the batch's model with people's weights in it.
    dof : (scales,) the degrees of freedom of the score, which is a moderated t.
    """

    def __init__(
        self, batch: Batch, noise: Sequence[Noise], observed_t: np.ndarray | None, effects: SampleEffects
    ) -> None:
        self.batch, self.noise = batch, noise
        self.observed_t, self.effects = observed_t, effects
        self.models = [replace(batch.model, weights=scale.weights) for scale in noise]
        self.dof = np.array([scale.dof for scale in noise])

    def is_resample(self, sample: int) -> bool:
        """Whether this sample of the batch is not the whole one."""
        return sample > 0 or self.observed_t is None

    def guard(self, plain_scale: int) -> float:
        """`GUARD`, as a moderated partial correlation."""
        return float(GUARD / np.sqrt(GUARD**2 + self.dof[plain_scale]))


class Scanned(NamedTuple):
    """What the seed pairs gave for one contrast's batch.

    Attributes
    ----------
    largest : (regressors, 2, scales) as in `Searched`, with the pilots; but 0 in the partition's scales.
    max_t : (permutations,) the largest ordinary |t| of an edge, or NaN.
    shortlisted : the `SHORTLISTED` seed pairs of all samples.
    """

    largest: np.ndarray
    max_t: np.ndarray
    shortlisted: np.ndarray

    @classmethod
    def joined(cls, by_tile: Sequence["Scanned"]) -> "Scanned":
        largest, max_t, shortlisted = zip(*by_tile, strict=True)
        return cls(np.maximum.reduce(largest), np.fmax.reduce(max_t), np.concatenate(shortlisted))


class Watcher(Protocol):
    """Is shown some seed pairs' means as the scan reads them. Several threads may call it at once."""

    def watches(self, sizes: Sizes, tile: Tile) -> np.ndarray:
        """(cells,) which of the tile's it wants."""

    def see(self, sizes: Sizes, tile: Tile, watched: np.ndarray, by_scale: Sequence[np.ndarray]) -> None:
        """Each scale's (people, watched cells) means."""


def scan(
    store: Store,
    contrasts: Sequence[ContrastBatch],
    watcher: Watcher | None,
    advance: Advance,
    n_threads: int,
) -> list[Scanned]:
    """Score all seed pairs for each contrast, and fill its maps. They share the reading of a tile."""
    work = [
        (sizes, number, tile)
        for sizes in store.layout.sizes
        for number, tile in enumerate(store.tiles(sizes))
    ]
    n_cells = sum(tile.valid.size for _, _, tile in work)
    buffers = Buffers()

    def scan_tile(item: tuple[Sizes, int, Tile]) -> list[Scanned]:
        sizes, number, tile = item
        scorers = [_TileScorer(store, sizes, tile, contrast, buffers) for contrast in contrasts]
        watched, seen = watcher.watches(sizes, tile) if watcher else np.zeros(0, bool), []
        for chunk, by_scale in store.chunks(sizes, tile, buffers):
            for scorer in scorers:
                scorer.add(chunk, by_scale)
            if watched[chunk].any():
                seen.append([values.compress(watched[chunk], axis=1) for values in by_scale])
        if watcher and seen:
            watcher.see(sizes, tile, watched, [np.hstack(pieces) for pieces in zip(*seen, strict=True)])
        if sizes == FINEST:
            for scorer, contrast in zip(scorers, contrasts, strict=True):
                contrast.effects.write(number, scorer.plain_effects())
        advance(tile.valid.size / n_cells)
        return [scorer.scanned() for scorer in scorers]

    by_contrast = zip(*in_threads(scan_tile, work, n_threads), strict=True)
    return [Scanned.joined(by_tile) for by_tile in by_contrast]


class _TileScorer:
    """One contrast's scores in one tile.

    Its lists and arrays have an entry k for each scale of the tile's sizes, of which the plain one is first.
    Until the end, a score is held as a product: the moderated partial correlation, times `_unit`.
    """

    def __init__(
        self, store: Store, sizes: Sizes, tile: Tile, contrast: ContrastBatch, buffers: Buffers
    ) -> None:
        batch = contrast.batch
        self._contrast, self._buffers = contrast, buffers
        self._scales = store.scales_of(sizes)
        self._rows, self._columns = tile.cells()
        self._first_seeds = [
            side.first_seed[size] for side, size in zip(store.layout.sides, sizes, strict=True)
        ]
        self._regressors = []
        self._per_effect = []  # (samples,) what a coefficient of 1 adds to a regressor's product with a cell
        for scale in self._scales:
            regressors = batch.regressors(contrast.models[scale], with_pilots=True)
            self._regressors.append(Regressors(regressors))
            self._per_effect.append(regressors[batch.sample_rows] @ contrast.models[scale].tested)
        self._unit = self._regressors[0].unit
        self._least_plain = np.float32(self._unit * contrast.guard(self._scales[0]))

        n_scales, n_cells = len(self._scales), len(self._rows)
        self._largest = np.zeros((n_scales, 2, len(regressors)), np.float32)
        self._factors = np.empty((n_scales, n_cells), np.float32)
        empty = buffers.named("sample products", contrast)
        self._sample_products = empty((n_scales, len(batch.samples), n_cells), np.float32)
        self._edge_fit = None
        if sizes == FINEST and (store.pair.has_single_edges or contrast.observed_t is not None):
            self._edge_fit = EdgeFit(
                batch.model, batch.model.unit_regressors(batch.permuted), contrast.observed_t
            )

    def add(self, chunk: slice, by_scale: Sequence[np.ndarray]) -> None:
        """Score each scale's (people, cells) values in this chunk of the tile's cells."""
        contrast = self._contrast
        for k, scale in enumerate(self._scales):
            residuals, squares = residuals_of(contrast.models[scale], by_scale[k])
            self._factors[k, chunk] = factors = unit_factors(squares, contrast.noise[scale].prior_squares)
            products = self._regressors[k].times(residuals, factors, self._buffers.named("products", k))
            if k == 0:
                plain_products = products
            else:
                keep_largest(products, self._largest[k, UNGUARDED])
                _guard(products, plain_products, self._least_plain)
            keep_largest(products, self._largest[k, GUARDED])
            self._sample_products[k, :, chunk] = products[contrast.batch.sample_rows]
        if self._edge_fit:
            empty = self._buffers.named("products", 0)
            self._edge_fit.add(by_scale[0], self._rows[chunk], self._columns[chunk], empty)

    def plain_effects(self) -> Iterator[np.ndarray]:
        """Each sample's (cells,) coefficients."""
        lengths = _inverse(self._factors[0])
        factors = _inverse(self._per_effect[0] * self._unit)
        for products, factor in zip(self._sample_products[0], factors, strict=True):
            yield products * lengths * np.float32(factor)

    def scanned(self) -> Scanned:
        batch, dof = self._contrast.batch, self._contrast.dof
        self._largest[0, UNGUARDED] = self._largest[0, GUARDED]  # a plain score has no guard
        largest = np.zeros((self._largest.shape[2], 2, len(dof)))
        largest[..., self._scales] = t_of(self._largest.T / np.float64(self._unit), dof[self._scales])
        max_t = self._edge_fit.max_t if self._edge_fit else np.full(len(batch.permuted), np.nan)
        shortlisted = np.empty(0, SHORTLISTED)
        if len(batch.samples):
            shortlisted = np.concatenate([self._shortlisted(k) for k in range(len(self._scales))])
        return Scanned(largest, max_t, shortlisted)

    def _shortlisted(self, k: int) -> np.ndarray:
        """Each sample's best seed pair, and all that beat the best of half of the pilots."""
        sample_rows = self._contrast.batch.sample_rows
        largest = self._largest[k, GUARDED]
        cutoffs = np.minimum(largest[sample_rows], np.median(largest[sample_rows.stop :])).clip(min=1)
        by_sample = [self._cells_above(k, sample, cutoff) for sample, cutoff in enumerate(cutoffs)]
        samples = np.repeat(np.arange(len(by_sample)), [*map(len, by_sample)])
        cells = np.concatenate(by_sample)
        records = np.empty(len(cells), SHORTLISTED)
        records["sample"] = samples
        records["scale"] = self._scales[k]
        records["a"] = self._first_seeds[0] + self._rows[cells]
        records["b"] = self._first_seeds[1] + self._columns[cells]
        records["r"] = self._sample_products[k, samples, cells] / self._unit
        records["effect"] = records["r"] / self._factors[k, cells] / self._per_effect[k][samples]
        return records

    def _cells_above(self, k: int, sample: int, cutoff: float) -> np.ndarray:
        strengths = np.abs(self._sample_products[k, sample])
        cells = np.flatnonzero(strengths >= cutoff)
        if len(cells) <= MOST_SHORTLISTED or not self._contrast.is_resample(sample):
            return cells
        return cells[np.argpartition(strengths[cells], -MOST_SHORTLISTED)[-MOST_SHORTLISTED:]]


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)


@kernel
def _guard(centred: np.ndarray, plain: np.ndarray, least: np.float32) -> None:
    """Set centred (regressors, cells) products to 0 unless the plain ones reach `least` the same way."""
    for k in range(len(centred)):
        row, plain_row = centred[k], plain[k]
        for j in range(len(row)):
            along = plain_row[j] if row[j] > 0 else -plain_row[j]
            row[j] = row[j] if along >= least else np.float32(0)
