"""Borders in maps whose effect is known."""

import numpy as np
import pytest

from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.search.borders import EffectMap, Term
from sccn_bids.stats.search.seed_means import Networks
from sccn_bids.stats.search.store import MeanKind

LINES = [NodeGraph.of(np.argwhere(np.ones((length, 1)))) for length in (200, 300)]
NEIGHBOURS = [line.neighbours for line in LINES]
A, B = np.arange(40, 60), np.arange(100, 125)


def waves(length):
    """The mean and four smooth networks."""
    loadings = np.cos(np.outer(np.linspace(0, np.pi, length), np.arange(5))).astype(np.float32)
    return Networks(np.linalg.pinv(loadings), loadings, np.empty((5, 0)))


@pytest.mark.parametrize("seed", range(5))
def test_an_effect_under_far_stronger_networks_keeps_its_borders_and_size(seed):
    rng, networks = np.random.default_rng(seed), (waves(200), waves(300))
    noise = (
        networks[0].loadings @ rng.normal(size=(5, 300)) + rng.normal(size=(200, 5)) @ networks[1].loadings.T
    )
    effects = noise.astype(np.float32)
    effects[np.ix_(A, B)] += 0.3
    effect_map = EffectMap(effects, NEIGHBOURS, networks=networks)
    effect = effect_map.borders((A[8:11], B[10:13]), 1, MeanKind.NETWORK_FREE)
    assert [end.tolist() for end in effect.ends] == [A.tolist(), B.tolist()]
    assert effect.size == pytest.approx(0.3, rel=1e-3)

    effect_map.subtract(Term(effect.size, *effect_map.shares(effect)))
    assert effect_map.effect(effect.ends, 1, MeanKind.NETWORK_FREE).size < 0.03


@pytest.mark.parametrize("kind", [MeanKind.PLAIN, MeanKind.CENTRED])
def test_borders_never_leave_their_seeds_for_a_stronger_effect_beside_them(kind):
    effects = np.zeros((200, 300), np.float32)
    effects[np.ix_(A, B)] = 1
    effects[np.ix_(np.arange(55, 90), np.arange(120, 160))] += 5
    a, b = EffectMap(effects, NEIGHBOURS).borders((A[:3], B[:3]), 1, kind).ends
    assert np.isin(A[:3], a).any() and np.isin(B[:3], b).any()


def test_an_effect_of_a_single_node_is_subtracted_once():
    effects = np.zeros((1, 300), np.float32)
    effects[0, B] = 1
    effect_map = EffectMap(effects, [NodeGraph.of(np.zeros((1, 2), int)).neighbours, NEIGHBOURS[1]])
    effect = effect_map.borders((np.array([0]), B[:3]), 1, MeanKind.PLAIN)
    effect_map.subtract(Term(effect.size, *effect_map.shares(effect)))
    np.testing.assert_array_equal(effects, 0)
