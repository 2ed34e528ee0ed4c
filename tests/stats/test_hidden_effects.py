"""Effects at every scale, and those that a stronger one could hide."""

import numpy as np
import pytest

import sccn_bids
from tests.stats import made

pytestmark = pytest.mark.parametrize("method", ["sccn", "scan"])
CUBE = np.argwhere(np.ones((4, 4, 4)))
LOW, HIGH, ALL = list(range(16)), list(range(48, 64)), list(range(64))


def found(edges, group, method):
    result = sccn_bids.analyze(edges, CUBE, CUBE, group, method=method, n_permutations=19, n_resamples=0)
    return made.blocks(result, significant_only=True)


def test_a_single_edge(method):
    edges, group = np.random.default_rng(0).normal(size=(40, 64, 64)), np.arange(40) % 2
    edges[group == 1, 21, 42] -= 3
    assert found(edges, group, method) == [([21], [42], -1)]


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_block_beside_a_strong_one(method, seed):
    edges, group = np.random.default_rng(seed).normal(size=(40, 64, 64)), np.arange(40) % 2
    edges[np.ix_(group == 1, LOW, LOW)] -= 3
    edges[np.ix_(group == 1, HIGH, HIGH)] += 1
    assert found(edges, group, method)[:2] == [(LOW, LOW, -1), (HIGH, HIGH, 1)]


def test_a_local_effect_inside_a_global_one_in_thousands_of_people(method):
    edges, group = np.random.default_rng(0).standard_normal((3000, 64, 64), np.float32), np.arange(3000) % 2
    edges[group == 1] += 0.7
    edges[np.ix_(group == 1, LOW, HIGH)] += 1.3
    assert sorted(found(edges, group, method)) == [(LOW, HIGH, 1), (ALL, ALL, 1)]


def test_two_blocks_that_overlap(method):
    edges, group = np.random.default_rng(0).normal(size=(40, 64, 64)), np.arange(40) % 2
    true = np.zeros((64, 64))
    true[:32, :16] += 1.2
    true[16:48, :48] += 1.2
    edges[group == 1] += true
    reported = np.zeros((64, 64), bool)
    for a, b, sign in found(edges, group, method):
        reported[np.ix_(a, b)] = True
        assert sign == 1
    assert np.mean(reported == (true > 0)) > 0.95
