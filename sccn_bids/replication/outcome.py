"""What becomes of each saved finding in the new sample: its scores and its test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.errors import DataError
from sccn_bids.replication import cautions
from sccn_bids.replication.counterparts import Counterparts, Description, orientation
from sccn_bids.replication.original import Original
from sccn_bids.replication.scores import LEAST_COVERAGE, NO_EDGE, UNCOVERED, SampleAreaPair, place_in_sample
from sccn_bids.replication.shared_people import SharedPeople, find_shared
from sccn_bids.report.words import count, percent
from sccn_bids.settings import Analysis
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.given_blocks import BlockTest, run_block_tests
from sccn_bids.stats.model import Model
from sccn_bids.stats.permutations import Permutations
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.inputs import Inputs

CONFIRMED = "confirmed"
NOT_CONFIRMED = "not confirmed"
NOT_TESTED = "not tested"
SAME_PEOPLE = "these people helped to choose the findings, and so cannot confirm them"
TEST_COLUMNS = ("effect", "effect_low", "effect_high", "d", "z", "p", "p_fwe")

Row = dict[str, Any]  # of a table of findings


@dataclass(frozen=True, eq=False)
class AppliedFindings:
    """The outcome of `sccn apply`.

    Attributes
    ----------
    contrasts : each new contrast that stands for one of the original's, by the latter's name.
    findings, scores : the tables of those names.
    pair_means : (people,) each tested region pair's mean connectivity, where that is a covariate.
    """

    original: Original
    inputs: Inputs
    analysis: Analysis
    permutations: Permutations
    contrasts: Mapping[str, Description]
    findings: pd.DataFrame
    scores: pd.DataFrame
    pair_means: dict[str, np.ndarray]
    shared: SharedPeople
    warnings: list[str]

    @property
    def meanings(self) -> dict[str, str]:
        """What + means in each contrast of `findings`, as a clause."""
        contrasts = (*self.original.described.values(), *self.contrasts.values())
        clauses = {contrast["name"]: contrast["positive"] for contrast in contrasts}
        return {name: clauses[name] for name in self.findings["contrast"]}

    @property
    def headline(self) -> str:
        outcomes = list(self.findings["outcome"])
        n_confirmed = outcomes.count(CONFIRMED)
        n_untested = outcomes.count(NOT_TESTED)
        if self.shared.is_dependent:
            return "No finding is tested, since these are people of the original sample"
        if n_untested == len(outcomes):
            return "No finding could be tested in this sample"
        if len(outcomes) == 1:
            return f"The finding is {outcomes[0]}"
        verb = "is" if n_confirmed == 1 else "are"
        text = f"{n_confirmed} of {count(len(outcomes) - n_untested, 'finding')} {verb} confirmed"
        return f"{text}; {n_untested} more could not be tested" if n_untested else text


def apply_findings(
    original: Original, inputs: Inputs, analysis: Analysis, counterparts: Counterparts
) -> AppliedFindings:
    """Score the significant findings in the sample, and test those that it covers and has a contrast for."""
    design = inputs.design
    where = design.description["where"]

    # Each person's scores, and why some findings cannot be tested.
    areas = {finding.name: place_in_sample(finding.areas, inputs.data) for finding in original.located}
    scores, reasons = _score(original, areas, counterparts)
    columns = {name: np.nan if name in reasons else scores[name] for name in areas}
    shared = find_shared(original, inputs, scores)
    if shared.people == sorted(design.participants):  # their scores are still of use, such as on another grid
        reasons = dict.fromkeys(areas, SAME_PEOPLE) | reasons
    elif shared.people:
        raise shared.refusal(where)

    # Each finding is tested for its contrast, in the direction that it has in the new model.
    described = contrasts_of(design.description)
    contrasts = {name: described[place] for name, place in counterparts.places.items()}
    restated = [_restated(original, row, contrasts) for row in original.significant]
    tested = [row for row in restated if row["finding"] not in reasons]
    pairs = dict.fromkeys(row["pair"] for row in tested) if design.model.mean_connectivity else {}
    pair_means = {pair: _pair_mean(original, pair, inputs.data) for pair in pairs}
    permutations = [
        Permutations(model, analysis.n_permutations, analysis.random_seed)
        for model in design.model.by_contrast
    ]
    places = [counterparts.places[row["original_contrast"]] for row in tested]
    tests = _test(tested, scores, design.model, places, permutations, pair_means)

    rows = []
    for row in restated:
        name = row["finding"]
        rows.append(_row(row, areas[name], tests.get(name), reasons.get(name), analysis.alpha))
    warnings = [
        *(check_assumptions((areas[name].connectivity for name in tests), design.model) if tests else ()),
        *shared.warnings(where),
        *cautions.untested_findings(rows),
        *cautions.relative_findings(tested),
        *cautions.diluted_findings(original, areas),
        *cautions.other_model(original, contrasts, described),
        *cautions.other_data(original, inputs.data),
    ]
    n_permutations = permutations[0].count
    if (least := 1 / (n_permutations + 1)) > analysis.alpha:
        warnings.append(
            f"With {n_permutations} permutations p cannot fall below {least:.3g}, so nothing can be "
            "confirmed."
        )
    return AppliedFindings(
        original,
        inputs,
        analysis,
        permutations[0],
        contrasts,
        pd.DataFrame(rows),
        pd.DataFrame({"participant_id": design.participants, **columns}),
        pair_means,
        shared,
        warnings,
    )


def _score(
    original: Original, areas: Mapping[str, SampleAreaPair], counterparts: Counterparts
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """By the findings' names: the (people,) scores of those that have any, and why one cannot be tested."""
    scores = {}
    reasons = {}
    for row in original.significant:
        name = row["finding"]
        if areas[name].coverage < LEAST_COVERAGE:
            reasons[name] = UNCOVERED
        elif (values := areas[name].scores(original.min_distance)) is None:
            reasons[name] = NO_EDGE
        else:
            scores[name] = values
        if row["contrast"] in counterparts.reasons:
            reasons[name] = counterparts.reasons[row["contrast"]]
    return scores, reasons


