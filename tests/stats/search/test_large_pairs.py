"""The search between clumps, on pairs that are made to count as large."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist

import sccn_bids
from benchmarks.planted_edges import grow
from sccn_bids import Difference, RegionPair, TimeSeries
from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.graph import NodeGraph
from tests.stats import made

SHAPE, PEOPLE, VOLUMES = (16, 8, 5), 30, 40
COORDS, GROUP = np.argwhere(np.ones(SHAPE)), np.arange(PEOPLE) % 2
AGE = np.random.default_rng(9).normal(size=PEOPLE)


def patch(centre, size):
    return np.sort(grow(NodeGraph.of(COORDS), np.ravel_multi_index(centre, SHAPE), size))


A, B, C = patch((2, 3, 2), 25), patch((14, 5, 3), 35), patch((9, 1, 3), 30)


@pytest.fixture(scope="module", autouse=True)
def clumps():
    with pytest.MonkeyPatch.context() as monkeypatch:
        made.force_clumps(monkeypatch, 100)
        yield


def series_with(*effects, seed=0, strength=0.8):
    """Each effect's two ends get a signal each, which is the same one in group 1."""
    rng = np.random.default_rng(seed)
    series = made.smooth_series(rng, PEOPLE, SHAPE, VOLUMES)
    for a, b, sign in effects:
        first, second = strength * rng.normal(size=(2, PEOPLE, 1, VOLUMES))
        series[:, a] += first
        series[:, b] += np.where(GROUP[:, None, None], sign * first, second)
    return series


def run(source, coords_b=None, tested=GROUP, coords_a=COORDS, **options):
    options = {"n_permutations": 19, "n_resamples": 0} | options
    return sccn_bids.analyze(source, coords_a, coords_b, tested, **options)


def dice(finding, a, b):
    shared = max(
        np.isin(finding.voxels_a, first).sum() * np.isin(finding.voxels_b, second).sum()
        for first, second in ((a, b), (b, a))
    )
    return 2 * shared / (len(finding.voxels_a) * len(finding.voxels_b) + len(a) * len(b))


@pytest.fixture(scope="module")
def series():
    return series_with((A, B, 1), (A, C, -1))


@pytest.fixture(scope="module")
def result(series):
    return run(TimeSeries(series), covariates=AGE, min_distance=2)


def test_opposite_effects_of_one_sub_area_are_each_found_once(result):
    found = {finding.direction: finding for finding in result.findings if finding.significant}
    assert sum(finding.significant for finding in result.findings) == 2
    assert dice(found[1], A, B) > 0.9
    assert dice(found[-1], A, C) > 0.9
    assert (result.t, result.n_fdr, result.n_max_t) == (None,) * 3


def test_scores_and_effects_are_those_of_every_edge(series, result):
    for finding in result.findings[:2]:
        scores = made.fisher(series[:, finding.voxels_a], series[:, finding.voxels_b]).mean(axis=(1, 2))
        np.testing.assert_allclose(finding.scores, scores, atol=1e-6)
        fit = sm.OLS(scores, sm.add_constant(np.column_stack([GROUP, AGE]))).fit()
        assert finding.effect == pytest.approx(fit.params[1], abs=1e-6)
    assert result.n_edges == np.count_nonzero(cdist(COORDS, COORDS) >= 2) // 2


def test_the_evidence_is_strongest_at_the_effects_and_has_their_sign(result):
    evidence = result.evidence[0]
    assert np.median(evidence[B]) > 1.3 * np.median(np.abs(evidence))
    assert np.median(evidence[C]) < -1.3 * np.median(np.abs(evidence))


@pytest.mark.parametrize("ready", [False, True], ids=["series", "matrices"])
def test_borders_cut_through_clumps_node_by_node(ready):
    series = series_with((A, B, 1), strength=1.5)
    a, b = series[:, :320], series[:, 320:]
    result = run(made.fisher(a, b) if ready else TimeSeries(a, b), COORDS[320:], coords_a=COORDS[:320])
    assert made.blocks(result, significant_only=True) == [(A.tolist(), (B - 320).tolist(), 1)]
    assert result.t is None


@pytest.mark.parametrize("min_distance", [0, 4])
def test_findings_are_contiguous_and_their_scores_hold_only_edges_that_count(min_distance):
    """One wide patch changes within itself, which draws both ends together."""
    wide = patch((8, 4, 2), 300)
    series = series_with((wide[::2], wide[1::2], 1))
    findings = run(TimeSeries(series), min_distance=min_distance, n_permutations=3).findings
    assert findings
    for finding in findings:
        a, b = finding.voxels_a, finding.voxels_b
        assert made.is_contiguous(COORDS[a])
        assert made.is_contiguous(COORDS[b])
        counts = np.zeros((len(COORDS),) * 2, bool)
        counts[np.ix_(a, b)] = cdist(COORDS[a], COORDS[b]) >= max(min_distance, 1)
        r = np.corrcoef(series[0])[np.triu(counts | counts.T)]
        assert finding.scores[0] == pytest.approx(np.arctanh(r).mean(), abs=1e-5)


