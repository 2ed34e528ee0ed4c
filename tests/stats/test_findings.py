"""Planted truths, and studies without one."""

import doctest
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sccn_bids
from benchmarks.planted_edges import edge_mask, paper_study
from sccn_bids import Difference, RegionPair
from sccn_bids.api import arrays as api
from sccn_bids.stats import connectivity, region_pair
from sccn_bids.stats.p_values import Calibration, nulls_over_pairs, p_value
from tests.stats import made


@pytest.fixture(scope="module")
def papers_simulation(tmp_path_factory):
    """With its edges in a file, since they would be simulated again at each of an analysis's passes."""
    study, path = paper_study(100, 0.5, seed=11), tmp_path_factory.mktemp("paper") / "edges.npy"
    edges = np.lib.format.open_memmap(path, "w+", np.float32, study.connectivity.shape)
    for person, matrix in enumerate(edges):
        study.connectivity.read(person, np.arange(900), np.arange(1600), matrix)
    yield study, edges
    path.unlink()


@pytest.mark.parametrize(("method", "blocks", "most_false"), [("sccn", 3, 0.001), ("published", 2, 0.03)])
def test_the_papers_simulation(papers_simulation, method, blocks, most_false):
    study, edges = papers_simulation
    result = sccn_bids.analyze(
        edges, study.coords_a, study.coords_b, study.tested, study.covariates,
        method=method, n_permutations=19, n_resamples=0,
    )  # fmt: skip
    found = edge_mask((900, 1600), [finding for finding in result.findings if finding.significant])
    for block in study.truth[:blocks]:
        assert found[np.ix_(block.voxels_a, block.voxels_b)].mean() >= 0.95
    assert found[~edge_mask((900, 1600), study.truth)].mean() <= most_false
    for finding in result.findings:
        assert made.is_contiguous(study.coords_a[finding.voxels_a])
        assert made.is_contiguous(study.coords_b[finding.voxels_b])


