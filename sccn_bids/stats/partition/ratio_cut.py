"""The paper's partition: k-means on the lowest eigenvectors of the unnormalised Laplacian."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, eigsh

from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.jit import kernel

N_VECTORS = 50
DENSE_UP_TO = 600  # nodes; below this a dense solver is the quicker
K_MEANS_ROUNDS = 10


def ratio_cut(graph: NodeGraph, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """(grid, nodes) labels. k-means knows nothing of space, so each cluster is split into its pieces."""
    # A trace of weight on every link keeps nodes without any edge from filling the null space.
    matrix = graph.matrix(weights / weights.mean() + 1e-6 if weights.any() else np.ones(len(weights)))
    vectors = np.ascontiguousarray(_lowest_vectors(sparse.diags_array(matrix.sum(axis=1)) - matrix))
    starts = _spread_starts(vectors, np.random.default_rng(0).random(grid[-1]))
    return np.array([graph.split(_k_means(vectors, vectors[starts[:count]])) for count in grid])


def _lowest_vectors(laplacian: sparse.csr_array) -> np.ndarray:
    """(nodes, vectors) the eigenvectors with the lowest eigenvalues."""
    n = laplacian.shape[0]
    if n > DENSE_UP_TO:
        try:
            start = np.random.default_rng(0).standard_normal(n)
            values, vectors = eigsh(laplacian.tocsc(), N_VECTORS, sigma=-1e-3, v0=start, tol=1e-4)
            return vectors[:, np.argsort(values)]
        except ArpackError:  # many equal eigenvalues, as in a region of many pieces
            pass
    return linalg.eigh(laplacian.toarray(), driver="evd")[1][:, :N_VECTORS]


def _spread_starts(points: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """k-means++ starts. Any first k of them are such starts too, so one list serves the whole grid."""
    lengths = np.vecdot(points, points)
    distances = np.ones(len(points))
    starts = np.empty(len(uniforms), dtype=np.intp)
    for k, uniform in enumerate(uniforms):
        cumulative = np.cumsum(distances)
        starts[k] = min(np.searchsorted(cumulative, uniform * cumulative[-1]), len(points) - 1)
        new = np.maximum(lengths + lengths[starts[k]] - 2 * points @ points[starts[k]], 0)
        distances = np.minimum(distances, new) if k else new
    return starts


def _k_means(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(nodes,) labels after Lloyd's rounds. The centre of a cluster that has run empty stays where it is.

    SciPy's `kmeans2` rounds its distances otherwise, and so gives other clusters in small regions, where
    many distances tie. It also makes every round, while this stops once the labels have settled.
    """
    labels = np.full(len(points), -1)
    for _ in range(K_MEANS_ROUNDS):
        if not _reassign(points, points @ centres.T, centres, labels):
            break
    return labels


@kernel
def _reassign(points: np.ndarray, products: np.ndarray, centres: np.ndarray, labels: np.ndarray) -> bool:
    """Give each point to its nearest centre and move the centres; say whether a label changed."""
    halves, counts, sums = np.zeros(len(centres)), np.zeros(len(centres)), np.zeros(centres.shape)
    for k in range(len(centres)):
        for value in centres[k]:
            halves[k] += value * value / 2
    changed = False
    for i in range(len(points)):
        nearest, least = 0, np.inf
        for k in range(len(centres)):
            if halves[k] - products[i, k] < least:
                nearest, least = k, halves[k] - products[i, k]
        changed |= labels[i] != nearest
        labels[i] = nearest
        counts[nearest] += 1
        for axis in range(points.shape[1]):
            sums[nearest, axis] += points[i, axis]
    for k in range(len(centres)):
        for axis in range(points.shape[1] if counts[k] else 0):
            centres[k, axis] = sums[k, axis] / counts[k]
    return changed
