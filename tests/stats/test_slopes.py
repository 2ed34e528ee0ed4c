"""Each person's slope over their visits, against NumPy's line and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm

import sccn_bids
from sccn_bids import Slope, TimeSeries
from sccn_bids.errors import DataError, UsageError
from tests.stats import made

RANDOM, SHAPE = np.random.default_rng(0), (5, 4, 4)
PEOPLE = RANDOM.permutation(np.repeat(np.arange(18), [2, 3, 4] * 6))
TIMES = RANDOM.uniform(0, 0.5, 54) + np.tril(PEOPLE[:, None] == PEOPLE, -1).sum(axis=1)
IN_ORDER, COORDS = list(dict.fromkeys(PEOPLE)), np.argwhere(np.ones(SHAPE))
OPTIONS = {"n_permutations": 19, "n_resamples": 0}


@pytest.fixture(scope="module")
def series():
    """Connectivity in one block falls with time. Scans differ in length."""
    rng = np.random.default_rng(1)
    a, b = (made.smooth_series(rng, 54, SHAPE) for _ in range(2))
    signal = rng.normal(size=(54, 1, 60))
    a[:, :32] += signal
    b[:, 48:] -= 0.4 * (TIMES - 1)[:, None, None] * signal
    return [[scan[:, : 40 + k % 20] for k, scan in enumerate(side)] for side in (a, b)]


@pytest.mark.parametrize("ready", [False, True], ids=["series", "matrices"])
def test_edges_have_the_t_of_peoples_lines(series, ready):
    edges, group = made.fisher(*series), np.arange(18) % 2
    by_person = np.c_[IN_ORDER] == PEOPLE
    lines = [np.polyfit(TIMES[visits], edges[visits].reshape(-1, 80 * 80), 1)[0] for visits in by_person]
    slopes = np.reshape(lines, (18, 80, 80))
    source = Slope(edges if ready else TimeSeries(*series), PEOPLE, TIMES)
    for tested, design in ((None, np.ones((18, 1))), (group, sm.add_constant(group))):
        result = sccn_bids.analyze(source, COORDS, COORDS, tested, **OPTIONS)
        for i, j in ((0, 0), (3, 70), (79, 20)):
            assert result.t[i, j] == pytest.approx(
                sm.OLS(slopes[:, i, j], design).fit().tvalues[-1], abs=1e-3
            )
        best = result.findings[0]
        expected = slopes[:, best.voxels_a][:, :, best.voxels_b].mean(axis=(1, 2))
        np.testing.assert_allclose(best.scores, expected, atol=1e-5)


@pytest.mark.parametrize("clumps", [False, True], ids=["edges", "clumps"])
def test_a_planted_slope_is_found_whatever_the_unit_of_time(series, clumps, monkeypatch):
    if clumps:
        made.force_clumps(monkeypatch, 20)
    years, days = (
        sccn_bids.analyze(Slope(TimeSeries(*series), PEOPLE, times), COORDS, COORDS, None, **OPTIONS)
        for times in (TIMES, 700_000 + 365 * TIMES)
    )
    for best in (years.findings[0], days.findings[0]):
        assert (best.significant, best.direction) == (True, -1)
        assert np.mean(best.voxels_a < 32) > 0.9 and np.mean(best.voxels_b >= 48) > 0.9
    assert years.findings[0].effect == pytest.approx(365 * days.findings[0].effect, rel=0.02)


def test_the_published_method_is_refused_where_a_small_group_has_the_noisier_slopes():
    source, visits = Slope(RANDOM.normal(size=(54, 80, 80)), PEOPLE, TIMES), np.bincount(PEOPLE)[IN_ORDER]
    with pytest.raises(UsageError, match="rest on fewer or closer visits"):
        sccn_bids.analyze(source, COORDS, COORDS, visits == 2, method="published")
    for tested in (None, np.arange(18) % 2):
        assert sccn_bids.analyze(
            source, COORDS, COORDS, tested, method="published", n_permutations=1, n_resamples=0
        ).findings


@pytest.mark.parametrize(
    ("people", "times", "message"),
    [
        ("aabbc", [0, 1, 0, 1, 0], "c has no slope"),
        ("aabbb", [0, 1, 2, 2, 2], "b has no slope"),
        ("aabbb", [0, 1, 0, 1, np.nan], "row 4 is missing"),
        ("aabb", [0, 1, 0, 1], "each of its 5 visits"),
    ],
)
def test_what_is_refused(people, times, message):
    with pytest.raises(DataError, match=message):
        Slope(np.zeros((5, 3, 3)), list(people), times)
