"""The participant level: one node for each run that is not current, then one for each person's report."""

import logging
from collections import defaultdict
from dataclasses import asdict
from typing import Any

from sccn_bids._utils.messages import plural, shortlist
from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.extraction.datasets.images_table import ImagesTable
from sccn_bids.extraction.series.extract import Extraction, rehearse_run
from sccn_bids.extraction.series.plan import ExtractionPlan, plan_extraction
from sccn_bids.extraction.series.stored import StoredRun, read_run
from sccn_bids.settings import Denoising, Settings
from sccn_bids.workflows.capacity import check_extraction
from sccn_bids.workflows.cautions import log_warnings
from sccn_bids.workflows.engine.environment import NO_TELEMETRY, temporary_environment
from sccn_bids.workflows.engine.graphs import run_workflows
from sccn_bids.workflows.engine.resources import Resources

log = logging.getLogger(__name__)
REPORT_MB = 300
PEOPLE_PER_GRAPH = 200  # Nipype's scheduling time grows with the square of a graph's size


def run_participant(settings: Settings, resources: Resources, plan: ExtractionPlan | None = None) -> None:
    """Extract whatever is absent or out of date. If runs fail, the others finish before the error.

    At the group level a failure is left to the cohort, which knows whether the model needs that person.
    """
    plan = plan or plan_extraction(settings)
    check_extraction(plan, resources)
    for line in _describe(plan):
        log.info(line)
    plan.begin()
    people = plan.people
    for start in range(0, len(people), PEOPLE_PER_GRAPH):
        part = plan.only(people[start : start + PEOPLE_PER_GRAPH])
        with temporary_environment(NO_TELEMETRY):
            workflow = init_participant_wf(part, settings.denoising)
        if workflow.list_node_names():
            if len(people) > PEOPLE_PER_GRAPH:
                log.info("Going on from %s, participant %d of %d.", people[start], start + 1, len(people))
            run_workflows([workflow], resources)
    records = [read_run(work.files) for work in plan.runs]
    _log_outcome(records)
    if settings.analysis_level != "group":
        _raise_failures(records)


def init_participant_wf(plan: ExtractionPlan, denoising: Denoising) -> Any:
    """The graph of the plan's pending runs, and of the reports that they change or that are absent.

    Each run has an `ExtractVoxels` node. Its `record` goes to its person's `ParticipantReport`.
    """
    from nipype.pipeline.engine import Node, Workflow

    from sccn_bids.interfaces import ExtractVoxels
    from sccn_bids.interfaces.outputs import ParticipantReport

    pending: dict[str, list[Extraction]] = defaultdict(list)
    for work in plan.pending:
        pending[work.run.participant_id].append(work)
    files = plan.runs[0].files
    unreported = {work.run.participant_id for work in plan.runs if not is_reported(work)}
    nodes, edges = [], []
    for index, person in enumerate(plan.people):
        if not pending[person] and person not in unreported:
            continue
        name = person.replace("-", "_") if person[4:].isalnum() else f"person_{index}"
        interface = ParticipantReport(
            len(pending[person]),
            participant_id=person,
            output_dir=str(files.output_dir),
            denoise_label=files.label,
        )
        report = Node(interface, name=f"report_{name}", mem_gb=REPORT_MB / 1024)
        nodes.append(report)
        for number, work in enumerate(pending[person], 1):
            extract = Node(
                ExtractVoxels(**_extraction_inputs(work, denoising)),
                name=f"extract_{name}_{number}",
                mem_gb=plan.memory_mb(work) / 1024,
            )
            nodes.append(extract)
            edges.append((extract, report, [("record", f"awaited{number}")]))
    workflow = Workflow("participant_wf")
    workflow.add_nodes(nodes)
    workflow.connect(edges)
    return workflow


