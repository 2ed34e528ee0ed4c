"""Relatives: how they are permuted and resampled, and their standard error."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sccn_bids
from sccn_bids.errors import DataError
from sccn_bids.stats.effects import block_effect, fit_rows, robust_t
from sccn_bids.stats.model import make_model
from sccn_bids.stats.permutations import Permutations
from sccn_bids.stats.resamples import Resamples
from tests.stats import made

RANDOM = np.random.default_rng(0)
FAMILIES = RANDOM.permutation(np.repeat(np.arange(30), np.tile([1, 2, 2, 3, 4], 6)))
SITES = (FAMILIES // 15) ^ (np.arange(72) == np.flatnonzero(FAMILIES == 3)[0])  # one family is at both
SCORE, AGE = RANDOM.normal(size=(2, 30))[:, FAMILIES] + 0.5 * RANDOM.normal(size=(2, 72))


def keeps(order, families, sites):
    related = families[:, None] == families
    return (related[np.ix_(order, order)] == related).all() and (sites[order] == sites).all()


def test_few_permutations_are_just_those_that_keep_families_and_sites():
    families, sites = np.array([0, 1, 0, 2, 1, 3, 4]), np.array([0, 0, 0, 0, 0, 1, 1])
    for tested in ([1, 0, 1, 0, 2, 0, 1], [0, 1, 1, 2, 0, 1, 2], range(7)):
        model = make_model(list(tested), exchange_blocks=sites, families=families)
        orders = (list(order) for order in itertools.permutations(range(7)))
        expected = {
            tuple(model.unit[order].round(6) + 0) for order in orders if keeps(order, families, sites)
        }
        permutations = Permutations(model, 1000, 0)
        listed = [
            tuple(model.unit[permutations.order(permutation)].round(6) + 0)
            for permutation in range(permutations.count + 1)
        ]
        assert sorted(listed) == sorted(expected)


def test_random_permutations_keep_families_and_sites_and_reach_every_place():
    permutations = Permutations(make_model(SCORE, exchange_blocks=SITES, families=FAMILIES), 1000, 0)
    orders = np.array([permutations.order(permutation) for permutation in range(1, 601)])
    assert all(sorted(order) == list(range(72)) and keeps(order, FAMILIES, SITES) for order in orders)
    alike = np.flatnonzero((np.bincount(FAMILIES)[FAMILIES] == 2) & (SITES == 0))
    counts = np.bincount(orders[:, alike[0]], minlength=72)[alike]
    assert counts.sum() == 600 and counts.min() > 25


def test_a_family_flips_its_signs_together():
    families = [0, 0, 1, 2, 2, 2, 3, 4]
    permutations = Permutations(make_model(None, n_subjects=8, families=families), 1000, 0)
    expected = {tuple(np.array(signs)[families]) for signs in itertools.product((1, -1), repeat=5)}
    assert sorted(
        tuple(permutations.signs(permutation)) for permutation in range(permutations.count + 1)
    ) == sorted(expected)


def test_the_standard_error_sums_over_families():
    model, values = make_model(SCORE, AGE, families=FAMILIES), RANDOM.normal(size=30)[FAMILIES] + AGE**2
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": FAMILIES, "use_correction": False}}
    fit = sm.OLS(values, model.matrix).fit(**clustered)
    assert robust_t(model, model.unit, model.residual(values)) == pytest.approx(fit.tvalues[1])
    hat, x, variance = model.matrix @ np.linalg.pinv(model.matrix), model.unit, 0
    for members in (np.flatnonzero(family == FAMILIES) for family in range(30)):
        leverage = x[members] @ hat[np.ix_(members, members)] @ x[members] / (x[members] @ x[members])
        variance += (x[members] @ fit.resid[members]) ** 2 / (1 - leverage)
    assert fit_rows(model, x, model.residual(values)[None]).error[0] == pytest.approx(np.sqrt(variance))


def test_intervals_hold_the_truth_only_if_they_know_the_twins():
    rng, twins = np.random.default_rng(1), np.arange(40) // 2
    samples = rng.normal(size=(1000, 20))[:, twins] + 0.4 * rng.normal(size=(1000, 40))

    def coverage(model):
        effects = [block_effect(model, scores) for scores in samples]
        return np.mean([effect.low < 0 < effect.high for effect in effects])

    assert 0.93 < coverage(make_model(twins % 2, families=twins)) < 0.97
    assert coverage(make_model(twins % 2)) < 0.88


def test_resamples_leave_out_whole_families():
    resamples = Resamples(make_model(SCORE, AGE, SITES, families=FAMILIES), 20, 0)
    out = np.array([resamples.left_out(number) for number in range(20)])
    assert (out.sum(axis=0) == 2).all()
    for fold in out:
        assert len(set(FAMILIES[fold])) == 3
        assert not np.isin(FAMILIES[~fold], FAMILIES[fold]).any()
    assert "10 families" in Resamples(make_model(SCORE, families=FAMILIES % 9), 20, 0).obstacle


def test_labels_may_be_anything_and_those_without_one_are_strangers():
    study, twins = made.study(effect=0.5), [*(k // 2 for k in range(26)), *range(13, 18)]
    words = pd.Series([*(f"f{-k}" for k in twins[:26]), None, np.nan, pd.NA, "n/a", "n/a"], dtype=object)
    by_number, by_word = (study.analyze(families=labels, n_resamples=10) for labels in (twins, words))
    np.testing.assert_array_equal(by_number.null, by_word.null)
    assert (
        by_number.findings[0].significant and by_number.findings[0].held_out == by_word.findings[0].held_out
    )
    assert by_number.n_fdr is None
    plain = study.analyze().null
    np.testing.assert_array_equal(study.analyze(families=np.arange(31)).null, plain)
    assert not np.allclose(by_number.null, plain)


@pytest.mark.parametrize(
    ("tested", "families", "message"),
    [
        (SCORE, FAMILIES % 4, "Too few families"),
        (np.bincount(FAMILIES)[FAMILIES] == 2, FAMILIES, "the same in all families of one size"),
        (SCORE, FAMILIES[1:], "one label for each of the 72 people"),
    ],
)
def test_what_is_refused(tested, families, message):
    coords = np.argwhere(np.ones((2, 2)))
    with pytest.raises(DataError, match=message):
        sccn_bids.analyze(np.zeros((72, 4, 4)), coords, coords, tested, families=families)


def test_a_variable_that_mostly_follows_the_size_of_families_gets_a_warning():
    (warning,) = make_model(np.bincount(FAMILIES)[FAMILIES] + 0.2 * SCORE, families=FAMILIES).warnings
    assert "between families of different sizes" in warning
    assert not make_model(SCORE, exchange_blocks=SITES, families=FAMILIES).warnings
