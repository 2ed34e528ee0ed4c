"""The seed pairs and blocks that stood out in one search, and how much of each the findings explain."""

from collections.abc import Sequence

import numpy as np

from sccn_bids.stats.edges import t_of
from sccn_bids.stats.search.borders import Ends
from sccn_bids.stats.search.partitioned import ScoredBlock
from sccn_bids.stats.search.scan import LEAD
from sccn_bids.stats.search.store import Store


class Leads:
    """The seed pairs and blocks that may still become findings.

    Attributes
    ----------
    left : the share of each one's effect that no finding explains.
    """

    def __init__(
        self, store: Store, dof: np.ndarray, records: np.ndarray, blocks: Sequence[ScoredBlock]
    ) -> None:
        """`records` are of the type `LEAD`, and `dof` has each scale's degrees of freedom."""
        (side_a, side_b), self._networks = store.layout.sides, store.prepared.networks
        self._dof, self._baselines = dof, np.array([scale.baseline for scale in store.scales])
        self._sets = (
            side_a.seeds_and([side_a.parts.nodes(block.a) for block in blocks]),
            side_b.seeds_and([side_b.parts.nodes(block.b) for block in blocks]),
        )
        first_a, first_b = side_a.all_seeds.shape[0], side_b.all_seeds.shape[0]
        further = [
            (0, block.scale, first_a + k, first_b + k, block.r, block.effect)
            for k, block in enumerate(blocks)
            if block.counts and block.r
        ]
        self._records = np.append(records, np.array(further, LEAD))
        self.left = np.ones(len(self._records), np.float32)

    @property
    def scales(self) -> np.ndarray:
        return self._records["scale"]

    @property
    def baselines(self) -> np.ndarray:
        return self._baselines[self.scales]

    @property
    def directions(self) -> np.ndarray:
        return np.sign(self._records["r"])

    def scores(self) -> np.ndarray:
        """Those that what is `left` of the effects would get, with the same residuals."""
        return np.minimum(self.left, 1) * t_of(
            np.abs(self._records["r"], dtype=float), self._dof[self.scales]
        )

    def ends(self, lead: int) -> Ends:
        """Its clumps."""
        rows = self._records["a"][lead], self._records["b"][lead]
        a, b = (
            sets.indices[sets.indptr[row] : sets.indptr[row + 1]]
            for sets, row in zip(self._sets, rows, strict=True)
        )
        return np.sort(a).astype(np.intp), np.sort(b).astype(np.intp)

    def explained_by(self, size: float, shares_a: np.ndarray, shares_b: np.ndarray) -> np.ndarray:
        """The share of each one's effect that is due to this one, or to its shadow on a baseline."""
        explained, baselines = size / self._records["effect"], self.baselines
        for side, shares in enumerate((shares_a, shares_b)):
            by_baseline = [shares, shares - shares.mean()]
            if self._networks:
                by_baseline.append(self._networks[side].free(shares))
            explained *= (self._sets[side] @ np.column_stack(by_baseline))[
                self._records["ab"[side]], baselines
            ]
        return explained

    def drop(self, dropped: np.ndarray) -> None:
        self._records, self.left = self._records[~dropped], self.left[~dropped]
