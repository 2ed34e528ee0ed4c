"""The search from the series alone, against brute force and planted truths."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist

import sccn_bids
from sccn_bids import Difference, RegionPair, TimeSeries
from sccn_bids.api import store_in_memory
from sccn_bids.errors import UsageError
from sccn_bids.simulate.edges import grow
from sccn_bids.stats.graph import VoxelGraph
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.search.brainwide import fill, screen, starts
from sccn_bids.stats.search.brainwide.clumps import cut_clumps
from sccn_bids.stats.search.brainwide.seeds import FINE, GRADES, WIDE, lay_seeds, seed_levels
from sccn_bids.stats.search.draws import null_batch
from sccn_bids.store import disk_array, stores
from sccn_bids.store.brainwide_work import brainwide_work
from tests.stats import made

SHAPE, PEOPLE, VOLUMES = (20, 10, 6), 30, 40
COORDS, GROUP = np.argwhere(np.ones(SHAPE)), np.arange(PEOPLE) % 2
AGE = np.random.default_rng(9).normal(size=PEOPLE)


def patch(centre, size):
    return np.sort(grow(VoxelGraph.of(COORDS), np.ravel_multi_index(centre, SHAPE), size))


A, B, C = patch((2, 3, 2), 25), patch((16, 6, 3), 35), patch((10, 1, 3), 30)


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
    options = {"method": "brainwide", "n_permutations": 19, "n_resamples": 0} | options
    return sccn_bids.analyze(source, coords_a, coords_b, tested, **options)


def dice(finding, a, b):
    shared = max(
        np.isin(finding.voxels_a, one).sum() * np.isin(finding.voxels_b, other).sum()
        for one, other in ((a, b), (b, a))
    )
    return 2 * shared / (len(finding.voxels_a) * len(finding.voxels_b) + len(a) * len(b))


@pytest.fixture(scope="module")
def series():
    return series_with((A, B, 1), (A, C, -1))


@pytest.fixture(scope="module")
def result(series):
    return run(TimeSeries(series), covariates=AGE, min_distance=3)


def test_opposite_effects_of_one_sub_area_are_each_found_once(result):
    found = {finding.direction: finding for finding in result.findings if finding.significant}
    assert sum(finding.significant for finding in result.findings) == 2
    assert dice(found[1], A, B) > 0.9
    assert dice(found[-1], A, C) > 0.9
    assert (result.t, result.n_fdr, result.n_max_t, result.partition) == (None,) * 4


def test_scores_and_effects_are_those_of_every_edge(series, result):
    for finding in result.findings[:2]:
        scores = made.fisher(series[:, finding.voxels_a], series[:, finding.voxels_b]).mean(axis=(1, 2))
        np.testing.assert_allclose(finding.scores, scores, atol=1e-6)
        fit = sm.OLS(scores, sm.add_constant(np.column_stack([GROUP, AGE]))).fit()
        assert finding.effect == pytest.approx(fit.params[1], abs=1e-6)
    assert result.n_edges == np.count_nonzero(cdist(COORDS, COORDS) >= 3) // 2


def test_the_evidence_is_strongest_at_the_effects_and_has_their_sign(result):
    evidence = result.evidence[0]
    assert np.median(evidence[B]) > 1.3 * np.median(np.abs(evidence))
    assert np.median(evidence[C]) < -1.3 * np.median(np.abs(evidence))


@pytest.mark.parametrize("min_distance", [0, 4])
def test_findings_are_contiguous_and_hold_only_edges_that_count(min_distance):
    """One wide patch changes within itself, which draws both ends together."""
    wide = patch((9, 5, 3), 500)
    halves = wide[::2], wide[1::2]
    result = run(TimeSeries(series_with((*halves, 1))), min_distance=min_distance, n_permutations=3)
    assert result.findings
    for finding in result.findings:
        a, b = COORDS[finding.voxels_a], COORDS[finding.voxels_b]
        assert made.is_contiguous(a)
        assert made.is_contiguous(b)
        assert cdist(a, b).min() >= max(min_distance, 1)


def test_an_effect_of_a_whole_small_region_is_not_lost_with_its_mean():
    series, rest = series_with((A, B, 1), strength=0.5), np.setdiff1d(np.arange(len(COORDS)), A)
    best = run(TimeSeries(series[:, A], series[:, rest]), COORDS[rest], coords_a=COORDS[A]).findings[0]
    assert best.significant
    assert len(best.voxels_a) >= 23
    assert np.isin(B, rest[best.voxels_b]).mean() > 0.9


def test_a_small_effect_that_is_the_strongest_signal_is_not_taken_for_a_network():
    rng, a, b = np.random.default_rng(4), patch((2, 3, 2), 10), patch((16, 6, 3), 10)
    series, (first, second) = (
        rng.normal(size=(PEOPLE, len(COORDS), VOLUMES)),
        rng.normal(size=(2, PEOPLE, 1, VOLUMES)),
    )
    series[:, a] += 2 * first
    series[:, b] += 2 * np.where(GROUP[:, None, None], first, second)
    best = run(TimeSeries(series), min_distance=3).findings[0]
    assert best.significant and dice(best, a, b) > 0.8


def test_a_change_between_sessions_of_unequal_length_is_found():
    after = series_with((A, B, -1))[GROUP == 1]
    before = [own[:, : 25 + person] for person, own in enumerate(series_with(seed=1)[:15])]
    best = run(Difference(TimeSeries(after), TimeSeries(before)), tested=None).findings[0]
    assert (best.significant, best.direction) == (True, -1)
    assert dice(best, A, B) > 0.9


def test_the_order_of_the_nodes_changes_nothing(series, result):
    order = np.random.default_rng(0).permutation(len(COORDS))
    other = run(TimeSeries(series[:, order]), coords_a=COORDS[order], covariates=AGE, min_distance=3)
    np.testing.assert_array_equal(other.null, result.null)
    np.testing.assert_array_equal(np.sort(order[other.findings[0].voxels_a]), result.findings[0].voxels_a)
    np.testing.assert_array_equal(other.evidence[0], result.evidence[0][order])


@pytest.mark.parametrize("mapped", [0, 10**9])
def test_the_null_is_the_same_from_disk_in_strips_and_in_any_batches(series, mapped, tmp_path, monkeypatch):
    monkeypatch.setattr(disk_array, "MAPPED_BYTES", mapped)
    job = Job([RegionPair(TimeSeries(series), COORDS)], make_model(GROUP, AGE), Search("brainwide"), 9)
    expected = null_batch(job, store_in_memory(job, job.pairs[0]), range(1, 10)).largest
    monkeypatch.setattr(fill, "STRIP_BYTES", 500 * PEOPLE * VOLUMES)
    stores.write_store(job.pairs[0], job.model, job.search, 0, 1, tmp_path)
    on_disk = stores.open_store(job.pairs[0], job.search, [tmp_path])
    batches = [null_batch(job, on_disk, draws).largest for draws in ([1], [2, 3, 4], range(5, 10))]
    np.testing.assert_allclose(np.concatenate(batches), expected, rtol=1e-12)
    on_disk_bytes = sum(path.stat().st_size for path in tmp_path.glob("*.bin"))
    assert 0.9 < on_disk_bytes / brainwide_work(job.pairs[0]).store_bytes <= 1
    with pytest.raises(UsageError, match="not made for the method 'scan'"):
        stores.open_store(job.pairs[0], Search("scan"), [tmp_path])


@pytest.mark.parametrize("within", [False, True])
def test_each_seeds_partner_is_the_best_by_brute_force(series, within, monkeypatch):
    monkeypatch.setattr(screen, "tile_length", lambda *sizes: 50)
    sides = [slice(None)] if within else [slice(500), slice(500, None)]
    source = TimeSeries(*(series[:, side] for side in sides))
    pair = RegionPair(source, *(COORDS[side] for side in sides), min_distance=2)
    job = Job([pair], make_model(GROUP, AGE), Search("brainwide"))
    kept = store_in_memory(job, pair)
    a, b = kept.sides[0], kept.sides[-1]
    values = np.einsum("ist,jst->ijs", *(side.seed_series.reshape(-1, PEOPLE, VOLUMES) for side in (a, b)))
    model = kept.weigh(job.model)
    residuals = model.residual(values * kept.weights / VOLUMES)
    lengths = np.linalg.norm(residuals, axis=2)
    regressor = job.draws.regressors(model, [5])
    scores = (
        residuals @ regressor[0] / np.sqrt(lengths * (lengths + np.sqrt(kept.variances @ kept.weights**2)))
    )
    scores *= cdist(a.seeds.centres, b.seeds.centres) - a.seeds.radii[:, None] - b.seeds.radii >= 2
    ((partners,),) = screen.screen([kept], [model], [regressor], lambda share: None)
    for best, table, others in ((partners[0], scores, b.seeds), (partners[-1], scores.T, a.seeds)):
        for grade in GRADES:
            expected = np.abs(table[:, others.grades == grade]).max(axis=1)
            named = best.directions[grade] * table[np.arange(len(table)), best.seeds[grade]]
            np.testing.assert_allclose(best.scores[grade], expected, atol=3e-3)
            np.testing.assert_allclose(named[expected > 0], expected[expected > 0], atol=3e-3)


def test_wide_seeds_hold_their_nodes_mean_correlation(series):
    job = Job([RegionPair(TimeSeries(series), COORDS)], make_model(GROUP), Search("brainwide"))
    kept = store_in_memory(job, job.pairs[0])
    (side,) = kept.sides
    one, other = np.flatnonzero(side.seeds.grades == WIDE)[:2]
    expected = [np.corrcoef(own)[np.ix_(side.seeds[one], side.seeds[other])].mean() for own in series[:3]]
    found = kept.timeline.mean_products(side.seed_series[one] * side.seed_series[other]) / kept.weights
    np.testing.assert_allclose(found[:3], expected, atol=3e-4)


def test_short_scans_weigh_less_and_the_fit_is_weighted_least_squares(series):
    source = TimeSeries([own[:, : 10 if person < 6 else None] for person, own in enumerate(series)])
    job = Job([RegionPair(source, COORDS)], make_model(GROUP, AGE), Search("brainwide"))
    kept = store_in_memory(job, job.pairs[0])
    assert 0.4 < kept.weights[:6].mean() / kept.weights[6:].mean() < 0.6
    model, values = kept.weigh(job.model), np.random.default_rng(0).normal(size=PEOPLE)
    fit = sm.WLS(values, job.model.matrix, weights=kept.weights**2).fit()
    (regressor,) = job.draws.regressors(model, [0])
    assert regressor @ model.weighted(values) == pytest.approx(fit.tvalues[1] * np.sqrt(fit.scale))


@pytest.mark.parametrize("seed", range(3))
def test_seeds_are_contiguous_and_reach_nearly_all_of_a_ragged_region(seed):
    coords = COORDS[np.random.default_rng(seed).random(len(COORDS)) < 0.5]
    seeds = lay_seeds(VoxelGraph.of(coords), coords.astype(float))
    assert all(made.is_contiguous(coords[seeds[k]]) for k in range(0, len(seeds), 5))
    assert len(np.unique(seeds.nodes[np.repeat(seeds.grades, seeds.sizes) == FINE])) > 0.95 * len(coords)


@pytest.mark.parametrize(("seed", "share"), [(0, 0.1), (1, 0.5), (2, 1)])
def test_clumps_are_contiguous_and_touch_where_their_nodes_do(seed, share):
    coords = COORDS[np.random.default_rng(seed).random(len(COORDS)) < share]
    clumps = cut_clumps(VoxelGraph.of(coords), coords.astype(float))
    np.testing.assert_array_equal(clumps.nodes(np.arange(len(clumps))), np.arange(len(coords)))
    touching = cdist(coords, coords, "chebyshev") == 1
    for clump, nodes in enumerate(clumps.members):
        assert made.is_contiguous(coords[nodes])
        assert cdist(coords[nodes], clumps.centres[[clump]]).max() <= clumps.radii[clump] + 1e-9
        expected = set(clumps.of_node[touching[nodes].any(axis=0)]) - {clump}
        assert set(np.flatnonzero(clumps.contacts(np.array([clump])))) == expected


def test_a_sub_areas_mean_series_is_that_of_its_nodes_whichever_clumps_it_fills(series):
    job = Job([RegionPair(TimeSeries(series), COORDS)], make_model(GROUP), Search("brainwide"))
    (side,) = store_in_memory(job, job.pairs[0]).sides
    for nodes in (A[:1], B, patch((9, 5, 3), 500), side.clumps.nodes(np.arange(7))):
        np.testing.assert_allclose(side.mean_of(nodes), side.rows(nodes).mean(axis=0), atol=0.501)


def test_a_wide_effect_gets_borders_that_cut_through_clumps():
    a, b = patch((2, 4, 3), 200), patch((17, 5, 2), 230)
    found = [one for one in run(TimeSeries(series_with((a, b, 1)))).findings if one.significant]
    assert [dice(finding, a, b) for finding in found] == [pytest.approx(1, abs=0.03)]


def test_a_finer_grid_gives_larger_seeds_and_no_more():
    coarse, fine = seed_levels(60_000), seed_levels(200_000)
    assert [level.n_seeds for level in fine] == pytest.approx([level.n_seeds for level in coarse], rel=0.03)
    assert fine[0].size > 3 * coarse[0].size


def test_nothing_has_the_size_nodes_by_nodes_and_the_budget_holds(result):
    coords = np.argwhere(np.ones((30, 20, 20)))
    source = TimeSeries(np.random.default_rng(0).standard_normal((8, len(coords), 10), np.float32))
    tracemalloc.start()
    try:
        run(source, tested=GROUP[:8], coords_a=coords, n_permutations=2, min_distance=5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    work = brainwide_work(RegionPair(source, coords))
    assert peak < work.memory_bytes[0] + work.store_bytes < len(coords) ** 2


def test_what_it_cannot_do_is_refused_with_the_reason(series):
    with pytest.raises(UsageError, match="ready matrices no longer hold"):
        run(np.zeros((PEOPLE, 25, 25)), coords_a=COORDS[A])
    with pytest.raises(UsageError, match="too small for 'brainwide'"):
        run(TimeSeries(series[:, A[:12]]), coords_a=COORDS[A[:12]])
    with pytest.raises(UsageError, match="'brainwide' has none"):
        run(TimeSeries(series), lambda_=0.7)
    huge = np.argwhere(np.ones((50, 50, 20)))
    with pytest.raises(UsageError, match="Use the method 'brainwide'"):
        run(TimeSeries(np.broadcast_to(0.0, (PEOPLE, len(huge), 9))), coords_a=huge, method="scan")


@pytest.mark.parametrize("sizes", [(1, 200), (1, 1), (3, 12)])
def test_the_smallest_regions_run(series, sizes):
    a, b = A[: sizes[0]], np.setdiff1d(np.argsort(cdist(COORDS, COORDS[B[:1]])[:, 0])[: sizes[1]], A)
    result = run(TimeSeries(series[:, a], series[:, b]), COORDS[b], coords_a=COORDS[a])
    assert result.findings[0].direction == 1
    assert np.isfinite(result.null).all()


def test_a_search_that_keeps_no_block_has_no_findings(series, monkeypatch):
    monkeypatch.setattr(starts, "refine", lambda *arguments: [])
    assert run(TimeSeries(series), n_permutations=2).findings == ()


def test_no_finding_comes_from_one_person_far_out_in_the_score():
    series, score = series_with(seed=3), np.r_[40, AGE[1:]]
    series[0, np.r_[A, B]] += 3 * np.random.default_rng(0).normal(size=VOLUMES)
    assert not any(finding.significant for finding in run(TimeSeries(series), tested=score).findings)


def test_resamples_keep_a_plain_effect_and_change_no_test(series, result):
    resampled = run(TimeSeries(series), n_resamples=10, covariates=AGE, min_distance=3)
    np.testing.assert_array_equal(resampled.null, result.null)
    best = resampled.findings[0]
    assert best.held_out.effect == pytest.approx(best.effect, rel=0.1)
    assert best.stability_a[best.voxels_a].mean() > 0.9 and best.stability_b[best.voxels_b].mean() > 0.9
