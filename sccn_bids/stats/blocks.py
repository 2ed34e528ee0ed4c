"""A block is a pair of sub-areas, its two ends, with all the edges between them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from sccn_bids.stats.region_pair import RegionPair


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """Sorted nodes of A and of B, in the order of the graphs, and the sign of the effect between them."""

    a: np.ndarray
    b: np.ndarray
    direction: int

    @property
    def size(self) -> int:
        """How many cells it has, whether or not they are tested edges."""
        return len(self.a) * len(self.b)

    def for_caller(self, pair: RegionPair) -> tuple[np.ndarray, np.ndarray]:
        """The same nodes, as the caller numbers them."""
        graph_a, graph_b = pair.graphs
        return graph_a.order[self.a], graph_b.order[self.b]

    def edge_mask(self, pair: RegionPair) -> np.ndarray:
        """(nodes of a, nodes of b) which cells are tested edges. Within a region, each is marked once."""
        mask = pair.valid_between(self.a, self.b)
        if pair.within:
            mirrored = np.outer(np.isin(self.a, self.b), np.isin(self.b, self.a))
            mask &= ~(mirrored & (self.a[:, None] > self.b))
        return mask

    def n_edges(self, pair: RegionPair) -> int:
        """The sum of `edge_mask`, without making it."""
        in_both = np.intersect1d(self.a, self.b) if pair.within else self.a[:0]
        return pair.count_valid(self.a, self.b) - pair.count_valid(in_both, in_both) // 2

    def thinned(self, pair: RegionPair, most: int) -> "tuple[Block, np.ndarray]":
        """Up to `most` evenly spread nodes of each end, and their `edge_mask`. All, if those have no edge."""
        sample = Block(spread(self.a, most), spread(self.b, most), self.direction)
        mask = sample.edge_mask(pair)
        return (sample, mask) if mask.any() else (self, self.edge_mask(pair))


def spread(items: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of the items, from all parts of their list."""
    if len(items) <= most:
        return items
    places = (_golden_steps(most) * len(items)).astype(np.intp)
    return items[places[np.append(True, places[1:] > places[:-1])]]


@cache
def _golden_steps(count: int) -> np.ndarray:
    """Steps of the golden ratio spread evenly, and never fall in with the rows of the grid."""
    return np.sort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)
