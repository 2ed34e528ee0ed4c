"""The test of the original's signatures in the new sample. It has its own alpha, apart from the findings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.errors import DataError, UserError
from sccn_bids.replication.claims import Claim, TestedClaims, run_tests
from sccn_bids.replication.counterparts import Description, change_orientation, orientation
from sccn_bids.replication.original import Original
from sccn_bids.replication.sample import Sample
from sccn_bids.replication.signatures import SignatureScores, as_clause
from sccn_bids.replication.verdicts import CONFIRMED, NOT_TESTED, verdict
from sccn_bids.results.patterns import ACCURACY, PATTERN_COLUMNS, accuracy_cells
from sccn_bids.settings import Analysis
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.power import one_sided_power
from sccn_bids.stats.signature.accuracy import accuracy_of, in_errors
from sccn_bids.stats.signature.motion import motion_checks
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.design import Design, make_design

SIGNED = "It is positive where the scores follow the tested variable as they did in the original."
COLUMNS: dict[str, Any] = {
    "pair": PATTERN_COLUMNS["pair"],
    "contrast": "What the signature is tested for, as this sample's model names it, if it has that.",
    "signature": "Its name in the original result, and its column in scores.tsv.",
    "outcome": "confirmed if p_fwe is at most alpha; else not confirmed, or not tested.",
    "statistic": f"The robust test of the scores, as a normal score. {SIGNED}",
    "p": "Its one-sided permutation p, for this row alone.",
    "p_fwe": "The same, corrected for all signatures that were tested. The findings do not count.",
    "significant": PATTERN_COLUMNS["significant"],
    **ACCURACY,
    "r": f"{ACCURACY['r']} {SIGNED}",
    **{name: PATTERN_COLUMNS[name] for name in ("motion_r", "beyond_motion_r")},
    "n_subjects": "How many people were tested: those who have a score.",
    "coverage": "The share of the signature's squared weights that the average person has data for.",
    "original_contrast": "The signature's contrast, as the original names it.",
    "original_r": "Its cross-validated r in the original sample.",
    "power": "The chance that this sample confirms the signature, if the original's r is true.",
    "reason": "Why the signature was not tested, and the way out.",
}


@dataclass(frozen=True, eq=False)
class AppliedSignatures:
    """pattern.tsv, the tests behind it if there were any, and the warnings about people who are alike."""

    table: pd.DataFrame
    tested: TestedClaims | None
    warnings: list[str]


def apply_signatures(
    original: Original,
    scored: Mapping[str, SignatureScores],
    sample: Sample,
    design: Design,
    contrasts: Mapping[str, Description],
    untested: Mapping[str, str],
    analysis: Analysis,
) -> AppliedSignatures:
    """Test the signatures that have scores, in the people who have a score on each.

    `contrasts` and `untested` have, by the name of an original contrast, the new one or why there is no test.
    """
    rows = {}
    for name, scores in scored.items():
        saved = scores.signature.row
        contrast = saved["contrast"]
        rows[name] = {
            "pair": saved["pair"],
            "contrast": contrasts[contrast]["name"] if contrast in contrasts else contrast,
            "signature": name,
            "outcome": NOT_TESTED,
            "significant": False,
            "n_subjects": 0,
            "coverage": round(float(scores.coverages.mean()), 6),
            "original_contrast": contrast,
            "original_r": saved["r"],
            "reason": scores.reason or untested.get(contrast) or _too_few(scores) or None,
        }

    tested = None
    warnings = []
    if testable := {name: scores for name, scores in scored.items() if not rows[name]["reason"]}:
        people = np.flatnonzero(np.isfinite([scores.values for scores in testable.values()]).all(axis=0))
        claims = {name: _claim(original, scores, people, contrasts) for name, scores in testable.items()}
        try:
            design = _design_of(people, design, sample)
            data = sample.whole_of(design.participants)
            tested = run_tests(original, claims, data, design, analysis)
        except UserError as error:
            for name in claims:
                rows[name]["reason"] = as_clause(error)
        else:
            warnings = _check_people(testable.values(), data, design)
            for name, claim in claims.items():
                contrast = rows[name]["original_contrast"]
                turn = orientation(original.described[contrast], contrasts[contrast])
                rows[name] |= _cells(name, claim, tested, turn, rows[name]["original_r"], analysis.alpha)
    table = pd.DataFrame(list(rows.values()), columns=list(COLUMNS)).astype({"auc": float})
    return AppliedSignatures(table, tested, warnings)


def _too_few(scores: SignatureScores) -> str:
    if 2 * len(scores.unscored) <= len(scores.values):
        return ""
    person, why = next(iter(scores.unscored.items()))
    return f"most people have no score ({person}: {why}); leave them out with --where"


def _design_of(people: np.ndarray, design: Design, sample: Sample) -> Design:
    """The model of those who have scores. The others stay in the findings' tests."""
    if len(people) == len(design.participants):
        return design
    names = [design.participants[person] for person in people]
    roster = sample.roster
    mean_fd = sample.data.quality.get("mean_fd")
    inclusion = roster.inclusion
    fewer = make_design(roster.table, roster.variables, names, mean_fd, inclusion.paired, inclusion.slope)
    if list(fewer.contrasts) != list(design.contrasts):
        raise DataError("Nobody of one group has a score. Give data that cover the whole regions.")
    return replace(fewer, motion=design.motion and [design.motion[person] for person in people])


def _claim(
    original: Original, scores: SignatureScores, people: np.ndarray, contrasts: Mapping[str, Description]
) -> Claim:
    """Scores are turned round where the new model is, so that r and the AUC read as the original's do."""
    saved = scores.signature.row
    old, new = original.described[saved["contrast"]], contrasts[saved["contrast"]]
    # The scores have allowed already for a change that is taken the other way round.
    turn = orientation(old, new) * change_orientation(old["paired"], new["paired"])
    return Claim(turn * scores.values[people], 1, saved["pair"], new["name"])


def _check_people(scored: Iterable[SignatureScores], data: Cohort, design: Design) -> list[str]:
    """Refuse copies, unnamed twins and a tiny noisy group, as a search does."""
    signatures = [scores.signature for scores in scored if scores.signature.coverage(data.kept) > 0]
    sources = (signature.connectivity(data) for signature in signatures)
    return check_assumptions(sources, design.model) if signatures else []


def _cells(
    name: str, claim: Claim, tested: TestedClaims, turn: int, original_r: float, alpha: float
) -> dict[str, Any]:
    """`turn` is -1 where the new model states the contrast the other way round."""
    test, model = tested.tests[name], tested.models[name]
    outcome = verdict(test.p_fwe, alpha)
    cells = {"outcome": outcome, "significant": outcome == CONFIRMED, "n_subjects": len(claim.scores)}
    cells |= {"statistic": test.z, "p": test.p, "p_fwe": test.p_fwe}
    accuracy = accuracy_of(model, claim.scores, cross_validated=False)
    (t,) = in_errors(original_r, accuracy, model.dof, cross_validated=False)
    cells |= accuracy_cells(accuracy)
    cells["power"] = round(float(one_sided_power(t, model.dof, alpha / len(tested.tests))), 3)
    if tested.design.motion:
        motion = motion_checks(model, claim.scores, np.array(tested.design.motion))
        cells |= {"motion_r": turn * motion.motion_r, "beyond_motion_r": motion.beyond_motion_r}
    return cells
