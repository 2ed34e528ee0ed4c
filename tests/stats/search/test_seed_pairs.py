"""Seeds, people's weights and the scores of seed pairs, against brute force and simulated truths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special
from scipy.spatial.distance import cdist

import sccn_bids
from sccn_bids import RegionPair, TimeSeries
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.search.batch import GUARDED, UNGUARDED
from sccn_bids.stats.search.noise import MOST_WEIGHT, Noise
from sccn_bids.stats.search.seeds import Clumps, lay_seeds
from sccn_bids.stats.search.store import MeanKind, make_store
from tests.stats import made
from tests.stats.made import null_batch

GROUP, AGE = np.arange(30) % 2, np.random.default_rng(9).normal(size=30)
BOX = np.argwhere(np.ones((6, 5, 4)))


def moderated(values, tested, noise):
    """The scores of (S, K, L) values by weighted least squares, flat."""
    y = values.reshape(30, -1) * noise.weights[:, None]
    design = np.column_stack([tested, np.ones(30), AGE]) * noise.weights[:, None]
    effects = np.linalg.lstsq(design, y)[0][0]
    squares = np.linalg.lstsq(design, y)[1]
    variances = (squares + noise.prior_squares) / noise.dof
    return effects / np.sqrt(variances * np.linalg.inv(design.T @ design)[0, 0])


@pytest.mark.parametrize("kind", ["edges", "clumps of matrices", "clumps of series"])
def test_each_scales_maxima_are_those_of_weighted_least_squares(kind, monkeypatch):
    if kind != "edges":
        made.force_clumps(monkeypatch, 20)
    rng = np.random.default_rng(0)
    series = made.smooth_series(rng, 30, (6, 5, 4)) + rng.random((30, 1, 1)) * rng.normal(size=(30, 1, 60))
    a, b = series[:, :40], series[:, 60:]
    edges = np.tanh(made.fisher(a, b))
    pair = RegionPair(TimeSeries(a, b) if kind == "clumps of series" else edges, BOX[:40], BOX[60:])
    job = Job([pair], make_model(GROUP, AGE), Search())
    store, permutations = make_store(pair, job.model), range(4)
    largest = null_batch(job, store, permutations).largest

    side_a, side_b = store.layout.sides
    plain = side_a.clumps.means.toarray() @ edges @ side_b.clumps.means.toarray().T
    centred = (
        plain
        - plain.mean(1, keepdims=True)
        - plain.mean(2, keepdims=True)
        + plain.mean((1, 2))[:, None, None]
    )
    seed_scales = [(k, scale) for k, scale in enumerate(store.scales) if all(scale.sizes)]
    for tested, found in zip(job.permutations.columns(permutations), largest, strict=True):
        scores = {}
        for k, (sizes, mean_kind) in seed_scales:
            if mean_kind == MeanKind.NETWORK_FREE:
                continue
            rows, columns = (seeds.toarray() for seeds in store.layout.seeds(sizes))
            values = rows @ (centred if mean_kind == MeanKind.CENTRED else plain) @ columns.T
            score = scores[mean_kind] = moderated(values, tested, store.prepared.noise[0][k])
            assert found[UNGUARDED, k] == pytest.approx(np.abs(score).max(), abs=0.01)
            guard = np.sign(score) * scores[MeanKind.PLAIN] if mean_kind else np.full(len(score), np.inf)
            least, most = (np.abs(score[guard >= z]).max(initial=0) for z in (1.97, 1.95))
            assert least - 0.01 <= found[GUARDED, k] <= most + 0.01
    assert (largest[:, GUARDED] < largest[:, UNGUARDED]).any()


@pytest.mark.parametrize("prior_dof", [4, 20])
def test_the_variances_prior_is_smyths(prior_dof):
    rng, model = np.random.default_rng(prior_dof), make_model(GROUP, AGE)
    values = rng.normal(size=(30, 20_000)) * np.sqrt(9 * prior_dof / rng.chisquare(prior_dof, 20_000))
    noise, logs = Noise.of(model, values), np.log(np.square(model.residual(values.T)).sum(axis=1) / 28)
    half = optimize.brentq(lambda x: special.polygamma(1, [x, 14]).sum() - logs.var(), 0.1, 100)
    assert noise.dof - 28 == pytest.approx(2 * half, rel=0.03) == pytest.approx(prior_dof, rel=0.1)
    # The median of the variances stands for the prior's, which lies a little lower.
    assert noise.prior_squares / (noise.dof - 28) == pytest.approx(9, rel=0.2)


def test_weights_undo_peoples_noise_up_to_a_limit_whatever_the_tested_variable():
    sds = np.r_[1e-3, np.geomspace(0.5, 4, 29)]
    values = np.random.default_rng(0).normal(size=(30, 3000)) * sds[:, None] + 5 * AGE[:, None]
    weights = Noise.of(make_model(GROUP, AGE), values).weights
    np.testing.assert_allclose((weights * sds)[1:], np.median(weights * sds), rtol=0.15)
    assert weights[0] == weights.max() == pytest.approx(MOST_WEIGHT)
    np.testing.assert_allclose(Noise.of(make_model(sds, AGE), values).weights, weights)


def test_an_effect_over_the_whole_pair_biases_no_weighted_fit_elsewhere():
    """Weights must not favour those of each group whose level is nearest the other group's."""
    rng, model = np.random.default_rng(0), make_model(GROUP)
    levels = np.repeat(rng.normal(0, 0.15, 15), 2)  # the same in both groups
    values = rng.normal(0, 0.13, (30, 2000)) + (0.4 * GROUP + levels)[:, None]
    weights = Noise.of(model, values).weights
    assert np.polyfit(GROUP, levels, 1, w=weights)[0] == pytest.approx(0, abs=0.03)


