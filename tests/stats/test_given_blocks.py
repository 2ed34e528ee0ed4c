"""Blocks that were chosen elsewhere, against statsmodels, scipy and brute force."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from sccn_bids.stats.given_blocks import run_block_tests
from sccn_bids.stats.model import make_model
from sccn_bids.stats.permutations import Permutations


def run(scores, directions, model, n_permutations=99):
    return run_block_tests(
        scores, directions, [model] * len(scores), [Permutations(model, n_permutations, 0)] * len(scores)
    )


def test_two_groups_get_welchs_interval_and_cohens_d():
    group = np.arange(30) < 10
    scores = np.random.default_rng(0).normal(group, 1 + group)
    (test,) = run([scores], [1], make_model(group))
    a, b = scores[group], scores[~group]
    welch = stats.ttest_ind(a, b, equal_var=False)
    assert (test.effect_low, test.effect_high) == pytest.approx(welch.confidence_interval())
    assert test.d == pytest.approx((a.mean() - b.mean()) / np.sqrt((10 * a.var() + 20 * b.var()) / 28))


def test_a_number_is_adjusted_for_the_covariates():
    x, age, noise = np.random.default_rng(1).normal(size=(3, 40))
    scores, x = 0.5 * x + age + noise, 3 * x + age
    (test,) = run([scores], [1], make_model(x, age))
    fit = sm.OLS(scores, sm.add_constant(np.c_[x, age])).fit()
    assert test.effect == pytest.approx(fit.params[1])
    assert test.d == pytest.approx(fit.params[1] * x.std(ddof=1) / np.sqrt(fit.scale))


def test_all_sign_flips_give_the_step_down_p_values():
    scores = np.random.default_rng(2).normal([[1.5], [-0.8], [0.9], [0.3]], 1, (4, 8))
    directions = np.array([1, -1, -1, 1])
    flips = np.array(list(itertools.product((1, -1), repeat=8)))
    t = directions * stats.ttest_1samp(flips[:, None] * scores, 0, axis=2).statistic
    expected, so_far = {}, 0
    for block in np.argsort(-t[0]):
        so_far = expected[block] = max(so_far, np.mean(t[:, t[0] <= t[0, block]].max(axis=1) >= t[0, block]))
    tests = run(list(scores), directions, make_model(None, n_subjects=8), 1000)
    assert [test.p_fwe for test in tests] == pytest.approx([expected[block] for block in range(4)])
    assert [test.p for test in tests] == pytest.approx((t >= t[0]).mean(axis=0))


def test_one_extreme_person_confirms_nothing():
    x, scores = np.random.default_rng(3).normal(size=(2, 30))
    scores -= stats.linregress(x[1:], scores[1:]).slope * x
    x[0], scores[0] = 30, 30
    assert run([scores], [1], make_model(x))[0].p_fwe > 0.3
