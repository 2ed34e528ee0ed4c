"""`sccn`, the tools around the BIDS App. Each has a module here, which imports slow libraries only to run."""

import argparse
from collections.abc import Sequence

from sccn_bids._version import __version__
from sccn_bids.cli.console import run_command
from sccn_bids.cli.parser import Parser
from sccn_bids.cli.tools import apply, compare, demo, matrices, power, regions, slurm


def build_parser() -> argparse.ArgumentParser:
    """The parser of `sccn`. Each command sets `func`, which takes the parsed arguments."""
    parser = Parser(prog="sccn", description="Tools around sccn-bids. `sccn COMMAND --help` describes each.")
    parser.add_argument("--version", action="version", version=f"sccn-bids {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)
    demo.add_parsers(subparsers)
    regions.add_parser(subparsers)
    matrices.add_parser(subparsers)
    apply.add_parser(subparsers)
    compare.add_parser(subparsers)
    power.add_parser(subparsers)
    slurm.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run `sccn`, and return its exit status."""

    def command() -> None:
        args = build_parser().parse_args(argv)
        args.func(args)

    return run_command("sccn", command)
