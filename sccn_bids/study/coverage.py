"""A node is searched only if it is valid in everyone. So people who lack many nodes are left out first."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from sccn_bids._utils.messages import plural, shortlist
from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.coverage import describe_losses, small_fields_of_view, usual_nodes
from sccn_bids.study.roster import Reasons, Roster


@dataclass(frozen=True, eq=False)
class Coverage:
    """Which nodes of one region are valid in whom.

    Attributes
    ----------
    region, unit : what messages call the region and one of its nodes.
    valid : (nodes,) booleans for each person or visit, by name.
    weights : (nodes,) how much each node counts in a share of the region. None counts all alike.
    n_outside : further nodes, which lie outside everyone's images. They count unless there are `weights`.
    """

    region: str
    unit: str
    valid: dict[str, np.ndarray]
    weights: np.ndarray | None = None
    n_outside: int = 0

    @cached_property
    def n_covering(self) -> np.ndarray:
        """(nodes,) in how many of the people or visits each node is valid."""
        return np.asarray(sum(self.valid.values()))

    @property
    def usual(self) -> np.ndarray:
        """(nodes,) whether at least half of them have the node."""
        return usual_nodes(self.valid)

    def share(self, name: str) -> float:
        """How much of the region this person or visit covers, from 0 to 1."""
        valid = self.valid[name]
        if self.weights is None:
            return float(valid.sum() / (len(valid) + self.n_outside))
        return float(self.weights[valid].sum() / (self.weights.sum() or 1))

    def counting(self, weights: np.ndarray) -> Self:
        """The same, with shares of just the nodes that `weights` marks."""
        return replace(self, weights=weights)

    def without(self, names: Collection[str]) -> Self:
        """The same for the other people or visits."""
        return replace(self, valid={name: valid for name, valid in self.valid.items() if name not in names})

    def of_visits(self, roster: Roster) -> Self:
        """The same for the visits that are analysed."""
        return replace(self, valid={name: self.valid[name] for name in roster.visits})

    def of_people(self, roster: Roster) -> Self:
        """The same for the roster's people, who have a node if all their visits with data have it."""
        valid = {}
        for person in roster.people:
            visits = [self.valid[name] for name in roster.visits_of(person) if name in self.valid]
            if visits:
                valid[person] = reduce(np.logical_and, visits)
        return replace(self, valid=valid)

    def small_fields_of_view(self) -> Reasons:
        """The few who lack far more nodes than the others. --min-coverage replaces this rule."""
        return small_fields_of_view(self.valid, self.region, self.unit)

    def common_nodes(self, least: float = 0) -> np.ndarray:
        """(nodes,) whether a node is valid in everyone. Over `least` of those that anybody has must be."""
        common = self.n_covering == len(self.valid)
        if common.sum() > least * np.count_nonzero(self.n_covering):
            return common
        if common.any():
            too_few = f"Only {common.sum()} of {len(common)} {plural(self.unit)} of {self.region} are"
        else:
            too_few = f"No {self.unit} of {self.region} is"
        raise DataError(
            f"{too_few} valid in everyone; {shortlist(sorted(self.valid, key=self.share)[:5])} cover least "
            "of it. Check that it lies in the brain. A higher --min-coverage leaves such people out."
        )

    def warnings(self) -> list[str]:
        """How many nodes are left out and who lacks them, if any are."""
        losses = describe_losses(self.valid, self.region, self.unit, self.n_outside)
        return [losses] if losses else []


def covering_too_little(coverages: Iterable[Coverage], limit: float, tolerance: float = 0) -> Reasons:
    """Those who have less than `limit` of any of the regions. The reason names the first."""
    reasons: Reasons = {}
    for coverage in coverages:
        for name in coverage.valid:
            share = coverage.share(name)
            if share < limit - tolerance and name not in reasons:
                reasons[name] = f"covers {share:.1%} of {coverage.region}, under --min-coverage {limit:g}"
    return reasons
