"""What is left of a study, as SLURM arrays with their resources. Mistakes surface here, not in the queue."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

from sccn_bids._utils.memory import PARENT_MB
from sccn_bids.cli.slurm.cluster import DEFAULT_NPROCS, LARGEST_ARRAY, Cluster
from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions.pairs import pair_name
from sccn_bids.extraction.series.plan import ExtractionPlan, plan_extraction
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.images.surface import Surface
from sccn_bids.runner.budget import Budget, make_budget
from sccn_bids.runner.plan import Plan, Share, shards_of, unfinished
from sccn_bids.settings import Inclusion, Regions, Running, Settings
from sccn_bids.settings.command_line import option_words
from sccn_bids.stats.job import Job
from sccn_bids.study.forecast import forecast_inputs
from sccn_bids.study.inputs import load_inputs
from sccn_bids.study.series.choose_people import eligible_roster
from sccn_bids.study.series.settle_options import extracts
from sccn_bids.study.study import Study
from sccn_bids.workflows.capacity import fitting_budget
from sccn_bids.workflows.engine.resources import MEMORY_SHARE
from sccn_bids.workflows.group import make_study, settled
from sccn_bids.workflows.participant import REPORT_MB, check_participant, is_reported

logger = logging.getLogger("sccn_bids")

SHARD_SECONDS = 1800
LEAST_MB = 2000
AMPLE_MB = 2**20


@dataclass(frozen=True)
class Array:
    """One sbatch call. `tasks` has each index's own options, and is empty for a single job."""

    name: str
    level: str
    options: list[str]
    tasks: dict[int, list[str]]
    nprocs: int
    mem_mb: int
    time: str | None
    summary: str


@dataclass(frozen=True)
class Submission:
    """The arrays in the order in which they run; none if the result is finished.

    `settings` are those of the jobs, with all that the stored series decide.
    """

    settings: Settings
    arrays: list[Array]
    result: Path
    table_folders: list[Path]


def make_submission(settings: Settings, cluster: Cluster) -> Submission:
    """Compare the study with what is stored. People whom the table leaves out are not extracted."""
    settings = settled(settings)
    extraction = plan_extraction(settings) if extracts(settings) else None
    roster = eligible_roster(settings)
    table = roster.table
    extraction = extraction and extraction.only(set(roster.people))
    participants = _participants(settings, cluster, extraction) if extraction else None
    forecast = extraction if extraction and extraction.pending else None
    inputs = forecast_inputs(settings, forecast) if forecast else load_inputs(settings)
    study = make_study(settings, inputs)
    folder = study.folder
    overwrite = settings.running.overwrite
    if forecast and folder.path.exists() and not overwrite:
        logger.warning("%s exists. If the new series change it, the jobs need --overwrite.", folder.path)
    finished = not forecast and not overwrite and folder.is_finished()
    arrays = [participants] if participants else []
    if not finished or not (folder.path / "report.html").is_file():
        arrays += _group(settings, cluster, study, finished=finished)
    folders = [table.path.resolve().parent] if table.path else []
    folders += [*table.folders[:1], *filter(_has_sessions, table.folders[1:])]
    return Submission(settings, arrays, folder.path, folders)


def _has_sessions(folder: Path) -> bool:
    return any(folder.glob("sessions.*")) or any(folder.glob("sub-*/sub-*_sessions.tsv"))


def _participants(settings: Settings, cluster: Cluster, plan: ExtractionPlan) -> Array | None:
    left = [*plan.pending, *(work for work in plan.runs if not is_reported(work))]
    labels = sorted({work.run.participant_id.removeprefix("sub-") for work in left})
    if not labels:
        return None
    # Left open, the task and the template would be chosen anew from each person's own files.
    paired = settings.inclusion.paired if Pairing.of(settings.inclusion.paired).tasks else None
    task = None if paired else plan.runs[0].files.entities.get("task")
    selection = replace(settings.selection, participant_label=(), task_id=task, space=plan.space)
    check_participant(replace(settings, selection=replace(selection, participant_label=tuple(labels))))
    per_task = cluster.people_per_task or math.ceil(len(labels) / LARGEST_ARRAY)
    tasks = {
        index: ["--participant-label", *labels[start : start + per_task]]
        for index, start in enumerate(range(0, len(labels), per_task), 1)
    }
    nprocs = cluster.participant_nprocs
    worker_mb = max(REPORT_MB, *map(plan.memory_mb, left))
    mem_mb = cluster.participant_mem_mb or _request(PARENT_MB + nprocs * worker_mb)
    if MEMORY_SHARE * mem_mb < worker_mb:
        raise UsageError(
            f"A run needs up to {math.ceil(worker_mb / MEMORY_SHARE)} MB. Raise --participant-mem-mb."
        )
    for_job = Settings(
        settings.bids_dir,
        settings.output_dir,
        "participant",
        selection=selection,
        regions=settings.regions,
        denoising=settings.denoising,
        inclusion=Inclusion(paired=paired),
        analysis=replace(Settings.analysis, pair=settings.analysis.pair),
    )
    options = _options(for_job, settings.running, nprocs, mem_mb)
    limit = cluster.participant_time or cluster.time
    summary = f"{len(labels)} of {len(plan.people)} people"
    return Array("participants", "participant", options, tasks, nprocs, mem_mb, limit, summary)


