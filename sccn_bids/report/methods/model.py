"""The supplement's paragraph on the outcome, the model and its contrasts."""

from sccn_bids.report.factors import Factor
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import listing

MOST_NAMED = 10  # contrasts


def model(study: SavedStudy) -> list[str]:
    """What was tested, and what was adjusted for."""
    text = []
    if paired := study.pairing.names:
        text.append(
            f"The outcome was each participant’s connectivity in {paired[0]} minus that in {paired[1]}."
        )
    if study.slope:
        text.append(
            "The outcome was the least-squares slope of each participant’s connectivity on "
            f"{study.slope}, over their own visits{_visits(study)}. All slopes had the same weight."
        )
    if study.flips_signs:
        tested = "the mean slope" if study.slope else "the mean change"
    else:
        tested = listing(_term(one.factors, several=study.several) for one in study.terms)
    n_interactions = sum(len(one.factors) == 2 for one in study.terms)
    main = "both main effects" if len(study.terms) == 1 else "the main effects of each interaction"
    covariates = [main] * bool(n_interactions) + study.covariates_in_words
    adjusted = f", adjusting for {listing(covariates)}" if covariates else ", without covariates"
    text.append(f"A linear model tested {tested}{adjusted}.")
    return [*text, *_contrasts(study), f"A positive effect means that {study.claim(1)}."]


def _visits(study: SavedStudy) -> str:
    if (visits := study.measure("n_visits")) is None:
        return ""
    return f" ({' to '.join(dict.fromkeys(f'{n:g}' for n in (visits.min(), visits.max())))} each)"


def _term(factors: list[Factor], *, several: bool) -> str:
    names = []
    for factor in factors:
        levels = f"{factor.level} versus {factor.reference}"
        if several and len(factor.levels) > 2:
            levels = f"every pair of {listing(factor.levels)}"
        names.append(factor.name + f" ({levels})" * bool(factor.levels))
    return f"the {'effect' if len(names) == 1 else 'interaction'} of {listing(names)}"


def _contrasts(study: SavedStudy) -> list[str]:
    if not study.several:
        return []
    names = f" ({listing(study.contrasts)})" * (len(study.contrasts) <= MOST_NAMED)
    return [
        f"This gave {len(study.contrasts)} contrasts{names}. All were estimated in that one model of all "
        "participants, so each was adjusted for the model’s other tested terms."
    ]