def _extraction_inputs(work: Extraction, denoising: Denoising) -> dict[str, Any]:
    output_dir = work.files.output_dir
    inputs = {name: value for name, value in asdict(denoising).items() if value is not None}
    if isinstance(work.dataset, ImagesTable):
        inputs |= {"images_table": work.dataset.path, "space": work.dataset.template}
    return inputs | {
        "denoise_strategy": work.recipe.strategy,
        "confounds": list(denoising.confounds),
        "bold": work.run.bold,
        "bids_dir": work.bids_dir,
        "out_dir": output_dir,
        "regions": {region.name: region.path(output_dir) for region in work.regions},
        "definitions": {region.name: region.definition for region in work.regions},
        "options": {region.name: region.options for region in work.regions},
        "keep_going": True,
        "overwrite": True,  # the plan has refused what must not be replaced
    }


def is_reported(work: Extraction) -> bool:
    """A job can be killed between a run's extraction and its report."""
    try:
        report = work.files.output_dir / f"{work.run.participant_id}.html"
        return report.stat().st_mtime_ns >= work.files.record.stat().st_mtime_ns
    except FileNotFoundError:
        return False


def check_participant(
    settings: Settings, resources: Resources | None = None, plan: ExtractionPlan | None = None
) -> str:
    """What `run_participant` would do, from headers and tables alone. Raises if a run would fail."""
    plan = plan or plan_extraction(settings)
    if resources:
        check_extraction(plan, resources)
    pending = {work.run.stem for work in plan.pending}
    records = [
        rehearse_run(work, plan.geometry) if work.run.stem in pending else read_run(work.files)
        for work in plan.runs
    ]
    warnings = [text for record in records for text in record.warnings]
    lines = _describe(plan) + [f"Warning: {text}" for text in warnings]
    for record in records:
        if record.status == "excluded":
            lines.append(f"Excluded: {record.files.stem}: {record.reason}")
    if plan.pending:
        lines.append(f"Memory: up to {max(map(plan.memory_mb, plan.pending))} MB for each process")
        if plan.whole_brain:
            lines.append(f"Disk: {plan.disk_mb():,.0f} MB more of series")
    if not (settings.analysis_level == "group" and settings.inclusion.allow_missing):
        _raise_failures(records, rehearsal=True)
    return "\n".join(lines)


def _describe(plan: ExtractionPlan) -> list[str]:
    first = plan.runs[0]
    sizes = [
        f"{region.name} ({len(region.voxels):,} {plural(plan.geometry.unit(region.voxels))})"
        for region in plan.regions
    ]
    tasks = sorted({f"task-{task}" for work in plan.runs if (task := work.files.entities.get("task"))})
    of_tasks = f" of {' and '.join(tasks)}" if tasks else ""
    return [
        f"Input: {plan.dataset.source} ({plan.dataset.program})",
        f"Participants: {len(plan.people)} ({shortlist(plan.people, 6)})",
        f"Runs{of_tasks}: {len(plan.runs)}, {len(plan.pending)} to extract",
        f"Grid: {plan.geometry}, in {plan.space}",
        f"Regions: {shortlist(sizes)}",
        f"Denoising: {first.recipe.strategy}, stored as desc-{first.files.label}",
    ]


def _log_outcome(records: list[StoredRun]) -> None:
    for record in records:
        if record.status == "excluded":
            log.info("%s is excluded: %s.", record.files.stem, record.reason)
    log_warnings([text for record in records for text in record.warnings])
    done = [record for record in records if record.status == "done"]
    log.info("%d of %d runs have series.", len(done), len(records))


def _raise_failures(records: list[StoredRun], rehearsal: bool = False) -> None:
    failed = [record for record in records if record.status == "failed"]
    if not failed:
        return
    lines = "".join(f"\n  {record.reason}" for record in failed[:3])
    if rest := [record.files.stem for record in failed[3:]]:
        lines += f"\n  Also {shortlist(rest, 4)}" + ("." if rehearsal else "; see their *_extraction.json.")
    if not rehearsal and len(failed) < len(records):
        lines += "\nThe other runs are finished. The same command again does only what is missing."
    only_missing = all(record.exit_status == MissingInputError.status for record in failed)
    kind = MissingInputError if only_missing else DataError
    raise kind(f"{len(failed)} of {len(records)} runs cannot be extracted:{lines}")
