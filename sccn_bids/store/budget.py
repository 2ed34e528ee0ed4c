"""How a job is cut up to fit its cores and its memory. No result depends on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sccn_bids.errors import UsageError
from sccn_bids.stats.edges import BAND_BYTES, spans
from sccn_bids.stats.job import Job, RegionPair
from sccn_bids.stats.maps import CHUNK
from sccn_bids.stats.search.partition import cluster_grid
from sccn_bids.stats.search.peaks import MAX_PEAKS
from sccn_bids.store.brainwide_work import BrainwideWork, brainwide_work

MB = 2**20
PARENT_MB = 350  # Python with its libraries: the process that runs the graph
WORKER_MB = 450  # and each that works, with the compiler
LARGEST_BATCH = 256  # larger batches are hardly quicker, and a kill loses more
CACHED_STORE = 8 * 2**30  # a larger one may be read from disk for every batch, so those get twice as large
SERIES_BATCH = (
    640  # `brainwide` makes its seeds' correlations anew for each batch, and a draw takes little room
)
USEFUL_BATCH = 32  # fewer workers are better than batches smaller than this
REPORT_BYTES_PER_EDGE = 24
# One search: the map's transpose, two peeled maps with one more transpose, and a block's 16-bit values twice.
SEARCH_BYTES_PER_EDGE = 8
BLOCKS_PER_DRAW = 24  # over a batch, a permutation leaves about half as many, beside its peaks
CHOICE_BYTES = 5000  # the few blocks that inference keeps of a resample
PEAK_BYTES = 1000  # a peak's patch and core, as Python objects


@dataclass(frozen=True)
class Budget:
    """`parts` and `batch_size` have one entry per region pair. Memory is the peak, in MB."""

    nprocs: int
    worker_mb: int
    memory_mb: int
    disk_mb: int
    parts: tuple[int, ...]
    batch_size: tuple[int, ...]


def store_bytes(job: Job, pair: RegionPair) -> int:
    if not job.search.fits_edges:
        return brainwide_work(pair).store_bytes
    return math.prod(pair.shape) * (2 * job.model.n_subjects + _fitted_bytes(job))


def _fitted_bytes(job: Job) -> int:
    """What the edge store keeps of an edge beside its residuals: each contrast's t, and its gain."""
    return len(job.each) * (4 + 2 * (len(job.model.free_columns) > 1))


def make_budget(
    job: Job, nprocs: int, mem_mb: int, parent_mb: int = PARENT_MB, worker_mb: int = WORKER_MB
) -> Budget:
    """Use as many workers, and as large batches, as fit; or refuse, with the memory that is needed."""
    # Each permutation of a batch brings its share of the resamples, which rounding may raise by one.
    share, spare = job.searches_per_draw, bool(job.most_resamples)
    needs = [_needs(job, pair) for pair in job.pairs]
    needs = [(once, fixed + spare * each, share * each) for once, fixed, each in needs]
    edges = [math.prod(pair.shape) * job.search.fits_edges for pair in job.pairs]
    chosen = job.most_resamples * len(job.pairs) * CHOICE_BYTES
    finishing = (4 * len(job.each) * sum(edges) + REPORT_BYTES_PER_EDGE * max(edges) + chosen) / MB

    def worker_need(batches: list[int]) -> int:
        return worker_mb + max(*map(_working_mb, needs, batches), math.ceil(finishing))

    least = worker_need([1] * len(needs))
    if parent_mb + least > mem_mb:
        raise UsageError(
            f"This analysis needs at least {parent_mb + least:,} MB of memory, and {mem_mb:,} MB are "
            "allowed. Raise --mem-mb, or use smaller regions or fewer pairs."
        )
    useful = worker_need([min(USEFUL_BATCH, job.n_draws)] * len(needs))
    workers = max(1, min(nprocs, (mem_mb - parent_mb) // useful))
    room = (mem_mb - parent_mb) // workers - worker_mb
    largest_store = max(store_bytes(job, pair) for pair in job.pairs)
    largest = LARGEST_BATCH * (1 + (largest_store > CACHED_STORE))
    wanted = (
        min(largest, math.ceil(job.n_draws / workers))
        if job.search.fits_edges
        else min(SERIES_BATCH, job.n_draws)
    )
    batches = [max(1, min(wanted, int((room - fixed) / each))) for _, fixed, each in needs]
    # With the pair's mean as a covariate, every part would first have to make all the edges.
    in_parts = job.search.fits_edges and not job.model.mean_connectivity
    n_strips = [len(spans(pair.shape[0], job.model.n_subjects)) if in_parts else 1 for pair in job.pairs]
    return Budget(
        nprocs=workers,
        worker_mb=worker_need(batches),
        memory_mb=parent_mb + workers * worker_need(batches),
        disk_mb=math.ceil(largest_store / MB),
        parts=tuple(min(workers, count) for count in n_strips),
        batch_size=tuple(batches),
    )


def least_mb(work: BrainwideWork) -> int:
    """The least memory in which `make_budget` fits this work, with its default parent and worker."""
    searches = 3  # a permutation and the resamples beside it, unless those outnumber the permutations
    return PARENT_MB + WORKER_MB + _working_mb([size / MB for size in work.memory_bytes], searches)


def _working_mb(needs: Sequence[float], batch: int) -> int:
    once, fixed, each = needs
    return math.ceil(max(once, fixed + batch * each))


def _needs(job: Job, pair: RegionPair) -> tuple[float, float, float]:
    """MB for the stages that run once, for any batch, and for each search in a batch."""
    if not job.search.fits_edges:
        once, fixed, each = brainwide_work(pair, len(job.each)).memory_bytes
        return once / MB, fixed / MB, each / MB
    source = pair.connectivity
    n_subjects, n, m = source.shape
    edges = n * m
    masks = 2 * edges * bool(pair.within or pair.min_distance)
    rows, columns = (math.ceil(length / len(spans(length, n_subjects))) for length in (n, m))
    tile = (n_subjects + 4) * rows * columns * np.dtype(source.dtype).itemsize + _fitted_bytes(job) * rows * m
    series = 20 * (n + m) * source.volumes
    streaming = (
        (_fitted_bytes(job) + 2) * edges
        + 2 * max(BAND_BYTES, 2 * m * n_subjects)
        + 4 * min(CHUNK, edges) * n_subjects
    )
    fixed = masks + streaming + SEARCH_BYTES_PER_EDGE * edges + _table_bytes(job, pair)
    once = max(masks + tile + series, fixed + (24 + 4 * len(job.each)) * edges + series)
    means = 8 * n_subjects  # everyone's mean over a candidate, kept until the batch is scored
    candidates = BLOCKS_PER_DRAW * (means + 2 * (n + m)) + MAX_PEAKS * (means + PEAK_BYTES)
    each = edges + 6 * CHUNK + candidates + 100_000
    return once / MB, fixed / MB, each / MB


def _table_bytes(job: Job, pair: RegionPair) -> int:
    """The largest table of block sums that one search holds."""
    n, m = pair.shape
    if job.search.method == "scan":
        return 5 * n * m
    if job.search.method == "sccn":
        grids = map(cluster_grid, pair.shape, job.search.n_clusters or (None, None))
        n, m = (max(int(grid[-1]), graph.n_pieces) for grid, graph in zip(grids, pair.graphs, strict=True))
    return 3 * 8 * (1 + 2 * len(job.search.levels)) * n * m + 8 * n * pair.shape[1]
