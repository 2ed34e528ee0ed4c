"""Algorithms 1 and 2: partition both regions over a grid of C and D, and choose λ."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sccn_bids.stats.findings import Partition
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.job import Search
from sccn_bids.stats.partition.maps import W_STEPS, TMap
from sccn_bids.stats.partition.objective import atom_table, atoms_of, objectives, pooled

Cut = Callable[[NodeGraph, np.ndarray, np.ndarray], np.ndarray]  # `ratio_cut` or `normalised_cut`

CLUSTERS = np.array([2, 3, 4, 6, 9, 14, 20, 30, 45, 68, 100, 150, 225, 340])
NODES_PER_CLUSTER = 5  # the grid stops where clusters would be smaller than this on average
LAMBDAS = np.array([0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95])


def cluster_grid(n_nodes: int, fixed: int | None = None) -> np.ndarray:
    """The numbers of clusters that are tried for a region."""
    if fixed is not None:
        return np.array([min(fixed, n_nodes)])
    most = max(n_nodes // NODES_PER_CLUSTER, min(n_nodes, 4))
    grid = CLUSTERS[: np.searchsorted(CLUSTERS, most, "right")]
    return grid if len(grid) else np.array([1])


def choose_partition(t_map: TMap, graphs: tuple[NodeGraph, NodeGraph], search: Search, cut: Cut) -> Partition:
    """The best partition at the best λ, in the graphs' order. Within a region, those are one object."""
    graph_a, graph_b = graphs
    within = graph_a is graph_b
    grid_a, grid_b = map(cluster_grid, t_map.t.shape, search.n_clusters or (None, None))
    w = t_map.screened_w()
    labels_a = labels_b = cut(graph_a, affinity(w, graph_a.links), grid_a)
    if not within:
        labels_b = cut(graph_b, affinity(np.ascontiguousarray(w.T), graph_b.links), grid_b)

    # Algorithm 1: the best C and D at each λ.
    atoms_a, atom_labels_a = atoms_of(labels_a)
    atoms_b, atom_labels_b = atoms_of(labels_b)
    table = atom_table(t_map.t, w, t_map.valid, t_map.cutoffs(search), atoms_a, np.argsort(atoms_a), atoms_b)
    lambdas = LAMBDAS if search.lambda_ is None else np.array([float(search.lambda_)])
    weights = search.weights
    values = objectives(table, atoms_a, atom_labels_a, atoms_b, atom_labels_b, weights, lambdas, within)
    winners = np.nanargmax(values.reshape(len(lambdas), -1), axis=1)

    # Algorithm 2: the λ whose partition is the most likely.
    likelihood = np.empty(len(lambdas))
    for winner in set(winners.tolist()):
        c, d = divmod(winner, len(grid_b))
        by_cluster_a = pooled(table, atom_labels_a[c], table.shape[1])
        cells = pooled(by_cluster_a.T.copy(), atom_labels_b[d], table.shape[1])
        costs = naming_cost(labels_a[c]), naming_cost(labels_b[d])
        likelihood[winners == winner] = _likelihood(cells, weights, *costs)
    tied = np.flatnonzero(likelihood == likelihood.max())
    best = tied[(len(tied) - 1) // 2]  # a range of λ gives one partition: report its middle
    c, d = divmod(winners[best], len(grid_b))
    return Partition(
        labels_a=labels_a[c],
        labels_b=labels_b[d],
        lambda_=float(lambdas[best]),
        n_clusters=(int(grid_a[c]), int(grid_b[d])),
        grid_a=grid_a,
        grid_b=grid_b,
        objective=values[best] / W_STEPS**2,
        lambdas=lambdas,
        likelihood=likelihood,
    )


@kernel
def affinity(w: np.ndarray, links: np.ndarray) -> np.ndarray:
    """(links,) how similar neighbours are: W Wᵀ ⊙ S, for W of (nodes, nodes of the other region)."""
    weights = np.zeros(len(links))
    for link in range(len(links)):
        for start in range(0, w.shape[1], 32768):  # so that 32 bits hold the sum
            first, second = w[links[link, 0], start : start + 32768], w[links[link, 1], start : start + 32768]
            total = np.int32(0)
            for j in range(len(first)):
                total = np.int32(total + np.int32(np.int32(first[j]) * np.int32(second[j])))
            weights[link] += total
    return weights


@kernel
def block_sums(values: np.ndarray, labels_a: np.ndarray, labels_b: np.ndarray) -> np.ndarray:
    """(clusters of A, clusters of B) the sums of (nodes of A, nodes of B) values over each block."""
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
    """ln C(n, u) for each cluster: the nats that it takes to say which nodes are in it."""
    n, sizes = len(labels), np.bincount(labels)
    return special.gammaln(n + 1) - special.gammaln(sizes + 1) - special.gammaln(n - sizes + 1)


@kernel
def _likelihood(cells: np.ndarray, weights: np.ndarray, cost_a: np.ndarray, cost_b: np.ndarray) -> float:
    """Algorithm 2's criterion: the Bernoulli log-likelihood gained over one shared π₀, less its cost.

    A block gets a separate π only if it is denser than π₀ and gains more than it takes to name its nodes.
    π₀ is the rate in all other blocks, so the two are settled in turn. `cells` is the table of
    `objective`, pooled to (clusters of B, channels, clusters of A).
    """
    total = 0.0
    for r in range(len(weights)):
        channel = 1 + len(weights) + r
        all_edges = all_hits = 0.0
        for d in range(len(cost_b)):
            for c in range(len(cost_a)):
                all_edges += cells[d, 0, c]
                all_hits += cells[d, channel, c]
        rate = all_hits / all_edges
        value = 0.0
        for _ in range(3):
            edges, hits = all_edges, all_hits  # of the blocks that share π₀
            value = 0.0
            log_hit, log_miss = np.log(max(rate, 1e-12)), np.log(max(1 - rate, 1e-12))
            for d in range(len(cost_b)):
                for c in range(len(cost_a)):
                    size, k = cells[d, 0, c], cells[d, channel, c]
                    cost = cost_a[c] + cost_b[d]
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
