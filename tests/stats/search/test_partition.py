"""Algorithms 1 to 3 against brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sccn_bids
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.job import Search
from sccn_bids.stats.partition.choice import affinity, cluster_grid
from sccn_bids.stats.partition.maps import STEPS, TMap
from sccn_bids.stats.partition.normalised_cut import FLOOR, normalised_cut
from sccn_bids.stats.partition.ratio_cut import ratio_cut
from sccn_bids.stats.search import noise
from tests.stats import made


def ragged(seed, share=0.4):
    rng = np.random.default_rng(seed)
    cells = rng.random((4, 5, 4)) < share
    cells[0, 0, :2] = True
    graph = NodeGraph.of(np.argwhere(cells))
    return graph, rng.exponential(size=len(graph.links))


def test_affinity_is_the_product_on_neighbours():
    graph, _ = ragged(0)
    w = np.random.default_rng(0).integers(200, 256, (len(graph), 70_000)).astype(np.uint8)
    near = np.linalg.norm(graph.coords[:, None] - graph.coords, axis=2) <= math.sqrt(3) + 1e-9
    np.fill_diagonal(near, False)
    np.testing.assert_array_equal(
        graph.matrix(affinity(w, graph.links)).toarray(), w.astype(float) @ w.T * near
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_normalised_cut_always_makes_the_best_merge(seed):
    graph, weights = ragged(seed, 0.25)
    matrix = graph.matrix(weights + FLOOR * weights.mean()).toarray()

    def association(voxels):
        return matrix[np.ix_(voxels, voxels)].sum() / matrix[voxels].sum()

    clusters, count = [[voxel] for voxel in range(len(graph))], graph.n_pieces + 2
    while len(clusters) > count:
        touching = [(a, b) for a, b in itertools.combinations(clusters, 2) if matrix[np.ix_(a, b)].any()]
        a, b = max(
            touching, key=lambda ab: association(ab[0] + ab[1]) - association(ab[0]) - association(ab[1])
        )
        clusters = [*(c for c in clusters if c not in (a, b)), sorted(a + b)]
    (labels,) = normalised_cut(graph, weights, np.array([count]))
    assert sorted(np.flatnonzero(labels == k).tolist() for k in range(count)) == sorted(clusters)


@given(st.integers(0, 9999), st.floats(0.05, 1), st.booleans(), st.sampled_from([normalised_cut, ratio_cut]))
def test_clusters_are_contiguous_in_regions_of_any_shape(seed, share, silent, cut):
    graph, weights = ragged(seed, share)
    for labels in cut(graph, weights * (not silent), cluster_grid(len(graph))):
        assert all(made.is_contiguous(graph.coords[labels == k]) for k in range(labels.max() + 1))


def test_the_grid_reaches_the_papers_numbers_of_clusters():
    assert cluster_grid(1762)[-1] >= 306


@pytest.mark.parametrize("method", ["sccn", "published"])
@pytest.mark.parametrize("within", [False, True])
def test_the_returned_partition_is_the_one_that_scored_best(method, within, monkeypatch):
    monkeypatch.setattr(noise, "_equalising", lambda model, values: 1)  # so that its map is the ordinary t
    study = made.study(shapes=((4, 5, 4), (4, 5, 4)))
    if within:
        study.edges, study.coords_b = study.edges + study.edges.transpose(0, 2, 1), None
    result = study.analyze(1, method=method, min_distance=1.5 * within)
    partition, p = result.partition, 2 * stats.t.sf(np.abs(np.rint(result.t * STEPS) / STEPS), result.dof)
    expected = 0
    for c, d in itertools.product(np.unique(partition.labels_a), np.unique(partition.labels_b)):
        block = p[np.ix_(partition.labels_a == c, partition.labels_b == d)]
        block = block[np.isfinite(block)]
        for level, weight in ((0.01, 0.1), (0.005, 0.3), (0.001, 0.6)) if block.size else ():
            expected += (
                weight * (np.mean(-np.log(block) * (block < level)) * block.size**partition.lambda_) ** 2
            )
    at = (
        np.searchsorted(partition.grid_a, partition.n_clusters[0]),
        np.searchsorted(partition.grid_b, partition.n_clusters[1]),
    )
    assert partition.objective[at] == np.nanmax(partition.objective) == pytest.approx(expected, rel=0.02)
    assert partition.likelihood[partition.lambdas == partition.lambda_] == partition.likelihood.max()


def test_published_scores_the_bits_saved():
    result = made.study().analyze(1, method="published")
    best, (n, m) = result.findings[0], result.t.shape
    u, v = len(best.voxels_a), len(best.voxels_b)
    z = stats.norm.isf(
        stats.t.sf(result.t[np.ix_(best.voxels_a, best.voxels_b)].astype(float), result.dof)
    ).mean()
    bits = z**2 * u * v / (2 * math.log(2)) - math.log2(math.comb(n, u) * math.comb(m, v))
    assert best.statistic == pytest.approx(bits, rel=0.02)


def test_lambda_sets_how_fine_the_partition_is_and_clusters_can_be_fixed():
    study = made.study()
    assert study.analyze(1, lambda_=0.3).partition.n_clusters == (14, 20)
    assert study.analyze(1, lambda_=1).partition.n_clusters == (2, 2)
    fixed = study.analyze(1, n_clusters=(5, 7)).partition
    assert (len(set(fixed.labels_a)), len(set(fixed.labels_b))) == fixed.n_clusters == (5, 7)


def test_the_chosen_partition_follows_the_planted_size():
    coords, group, chosen = np.argwhere(np.ones((16, 16))), np.arange(30) % 2, []
    for side in (3, 7):
        edges = np.random.default_rng(side).normal(size=(30, 256, 256))
        voxels = np.flatnonzero((coords < side).all(axis=1))
        edges[np.ix_(group == 1, voxels, voxels)] += 1.3
        chosen.append(
            sccn_bids.analyze(edges, coords, coords, group, n_permutations=1, n_resamples=0).partition
        )
    small, large = chosen
    assert 0.55 < small.lambda_ < large.lambda_ < 0.95
    assert np.prod(small.n_clusters) > 4 * np.prod(large.n_clusters)


@given(st.integers(0, 999), st.floats(0, 5))
def test_thresholds_by_fdr_keep_what_statsmodels_keeps(seed, shift):
    t = np.random.default_rng(seed).standard_t(25, (30, 40))
    t[:5] += shift
    t_map = np.rint(t * STEPS).astype(np.int8)
    p = 2 * stats.t.sf(np.abs(t_map) / STEPS, 25)
    edges = TMap(t_map, np.ones(t.shape, bool), 25, STEPS, np.abs(t).max())
    for level, cutoff in zip((0.2, 0.1, 0.05), edges.cutoffs(Search(threshold_type="fdr")), strict=True):
        kept = multipletests(p.ravel(), level, "fdr_bh")[0] & (p.ravel() <= 0.05)
        np.testing.assert_array_equal(np.abs(t_map.ravel()) >= cutoff, kept)
