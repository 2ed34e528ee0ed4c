"""Starts a run: opens its work folder, output folder and log, and hands over to its workflow.

Workflows are imported inside `open_run`. So `--help` is quick, and libraries find their caches in place.
"""

import argparse
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from sccn_bids._utils.files import write_text
from sccn_bids._version import __version__
from sccn_bids.cli.console import log_to, set_verbosity
from sccn_bids.cli.parser import fill_section, make_settings
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.files.bids.derivative import check_output, prepare_output
from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.settings.catalogue import MATRICES
from sccn_bids.settings.command_line import command_line, section_words
from sccn_bids.settings.config_file import INPUT_PREFIX, plain_options, settings_toml
from sccn_bids.settings.values import check_utf8
from sccn_bids.workflows.engine.resources import Resources, resolve_resources

if TYPE_CHECKING:
    from sccn_bids.study.inputs import Inputs

logger = logging.getLogger("sccn_bids")

SESSION_WITHOUT_SLOPE = (
    "--session-label chooses among the visits of --slope. Without that, give --matrices the files "
    "of one session."
)


def run_level(settings: Settings) -> Path | None:
    """Carry out the participant or the group level. Returns the result's folder, if the run ends with one."""
    running = settings.running
    _check_folders(settings)
    with open_run(settings, command_line(settings)) as resources:
        if settings.analysis_level == "group":
            return _group_level(settings, resources)

        from sccn_bids.workflows.participant import check_participant, run_participant
        from sccn_bids.workflows.reports import redraw_participant_reports

        if running.reports_only:
            redraw_participant_reports(settings)
        elif running.dry_run:
            print(check_participant(settings, resources))
        else:
            run_participant(settings, resources)
    return None


def run_matrices(args: argparse.Namespace) -> None:
    """Analyse ready matrices, whether `sccn matrices` names them or a settings file that it wrote."""
    settings = make_settings(args, Path(), "group")
    if settings.analysis.pair:
        raise UsageError(f"{args.config_file} sets pair, but here --matrices names the pairs. Take it out.")
    if args.session_label and not (settings.inclusion.slope or getattr(args, "from_file", False)):
        raise UsageError(SESSION_WITHOUT_SLOPE)
    matrices = fill_section(MATRICES, vars(args), INPUT_PREFIX)
    start = ["sccn", "matrices", str(settings.output_dir), *section_words(MATRICES, matrices)]
    command = command_line(settings, start)
    with open_run(settings, command, matrices) as resources:
        from sccn_bids.cli.printing import print_findings
        from sccn_bids.study.inputs import load_matrix_inputs
        from sccn_bids.study.study import make_search
        from sccn_bids.workflows.reports import redraw_group_reports

        if settings.running.reports_only:
            redraw_group_reports(settings, matrices)
            return
        make_search(settings.analysis)  # options that make no search are refused before the loading
        inputs = load_matrix_inputs(matrices, settings, resources.work_dir, resources.mem_mb)
        if result := _group_level(settings, resources, inputs, command):
            print_findings(result)


def _group_level(
    settings: Settings, resources: Resources, inputs: "Inputs | None" = None, command: str | None = None
) -> Path | None:
    if settings.running.reports_only:
        from sccn_bids.workflows.reports import redraw_group_reports

        redraw_group_reports(settings)
    elif settings.running.dry_run:
        _dry_run_group(settings, resources, inputs, command)
    else:
        from sccn_bids.workflows.cautions import log_cautions
        from sccn_bids.workflows.group import run_group

        if result := run_group(settings, resources, inputs, command):
            log_cautions(result)
        return result
    return None


def _dry_run_group(
    settings: Settings, resources: Resources, inputs: "Inputs | None", command: str | None
) -> None:
    """Say what the group level would take. A forecast stands in for the series that are missing."""
    from sccn_bids.cli.printing import print_workload
    from sccn_bids.extraction.series.plan import plan_extraction
    from sccn_bids.study.forecast import forecast_inputs
    from sccn_bids.study.inputs import load_inputs
    from sccn_bids.study.series.settle_options import extracts
    from sccn_bids.workflows.group import check_table, make_study, settled
    from sccn_bids.workflows.participant import check_participant
    from sccn_bids.workflows.workload import find_workload

    unfinished_extraction = None
    if inputs is None:
        settings = settled(settings)
        if extracts(settings):
            check_table(settings)
            plan = plan_extraction(settings)
            print(check_participant(settings, resources, plan))
            if plan.pending:
                print("\nAfter the extraction, unless motion or coverage then leave people or voxels out:")
                inputs = forecast_inputs(settings, plan)
                unfinished_extraction = plan
    study = make_study(settings, inputs or load_inputs(settings), command)
    finished = not settings.running.overwrite and study.folder.is_finished()
    workload = find_workload(study, resources, settings.running.shard, unfinished_extraction)
    print_workload(study, workload, finished=finished)


def _check_folders(settings: Settings) -> None:
    if not settings.bids_dir.is_dir():
        cause = "is a file, not a folder" if settings.bids_dir.exists() else "does not exist"
        raise MissingInputError(
            f"BIDS_DIR {settings.bids_dir} {cause}. Give the folder of the images; in a container, "
            "check that it is mounted."
        )
    extracts = settings.analysis_level == "participant" or settings.regions.named or settings.regions.atlas
    if (settings.running.reports_only or not extracts) and not settings.output_dir.exists():
        raise MissingInputError(
            f"OUTPUT_DIR {settings.output_dir} does not exist, so it holds no series. Run the participant "
            "level with this output folder first, or give the regions here with --roi."
        )


@contextmanager
def open_run(settings: Settings, command: str, matrices: MatrixInputs | None = None) -> Iterator[Resources]:
    """Yield the run's resources, inside its workspace. A dry run leaves nothing behind."""
    from sccn_bids.workflows.engine.workspace import workspace

    set_verbosity(settings.running.verbose)
    check_utf8(f"{command} {_toml(settings, matrices)}")
    resources = resolve_resources(settings.running, settings.output_dir)
    if settings.running.dry_run:
        check_output(settings, linked=matrices is None)
    else:
        open_output(settings, command, matrices, resources)
    with workspace(resources):
        yield resources


def as_dry_run(settings: Settings) -> Settings:
    """For a run that must not write before it has checked more. `open_output` then starts it in earnest."""
    return replace(settings, running=replace(settings.running, dry_run=True))


def open_output(
    settings: Settings, command: str, matrices: MatrixInputs | None, resources: Resources
) -> None:
    """Make the output folder, and start the run's log there, with its settings beside it."""
    prepare_output(settings, linked=matrices is None)
    shard = "_shard-{}of{}".format(*settings.running.shard) if settings.running.shard else ""
    run_id = resources.work_dir.name.rpartition("-")[2]
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}_{settings.analysis_level}{shard}_{run_id}"
    log_to(settings.output_dir / "logs" / f"{stem}.log")
    write_text(settings.output_dir / "logs" / f"{stem}.toml", _toml(settings, matrices))
    logger.debug("sccn-bids %s: %s", __version__, command)
    logger.debug(
        "%d processors, %d MB, work folder %s", resources.nprocs, resources.mem_mb, resources.work_dir
    )


def _toml(settings: Settings, matrices: MatrixInputs | None) -> str:
    return settings_toml(settings, plain_options(MATRICES, matrices) if matrices else None)
