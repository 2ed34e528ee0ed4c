"""The partition's part in the search: its best blocks are scored like seed pairs, in every permutation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import spread
from sccn_bids.stats.edges import CHUNK_VALUES, Levels, residuals_of, spans, unit_factors
from sccn_bids.stats.findings import Partition
from sccn_bids.stats.job import Search
from sccn_bids.stats.partition.choice import block_sums, choose_partition
from sccn_bids.stats.partition.maps import TMap, t_maps
from sccn_bids.stats.partition.normalised_cut import normalised_cut
from sccn_bids.stats.search.borders import Ends, is_over_half
from sccn_bids.stats.search.layout import IN_PARTS
from sccn_bids.stats.search.scan import ContrastBatch
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import Advance, Empty, in_threads

MAPS_AT_ONCE = 256
SCORED_PARTS = 32  # evenly spread ones stand for a larger cluster, which bounds the cost of its score


class ScoredBlock(NamedTuple):
    """Two sets of parts, and their effect as a moderated partial correlation and as a coefficient."""

    scale: int
    a: np.ndarray
    b: np.ndarray
    r: float
    effect: float
    passes_guard: bool = True


@dataclass(frozen=True, eq=False)
class PartMeans:
    """The `Means` between parts. `values` is (parts of A, parts of B, people), and 0 where not `valid`."""

    store: Store
    values: np.ndarray
    valid: np.ndarray
    levels: Levels

    @classmethod
    def of(cls, store: Store) -> "PartMeans":
        valid, means = store.seed_means.valid(IN_PARTS), store.means(IN_PARTS)
        values = np.empty((*valid.shape, len(store.prepared.pair_means)), store.seed_means.dtype)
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
        self, search: Search, contrast: ContrastBatch, advance: Advance, n_threads: int
    ) -> tuple[list[list[ScoredBlock]], Partition]:
        """The best blocks of each regressor but the pilots; and the first one's partition, of the nodes."""
        scales = self.store.scales_of(IN_PARTS)
        models = [contrast.models[scale] for scale in scales]
        regressors = np.stack([contrast.batch.regressors(model) for model in models], axis=1)
        side_a, side_b = self.store.layout.sides
        graphs = side_a.parts.graph, side_b.parts.graph

        def search_group(group: slice) -> tuple[list[list[ScoredBlock]], Partition]:
            blocks, partitions = [], []
            maps = t_maps(self, self.valid, self.store.pair.within, models[0], regressors[group, 0])
            for t_map, by_scale in zip(maps, regressors[group], strict=True):
                partitions.append(choose_partition(t_map, graphs, search, normalised_cut))
                best = _best_blocks(t_map, partitions[-1], with_centred=len(scales) > 1)
                blocks.append(
                    [self._scored(contrast, by_scale, scales, k, ends) for k, ends in enumerate(best)]
                )
                advance(1 / len(regressors))
            return blocks, partitions[0]

        group_size = min(MAPS_AT_ONCE, max(16, math.ceil(len(regressors) / n_threads)))
        groups = in_threads(search_group, spans(len(regressors), group_size), n_threads)
        partition = groups[0][1]
        labels_a = partition.labels_a[side_a.parts.of_node[side_a.clumps.of_node]]
        labels_b = partition.labels_b[side_b.parts.of_node[side_b.clumps.of_node]]
        by_regressor = [blocks for group, _ in groups for blocks in group]
        return by_regressor, replace(partition, labels_a=labels_a, labels_b=labels_b)

    def _scored(
        self, contrast: ContrastBatch, regressors: np.ndarray, scales: list[int], k: int, ends: Ends
    ) -> ScoredBlock:
        """A block's plain score for k = 0, or else its centred one. `regressors` is (scales, people)."""
        a, b = (spread(end, SCORED_PARTS) for end in ends)
        cells = a[:, None], b
        plain = self.values[cells].sum(axis=(0, 1)) / max(np.count_nonzero(self.valid[cells]), 1)
        plain_r, effect = _fitted(contrast, scales[0], regressors[0], plain)
        if k == 0:
            return ScoredBlock(scales[0], *ends, plain_r, effect)
        centred = plain - self.levels[0][:, a].mean(axis=1) - self.levels[1][:, b].mean(axis=1)
        r, effect = _fitted(contrast, scales[k], regressors[k], centred)
        return ScoredBlock(scales[k], *ends, r, effect, np.sign(r) * plain_r >= contrast.guard(scales[0]))


def _fitted(
    contrast: ContrastBatch, scale: int, regressor: np.ndarray, values: np.ndarray
) -> tuple[float, float]:
    """The moderated partial correlation of (people,) values with a regressor, and their coefficient."""
    model = contrast.models[scale]
    residuals, squares = residuals_of(model, values[:, None])
    # Rounding takes away the last bits, which depend on the batch that the regressor was made in.
    product = float(regressor.astype(np.float32) @ residuals[:, 0])
    r = product * float(unit_factors(squares, contrast.noise[scale].prior_squares)[0])
    return r, product / (float(regressor @ model.tested) or np.inf)


def _best_blocks(t_map: TMap, partition: Partition, with_centred: bool) -> Iterator[Ends]:
    """The two clusters with the largest |Σt| / √cells; then the same for centred t, up to half a region."""
    labels_a, labels_b = partition.labels_a, partition.labels_b
    sums = block_sums(t_map.t, labels_a, labels_b)
    sizes = block_sums(t_map.valid, labels_a, labels_b)
    strengths = [np.abs(sums)]
    small_a, small_b = (~is_over_half(np.bincount(labels), len(labels)) for labels in (labels_a, labels_b))
    if with_centred and small_a.any() and small_b.any():
        row_means = sums.sum(1, keepdims=True) / np.maximum(sizes.sum(1, keepdims=True), 1)
        column_means = sums.sum(0, keepdims=True) / np.maximum(sizes.sum(0, keepdims=True), 1)
        centred = sums - sizes * (row_means + column_means - sums.sum() / max(sizes.sum(), 1))
        strengths.append(np.where(np.outer(small_a, small_b), np.abs(centred), -1))
    for strength in strengths:
        c, d = np.unravel_index(np.argmax(strength / np.sqrt(np.maximum(sizes, 1))), sizes.shape)
        yield np.flatnonzero(labels_a == c), np.flatnonzero(labels_b == d)
