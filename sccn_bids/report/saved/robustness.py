"""What became of a saved analysis's findings and signatures when they were held against site and motion."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

LEVEL = 0.05  # of every check, whatever the analysis's alpha
ENOUGH = 0.5  # an effect that keeps this share of its size is not explained away


@dataclass(frozen=True, eq=False)
class Checked:
    """A row of robustness.tsv as `cells`, with its rows of sites.tsv.

    Attributes
    ----------
    finding : its row of `SavedStudy.findings`; None for a signature.
    name : such as "finding 3" or "the signature".
    n_checked : how many rows there are, for Bonferroni's correction.
    """

    cells: dict[Any, Any]
    sites: pd.DataFrame
    finding: dict[str, Any] | None
    name: str
    n_checked: int

    @property
    def sign(self) -> int:
        return int(self.finding["sign"]) if self.finding else 1

    @property
    def is_reversed(self) -> bool:
        """Whether its held-out effect has the opposite sign already, which leaves nothing to explain."""
        return bool(self.sign * self.cells["effect"] <= 0)

    def _share(self, *columns: str) -> float:
        return float(np.min([self.cells[column] / self.cells["effect"] for column in columns]))

    @property
    def site_out_share(self) -> float:
        """The least of its size that it keeps with one site left out; NaN if that is not known."""
        return self._share("site_out_min", "site_out_max")

    @property
    def low_motion_share(self) -> float:
        return self._share("low_motion_effect")

    @property
    def adjusted_share(self) -> float:
        """What it keeps with motion as a covariate."""
        return self._share("motion_adjusted_effect")

    @property
    def survives_site(self) -> bool:
        return self.site_out_share >= ENOUGH

    @property
    def survives_motion(self) -> bool:
        """Where the stiller half are too few for an estimate, the adjustment alone decides."""
        return self.adjusted_share >= ENOUGH and not self.low_motion_share < ENOUGH

    @property
    def varies_by_site(self) -> bool:
        return bool(self.cells["heterogeneity_p"] * self.n_checked <= LEVEL)

    @property
    def follows_motion(self) -> bool:
        return bool(self.cells["motion_p"] * self.n_checked <= LEVEL)
