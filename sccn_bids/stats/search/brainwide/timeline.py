"""All people's series end to end, and the correlations that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sccn_bids.stats.connectivity import Scan


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each of N scans lies among the V volumes, person by person.

    Every correlation that it gives is multiplied by the person's weight.

    Attributes
    ----------
    lengths, parts : (N,) each scan's volumes, and its factor in the person's connectivity.
    counts : (S,) each person's scans.
    """

    lengths: np.ndarray
    parts: np.ndarray
    counts: np.ndarray
    weights: np.ndarray | float = 1.0

    @classmethod
    def of(cls, people: Sequence[Sequence[Scan]]) -> "Timeline":
        scans = [scan for own in people for scan in own]
        lengths = [scan.series.series_a[scan.entry].shape[1] for scan in scans]
        return cls(
            np.array(lengths), np.array([scan.factor for scan in scans]), np.array([*map(len, people)])
        )

    @property
    def n_subjects(self) -> int:
        return len(self.counts)

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.cumsum([0, *self.lengths])

    @property
    def n_volumes(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def scans(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.bounds.tolist())]

    @cached_property
    def factors(self) -> np.ndarray:
        """(N,) from a scan's sum of products to its part in the person's connectivity."""
        return self.parts * np.repeat(self.weights * np.ones(self.n_subjects), self.counts) / self.lengths

    @cached_property
    def _firsts(self) -> np.ndarray:
        """(S,) each person's first scan."""
        return np.cumsum(self.counts) - self.counts

    def mean_products(self, products: np.ndarray) -> np.ndarray:
        """(..., S) people's mean correlations between two sets, from their mean series' (..., V) products."""
        return self.by_person(np.add.reduceat(products, self.bounds[:-1], axis=-1).T).T

    def by_person(self, sums: np.ndarray) -> np.ndarray:
        """(S, ...) correlations, from each scan's (N, ...) sums of products."""
        parts = (sums.T * self.factors).T
        return parts if len(parts) == self.n_subjects else np.add.reduceat(parts, self._firsts)

    def weighted(self, series: np.ndarray) -> np.ndarray:
        """(..., V) float32 series, each scan times its factor."""
        return series * np.repeat(self.factors.astype(np.float32), self.lengths)

    def spread_over(self, regressor: np.ndarray) -> np.ndarray:
        """(V,) float32 weights, from two series' products to the regressor's effect on their correlation."""
        return np.repeat((np.repeat(regressor, self.counts) * self.factors).astype(np.float32), self.lengths)

    def products(self, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> np.ndarray:
        """(S, i, j) the same between (i, V) series that are `weighted` and (j, V) that are not."""
        for own, first, count in zip(out, self._firsts.tolist(), self.counts.tolist(), strict=True):
            np.matmul(a[:, self.scans[first]], b[:, self.scans[first]].T, out=own)
            for scan in self.scans[first + 1 : first + count]:
                own += a[:, scan] @ b[:, scan].T
        return out
