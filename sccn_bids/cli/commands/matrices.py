"""`sccn matrices`: the group level's analysis and outputs, from ready matrices."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from sccn_bids.cli.parser import add_options, add_section, fill_section, make_settings
from sccn_bids.errors import UsageError
from sccn_bids.options import values
from sccn_bids.options.catalogue import ANALYSIS, INCLUSION, MATRICES, OPTIONS, RUNNING, SELECTION, VARIABLES
from sccn_bids.options.config import command_line, section_words
from sccn_bids.settings import MatrixInputs, Settings

EXAMPLES = """\
examples:
  sccn matrices out --matrices z.npy --coords insula.tsv cingulate.tsv \\
      --participants-file participants.tsv --test group --compare patient control
  sccn matrices out --matrices fc/sub-*.mat --coords A=a.nii.gz B=b.nii.gz --mask-order F \\
      --participants-file participants.xlsx --test age
  sccn matrices out --matrices r.npy --values correlation --coords brain=atlas_dseg.nii.gz \\
      --participants-file participants.tsv --test age"""
PREFIX = "input_"  # this --space is not that of `sccn-bids`
PEOPLE = replace(SELECTION, title="people", options=(OPTIONS["participant_label"],))
PAIRING = replace(INCLUSION, title="sessions", options=(OPTIONS["paired"],))
MODEL = replace(
    VARIABLES,
    options=tuple(
        replace(option, unset="none") if option.name == "participants-file" else option
        for option in VARIABLES.options
    ),
)


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    about = "analyse ready connectivity matrices of any modality (.npy, .mat)"
    parser = subparsers.add_parser(
        "matrices",
        help=about,
        description=about,
        usage="%(prog)s OUTPUT_DIR --matrices FILE... --coords FILE... [options]",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "output_dir", metavar="OUTPUT_DIR", type=values.path, help="where results are written"
    )
    add_section(parser, MATRICES, prefix=PREFIX)
    add_options(parser, (PEOPLE, PAIRING, MODEL, ANALYSIS, RUNNING), without=("pair",))
    parser.set_defaults(func=run, **{option.field: None for option in OPTIONS.values()})


def run(args: argparse.Namespace) -> None:
    """Analyse the matrices, and print the findings."""
    from sccn_bids.cli.session import open_run

    settings = make_settings(args, Path(), "group")
    if settings.analysis.pair:
        raise UsageError(f"{args.config_file} sets pair, but here --matrices names the pairs. Take it out.")
    if settings.analysis.method == "brainwide":
        raise UsageError(
            "--method brainwide searches each person's time series, which ready matrices no longer hold. "
            "Use --method scan for large matrices, or give the images to sccn-bids with --whole-brain."
        )
    inputs = fill_section(MATRICES, vars(args), PREFIX)
    words = section_words(MATRICES, inputs)
    command = command_line(settings, ["sccn", "matrices", str(settings.output_dir), *words])
    with open_run(settings, command, linked=False) as resources:
        _analyse(inputs, settings, resources, command)


def _analyse(inputs: MatrixInputs, settings: Settings, resources: Any, command: str) -> None:
    from sccn_bids.cli.group import group_level
    from sccn_bids.cli.printing import print_findings
    from sccn_bids.matrices.cohort import load_matrices
    from sccn_bids.study.inputs import Inputs
    from sccn_bids.study.study import make_search
    from sccn_bids.workflows.reports import redraw_group_reports

    if settings.running.reports_only:
        redraw_group_reports(settings.output_dir, settings.running.analysis_label)
        return
    make_search(settings.analysis)
    data, design = load_matrices(
        inputs,
        settings.variables,
        resources.work_dir,
        settings.inclusion.paired,
        settings.selection.participant_label,
        resources.mem_mb,
    )
    if result := group_level(settings, resources, Inputs(data, design, data.excluded, data.pairs), command):
        print_findings(result)
