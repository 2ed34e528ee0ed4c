"""Power from a pilot, against planted studies, brute force and statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats
from statsmodels.stats.power import TTestIndPower

from benchmarks.planted_edges import grow
from benchmarks.validation.analysis import without_power
from sccn_bids import RegionPair, TimeSeries, analyze, load_result, power
from sccn_bids.errors import DataError, UsageError
from sccn_bids.results.power import detectable
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.model import make_model
from sccn_bids.stats.power import PatternExcess, effect_to_expect, one_sided_power
from sccn_bids.stats.search.store import make_store
from tests.stats import made

COORDS = np.argwhere(np.ones((5, 6)))
GRAPH = NodeGraph.of(COORDS)
LEVEL_SD = 0.3  # of each person's overall level. An edge's own noise has an SD of 1


def noise(rng, n_people, within=False):
    edges = rng.standard_normal((n_people, 30, 30))
    edges = (edges + edges.mT) / np.sqrt(2) if within else edges
    return edges + LEVEL_SD * rng.standard_normal((n_people, 1, 1))


def variable_of(design, rng, n_people):
    """The tested variable, and what an effect of 1 adds to each person."""
    if design == "paired":
        return None, np.ones(n_people)
    x = np.arange(n_people) % 2 if design == "groups" else stats.zscore(rng.standard_normal(n_people), ddof=1)
    return x, x


def search(edges, x, within=False, n_permutations=199, **options):
    return analyze(
        edges, COORDS, None if within else COORDS, x, n_permutations=n_permutations, n_resamples=0, **options
    )


@pytest.fixture(scope="module")
def pilot():
    return search(noise(np.random.default_rng(0), 40), np.arange(40) % 2)


@pytest.mark.parametrize(
    ("design", "within", "n_people", "d"),
    [("groups", False, 80, 0.95), ("score", True, 60, 0.58), ("paired", False, 40, 0.68)],
)
def test_the_power_is_the_rate_at_which_planted_blocks_are_found(design, within, n_people, d):
    """The rate in 50 studies has an SE of 0.07. Each d gives a power near a half, where errors show most."""
    rng = np.random.default_rng(1)
    predicted = power(
        search(noise(rng, 40, within), variable_of(design, rng, 40)[0], within), n_people, d, (4, 6)
    )
    found = []
    while len(found) < 50:
        a, b = (grow(GRAPH, rng.integers(30), size) for size in (4, 6))
        if within and np.isin(a, b).any():
            continue
        effects = np.zeros((30, 30))
        effects[np.ix_(a, b)] = d * np.sqrt(LEVEL_SD**2 + 1 / 24)
        x, pattern = variable_of(design, rng, n_people)
        edges = noise(rng, n_people, within) + pattern[:, None, None] * (effects + within * effects.T)
        with without_power():
            best = search(edges, x, within, 39, random_seed=len(found)).findings[0]
        found.append(best.significant and best.direction > 0)
    assert 0.25 < predicted < 0.75
    assert predicted == pytest.approx(np.mean(found), abs=0.2)


@pytest.mark.parametrize("in_clumps", [False, True])
def test_a_trial_blocks_d_is_in_sds_of_peoples_means_over_its_nodes(in_clumps, monkeypatch):
    rng = np.random.default_rng(0)
    series = [made.smooth_series(rng, 12, (3, 4, 5)) for _ in "ab"]
    coords = rng.permutation(np.argwhere(np.ones((3, 4, 5))))
    edges = made.fisher(*series)
    if in_clumps:
        made.force_clumps(monkeypatch, 20)
        edges = np.tanh(edges)
    group = np.arange(12) % 2
    store = make_store(RegionPair(TimeSeries(*series), coords, coords), make_model(3 * group))
    blocks = store.layout.trial_blocks
    a, b = (
        ends.shells.toarray().reshape(*ends.tried.shape, -1).cumsum(axis=1) for ends in (blocks.a, blocks.b)
    )
    assert (a.sum(axis=2) == blocks.a.sizes)[blocks.a.tried].all()
    assert all(made.is_contiguous(coords[end > 0]) for end in a[blocks.a.tried])

    sums = np.einsum("pai,sij,pbj->spab", a, edges, b, optimize=True)
    means = (sums / np.outer(blocks.a.sizes, blocks.b.sizes))[:, blocks.tried]
    pooled = np.sqrt((means[group == 0].var(axis=0, ddof=1) + means[group == 1].var(axis=0, ddof=1)) / 2)
    np.testing.assert_allclose(store.prepared.trial_effects[0], pooled / 3, rtol=1e-3)


def test_power_rises_with_people_and_effect_from_almost_nothing_to_one(pilot):
    people, d = np.array([10, 20, 40, 80, 160, 5000])[:, None, None], np.linspace(0, 6, 25)[:, None]
    chances = power(pilot, people, d, ([1, 4, 7, 30], 6))
    assert chances.shape == (6, 25, 4)
    assert (np.diff(chances, axis=0) > -1e-3).all() and (np.diff(chances, axis=1) >= 0).all()
    assert chances[:, 0].max() < 0.05 and chances[3:, -1].min() > 0.99
    assert power(pilot, 40, -1, (4, 6)) == power(pilot, 40, 1, (4, 6))
    assert power(pilot, 4, 100, (4, 6)) == 0


def test_the_detectable_d_has_a_power_of_four_fifths(pilot):
    blocks = detectable(pilot)
    assert [block.sizes for block in blocks.values()] == [(2, 2), (5, 5), (9, 9)]
    assert [power(pilot, 40, block.d, block.sizes) for block in blocks.values()] == pytest.approx([0.8] * 3)


def test_neither_units_nor_the_pilots_own_effect_change_the_power(pilot):
    edges, group = noise(np.random.default_rng(0), 40), np.arange(40) % 2
    expected = detectable(pilot)["middling"].d
    assert detectable(search(1e-4 * edges + 1e-3, 50 * group))["middling"].d == pytest.approx(
        expected, rel=1e-2
    )
    edges[1::2, :12, :12] += 1
    assert detectable(search(edges, group))["middling"].d == pytest.approx(expected, rel=0.1)


def test_a_stricter_alpha_needs_a_stronger_effect(pilot):
    strict = search(noise(np.random.default_rng(0), 40), np.arange(40) % 2, alpha=0.01)
    assert detectable(strict)["small"].d > 1.03 * detectable(pilot)["small"].d


def test_a_saved_result_has_the_same_power(pilot, tmp_path):
    pilot.save(tmp_path / "pilot.npz")
    loaded = load_result(tmp_path / "pilot.npz")
    assert power(loaded, 60, 0.9, (4, 6)) == power(pilot, 60, 0.9, (4, 6))
    assert loaded.pattern.excess == pilot.pattern.excess


def test_a_single_node_has_a_power_and_islands_have_no_room_for_blocks():
    edges, group = noise(np.random.default_rng(0), 30), np.arange(30) % 2
    seed = analyze(edges[:, :1], COORDS[:1], COORDS, group, n_permutations=99, n_resamples=0)
    assert 0.1 < power(seed, 60, 0.8, (1, 5)) < 0.99
    islands = analyze(
        edges,
        COORDS * 10.0,
        COORDS,
        group,
        adjacency_a=sparse.csr_array((30, 30), dtype=bool),
        n_permutations=99,
        n_resamples=0,
    )
    assert {block.sizes[0] for block in detectable(islands).values()} == {1}
    with pytest.raises(UsageError, match="2 × 5 nodes is not known"):
        power(islands, 60, 0.8, (2, 5))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((40, 1, (31, 5)), "Give 1 to 30 nodes for A"),
        ((40, 1, 5), "each of two sizes"),
        (([40, 50], [1, 2, 3], (5, 5)), "broadcast"),
        ((40, np.nan, (5, 5)), "finite"),
        ((0, 1, (5, 5)), "at least 1"),
    ],
)
def test_bad_arguments_are_named(pilot, arguments, cause):
    with pytest.raises(UsageError, match=cause):
        power(pilot, *arguments)


def test_a_result_that_cannot_tell_says_why(pilot):
    edges, group = noise(np.random.default_rng(0), 20), np.arange(20) % 2
    earlier = replace(pilot, by_contrast=(replace(pilot.by_contrast[0], sensitivity=None, pattern=None),))
    for result, cause in (
        (search(edges[:10], group[:10]), "pilot of 10 people is too small to say anything: .* at least 12"),
        (search(edges, group, n_permutations=9), "so few permutations"),
        (search(edges, group, n_permutations=19, method="published"), "only for the method 'sccn'"),
        (earlier, "Run the group level again"),
    ):
        with pytest.raises(DataError, match=cause):
            power(result, 100, 1, (5, 5))


@pytest.mark.parametrize(("n_each", "alpha"), [(8, 0.05), (20, 0.005), (100, 0.05)])
def test_the_power_of_a_replication_is_that_of_statsmodels(n_each, alpha):
    d = np.array([0, 0.3, 0.8, 1.5])
    expected = TTestIndPower().power(d, n_each, alpha, alternative="larger")
    np.testing.assert_allclose(
        one_sided_power(d * np.sqrt(n_each / 2), 2 * n_each - 2, alpha), expected, atol=0.005
    )


def test_a_replication_expects_no_more_than_the_search_saw():
    assert effect_to_expect(-1, -0.3, (-0.2, -0.35, -0.05)) == (0.2, 0.05, 0.35)
    assert effect_to_expect(1, 0.1, (0.2, 0.15, 0.25)) == (0.1, 0.1, 0.25)


@pytest.mark.parametrize("excess", [0.5, 2, 6])
def test_the_patterns_interval_and_power_hold_for_a_sum_of_squares(excess):
    rng, dof = np.random.default_rng(0), 60
    null = rng.chisquare(dof, 4000)
    observed = rng.noncentral_chisquare(dof, excess * np.sqrt(2 * dof), 1000)
    pilots = [PatternExcess.of(np.append(statistic, null), null, 0.05) for statistic in observed]
    held = [pilot.true_excess.low <= excess <= pilot.true_excess.high for pilot in pilots]
    assert np.mean(held) == pytest.approx(0.9, abs=0.03)
    assert pilots[0].power(excess) == pytest.approx(np.mean(observed > np.quantile(null, 0.95)), abs=0.04)


def test_the_power_does_not_depend_on_how_the_work_is_divided():
    edges, group = noise(np.random.default_rng(0), 20), np.arange(20) % 2
    one, two = (search(edges, group, n_permutations=299, nprocs=nprocs).by_contrast[0] for nprocs in (1, 2))
    np.testing.assert_array_equal(one.sensitivity.d, two.sensitivity.d)
