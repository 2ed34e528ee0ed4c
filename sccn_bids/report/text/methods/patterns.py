"""What the methods say of the pattern test, the profile map and the signature."""

import math

from sccn_bids._utils.messages import plural
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.references import Citations
from sccn_bids.stats.resamples import FOLDS
from sccn_bids.stats.search.layout import PATTERN_CELLS


def in_brief(study: SavedStudy) -> list[str]:
    """For the main text."""
    if not study.pattern_rows:
        return []
    text = [
        f"The same {plural(study.repetition)} tested the whole pattern of centred connectivity and each "
        f"{study.unit}’s connectivity profile; these two tests and the search each had their own α of "
        f"{study.alpha:g}."
    ]
    if study.signature_rows:
        text.append(f"A ridge signature of the pattern was assessed by {FOLDS}-fold cross-validation.")
    return text


def pattern_tests(study: SavedStudy, cite: Citations) -> list[str]:
    """The pattern test and the profile map."""
    if not study.pattern_rows:
        return []
    unit = study.unit
    people = "unrelated participants" if study.family_sizes else "different participants"
    weighted = (
        "" if study.flips_signs else ", each weighted by the two participants’ values of the tested variable"
    )
    free = " and freed of the covariates" if study.covariates else ""
    clump = "" if study.fits_all_edges else ", or in a large pair to those of its clump of neighbours"
    text = [f"A participant’s pattern was their outcome at all edges, centred on each {unit}’s level{free}."]
    if any(pair["size_a"] * pair["size_b"] > PATTERN_CELLS for pair in study.pairs.values()):
        text.append(
            f"Beyond {PATTERN_CELLS:,} edges, means between small sets of neighbouring {plural(unit)} took "
            "their place."
        )
    return [
        *text,
        "The pattern test damped the strongest directions of noise, summed the products between "
        f"{people}’ patterns{weighted}, and divided the sum by its standard error (compare "
        f"{cite('chen2010')}).",
        f"The profile map applied that test to each {unit}’s connections{clump} (compare "
        f"{cite('shehzad2014')}).",
        f"Both used the {plural(study.repetition)} of the search.",
        f"The largest statistic corrected the map for all {plural(unit)}"
        f"{study.covered(', and both tests for ')}.",
        "The pattern test, the profile map and the search each had their own family-wise α of "
        f"{study.alpha:g}, with no correction between the three.",
    ]


def signature(study: SavedStudy, cite: Citations) -> list[str]:
    """How it was learnt, and how its accuracy was measured."""
    rows = study.signature_rows
    if not rows:
        return []
    target = "a constant" if study.flips_signs else "the tested variable"
    each = ", separately for each region pair and contrast" if len(study.pattern_rows) > 1 else ""
    families = ", with families kept together" if study.family_sizes else ""
    r = f"their partial correlation with {target}"
    if study.flips_signs:
        r = "their mean over their root mean square"
    has_auc = any(row.accuracy and row.accuracy.auc is not None for row in rows)
    auc = ", and the area under the ROC curve" if has_auc else ""
    text = [
        f"A signature was learnt by ridge regression ({cite('hoerl1970')}) of {target} on the "
        f"patterns{each}.",
        f"Participants were scored by repeated {FOLDS}-fold cross-validation{families}; the penalty and any "
        "covariates were fitted within the training folds.",
        f"Of these scores we report {r} (r), with an uncorrected 95% interval that was widened for the "
        f"overlap of the training folds{auc}.",
    ]
    if any(row.between_sites for row in rows):
        text.append(f"This was repeated with each {study.site} left out in turn.")
    if not all(math.isnan(row.motion_r) for row in rows):
        text.append(
            "For comparison, r was also computed for head motion alone, and with motion adjusted for."
        )
    return text
