"""What a group run has left to compute, and whether that fits its memory and its disk."""

import logging
import math
from dataclasses import dataclass, replace

from sccn_bids.extraction.regions.pairs import pair_name
from sccn_bids.extraction.series.plan import ExtractionPlan
from sccn_bids.runner import cost
from sccn_bids.runner.budget import Budget
from sccn_bids.runner.work import Work
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.job import Job
from sccn_bids.study.folder import Finished
from sccn_bids.study.study import Study
from sccn_bids.workflows import schedule
from sccn_bids.workflows.capacity import check_search, free_mb
from sccn_bids.workflows.engine.resources import Resources
from sccn_bids.workflows.schedule import Share

logger = logging.getLogger("sccn_bids")


@dataclass(frozen=True)
class Workload:
    """`finished` has each region pair's checkpoints, and `shares` what they leave for this run to do."""

    job: Job
    budget: Budget
    finished: list[Finished]
    shares: list[Share]
    n_stores: int  # how many pairs' stores the disk takes at once
    shard: tuple[int, int] | None
    lone_threads: int  # for a node that runs alone, and so can have the cores and memory of all workers

    def partitions_alone(self, share: Share) -> bool:
        """Whether the observed search has its own node. Where a pass is slow, it joins the first batch."""
        is_slow = Work.of(self.job, self.job.pairs[share.pair]).has_slow_pass
        return share.observed and not (is_slow and share.permutations)

    def batches(self, share: Share) -> list[range]:
        """A share's permutations, as its nodes take them."""
        seconds = Work.of(self.job, self.job.pairs[share.pair]).seconds()
        late = round(self.partitions_alone(share) * seconds.observed / seconds.permutation) * (
            len(self.shares) == 1
        )
        return schedule.batches(
            share.permutations, self.budget.batch_size[share.pair], self.budget.nprocs, late
        )

    def n_nodes(self, share: Share) -> int:
        """How many nodes make, search and release a share's store."""
        return 2 + self.partitions_alone(share) + len(self.batches(share))

    @property
    def seconds(self) -> float:
        """An estimate of the time that the run takes."""
        permutations = {share.pair: share.n_permutations for share in self.shares}
        return cost.estimate_seconds(self.job, self.budget, permutations, finishes=not self.shard)


def find_workload(
    study: Study, resources: Resources, shard: tuple[int, int] | None, plan: ExtractionPlan | None = None
) -> Workload:
    """Compare the study with its checkpoints; refuse copied people, and too little memory or disk.

    `plan` is an extraction that has yet to be done. Writes nothing.
    """
    job = study.job()
    if plan is None:  # the inference does this too, but only after all permutations
        for warning in check_assumptions((pair.connectivity for pair in job.pairs), job.model):
            logger.warning(warning)
    finished = study.folder.checkpoints.finished(len(job.pairs))
    number, count = shard or (1, 1)
    own = schedule.deal_shards([math.prod(pair.shape) for pair in job.pairs], job.permutations.count, count)[
        number - 1
    ]
    shares = [
        left
        for share in own
        if (
            left := schedule.remaining(
                share, bool(finished[share.pair].observed), finished[share.pair].batches
            )
        )
    ]
    budget = check_search(study, job, resources, plan, stores=bool(shares))
    n_stores = 2 if 3 * budget.disk_mb < free_mb(resources.work_dir.parent) else 1
    if resources.plugin_file:  # its jobs ask for one core each
        budget = replace(budget, nprocs=budget.n_cores, n_threads=1)
    return Workload(
        job, budget, finished, shares, n_stores, shard, 1 if resources.plugin_file else budget.n_cores
    )


def announce(study: Study, workload: Workload) -> None:
    """Log who is in, and what is about to be computed."""
    job, budget = workload.job, workload.budget
    logger.info("%d people are in, and %d left out.", len(study.design.participants), len(study.excluded))
    for person, reason in study.excluded.items():
        logger.info("  %s: %s", person, reason, extra={"file_only": len(study.excluded) > 10})
    logger.info("p_fwe covers the family of region pairs: %s.", ", ".join(map(pair_name, study.pairs)))
    for warning in job.warnings[len(job.model.warnings) :]:
        logger.warning(warning)
    if study.folder.has_other_checkpoints():
        logger.warning(
            "Batches made with other settings or data are in %s. They are not used, and are kept.",
            study.folder.checkpoints.folder.parent,
        )
    left = sum(share.n_permutations for share in workload.shares)
    whole = job.permutations.count * len(job.pairs)
    if left < whole and not workload.shard:
        logger.info("Resuming: %d of %d permutations are finished already.", whole - left, whole)
    if workload.shares:
        scratch_mb = budget.disk_mb * min(workload.n_stores, len(workload.shares))
        logger.info(
            "Computing %d permutations on %d core(s), with up to %d MB of memory and %d MB of scratch.",
            *(left, budget.n_cores, budget.memory_mb, scratch_mb),
        )
