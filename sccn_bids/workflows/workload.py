"""What a group run has left to compute, and whether that fits its memory and its disk."""

import logging
from dataclasses import dataclass, replace

from sccn_bids.extraction.regions.pairs import pair_name
from sccn_bids.extraction.series.plan import ExtractionPlan
from sccn_bids.runner.plan import Plan, shards_of, unfinished
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.study.folder import Finished
from sccn_bids.study.study import Study
from sccn_bids.workflows.capacity import check_search, free_mb
from sccn_bids.workflows.cautions import MOST_LINES
from sccn_bids.workflows.engine.resources import Resources

logger = logging.getLogger("sccn_bids")


@dataclass(frozen=True)
class Workload(Plan):
    """The plan of a command, which resumes from checkpoints and has other processes do the work.

    Attributes
    ----------
    finished : each region pair's checkpoints. The plan's `shares` are what they leave.
    n_stores : how many pairs' stores the disk takes at once.
    lone_threads : for a node that runs alone, and so can have the cores and memory of all workers.
    """

    finished: list[Finished]
    n_stores: int
    lone_threads: int
    shard: tuple[int, int] | None

    @property
    def seconds(self) -> float:
        return self.estimate_seconds(finishes=not self.shard)

    @property
    def scratch_mb(self) -> int:
        return self.budget.disk_mb * min(self.n_stores, len(self.shares))


def find_workload(
    study: Study,
    resources: Resources,
    shard: tuple[int, int] | None,
    extraction: ExtractionPlan | None = None,
) -> Workload:
    """Compare the study with its checkpoints; refuse copied people, and too little memory or disk.

    `extraction` is one that has yet to be done. Writes nothing.
    """
    job = study.job()
    for warning in job.warnings[len(job.model.warnings) :]:  # the model's were logged with its design
        logger.warning(warning)
    if extraction is None:  # the inference does this too, but only after all permutations
        for warning in check_assumptions((pair.connectivity for pair in job.pairs), job.model):
            logger.warning(warning)
    finished = study.folder.checkpoints.finished(len(job.pairs))
    number, n_shards = shard or (1, 1)
    shares = unfinished(shards_of(job, n_shards)[number - 1], finished)
    budget = check_search(study, job, resources, extraction, stores=bool(shares))
    n_stores = 2 if 3 * budget.disk_mb < free_mb(resources.work_dir.parent) else 1
    lone_threads = budget.n_cores
    if resources.plugin_file:  # its jobs ask for one core each
        budget = replace(budget, nprocs=budget.n_cores, n_threads=1)
        lone_threads = 1
    return Workload(job, budget, shares, finished, n_stores, lone_threads, shard)


def announce(study: Study, workload: Workload) -> None:
    """Log who is in, and what is about to be computed."""
    job = workload.job
    excluded = study.data.excluded
    logger.info("%d people are in, and %d left out.", len(study.design.participants), len(excluded))
    for person, reason in excluded.items():
        logger.info("  %s: %s", person, reason, extra={"file_only": len(excluded) > MOST_LINES})
    logger.info("p_fwe covers these region pairs: %s.", ", ".join(map(pair_name, study.pairs)))
    if study.folder.has_other_checkpoints():
        logger.warning(
            "Batches made with other settings or data are in %s. They are not used, and are kept.",
            study.folder.checkpoints.folder.parent,
        )
    n_left = sum(share.n_permutations for share in workload.shares)
    n_all = job.permutations.count * len(job.pairs)
    noun = (
        "permutations" if len(job.pairs) == 1 else f"permutations (summed over {len(job.pairs)} region pairs)"
    )
    if n_left < n_all and not workload.shard:
        logger.info("Resuming: %d of %d %s are finished already.", n_all - n_left, n_all, noun)
    if workload.shares:
        logger.info(
            "Computing %d %s on %d core(s), with up to %d MB of memory and %d MB of scratch.",
            n_left,
            noun,
            workload.budget.n_cores,
            workload.budget.memory_mb,
            workload.scratch_mb,
        )
