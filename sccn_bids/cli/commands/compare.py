"""`sccn compare`: how far the findings of several analyses agree."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import UsageError
from sccn_bids.settings import values

if TYPE_CHECKING:
    from sccn_bids.replication.comparison import Match
    from sccn_bids.replication.saved import Original

logger = logging.getLogger("sccn_bids")
AGREEMENT = {None: "", 1: "same", -1: "opposite", 0: "other contrast"}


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
    from sccn_bids.replication.saved import Original

    results = [Original.read(folder) for folder in args.results]
    lines = match_findings(results)
    if len(spaces := {one.saved.space for one in results} - {None}) > 1:
        logger.warning(
            "The templates differ (%s), which alone lowers Dice.", shortlist(sorted(map(str, spaces)))
        )
    try:
        _print_results(results)
        _print_differences(differences(results))
        _print_findings(results, lines)
        sys.stdout.flush()
    except BrokenPipeError:  # `head` or a pager has had enough, and Python would flush once more at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print_differences(changed: dict[str, list[Any]]) -> None:
    from sccn_bids.cli.printing import print_table

    print("\nWhat differs:" if changed else "\nTheir settings are the same.")
    print_table(
        [
            [name * (number == 1), f"[{number}]", _shown(value)]
            for name, own in changed.items()
            for number, value in enumerate(own, 1)
        ]
    )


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


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return shortlist(value, 6)
    return (
        {None: "not set", True: "on", False: "off"}[value]
        if value is None or isinstance(value, bool)
        else str(value)
    )


def _print_findings(results: Sequence["Original"], lines: Sequence[Sequence["Match | None"]]) -> None:
    from sccn_bids.cli.printing import print_table

    if not lines:
        print("\nNone of the analyses lists a finding.")
        return
    significant = any(one.significant for one in results)
    led_by = "Each significant finding (*)" if significant else "Nothing is significant. Each best candidate"
    print(f"\n{led_by}, and what shares most edges with it in the other analyses:\n")
    rows = [["", "finding", "regions", "sizes", "Dice", "contrast", "sign", "direction", "p_fwe"]]
    rows[0] += ["effect (inflated)", "held out (95% interval)"]
    for line in lines:
        rows += [[""] * len(rows[0])] * (len(rows) > 1)
        for number, match in enumerate(line, 1):
            cells = _cells(match) if match else ["none", "", "", "0.00", *[""] * 6]
            rows.append([f"[{number}]", *cells])
    print_table(rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows])
    if any(match and match.agreement == 0 for line in lines for match in line):
        print('\n"other contrast": it shares edges, but answers another question. Do not compare the signs.')
    if any(match and match.row["relative"] for line in lines for match in line):
        print('\n"relative": to its two ends\' overall connectivity. Effects are those of the plain mean.')


def _cells(match: "Match") -> list[str]:
    row, held = match.row, match.row["held_out"]
    return [
        row["finding"],
        row["pair"],
        f"{row['size_a']} x {row['size_b']}",
        f"{match.dice:.2f}",
        row["contrast"],
        row["direction"] + " (relative)" * row["relative"],
        AGREEMENT[match.agreement],
        f"{row['p_fwe']:.3g}" + " *" * row["significant"],
        f"{row['effect']:.3g}",
        f"{held.effect:.3g} ({held.low:.3g} to {held.high:.3g})" if held else "",
    ]
