"""The group level, from the settings to the published result."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path

from sccn_bids.errors import UserError
from sccn_bids.extraction.datasets.find import open_dataset
from sccn_bids.extraction.series.plan import ExtractionPlan, plan_extraction
from sccn_bids.settings import Settings
from sccn_bids.study.folder import SEAL
from sccn_bids.study.forecast import forecast_inputs
from sccn_bids.study.inputs import Inputs, load_inputs
from sccn_bids.study.record import make_record, result_label
from sccn_bids.study.series.choose_people import eligible_roster
from sccn_bids.study.series.settle_options import extracts, settle_denoising, settle_whole_brain
from sccn_bids.study.study import Study, make_search
from sccn_bids.workflows.capacity import check_search
from sccn_bids.workflows.engine.graphs import run_workflows
from sccn_bids.workflows.engine.resources import Resources
from sccn_bids.workflows.group_graph import init_group_wfs
from sccn_bids.workflows.participant import run_participant
from sccn_bids.workflows.publishing import publish, restore_added_files
from sccn_bids.workflows.reports import list_report, redraw_group_report
from sccn_bids.workflows.workload import announce, find_workload

logger = logging.getLogger("sccn_bids")
MANY_NODES = 10_000  # fewer are quick to extract, and their search seldom lacks room


def run_group(
    settings: Settings, resources: Resources, inputs: Inputs | None = None, command: str | None = None
) -> Path | None:
    """Compute the analysis, or one shard of it, from whatever is finished already.

    `sccn matrices` brings its own `inputs` and `command`. Returns the result's folder; None for a shard.
    """
    running = settings.running

    # The people, their series and the model. Series that are missing are extracted, if regions are given.
    if inputs is None:
        settings = settled(settings)
        if extracts(settings):
            check_table(settings)
            plan = plan_extraction(settings)
            _check_ahead(settings, resources, plan)
            run_participant(settings, resources, plan)
        inputs = load_inputs(settings)
    study = make_study(settings, inputs, command)
    folder = study.folder
    result = None if running.shard else folder.path

    # A finished result stays as it is.
    if not running.overwrite and folder.is_finished():
        logger.info("This result is finished already; --overwrite would compute it again.")
        restore_added_files(folder.path)
        if result and not (result / "report.html").is_file():
            redraw_group_report(result)
        return result

    # What shards and earlier runs have left to do.
    sealed_before = folder.sealed_at()
    workload = find_workload(study, resources, running.shard)
    announce(study, workload)

    # Edges, partitions and permutations for each region pair; then p-values, tables, images and the report.
    staging = folder.staging()
    graphs = init_group_wfs(study, workload, resources.work_dir, None if running.shard else staging)
    try:
        run_workflows(graphs, replace(resources, nprocs=workload.budget.nprocs * resources.omp_nthreads))
    except (UserError, RuntimeError) as error:
        if folder.sealed_at() not in (None, sealed_before):  # and has removed checkpoints that this run needs
            logger.info("Another run has finished this very result meanwhile.")
            shutil.rmtree(staging, ignore_errors=True)
            folder.checkpoints.remove()
            return result
        if isinstance(error, UserError) or not (staging / SEAL).exists():
            raise
        # A fault in a figure must not hold back the p-values.
        publish(folder, staging, overwrite=running.overwrite)
        raise _report_failure(folder.path, error) from error
    else:
        # The result takes its place whole, and the checkpoints go.
        if running.shard:
            message = "Shard %d/%d is finished. The same command without --shard writes the results."
            logger.info(message, *running.shard)
        else:
            publish(folder, staging, overwrite=running.overwrite)
            list_report(folder.path)
        return result
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def settled(settings: Settings) -> Settings:
    """The settings with all that the stored series decide. Options that make no search are refused first."""
    settings = settle_whole_brain(settings)
    make_search(settings.analysis)
    return settle_denoising(settings)


def _check_ahead(settings: Settings, resources: Resources, plan: ExtractionPlan) -> None:
    """Large regions take long to extract, so a search that will not fit is refused before that."""
    is_large = plan.whole_brain or sum(len(region.voxels) for region in plan.regions) > MANY_NODES
    if not (plan.pending and is_large):
        return
    try:
        study = make_study(settings, forecast_inputs(settings, plan))
    except UserError:
        return  # the extraction or the real cohort says better what is wrong
    check_search(study, study.job(), resources, plan)


def check_table(settings: Settings) -> None:
    """A misspelt column should not wait for the extraction."""
    if open_dataset(settings.bids_dir, settings.selection).participants():
        eligible_roster(settings)


def make_study(settings: Settings, inputs: Inputs, command: str | None = None) -> Study:
    """The analysis that the settings ask of these inputs."""
    label = result_label(settings, inputs)
    record = make_record(settings, inputs, command)
    return Study(settings.output_dir, label, *inputs, settings.analysis, settings.inclusion, record)


def _report_failure(result: Path, error: Exception) -> UserError:
    cause = str(error).strip().splitlines()[-1].strip()
    return UserError(
        f"The tables and images in {result} are complete, but drawing the report failed: "
        f"{cause}\nThe log has the details; --reports-only tries again."
    )
