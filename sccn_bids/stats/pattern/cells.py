"""People's patterns: their centred means between seeds of one size, which are read tile by tile."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.connectivity import Difference, Slope
from sccn_bids.stats.edges import tiles
from sccn_bids.stats.search.series_products import SeriesProducts
from sccn_bids.stats.search.store import MeanKind, Scale, Store
from sccn_bids.stats.signature.weights import PatternWeights, SeedNodes
from sccn_bids.stats.threads import Buffers

# People's mean pattern can be recognised in a new person if it has this share of the squares that set people
# apart, in so many cells.
LEAST_COMMON, LEAST_CELLS = 0.5, 1000


class _Chunk(NamedTuple):
    """Some cells, with their (people, cells) `plain` means. Centred, these are `common` plus `pattern`."""

    rows: np.ndarray
    columns: np.ndarray
    plain: np.ndarray
    common: np.ndarray
    pattern: np.ndarray


class Cells:
    """The seed pairs that make up a pattern. Where edges are few enough, each is one.

    Attributes
    ----------
    valid : (seeds of A, seeds of B) those whose edges are all tested.
    centred : false where a region is too small to have levels, which leaves the plain means.
    """

    def __init__(self, store: Store, around_mean: bool) -> None:
        """Patterns are taken `around_mean` of everyone, which saves digits, unless that mean is tested."""
        self._store, self._around_mean = store, around_mean
        layout = store.layout
        self._sizes = layout.pattern_sizes
        self.valid = layout.wholly_valid(self._sizes)
        self.centred = Scale(self._sizes, MeanKind.CENTRED) in store.scales

    @property
    def scale(self) -> int:
        """The place of these means among the store's scales."""
        return self._store.scales.index(Scale(self._sizes, MeanKind(self.centred)))

    def _chunks(self) -> Iterator[_Chunk]:
        means = self._store.means(self._sizes)
        levels = self._store.levels(self._sizes) if self.centred else None
        buffer = Buffers().named("tile")
        for tile in tiles(means, np.triu(self.valid) if self._store.pair.within else self.valid):
            rows, columns = tile.cells()
            for chunk, values in tile.chunks(means, levels, buffer):
                common = values[-1].mean(axis=0) * self._around_mean
                yield _Chunk(rows[chunk], columns[chunk], values[0], common, values[-1] - common)

    def similarities(self, groups: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each group of people, (people, people) the products of their patterns."""
        sums = [np.zeros((len(people), len(people))) for people in groups]
        for chunk in self._chunks():
            for total, people in zip(sums, groups, strict=True):
                patterns = chunk.pattern[people]
                total += patterns @ patterns.T
        return sums

    def weights(self, coefficients: np.ndarray) -> list[PatternWeights]:
        """The sums of people's patterns with each row of (signatures, people) coefficients."""
        sums = np.zeros((len(coefficients), *self.valid.shape), np.float32)
        means = np.zeros(self.valid.shape, np.float32)
        common = personal = 0.0  # sums of squares
        for chunk in self._chunks():
            sums[:, chunk.rows, chunk.columns] = coefficients.astype(chunk.pattern.dtype) @ chunk.pattern
            means[chunk.rows, chunk.columns] = chunk.plain.mean(axis=0)
            common += float(chunk.common @ chunk.common)
            personal += float(np.vdot(chunk.pattern, chunk.pattern)) / len(chunk.pattern)

        store = self._store
        if store.pair.within:  # each cell stands on both sides of the diagonal, with half of its weight
            sums = (sums + sums.mT) / 2
            means = means + means.T
        seeds_a, seeds_b = (
            SeedNodes.of(seeds @ side.by_callers_nodes)
            for seeds, side in zip(store.layout.seeds(self._sizes), store.layout.sides, strict=True)
        )
        is_change = isinstance(store.pair.connectivity, Difference | Slope)
        is_typical = common > LEAST_COMMON * personal and self.valid.sum() >= LEAST_CELLS and not is_change
        return [
            PatternWeights(
                seeds_a,
                seeds_b,
                weights,
                means,
                centred=self.centred,
                around_mean=self._around_mean,
                from_mean_series=isinstance(store.seed_means, SeriesProducts),
                means_are_typical=bool(is_typical),
            )
            for weights in np.where(self.valid, sums, np.nan)
        ]
