"""`sccn power`: how many people a study needs, with a finished analysis as its pilot."""

import argparse
from typing import Any

from sccn_bids.cli.tools.side_files import add_output, write_beside
from sccn_bids.settings import values

USUAL_D = 0.3, 0.5, 0.8


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    about = "say how many people a study needs, with a finished analysis as its pilot"
    parser = subparsers.add_parser("power", help=about, description=about, usage="%(prog)s RESULT [options]")
    parser.add_argument(
        "result",
        metavar="RESULT",
        type=values.path,
        help="the folder group/<label> of the pilot, with or without findings",
    )
    parser.add_argument(
        "--people",
        metavar="N",
        nargs="+",
        type=values.whole(1, 1_000_000),
        help="the sizes of the planned study, in all (default: the pilot's, and four around those needed)",
    )
    parser.add_argument(
        "--d",
        metavar="D",
        nargs="+",
        type=values.number(0, exclusive=True),
        default=USUAL_D,
        help="the effects that the search is to find, in SDs of people's means over the block; the "
        f"sentence for a grant is for the middle one (default: {' '.join(map(str, USUAL_D))})",
    )
    parser.add_argument(
        "--sizes",
        metavar=("A", "B"),
        nargs=2,
        type=values.whole(1),
        help="the nodes of the block's two sub-areas (default: about the square root of each region's)",
    )
    parser.add_argument(
        "--findings",
        metavar="FINDING",
        nargs="+",
        help="the numbers or names of the findings to replicate, which are then corrected for each "
        "other alone (default: the first three, corrected for all significant ones)",
    )
    parser.add_argument("--pair", metavar="A:B", help="one of the pilot's region pairs (default: the first)")
    parser.add_argument(
        "--contrast", metavar="NAME", help="one of the pilot's contrasts (default: the first)"
    )
    add_output(parser, "the numbers; a .json sidecar and an .svg figure go beside it", "power")
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> None:
    """Write the plan, and print it."""
    from sccn_bids.cli.tools.power_printing import print_plan
    from sccn_bids.planning.plan import Request, make_plan
    from sccn_bids.planning.plan_files import write_plan
    from sccn_bids.replication.original import Original

    pilot = Original.read(args.result)
    plan = make_plan(pilot, Request(args.d, args.people, args.sizes, args.findings, args.pair, args.contrast))
    files = write_beside([pilot.folder], "power", args.output, lambda path: write_plan(path, plan))
    print_plan(pilot, plan, files)
