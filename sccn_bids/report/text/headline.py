"""A result in one line, for every way in which the pattern test, profile map and search can come out."""

from sccn_bids._utils.messages import capitalised
from sccn_bids.report.directions import basis_clause, is_relative
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.words import count

NO_PLACE = "but no single place stands out"


def headline(study: SavedStudy) -> str:
    """It names the tests that are significant. Of several contrasts, it answers their common question."""
    if 1 / (1 + study.summary["n_permutations"]) > study.alpha:
        return f"Nothing can be significant with {study.permutations_in_words}"
    if study.several:
        text = f"{_overall_question(study)} {_overall_answer(study)}"
    else:
        text = capitalised(what_stands_out(study))
    if study.significant and study.has_anatomy:
        best, *others = study.significant
        text += f"{', above all' if others else ':'} {best['place']}"
        if study.several:
            text += f", for {best['contrast']}"
    return text


def what_stands_out(contrast: SavedStudy) -> str:
    """One contrast's outcome, as a clause."""
    rows, n_profiles = contrast.significant, _n_profiles(contrast)
    place = ""
    if rows:
        subject = f"{len(rows):,} pairs of sub-areas are" if len(rows) > 1 else "one pair of sub-areas is"
        place = f"{subject} significant{_basis(contrast)}"
    elif n_profiles:
        verb = "stand" if n_profiles > 1 else "stands"
        place = f"{_profiles(contrast)} {verb} out, but no pair of sub-areas does"
    if contrast.significant_patterns:
        return f"the pattern {_pattern_verb(contrast)}, {f'and {place}' if place else NO_PLACE}"
    if contrast.significant_networks and not place:
        return f"an effect shows only in {_networks(contrast)}"
    if contrast.pattern_rows:
        return place or "neither the pattern nor any single place is significant"
    return place or "no pair of sub-areas is significant"


def _networks(study: SavedStudy) -> str:
    return count(len(study.significant_networks), "pair of networks", "pairs of networks")


def _basis(study: SavedStudy) -> str:
    """One absolute finding is enough for the plain words."""
    return basis_clause(study.significant) if all(map(is_relative, study.significant)) else ""


def _n_profiles(study: SavedStudy) -> int:
    return sum(sum(row.n_profiles) for row in study.pattern_rows)


def _profiles(study: SavedStudy) -> str:
    """Such as "12 voxel profiles". A node has one in each of its region pairs and contrasts."""
    return count(_n_profiles(study), f"{study.unit} profile")


def _pattern_verb(contrast: SavedStudy) -> str:
    if contrast.flips_signs:
        return f"changes with {contrast.slope}" if contrast.slope else "differs"
    first, *others = contrast.factors
    if others:
        return "shows the interaction"
    return "differs" if first.levels else f"follows {first.name}"


def _overall_question(study: SavedStudy) -> str:
    """The question that several contrasts ask together."""
    first, *other_terms = study.terms
    if other_terms:
        subject = "the change in connectivity" if study.tests_change else "connectivity"
        return f"Does {subject} follow any of these variables?"
    if len(first.factors) == 2:
        inner = min(first.factors, key=lambda factor: len(factor.levels))
        return f"Do the groups differ in the effect of {inner.name}?"
    return "Do the groups differ in how they change?" if study.tests_change else "Do the groups differ?"


def _overall_answer(study: SavedStudy) -> str:
    """Each test is corrected for all contrasts, so each answers that question."""
    rows = study.significant
    place = ""
    if rows:
        place = f"in {count(len(rows), 'pair of sub-areas', 'pairs of sub-areas')}{_basis(study)}"
    elif study.significant_maps:
        place = f"in {_profiles(study)}, but in no pair of sub-areas"
    if study.significant_patterns:
        return f"Yes, in the pattern and {place}" if place else f"Yes, in the pattern, {NO_PLACE}"
    if study.significant_networks and not place:
        place = f"but only in {_networks(study)}"
    return f"Yes, {place}" if place else "No, not significantly"
