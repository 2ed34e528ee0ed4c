"""What `sccn compare` prints on standard output."""

from collections.abc import Sequence
from pathlib import Path

from sccn_bids.cli.console import last_output, print_table
from sccn_bids.cli.printing import describe_sign, wrapped
from sccn_bids.replication.comparison import AGREEMENT, FindingMatch, Line, differences
from sccn_bids.replication.original import Original
from sccn_bids.replication.survival import LEAST_DICE, survival

HEADER = ["", "finding", "regions", "sizes", "Dice", "contrast", "sign", "direction", "p_fwe"]
HEADER += ["effect (inflated)", "held out (95% interval)"]
SURVIVES = f"""\
A finding survives if the finding that overlaps it most is significant in the same direction, with a
Dice of at least {LEAST_DICE}. Dice is the overlap of their edges, from 0 to 1."""


@last_output()
def print_comparison(results: Sequence[Original], lines: Sequence[Line], files: Sequence[Path]) -> None:
    """The summary, the analyses, what differs, the findings side by side, and where the file is, if any."""
    _print_summary(results, survival(results, lines))
    _print_results(results)
    _print_differences(differences(results))
    _print_findings(results, lines)
    for path in files:
        print(f"\nThe full comparison: {path}")


def _print_summary(results: Sequence[Original], texts: Sequence[str]) -> None:
    print("Do the results of the main analysis, [1], survive the other choices?")
    for number, (result, text) in enumerate(zip(results, texts, strict=True), 1):
        print(wrapped(f"{result.name}: {text}", f"  [{number}] "))
    if results[0].significant:
        print(SURVIVES)


def _print_results(results: Sequence[Original]) -> None:
    print("\nAnalyses:")
    first = set(results[0].summary["participants"])
    for number, result in enumerate(results, 1):
        people = set(result.summary["participants"])
        shared = "" if people == first else f", {len(people & first)} of them with an ID of [1]"
        print(f"  [{number}] {result.folder}")
        print(f"      {len(people)} people{shared}")
        for contrast in result.described.values():
            print(f"      {contrast['name']}: + means that {contrast['positive']}")


def _print_differences(options: dict[str, list[str]]) -> None:
    print("\nWhat differs:" if options else "\nTheir settings are the same.")
    rows = []
    for name, settings in options.items():
        for number, value in enumerate(settings, 1):
            rows.append([name if number == 1 else "", f"[{number}]", value])
    print_table(rows)


def _print_findings(results: Sequence[Original], lines: Sequence[Line]) -> None:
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
        print(
            '\n"relative": to how connected the sub-areas are overall. Effects are those of the plain mean.'
        )


def _cells(match: FindingMatch | None) -> list[str]:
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
        describe_sign(row),
        AGREEMENT[match.agreement] or "",
        f"{row['p_fwe']:.3g}" + (" *" if row["significant"] else ""),
        f"{row['effect']:.3g}",
        f"{held_out.effect:.3g} ({held_out.low:.3g} to {held_out.high:.3g})" if held_out else "",
    ]
