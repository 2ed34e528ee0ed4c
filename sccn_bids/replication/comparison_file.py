"""The table that `sccn compare` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sccn_bids.replication.comparison import AGREEMENT, FindingMatch, Line, differences
from sccn_bids.replication.original import Original
from sccn_bids.replication.survival import survival
from sccn_bids.results.tables import write_described

COPIED = {
    "finding": "The finding's name in that analysis; n/a where none shares an edge with the leading one.",
    "pair": "Its region pair, as A:B.",
    "size_a": "How many nodes its sub-area A has.",
    "size_b": "How many nodes its sub-area B has.",
    "contrast": "What it was tested for, as that analysis names it.",
    "direction": "Its sign in that contrast.",
    "basis": "Whether it was found as an absolute or a relative difference.",
    "p_fwe": "Its corrected p in that analysis.",
    "significant": "Whether p_fwe is at most that analysis's alpha.",
    "effect": "Its effect, which the search has inflated.",
    "held_out_effect": "Its held-out effect, if the analysis has one.",
    "held_out_low": "The lower end of that effect's 95% interval.",
    "held_out_high": "Its upper end.",
}
COLUMNS: dict[str, Any] = {
    "match": "A number for the rows that belong together: a leading finding, and its match in each analysis.",
    "analysis": "The analysis's place in the command, where 1 is the main one.",
    "label": "The name of its folder.",
    "leads": "Whether this is the finding that the others are matched with.",
    "dice": "Twice the edges that it shares with the leading finding, over the sum of both findings' edges.",
    "agreement": {
        "Description": "Its direction beside that of the leading finding.",
        "Levels": {
            AGREEMENT[1]: "The same, allowing for a contrast that is stated the other way round.",
            AGREEMENT[-1]: "The opposite.",
            AGREEMENT[0]: "It answers another question, so the signs cannot be compared.",
        },
    },
    **COPIED,
    **{f"name_{side.lower()}": f"What the report calls its sub-area {side}." for side in "AB"},
}


def write_comparison(path: Path, results: Sequence[Original], lines: Sequence[Line]) -> list[Path]:
    """The table and its sidecar, which also has each analysis's summary and the settings that differ."""
    rows = [
        {"match": number, "analysis": place, "label": result.name} | _cells(match)
        for number, line in enumerate(lines, 1)
        for place, (result, match) in enumerate(zip(results, line, strict=True), 1)
    ]
    options = differences(results)
    levels = {}
    for place, (result, text) in enumerate(zip(results, survival(results, lines), strict=True)):
        settings = "; ".join(f"{name}: {values[place]}" for name, values in options.items())
        levels[str(place + 1)] = f"{result.name} ({settings or 'the same settings'}). {text}"
    analysis = {"Description": COLUMNS["analysis"], "Levels": levels}
    # As objects, sizes stay whole numbers beside a missing one.
    table = pd.DataFrame(rows, columns=list(COLUMNS), dtype=object)
    write_described(path, table, COLUMNS | {"analysis": analysis})
    return [path]


def _cells(match: FindingMatch | None) -> dict[str, Any]:
    if match is None:
        return {"leads": False, "dice": 0.0, "significant": False}
    cells = {"leads": match.agreement is None, "dice": match.dice, "agreement": AGREEMENT[match.agreement]}
    names = {f"name_{letter}": side["name"] for letter, side in zip("ab", match.row["sides"], strict=True)}
    return cells | {column: match.row.get(column) for column in COPIED} | names
