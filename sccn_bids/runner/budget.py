"""The workers, threads and batches that fit a run's cores and memory. No result depends on it."""

import math
from dataclasses import dataclass

from sccn_bids._utils.memory import MB, PARENT_MB, WORKER_MB
from sccn_bids.errors import UsageError
from sccn_bids.runner.estimate import PairEstimate, finishing_bytes
from sccn_bids.stats.job import Job

USUAL_BATCH = 256  # larger batches are hardly quicker, and a kill loses more
PASS_SHARE = 0.2  # unless going over the data would take more than this share of a batch's time
USEFUL_BATCH = 32  # fewer workers are better than batches smaller than this
THREADS_PER_PASS = 4  # more would wait for each other


@dataclass(frozen=True)
class Budget:
    """What a job may use.

    Attributes
    ----------
    nprocs, n_threads : the workers, and the threads of each.
    worker_mb, memory_mb : the peak of one worker, and of the whole run.
    disk_mb : the scratch space of the largest region pair.
    batch_size : for each region pair, the most permutations of one pass over its data.
    """

    nprocs: int
    n_threads: int
    worker_mb: int
    memory_mb: int
    disk_mb: int
    batch_size: tuple[int, ...]

    @property
    def n_cores(self) -> int:
        return self.nprocs * self.n_threads


def make_budget(
    job: Job, n_cores: int, mem_mb: int, parent_mb: int = PARENT_MB, idle_mb: int = WORKER_MB
) -> Budget:
    """Use as many cores, and as large batches, as fit; or refuse, with the memory that is needed.

    `parent_mb` is taken once, and `idle_mb` by each worker before it holds any data.
    """
    pairs = [PairEstimate.of(job, pair) for pair in job.pairs]
    finishing = finishing_bytes(job, pairs)
    room_mb = mem_mb - parent_mb

    def worker_mb(n_threads: int, batch_sizes: list[int]) -> int:
        searching = [
            pair.memory.total(n_threads, size) for pair, size in zip(pairs, batch_sizes, strict=True)
        ]
        return idle_mb + math.ceil(max(*searching, finishing) / MB)

    smallest_mb = worker_mb(1, [1] * len(pairs))
    if smallest_mb > room_mb:
        raise UsageError(
            f"This analysis needs at least {parent_mb + smallest_mb:,} MB of memory, and {mem_mb:,} MB are "
            "allowed. Raise --mem-mb, or use smaller regions or fewer pairs."
        )

    # Threads share a slow pass over the data, which processes would each make for themselves.
    n_threads = 1
    if any(pair.has_slow_pass for pair in pairs):
        n_threads = max(1, min(THREADS_PER_PASS, n_cores // len(pairs)))
    useful = [min(USEFUL_BATCH, job.permutations.count)] * len(pairs)
    while n_threads > 1 and worker_mb(n_threads, useful) > room_mb:
        n_threads -= 1
    nprocs = max(1, min(n_cores // n_threads, room_mb // worker_mb(n_threads, useful)))

    even_share = math.ceil(job.permutations.count / nprocs)
    data_mb = room_mb // nprocs - idle_mb
    batch_sizes = [min(even_share, _batch_size(pair, n_threads, data_mb)) for pair in pairs]
    return Budget(
        nprocs=nprocs,
        n_threads=n_threads,
        worker_mb=worker_mb(n_threads, batch_sizes),
        memory_mb=parent_mb + nprocs * worker_mb(n_threads, batch_sizes),
        disk_mb=math.ceil(max(pair.scratch_bytes for pair in pairs) / MB),
        batch_size=tuple(batch_sizes),
    )


def least_mb(pair: PairEstimate) -> int:
    """The least memory in which a command can search this region pair."""
    return PARENT_MB + WORKER_MB + math.ceil(pair.memory.total(1, 1) / MB)


def _batch_size(pair: PairEstimate, n_threads: int, data_mb: int) -> int:
    memory = pair.memory
    seconds = pair.seconds()
    fitting = (data_mb * MB - memory.total(n_threads, 0)) // (n_threads * memory.per_permutation)
    wanted = max(USUAL_BATCH, math.ceil(seconds.per_pass / seconds.per_permutation / PASS_SHARE))
    return max(1, min(fitting, wanted))
