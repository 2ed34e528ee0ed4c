"""`sccn compare`: how far the findings of several analyses agree."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sccn_bids._utils.messages import shortlist
from sccn_bids.cli.console import print_table
from sccn_bids.errors import UsageError
from sccn_bids.settings import values

if TYPE_CHECKING:
    from sccn_bids.replication.comparison import FindingMatch
    from sccn_bids.replication.original import Original

logger = logging.getLogger("sccn_bids")
AGREEMENT = {None: "", 1: "same", -1: "opposite", 0: "other contrast"}
HEADER = ["", "finding", "regions", "sizes", "Dice", "contrast", "sign", "direction", "p_fwe"]
HEADER += ["effect (inflated)", "held out (95% interval)"]


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    about = "match the findings of several analyses, and print each one's Dice, p and effect"
    parser = subparsers.add_parser(
        "compare", help=about, description=about, usage="%(prog)s RESULT RESULT..."
    )
    parser.add_argument(
        "results",
        metavar="RESULT",
        nargs="+",
        type=values.path,
        help="two or more folders group/<label>; the first is the main analysis",
    )
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> None:
    """Print the analyses, what differs between them, and their findings side by side."""
    if len(args.results) < 2:
        raise UsageError("Give two or more results to compare, such as out/group/main out/group/with-gsr.")

    from sccn_bids.replication.comparison import differences, match_findings
    from sccn_bids.replication.original import Original

    results = [Original.read(folder) for folder in args.results]
    lines = match_findings(results)
    spaces = sorted({result.saved.space for result in results if result.saved.space})
    if len(spaces) > 1:
        logger.warning("The templates differ (%s), which alone lowers Dice.", shortlist(spaces))
    try:
        _print_results(results)
        _print_differences(differences(results))
        _print_findings(results, lines)
        sys.stdout.flush()
    except BrokenPipeError:  # `head` or a pager has had enough, and Python would flush once more at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print_results(results: Sequence["Original"]) -> None:
    print("Analyses:")
    first = set(results[0].summary["participants"])
    for number, result in enumerate(results, 1):
        people = set(result.summary["participants"])
        shared = "" if people == first else f", {len(people & first)} of them with an ID of [1]"
        print(f"  [{number}] {result.folder}")
        print(f"      {len(people)} people{shared}; {len(result.significant)} significant")
        for contrast in result.described.values():
            print(f"      {contrast['name']}: + means that {contrast['positive']}")


def _print_differences(options: dict[str, list[Any]]) -> None:
    print("\nWhat differs:" if options else "\nTheir settings are the same.")
    rows = []
    for name, settings in options.items():
        for number, value in enumerate(settings, 1):
            rows.append([name if number == 1 else "", f"[{number}]", _in_words(value)])
    print_table(rows)


def _in_words(value: Any) -> str:
    if value is None:
        return "not set"
    if isinstance(value, bool):
        return "on" if value else "off"
    return shortlist(value, 6) if isinstance(value, list) else str(value)


def _print_findings(results: Sequence["Original"], lines: Sequence[Sequence["FindingMatch | None"]]) -> None:
    if not lines:
        print("\nNone of the analyses lists a finding.")
        return
    significant = any(result.significant for result in results)
    led_by = "Each significant finding (*)" if significant else "Nothing is significant. Each best candidate"
    print(f"\n{led_by}, and what shares most edges with it in the other analyses:\n")
    rows = [HEADER]
    for line in lines:
        if len(rows) > 1:
            rows.append([""] * len(HEADER))
        rows += [[f"[{number}]", *_cells(match)] for number, match in enumerate(line, 1)]
    matches = [match for line in lines for match in line if match]
    has_held_out = any(match.row["held_out"] for match in matches)
    print_table(rows if has_held_out else [row[:-1] for row in rows])
    if any(match.agreement == 0 for match in matches):
        print('\n"other contrast": it shares edges, but answers another question. Do not compare the signs.')
    if any(match.row["relative"] for match in matches):
        print('\n"relative": to its two ends\' overall connectivity. Effects are those of the plain mean.')


def _cells(match: "FindingMatch | None") -> list[str]:
    if match is None:
        return ["none", "", "", "0.00", "", "", "", "", "", ""]
    row = match.row
    held_out = row["held_out"]
    return [
        row["finding"],
        row["pair"],
        f"{row['size_a']} x {row['size_b']}",
        f"{match.dice:.2f}",
        row["contrast"],
        row["direction"] + (" (relative)" if row["relative"] else ""),
        AGREEMENT[match.agreement],
        f"{row['p_fwe']:.3g}" + (" *" if row["significant"] else ""),
        f"{row['effect']:.3g}",
        f"{held_out.effect:.3g} ({held_out.low:.3g} to {held_out.high:.3g})" if held_out else "",
    ]
