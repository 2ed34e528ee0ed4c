"""Power against the number of people: for a stated effect, or for one that the pilot has measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sccn_bids.report.words import estimate, p_value
from sccn_bids.results.power import RUN_AGAIN, dof_with, fewest_people, power
from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Finding
from sccn_bids.stats.pattern.pieces import MOST_PEOPLE
from sccn_bids.stats.power import PATTERN_CONFIDENCE, effect_to_expect, one_sided_power
from sccn_bids.stats.signature.accuracy import in_errors

LARGEST_STUDY = 100_000
ALL_SIZES = np.r_[1:1000, 1000:10_000:10, 10_000 : LARGEST_STUDY + 1 : 100]  # three figures are plenty
MAY_BE_ZERO = "its effect may be zero"


@dataclass(frozen=True)
class Curve:
    """One test's power for one effect.

    Attributes
    ----------
    power : from (studies,) numbers of people to (studies,) chances. For a measured effect, there is a row for
        each field of an `Interval`.
    """

    power: Callable[[np.ndarray], np.ndarray]

    def at(self, people: ArrayLike) -> np.ndarray:
        """(1 or 3, studies) the power, and the ends of its interval if it has one."""
        return np.atleast_2d(self.power(np.asarray(people)))

    def people_needed(self, wanted: float) -> list[float]:
        """The fewest who give this power, and the ends of their interval. Infinite where none do."""
        enough = self.at(ALL_SIZES) >= wanted
        needed, *ends = (int(ALL_SIZES[row.argmax()]) if row.any() else math.inf for row in enough)
        return [needed, *ends[::-1]]


Forecast = Curve | str  # or why there is no number, as a clause


def search_curve(result: Result, d: float, sizes: tuple[int, int]) -> Curve:
    """For a block of these sizes with this effect."""
    return Curve(lambda people: power(result, people, d, sizes))


def pattern_curve(result: Result) -> Curve:
    """For the pilot's own effect, whether or not that may be zero. Its pattern must have an `excess`."""
    assert result.pattern is not None and result.pattern.excess is not None
    excess = result.pattern.excess

    def strength(people: ArrayLike) -> np.ndarray:
        """Products between the groups of a large study are not made."""
        return np.asarray(dof_with(result, people) / np.sqrt(np.ceil(np.divide(people, MOST_PEOPLE))))

    def chances(people: np.ndarray) -> np.ndarray:
        grown = excess.grown(strength(people) / strength(len(result.pair_means)))
        return excess.power(grown) * (people >= fewest_people(result))

    return Curve(chances)


def pattern_forecast(result: Result) -> Forecast:
    """The same, unless the pilot cannot tell its effect from none."""
    if result.pattern is None:
        return RUN_AGAIN
    if result.pattern.excess is None:
        return "the pilot's test could not have been significant"
    if result.pattern.p > (1 - PATTERN_CONFIDENCE) / 2 or not result.pattern.excess.true_excess.low:
        return f"{MAY_BE_ZERO}: in the pilot, p = {p_value(result.pattern.p)} without correction"
    return pattern_curve(result)


def signature_forecast(result: Result, alpha: float) -> Forecast:
    """For the test of the pilot's signature in new people, from its cross-validated r."""
    signature = result.signature
    if signature is None:
        return RUN_AGAIN if result.pattern is None else "the pilot had no resamples, and so has no signature"
    r = signature.r, signature.low, signature.high
    if signature.low <= 0:
        return f"{MAY_BE_ZERO}: its r is {estimate(*r)}"
    return _replication(result, in_errors(r, signature, result.dof, cross_validated=True), alpha)


def finding_forecast(result: Result, finding: Finding, alpha: float) -> Forecast:
    """For the test of a finding in new people, from its held-out effect."""
    held_out = finding.held_out
    if held_out is None:
        return (
            RUN_AGAIN if result.pattern is None else "the pilot had no resamples, and so no held-out effects"
        )
    interval = held_out.effect, held_out.low, held_out.high
    effect = effect_to_expect(finding.direction, finding.effect, interval)
    if effect.low <= 0:
        return f"{MAY_BE_ZERO}: held out, it is {estimate(*interval)}"
    t = -special.stdtrit(result.dof, max(special.ndtr(-abs(finding.z)), 1e-300))
    return _replication(result, np.array(effect) * t / abs(finding.effect), alpha)


def _replication(result: Result, t: np.ndarray, alpha: float) -> Curve:
    """From an effect and the ends of its interval, in the pilot's standard errors."""

    def chances(people: np.ndarray) -> np.ndarray:
        dof = dof_with(result, people)
        grown = t[:, None] * np.sqrt((dof + 1) / (result.dof + 1))
        return one_sided_power(grown, dof, alpha) * (people >= fewest_people(result))

    return Curve(chances)
