"""Warnings about people: whose connectivity is far from the rest, and who carries a finding."""

from collections.abc import Iterable, Iterator

import numpy as np

from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.result import Finding

FAR = 2.5  # times the median person's distance from the model
RESTS = 0.5  # a finding rests on a person without whom its effect, or its t, is under this share


def far_people(pair: RegionPair, model: Model, distances: np.ndarray) -> Iterator[str]:
    """`distances` is the SD of each person's residuals."""
    usual = np.median(distances)
    far = [person for person in np.argsort(-distances, kind="stable") if distances[person] > FAR * usual > 0]
    if far:
        yield (
            f"In {pair.name}, the connectivity of {model.named(far)} is {'up to ' * (len(far) > 1)}"
            f"{distances[far[0]] / usual:.1f} times as far from the rest as is usual. Check those data."
        )


def decisive_person(model: Model, scores: np.ndarray) -> int | None:
    """The person on whom the fit of `scores` rests, if there is one. Each is left out in closed form."""
    x, y = model.unit, model.residual(scores)
    effect = x @ y
    errors, free = y - effect * x, np.maximum(1 - model.leverages, 1e-12)
    if not (effect and errors.any()):
        return None
    effect_left = 1 - x * errors / free / effect
    squares_left = np.maximum(1 - errors**2 / free / (errors @ errors), 1e-12)
    t_left = effect_left / np.sqrt((1 + x**2 / free) * squares_left * model.dof / (model.dof - 1))
    left = np.minimum(effect_left, t_left)
    return int(left.argmin()) if left.min() < RESTS else None


def resting_findings(pair: RegionPair, model: Model, findings: Iterable[Finding]) -> Iterator[str]:
    """Of the significant findings."""
    for finding in findings:
        person = finding.rests_on
        if person is not None and finding.significant:
            yield (
                f"In {pair.name}, the finding of {len(finding.voxels_a)} × {len(finding.voxels_b)} nodes "
                f"(p = {finding.p_fwe:.3g}) rests on one person: without {model.named([person])}, less than "
                "half of it is left."
            )
