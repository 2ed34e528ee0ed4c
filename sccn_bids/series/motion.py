"""Whether people move more in one of two paired conditions, which would pass for a change in connectivity."""

from collections.abc import Sequence

import numpy as np

from sccn_bids.bids.pairing import Pairing

LEVEL = 0.05


def motion_warnings(changes: Sequence[float], pairing: Pairing) -> list[str]:
    """From each person's change in mean FD, by Wilcoxon's signed-rank test. NaN stands for unknown."""
    from scipy.stats import wilcoxon

    known = np.array(changes)[np.isfinite(changes)].round(9)
    if np.count_nonzero(known) < 2 or (p := wilcoxon(known).pvalue) >= LEVEL:
        return []
    rises = wilcoxon(known, alternative="greater").pvalue < LEVEL
    more, less = pairing.names if rises else pairing.names[::-1]
    excess = known if rises else -known
    return [
        f"Motion is higher in {more} than in {less}: mean FD is higher in {np.sum(excess > 0)} of "
        f"{len(known)} people, and the median difference is {np.median(excess):.2g} mm (signed-rank "
        f"{'p < 0.001' if p < 0.001 else f'p = {p:.2g}'}). That alone can change connectivity, and the "
        "covariate mean_fd does not adjust for it. Check the result with a stricter --fd-thresh or "
        "--max-mean-fd."
    ]
