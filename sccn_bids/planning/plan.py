"""A study's plan: the power of each test, from what the user asks and what the pilot has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import UsageError
from sccn_bids.planning import curves
from sccn_bids.planning.curves import Curve, Forecast
from sccn_bids.replication.original import Original
from sccn_bids.report.words import count
from sccn_bids.results.power import USUAL_POWER, detectable, fewest_people, why_no_power, why_too_small
from sccn_bids.results.result import Result
from sccn_bids.stats.effects import CONFIDENCE
from sccn_bids.stats.power import PATTERN_CONFIDENCE

AIMS = USUAL_POWER, 0.9  # the powers that people are counted for
ROUND_NUMBERS = np.outer(10 ** np.arange(1, 5), [1, 2, 5]).ravel()
MOST_FINDINGS = 3  # that are shown unless the user chooses
SEARCH, PATTERN, SIGNATURE, FINDING = "search", "pattern", "signature", "finding"


class Part(NamedTuple):
    """One test, with a forecast for each of some effects, and the `confidence` of their intervals if any."""

    test: str
    title: str
    about: str
    forecasts: dict[str, Forecast]
    confidence: float | None = None

    @property
    def curves(self) -> dict[str, Curve]:
        return {name: forecast for name, forecast in self.forecasts.items() if isinstance(forecast, Curve)}


@dataclass(frozen=True)
class Request:
    """The options of `sccn power`."""

    d: Sequence[float]
    people: Sequence[int] | None = None
    sizes: Sequence[int] | None = None
    findings: Sequence[str] | None = None
    pair: str | None = None
    contrast: str | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """`pilot` speaks of the chosen contrast, and `sub_areas` is such as "16 and 27 voxels"."""

    pilot: Original
    pair: str
    people: list[int]
    fewest_people: int
    sub_areas: str
    parts: dict[str, Part]


def make_plan(whole: Original, request: Request) -> Plan:
    """By default for the first region pair and contrast, since the best would flatter the pilot."""
    pair = _chosen("--pair", request.pair, list(whole.pairs))
    contrast = _chosen("--contrast", request.contrast, list(whole.contrasts))
    result = whole.saved.results[pair]
    if whole.several:
        result = result.for_contrast(contrast)
    sub_areas, search = _search(whole, result, request)
    parts = [search, _pattern(result), _signature(whole, result), *_findings(whole, request.findings)]
    if too_small := why_too_small(result):
        parts = [part._replace(forecasts={"": too_small}) for part in parts]
    people = sorted(set(request.people or _usual_people(result, parts)))
    by_test = {part.test: part for part in parts}
    return Plan(whole.contrasts[contrast], pair, people, fewest_people(result), sub_areas, by_test)


def usual_needs(parts: Sequence[Part]) -> list[float]:
    """For each of their curves, the fewest people who give the usual power."""
    return [curve.people_needed(AIMS[0])[0] for part in parts for curve in part.curves.values()]


def _usual_people(result: Result, parts: Sequence[Part]) -> list[int]:
    """The pilot's, and four round numbers around those that the tests need."""
    needed = usual_needs(parts)
    possible = ROUND_NUMBERS[fewest_people(result) <= ROUND_NUMBERS]
    first = np.clip(np.searchsorted(possible, np.median(needed or [0])) - 2, 0, len(possible) - 4)
    return [len(result.pair_means), *possible[first : first + 4].tolist()]


def _chosen(flag: str, asked: str | None, names: list[str]) -> str:
    if asked is not None and asked not in names:
        raise UsageError(f"{flag} {asked} is not in the pilot, which has {shortlist(names)}.")
    return asked or names[0]


def _search(pilot: Original, result: Result, request: Request) -> tuple[str, Part]:
    if obstacle := why_no_power(result):
        return "", Part(SEARCH, "The search", "a stated effect", {"": obstacle})
    a, b = request.sizes or detectable(result)["middling"].sizes
    sub_areas = f"{a:,} and {count(b, pilot.unit)}"
    forecasts: dict[str, Forecast] = {
        f"d = {d:g}": curves.search_curve(result, d, (a, b)) for d in sorted(request.d)
    }
    return sub_areas, Part(SEARCH, "The search", f"round sub-areas of {sub_areas}", forecasts)


def _pattern(result: Result) -> Part:
    forecasts = {"pattern": curves.pattern_forecast(result)}
    return Part(PATTERN, "The pattern test", "the pilot's own effect", forecasts, PATTERN_CONFIDENCE)


def _signature(pilot: Original, result: Result) -> Part:
    """`sccn apply` corrects for all of the pilot's signatures."""
    forecasts = {"signature": curves.signature_forecast(result, pilot.alpha / max(len(pilot.signatures), 1))}
    return Part(SIGNATURE, "Replicating the signature", "its cross-validated r", forecasts, CONFIDENCE)


def _findings(pilot: Original, asked: Sequence[str] | None) -> Iterator[Part]:
    """Nothing, if there are none. Those that the user chooses are corrected for each other alone."""
    chosen = {row["number"]: row for row in (_finding(pilot, name) for name in asked or ())}
    rows = list(chosen.values()) or pilot.significant
    if not rows:
        return
    alpha = pilot.alpha / len(rows)
    forecasts = {
        f"finding {row['number']}": curves.finding_forecast(
            pilot.saved.results[row["pair"]], pilot.finding(row), alpha
        )
        for row in (rows if asked else rows[:MOST_FINDINGS])
    }
    about = "its held-out effect"
    if len(rows) > 1:
        about = f"their held-out effects, corrected for {len(rows):,} findings"
    yield Part(FINDING, "Replicating findings", about, forecasts, CONFIDENCE)


def _finding(pilot: Original, name: str) -> dict[str, Any]:
    for row in pilot.significant:
        if name in (str(row["number"]), row["finding"]):
            return row
    numbers = [str(row["number"]) for row in pilot.significant]
    has = f"those are {shortlist(numbers)}" if numbers else "it has none"
    raise UsageError(f"--findings {name} is not among the pilot's significant findings: {has}.")
