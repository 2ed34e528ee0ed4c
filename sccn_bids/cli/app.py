"""`sccn-bids`, the BIDS App. Heavy imports wait until the options are known to be good."""

from collections.abc import Sequence
from pathlib import Path

from sccn_bids.cli.console import run_command
from sccn_bids.cli.parser import build_parser, make_settings, parse_run
from sccn_bids.cli.ready_matrices import run_matrices
from sccn_bids.errors import MissingInputError
from sccn_bids.settings import Settings
from sccn_bids.settings.config import command_line, read_matrix_inputs

__all__ = ["build_parser", "main", "run"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run `sccn-bids`, and return its exit status."""

    def command() -> None:
        given = parse_run(argv)
        if given.from_file and (matrices := read_matrix_inputs(given.config_file)):
            vars(given).update(matrices)
            run_matrices(given)
        elif result := run(make_settings(given, given.bids_dir, given.analysis_level)):
            from sccn_bids.cli.printing import print_findings

            print_findings(result)

    return run_command("sccn-bids", command)


def run(settings: Settings) -> Path | None:
    """Carry out one level. Returns the result's folder, if the run ends with a result."""
    from sccn_bids.cli.session import open_run
    from sccn_bids.workflows import reports

    running, group = settings.running, settings.analysis_level == "group"
    _check_folders(settings)
    with open_run(settings, command_line(settings)) as resources:
        if running.reports_only and group:
            reports.redraw_group_reports(settings.output_dir, running.analysis_label)
        elif running.reports_only:
            reports.redraw_participant_reports(settings)
        elif group:
            from sccn_bids.cli.group import group_level

            return group_level(settings, resources)
        else:
            from sccn_bids.workflows.participant import check_participant, run_participant

            if running.dry_run:
                print(check_participant(settings, resources))
            else:
                run_participant(settings, resources)
    return None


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
