"""Sub-areas on other grids, and the Dice of two findings, against counting."""

import itertools

import numpy as np
import pytest

from sccn_bids.files.images.grid import Grid
from sccn_bids.replication.areas import Area
from sccn_bids.replication.comparison import edge_dice


def grid(shape, steps, origin):
    return Grid.of(shape, np.c_[np.diag([*steps, 1])[:, :3], [*origin, 1]])


@pytest.mark.parametrize(
    "other",
    [
        grid((9, 9, 9), (-3, 3, 3), (21, -3, 0)),
        grid((12, 12, 12), (2, 2, 2), (-0.5, -0.5, -0.5)),
        grid((4, 4, 4), (6, 6, 6), (1.5, 1.5, 1.5)),
        grid((8, 8, 3), (3, 3, 3), (1.5, 0, 0)),
    ],
)
def test_a_new_voxel_gets_the_volume_that_it_shares(other):
    original = grid((8, 8, 8), (3, 3, 3), (0, 0, 0))
    voxels = np.argwhere(np.ones((3, 2, 3))) + np.array([2, 1, 1])
    weights = Area("a", original, voxels, np.arange(18)).on(other)
    centres, half = other.to_mm(np.argwhere(np.ones(other.shape))), other.voxel_mm / 2
    shared = np.minimum(centres + half, [13.5, 7.5, 10.5]) - np.maximum(centres - half, [4.5, 1.5, 1.5])
    expected = shared.clip(0).prod(axis=1) / (18 * 27)
    np.testing.assert_allclose(np.bincount(weights.nodes, weights.shares, len(centres)), expected, atol=1e-12)
    assert weights.coverage == pytest.approx(2 / 3 if other.shape[2] == 3 else 1, abs=1e-6)


def test_dice_counts_each_edge_once_whichever_end_comes_first():
    rng = np.random.default_rng(0)
    for _ in range(20):
        a, b, c, d = (rng.choice(12, rng.integers(2, 7), replace=False) for _ in range(4))
        first, second = (
            {frozenset(e) for e in itertools.product(*ends) if e[0] != e[1]} for ends in ((a, b), (c, d))
        )
        expected = 2 * len(first & second) / (len(first) + len(second))
        assert edge_dice((a, b), (c, d)) == edge_dice((b, a), (c, d)) == pytest.approx(expected)
