"""Several contrasts under one p_fwe, against statsmodels and a planted truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sccn_bids
from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.permutations import Permutations
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.search.store import make_store
from tests.stats import made
from tests.stats.made import null_batch

GROUPS = np.repeat(["A", "B", "C"], [10, 14, 18])
AGE = np.random.default_rng(0).normal(size=42) + (GROUPS == "B")
PAIRS = {"B-vs-A": "g[T.B]", "C-vs-A": "g[T.C]", "C-vs-B": "g[T.C] - g[T.B]"}


@pytest.fixture(scope="module")
def study():
    """A is far lower than both others in one block."""
    study = made.study(effect=0, n_subjects=42)
    study.edges[np.ix_(GROUPS == "A", study.a, study.b)] -= 0.6
    return study


@pytest.fixture(scope="module")
def result(study):
    return sccn_bids.analyze(
        study.edges, study.coords_a, study.coords_b, GROUPS, AGE, n_permutations=39, n_resamples=10
    )


def fitted(values):
    return smf.ols("y ~ g + age", pd.DataFrame({"y": values, "g": GROUPS, "age": AGE})).fit()


def test_every_pair_of_levels_has_the_t_and_effect_of_statsmodels(study, result):
    assert result.contrasts == tuple(PAIRS)
    for name, formula in PAIRS.items():
        contrast = result.for_contrast(name)
        for i, j in ((0, 0), (study.a[0], study.b[0]), (79, 124)):
            expected = fitted(study.edges[:, i, j]).t_test(formula).tvalue.item()
            assert contrast.t[i, j] == pytest.approx(expected, abs=1e-5, rel=1e-5)
        assert contrast.whole_pair.effect == pytest.approx(
            fitted(contrast.pair_means).t_test(formula).effect.item()
        )
        best = contrast.findings[0]
        assert best.effect == pytest.approx(fitted(best.scores).t_test(formula).effect.item())


def test_the_effect_is_named_by_its_contrasts_alone(study, result):
    found = [finding for finding in result.findings if finding.significant]
    assert {(finding.contrast, finding.direction) for finding in found} == {("B-vs-A", 1), ("C-vs-A", 1)}
    for finding in found:
        assert (finding.voxels_a.tolist(), finding.voxels_b.tolist()) == (study.a.tolist(), study.b.tolist())
        assert finding.held_out.low < 0.6 < finding.held_out.high
    for finding in result.findings:
        assert finding.p_fwe == finding.p_fwe_pair == (1 + np.sum(result.null >= finding.statistic)) / 40
    assert sorted(result.findings, key=lambda finding: finding.p_fwe) == list(result.findings)


def test_a_saved_result_keeps_every_contrast(result, tmp_path):
    result.save(tmp_path / "result.npz")
    again = sccn_bids.load_result(tmp_path / "result.npz")
    frame = again.to_frame()
    pd.testing.assert_frame_equal(frame, result.to_frame())
    for name in PAIRS:
        np.testing.assert_array_equal(again.for_contrast(name).t, result.for_contrast(name).t)
        assert set(frame.whole_pair_t[frame.contrast == name]) == {
            again.for_contrast(name).whole_pair.statistic
        }
    with pytest.raises(UsageError, match="B-vs-A, C-vs-A, C-vs-B"):
        again.for_contrast("A-vs-B")


def test_the_shared_store_gives_each_contrast_what_a_separate_one_would(study):
    pair = RegionPair(study.edges, study.coords_a, study.coords_b)
    models = make_model(GROUPS, AGE), make_model(GROUPS == "C", np.c_[GROUPS == "A", AGE])
    shared, separate = (
        null_batch(Job([pair], model, Search()), make_store(pair, model), range(4)).largest
        for model in models
    )
    np.testing.assert_allclose(np.split(shared, 3, axis=2)[2], separate, rtol=1e-3)


@pytest.mark.parametrize("method", ["sccn", "published", "clumps"])
def test_of_correlated_scores_the_true_one_is_named(method, monkeypatch):
    if method == "clumps":
        made.force_clumps(monkeypatch, 20)
        method = "sccn"
    rng, shape = np.random.default_rng(3), (5, 4, 4)
    scores = rng.normal(size=(60, 1)) + rng.normal(size=(60, 3))
    a, b = (made.smooth_series(rng, 60, shape) for _ in range(2))
    signal = rng.normal(size=(60, 1, 60))
    a[:, :32] += signal
    b[:, 48:] -= 0.4 * scores[:, 1, None, None] * signal
    coords, options = np.argwhere(np.ones(shape)), {"n_permutations": 19, "n_resamples": 0, "method": method}
    result = sccn_bids.analyze(
        sccn_bids.TimeSeries(a, b), coords, coords, scores, names=list("xyz"), **options
    )
    assert {(finding.contrast, finding.direction) for finding in result.findings if finding.significant} == {
        ("y", -1)
    }


def test_contrasts_share_their_permutations_even_where_all_are_listed():
    models = make_model(np.array(list("aabbcc"))).by_contrast
    schemes = [Permutations(model, 1000, 0) for model in models]
    assert {scheme.n_distinct for scheme in schemes} == {90}
    b_a, c_a, c_b = (scheme.columns(range(90)) for scheme in schemes)
    np.testing.assert_allclose(c_a - b_a, c_b, atol=1e-12)


def test_a_small_group_bears_only_on_its_own_contrasts():
    model = make_model(np.repeat(["a", "b", "c"], [3, 10, 10]))
    assert [warning.split(":")[0] for warning in model.warnings] == ["Contrasts b-vs-a, c-vs-a"]
    coords = np.argwhere(np.ones((3, 3)))
    edges = np.random.default_rng(0).normal(size=(23, 9, 9))
    result = sccn_bids.analyze(
        edges, coords, coords, np.repeat(["a", "b", "c"], [3, 10, 10]), n_permutations=19, n_resamples=10
    )
    assert {finding.contrast for finding in result.findings if finding.held_out} == {"c-vs-b"}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"contrasts": {"sum": [1, 1]}}, UsageError, "one 1, at most one -1"),
        ({"contrasts": {"short": [1]}}, UsageError, "each of the 2 tested"),
        ({"contrasts": {"up": [1, -1], "down": [-1, 1]}}, UsageError, "are one test"),
        ({"names": ["x", "x"]}, UsageError, "have one name"),
        ({"names": ["x"]}, DataError, "each of the 2 tested"),
        ({"tested": np.c_[AGE, 2 * AGE]}, DataError, "'tested 2' follows exactly from 'tested 1'"),
        ({"tested": [*GROUPS[:-1], None]}, DataError, "missing in row 41"),
        ({"tested": [*GROUPS[:-1], "n/a"]}, DataError, "missing in row 41"),
        ({"tested": ["0", "1", "?"] * 14}, DataError, "must hold numbers"),
        ({"tested": np.where(GROUPS == "A", "A", "B")}, DataError, "code levels as 0 and 1"),
    ],
)
def test_what_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        make_model(**{"tested": np.c_[AGE, GROUPS == "A"]} | options)
