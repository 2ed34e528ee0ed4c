"""What becomes of each saved finding in the new sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError
from sccn_bids.replication.cautions import cautions
from sccn_bids.replication.contrasts import Counterparts, Description, orientation
from sccn_bids.replication.saved import Original
from sccn_bids.replication.scores import LEAST_COVERAGE, Placed, place
from sccn_bids.replication.shared_people import Shared, find_shared
from sccn_bids.report.words import count, percent
from sccn_bids.settings import Analysis
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.given_blocks import BlockTest, run_block_tests
from sccn_bids.stats.permutations import Permutations
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.inputs import Inputs

CONFIRMED, NOT_CONFIRMED, NOT_TESTED = "confirmed", "not confirmed", "not tested"
UNCOVERED = "less than half of a sub-area has data in everyone"
NO_EDGE = "no edge joins distinct nodes far enough apart"
SAME_PEOPLE = "these people helped to choose the findings, and so cannot confirm them"
TESTED = ("effect", "effect_low", "effect_high", "d", "z", "p", "p_fwe")


@dataclass(frozen=True, eq=False)
class Applied:
    """`findings` and `scores` are the tables of those names. `pair_means` are covariates, by region pair.

    `contrasts` describes each of this sample's that stands for one of the original's, by the latter's name.
    """

    original: Original
    inputs: Inputs
    analysis: Analysis
    permutations: Permutations
    contrasts: Mapping[str, Description]
    findings: pd.DataFrame
    scores: pd.DataFrame
    pair_means: dict[str, np.ndarray]
    shared: Shared
    warnings: list[str]

    @property
    def meanings(self) -> dict[str, str]:
        """What + means in each contrast of `findings`, as a clause."""
        described = {
            one["name"]: one for one in (*self.original.described.values(), *self.contrasts.values())
        }
        return {name: described[name]["positive"] for name in self.findings["contrast"]}

    @property
    def headline(self) -> str:
        outcomes = list(self.findings["outcome"])
        tested, untested = len(outcomes) - outcomes.count(NOT_TESTED), outcomes.count(NOT_TESTED)
        if self.shared.is_dependent:
            return "No finding is tested, since these are people of the original sample"
        if not tested:
            return "No finding could be tested in this sample"
        n = outcomes.count(CONFIRMED)
        text = f"{n} of {count(tested, 'finding')} {'is' if n == 1 else 'are'} confirmed"
        text = f"The finding is {CONFIRMED if n else NOT_CONFIRMED}" if len(outcomes) == 1 else text
        return text + f"; {untested} more could not be tested" * bool(untested)


def apply_findings(original: Original, inputs: Inputs, analysis: Analysis, own: Counterparts) -> Applied:
    """Score the significant findings in the sample, and test those that it covers and has a contrast for."""
    data, design = inputs.data, inputs.design
    placed = {one.name: place(one.areas, data) for one in original.located}
    covered = {
        name: where.scores(original.min_distance)
        for name, where in placed.items()
        if where.coverage >= LEAST_COVERAGE
    }
    scores = {name: values for name, values in covered.items() if values is not None}
    reasons = {
        one.name: own.reasons.get(one.row["contrast"]) or (NO_EDGE if one.name in covered else UNCOVERED)
        for one in original.located
        if one.row["contrast"] in own.reasons or one.name not in scores
    }
    columns = {name: np.nan if name in reasons else scores[name] for name in placed}
    shared = find_shared(original, inputs, scores)
    if shared.people == sorted(design.participants):  # their scores are still of use, such as on another grid
        reasons = dict.fromkeys(placed, SAME_PEOPLE) | reasons
    elif shared.people:
        raise shared.refusal(design.description["where"])
    tested = [row for row in original.significant if row["finding"] not in reasons]

    described = contrasts_of(design.description)
    contrasts = {name: described[place] for name, place in own.places.items()}
    stated = {row["finding"]: _restated(original, row, contrasts) for row in original.significant}
    pairs = dict.fromkeys(row["pair"] for row in tested if design.model.mean_connectivity)
    pair_means = {pair: _pair_mean(original, pair, inputs) for pair in pairs}
    kinds = [(design.model.by_contrast[own.places[row["contrast"]]], row["pair"]) for row in tested]
    models = {(one, pair): one.for_pair(pair_means[pair]) if pair_means else one for one, pair in set(kinds)}
    draws = {
        one: Permutations(one, analysis.n_permutations, analysis.random_seed)
        for one in design.model.by_contrast
    }
    blocks = {
        row["finding"]: (scores[row["finding"]], stated[row["finding"]]["sign"], models[kind], draws[kind[0]])
        for row, kind in zip(tested, kinds, strict=True)
    }
    tests = run_block_tests(*zip(*blocks.values(), strict=True)) if blocks else []
    by_name = dict(zip(blocks, tests, strict=True))

    rows = [
        _row(row, placed[name], by_name.get(name), analysis.alpha)
        | {"reason": reasons.get(name), "original_basis": row.get("basis")}
        for name, row in stated.items()
    ]
    first = draws[design.model.by_contrast[0]]
    warnings = [
        *(check_assumptions((placed[name].connectivity for name in blocks), design.model) if blocks else ()),
        *shared.warnings(design.description["where"]),
        *_untested(rows),
        *_relative(tested),
        *cautions(original, inputs, placed, contrasts),
    ]
    if (least := 1 / (first.count + 1)) > analysis.alpha:
        warnings.append(
            f"With {first.count} permutations p cannot fall below {least:.3g}, so nothing can be confirmed."
        )
    table = pd.DataFrame({"participant_id": design.participants, **columns})
    findings = pd.DataFrame(rows)
    return Applied(
        original, inputs, analysis, first, contrasts, findings, table, pair_means, shared, warnings
    )


def _restated(
    original: Original, row: dict[str, Any], contrasts: Mapping[str, Description]
) -> dict[str, Any]:
    """A finding as this sample's model states its contrast, if it has that."""
    then = original.described[row["contrast"]]
    now = contrasts.get(then["name"], then)
    turn = orientation(then, now)
    turned = {"sign": turn * row["sign"], "effect": turn * row["effect"]}
    return row | turned | {"contrast": now["name"], "original_contrast": then["name"]}


