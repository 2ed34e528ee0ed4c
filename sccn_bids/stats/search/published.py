"""The paper's search: Algorithms 1 and 2 partition the map of all edges, and Algorithm 3 scores blocks."""

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.edges import EdgeFit, Edges, tiles
from sccn_bids.stats.findings import Partition
from sccn_bids.stats.graph import members_of
from sccn_bids.stats.job import Search
from sccn_bids.stats.model import Model
from sccn_bids.stats.partition.choice import block_sums, choose_partition, naming_cost
from sccn_bids.stats.partition.maps import TMap, t_maps
from sccn_bids.stats.partition.ratio_cut import ratio_cut
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.search.batch import Batch, Candidates, Searched
from sccn_bids.stats.threads import Advance

SPARE_BLOCKS = 64  # are kept beyond those that save any bits


def search_as_published(
    pair: RegionPair, search: Search, batch: Batch, observed_t: np.ndarray | None, advance: Advance
) -> Searched:
    """Search one contrast's batch, and fill the (nodes of A, nodes of B) map `observed_t` if it is given."""
    if observed_t is not None:
        _fit_edges(pair, batch.model, observed_t)
    regressors = batch.regressors(batch.model)
    largest, max_t, candidates = [], [], []
    for k, t_map in enumerate(t_maps(Edges(pair), pair.valid, pair.within, batch.model, regressors)):
        partition = choose_partition(t_map, pair.graphs, search, ratio_cut)
        bits, means = _bits_saved(t_map, partition, pair.within)
        if k == 0:
            first_partition = partition
        if k < len(batch.permuted):
            largest.append(np.full((2, 1), bits.max()))  # there is one scale, and no guard
            max_t.append(t_map.max_t)
        else:
            candidates.append(_best_blocks(partition, bits, means))
        advance(1 / len(regressors))
    return Searched(np.array(largest), np.array(max_t), candidates, first_partition)


def _fit_edges(pair: RegionPair, model: Model, observed_t: np.ndarray) -> None:
    fit = EdgeFit(model, model.unit[None], observed_t)
    edges = Edges(pair)
    for tile in tiles(edges, pair.valid):
        rows, columns = tile.cells()
        for chunk, (values,) in tile.chunks(edges):
            fit.add(values, rows[chunk], columns[chunk])


def _bits_saved(t_map: TMap, partition: Partition, within: bool) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 3: the bits saved by giving a block a separate mean, and that mean normal score.

    Both are (clusters of A, clusters of B).
    """
    labels = partition.labels_a, partition.labels_b
    sizes = block_sums(t_map.valid, *labels)
    means = block_sums(t_map.normal_scores(), *labels) / np.maximum(sizes, 1)
    cost = naming_cost(partition.labels_a)[:, None] + naming_cost(partition.labels_b)
    if within:  # each edge counts once, and a cluster with itself is named once
        sizes = np.triu(sizes) - np.diag(np.diag(sizes)) / 2
        cost -= np.diag(np.diag(cost)) / 2
    return np.where(sizes > 0, (means**2 * sizes / 2 - cost) / np.log(2), -np.inf), means


def _best_blocks(partition: Partition, bits: np.ndarray, means: np.ndarray) -> Candidates:
    count = min(np.count_nonzero(bits > 0) + SPARE_BLOCKS, np.count_nonzero(np.isfinite(bits)))
    best = np.argsort(-bits, axis=None, kind="stable")[:count]
    members_a, members_b = members_of(partition.labels_a), members_of(partition.labels_b)
    blocks = [
        Block(members_a[c], members_b[d], 1 if means[c, d] >= 0 else -1)
        for c, d in zip(*np.unravel_index(best, bits.shape), strict=True)
    ]
    return Candidates.of(blocks, bits.ravel()[best, None])
