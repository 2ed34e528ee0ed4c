"""`sccn matrices`: the group level's analysis and outputs, from ready matrices."""

import argparse
from dataclasses import replace
from typing import Any

from sccn_bids.cli.parser import NOT_GIVEN, add_options, add_section
from sccn_bids.cli.runs import run_matrices
from sccn_bids.settings import values
from sccn_bids.settings.catalogue import ANALYSIS, INCLUSION, MATRICES, OPTIONS, RUNNING, SELECTION, VARIABLES
from sccn_bids.settings.config_file import INPUT_PREFIX

EXAMPLES = """\
examples:
  sccn matrices out --matrices z.npy --matrix-ids ids.txt --coords insula.tsv cingulate.tsv \\
      --participants-file participants.tsv --test group --compare patient control
  sccn matrices out --matrices fc/sub-*.mat --coords A=a.nii.gz B=b.nii.gz --mask-order F \\
      --participants-file participants.xlsx --test age
  sccn matrices out --matrices xcp_d/ --values series --coords brain=atlas_dseg.nii.gz \\
      --participants-file participants.tsv --test age"""
PEOPLE = replace(
    SELECTION,
    title="people",
    options=(
        OPTIONS["participant_label"],
        replace(OPTIONS["session_label"], help="with --slope, these sessions only"),
    ),
)
WHO = replace(
    INCLUSION,
    options=(
        OPTIONS["paired"],
        OPTIONS["slope"],
        replace(OPTIONS["min_coverage"], unset="those few who lack far more nodes than the others"),
    ),
)
MODEL = replace(
    VARIABLES,
    options=tuple(
        replace(option, unset="none") if option.name == "participants-file" else option
        for option in VARIABLES.options
    ),
)


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    about = "analyse ready connectivity matrices of any modality, or parcel series"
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
    add_section(parser, MATRICES, prefix=INPUT_PREFIX)
    add_options(parser, (PEOPLE, WHO, MODEL, ANALYSIS, RUNNING), without=("pair",))
    parser.set_defaults(func=run_matrices, **NOT_GIVEN)
