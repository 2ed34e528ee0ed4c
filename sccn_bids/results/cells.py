"""A finding's statistics as the cells of a table: in `findings.tsv`, and in `Result.to_frame`."""

from typing import Any

import numpy as np

from sccn_bids.stats.result import Finding, MeanTest

_CLAIMED = "contrast", "direction", "basis"
_TESTED = "statistic", "p_fwe", "p_fwe_pair", "significant"
_INFLATED = "z", "z_local", "effect", "share_p005"
_HELD_OUT = {f"held_out_{name}": name for name in ("effect", "low", "high", "d")}
_WHOLE_PAIR, _OUTSIDE = (
    {f"{test}_effect": "effect", f"{test}_t": "statistic", f"{test}_p": "p"}
    for test in ("whole_pair", "outside")
)
STATISTIC_COLUMNS = (*_CLAIMED, *_TESTED, *_HELD_OUT, *_INFLATED, *_WHOLE_PAIR, *_OUTSIDE)


def statistic_cells(finding: Finding, whole_pair: MeanTest) -> dict[str, Any]:
    """A value for each of these columns; NaN where the finding has none."""
    cells = {name: getattr(finding, name) for name in (*_TESTED, *_INFLATED, "contrast")}
    for part, columns in (
        (finding.held_out, _HELD_OUT),
        (whole_pair, _WHOLE_PAIR),
        (finding.outside, _OUTSIDE),
    ):
        cells |= {column: np.nan if part is None else getattr(part, name) for column, name in columns.items()}
    return cells | {"direction": "+" if finding.direction > 0 else "-", "basis": finding.basis or np.nan}
