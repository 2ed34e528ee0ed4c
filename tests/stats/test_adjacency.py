"""Nodes whose neighbours the caller gives."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import sccn_bids
from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats import METHODS
from sccn_bids.stats.region_pair import RegionPair

GROUP = np.arange(30) % 2
RNG = np.random.default_rng(0)
A, B = RNG.uniform(-40, 40, (40, 3)), RNG.uniform(-40, 40, (50, 3))
BLOCK = np.arange(10, 20), np.arange(25, 37)  # stretches of the chains, scattered in space
EDGES = RNG.normal(size=(30, 40, 50))
EDGES[np.ix_(GROUP == 1, *BLOCK)] += 2


def chain(n):
    return np.abs(np.subtract.outer(np.arange(n), np.arange(n))) == 1


def run(edges=EDGES, a=A, b=B, **options):
    options = {
        "adjacency_a": chain(40),
        "adjacency_b": chain(50),
        "n_permutations": 19,
        "n_resamples": 0,
    } | options
    return sccn_bids.analyze(edges, a, b, GROUP, **options)


@cache
def along_chains(method):
    return run(method=method)


def outcome(result, names_a=None, names_b=None):
    """All that was found, with nodes by the names given."""
    names = [
        np.arange(n) if x is None else x for n, x in zip(result.t.shape, (names_a, names_b), strict=True)
    ]
    findings = [
        (sorted(names[0][f.voxels_a]), sorted(names[1][f.voxels_b]), f.direction, f.statistic, f.p_fwe)
        for f in result.findings
    ]
    return findings, result.null.tolist()


def finds(found, true, n):
    """Most of the true nodes, and few of the others. `published` keeps its clusters' rough borders."""
    hits = np.isin(found, true).sum()
    return hits > len(true) / 2 and len(found) - hits < (n - len(true)) / 2


def all_connected(result, adjacency_a, adjacency_b):
    pieces = {
        connected_components(adjacency[np.ix_(nodes, nodes)])[0]
        for found in result.findings
        for adjacency, nodes in ((adjacency_a, found.voxels_a), (adjacency_b, found.voxels_b))
    }
    return pieces == {1}


@pytest.mark.parametrize("method", METHODS)
def test_a_block_is_found_along_the_adjacency_and_not_by_distance(method):
    result = along_chains(method)
    best = result.findings[0]
    assert best.significant and best.direction == 1 and result.on_grid == (False, False)
    assert finds(best.voxels_a, BLOCK[0], 40) and finds(best.voxels_b, BLOCK[1], 50)
    assert all_connected(result, chain(40), chain(50))
    assert np.array_equal(result.coords_a, A)