def _group(settings: Settings, cluster: Cluster, study: Study, *, finished: bool) -> list[Array]:
    """The shards that have work left, and the job that writes the result."""
    running = settings.running
    job = study.job()
    nprocs = running.nprocs or DEFAULT_NPROCS
    workers = max(1, nprocs // (running.omp_nthreads or 1))
    mem_mb = running.mem_mb or _request(make_budget(job, workers, AMPLE_MB).memory_mb)
    try:
        budget = fitting_budget(study, job, workers, int(MEMORY_SHARE * mem_mb))
    except UsageError as error:
        raise UsageError(f"{error} A job may use nine tenths of what it asks SLURM for.") from None
    seconds = Plan(job, budget, shards_of(job)[0]).estimate_seconds(finishes=False)
    count = cluster.shards or min(max(len(job.pairs), math.ceil(seconds / SHARD_SECONDS)), LARGEST_ARRAY)
    shards = shards_of(job, count)
    tasks = {}
    if not finished:
        checkpoints = study.folder.checkpoints.finished(len(job.pairs))
        for number, shares in enumerate(shards, 1):
            if unfinished(shares, checkpoints):
                tasks[number] = ["--shard", f"{number}/{count}"]
    # Without regions a job extracts nothing, so the pairs that the regions implied are named.
    analysis = replace(settings.analysis, pair=tuple(map(pair_name, study.pairs)))
    for_job = replace(settings, regions=Regions(), analysis=analysis)
    if isinstance(study.data.geometry, Surface):  # the regions chose it over any stored volumes
        for_job = replace(for_job, selection=replace(for_job.selection, space=study.data.space))
    options = [*_options(for_job, running, nprocs, mem_mb), "--analysis-label", study.label]
    final = Array("group", "group", options, {}, nprocs, mem_mb, cluster.time, "tables and report")
    minutes = _shard_minutes(job, budget, shards)
    if tasks and cluster.time and 0 < cluster.minutes < minutes:
        logger.warning(
            "A shard takes about %d min, more than --time %s. Raise that, or --shards.", minutes, cluster.time
        )
    summary = f"{len(tasks)} of {count} shards, each about {minutes} min and {budget.disk_mb:,} MB of scratch"
    return [replace(final, name="shards", tasks=tasks, summary=summary), final] if tasks else [final]


def _shard_minutes(job: Job, budget: Budget, shards: list[list[Share]]) -> int:
    """Of the shard with most work. Each makes its own store, so more shards do not divide all of the time."""

    def work(shares: list[Share]) -> int:
        return sum(math.prod(job.pairs[share.pair].shape) * share.n_permutations for share in shares)

    return math.ceil(Plan(job, budget, max(shards, key=work)).estimate_seconds(finishes=False) / 60)


def _options(settings: Settings, given: Running, nprocs: int, mem_mb: int) -> list[str]:
    """A job's limits are spelt out, since a container sees none of SLURM's variables."""
    running = Running(
        nprocs=nprocs,
        omp_nthreads=given.omp_nthreads,
        mem_mb=int(MEMORY_SHARE * mem_mb),
        write_graph=given.write_graph,
        verbose=given.verbose,
    )
    words = option_words(replace(settings, running=running), running=True)
    return [*words, "--overwrite"] if given.overwrite else words


def _request(needed_mb: int) -> int:
    """What to ask SLURM for. It kills a job that takes more, so an estimate gets a quarter to spare."""
    return max(LEAST_MB, 500 * math.ceil(1.25 * needed_mb / MEMORY_SHARE / 500))
