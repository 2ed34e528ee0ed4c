"""A block is a pair of voxel sets with all the edges between them. Sums over the blocks of a partition."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.job import RegionPair

MAX_SAMPLED = 96  # voxels that stand for a larger sub-area, which bounds the cost of scoring it


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """Sorted voxels, in the order of the graphs, and the sign of the effect that was seen there.

    A patch around one edge has that edge as its `core`, and is scored by it alone.
    """

    a: np.ndarray
    b: np.ndarray
    direction: int
    core: "Block | None" = None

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

    def thinned(self, pair: RegionPair, most: int) -> "tuple[Block, np.ndarray]":
        """Up to `most` evenly spread voxels of each end, and their `cells`. All, if those have no edge."""
        few = Block(spread(self.a, most), spread(self.b, most), self.direction)
        return (few, cells) if (cells := few.cells(pair)).any() else (self, self.cells(pair))


@dataclass(frozen=True, eq=False)
class EdgeSample:
    """A candidate's edges, or an even sample of them, with the observed labels.

    Attributes
    ----------
    block : the voxels that the sample lies between.
    t : that of the block's `cells`.
    n_edges : how many edges the candidate has.
    baseline : the mean t that it would have if it did not stand out.
    """

    block: Block
    t: np.ndarray
    n_edges: int
    baseline: float


def spread(voxels: np.ndarray, most: int = MAX_SAMPLED) -> np.ndarray:
    """Up to `most` of the voxels, from all parts of their list."""
    if len(voxels) <= most:
        return voxels
    places = (_golden_steps(most) * len(voxels)).astype(np.intp)
    return voxels[places[np.append(True, places[1:] > places[:-1])]]


@cache
def _golden_steps(count: int) -> np.ndarray:
    """Steps of the golden ratio spread evenly, and never fall in with the rows of the grid."""
    return np.sort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)


@kernel
def block_sums(
    values: np.ndarray, table: np.ndarray, labels_a: np.ndarray, labels_b: np.ndarray
) -> np.ndarray:
    """(C, D) sums of `table[values]` for an int8 matrix; of the 256 entries, the negative ones are last."""
    rows = np.zeros((labels_a.max() + 1, values.shape[1]))
    for i in range(len(values)):
        row, total = values[i], rows[labels_a[i]]
        for j in range(len(row)):
            total[j] += table[np.uint8(row[j])]
    sums = np.zeros((len(rows), labels_b.max() + 1))
    for c in range(len(rows)):
        for j in range(len(labels_b)):
            sums[c, labels_b[j]] += rows[c, j]
    return sums


IDENTITY = np.arange(256).astype(np.int8).astype(float)


def block_sizes(valid: np.ndarray, labels_a: np.ndarray, labels_b: np.ndarray) -> np.ndarray:
    """(C, D) numbers of cells that count; `valid` is empty where all do."""
    if valid.size:
        return block_sums(valid, IDENTITY, labels_a, labels_b)
    return np.outer(np.bincount(labels_a), np.bincount(labels_b)).astype(float)


def strongest(scores: np.ndarray, count: int) -> np.ndarray:
    """Flat indices of up to `count` positive scores, greatest first, and by position among equals."""
    flat = scores.ravel()
    least = np.partition(flat, -count)[-count] if len(flat) > count else 0
    chosen = np.flatnonzero((flat >= least) & (flat > 0))
    return chosen[np.argsort(-flat[chosen], kind="stable")[:count]]
