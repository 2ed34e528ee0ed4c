"""Whether motion changes between paired conditions or with time, and so could pass for connectivity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.files.bids.pairing import Pairing

LEVEL = 0.05


class _Shift(NamedTuple):
    rises: bool
    share: str  # of the people who go that way
    median: float  # in that direction
    caution: str


def motion_warnings(changes: Sequence[float], pairing: Pairing) -> list[str]:
    """From each person's change in mean FD."""
    if not (shift := _shift(changes)):
        return []
    more, less = pairing.names if shift.rises else pairing.names[::-1]
    return [
        f"Motion is higher in {more} than in {less}: mean FD is higher in {shift.share}, and the median "
        f"difference is {shift.median:.2g} mm {shift.caution}"
    ]


def drift_warnings(slopes: Sequence[float], name: str, unit: str) -> list[str]:
    """From each person's slope of mean FD over the times in the column `name`."""
    if not (shift := _shift(slopes)):
        return []
    way = "rises" if shift.rises else "falls"
    return [
        f"Motion {way} with {name}: mean FD {way} in {shift.share}, by a median of {shift.median:.2g} mm "
        f"per {unit} {shift.caution}"
    ]


def _shift(values: Sequence[float]) -> _Shift | None:
    """Unless they lie around zero, by Wilcoxon's signed-rank test. NaN stands for unknown."""
    from scipy.stats import wilcoxon

    known = np.array(values)[np.isfinite(values)].round(9)
    if np.count_nonzero(known) < 2 or (p := wilcoxon(known).pvalue) >= LEVEL:
        return None
    rises = bool(wilcoxon(known, alternative="greater").pvalue < LEVEL)
    excess = known if rises else -known
    return _Shift(
        rises,
        f"{np.sum(excess > 0)} of {len(known)} people",
        float(np.median(excess)),
        f"(signed-rank {'p < 0.001' if p < 0.001 else f'p = {p:.2g}'}). That alone can change connectivity, "
        "and the covariate mean_fd does not adjust for it. Check the result with a stricter --fd-thresh or "
        "--max-mean-fd.",
    )
