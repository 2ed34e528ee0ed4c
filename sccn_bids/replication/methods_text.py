"""The paragraph of `sccn apply` for a paper's methods."""

from typing import Any

from sccn_bids._version import __version__
from sccn_bids.replication.outcome import AppliedResult
from sccn_bids.replication.verdicts import NOT_TESTED
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.words import count, listing

MODEL = "a linear model with heteroscedasticity-robust (HC2) errors"


def methods_text(
    applied: AppliedResult, study: SavedStudy, scored: SavedStudy | None, rows: list[dict[str, Any]]
) -> str:
    """`scored` has the people in whom the signatures were tested, and `rows` are the page's findings."""
    text = []
    if scored and (tested := applied.signatures.tested):
        text += _signature_sentences(applied, scored, len(tested.tests))
        text += _permutation_sentences(scored, tested.permutations.count, len(tested.tests), "signatures")
    elif applied.original.signatures:
        text.append("The signature of the original analysis could not be tested in this sample.")
    if rows:
        is_named = scored and len(scored.ids) == len(study.ids)
        text += _sample_sentences(applied, study, rows, "the same participants" if is_named else study.people)
        text += _test_sentences(applied, study, [row for row in rows if row["outcome"] != NOT_TESTED])
    return " ".join(text)


def _signature_sentences(applied: AppliedResult, study: SavedStudy, n_tested: int) -> list[str]:
    """On the signatures that were tested, up to the permutations."""
    n_all = len(applied.original.signatures)
    which = "the signature" if n_all == 1 else f"{n_tested} of the {n_all} signatures"
    text = [
        f"We applied {which} of the original analysis, a weighted sum of a region pair’s connectivity, to "
        f"{study.people}, without fitting the weights again (sccn-bids {__version__})."
    ]
    if n_unscored := len(applied.scores) - study.summary["n_subjects"]:
        text.append(f"The data of {count(n_unscored, 'further participant')} did not allow a score.")
    text.append(
        "We tested whether the scores followed the tested variable as in the original sample, one-sided, "
        f"in {MODEL}{study.adjustment}."
    )
    return text


def _sample_sentences(
    applied: AppliedResult, study: SavedStudy, rows: list[dict[str, Any]], people: str
) -> list[str]:
    """On what was applied to whom, and on what could not be tested."""
    text = [
        f"We applied the {count(len(rows), 'significant pair')} of sub-areas from the original analysis to "
        f"{people}, without searching again (sccn-bids {__version__})."
    ]
    if applied.shared.is_dependent:
        text.append("All of them were in the original sample, so no pair was tested.")
    n_unasked = sum(row["original_contrast"] not in applied.contrasts for row in rows)
    if n_unasked:
        text.append(
            f"Of the pairs, {n_unasked} could not be tested, as this sample’s model lacked their contrast."
        )
    n_uncovered = sum(row["outcome"] == NOT_TESTED for row in rows) - n_unasked
    if n_uncovered and not applied.shared.is_dependent:
        text.append(f"Of the pairs, {n_uncovered} could not be tested, as too little of them was covered.")
    return [*text, f"Each participant’s score was the {study.score_unit} over a pair’s edges."]


def _test_sentences(applied: AppliedResult, study: SavedStudy, tested: list[dict[str, Any]]) -> list[str]:
    """On the test, if there was any."""
    if not tested:
        return []
    text = []
    if n_relative := sum(row["relative"] for row in tested):
        text.append(
            f"Of the pairs tested, {n_relative} had been found relative to the two sub-areas’ overall "
            "connectivity; we tested the plain mean all the same."
        )
    if applied.original.several:
        text.append("Each pair was tested for the contrast that it had been found with.")
    claims = dict.fromkeys(f"whether {row['asked'].claim(0)}" for row in tested)
    text.append(
        f"We tested {listing(claims)}, one-sided in each pair’s original direction, "
        f"in {MODEL}{study.adjustment}."
    )
    text += _permutation_sentences(study, applied.findings.tested.permutations.count, len(tested), "pairs")
    if any(row["has_held_out"] for row in tested):
        text.append(
            "Power was computed for the original’s held-out effects, with this sample’s standard errors."
        )
    return text


def _permutation_sentences(study: SavedStudy, n_permutations: int, n_tested: int, nouns: str) -> list[str]:
    text = []
    if study.family_sizes:
        text.append(
            f"The participants came from {study.families_in_words}; errors were summed within families, and "
            f"families were {'flipped' if study.flips_signs else 'permuted'} as wholes."
        )
    source = f"P-values came from {count(n_permutations, study.repetition)}"
    if study.permuted_within:
        source += f" within {study.permuted_within}"
    if n_tested > 1:
        source += f", and were corrected for all {nouns} tested by the step-down maximum statistic"
    return [*text, f"{source} (α = {study.alpha:g})."]
