"""Effects at every scale, and those that a stronger one could hide."""

import numpy as np
import pytest

import sccn_bids
from benchmarks.planted_edges import grow
from sccn_bids.stats.graph import NodeGraph
from tests.stats import made

CUBE = np.argwhere(np.ones((4, 4, 4)))
LOW, HIGH, ALL = list(range(16)), list(range(48, 64)), list(range(64))
# People's levels. Both groups have the same, so chance neither adds to a plain effect nor takes from it.
LEVELS = np.tile([2, 2, -2, -2], 10)[:, None, None]


def analyze(edges, group, coords_a=CUBE, coords_b=CUBE):
    return sccn_bids.analyze(edges, coords_a, coords_b, group, n_permutations=19, n_resamples=0)


def found(*study):
    return made.blocks(analyze(*study), significant_only=True)


def test_a_single_edge():
    edges, group = np.random.default_rng(0).normal(size=(40, 64, 64)), np.arange(40) % 2
    edges[group == 1, 21, 42] -= 3
    assert found(edges, group) == [([21], [42], -1)]


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_block_beside_a_strong_one(seed):
    edges, group = np.random.default_rng(seed).normal(size=(40, 64, 64)), np.arange(40) % 2
    edges[np.ix_(group == 1, LOW, LOW)] -= 3
    edges[np.ix_(group == 1, HIGH, HIGH)] += 1
    assert found(edges, group)[:2] == [(LOW, LOW, -1), (HIGH, HIGH, 1)]


def test_a_local_effect_inside_a_global_one_in_thousands_of_people():
    edges, group = np.random.default_rng(0).standard_normal((2100, 64, 64), np.float32), np.arange(2100) % 2
    edges[group == 1] += 0.7
    edges[np.ix_(group == 1, LOW, HIGH)] += 1.3
    assert sorted(found(edges, group)) == [(LOW, HIGH, 1), (ALL, ALL, 1)]


def test_two_blocks_that_overlap():
    edges, group = np.random.default_rng(0).normal(size=(40, 64, 64)), np.arange(40) % 2
    true = np.zeros((64, 64))
    true[:32, :16] += 1.2
    true[16:48, :48] += 1.2
    edges[group == 1] += true
    reported = np.zeros((64, 64), bool)
    for a, b, sign in found(edges, group):
        reported[np.ix_(a, b)] = True
        assert sign == 1
    assert np.mean(reported == (true > 0)) > 0.95


def test_many_separate_edges_are_as_many_findings():
    rng, coords, group = np.random.default_rng(1), np.argwhere(np.ones((10, 10))), np.arange(40) % 2
    apart = np.flatnonzero((coords % 2 == 0).all(axis=1))
    rows, columns = np.repeat(apart, 5), np.concatenate([np.roll(apart, k)[::5] for k in range(25)])
    edges = rng.normal(size=(40, 100, 100))
    edges[1::2, rows, columns] += 8
    assert sorted(found(edges, group, coords, coords)) == sorted(
        ([a], [b], 1) for a, b in zip(rows, columns, strict=True)
    )


@pytest.mark.parametrize(
    ("sizes", "effect", "seed"),
    [*(((30, 40), 2, seed) for seed in range(2, 6)), ((3, 150), 2, 0), ((2, 2), 2.5, 0)],
)
def test_a_block_of_any_shape_is_one_whole_finding(sizes, effect, seed):
    rng, group = np.random.default_rng(seed), np.arange(40) % 2
    coords = np.argwhere(np.ones((4, 5, 4))), np.argwhere(np.ones((6, 6, 6)))
    a, b = (
        np.sort(grow(NodeGraph.of(grid), rng.integers(len(grid)), size)).tolist()
        for grid, size in zip(coords, sizes, strict=True)
    )
    edges = rng.normal(size=(40, 80, 216))
    edges[np.ix_(group == 1, a, b)] += effect
    assert found(edges, group, *coords) == [(a, b, 1)]


@pytest.mark.parametrize(("effect", "basis"), [(1.5, "relative"), (12, "absolute")])
def test_a_block_under_noise_of_the_whole_pair_is_relative_unless_it_is_strong(effect, basis):
    rng, group = np.random.default_rng(0), np.arange(40) % 2
    edges = rng.normal(size=(40, 64, 64)) + LEVELS
    edges[np.ix_(group == 1, LOW, HIGH)] += effect
    result = analyze(edges, group)
    assert made.blocks(result, significant_only=True) == [(LOW, HIGH, 1)]
    assert result.findings[0].basis == basis


@pytest.mark.parametrize("height", [32, 48, 64])
def test_no_relative_finding_has_an_end_of_over_half_of_its_region(height):
    rng, group = np.random.default_rng(height), np.arange(40) % 2
    edges = rng.normal(size=(40, 64, 64)) + LEVELS
    edges[1::2, :height, :16] += 1.5
    relative = [finding for finding in analyze(edges, group).findings if finding.basis == "relative"]
    assert relative or height > 32
    assert all(max(len(finding.voxels_a), len(finding.voxels_b)) <= 32 for finding in relative)