def test_twelve_blocks_of_both_signs_are_each_reported_once():
    rng, coords, group = np.random.default_rng(0), np.argwhere(np.ones((16, 16))), np.arange(40) % 2
    squares = [
        np.flatnonzero((coords // 4 == corner).all(1) & (coords % 4 < 3).all(1))
        for corner in np.ndindex(4, 4)
    ]
    edges, truth = rng.normal(size=(40, 256, 256)) + rng.normal(0, 0.3, (40, 1, 1)), []
    for k in range(12):
        truth.append((squares[k % 5].tolist(), squares[k + 2].tolist(), (-1) ** k))
        edges[np.ix_(group == 1, *truth[-1][:2])] += 1.6 * truth[-1][2]
    result = sccn_bids.analyze(edges, coords, coords, group, n_permutations=19, n_resamples=0)
    assert sorted(made.blocks(result, significant_only=True)) == sorted(truth)


@pytest.mark.parametrize(("seed", "effect"), [(0, 0.25), (1, 0.25), (2, 0.5), (3, 0.5)])
def test_an_effect_over_the_whole_pair_is_one_finding(seed, effect):
    study = made.study(seed, effect=0)
    study.edges += (effect * study.group + np.random.default_rng(seed).normal(0, 0.1, 31))[:, None, None]
    (only,) = [finding for finding in study.analyze().findings if finding.significant]
    assert len(only.voxels_a) * len(only.voxels_b) > 0.95 * study.edges[0].size


def test_a_spared_block_in_a_wide_effect_is_not_an_opposite_finding():
    for seed in range(5):
        study = made.study(seed, effect=-0.4)
        study.edges += (0.4 * study.group + np.random.default_rng(seed).normal(0, 0.15, 31))[:, None, None]
        assert {sign for _, _, sign in made.blocks(study.analyze(), significant_only=True)} == {1}


def test_an_effect_that_a_covariate_explains_vanishes_with_it():
    study = made.study(effect=0, n_subjects=60)
    age = study.group + np.random.default_rng(0).normal(0, 0.4, 60)
    study.edges[np.ix_(range(60), study.a, study.b)] += 0.4 * age[:, None, None]
    assert made.blocks(study.analyze(), significant_only=True) == [(study.a.tolist(), study.b.tolist(), 1)]
    assert replace(study, covariates=age).analyze(99).findings[0].p_fwe > 0.1


def test_within_a_region():
    rng, coords, group = np.random.default_rng(0), np.argwhere(np.ones((6, 6, 4))), np.arange(30) % 2
    series = made.smooth_series(rng, 30, (6, 6, 4))
    near, far = (
        np.flatnonzero((coords[:, :2] < 2).all(axis=1)),
        np.flatnonzero((coords[:, :2] > 3).all(axis=1)),
    )
    edges = np.arctanh(np.clip([np.corrcoef(scan) for scan in series], -0.99, 0.99))
    for a, b in ((near, far), (far, near)):
        edges[np.ix_(group == 1, a, b)] += 0.3
    edges[:, range(144), range(144)] = np.inf
    result = sccn_bids.analyze(
        edges,
        coords,
        None,
        group,
        n_permutations=19,
        n_resamples=0,
        min_distance=4,
        affine=np.diag([2, 2, 2, 1]),
    )
    ((a, b, sign),) = made.blocks(result, significant_only=True)
    assert (sorted([a, b]), sign) == ([near.tolist(), far.tolist()], 1)
    apart = np.linalg.norm(coords[:, None] - coords, axis=2) >= 2
    np.testing.assert_array_equal(np.isfinite(result.t), apart)
    assert result.n_edges == apart.sum() // 2
    np.testing.assert_allclose(result.pair_means, edges[:, apart].mean(axis=1))


def test_paired_alone_and_by_group():
    before, after = made.study(1, effect=0), made.study(2, effect=0.6)
    change = Difference(after.edges, before.edges)
    by_group = sccn_bids.analyze(
        change, after.coords_a, after.coords_b, after.group, n_permutations=19, n_resamples=0
    )
    treated = Difference(after.edges[after.group == 1], before.edges[after.group == 1])
    alone = sccn_bids.analyze(
        treated, after.coords_a, after.coords_b, None, np.arange(15) + 100, n_permutations=19, n_resamples=0
    )
    for result in (by_group, alone):
        assert made.blocks(result, significant_only=True) == [(after.a.tolist(), after.b.tolist(), 1)]


def test_several_pairs_share_permutations_and_one_correction():
    study, quiet = made.study(0), [made.study(seed, effect=0) for seed in (1, 2)]
    pairs = [RegionPair(data.edges, data.coords_a, data.coords_b) for data in (study, *quiet)]
    results = sccn_bids.analyze_pairs(pairs, study.group, study.covariates, n_permutations=59, n_resamples=0)
    np.testing.assert_array_equal(results[0].null, study.analyze(59).null)
    assert [any(f.significant for f in result.findings) for result in results] == [True, False, False]
    findings = [finding for result in results for finding in result.findings]
    assert all(f.p_fwe >= f.p_fwe_pair for f in findings)
    assert any(f.p_fwe > f.p_fwe_pair for f in findings)


def test_the_correction_over_pairs_is_exact_whatever_their_scales():
    """If each permutation in turn plays the observed one, exactly α of them are significant."""
    permutations = np.random.default_rng(0).gumbel(size=(3, 100)) * [[1], [50], [0.01]] + [[0], [-300], [9]]
    smallest_p = []
    for k in range(100):
        largest = np.roll(permutations.T, -k, axis=0)
        smallest_p.append(min(map(p_value, nulls_over_pairs(Calibration.of(largest), largest), largest[0])))
    assert np.sum(np.array(smallest_p) <= 0.05) == 5


@pytest.mark.parametrize("method", ["sccn", "published"])
def test_each_labelling_scores_the_same_observed_as_permuted(method):
    """So the test is exact: whatever is chosen from the observed labels, a permutation chooses again."""
    study = made.study(n_subjects=6, effect=0)
    labellings = [np.isin(range(6), (i, j)) for i in range(6) for j in range(i)]
    results = [
        sccn_bids.analyze(study.edges, study.coords_a, study.coords_b, labels, method=method, n_resamples=0)
        for labels in labellings
    ]
    pool = np.sort(np.union1d(np.round(results[0].null, 7), np.round(results[1].null, 7)))
    assert len(pool) == 15
    for result in results:
        assert result.exhaustive
        (observed,) = np.setdiff1d(pool, np.round(result.null, 7))
        assert result.findings[0].statistic <= observed + 1e-6
        assert "cannot fall below 0.0667" in result.warnings[-1]
    ranks = np.sort([round(15 * result.findings[0].p_fwe) for result in results])
    assert ranks[0] == 1
    assert (ranks >= np.arange(1, 16)).all()


@settings(max_examples=40)
@given(
    st.integers(0, 9999),
    st.integers(1, 12),
    st.integers(1, 12),
    st.sampled_from(["sccn", "published"]),
)
@example(512, 6, 4, "sccn")  # so few edges vary that people's residuals correlate fully
def test_tiny_scattered_regions_with_constant_edges(seed, n, m, method):
    rng, cells = np.random.default_rng(seed), np.argwhere(np.ones((5, 6)))
    coords_a, coords_b = (rng.permutation(cells)[:k] for k in (n, m))
    edges = rng.normal(size=(9, n, m)) * (rng.random((n, m)) < rng.random()) + 2
    result = sccn_bids.analyze(
        edges, coords_a, coords_b, rng.normal(size=9), method=method, n_permutations=9, n_resamples=0
    )
    assert np.isfinite(result.null).all()
    assert (result.t[np.ptp(edges, axis=0) == 0] == 0).all()
    for finding in result.findings:
        assert finding.p_fwe == (1 + np.sum(result.null >= finding.statistic - 1e-9)) / 10
        assert made.is_contiguous(coords_a[finding.voxels_a])
        assert made.is_contiguous(coords_b[finding.voxels_b])


@pytest.mark.parametrize("module", [api, connectivity, region_pair])
def test_the_examples_in_the_docstrings(module):
    failed, attempted = doctest.testmod(module, extraglobs={"np": np})
    assert attempted
    assert not failed


def test_the_examples_in_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (Path(__file__).parents[2] / "docs" / "python.md").read_text(), {}
    sections = page.partition("## From arrays")[2].partition("## Nipype")[0]
    for code in re.findall(r"(?s)```python\n(.*?)```", sections):
        exec(code, names)
    assert (names["between"].name, names["within"].within) == ("between", True)
    assert 0 < names["chances"][0] < names["chances"][-1] <= 1
