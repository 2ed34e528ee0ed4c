"""`sccn compare`: how far the findings of several analyses agree."""

import argparse
import logging
from typing import Any

from sccn_bids._utils.messages import shortlist
from sccn_bids.cli.tools.side_files import add_output, write_beside
from sccn_bids.errors import UsageError
from sccn_bids.settings import values

logger = logging.getLogger("sccn_bids")


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    about = "say whether the findings of an analysis survive in others, and set them side by side"
    parser = subparsers.add_parser(
        "compare", help=about, description=about, usage="%(prog)s RESULT RESULT... [--output FILE]"
    )
    parser.add_argument(
        "results",
        metavar="RESULT",
        nargs="+",
        type=values.path,
        help="two or more folders group/<label>; the first is the main analysis",
    )
    add_output(parser, "the full comparison; a .json sidecar goes beside it", "compared")
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> None:
    """Write the comparison, and print it."""
    if len(args.results) < 2:
        raise UsageError("Give two or more results to compare, such as out/group/main out/group/with-gsr.")

    from sccn_bids.cli.tools.compare_printing import print_comparison
    from sccn_bids.replication.comparison import match_findings
    from sccn_bids.replication.comparison_file import write_comparison
    from sccn_bids.replication.original import Original

    results = [Original.read(folder) for folder in args.results]
    lines = match_findings(results)
    spaces = sorted({result.saved.space for result in results if result.saved.space})
    if len(spaces) > 1:
        logger.warning("The templates differ (%s), which alone lowers Dice.", shortlist(spaces))
    folders = [result.folder for result in results]
    files = write_beside(
        folders, "compared", args.output, lambda path: write_comparison(path, results, lines)
    )
    print_comparison(results, lines, files)
