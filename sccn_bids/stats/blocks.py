"""A block is a pair of voxel sets with all the edges between them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from sccn_bids.stats.region_pair import RegionPair


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """Sorted voxels, in the order of the graphs, and the sign of the effect that was seen there."""

    a: np.ndarray
    b: np.ndarray
    direction: int

    @property
    def size(self) -> int:
        """How many cells it has, whether or not they count."""
        return len(self.a) * len(self.b)

    def for_caller(self, pair: RegionPair) -> tuple[np.ndarray, np.ndarray]:
        """The same voxels, as the caller numbers them."""
        graph_a, graph_b = pair.graphs
        return graph_a.order[self.a], graph_b.order[self.b]

    def cells(self, pair: RegionPair) -> np.ndarray:
        """(len(a), len(b)) which cells are edges that count. Within a region, each counts once."""
        counts = pair.counts(self.a, self.b)
        if pair.within:
            mirrored = np.outer(np.isin(self.a, self.b), np.isin(self.b, self.a))
            counts &= ~(mirrored & (self.a[:, None] > self.b))
        return counts

    def n_edges(self, pair: RegionPair) -> int:
        """The sum of `cells`."""
        mirrored = np.intersect1d(self.a, self.b) if pair.within else self.a[:0]
        return pair.count(self.a, self.b) - pair.count(mirrored, mirrored) // 2

    def thinned(self, pair: RegionPair, most: int) -> "tuple[Block, np.ndarray]":
        """Up to `most` evenly spread voxels of each end, and their `cells`. All, if those have no edge."""
        few = Block(spread(self.a, most), spread(self.b, most), self.direction)
        return (few, cells) if (cells := few.cells(pair)).any() else (self, self.cells(pair))


def spread(voxels: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of the voxels, from all parts of their list."""
    if len(voxels) <= most:
        return voxels
    places = (_golden_steps(most) * len(voxels)).astype(np.intp)
    return voxels[places[np.append(True, places[1:] > places[:-1])]]


@cache
def _golden_steps(count: int) -> np.ndarray:
    """Steps of the golden ratio spread evenly, and never fall in with the rows of the grid."""
    return np.sort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)
