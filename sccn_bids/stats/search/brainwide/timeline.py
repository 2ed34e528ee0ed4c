"""All people's series end to end, and the correlations that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sccn_bids.stats.connectivity import TimeSeries


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each scan lies among the V volumes. `lengths` is (sessions, S); a second is subtracted.

    Every correlation that it gives is multiplied by the person's weight.
    """

    lengths: np.ndarray
    weights: np.ndarray | float = 1.0

    @classmethod
    def of(cls, sessions: Sequence[TimeSeries]) -> "Timeline":
        return cls(np.array([[series.shape[1] for series in session.series_a] for session in sessions]))

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.cumsum([0, *self.lengths.ravel()])

    @property
    def n_volumes(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def scans(self) -> list[slice]:
        """Everyone's first session, then everyone's second."""
        return [slice(*ends) for ends in pairwise(self.bounds.tolist())]

    @cached_property
    def factors(self) -> np.ndarray:
        """(sessions, S) from a scan's sum of products to its part in the person's connectivity."""
        return np.array([[1.0], [-1.0]])[: len(self.lengths)] * self.weights / self.lengths

    def correlations(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(..., S) each person's mean correlation between two sets of nodes, from (..., V) mean series."""
        sums = np.add.reduceat(a * b, self.bounds[:-1], axis=-1)
        return np.sum(sums.reshape(*sums.shape[:-1], *self.lengths.shape) * self.factors, axis=-2)

    def weighted(self, series: np.ndarray) -> np.ndarray:
        """(..., V) float32 series, each scan times its factor."""
        return series * np.repeat(self.factors.astype(np.float32), self.lengths.ravel())

    def spread_over(self, regressor: np.ndarray) -> np.ndarray:
        """(V,) float32 weights, from two series' products to the regressor's effect on their correlation."""
        return np.repeat((regressor * self.factors).astype(np.float32), self.lengths.ravel())

    def products(self, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> np.ndarray:
        """(S, i, j) the same between (i, V) series that are `weighted` and (j, V) that are not."""
        n_subjects = self.lengths.shape[1]
        for person, scan in enumerate(self.scans[:n_subjects]):
            np.matmul(a[:, scan], b[:, scan].T, out=out[person])
        for person, scan in enumerate(self.scans[n_subjects:]):
            out[person] += a[:, scan] @ b[:, scan].T
        return out