@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_array,
        sparse.coo_matrix,
        sparse.lil_array,
        lambda touch: touch.astype(int).tolist(),
        lambda touch: touch + np.diag(np.full(len(touch), np.nan)),
        lambda touch: sparse.csr_array(np.where(touch, 1, 2)).multiply(touch) + sparse.eye_array(len(touch)),
    ],
    ids=["csr", "coo", "lil", "lists", "NaN diagonal", "ones on the diagonal"],
)
def test_every_form_of_a_matrix_gives_the_same(form):
    assert outcome(run(adjacency_a=form(chain(40)), adjacency_b=form(chain(50)))) == outcome(
        along_chains("sccn")
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_grids_adjacency_gives_what_the_grid_gives(method):
    a, b = np.argwhere(np.ones((4, 5, 2))), np.argwhere(np.ones((5, 5, 2)))
    touch_a, touch_b = (cdist(grid, grid, "chebyshev") == 1 for grid in (a, b))
    expected = outcome(run(EDGES, a, b, method=method, adjacency_a=None, adjacency_b=None))
    assert (
        outcome(run(EDGES, 2.0 * a, 2.0 * b, method=method, adjacency_a=touch_a, adjacency_b=touch_b))
        == expected
    )
    assert outcome(run(EDGES, a, 2.0 * b, method=method, adjacency_a=None, adjacency_b=touch_b)) == expected


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_nodes_does_not_matter(method):
    rng = np.random.default_rng(1)
    i, j = rng.permutation(40), rng.permutation(50)
    touch = {"adjacency_a": chain(40)[np.ix_(i, i)], "adjacency_b": chain(50)[np.ix_(j, j)]}
    shuffled = run(EDGES[:, i][:, :, j], A[i], B[j], method=method, **touch)
    assert outcome(shuffled, i, j) == outcome(along_chains(method))


def test_the_minimum_distance_is_in_mm_and_the_affine_places_only_a_grid():
    affine = np.diag([3.0, 3, 3, 1])
    assert np.array_equal(np.isnan(run(min_distance=30, affine=affine, n_permutations=1).t), cdist(A, B) < 30)
    grid = np.argwhere(np.ones((4, 5, 2)))
    mixed = run(a=grid, adjacency_a=None, min_distance=30, affine=affine, n_permutations=1)
    assert np.array_equal(np.isnan(mixed.t), cdist(3 * grid, B) < 30) and mixed.on_grid == (True, False)


@pytest.mark.parametrize("method", METHODS)
def test_within_a_region_with_an_infinite_diagonal(method):
    edges = np.random.default_rng(2).normal(size=(30, 40, 40))
    edges[1::2, 3:11, 25:33] += 3
    edges += edges.transpose(0, 2, 1)
    edges[:, range(40), range(40)] = np.inf
    result = run(edges, A, None, adjacency_b=None, method=method)
    best = result.findings[0]
    assert result.n_edges == 40 * 39 // 2 and best.significant and np.isfinite(best.scores).all()
    assert all_connected(result, chain(40), chain(40))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("isolated", [[0, 15, 39], list(range(40))], ids=["some", "all"])
def test_a_node_without_neighbours_joins_no_other(method, isolated):
    touch = chain(40)
    touch[isolated], touch[:, isolated] = False, False
    assert all_connected(run(adjacency_a=touch, method=method), touch, chain(50))


@pytest.mark.parametrize("method", METHODS)
def test_a_hub_with_hundreds_of_neighbours(method):
    rng = np.random.default_rng(3)
    touch = chain(400)
    touch[0, 1:] = touch[1:, 0] = True
    edges = rng.normal(size=(30, 400, 50))
    edges[1::2, 100:130, 25:37] += 2
    result = run(edges, rng.uniform(-40, 40, (400, 3)), adjacency_a=touch, method=method)
    assert result.findings[0].significant and finds(result.findings[0].voxels_a, range(100, 130), 400)
    assert all_connected(result, touch, chain(50))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"adjacency_a": chain(39)}, DataError, r"first region has 40 nodes.* not \(39, 39\)"),
        ({"adjacency_b": np.ones(50)}, DataError, r"second region has 50 nodes.* not \(50,\)"),
        ({"adjacency_a": np.triu(chain(40))}, DataError, "node 0 touches 1, but 1 does not touch 0"),
        ({"adjacency_a": 0.5 * chain(40)}, DataError, "holds 0.5"),
        ({"adjacency_a": sparse.csr_array(-1 * chain(40))}, DataError, "holds -1"),
        ({"adjacency_a": np.where(chain(40), np.nan, 0)}, DataError, "holds nan"),
        ({"adjacency_a": 1j * chain(40)}, DataError, "zeros and ones"),
        ({"adjacency_a": "touch.npy"}, DataError, "zeros and ones"),
        ({"adjacency_a": [[1], [0, 2]]}, DataError, "zeros and ones"),
        ({"adjacency_a": None}, DataError, "give an adjacency"),
        ({"coords_a": np.where(A > 39, np.nan, A)}, DataError, "missing or infinite"),
        ({"connectivity": EDGES[:, :, :40], "coords_b": None}, UsageError, "adjacency_a alone"),
        (
            {"coords_a": np.argwhere(np.ones((8, 5))), "adjacency_a": None, "min_distance": 5},
            UsageError,
            "affine",
        ),
    ],
)
def test_refusals(change, error, message):
    given = {"connectivity": EDGES, "coords_a": A, "coords_b": B}
    with pytest.raises(error, match=message):
        RegionPair(**(given | {"adjacency_a": chain(40), "adjacency_b": chain(50)} | change))
