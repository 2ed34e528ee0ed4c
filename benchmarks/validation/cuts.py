"""The greedy normalised cut beside the spectral one, on the same maps."""

import time
from unittest import mock

import numpy as np
from scipy import linalg
from sklearn.cluster import KMeans

from benchmarks.validation.analysis import best_block
from benchmarks.validation.power import SHAPES, planted_study
from sccn_bids.api import store_in_memory
from sccn_bids.simulate.edges import dice, edge_mask
from sccn_bids.stats.job import Job, RegionPair, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.observed import observe
from sccn_bids.stats.search import methods
from sccn_bids.stats.search.normalised_cut import FLOOR, normalised_cut


def spectral_cut(graph, weights, grid):
    """k-means on C eigenvectors of the symmetric normalised Laplacian, with rows of length 1."""
    matrix = graph.matrix(weights + FLOOR * weights.mean() if weights.any() else weights + 1).toarray()
    root = np.sqrt(matrix.sum(axis=1))
    vectors = linalg.eigh(matrix / np.outer(root, root), driver="evd")[1][:, ::-1]
    levels = []
    for count in grid:
        points = vectors[:, :count] / np.maximum(
            np.linalg.norm(vectors[:, :count], axis=1, keepdims=True), 1e-12
        )
        levels.append(graph.split(KMeans(count, n_init=1, random_state=0).fit_predict(points)))
    return np.array(levels)


def run(data, seed):
    """The Dice of the best block, significant or not, and the processor time of the cuts."""
    study = planted_study(data, SHAPES[seed % len(SHAPES)], 3, np.random.default_rng(seed))
    pair = RegionPair(study.connectivity, study.coords_a, study.coords_b)
    job = Job([pair], make_model(study.tested), Search())
    store, rows = store_in_memory(job, pair), {}
    observe(job, store)  # compiles, if need be
    for name, cut in (("greedy", normalised_cut), ("spectral", spectral_cut)):
        spent = []

        def timed(*arguments, cut=cut, spent=spent):
            start = time.process_time()
            levels = cut(*arguments)
            spent.append(time.process_time() - start)
            return levels

        with mock.patch.object(methods, "normalised_cut", timed):
            found = best_block(*observe(job, store)) != 0
        rows[name] = {"dice": dice(found, edge_mask(pair.shape, study.truth)), "ms": 1000 * sum(spent)}
    return rows
