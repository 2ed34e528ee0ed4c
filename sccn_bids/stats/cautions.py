"""Warnings about a region pair's result: people far from the rest, and findings that rest on one of them."""

from collections.abc import Iterable, Iterator

import numpy as np

from sccn_bids.stats.findings import Finding, MeanTest
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair

FAR = 2.5  # times the SD of the median person's residuals
LEAST_LEFT = 0.5  # a finding rests on a person without whom its effect, or its t, is under this share


def far_people(pair: RegionPair, model: Model, residual_sds: np.ndarray) -> Iterator[str]:
    """A warning if some of the (people,) SDs are far above the usual one."""
    usual = np.median(residual_sds)
    noisiest_first = np.argsort(-residual_sds, kind="stable")
    far = [person for person in noisiest_first if residual_sds[person] > FAR * usual > 0]
    if far:
        up_to = "up to " if len(far) > 1 else ""
        yield (
            f"In {pair.name}, the connectivity of {model.named(far)} is {up_to}"
            f"{residual_sds[far[0]] / usual:.1f} times as far from the rest as is usual. Check those data."
        )


def decisive_person(model: Model, scores: np.ndarray) -> int | None:
    """The person on whom the fit of (people,) scores rests, if any. Each is left out in closed form."""
    x, y = model.unit, model.residual(scores)
    effect = x @ y
    errors = y - effect * x
    if not (effect and errors.any()):
        return None
    free = np.maximum(1 - model.leverages, 1e-12)
    effect_left = 1 - x * errors / free / effect
    squares_left = np.maximum(1 - errors**2 / free / (errors @ errors), 1e-12)
    t_left = effect_left / np.sqrt((1 + x**2 / free) * squares_left * model.dof / (model.dof - 1))
    left = np.minimum(effect_left, t_left)
    return int(left.argmin()) if left.min() < LEAST_LEFT else None


def resting_findings(pair: RegionPair, model: Model, findings: Iterable[Finding]) -> Iterator[str]:
    """A warning for each significant finding that rests on one person."""
    for finding in findings:
        person = finding.rests_on
        if person is not None and finding.significant:
            yield model.about(
                f"In {pair.name}, the finding of {len(finding.voxels_a)} × {len(finding.voxels_b)} nodes "
                f"(p = {finding.p_fwe:.3g}) rests on one person: without {model.named([person])}, less than "
                "half of it is left."
            )


def mean_with_effect(pair: RegionPair, model: Model, whole_pair: MeanTest, alpha: float) -> Iterator[str]:
    """A warning if the pair's mean is a covariate, and follows the tested variable."""
    if model.mean_connectivity and whole_pair.p <= alpha:
        yield model.about(
            f"The mean connectivity of {pair.name} itself follows the tested variable "
            f"(p = {whole_pair.p:.3g}). With it as a covariate, a wide effect can show as an opposite "
            "one elsewhere."
        )
