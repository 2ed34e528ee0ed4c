"""How a job is cut up to fit its cores and its memory. No result depends on it."""

import math
from dataclasses import dataclass

from sccn_bids._utils.memory import MB, PARENT_MB, WORKER_MB
from sccn_bids.errors import UsageError
from sccn_bids.runner.work import Work
from sccn_bids.stats.job import Job

USUAL_BATCH = 256  # larger batches are hardly quicker, and a kill loses more
BATCH_SHARE = 0.2  # unless what every batch must do first would take more than this share of its time
USEFUL_BATCH = 32  # fewer workers are better than batches smaller than this
# Threads share a slow pass over the data, which processes would each make for themselves.
MOST_THREADS = 4  # more would wait for each other
REPORT_BYTES_PER_EDGE = 24
CHOICE_BYTES = 5000  # the few blocks that inference keeps of a resample


@dataclass(frozen=True)
class Budget:
    """`nprocs` workers have `n_threads` each. `batch_size` is by region pair. Memory is the peak."""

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
    job: Job, nprocs: int, mem_mb: int, parent_mb: int = PARENT_MB, worker_mb: int = WORKER_MB
) -> Budget:
    """Use as many cores, and as large batches, as fit; or refuse, with the memory that is needed."""
    works = [Work.of(job, pair) for pair in job.pairs]
    cells, chosen = [work.map_cells for work in works], job.most_resamples * len(works) * CHOICE_BYTES
    finishing = math.ceil(
        (4 * len(job.by_contrast) * sum(cells) + REPORT_BYTES_PER_EDGE * max(cells) + chosen) / MB
    )

    def worker_need(n_threads: int, batches: list[int]) -> int:
        searching = (_working_mb(work, n_threads, size) for work, size in zip(works, batches, strict=True))
        return worker_mb + max(*searching, finishing)

    if (least := parent_mb + worker_need(1, [1] * len(works))) > mem_mb:
        raise UsageError(
            f"This analysis needs at least {least:,} MB of memory, and {mem_mb:,} MB are allowed. Raise "
            "--mem-mb, or use smaller regions or fewer pairs."
        )
    useful, n_threads = [min(USEFUL_BATCH, job.permutations.count)] * len(works), 1
    if any(work.has_slow_pass for work in works):
        n_threads = max(1, min(MOST_THREADS, nprocs // len(works)))
    while n_threads > 1 and parent_mb + worker_need(n_threads, useful) > mem_mb:
        n_threads -= 1
    workers = max(1, min(nprocs // n_threads, (mem_mb - parent_mb) // worker_need(n_threads, useful)))
    room, share = (mem_mb - parent_mb) // workers - worker_mb, math.ceil(job.permutations.count / workers)
    batches = [min(share, _batch_size(work, n_threads, room)) for work in works]
    return Budget(
        nprocs=workers,
        n_threads=n_threads,
        worker_mb=worker_need(n_threads, batches),
        memory_mb=parent_mb + workers * worker_need(n_threads, batches),
        disk_mb=math.ceil(max(work.scratch_bytes for work in works) / MB),
        batch_size=tuple(batches),
    )


def least_mb(work: Work) -> int:
    """The least memory in which `make_budget` fits this work, with its default parent and worker."""
    return PARENT_MB + WORKER_MB + _working_mb(work, 1, 1)


def _working_mb(work: Work, n_threads: int, batch: int) -> int:
    fixed, thread, permutation = work.memory
    return math.ceil((fixed + n_threads * (thread + batch * permutation)) / MB)


def _batch_size(work: Work, n_threads: int, room_mb: int) -> int:
    (fixed, thread, permutation), seconds = work.memory, work.seconds()
    fitting = ((room_mb * MB - fixed) // n_threads - thread) // permutation
    return max(
        1, min(fitting, max(USUAL_BATCH, math.ceil(seconds.batch / seconds.permutation / BATCH_SHARE)))
    )
