"""Which sets of nodes the search compares in a region pair. That follows from the nodes' places alone."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from sccn_bids.stats.edges import spans, tile_length
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.search.seeds import Clumps, lay_seeds, seed_count, seed_sizes, set_means
from sccn_bids.stats.search.trial_blocks import TrialBlocks, TrialEnds
from sccn_bids.stats.threads import Buffers, Empty

# These three set the cost of a permutation.
CLUMPS = 2500  # in each region of a pair that is too large for single edges
SEED_PAIRS = 2_000_000  # of all sizes beyond the smallest
PARTS = 256  # in each region, for the partition
PATTERN_CELLS = 1_500_000  # the most seed pairs of a person's pattern
PARTNERS = 256  # the most seeds of a node's profile,
PROFILE_VALUES = 2**16  # unless the other region's clumps, times the people, are no more than this
MOST_UNEQUAL = 81  # times the other seed's size. A longer strip is found by a piece of it
COLUMNS_AT_ONCE = 128  # of a matrix, which stay in the cache while all seeds are averaged

Sizes = tuple[int, int]  # of a seed in A and a seed in B, in clumps
FINEST: Sizes = (1, 1)
IN_PARTS: Sizes = (0, 0)  # stands for the parts, which are no seeds


def clump_counts(shape: tuple[int, int], single_edges: bool) -> tuple[int, int]:
    """A small region keeps its nodes, which leaves the other room for more clumps."""
    if single_edges:
        return shape
    n, m = shape
    return min(n, max(CLUMPS, CLUMPS**2 // m)), min(m, max(CLUMPS, CLUMPS**2 // n))


def part_count(n_subjects: int) -> int:
    """Everyone's means between parts are in memory at once, so thousands of people get fewer."""
    return min(PARTS, tile_length(n_subjects))


def pair_count(counts: tuple[int, int], sizes: Sizes, within: bool) -> int:
    """How many seed pairs of these sizes two regions of so many clumps have."""
    count = math.prod(map(seed_count, counts, sizes))
    return math.ceil(count / 2) if within and sizes[0] == sizes[1] else count


def searched_sizes(counts: tuple[int, int], within: bool) -> dict[Sizes, int]:
    """The sizes that `SEED_PAIRS` allows, with their numbers of pairs: equal ones, then the cheapest."""
    pairs = {}
    for a, b in product(*map(seed_sizes, counts)):
        if (a <= b or not within) and max(a, b) <= MOST_UNEQUAL * min(a, b):
            pairs[a, b] = pair_count(counts, (a, b), within)
    chosen = {FINEST: pairs.pop(FINEST)}
    by_priority = defaultdict(list)
    for (a, b), count in pairs.items():
        by_priority[a != b, count].append((a, b))
    pairs_left = SEED_PAIRS
    for (_, count), alike in sorted(by_priority.items()):
        if count * len(alike) <= pairs_left:  # all or none, so that the regions' order is of no account
            pairs_left -= count * len(alike)
            chosen |= dict.fromkeys(alike, count)
    return dict(sorted(chosen.items()))


def pattern_sizes(searched: dict[Sizes, int]) -> Sizes:
    """The finest equal sizes that `PATTERN_CELLS` allows, or else the coarsest."""
    equal = [(a, b) for a, b in searched if a == b]
    return next((sizes for sizes in equal if searched[sizes] <= PATTERN_CELLS), equal[-1])


def profile_sizes(counts: tuple[int, int], within: bool, n_subjects: int) -> list[Sizes]:
    """For each side, the sizes that pair each of its clumps with all its partners in the other region."""

    def partner_size(count: int) -> int:
        if count * n_subjects <= PROFILE_VALUES:
            return 1
        return next(size for size in seed_sizes(count) if seed_count(count, size) <= PARTNERS)

    sizes = [(1, partner_size(counts[1])), (partner_size(counts[0]), 1)]
    return sizes[:1] if within else sizes


@dataclass(frozen=True, eq=False)
class Side:
    """One region, as the search sees it.

    Attributes
    ----------
    nodes : the region's graph, with coordinates in mm.
    clumps : what seeds are made of: single nodes, where the pair has room for single edges.
    """

    nodes: NodeGraph
    clumps: Clumps
    n_parts: int

    @cached_property
    def parts(self) -> Clumps:
        """The clumps in coarser groups, which the partition joins into clusters."""
        return Clumps.cut(self.clumps.graph, self.n_parts)

    @cached_property
    def seeds(self) -> dict[int, sparse.csr_array]:
        """For each size, (seeds, clumps) from clumps' values to seeds' means. The parts are under 0."""
        sizes = seed_sizes(len(self.clumps))
        return {size: lay_seeds(self.clumps.graph, size) for size in sizes} | {0: self.parts.means}

    @cached_property
    def all_seeds(self) -> sparse.csr_array:
        """The seeds of all sizes, one below the other."""
        return sparse.vstack(list(self.seeds.values()), format="csr")

    def seeds_and(self, sets: list[np.ndarray]) -> sparse.csr_array:
        """`all_seeds`, with the means of these sets of clumps below them."""
        return sparse.vstack([self.all_seeds, set_means(sets, len(self.clumps))], format="csr")

    @cached_property
    def by_callers_nodes(self) -> sparse.csc_array:
        """(clumps, nodes) from the nodes' values, in the caller's order, to the clumps' means."""
        return self.clumps.means.tocsc()[:, np.argsort(self.nodes.order)]

    @cached_property
    def first_seed(self) -> dict[int, int]:
        """Where each size begins in `all_seeds`."""
        counts = [seeds.shape[0] for seeds in self.seeds.values()]
        return dict(zip(self.seeds, np.cumsum([0, *counts]).tolist(), strict=False))