def _pair_mean(original: Original, pair: str, inputs: Inputs) -> np.ndarray:
    placed = place(original.regions_of(pair), inputs.data)
    if placed.coverage < LEAST_COVERAGE or (means := placed.scores(original.min_distance)) is None:
        raise DataError(
            f"mean_connectivity is the mean over {pair}, but these data cover {percent(placed.coverage)} of "
            "one of those regions. Give data that hold both, or a model without that covariate."
        )
    return means


def _row(row: dict[str, Any], placed: Placed, test: BlockTest | None, alpha: float) -> dict[str, Any]:
    (a, b), significant = placed.sides, test is not None and test.p_fwe <= alpha
    return {
        **{key: row[key] for key in ("finding", "roi_a", "roi_b")},
        "direction": "+" if row["sign"] > 0 else "-",
        "outcome": NOT_TESTED if test is None else CONFIRMED if significant else NOT_CONFIRMED,
        **{key: getattr(test, key, np.nan) for key in TESTED},
        "significant": significant,
        "coverage_a": a.laid.coverage,
        "coverage_b": b.laid.coverage,
        "size_a": len(a.laid.nodes),
        "size_b": len(b.laid.nodes),
        "original_effect": row["effect"],
        "original_p_fwe": row["p_fwe"],
        **{key: row[key] for key in ("contrast", "original_contrast")},
    }


def _relative(tested: Sequence[dict[str, Any]]) -> Iterator[str]:
    if names := [row["finding"] for row in tested if row["relative"]]:
        yield (
            f"Relative to their two ends' overall connectivity in the original: {shortlist(names, 6)}. Here "
            "the plain mean is tested. That is another claim, and can fail where the relative one holds."
        )


def _untested(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    def named(row: dict[str, Any]) -> str:
        shares = " and ".join(percent(row[f"coverage_{side}"]) for side in "ab")
        return f"{row['finding']} ({shares if row['reason'] == UNCOVERED else row['contrast']})"

    for reason in dict.fromkeys(filter(None, (row["reason"] for row in rows))):
        own = (named(row) for row in rows if row["reason"] == reason)
        yield f"Not tested, since {reason}: {shortlist(own, 6)}."
