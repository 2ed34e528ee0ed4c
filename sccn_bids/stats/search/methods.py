"""The methods that search a map of every edge: how each proposes blocks, refines them and scores them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.edges import EdgeStore
from sccn_bids.stats.job import RegionPair, Search
from sccn_bids.stats.maps import EdgeMap
from sccn_bids.stats.model import Model
from sccn_bids.stats.result import Partition
from sccn_bids.stats.search.normalised_cut import normalised_cut
from sccn_bids.stats.search.partition import choose_partition
from sccn_bids.stats.search.peaks import peaks
from sccn_bids.stats.search.peel import with_hidden
from sccn_bids.stats.search.propose import clusters_of, propose, seeds_of
from sccn_bids.stats.search.ratio_cut import ratio_cut
from sccn_bids.stats.search.refine import refine
from sccn_bids.stats.search.score import Candidates, describe, score_by_means


class Method(NamedTuple):
    """`find` sees one map. `score` sees a whole batch, and is None where `find` has scored already."""

    find: Callable[[EdgeMap, RegionPair, Search, int], Candidates]
    score: Callable[[EdgeStore, Model, np.ndarray, Sequence[Candidates]], list[Candidates]] | None


def _sccn(edges: EdgeMap, pair: RegionPair, search: Search, dof: int) -> Candidates:
    def find(seen: EdgeMap) -> tuple[list[Block], Partition]:
        partition, levels_a, levels_b = choose_partition(seen, pair, search, dof, normalised_cut)
        sets = clusters_of(levels_a, partition.labels_a), clusters_of(levels_b, partition.labels_b)
        return refine(seen, pair, propose(seen, *sets)), partition

    first, partition = find(edges)
    blocks = with_hidden(first, edges, pair, lambda rest: find(rest)[0])
    return Candidates.of([blocks, peaks(edges, pair, dof)], partition)


def _published(edges: EdgeMap, pair: RegionPair, search: Search, dof: int) -> Candidates:
    return describe(edges, pair, dof, choose_partition(edges, pair, search, dof, ratio_cut)[0])


def _scan(edges: EdgeMap, pair: RegionPair, search: Search, dof: int) -> Candidates:
    def find(seen: EdgeMap) -> list[Block]:
        return refine(seen, pair, propose(seen, *map(seeds_of, pair.graphs)))

    return Candidates.of([with_hidden(find(edges), edges, pair, find), peaks(edges, pair, dof)], None)


METHODS = {
    "sccn": Method(_sccn, score_by_means),
    "published": Method(_published, None),
    "scan": Method(_scan, score_by_means),
}
