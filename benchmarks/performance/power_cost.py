"""The time that an analysis spends on knowing the search's power, by a profile of it in one thread."""

import cProfile
import pstats
from itertools import combinations
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.performance.brain import Brain, brain_region, brain_series
from benchmarks.performance.studies import Size, everyones_series, regions
from benchmarks.validation.analysis import analyse
from sccn_bids import RegionPair, TimeSeries
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model

FILES = "trial_blocks.py", "planting.py", "trials.py"
# The second also makes the clumps' series, so the time for the whole brain is an upper bound.
FUNCTIONS = "_unit_effects", "_summed_series"


def _pairs(size: Size | Brain) -> list[RegionPair]:
    if isinstance(size, Brain):
        region = brain_region(size)
        series = TimeSeries([arrays[0] for arrays in brain_series(size, region)])
        return [RegionPair(series, region.voxels, min_distance=20, affine=region.geometry.affine)]
    chosen = regions(size)
    with_series = zip(chosen, zip(*everyones_series(size, chosen), strict=True), strict=True)
    return [
        RegionPair(TimeSeries(series_a, series_b), a.voxels, b.voxels)
        for (a, series_a), (b, series_b) in combinations(with_series, 2)
    ]


def _is_for_power(function: tuple[str, int, str]) -> bool:
    return Path(function[0]).name in FILES or function[2] in FUNCTIONS


def seconds_for_power(size: Size | Brain) -> float:
    """All time in that code and in what it calls. It does not depend on the number of permutations."""
    pairs = _pairs(size)
    model = make_model(np.arange(size.people) % 2, np.random.default_rng(0).normal(size=(size.people, 2)))
    with threadpool_limits(1), cProfile.Profile() as profile:
        for pair in pairs:
            analyse(Job([pair], model, Search(), 19))
    seconds = sum(
        cumulative
        for function, (*_, callers) in pstats.Stats(profile).stats.items()
        for caller, (*_, cumulative) in callers.items()
        if _is_for_power(function) and not _is_for_power(caller) and "sccn_bids" in caller[0]
    )
    if not seconds:
        raise RuntimeError("None of that code ran. Have its files been renamed?")
    return seconds
