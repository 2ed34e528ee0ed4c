"""Algorithms 1 and 2: partition both regions over a grid of C and D, and choose λ."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.graph import VoxelGraph
from sccn_bids.stats.job import Search
from sccn_bids.stats.partition.maps import EdgeMap
from sccn_bids.stats.partition.objective import atom_table, atoms_of, objectives, pooled, turned
from sccn_bids.stats.partition.weights import W_STEPS, affinity, cutoffs, screened, w_table
from sccn_bids.stats.result import Partition

Cut = Callable[[VoxelGraph, np.ndarray, np.ndarray], np.ndarray]

CLUSTERS = np.array([2, 3, 4, 6, 9, 14, 20, 30, 45, 68, 100, 150, 225, 340])
VOXELS_PER_CLUSTER = 5  # the grid stops where clusters would be smaller than this on average
LAMBDAS = np.array([0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95])


def cluster_grid(n_voxels: int, fixed: int | None = None) -> np.ndarray:
    """The numbers of clusters that are tried for a region."""
    if fixed is not None:
        return np.array([min(fixed, n_voxels)])
    grid = CLUSTERS[
        : np.searchsorted(CLUSTERS, max(n_voxels // VOXELS_PER_CLUSTER, min(n_voxels, 4)), "right")
    ]
    return grid if len(grid) else np.array([1])


def choose_partition(
    edges: EdgeMap, graphs: tuple[VoxelGraph, VoxelGraph], search: Search, cut: Cut
) -> Partition:
    """The best partition at the best λ, in the graphs' order. Within a region, those are one object."""
    graph_a, graph_b = graphs
    within = graph_a is graph_b
    grid_a, grid_b = map(cluster_grid, edges.t.shape, search.n_clusters or (None, None))
    w = screened(edges.t, w_table(edges.dof, edges.steps))
    levels_a = cut(graph_a, affinity(w, graph_a.links), grid_a)
    levels_b = (
        levels_a if within else cut(graph_b, affinity(np.ascontiguousarray(w.T), graph_b.links), grid_b)
    )

    (atoms_a, by_atom_a), (atoms_b, by_atom_b) = atoms_of(levels_a), atoms_of(levels_b)
    table = atom_table(edges.t, w, edges.valid, cutoffs(edges, search), atoms_a, np.argsort(atoms_a), atoms_b)
    lambdas = LAMBDAS if search.lambda_ is None else np.array([float(search.lambda_)])
    weights = search.weights
    values = objectives(table, atoms_a, by_atom_a, atoms_b, by_atom_b, weights, lambdas, within)
    winners = np.nanargmax(values.reshape(len(lambdas), -1), axis=1)

    likelihood = np.empty(len(lambdas))
    for winner in set(winners.tolist()):
        c, d = divmod(winner, len(grid_b))
        cells = pooled(turned(pooled(table, by_atom_a[c], table.shape[1])), by_atom_b[d], table.shape[1])
        likelihood[winners == winner] = _likelihood(
            cells, weights, naming_cost(levels_a[c]), naming_cost(levels_b[d])
        )
    tied = np.flatnonzero(likelihood == likelihood.max())
    best = tied[(len(tied) - 1) // 2]  # a range of λ gives one partition: report its middle
    c, d = divmod(winners[best], len(grid_b))
    return Partition(
        labels_a=levels_a[c],
        labels_b=levels_b[d],
        lambda_=float(lambdas[best]),
        n_clusters=(int(grid_a[c]), int(grid_b[d])),
        grid_a=grid_a,
        grid_b=grid_b,
        objective=values[best] / W_STEPS**2,
        lambdas=lambdas,
        likelihood=likelihood,
    )


@kernel
def block_sums(values: np.ndarray, labels_a: np.ndarray, labels_b: np.ndarray) -> np.ndarray:
    """(C, D) the sums of (n, m) values over each block of a partition."""
    rows = np.zeros((labels_a.max() + 1, values.shape[1]))
    for i in range(len(values)):
        row, total = values[i], rows[labels_a[i]]
        for j in range(len(row)):
            total[j] += row[j]
    sums = np.zeros((len(rows), labels_b.max() + 1))
    for c in range(len(rows)):
        for j in range(len(labels_b)):
            sums[c, labels_b[j]] += rows[c, j]
    return sums


def naming_cost(labels: np.ndarray) -> np.ndarray:
    """ln C(n, u) for each cluster: the nats that it takes to say which voxels are in it."""
    n, sizes = len(labels), np.bincount(labels)
    return special.gammaln(n + 1) - special.gammaln(sizes + 1) - special.gammaln(n - sizes + 1)


@kernel
def _likelihood(cells: np.ndarray, weights: np.ndarray, cost_a: np.ndarray, cost_b: np.ndarray) -> float:
    """Algorithm 2's criterion: the Bernoulli log-likelihood gained over one shared π₀, less its cost.

    A block gets a π of its own only if it is denser than π₀ and gains more than it takes to name its voxels.
    π₀ is the rate in all other blocks, so the two are settled in turn.
    """
    total = 0.0
    for r in range(len(weights)):
        channel, all_edges, all_hits = 1 + len(weights) + r, 0.0, 0.0
        for d in range(len(cost_b)):
            for c in range(len(cost_a)):
                all_edges += cells[d, 0, c]
                all_hits += cells[d, channel, c]
        rate, value = all_hits / all_edges, 0.0
        for _ in range(3):
            edges, hits, value = all_edges, all_hits, 0.0
            log_hit, log_miss = np.log(max(rate, 1e-12)), np.log(max(1 - rate, 1e-12))
            for d in range(len(cost_b)):
                for c in range(len(cost_a)):
                    size, k, cost = cells[d, 0, c], cells[d, channel, c], cost_a[c] + cost_b[d]
                    shared = k * log_hit + (size - k) * log_miss
                    if k > rate * size and -shared > cost and _bernoulli(k, size) - cost > shared:
                        value += _bernoulli(k, size) - cost
                        edges, hits = edges - size, hits - k
            value += _bernoulli(hits, edges) - _bernoulli(all_hits, all_edges)
            rate = hits / max(edges, 1.0)
        total += weights[r] * value
    return total


@kernel
def _bernoulli(hits: float, size: float) -> float:
    """The log-likelihood at its maximum."""
    if hits == 0 or hits == size:
        return 0.0
    return float(hits * np.log(hits / size) + (size - hits) * np.log1p(-hits / size))
