"""The round blocks in which trial effects are planted, to learn what the search would have found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.search.seeds import SIZE_STEP, Clumps, grow_ball

PLACES = 48  # on the cortex, the mean power over half as many is off by about 0.08, and over these by 0.05
SMALL_END, LARGEST_END = 81, 2187  # nodes. The time to grow an end rises with about the square of its size
COVERINGS = 6  # ends beyond `SMALL_END` are fewer, and cover the rest of their region about so often


def end_sizes(n_nodes: int, n_clumps: int) -> np.ndarray:
    """1, 2, 3, 5, 9, 16 and so on: the seeds' sizes and those between. The least is about half a clump."""
    sizes = np.sqrt(SIZE_STEP ** np.arange(20)).round().astype(int)
    sizes = np.unique(sizes.clip(max=min(n_nodes, LARGEST_END)))
    return sizes[sizes >= min(n_nodes / n_clumps / 2, sizes[-1])]


@dataclass(frozen=True, eq=False)
class TrialEnds:
    """One region's sub-areas of several sizes, around each of some random nodes.

    Attributes
    ----------
    sizes : (sizes,) in nodes.
    tried : (places, sizes) which there are. An island has no room for the larger ones.
    shells : (places × sizes, nodes) each end's nodes that the next smaller end lacks, in the caller's order.
    in_clumps : (places × sizes, clumps) how many of those each clump has.
    covered : the same shape, with the share of each clump that lies in the whole end.
    """

    sizes: np.ndarray
    tried: np.ndarray
    shells: sparse.csr_array
    in_clumps: sparse.csr_array
    covered: sparse.csr_array

    @classmethod
    def grow(cls, graph: NodeGraph, clumps: Clumps, seed: int) -> "TrialEnds":
        sizes = end_sizes(len(graph), len(clumps))
        counts = np.where(sizes <= SMALL_END, PLACES, 1 + COVERINGS * (len(graph) / sizes - 1))
        centres = np.resize(np.random.default_rng(seed).permutation(len(graph)), PLACES)
        balls = [
            grow_ball(graph.coords, *graph.neighbours, centre, sizes[place < counts].max(initial=1))
            for place, centre in enumerate(centres.tolist())
        ]
        tried = sizes <= np.array([[len(ball)] for ball in balls])

        rows = [
            place * len(sizes) + np.searchsorted(sizes, 1 + np.arange(len(ball)))
            for place, ball in enumerate(balls)
        ]
        row, node = np.concatenate(rows), np.concatenate(balls)
        ones = np.ones(len(row), np.float32)
        shells = sparse.csr_array((ones, (row, graph.order[node])), (tried.size, len(graph)))
        in_clumps = sparse.csr_array((ones, (row, clumps.of_node[node])), (tried.size, len(clumps)))
        add_up = sparse.kron(sparse.eye_array(PLACES), np.tri(len(sizes)), format="csr")
        covered = add_up @ in_clumps * tried.reshape(-1, 1) / np.bincount(clumps.of_node)
        return cls(sizes, tried, shells, in_clumps, sparse.csr_array(covered, dtype=np.float32))

    def mean_series(self, of_shells: np.ndarray) -> np.ndarray:
        """(places, sizes, volumes) each end's, from the `shells` times the nodes' series."""
        return of_shells.reshape(*self.tried.shape, -1).cumsum(axis=1) / np.float32(self.sizes[:, None])


@dataclass(frozen=True, eq=False)
class TrialBlocks:
    """At each place, every end of A with every end of B. `valid` is that of the pairs of clumps."""

    a: TrialEnds
    b: TrialEnds
    valid: np.ndarray

    @cached_property
    def _n_valid(self) -> np.ndarray:
        return self._sums(self.valid)

    @cached_property
    def tried(self) -> np.ndarray:
        """(places, sizes of A, sizes of B) the blocks that there are, and whose edges are mostly tested."""
        mostly_valid = 2 * self._n_valid > np.outer(self.a.sizes, self.b.sizes)
        return np.asarray(self.a.tried[:, :, None] & self.b.tried[:, None] & mostly_valid)

    def means(self, matrix: np.ndarray) -> np.ndarray:
        """(tried,) from one person's (clumps of A, clumps of B) matrix, with 0 where it is not valid."""
        return (self._sums(matrix)[self.tried] / self._n_valid[self.tried]).astype(matrix.dtype)

    def mean_products(self, of_shells_a: np.ndarray, of_shells_b: np.ndarray) -> np.ndarray:
        """(tried,) the same over all edges, from each side's `shells` times the nodes' series."""
        return np.asarray((self.a.mean_series(of_shells_a) @ self.b.mean_series(of_shells_b).mT)[self.tried])

    def _sums(self, matrix: np.ndarray) -> np.ndarray:
        a, b = ((rows.indptr, rows.indices, rows.data) for rows in (self.a.in_clumps, self.b.in_clumps))
        return _shell_sums(matrix, *a, *b).cumsum(axis=1).cumsum(axis=2)


@kernel
def _shell_sums(
    matrix: np.ndarray,
    starts_a: np.ndarray,
    clumps_a: np.ndarray,
    counts_a: np.ndarray,
    starts_b: np.ndarray,
    clumps_b: np.ndarray,
    counts_b: np.ndarray,
) -> np.ndarray:
    """(places, sizes of A, sizes of B) the matrix's sum between every two shells of a place."""
    n_a, n_b = (len(starts_a) - 1) // PLACES, (len(starts_b) - 1) // PLACES
    sums = np.zeros((PLACES, n_a, n_b))
    of_shell = np.empty(matrix.shape[1])
    for place, a in np.ndindex(PLACES, n_a):
        of_shell[:] = 0
        for i in range(starts_a[place * n_a + a], starts_a[place * n_a + a + 1]):
            row, count = matrix[clumps_a[i]], counts_a[i]
            for column in range(len(row)):
                of_shell[column] += count * row[column]
        for b in range(n_b):
            total = 0.0
            for j in range(starts_b[place * n_b + b], starts_b[place * n_b + b + 1]):
                total += counts_b[j] * of_shell[clumps_b[j]]
            sums[place, a, b] = total
    return sums
