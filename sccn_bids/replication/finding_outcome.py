"""The test of the original's significant findings in the new sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.replication.claims import Claim, TestedClaims, run_tests
from sccn_bids.replication.counterparts import Description, orientation
from sccn_bids.replication.original import Original
from sccn_bids.replication.scores import FindingScores
from sccn_bids.replication.verdicts import CONFIRMED, NOT_CONFIRMED, NOT_TESTED, verdict
from sccn_bids.results.columns import FINDINGS
from sccn_bids.settings import Analysis
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.effects import standard_error
from sccn_bids.stats.given_blocks import BlockTest
from sccn_bids.stats.model import Model
from sccn_bids.stats.power import effect_to_expect, one_sided_power
from sccn_bids.study.inputs import Inputs

TEST_COLUMNS = ("effect", "effect_low", "effect_high", "d", "z", "p", "p_fwe")
HELD_OUT_COLUMNS = ("original_held_out_effect", "original_held_out_low", "original_held_out_high")
POWER_COLUMNS = ("power", "power_low", "power_high")
ORDER = (
    *("finding", "roi_a", "roi_b", "direction", "outcome", *TEST_COLUMNS, "significant"),
    *("coverage_a", "coverage_b", "size_a", "size_b", "original_effect", "original_p_fwe"),
    *("contrast", "original_contrast", "reason", "original_basis", *HELD_OUT_COLUMNS),
    *(*POWER_COLUMNS, "may_be_zero"),
)
COLUMNS: dict[str, Any] = {
    "finding": "The finding's name in the original result, and its column in scores.tsv.",
    "outcome": {
        "Description": "What became of the finding.",
        "Levels": {
            CONFIRMED: "p_fwe is at most alpha.",
            NOT_CONFIRMED: "p_fwe is above alpha. The interval says which effects remain possible.",
            NOT_TESTED: "The sample lacks its contrast or its sub-areas; see reason.",
        },
    },
    "reason": "Why the finding was not tested.",
    "original_contrast": "The finding's contrast, as the original names it.",
    "effect": "The contrast's coefficient on the finding's scores in this sample.",
    "effect_low": "The lower end of the effect's two-sided 95% interval, which is not corrected.",
    "effect_high": "Its upper end.",
    "d": "The effect in SDs of people's residuals: between two groups or values, or for one SD of a number.",
    "z": "The robust test of the scores, as a signed normal score.",
    "p": "The one-sided permutation p in the finding's direction, not corrected.",
    "p_fwe": "The same, corrected for all findings that were tested, of whichever contrast.",
    "original_effect": "The effect in the original sample, which its search inflated; signed as effect is.",
    "original_held_out_effect": "The original's held-out effect, if it has one; signed as effect is.",
    "original_held_out_low": "The lower end of its 95% interval.",
    "original_held_out_high": "Its upper end.",
    "power": "The chance that this sample confirms the finding, if the original's held-out effect is true.",
    "power_low": "The same for the weak end of that effect's interval.",
    "power_high": "The same for its strong end.",
    "may_be_zero": "Whether that interval reaches zero, so that the power is little more than a guess.",
    "original_p_fwe": "The p_fwe in the original sample.",
    "original_basis": FINDINGS["basis"]
    | {"Description": "Which score made the original finding. Here the plain mean is tested either way."},
    **{f"coverage_{side}": f"The share of sub-area {side} that has valid data in everyone." for side in "ab"},
    **{f"size_{side}": f"How many nodes of this sample stand for sub-area {side}." for side in "ab"},
}

Row = dict[str, Any]  # of a table of findings


@dataclass(frozen=True, eq=False)
class AppliedFindings:
    """findings.tsv, the tests behind it, and the warnings about people who are alike."""

    table: pd.DataFrame
    tested: TestedClaims
    warnings: list[str]


def apply_findings(
    original: Original,
    scored: Mapping[str, FindingScores],
    inputs: Inputs,
    contrasts: Mapping[str, Description],
    untested: Mapping[str, str],
    analysis: Analysis,
) -> AppliedFindings:
    """Test the findings that have scores, each in the direction that it has in the new model.

    `contrasts` and `untested` have, by the name of an original contrast, the new one or why there is no test.
    """
    rows = {}
    claims = {}
    for finding in original.significant:
        name = finding["finding"]
        old = original.described[finding["contrast"]]
        new = contrasts.get(old["name"], old)
        turn = orientation(old, new)
        reason = scored[name].reason or untested.get(old["name"])
        rows[name] = _expected(finding, turn) | _covered(scored[name])
        rows[name] |= {"contrast": new["name"], "reason": reason or None}
        if not reason:
            claims[name] = Claim(scored[name].values, turn * finding["sign"], finding["pair"], new["name"])

    tested = run_tests(original, claims, inputs.data, inputs.design, analysis)
    for name, claim in claims.items():
        rows[name] |= _power(rows[name], claim, tested.models[name], analysis.alpha / len(claims))
    table = [row | _seen(tested.tests.get(name), analysis.alpha) for name, row in rows.items()]
    sources = (scored[name].areas.connectivity for name in claims)
    warnings = check_assumptions(sources, inputs.design.model) if claims else []
    return AppliedFindings(pd.DataFrame(table, columns=list(ORDER)), tested, warnings)


def _expected(finding: Row, turn: int) -> Row:
    """What the original found. `turn` is -1 where the new model states its contrast the other way round."""
    row = {
        **{column: finding[column] for column in ("finding", "roi_a", "roi_b")},
        "direction": "+" if turn * finding["sign"] > 0 else "-",
        "original_effect": turn * finding["effect"],
        "original_p_fwe": finding["p_fwe"],
        "original_contrast": finding["contrast"],
        "original_basis": finding.get("basis"),
    }
    if held_out := finding["held_out"]:
        ends = sorted([turn * held_out.low, turn * held_out.high])
        row.update(zip(HELD_OUT_COLUMNS, [turn * held_out.effect, *ends], strict=True))
    return row


def _power(row: Row, claim: Claim, model: Model, alpha: float) -> Row:
    """From this sample's noise and the original's held-out effect, never from the effect seen here."""
    if HELD_OUT_COLUMNS[0] not in row:
        return {}
    error, dof = standard_error(model, claim.scores)
    effect = effect_to_expect(
        claim.sign, row["original_effect"], [row[column] for column in HELD_OUT_COLUMNS]
    )
    chances = one_sided_power(np.array(effect) / max(error, 1e-300), dof, alpha)
    return dict(zip(POWER_COLUMNS, chances.round(3), strict=True)) | {"may_be_zero": bool(effect.low <= 0)}


def _covered(scores: FindingScores) -> Row:
    a, b = (side.weights for side in scores.areas.sides)
    return {
        "coverage_a": a.coverage,
        "coverage_b": b.coverage,
        "size_a": len(a.nodes),
        "size_b": len(b.nodes),
    }


def _seen(test: BlockTest | None, alpha: float) -> Row:
    outcome = NOT_TESTED if test is None else verdict(test.p_fwe, alpha)
    cells = {column: getattr(test, column, np.nan) for column in TEST_COLUMNS}
    return cells | {"outcome": outcome, "significant": outcome == CONFIRMED}
