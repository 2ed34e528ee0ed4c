"""Copies, look-alikes, and tiny groups of noisier people."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sccn_bids
from sccn_bids.errors import DataError
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.connectivity import as_source
from sccn_bids.stats.model import make_model

CUBE = np.argwhere(np.ones((3, 3, 3)))
BY_PAIR = np.arange(40) // 2 % 2


def noise(n=40, seed=0):
    return np.random.default_rng(seed).normal(size=(n, 27, 27))


def twins():
    return np.repeat(noise(20, seed=1), 2, axis=0) + 0.5 * noise()


def check(edges, tested, **options):
    model = make_model(tested, n_subjects=len(edges), **options)
    return check_assumptions([as_source(edges)], model)


@pytest.mark.parametrize("families", [None, np.arange(40), np.arange(40) // 2])
def test_a_copy_is_refused_whatever_the_families(families):
    edges = noise()
    edges[5] = edges[4]
    with pytest.raises(DataError, match="person 4 and person 5 is the same"):
        sccn_bids.analyze(edges, CUBE, CUBE, BY_PAIR, families=families, n_permutations=9)


def test_a_copy_that_was_rounded_is_refused():
    edges = noise()
    edges[8] = edges[4].round(2)
    with pytest.raises(DataError, match="person 4 and person 8 is the same"):
        check(edges, BY_PAIR)


@pytest.mark.parametrize("tested", [BY_PAIR, None])
def test_twins_are_refused_until_their_families_are_given(tested):
    with pytest.raises(DataError, match=r"r = 0\.8\d\), and so do 19 more .* --family COLUMN"):
        check(twins(), tested)
    assert check(twins(), tested, families=np.arange(40) // 2) == []
    assert check(twins(), tested, families=np.arange(40)) == []


def test_look_alikes_who_do_no_harm_are_named():
    (warning,) = check(twins(), np.arange(40) % 2)
    assert "hardly changes" in warning
    edges = noise()
    edges[:2] = twins()[:2]
    (warning,) = sccn_bids.analyze(edges, CUBE, CUBE, BY_PAIR, n_permutations=19, n_resamples=0).warnings
    assert warning.startswith("person 0 and person 1 have nearly the same")


@given(st.integers(0, 999), st.integers(6, 40), st.integers(0, 5), st.sampled_from([0, 1, 10]))
def test_strangers_pass_with_any_effect_and_shared_patterns(seed, n, n_patterns, effect):
    rng = np.random.default_rng(seed)
    group = np.arange(n) < min(5, n / 2)
    edges = (
        noise(n, seed) + np.tensordot(rng.normal(size=(n, n_patterns)), noise(n_patterns, seed + 1), 1) / 2
    )
    edges[group, :9] += effect
    assert len(check(edges, group)) <= (n_patterns > 0)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_tiny_group_is_refused_if_it_is_noisier_and_not_for_its_effect(size):
    edges, group = noise(), np.arange(40) < size
    edges[group, :9] += 10
    assert check(edges, group) == []
    edges[group] *= 1.5
    with pytest.raises(DataError, match="They are noisier"):
        check(edges, group)


def test_tiny_groups_of_like_size_may_differ_in_noise():
    edges = noise(8)
    edges[:3] *= 2
    assert check(edges, np.arange(8) < 3) == []


def test_a_group_of_one_is_refused():
    with pytest.raises(DataError, match="only person 7"):
        check(noise(), np.arange(40) == 7)


def test_abide_has_one_scan_under_two_ids_and_no_other_look_alikes(shared_data):
    people = pd.read_csv(shared_data / "abide" / "participants.tsv", sep="\t")
    with np.load(shared_data / "abide" / "series.npz") as stored:
        series = sccn_bids.TimeSeries([stored[person] for person in people.participant_id])
    (warning,) = check_assumptions(
        [series], make_model(people.diagnosis == "autism", people=people.participant_id)
    )
    assert warning.startswith("sub-0050578 and sub-0050602 have") and "more pairs" not in warning
    assert people.set_index("participant_id").mean_fd[["sub-0050578", "sub-0050602"]].nunique() == 1


@pytest.mark.parametrize("code", [0, -1, "none", None])
def test_a_code_for_no_relatives_makes_no_family(code):
    model = make_model(np.arange(16) % 2, families=[1, 1, 2, 2, 3, 3, *[code] * 10])
    assert model.families.sizes.tolist() == [2] * 3 + [1] * 10
