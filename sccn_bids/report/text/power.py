"""What the search would have found, so that a study without a finding says something too."""

from typing import Any

from sccn_bids._utils.messages import plural
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.words import decimal, listing, percent
from sccn_bids.results.power import BLOCKS, USUAL_POWER, why_no_power


def detectable_in_words(study: SavedStudy) -> str:
    """The weakest effects that had the usual power; or nothing, where they are not known."""
    totals = _known(study)
    if not totals:
        return ""
    effects = []
    for block in BLOCKS:
        weakest, strongest = (
            decimal(end(pair["detectable_d"][block] for pair in totals)) for end in (min, max)
        )
        d = weakest if weakest == strongest else f"{weakest} to {strongest}"
        (sizes, *others) = {tuple(pair["detectable_sizes"][block]) for pair in totals}
        which = f"{block} ones" if others else f"{sizes[0]:,} × {sizes[1]:,} {plural(study.unit)}"
        effects.append(f"d = {d} for {which}")
    varies = listing(["region pair"] * (len(study.pairs) > 1) + ["contrast"] * study.several)
    return (
        f"The search had {percent(USUAL_POWER)} power for these effects on the mean between two sub-areas: "
        f"{listing(dict.fromkeys(effects))}{f', depending on the {varies}' if varies else ''}. "
        f"Here d is {study.d_in_words}."
    )


def power_in_words(study: SavedStudy) -> str:
    """For the report's answer: those effects and what follows from them, or why they are not known."""
    text = detectable_in_words(study)
    if not text:
        why = why_no_power(study.saved.results[next(iter(study.pairs))])
        return f"What the search could have found is not known, since {why}."
    if study.significant:
        return f"{text} Weaker effects may have been missed."
    return f"{text} Such an effect would probably have been found; a weaker one is not ruled out."


def power_method(study: SavedStudy) -> list[str]:
    """For the supplement."""
    if not _known(study):
        return []
    return [
        "The smallest detectable effect came from adding effects to the model’s residuals, between round "
        "sub-areas of several sizes at random places, and comparing the scores of the seed pairs there "
        "with the study’s family-wise threshold, under permuted labels."
    ]


def _known(study: SavedStudy) -> list[dict[str, Any]]:
    """The totals of each region pair and contrast whose power is known."""
    totals = (pair for contrast in study.contrasts.values() for pair in contrast.pairs.values())
    return [pair for pair in totals if pair.get("detectable_d")]
