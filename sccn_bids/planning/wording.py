"""A plan in sentences."""

import math

from sccn_bids.planning.curves import LARGEST_STUDY, Curve
from sccn_bids.planning.plan import AIMS, FINDING, PATTERN, SEARCH, SIGNATURE, Plan
from sccn_bids.report.words import listing, percent

CHECKED = 0.5, 4  # times the pilot's people, between which the predictions have been measured


def people_in_words(needed: float) -> str:
    return f"{needed:,}" if math.isfinite(needed) else f"over {LARGEST_STUDY:,}"


def notes(plan: Plan) -> list[str]:
    """What the numbers take for granted."""
    n_people = plan.pilot.summary["n_subjects"]
    fewest, most = (round(multiple * n_people) for multiple in CHECKED)
    return [
        "People are counted in all, and after exclusions.",
        "A planned study has the pilot's scans, regions, model and shares of groups.",
        f"Numbers below {fewest:,} or above {most:,} people are extrapolations, and less sure.",
    ]


def grant_text(plan: Plan) -> str:
    """For the middle d of the search, and for each effect that the pilot could measure. Empty without any."""
    pilot, aim = plan.pilot, percent(AIMS[0])
    text = []
    if by_d := list(plan.parts[SEARCH].curves.items()):
        d, curve = by_d[(len(by_d) - 1) // 2]
        usual, higher = (people_in_words(curve.people_needed(wanted)[0]) for wanted in AIMS)
        text.append(
            f"With {usual} participants, the SCCN search has {aim} power to find an effect of {d} on the "
            f"mean connectivity between two sub-areas of {plan.sub_areas} "
            f"({percent(AIMS[1])} with {higher}). Here d is {pilot.d_in_words}."
        )
    purposes = {PATTERN: "detect the {}", SIGNATURE: "replicate the {}", FINDING: "replicate {}"}
    own = [
        f"{_needed(curve, part.confidence)} to {purposes[test].format(name)}"
        for test, part in plan.parts.items()
        if test in purposes
        for name, curve in list(part.curves.items())[:1]
    ]
    if own:
        text.append(f"For the pilot's own effects, {aim} power takes {listing(own)}.")
    if not text:
        return ""
    opening = (
        f"We estimated power with sccn-bids from a pilot of {pilot.people}, for connections "
        f"{pilot.place(plan.pair)}, at a family-wise error rate of {pilot.alpha:g}."
    )
    return " ".join([opening, *text])


def _needed(curve: Curve, confidence: float | None) -> str:
    needed, fewest, most = map(people_in_words, curve.people_needed(AIMS[0]))
    return f"{needed} participants ({percent(confidence)} interval {fewest} to {most})"
