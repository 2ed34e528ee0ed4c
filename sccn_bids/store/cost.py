"""How long a job will take, from the speed of this machine's matrix products."""

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids.stats.job import Job
from sccn_bids.stats.search.brainwide.candidates import SHARPENED
from sccn_bids.store.brainwide_work import brainwide_work
from sccn_bids.store.budget import Budget

# Measured on a core that multiplies at REFERENCE_RATE, and scaled to the one at hand.
REFERENCE_RATE = 90e9
FIT_SECONDS = 9e-9  # for each person and edge: reading, Fisher's z, least squares and writing
PASS_SECONDS = 1e-9  # for each person and edge: reading the store, in each batch
OPEN_SECONDS = 2e-4  # for each person and pair: opening the data, to fit them and again for the scores
# For one search: whatever its size, per edge, and per voxel.
SEARCH_SECONDS = {
    "sccn": (2e-3, 12e-9, 10e-6),
    "scan": (1e-3, 4e-9, 5e-6),
    "published": (2e-3, 100e-9, 100e-6),
}
OBSERVED_DRAWS = 60  # in `brainwide`, the observed borders, maps and edges cost as much as so many draws
NODE_SECONDS = 0.03  # Nipype's own work for a node, and the node's small files
OUTPUT_SECONDS = 0.1  # for each pair: its result, images and rows
MEAN_TEST_SECONDS = 1e-4  # for each pair and permutation: testing its means
RESAMPLE_SECONDS = 4e-3  # for each pair and resample: ranking its candidates, and scoring the best
FIGURE_SECONDS = 0.6  # for each pair that the report draws
USUAL_DRAWN = 12  # how many those are at most, unless more have a significant finding
START_SECONDS = 3.0  # loading the libraries and the kernels
REPORT_SECONDS = 3.5  # the parts of the report that belong to no pair


class PairSeconds(NamedTuple):
    """On one core: making a pair's store, reading it for a batch, and a permutation with its resamples."""

    fit: float
    read: float
    draw: float
    observed: float  # the search of the observed labels, which reads the store for itself


def product_rate() -> float:
    """Float32 operations a second, on one core."""
    matrix, times = np.ones((768, 768), np.float32), []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)


def estimate_seconds(job: Job, budget: Budget, draws: Mapping[int, int], *, finishes: bool) -> float:
    """A run's time. `draws` counts its permutations of each pair that it fits. No shard `finishes`."""
    rate = product_rate()
    total = START_SECONDS + finishes * finishing_seconds(job, rate)
    for pair, n_draws in draws.items():
        seconds, parts = pair_seconds(job, pair, rate), budget.parts[pair]
        passes = budget.nprocs * math.ceil(n_draws / budget.batch_size[pair] / budget.nprocs)
        total += (
            seconds.fit / parts
            + (seconds.observed + passes * seconds.read + n_draws * seconds.draw) / budget.nprocs
        )
        # About half of a node's cost falls on the one process that runs the graph.
        total += (parts + passes + 2) * NODE_SECONDS * _slowness(rate) / min(budget.nprocs, 2)
    return total


def pair_seconds(job: Job, pair: int, rate: float = REFERENCE_RATE) -> PairSeconds:
    """The cost of a pair's steps, on a core of this rate."""
    source, slowness = job.pairs[pair].connectivity, _slowness(rate)
    if not job.search.fits_edges:
        fit, read, draw = brainwide_work(job.pairs[pair], len(job.each)).seconds(rate, slowness)
        searches = 1 + (1 + SHARPENED) * (job.searches_per_draw - 1)
        return PairSeconds(fit, read, draw * searches, read + OBSERVED_DRAWS * draw)
    per_search, per_edge, per_voxel = SEARCH_SECONDS[job.search.method]
    n_subjects, n, m = source.shape
    values, count = n_subjects * n * m, len(job.each)
    fit = values * (3 * source.volumes / rate + FIT_SECONDS * slowness) + n_subjects * OPEN_SECONDS * slowness
    draw = 1.5 * values / rate + (per_search + per_edge * n * m + per_voxel * (n + m)) * slowness
    fit *= 1 + job.model.mean_connectivity
    read = count * values * PASS_SECONDS * slowness
    return PairSeconds(fit, read, count * draw * job.searches_per_draw, read + count * draw)


def finishing_seconds(job: Job, rate: float = REFERENCE_RATE) -> float:
    """The p-values, the tables and images, and the report: all in one process."""
    count = len(job.pairs) * len(job.each)
    each = OUTPUT_SECONDS + job.model.n_subjects * OPEN_SECONDS + job.n_draws * MEAN_TEST_SECONDS
    each += job.most_resamples * RESAMPLE_SECONDS
    return (REPORT_SECONDS + count * each + min(count, USUAL_DRAWN) * FIGURE_SECONDS) * _slowness(rate)


def _slowness(rate: float) -> float:
    """Wider vector units help the loops less than the products."""
    return math.sqrt(REFERENCE_RATE / rate)
