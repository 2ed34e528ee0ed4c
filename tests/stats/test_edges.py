"""Edge statistics against statsmodels, SciPy and plain NumPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from nilearn.mass_univariate import permuted_ols
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sccn_bids
from sccn_bids import Difference, RegionPair, TimeSeries
from sccn_bids.stats import correlation, edges
from sccn_bids.stats.block_scores import exact_scores
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.effects import fit_given_pair_mean, fit_rows
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.p_values import count_fdr
from sccn_bids.stats.partition.maps import STEPS, t_maps
from sccn_bids.stats.search.store import make_store
from tests.stats import made
from tests.stats.made import null_batch


def ols_t(values, design, column):
    return [sm.OLS(y, design).fit().tvalues[column] for y in values.reshape(len(values), -1).T]


def test_t_equals_statsmodels_with_covariates_and_blocks():
    study, sites = made.study(), np.arange(31) % 3
    study.covariates[:, 0] = 2e9 + 1e4 * study.covariates[:, 0]  # such as a date in seconds
    result = study.analyze(1, exchange_blocks=sites)
    design = np.column_stack(
        [np.ones(31), study.group, stats.zscore(study.covariates), sites == 1, sites == 2]
    )
    np.testing.assert_allclose(
        result.t[::9, ::7].ravel(), ols_t(study.edges[:, ::9, ::7], design, 1), atol=1e-5
    )
    assert result.dof == 25


def test_mean_connectivity_is_a_covariate_of_every_edge_and_warns_when_it_follows_the_group():
    study = made.study()
    study.edges += 0.2 * study.group[:, None, None] + np.random.default_rng(0).normal(0, 0.1, (31, 1, 1))
    result = study.analyze(mean_connectivity=True)
    design = np.column_stack([np.ones(31), study.group, study.covariates, study.edges.mean(axis=(1, 2))])
    np.testing.assert_allclose(
        result.t[::9, ::7].ravel(), ols_t(study.edges[:, ::9, ::7], design, 1), atol=1e-5
    )
    assert "itself follows the tested variable" in result.warnings[0]


def test_paired_t_equals_scipy():
    before, after = made.study(1), made.study(2)
    result = sccn_bids.analyze(
        Difference(after.edges, before.edges),
        before.coords_a,
        before.coords_b,
        None,
        n_permutations=1,
        n_resamples=0,
    )
    np.testing.assert_allclose(result.t, stats.ttest_rel(after.edges, before.edges).statistic, atol=1e-5)


def test_series_of_unequal_length_in_many_tiles_give_the_matrices_result(monkeypatch):
    monkeypatch.setattr(edges, "tile_length", lambda n_subjects: 17)
    rng, study = np.random.default_rng(0), made.study()
    a, b = (
        [1e4 + series[:, : 40 + s] for s, series in enumerate(made.smooth_series(rng, 31, shape, 80))]
        for shape in ((4, 5, 4), (5, 5, 5))
    )
    study.edges = made.fisher(a, b)
    result = sccn_bids.analyze(
        TimeSeries(a, b),
        study.coords_a,
        study.coords_b,
        study.group,
        study.covariates,
        n_permutations=5,
        n_resamples=0,
    )
    np.testing.assert_allclose(result.t, study.analyze(1).t, atol=2e-5)
    best = result.findings[0]
    np.testing.assert_allclose(
        best.scores, study.edges[:, best.voxels_a][:, :, best.voxels_b].mean((1, 2)), atol=1e-6
    )


def test_fisher_z_is_exact_and_finite():
    r = np.linspace(-0.99999, 0.99999, 200_001).astype(np.float32)
    np.testing.assert_allclose(
        correlation.fisher(r.copy()), np.arctanh(r.astype(float)), rtol=1e-6, atol=1e-9
    )
    assert np.isfinite(correlation.fisher(np.float32([1, -1, 1.0000001]))).all()


def test_permuted_maps_equal_a_refit_to_within_their_step():
    study = made.study()
    job = Job(
        [RegionPair(study.edges, study.coords_a, study.coords_b)],
        make_model(study.group, study.covariates),
        Search(),
    )
    regressors = job.permutations.regressors(job.model, range(4))
    (pair,) = job.pairs
    maps = t_maps(edges.Edges(pair), pair.valid, False, job.model, regressors)
    max_t = null_batch(job, make_store(pair, job.model), range(4)).max_t
    for regressor, edge_map, largest in zip(regressors, maps, max_t, strict=True):
        t = permuted_ols(regressor[:, None], study.edges.reshape(31, -1), study.covariates, n_perm=0)["t"]
        assert np.abs(edge_map.t.ravel() / STEPS - t).max() < 0.5 / STEPS + 0.02
        assert [largest, edge_map.max_t] == pytest.approx([np.abs(t).max()] * 2, rel=3e-3)


def test_scores_count_each_edge_within_a_region_once():
    rng, coords = np.random.default_rng(0), np.argwhere(np.ones((5, 6)))
    values = rng.normal(size=(12, 30, 30))
    values += values.transpose(0, 2, 1)
    pair = RegionPair(values, coords, min_distance=1.2)
    block = Block(np.arange(3, 17), np.arange(10, 25), 1)
    pairs = {
        (min(i, j), max(i, j))
        for i in block.a
        for j in block.b
        if np.linalg.norm(coords[i] - coords[j]) >= 1.2
    }
    expected = np.mean([values[:, i, j] for i, j in pairs], axis=0)
    np.testing.assert_allclose(exact_scores(pair, [block], 1)[0], expected)
    assert block.edge_mask(pair).sum() == len(pairs)


def test_the_test_of_means_is_welchs_for_two_groups_and_hc2_with_covariates():
    rng, group = np.random.default_rng(0), np.arange(40) < 12
    values = rng.normal(size=40) * np.where(group, 2, 1)
    shared, age = rng.normal(size=(2, 40))
    model = make_model(group)
    fit = fit_rows(model, model.unit, model.residual(values[None]))
    welch = stats.ttest_ind(values[group], values[~group], equal_var=False)
    assert (fit.effect / fit.error)[0] == pytest.approx(welch.statistic)
    assert 2 * stats.norm.sf(abs(fit.z()[0])) == pytest.approx(welch.pvalue)

    model = make_model(group, age)
    fits = (
        fit_rows(model, model.unit, model.residual(values[None])),
        fit_given_pair_mean(model, values[None], shared),
    )
    for fit, design in zip(fits, (model.matrix, np.column_stack([model.matrix, shared])), strict=True):
        assert (fit.effect / fit.error)[0] == pytest.approx(
            sm.OLS(values, design).fit(cov_type="HC2").tvalues[1]
        )


def test_what_stands_beside_a_finding():
    study = made.study()
    result = study.analyze(199)
    best, design = result.findings[0], np.column_stack([np.ones(31), study.group, study.covariates])
    inside = np.zeros(result.t.shape, bool)
    inside[np.ix_(best.voxels_a, best.voxels_b)] = True
    for test, mask in ((result.whole_pair, inside | True), (best.outside, ~inside)):
        fit = sm.OLS(study.edges[:, mask].mean(axis=1), design).fit(cov_type="HC0")
        assert (test.effect, test.statistic) == pytest.approx((fit.params[1], fit.tvalues[1]))
        assert test.p == pytest.approx(fit.pvalues[1], abs=0.12)
    p = 2 * stats.t.sf(np.abs(result.t), result.dof)
    assert best.effect == pytest.approx(sm.OLS(study.edges[:, inside].mean(axis=1), design).fit().params[1])
    assert best.share_p005 == pytest.approx((p[inside] < 0.005).mean())
    assert result.n_fdr == multipletests(p.ravel(), 0.05, "fdr_bh")[0].sum() > 0
    peer = permuted_ols(
        study.group[:, None], study.edges.reshape(31, -1), study.covariates, n_perm=499, random_state=0
    )
    assert result.n_max_t == pytest.approx((peer["logp_max_t"] >= -np.log10(0.05)).sum(), rel=0.2)


@given(st.integers(0, 999), st.floats(0, 5), st.integers(1, 200))
def test_fdr_count_equals_statsmodels(seed, shift, n_true):
    t = np.random.default_rng(seed).standard_t(20, 400)
    t[:n_true] += shift
    assert (
        count_fdr(np.abs(t), 400, 20, 0.05)
        == multipletests(2 * stats.t.sf(np.abs(t), 20), 0.05, "fdr_bh")[0].sum()
    )
