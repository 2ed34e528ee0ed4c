"""The group level of `sccn-bids` and of `sccn matrices`: the run itself, or its dry run."""

from pathlib import Path

from sccn_bids.cli.printing import print_workload
from sccn_bids.extraction.series.plan import ExtractionPlan, plan_extraction
from sccn_bids.settings import Settings
from sccn_bids.study.forecast import forecast_inputs
from sccn_bids.study.inputs import Inputs, load_inputs
from sccn_bids.study.series.for_group import extracts
from sccn_bids.workflows.engine.resources import Resources
from sccn_bids.workflows.group import check_table, make_study, run_group, settled
from sccn_bids.workflows.participant import check_participant
from sccn_bids.workflows.workload import find_workload


def group_level(
    settings: Settings, resources: Resources, inputs: Inputs | None = None, command: str | None = None
) -> Path | None:
    """`run_group`; or with --dry-run, only say what that would take."""
    running = settings.running
    if not running.dry_run:
        return run_group(settings, resources, inputs, command)
    plan = None
    if inputs is None:
        settings = settled(settings)
        inputs, plan = _expected_inputs(settings, resources)
    study = make_study(settings, inputs, command)
    finished = not running.overwrite and study.folder.is_finished()
    print_workload(study, find_workload(study, resources, running.shard, plan), finished=finished)
    return None


def _expected_inputs(settings: Settings, resources: Resources) -> tuple[Inputs, ExtractionPlan | None]:
    """In a dry run nothing is extracted, and a forecast stands in for series that are missing."""
    if extracts(settings):
        check_table(settings)
        plan = plan_extraction(settings)
        print(check_participant(settings, resources, plan))
        if plan.pending:
            print("\nAfter the extraction, unless motion or coverage then leave people or voxels out:")
            return forecast_inputs(settings, plan), plan
    return load_inputs(settings), None
