"""A run on ready matrices, whether `sccn matrices` names them or a settings file that it wrote."""

import argparse
from pathlib import Path
from typing import Any

from sccn_bids.cli.parser import fill_section, make_settings
from sccn_bids.errors import UsageError
from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.settings.catalogue import MATRICES
from sccn_bids.settings.config import INPUT_PREFIX, command_line, plain_options, section_words


def run_matrices(args: argparse.Namespace) -> None:
    """Analyse the matrices, and print the findings."""
    from sccn_bids.cli.session import open_run

    settings = make_settings(args, Path(), "group")
    if settings.analysis.pair:
        raise UsageError(f"{args.config_file} sets pair, but here --matrices names the pairs. Take it out.")
    if args.session_label and not (settings.inclusion.slope or getattr(args, "from_file", False)):
        raise UsageError(
            "--session-label chooses among the visits of --slope. Without that, give --matrices the files "
            "of one session."
        )
    inputs = fill_section(MATRICES, vars(args), INPUT_PREFIX)
    words = section_words(MATRICES, inputs)
    command = command_line(settings, ["sccn", "matrices", str(settings.output_dir), *words])
    with open_run(settings, command, plain_options(MATRICES, inputs)) as resources:
        _analyse(inputs, settings, resources, command)


def _analyse(inputs: MatrixInputs, settings: Settings, resources: Any, command: str) -> None:
    from sccn_bids.cli.group import group_level
    from sccn_bids.cli.printing import print_findings
    from sccn_bids.study.study import make_search
    from sccn_bids.workflows.ready_matrices import load_ready
    from sccn_bids.workflows.reports import redraw_group_reports

    if settings.running.reports_only:
        redraw_group_reports(settings.output_dir, settings.running.analysis_label)
        return
    make_search(settings.analysis)
    if result := group_level(settings, resources, load_ready(inputs, settings, resources), command):
        print_findings(result)
