"""What is foreseen from a pair's sizes, against what its search takes."""

import tracemalloc

import numpy as np
import pytest

from sccn_bids import RegionPair, TimeSeries
from sccn_bids.runner.estimate import PairEstimate
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.search.store import make_store
from tests.stats import made
from tests.stats.made import null_batch

GROUP, GRID = np.arange(20) % 2, np.argwhere(np.ones((12, 12)))


def job_of(source, coords_b=GRID):
    return Job([RegionPair(source, GRID, coords_b)], make_model(GROUP), Search())


def test_the_budget_covers_each_further_permutation():
    job = job_of(np.random.default_rng(0).standard_normal((20, 144, 144), np.float32))
    store = make_store(job.pairs[0], job.model)
    null_batch(job, store, [1])  # compiles

    def peak(n_permutations):
        tracemalloc.start()
        try:
            null_batch(job, store, range(1, n_permutations + 1))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    foreseen = PairEstimate.of(job, job.pairs[0]).memory.per_permutation
    assert foreseen / 4 < (peak(160) - peak(80)) / 80 <= foreseen


@pytest.mark.parametrize("within", [False, True], ids=["between", "within"])
@pytest.mark.parametrize("kind", ["edges", "clumps of series", "clumps of matrices"])
def test_the_store_has_the_size_that_is_foreseen(kind, within, monkeypatch):
    if kind != "edges":
        made.force_clumps(monkeypatch, 60)
        monkeypatch.setattr("sccn_bids.runner.estimate.PARTS", 20)
        monkeypatch.setattr("sccn_bids.stats.search.layout.PARTS", 20)
    series = np.random.default_rng(0).normal(size=(20, 144, 10))
    source = series @ series.swapaxes(1, 2) if kind == "clumps of matrices" else TimeSeries(series)
    job = job_of(source, None if within else GRID)
    taken = make_store(job.pairs[0], job.model).values.nbytes
    assert taken == pytest.approx(PairEstimate.of(job, job.pairs[0]).store_bytes, rel=0.1)
