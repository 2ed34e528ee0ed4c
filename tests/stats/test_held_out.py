"""Held-out effects and stability, against statsmodels, brute force and planted truths."""

from dataclasses import astuple, replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import sccn_bids
from sccn_bids import Difference, RegionPair
from sccn_bids.stats import resamples as resampling
from sccn_bids.stats.block_scores import exact_scores, shared_scores
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.effects import block_effect
from sccn_bids.stats.matching import Choice, Matcher, stability
from sccn_bids.stats.model import make_model
from sccn_bids.stats.resamples import FOLDS, Resamples
from tests.stats import made

PLANE, GROUP = np.argwhere(np.ones((6, 6))), np.arange(40) % 2
QUICK = {"n_permutations": 19, "n_resamples": 10}


def noise(seed):
    return np.random.default_rng(seed).normal(size=(40, 36, 36))


def block(a, b, direction=1):
    return Block(np.array(a), np.array(b), direction)


def test_the_effect_of_two_groups_is_welchs_and_cohens():
    group = np.arange(30) < 12
    scores = np.random.default_rng(0).normal(size=30) * (1 + group) + group
    first, second = scores[group], scores[~group]
    pooled = np.sqrt((11 * first.var(ddof=1) + 17 * second.var(ddof=1)) / 28)
    interval = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    difference = first.mean() - second.mean()
    assert block_effect(make_model(group), scores) == pytest.approx(
        (difference, *interval, difference / pooled)
    )
    assert block_effect(make_model(5 * group), scores).d == pytest.approx(difference / pooled)