def _restated(original: Original, row: Row, contrasts: Mapping[str, Description]) -> Row:
    """A finding as the new model states its contrast, if it has that."""
    old = original.described[row["contrast"]]
    new = contrasts.get(old["name"], old)
    sign = orientation(old, new)
    return row | {
        "sign": sign * row["sign"],
        "effect": sign * row["effect"],
        "contrast": new["name"],
        "original_contrast": old["name"],
    }


def _pair_mean(original: Original, pair: str, data: Cohort) -> np.ndarray:
    regions = place_in_sample(original.regions_of(pair), data)
    if regions.coverage < LEAST_COVERAGE or (means := regions.scores(original.min_distance)) is None:
        raise DataError(
            f"mean_connectivity is the mean over {pair}, but these data cover {percent(regions.coverage)} of "
            "one of those regions. Give data that hold both, or a model without that covariate."
        )
    return means


def _test(
    findings: Sequence[Row],
    scores: Mapping[str, np.ndarray],
    model: Model,
    places: Sequence[int],
    permutations: Sequence[Permutations],
    pair_means: Mapping[str, np.ndarray],
) -> dict[str, BlockTest]:
    """The tests, by the findings' names. `places` has each finding's contrast among the model's."""
    if not findings:
        return {}

    @cache  # findings that have the very same model are fitted together
    def model_of(place: int, pair: str) -> Model:
        of_contrast = model.by_contrast[place]
        return of_contrast.for_pair(pair_means[pair]) if pair_means else of_contrast

    names = [row["finding"] for row in findings]
    tests = run_block_tests(
        [scores[name] for name in names],
        [row["sign"] for row in findings],
        [model_of(place, row["pair"]) for place, row in zip(places, findings, strict=True)],
        [permutations[place] for place in places],
    )
    return dict(zip(names, tests, strict=True))


def _row(
    finding: Row, areas: SampleAreaPair, test: BlockTest | None, reason: str | None, alpha: float
) -> Row:
    """A finding's row of findings.tsv."""
    a, b = (side.weights for side in areas.sides)
    outcome = NOT_TESTED
    if test is not None:
        outcome = CONFIRMED if test.p_fwe <= alpha else NOT_CONFIRMED
    return {
        "finding": finding["finding"],
        "roi_a": finding["roi_a"],
        "roi_b": finding["roi_b"],
        "direction": "+" if finding["sign"] > 0 else "-",
        "outcome": outcome,
        **{column: getattr(test, column, np.nan) for column in TEST_COLUMNS},
        "significant": outcome == CONFIRMED,
        "coverage_a": a.coverage,
        "coverage_b": b.coverage,
        "size_a": len(a.nodes),
        "size_b": len(b.nodes),
        "original_effect": finding["effect"],
        "original_p_fwe": finding["p_fwe"],
        "contrast": finding["contrast"],
        "original_contrast": finding["original_contrast"],
        "reason": reason,
        "original_basis": finding.get("basis"),
    }