def test_series_and_their_matrices_give_the_same_findings():
    rng = np.random.default_rng(0)
    a, b = (made.smooth_series(rng, 30, (3, 5, 4)) for _ in range(2))
    signal = rng.normal(size=(15, 1, 60))
    a[1::2, :20] += signal
    b[1::2, 40:] += signal
    series, ready = (
        sccn_bids.analyze(source, BOX[:60], BOX[:60], GROUP, AGE, n_permutations=19, n_resamples=0)
        for source in (TimeSeries(a, b), made.fisher(a, b))
    )
    assert made.blocks(series) == made.blocks(ready)
    assert made.blocks(series, significant_only=True) == [([*range(20)], [*range(40, 60)], 1)]
    np.testing.assert_allclose(series.null, ready.null, rtol=1e-3)


def ragged(seed, share):
    kept = np.random.default_rng(seed).random(len(BOX)) < share
    kept[:2] = True
    return NodeGraph.of(BOX[kept]).at(BOX[kept].astype(float))


@given(st.integers(0, 9999), st.floats(0.05, 1), st.sampled_from([3, 9, 27]))
def test_seeds_are_contiguous_means_in_regions_of_any_shape(seed, share, size):
    graph = ragged(seed, share)
    seeds = lay_seeds(graph, size).toarray()
    np.testing.assert_allclose(seeds.sum(axis=1), 1, rtol=1e-6)
    assert all(made.is_contiguous(graph.coords[shares > 0].astype(int)) for shares in seeds[::4])
    assert graph.n_pieces > 1 or seeds.any(axis=0).mean() > 0.75


@pytest.mark.parametrize(("seed", "share"), [(0, 0.15), (1, 0.5), (2, 1)])
def test_clumps_are_contiguous_and_touch_where_their_nodes_do(seed, share):
    graph = ragged(seed, share)
    clumps, coords = Clumps.cut(graph, 12), graph.coords.astype(int)
    touching, (starts, neighbours) = cdist(coords, coords, "chebyshev") == 1, clumps.graph.neighbours
    for clump in range(len(clumps)):
        nodes = clumps.nodes(np.array([clump]))
        assert made.is_contiguous(coords[nodes])
        assert cdist(coords[nodes], [coords[nodes].mean(axis=0)]).max() == pytest.approx(
            clumps.radii[clump], abs=1e-5
        )
        expected = set(clumps.of_node[touching[nodes].any(axis=0)]) - {clump}
        assert set(neighbours[starts[clump] : starts[clump + 1]]) == expected
