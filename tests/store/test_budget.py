import tracemalloc

import numpy as np

from sccn_bids.api import store_in_memory
from sccn_bids.stats.job import Job, RegionPair, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.observed import observe
from sccn_bids.stats.search.draws import null_batch
from sccn_bids.stats.search.peaks import MAX_PEAKS
from sccn_bids.store.budget import MB, _needs


def test_the_budget_covers_permutations_that_keep_all_their_peaks():
    """An effect on every edge fills the list of peaks, so draw 0 stands for the worst permutation."""
    group, grid = np.arange(1000) % 2, np.argwhere(np.ones((8, 8)))
    values = np.random.default_rng(0).standard_normal((1000, 64, 64), np.float32) + 0.3 * group[:, None, None]
    job = Job([RegionPair(values, grid, grid)], make_model(group), Search("scan"))
    store = store_in_memory(job, job.pairs[0])
    assert len(observe(job, store)[0].candidates.blocks) > 0.8 * MAX_PEAKS

    def peak_mb(n_draws):
        tracemalloc.start()
        try:
            null_batch(job, store, [0] * n_draws)
            return tracemalloc.get_traced_memory()[1] / MB
        finally:
            tracemalloc.stop()

    _, _, each_mb = _needs(job, job.pairs[0])
    assert each_mb / 2 < (peak_mb(24) - peak_mb(8)) / 16 <= each_mb
