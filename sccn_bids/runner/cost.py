"""How long a job will take, from the speed of this machine's matrix products."""

import math
import time
from collections.abc import Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids.runner.budget import Budget
from sccn_bids.runner.work import OPEN_SECONDS, REFERENCE_RATE, Work, slowness
from sccn_bids.stats.job import Job

# Measured on a core that multiplies at REFERENCE_RATE, and scaled to the one at hand.
NODE_SECONDS = 0.03  # Nipype's own work for a node, and the node's small files
OUTPUT_SECONDS = 0.1  # for each pair: its result, images and rows
MEAN_TEST_SECONDS = 1e-4  # for each pair and permutation: testing its means
RESAMPLE_SECONDS = 2e-3  # for each pair and resample: ranking its candidates, and scoring the best
FIGURE_SECONDS = 0.6  # for each pair that the report draws
USUAL_DRAWN = 12  # how many those are at most, unless more have a significant finding
START_SECONDS = 3.0  # loading the libraries and the kernels
REPORT_SECONDS = 3.5  # the parts of the report that belong to no pair


def product_rate() -> float:
    """Float32 operations a second, on one core."""
    matrix, times = np.ones((768, 768), np.float32), []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)


def estimate_seconds(job: Job, budget: Budget, permutations: Mapping[int, int], *, finishes: bool) -> float:
    """A run's time. `draws` counts its permutations of each pair that it fits. No shard `finishes`."""
    rate = product_rate()
    total = START_SECONDS + finishes * finishing_seconds(job, rate)
    for pair, n_permutations in permutations.items():
        work = Work.of(job, job.pairs[pair])
        seconds = work.seconds(rate)
        batches = budget.nprocs * math.ceil(n_permutations / budget.batch_size[pair] / budget.nprocs)
        observed = seconds.observed - work.has_slow_pass * seconds.batch
        total += (
            seconds.store + observed + batches * seconds.batch + n_permutations * seconds.permutation
        ) / budget.n_cores
        # About half of a node's cost falls on the one process that runs the graph.
        total += (batches + 3) * NODE_SECONDS * slowness(rate) / min(budget.nprocs, 2)
    return total


def finishing_seconds(job: Job, rate: float = REFERENCE_RATE) -> float:
    """The p-values, the tables and images, and the report: all in one process."""
    count = len(job.pairs) * len(job.by_contrast)
    each = OUTPUT_SECONDS + job.model.n_subjects * OPEN_SECONDS + job.permutations.count * MEAN_TEST_SECONDS
    each += job.most_resamples * RESAMPLE_SECONDS
    return (REPORT_SECONDS + count * each + min(count, USUAL_DRAWN) * FIGURE_SECONDS) * slowness(rate)
