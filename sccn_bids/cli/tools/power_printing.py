"""What `sccn power` prints on standard output."""

from collections.abc import Sequence
from pathlib import Path

from sccn_bids.cli.console import last_output, print_table
from sccn_bids.cli.printing import wrapped
from sccn_bids.planning.curves import Curve
from sccn_bids.planning.plan import AIMS, Part, Plan
from sccn_bids.planning.wording import grant_text, notes, people_in_words
from sccn_bids.replication.original import Original
from sccn_bids.report.words import percent


@last_output()
def print_plan(whole: Original, plan: Plan, files: Sequence[Path]) -> None:
    """The pilot, a table for each test, where the files are, and last the sentence for a grant."""
    print(wrapped(f"Pilot: {whole.name}, with {whole.people}. {plan.pilot.title}, {whole.place(plan.pair)}."))
    if covered := whole.covered(" for "):
        print(wrapped(f"Power is corrected{covered}. --pair and --contrast choose another to plan for."))
    for part in plan.parts.values():
        print(f"\n{part.title}, for {part.about}:")
        _print_part(part, plan.people)
    grant = grant_text(plan)
    if grant:
        print()
        print(wrapped(" ".join(notes(plan))))
    if files:
        print("\nWritten:", *files, sep="\n  ")
    if grant:
        print("\nFor a grant:")
        print(wrapped(grant, "  "))


def _print_part(part: Part, people: Sequence[int]) -> None:
    rows = [["people", *(f"{n:,}" for n in people), *(f"needed for {percent(aim)}" for aim in AIMS)]]
    for name, curve in part.curves.items():
        rows += _rows(name, curve, people, part.confidence)
    if part.curves:
        print_table(rows)
    for name, forecast in part.forecasts.items():
        if isinstance(forecast, str):
            print(wrapped(f"No number{f' for {name}' * (len(part.forecasts) > 1)}, since {forecast}.", "  "))


def _rows(name: str, curve: Curve, people: Sequence[int], confidence: float | None) -> list[list[str]]:
    """The estimates, and below them any intervals."""
    chances = [[f"{chance:.2f}" for chance in column] for column in curve.at(people).T]
    needed = [list(map(people_in_words, curve.people_needed(aim))) for aim in AIMS]
    rows = [[name, *(estimate for estimate, *_ in chances + needed)]]
    if confidence:
        rows.append([f"  {percent(confidence)} interval", *("–".join(ends) for _, *ends in chances + needed)])
    return rows