def test_an_effect_of_a_whole_small_region_is_not_lost_with_its_mean():
    series, rest = series_with((A, B, 1), strength=0.5), np.setdiff1d(np.arange(len(COORDS)), A)
    best = run(TimeSeries(series[:, A], series[:, rest]), COORDS[rest], coords_a=COORDS[A]).findings[0]
    assert best.significant
    assert len(best.voxels_a) >= 23
    assert np.isin(B, rest[best.voxels_b]).mean() > 0.9


def test_a_small_effect_that_is_the_strongest_signal_is_not_taken_for_a_network():
    a, b = patch((2, 3, 2), 10), patch((14, 5, 3), 10)
    best = run(TimeSeries(series_with((a, b, 1), strength=2)), min_distance=2).findings[0]
    assert best.significant and dice(best, a, b) > 0.8


def test_a_change_between_sessions_of_unequal_length_is_found():
    after = series_with((A, B, -1))[GROUP == 1]
    before = [scan[:, : 25 + person] for person, scan in enumerate(series_with(seed=1)[:15])]
    best = run(Difference(TimeSeries(after), TimeSeries(before)), tested=None).findings[0]
    assert (best.significant, best.direction) == (True, -1)
    assert dice(best, A, B) > 0.9


def test_the_order_of_the_nodes_changes_nothing(series, result):
    order = np.random.default_rng(0).permutation(len(COORDS))
    other = run(TimeSeries(series[:, order]), coords_a=COORDS[order], covariates=AGE, min_distance=2)
    np.testing.assert_allclose(other.null, result.null, rtol=1e-3)
    np.testing.assert_array_equal(np.sort(order[other.findings[0].voxels_a]), result.findings[0].voxels_a)
    np.testing.assert_allclose(other.evidence[0], result.evidence[0][order], atol=1e-4)


def test_nothing_has_the_size_nodes_by_nodes(result):
    """Not even for an effect that covers everything."""
    coords = np.argwhere(np.ones((30, 20, 20)))
    rng, group = np.random.default_rng(0), GROUP[:8]
    series = rng.standard_normal((8, len(coords), 10)) + 2 * group[:, None, None] * rng.standard_normal(
        (8, 1, 10)
    )
    tracemalloc.start()
    try:
        best = run(TimeSeries(series), tested=group, coords_a=coords, n_permutations=2).findings[0]
        assert tracemalloc.get_traced_memory()[1] < len(coords) ** 2 / 2
    finally:
        tracemalloc.stop()
    assert min(len(best.voxels_a), len(best.voxels_b)) > 0.9 * len(coords)
    halves = made.fisher(series[:, :1000], series[:, 1000:2000]).mean(axis=(1, 2))
    np.testing.assert_allclose(best.scores, halves, atol=0.05)


@pytest.mark.parametrize("min_distance", [0, 3])
@pytest.mark.parametrize("within", [False, True])
def test_a_blocks_edges_are_counted_without_listing_them(series, within, min_distance):
    pair = RegionPair(TimeSeries(series), COORDS, None if within else COORDS, min_distance=min_distance)
    for a, b in ((A, B), (A, A), (np.arange(100), np.arange(50, 200))):
        assert Block(a, b, 1).n_edges(pair) == Block(a, b, 1).edge_mask(pair).sum()


def test_what_cannot_be_done_is_refused_with_the_reason(series):
    with pytest.raises(DataError, match="no two lie wholly 17 or more apart"):
        run(TimeSeries(series), min_distance=17)
    huge = np.argwhere(np.ones((50, 50, 20)))
    with pytest.raises(UsageError, match="Use the method 'sccn'"):
        run(TimeSeries(np.broadcast_to(0.0, (PEOPLE, len(huge), 9))), coords_a=huge, method="published")


@pytest.mark.parametrize("size", [1, 3])
def test_the_smallest_regions_meet_a_large_one(series, size, monkeypatch):
    made.force_clumps(monkeypatch, 12)
    a, b = A[:size], np.arange(480, 640)
    result = run(TimeSeries(series[:, a], series[:, b]), COORDS[b], coords_a=COORDS[a])
    assert result.findings[0].direction == 1
    assert np.isfinite(result.null).all()


def test_no_finding_comes_from_one_person_far_out_in_the_score():
    series, score = series_with(seed=3), np.r_[40, AGE[1:]]
    series[0, np.r_[A, B]] += 3 * np.random.default_rng(0).normal(size=VOLUMES)
    assert not any(finding.significant for finding in run(TimeSeries(series), tested=score).findings)


@pytest.fixture(scope="module")
def resampled(series):
    return run(TimeSeries(series), n_resamples=10, covariates=AGE, min_distance=2)


def test_resamples_change_no_test(result, resampled):
    np.testing.assert_array_equal(resampled.null, result.null)
    assert made.blocks(resampled) == made.blocks(result)


def test_resamples_keep_a_plain_effect(resampled):
    best = resampled.findings[0]
    assert best.held_out.effect == pytest.approx(best.effect, rel=0.1)
    assert best.stability_a[best.voxels_a].mean() > 0.9 and best.stability_b[best.voxels_b].mean() > 0.9
