"""Permutations, and what is refused."""

import itertools
import tracemalloc

import numpy as np
import pytest

import sccn_bids
from sccn_bids import TimeSeries
from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats.model import make_model
from sccn_bids.stats.permutations import Permutations
from tests.stats import made

GROUP = np.arange(12) % 2
COORDS = np.argwhere(np.ones((3, 4)))
EDGES = np.random.default_rng(0).normal(size=(12, 12, 12))


def all_regressors(model, n_permutations=1000):
    permutations = Permutations(model, n_permutations, 0)
    return permutations, permutations.regressors(model, range(permutations.count + 1))


def test_few_permutations_are_all_used_once_within_their_blocks():
    tested, sites = np.array([1, 0, 0, 1, 2, 0, 2, 1]), np.array(list("abababbb"))
    permutations, regressors = all_regressors(make_model(tested, exchange_blocks=sites))
    centred = tested - np.where(sites == "a", 1, 0.8)
    expected = {
        tuple(np.round(centred[list(order)] / np.linalg.norm(centred), 6) + 0)
        for order in itertools.permutations(range(8))
        if all(sites[k] == sites[j] for k, j in enumerate(order))
    }
    assert permutations.exhaustive
    assert sorted(map(tuple, np.round(regressors, 6) + 0)) == sorted(expected)
    np.testing.assert_allclose(regressors[0], centred / np.linalg.norm(centred), atol=1e-12)


def test_few_sign_flips_are_all_used_once():
    permutations, regressors = all_regressors(make_model(None, n_subjects=5))
    assert sorted(map(tuple, np.sign(regressors))) == sorted(itertools.product((-1, 1), repeat=5))
    assert permutations.smallest_p == 2 / 32


def test_random_permutations_stay_in_their_blocks_and_are_uniform():
    sites = np.arange(40) // 10
    model = make_model(np.arange(40) % 10, exchange_blocks=sites[::-1])
    regressors = all_regressors(model, 2000)[1]
    np.testing.assert_allclose(
        np.sort(regressors.reshape(-1, 4, 10)), np.tile(regressors[0, :10], (2001, 4, 1))
    )
    assert np.abs(regressors[1:].mean(axis=0)).max() < 4 / np.sqrt(40 * 2000)


def test_permuted_regressors_are_free_of_the_covariates():
    covariates = np.random.default_rng(0).normal(size=(12, 2)) + GROUP[:, None]
    regressors = all_regressors(make_model(GROUP, covariates), 20)[1]
    np.testing.assert_allclose(regressors @ np.column_stack([np.ones(12), covariates]), 0, atol=1e-12)


def with_value(value):
    edges = EDGES.copy()
    edges[7, 2, 3] = value
    return edges


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"tested": np.ones(12)}, DataError, "'tested' is constant"),
        ({"covariates": np.full(12, 0.1)}, DataError, "'covariate 1' is constant"),
        (
            {"covariates": np.c_[np.arange(12), 3 - 2 * GROUP]},
            DataError,
            "'covariate 2' follows exactly from 'tested'",
        ),
        ({"covariates": np.eye(12)[:, :8]}, DataError, "Too few people"),
        ({"exchange_blocks": GROUP}, DataError, "constant within every exchange block"),
        ({"exchange_blocks": [np.nan, *range(11)]}, DataError, "block is missing"),
        ({"tested": ["a", "b"] * 6}, DataError, "must hold numbers"),
        ({"tested": [np.nan, *GROUP[1:]]}, DataError, "row 0 is missing"),
        ({"tested": GROUP[:11]}, DataError, "one row for each of the 12 people"),
        ({"connectivity": with_value(np.nan)}, DataError, "person 7 has missing, masked or infinite"),
        ({"connectivity": np.ma.masked_equal(with_value(9), 9)}, DataError, "person 7 has missing, masked"),
        (
            {"connectivity": [*np.ma.masked_equal(with_value(9), 9)]},
            DataError,
            "person 7 has missing, masked",
        ),
        ({"connectivity": TimeSeries(np.ma.masked_equal(with_value(9), 9))}, DataError, "A of person 7"),
        ({"tested": np.ma.masked_equal(np.arange(12), 3)}, DataError, "row 3 is missing"),
        ({"exchange_blocks": np.ma.masked_equal(np.arange(12) // 4, 2)}, DataError, "block is missing"),
        ({"connectivity": EDGES[0]}, DataError, "people, n, m"),
        (
            {"connectivity": TimeSeries(EDGES, EDGES * (np.arange(12) != 4)[:, None])},
            DataError,
            "Voxel 4 in region B",
        ),
        ({"coords_b": None}, DataError, "not symmetric"),
        ({"coords_a": COORDS[:11]}, DataError, "coordinates are of 11 and 12"),
        ({"coords_a": COORDS * 1.5}, DataError, "whole grid indices"),
        ({"coords_a": COORDS * 2}, DataError, "grid indices, not mm"),
        ({"coords_a": COORDS // 2}, DataError, "same coordinates"),
        ({"min_distance": 99}, DataError, "no edge"),
        ({"method": "nbs"}, UsageError, "sccn, published"),
        ({"n_clusters": (13, 2)}, UsageError, "too few for 13 and 2 clusters"),
        ({"thresholds": [0.01, 0.001], "threshold_weights": [1]}, UsageError, "one positive weight for each"),
        ({"n_permutations": 10**7}, UsageError, "1 to 1,000,000"),
        ({"n_resamples": -1}, UsageError, "0 to 1,000 resamples"),
        ({"participants": ["one"]}, DataError, "one for each of the"),
        ({"alpha": 5}, UsageError, "between 0 and 1"),
        ({"mem_mb": 0}, UsageError, "needs at least"),
    ],
)
def test_refusals_name_the_cause(changes, error, message):
    arguments = {
        "connectivity": EDGES,
        "coords_a": COORDS,
        "coords_b": COORDS,
        "tested": GROUP,
        "n_permutations": 2,
        "n_resamples": 0,
    }
    with pytest.raises(error, match=message):
        sccn_bids.analyze(**arguments | changes)


@pytest.mark.parametrize("method", ["sccn", "published"])
def test_arrays_stay_within_the_memory_that_is_allowed(method, usual_gc):
    rng = np.random.default_rng(0)
    series = TimeSeries(*(made.smooth_series(rng, 20, (8, 8, 8)) for _ in range(2)))
    arguments = series, *[np.argwhere(np.ones((8, 8, 8)))] * 2, np.arange(20) % 2
    sccn_bids.analyze(*arguments, method=method, n_permutations=1, n_resamples=0)  # compiles
    tracemalloc.start()
    try:
        counts = {"n_permutations": 3, "n_resamples": 0} if method == "published" else {"n_permutations": 150}
        sccn_bids.analyze(*arguments, method=method, mem_mb=85, **counts)
        assert tracemalloc.get_traced_memory()[1] < 85 * 2**20
    finally:
        tracemalloc.stop()
