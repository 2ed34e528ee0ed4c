"""What must be said beside findings' directions. A row is one of findings.tsv, of any release."""

from collections.abc import Mapping, Sequence
from typing import Any

from sccn_bids._utils.messages import shortlist

Row = Mapping[Any, Any]

RELATIVE = "relative to its two ends’ overall connectivity"
RELATIVE_MEANS = (
    f"A finding that is {RELATIVE} stands out once each end’s mean connectivity within the region pair is "
    "taken out. Its plain mean goes the same way, but need not be significant on its own. Effects and scores "
    "are those of the plain mean."
)


def is_relative(row: Row) -> bool:
    """Whether the centred score made the finding."""
    return row.get("basis") == "relative"


def is_reversed(row: Row) -> bool:
    """Whether its held-out effect goes against its direction."""
    effect = row.get("held_out_effect", 0)
    return bool(effect < 0 if row["direction"] == "+" else effect > 0)


def basis_clause(rows: Sequence[Row]) -> str:
    """The end of a sentence on these findings, if any is relative."""
    n = sum(map(is_relative, rows))
    if not n:
        return ""
    if len(rows) == 1:
        return f", {RELATIVE}"
    which = "each finding" if n == len(rows) else f"{n:,} of the {len(rows):,} findings"
    return f"; in {which}, that is relative to the two ends’ overall connectivity"


def reversal(rows: Sequence[Row]) -> str:
    """A sentence to follow a claim about these findings, if a held-out effect goes against it."""
    numbers = [int(row["finding"].removeprefix("finding_")) for row in rows if is_reversed(row)]
    if not numbers:
        return ""
    which = f" in {'finding' if len(numbers) == 1 else 'findings'} {shortlist(numbers, 8)}" * (len(rows) > 1)
    return f" But the held-out effect has the opposite sign{which}, so be wary of the direction."