def test_d_is_for_one_sd_of_a_number_and_for_a_paired_change():
    age, other, scores = np.random.default_rng(0).normal(size=(3, 30)) * [[12], [1], [1]] + 1
    fit = sm.OLS(scores, sm.add_constant(np.column_stack([age, other]))).fit()
    expected = fit.params[1] * age.std(ddof=1) / np.sqrt(fit.scale)
    assert block_effect(make_model(age, other), scores).d == pytest.approx(expected)
    paired = block_effect(make_model(None, n_subjects=30), scores)
    assert paired[1:] == pytest.approx(
        (*stats.ttest_1samp(scores, 0).confidence_interval(), scores.mean() / scores.std(ddof=1))
    )


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_resample_is_the_fit_of_those_who_stay_in():
    rng, sites = np.random.default_rng(0), np.minimum(np.arange(41) // 20, 2)  # the third has one person
    group, (age, values) = np.arange(41) % 2, rng.normal(size=(2, 41))
    model = make_model(group, age, sites)
    resamples = Resamples(model, 15, seed=0)
    out = np.array([resamples.left_out(number) for number in range(resamples.count)])
    assert (out.reshape(2, FOLDS, 41).sum(axis=1) == 1).all() and not np.array_equal(out[:FOLDS], out[FOLDS:])
    assert (out @ (group * (sites == 0)) == 1).all()
    for inside in ~out:
        (x,) = resampling.tested_among(model, inside[None])
        assert not x[~inside].any()
        assert x @ values / (x @ x) == pytest.approx(
            sm.OLS(values[inside], model.matrix[inside]).fit().params[1]
        )
    for n_permutations in (3, 1000):
        assert [
            k
            for permutation in range(1, n_permutations + 1)
            for k in resamples.beside([permutation], n_permutations)
        ] == [*range(20)]


@pytest.mark.parametrize("method", ["sccn", "published"])
def test_a_plain_effect_keeps_its_size_and_resamples_change_no_test(method):
    study = made.Made(noise(0), PLANE, PLANE, GROUP, noise(1)[:, 0, :2], np.arange(12), np.arange(24, 36))
    study.edges[GROUP == 1, :12, 24:] += 1.5
    plain, result = (study.analyze(method=method, n_resamples=count) for count in (0, 10))
    np.testing.assert_array_equal(result.null, plain.null)
    assert made.blocks(result) == made.blocks(plain)
    assert (plain.n_resamples, plain.findings[0].held_out, result.n_resamples) == (0, None, 10)
    best = result.findings[0]
    true = 1.5 * np.isin(best.voxels_a, study.a).mean() * np.isin(best.voxels_b, study.b).mean()
    assert best.held_out.low < true < best.held_out.high
    if method != "published":  # whose borders move
        assert best.stability_a[study.a].mean() > 0.9 and np.delete(best.stability_b, study.b).mean() < 0.1
        expected = block_effect(make_model(study.group, study.covariates), best.scores)
        assert astuple(best.held_out) == pytest.approx(expected, rel=0.03)


def test_threads_and_the_reverse_contrast_give_the_same():
    study = made.study(effect=0.1)
    expected, threaded = (study.analyze(**QUICK, nprocs=count).findings for count in (1, 2))
    assert [finding.held_out for finding in threaded] == [finding.held_out for finding in expected]
    reverse = replace(study, group=1 - study.group).analyze(**QUICK).findings[0].held_out
    assert (-reverse.high, -reverse.d) == pytest.approx((expected[0].held_out.low, expected[0].held_out.d))


def test_chance_has_no_held_out_effect_also_when_it_chooses_among_pairs():
    in_sample, held, covered = [], [], 0
    for seed in range(12):
        pairs = [RegionPair(noise([seed, k]), PLANE, PLANE, str(k)) for k in range(2)]
        findings = [result.findings[0] for result in sccn_bids.analyze_pairs(pairs, GROUP, **QUICK)]
        best = min(findings, key=lambda finding: finding.p_fwe)
        in_sample.append(best.direction * block_effect(make_model(GROUP), best.scores).d)
        held.append(best.direction * best.held_out.d)
        covered += best.held_out.low < 0 < best.held_out.high
    assert np.mean(in_sample) > 1 and abs(np.mean(held)) < 0.35 and covered >= 10


def test_two_effects_that_change_places_keep_their_sizes():
    edges = noise(0)
    edges[GROUP == 1, :12, :12] += 1
    edges[:, 24:, 24:] = 3 * (edges[:, 24:, 24:] - GROUP[:, None, None])
    findings = sccn_bids.analyze(edges, PLANE, PLANE, GROUP, **QUICK).findings[:2]
    assert sorted(finding.held_out.effect for finding in findings) == pytest.approx([-3, 1], rel=0.1)


@pytest.mark.parametrize("design", ["paired", "interaction", "within", "mean", "extreme"])
def test_every_design_has_its_effect_in_its_units(design):
    edges, age = noise(1), np.random.default_rng(2).normal(size=40)
    tested, options = GROUP, {"mean_connectivity": design == "mean"}
    if design == "interaction":
        tested, options["covariates"] = GROUP * age, np.column_stack([GROUP, age])
    elif design == "extreme":
        tested = np.append(age[1:], 8)
    edges[:, :6, 24:] += np.reshape(1 if design == "paired" else tested, (-1, 1, 1))
    source = {"paired": Difference(edges, noise(3)), "within": edges + edges.transpose(0, 2, 1)}.get(
        design, edges
    )
    other = None if design == "within" else PLANE
    best = sccn_bids.analyze(
        source, PLANE, other, None if design == "paired" else tested, **options, **QUICK
    ).findings[0]
    assert best.significant and 0 < best.held_out.low < best.effect < best.held_out.high
    assert best.held_out.effect == pytest.approx(best.effect, rel=0.1)
    assert best.stability_a[best.voxels_a].mean() > 0.8 and best.stability_b[best.voxels_b].mean() > 0.8


@pytest.mark.parametrize(
    ("tested", "n_covariates", "reason"),
    [
        (GROUP[:8], 0, "need 10 people"),
        (GROUP[:12], 6, "too few are left"),
        (np.arange(20) < 4, 0, "5 people in each"),
    ],
)
def test_a_small_design_says_why_it_has_none(tested, n_covariates, reason):
    edges = noise(0)[: len(tested)]
    result = sccn_bids.analyze(
        edges, PLANE, PLANE, tested, noise(1)[: len(tested), 0, :n_covariates], **QUICK
    )
    assert (result.n_resamples, result.findings[0].held_out) == (0, None)
    assert any("no held-out effects" in warning and reason in warning for warning in result.warnings)


def test_only_significant_findings_are_matched_by_overlap():
    pairs = [RegionPair(noise(0), PLANE, PLANE)] * 2
    left, right = block([0, 1], [2, 3]), block([20], [30])
    reported = [Choice(0, left, 5), Choice(0, right, 4), Choice(1, left, 1)]
    choices = [Choice(1, left, 2), Choice(0, left, 3), Choice(0, right, 6)]
    assert Matcher(pairs, reported, 2).match(choices) == {0: choices[1], 1: choices[2], 2: choices[0]}
    assert Matcher(pairs, reported, 1).match(choices) == {0: choices[2], 1: choices[1], 2: choices[0]}
    assert Matcher(pairs, reported, 0).match(choices[:1]) == {0: choices[0]}


def test_stability_aligns_the_ends_within_a_region_and_ignores_the_other_direction():
    resampled = [[block([20], [0, 1])], [block([0], [20, 21])], [block([0], [20], -1)], []]
    choices = [[Choice(0, found, 1) for found in blocks] for blocks in resampled]
    (a,), (b,) = stability(RegionPair(noise(0), PLANE), [Choice(0, block([0], [20]), 1)], choices)
    assert a[[0, 1]].tolist() == b[[20, 21]].tolist() == [0.5, 0.25]
    assert a.sum() == b.sum() == 0.75


def test_blocks_that_are_read_together_have_their_scores():
    rng, cube = np.random.default_rng(0), np.argwhere(np.ones((6, 6, 6)))
    pair = RegionPair(sccn_bids.TimeSeries(rng.normal(size=(5, 216, 30))), cube, min_distance=2)
    blocks = [block(*(np.sort(rng.permutation(216)[:20]) for _ in "ab")) for _ in range(12)]
    np.testing.assert_allclose(shared_scores(pair, blocks), exact_scores(pair, blocks), atol=1e-6)
