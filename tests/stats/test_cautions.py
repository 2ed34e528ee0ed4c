"""Warnings that name people."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import sccn_bids
from sccn_bids.stats.cautions import decisive_person
from sccn_bids.stats.model import make_model

CUBE = np.argwhere(np.ones((3, 3, 3)))


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    return rng.normal(size=(40, 27, 27)), rng.normal(size=40)


def analyze(edges, score):
    return sccn_bids.analyze(edges, CUBE, CUBE, score, n_permutations=19, n_resamples=0)


def test_an_ordinary_study_has_no_warning(study):
    edges, score = study
    edges[:, :9, :9] += score[:, None, None]
    result = analyze(edges, score)
    assert result.findings[0].significant
    assert (result.warnings, result.findings[0].rests_on) == ((), None)


def test_a_person_far_from_the_rest(study):
    edges, score = study
    edges[7] *= 4
    assert any("connectivity of person 7 is" in text for text in analyze(edges, score).warnings)


def test_an_effect_in_one_extreme_person_is_no_finding(study):
    edges, score = study
    score[3] = 30
    edges[3, :9, :9] += 8
    result = analyze(edges, score)
    assert not any(finding.significant for finding in result.findings)
    assert "High leverage" in result.warnings[0]
    assert "comes from person 3," in result.warnings[0]


def test_an_effect_in_everyone_survives_an_extreme_person(study):
    edges, score = study
    score[3] = 8
    edges[:, :9, :9] += score[:, None, None]
    best = analyze(edges, score).findings[0]
    assert (best.significant, best.rests_on) == (True, None)


@given(st.integers(0, 9999))
def test_the_decisive_person_is_who_refitting_without_each_person_finds(seed):
    rng = np.random.default_rng(seed)
    x, age = rng.standard_t(2, 12), rng.normal(size=12)
    scores, design = rng.random() * x + rng.standard_t(2, 12), np.column_stack([x, age, np.ones(12)])
    whole = sm.OLS(scores, design).fit()
    fits = [sm.OLS(np.delete(scores, k), np.delete(design, k, axis=0)).fit() for k in range(12)]
    left = [min(fit.params[0] / whole.params[0], fit.tvalues[0] / whole.tvalues[0]) for fit in fits]
    assert decisive_person(make_model(x, age), scores) == (np.argmin(left) if min(left) < 0.5 else None)