class Layout:
    """Both regions' seeds. Within one region, the two `sides` are the same object.

    Attributes
    ----------
    sizes, pattern_sizes, profile_sizes : those of the search, the patterns and each side's profiles.
    coarser_sizes : all of those but `FINEST`, and the parts.
    """

    def __init__(self, pair: RegionPair) -> None:
        self.pair = pair
        counts = clump_counts(pair.shape, pair.has_single_edges)
        n_subjects = pair.connectivity.shape[0]
        searched = searched_sizes(counts, pair.within)
        self.sizes = list(searched)
        self.pattern_sizes = pattern_sizes(searched)
        self.profile_sizes = profile_sizes(counts, pair.within, n_subjects)
        self.coarser_sizes = list(dict.fromkeys([*self.sizes, *self.profile_sizes, IN_PARTS]))[1:]

        def side(k: int) -> Side:
            in_mm = pair.graphs[k].at(pair.positions[k].astype(float))
            return Side(in_mm, Clumps.cut(in_mm, counts[k]), part_count(n_subjects))

        side_a = side(0)
        self.sides = side_a, side_a if pair.within else side(1)

    def seeds(self, sizes: Sizes) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.sides[0].seeds[sizes[0]], self.sides[1].seeds[sizes[1]]

    def shape(self, sizes: Sizes) -> tuple[int, int]:
        a, b = self.seeds(sizes)
        return a.shape[0], b.shape[0]

    @cached_property
    def valid(self) -> np.ndarray:
        """(clumps of A, clumps of B) where all edges between the two are valid."""
        pair = self.pair
        if pair.has_single_edges:
            return pair.valid
        a, b = (side.clumps for side in self.sides)
        valid = pair.far_enough(a.graph.coords, b.graph.coords, a.radii, b.radii)
        if pair.within:
            np.fill_diagonal(valid, False)
        return valid

    def wholly_valid(self, sizes: Sizes) -> np.ndarray:
        """(seeds of A, seeds of B) the same for the seeds of these sizes."""
        return self.valid if sizes == FINEST else self._coarser_valid[sizes]

    @cached_property
    def _coarser_valid(self) -> dict[Sizes, np.ndarray]:
        return {sizes: invalid == 0 for sizes, invalid in self.shares(~self.valid).items()}

    @cached_property
    def trial_blocks(self) -> TrialBlocks:
        a, b = (TrialEnds.grow(side.nodes, side.clumps, seed) for seed, side in enumerate(self.sides))
        return TrialBlocks(a, b, self.valid)

    def averaged(self, values: np.ndarray, buffers: Buffers) -> dict[Sizes, np.ndarray]:
        """From (people, clumps of A, clumps of B) to the means between all larger seeds, and the parts."""
        # The larger seeds are averaged first, which leaves least for the second step.
        by_rows = [(a, b) for a, b in self.coarser_sizes if a >= b]
        by_columns = [(b, a) for a, b in self.coarser_sizes if a < b]
        means = _averaged(values, by_rows, self.sides, buffers)
        for (b, a), transposed in _averaged(values.mT, by_columns, self.sides[::-1], buffers).items():
            means[a, b] = transposed.mT
        return means

    def shares(self, cells: np.ndarray) -> dict[Sizes, np.ndarray]:
        """For the same sizes, the share of each seed pair that these pairs of clumps take."""
        if cells.all() or not cells.any():
            return {
                sizes: np.full(self.shape(sizes), cells[0, 0], np.float32) for sizes in self.coarser_sizes
            }
        averaged = self.averaged(cells[None].astype(np.float32), Buffers())
        return {sizes: shares[0] for sizes, shares in averaged.items()}


def _averaged(
    values: np.ndarray, wanted: list[Sizes], sides: tuple[Side, ...], buffers: Buffers
) -> dict[Sizes, np.ndarray]:
    """Average (people, rows, columns) values over the rows' seeds of all sizes, then over the columns'."""
    if not wanted:
        return {}
    row_seeds = {size: sides[0].seeds[size] for size, _ in wanted}
    stacked = sparse.vstack(list(row_seeds.values()), format="csr")
    halfway = _transposed_means(values, stacked, buffers.named("halfway"))
    ends = np.cumsum([seeds.shape[0] for seeds in row_seeds.values()])
    by_size = dict(zip(row_seeds, np.split(halfway, ends[:-1], axis=2), strict=True))
    return {(a, b): _transposed_means(by_size[a], sides[1].seeds[b]) for a, b in wanted}


def _transposed_means(values: np.ndarray, seeds: sparse.csr_array, empty: Empty = np.empty) -> np.ndarray:
    """From (people, rows, columns) values to (people, columns, seeds), their means over each seed's rows."""
    members = sparse.csr_array((np.ones(seeds.nnz, values.dtype), seeds.indices, seeds.indptr), seeds.shape)
    shares = (1 / np.diff(seeds.indptr)).astype(values.dtype)
    n_subjects, n_rows, n_columns = values.shape
    means = empty((n_subjects, n_columns, len(shares)), values.dtype)
    for columns in spans(n_columns, COLUMNS_AT_ONCE):
        sums = members @ values[:, :, columns].transpose(1, 0, 2).reshape(n_rows, -1)
        np.multiply(sums.T.reshape(n_subjects, -1, len(shares)), shares, out=means[:, columns])
    return means
