"""The partition's part in the search: its best blocks are scored like seed pairs, in every permutation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import spread
from sccn_bids.stats.edges import CHUNK_VALUES, residuals_of, spans, unit_factors
from sccn_bids.stats.job import Search
from sccn_bids.stats.partition.choice import block_sums, choose_partition
from sccn_bids.stats.partition.maps import EdgeMap, t_maps
from sccn_bids.stats.partition.normalised_cut import normalised_cut
from sccn_bids.stats.result import Partition
from sccn_bids.stats.search.borders import is_most
from sccn_bids.stats.search.layout import IN_PARTS
from sccn_bids.stats.search.scan import Contrast
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import Advance, Empty, in_threads

MAPS_AT_ONCE = 256
SCORED_PARTS = 32  # evenly spread ones stand for a larger cluster, which bounds the cost of its score


class ScoredBlock(NamedTuple):
    """Two sets of parts, and their effect as a moderated partial correlation and as a coefficient.

    It `counts` unless the guard stops it.
    """

    scale: int
    a: np.ndarray
    b: np.ndarray
    r: float
    effect: float
    counts: bool = True


@dataclass(frozen=True, eq=False)
class Parts:
    """The `Means` between parts, in memory as (K, L, S), with 0 in the cells that do not count."""

    store: Store
    values: np.ndarray
    valid: np.ndarray
    levels: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, store: Store) -> "Parts":
        valid, means = store.source.valid(IN_PARTS), store.means(IN_PARTS)
        values = np.empty((*valid.shape, len(store.prepared.pair_means)), store.source.dtype)
        for rows in spans(len(valid), 64):
            values[rows] = means.read(np.r_[rows], np.arange(valid.shape[1])).transpose(1, 2, 0)
        values[~valid] = 0
        return cls(store, values, valid, store.levels(IN_PARTS))

    @property
    def tile_shape(self) -> tuple[int, int]:
        return max(1, CHUNK_VALUES // self.values[0].size), self.values.shape[1]

    def read(self, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        return np.ascontiguousarray(self.values[np.ix_(rows, columns)].transpose(2, 0, 1))

    def search(
        self, search: Search, contrast: Contrast, advance: Advance, n_threads: int
    ) -> tuple[list[list[ScoredBlock]], Partition]:
        """The scored blocks of each regressor but the pilots; and the first one's partition, of the nodes."""
        scales = self.store.scales_of(IN_PARTS)
        regressors = np.stack([contrast.batch.regressors(contrast.models[k]) for k in scales], axis=1)
        side_a, side_b = self.store.layout.sides
        graphs, within = (side_a.parts.graph, side_b.parts.graph), self.store.pair.within

        def of_group(group: slice) -> tuple[list[list[ScoredBlock]], Partition]:
            blocks, partitions = [], []
            maps = t_maps(self, self.valid, within, contrast.models[scales[0]], regressors[group, 0])
            for edges, own in zip(maps, regressors[group], strict=True):
                partitions.append(choose_partition(edges, graphs, search, normalised_cut))
                best = _best_blocks(edges, partitions[-1], len(scales))
                blocks.append([self._scored(contrast, own, scales, k, *ends) for k, ends in enumerate(best)])
                advance(1 / len(regressors))
            return blocks, partitions[0]

        groups = spans(len(regressors), min(MAPS_AT_ONCE, max(16, -(-len(regressors) // n_threads))))
        blocks, partitions = zip(*in_threads(of_group, groups, n_threads), strict=True)
        labels_a = partitions[0].labels_a[side_a.parts.of_node[side_a.clumps.of_node]]
        labels_b = partitions[0].labels_b[side_b.parts.of_node[side_b.clumps.of_node]]
        return [own for group in blocks for own in group], replace(
            partitions[0], labels_a=labels_a, labels_b=labels_b
        )

    def _scored(
        self,
        contrast: Contrast,
        regressors: np.ndarray,
        scales: list[int],
        k: int,
        a: np.ndarray,
        b: np.ndarray,
    ) -> ScoredBlock:
        """The block's score in the `k`th of the `scales`, each of which has its row in `regressors`."""
        few_a, few_b = spread(a, SCORED_PARTS), spread(b, SCORED_PARTS)
        cells = few_a[:, None], few_b
        plain = self.values[cells].sum(axis=(0, 1)) / max(np.count_nonzero(self.valid[cells]), 1)
        plain_r, effect = _fitted(contrast, scales[0], regressors[0], plain)
        if not k:
            return ScoredBlock(scales[0], a, b, plain_r, effect)
        centred = plain - self.levels[0][:, few_a].mean(axis=1) - self.levels[1][:, few_b].mean(axis=1)
        r, effect = _fitted(contrast, scales[k], regressors[k], centred)
        return ScoredBlock(scales[k], a, b, r, effect, np.sign(r) * plain_r >= contrast.guard(scales[0]))


def _fitted(contrast: Contrast, scale: int, regressor: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The moderated partial correlation of (S,) values, and their coefficient."""
    model = contrast.models[scale]
    residuals, squares = residuals_of(model, values[:, None])
    # Rounding takes away the last bits, which depend on the batch that the regressor was made in.
    product = float(regressor.astype(np.float32) @ residuals[:, 0])
    r = product * float(unit_factors(squares, contrast.noise[scale].prior_squares)[0])
    return r, product / (float(regressor @ model.tested) or np.inf)


def _best_blocks(
    edges: EdgeMap, partition: Partition, n_scales: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The clusters with the largest |Σt| / √cells; then the same for centred t, up to half a region."""
    labels = partition.labels_a, partition.labels_b
    sums, sizes = block_sums(edges.t, *labels), block_sums(edges.valid, *labels)
    strengths = [np.abs(sums)]
    if n_scales > 1:
        row_means, column_means = (
            sums.sum(k, keepdims=True) / np.maximum(sizes.sum(k, keepdims=True), 1) for k in (1, 0)
        )
        centred = sums - sizes * (row_means + column_means - sums.sum() / max(sizes.sum(), 1))
        small = np.outer(*(~is_most(np.bincount(own), len(own)) for own in labels))
        if small.any():
            strengths.append(np.where(small, np.abs(centred), -1))
    for strength in strengths:
        c, d = np.unravel_index(np.argmax(strength / np.sqrt(np.maximum(sizes, 1))), sizes.shape)
        yield np.flatnonzero(labels[0] == c), np.flatnonzero(labels[1] == d)
