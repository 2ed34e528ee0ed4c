"""The supplement's paragraphs on the model, the test and the effect sizes."""

from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.references import Citations
from sccn_bids.report.words import count, listing
from sccn_bids.stats.resamples import FOLDS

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
        tested = listing(_term(term, several=study.several) for term in study.terms)
    covariates = study.covariates_in_words
    if any(len(term.factors) == 2 for term in study.terms):
        main = "both main effects" if len(study.terms) == 1 else "the main effects of each interaction"
        covariates = [main, *covariates]
    adjusted = f", adjusting for {listing(covariates)}" if covariates else ", without covariates"
    text.append(f"A linear model tested {tested}{adjusted}.")
    if study.several:
        names = f" ({listing(study.contrasts)})" if len(study.contrasts) <= MOST_NAMED else ""
        text.append(
            f"This gave {len(study.contrasts)} contrasts{names}. All were estimated in that one model of all "
            "participants, so each was adjusted for the model’s other tested terms."
        )
    return [*text, f"A positive effect means that {study.claim(1)}."]


def _visits(study: SavedStudy) -> str:
    if (visits := study.measure("n_visits")) is None:
        return ""
    fewest, most = visits.min(), visits.max()
    return f" ({fewest:g} each)" if fewest == most else f" ({fewest:g} to {most:g} each)"


def _term(term: SavedStudy, *, several: bool) -> str:
    names = []
    for factor in term.factors:
        if not factor.levels:
            names.append(factor.name)
        elif several and len(factor.levels) > 2:
            names.append(f"{factor.name} (every pair of {listing(factor.levels)})")
        else:
            names.append(f"{factor.name} ({factor.level} versus {factor.reference})")
    return f"the {'effect' if len(names) == 1 else 'interaction'} of {listing(names)}"


def inference(study: SavedStudy, cite: Citations) -> list[str]:
    """The permutations and the p-values."""
    if study.summary["exhaustive"]:
        repetitions = f"all {study.permutations_in_words} that the design allows"
    else:
        repetitions = f"each of {study.permutations_in_words} (seed {study.summary['seed']})"
    if study.flips_signs:
        how = f"The signs of the participants’ {'slopes' if study.slope else 'changes'} were flipped"
    elif study.several:
        how = "Each contrast’s residual on the other regressors was permuted"
    elif study.regressors.shape[1] > 2:
        how = "The tested variable’s residual on the other regressors was permuted"
    else:
        how = "The tested variable was permuted"
    within = f" within each {study.permuted_within}" if study.permuted_within else ""
    text = [
        f"{how}{within} ({cite('winkler2014')}), and the whole search was repeated for {repetitions}.",
        *_families(study, cite),
        "A finding’s family-wise p-value was (1 + b) / (1 + H), where b of the H repetitions gave a "
        f"largest statistic at least as large as its own ({cite('nichols2002')}).",
    ]
    if covered := study.covered("The correction covered "):
        whose = ["contrast’s"] if study.several else []
        if len(study.pairs) > 1:
            whose.append("pair’s")
        text.append(
            f"{covered}, each {listing(whose)} statistics being "
            "scaled by its null distribution before the maximum was taken."
        )
    text.append(f"Findings with p ≤ {study.alpha:g} were considered significant.")
    text += error_rate(study)
    if study.several:
        text.append(
            "All contrasts shared the same permutations, so the smallest family-wise p-value also tested "
            "whether any of them had an effect."
        )
    return text + _simpler_tests(study, cite)


def error_rate(study: SavedStudy) -> list[str]:
    """What was measured of a method that does not keep to alpha, without the last sentence's advice."""
    return [f"{study.method_error.rpartition('. ')[0]}."] if study.method_error else []


def _families(study: SavedStudy, cite: Citations) -> list[str]:
    if not study.family_sizes:
        return []
    how = (
        "The signs of a family’s members were flipped together"
        if study.flips_signs
        else "Whole families were permuted among those of the same size, and members within each family"
    )
    return [f"{how} ({cite('winkler2015')}), and family was not a covariate."]


def _simpler_tests(study: SavedStudy, cite: Citations) -> list[str]:
    if not study.with_edges:
        return [
            "For comparison, we tested the mean over an even sample of each region pair’s edges. Single "
            "edges were not tested."
        ]
    means = "For comparison, we tested the mean over each whole region pair"
    fdr, fwe = "their false discovery rate", "their family-wise error rate"
    if study.several:
        means += ", without correction for the contrasts"
        fdr += " in each contrast"
        fwe += " over all contrasts"
    edges = "We also tested single edges"
    if not study.fits_all_edges:
        edges += f" in {count(len(study.with_edges), 'region pair')} small enough for that"
    if study.family_sizes:
        return [
            f"{means}.",
            f"{edges}, controlling {fwe} by the maximum t.",
            "The false discovery rate was not used, as its p-values would ignore the families.",
        ]
    return [
        f"{means}.",
        f"{edges}, controlling {fdr} ({cite('benjamini1995')}) and, by the maximum t, {fwe}.",
    ]


def effect_sizes(study: SavedStudy) -> list[str]:
    """The held-out effects and the stability maps."""
    if not study.has_held_out:
        return []
    searches = count(study.n_resamples, "search", "searches")
    searches += " for each contrast" if study.several else " in all"
    whole = ", in whole families" if study.family_sizes else ""
    summed = ", summed over families and" if study.family_sizes else ","
    same = " of the same contrast" if study.several else ""
    text = [
        "Effects in the reported sub-areas are inflated by their selection, so we estimated effect sizes by "
        f"repeated {FOLDS}-fold cross-validation of the whole search ({searches}).",
        f"Each search left out one fold of the participants{whole}, "
        "who were then scored on the sub-areas that it had found.",
        f"Its findings were matched to the reported ones{same} by rank and, "
        "among the significant ones, by overlap, so the sub-areas could differ between folds.",
    ]
    lacking = [
        name for name, contrast in study.contrasts.items() if contrast.findings and not contrast.has_held_out
    ]
    if lacking:
        text.append(f"There were too few participants for this in {listing(lacking)}.")
    return [
        *text,
        f"From these scores we estimated the held-out effect ({study.effect_in_words}) and its 95% "
        f"confidence interval; d is {study.d_in_words}.",
        f"The interval rests on a heteroscedasticity-robust variance{summed} "
        "widened for the uncertain choice of the sub-areas.",
        "Where power is low, some upward bias remains among the significant findings.",
        f"A {study.unit}’s stability is the share of the searches that put it in the corresponding sub-area.",
    ]
