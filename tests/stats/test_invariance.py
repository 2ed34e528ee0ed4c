"""What must not change a result."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import sccn_bids
from sccn_bids import RegionPair
from sccn_bids.stats import STATISTICS_VERSION, edges
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.search.store import make_store
from tests.stats import made
from tests.stats.made import null_batch


@pytest.fixture(scope="module", params=["sccn", "published"])
def case(request):
    study = made.study(3)
    return study, request.param, study.analyze(method=request.param)


def assert_same_patterns(result, expected, a=slice(None), b=slice(None)):
    """`a` and `b` put the expected nodes in the result's order."""
    assert result.pattern.statistic == pytest.approx(expected.pattern.statistic, abs=1e-3)
    np.testing.assert_array_equal(result.pattern.profiles_a, expected.pattern.profiles_a[a])
    np.testing.assert_array_equal(result.pattern.profiles_b, expected.pattern.profiles_b[b])


def test_order_of_people(case):
    study, method, expected = case
    order = np.random.default_rng(0).permutation(31)
    shuffled = replace(
        study, edges=study.edges[order], group=study.group[order], covariates=study.covariates[order]
    )
    result = shuffled.analyze(method=method)
    # The permutations are others. They set the statistic's units, and so the order of the runners-up.
    assert made.blocks(result)[0] == made.blocks(expected)[0]
    np.testing.assert_allclose(result.t, expected.t, atol=1e-5)
    largest = []
    for data in (study, shuffled):
        pair = RegionPair(data.edges, data.coords_a, data.coords_b)
        model = make_model(data.group, data.covariates)
        largest.append(null_batch(Job([pair], model, Search(method)), make_store(pair, model), [0]).largest)
    np.testing.assert_allclose(*largest, rtol=1e-3)


def test_order_of_voxels(case):
    study, method, expected = case
    a, b = (np.random.default_rng(0).permutation(n) for n in study.edges.shape[1:])
    shuffled = replace(
        study, edges=study.edges[:, a][:, :, b], coords_a=study.coords_a[a], coords_b=study.coords_b[b]
    )
    result = shuffled.analyze(method=method)
    assert [(sorted(a[u]), sorted(b[v]), sign) for u, v, sign in made.blocks(result)] == made.blocks(expected)
    np.testing.assert_array_equal(result.null, expected.null)
    np.testing.assert_array_equal(result.t, expected.t[a][:, b])
    np.testing.assert_array_equal(result.partition.labels_b, expected.partition.labels_b[b])
    assert_same_patterns(result, expected, a, b)


def test_swapping_the_regions(case):
    study, method, expected = case
    swapped = replace(
        study, edges=study.edges.transpose(0, 2, 1), coords_a=study.coords_b, coords_b=study.coords_a
    )
    result = swapped.analyze(method=method)
    assert [(u, v, sign) for v, u, sign in made.blocks(result)] == made.blocks(expected)
    np.testing.assert_allclose(result.null, expected.null, rtol=1e-3)


def test_flipping_the_contrast(case):
    study, method, expected = case
    result = replace(study, group=1 - study.group).analyze(method=method)
    assert [(u, v, -sign) for u, v, sign in made.blocks(result)] == made.blocks(expected)
    np.testing.assert_allclose(result.null, expected.null, rtol=1e-9)
    assert_same_patterns(result, expected)


def test_rescaling_a_covariate_the_tested_variable_and_the_connectivity(case):
    study, method, expected = case
    scaled = replace(
        study,
        covariates=study.covariates * [-1e6, 1e-5] + 7,
        group=3 * study.group + 5,
        edges=1e-6 * study.edges,
    )
    result = scaled.analyze(method=method)
    assert made.blocks(result) == made.blocks(expected)
    np.testing.assert_allclose(result.null, expected.null, rtol=1e-3)
    assert_same_patterns(result, expected)


def test_threads_and_the_size_of_a_product(case, monkeypatch):
    study, method, expected = case
    monkeypatch.setattr(edges, "CHUNK_VALUES", 77)
    result = study.analyze(method=method, nprocs=2)
    np.testing.assert_array_equal(result.null, expected.null)
    assert_same_patterns(result, expected)
    assert not np.array_equal(study.analyze(method=method, random_seed=1).null, expected.null)


def test_more_permutations_begin_with_the_same_ones(case):
    study, method, _ = case
    pair = RegionPair(study.edges, study.coords_a, study.coords_b)
    few, many = (Job([pair], make_model(study.group), Search(method), count) for count in (5, 13))
    store = make_store(pair, few.model)
    first, second = (
        null_batch(job, store, range(1, job.permutations.count + 1)).largest for job in (few, many)
    )
    np.testing.assert_array_equal(first, second[:5])


def test_inputs_may_be_read_only_and_are_left_alone():
    study = made.study()
    series = made.smooth_series(np.random.default_rng(0), 31, (4, 5, 4)).astype(np.float32) + 3
    arrays = [series, study.edges, study.coords_a, study.coords_b, study.group, study.covariates]
    before = [array.copy() for array in arrays]
    study.analyze(2)
    sccn_bids.analyze(
        sccn_bids.TimeSeries(series), study.coords_a, None, study.group, n_permutations=2, n_resamples=0
    )
    for array, copy in zip(arrays, before, strict=True):
        np.testing.assert_array_equal(array, copy)
        array.flags.writeable = False
    study.analyze(2)


def test_the_python_interface_loads_no_heavy_library():
    heavy = {"nipype", "bids", "templateflow", "matplotlib"}
    code = f"import sccn_bids, sys; sccn_bids.analyze_images; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_numbers_change_only_with_their_version():
    """The values come from the program itself, so this checks only that no change goes unnoticed."""
    found = STATISTICS_VERSION, made.study(3).analyze().null.mean()
    assert found == (3, pytest.approx(4.5446, rel=2e-4)), "the numbers changed, so raise STATISTICS_VERSION"
