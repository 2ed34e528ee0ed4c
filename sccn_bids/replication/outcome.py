"""What becomes of each saved finding in the new sample, and what a reader must know beside that."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.messages import shortlist
from sccn_bids.denoising.strategies import describe_recipe
from sccn_bids.errors import DataError
from sccn_bids.replication.saved import Original, SavedFinding
from sccn_bids.replication.scores import LEAST_COVERAGE, Placed, Side, place
from sccn_bids.replication.shared_people import Shared, find_shared
from sccn_bids.report.words import percent
from sccn_bids.settings import Analysis
from sccn_bids.stats.given_blocks import BlockTest, run_block_tests
from sccn_bids.stats.model import Model
from sccn_bids.stats.permutations import Draws
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.inputs import Inputs

CONFIRMED, NOT_CONFIRMED, NOT_TESTED = "confirmed", "not confirmed", "not tested"
TESTED = ("effect", "effect_low", "effect_high", "d", "z", "p", "p_fwe")


@dataclass(frozen=True, eq=False)
class Applied:
    """`findings` and `scores` are the tables of those names. `pair_means` are covariates, by region pair."""

    original: Original
    inputs: Inputs
    analysis: Analysis
    draws: Draws
    findings: pd.DataFrame
    scores: pd.DataFrame
    pair_means: dict[str, np.ndarray]
    shared: Shared
    warnings: list[str]

    @property
    def headline(self) -> str:
        outcomes = list(self.findings["outcome"])
        tested, untested = len(outcomes) - outcomes.count(NOT_TESTED), outcomes.count(NOT_TESTED)
        if not tested:
            return "No finding could be tested in this sample"
        n = outcomes.count(CONFIRMED)
        text = f"{n} of {tested} findings {'is' if n == 1 else 'are'} confirmed"
        text = f"The finding is {CONFIRMED if n else NOT_CONFIRMED}" if len(outcomes) == 1 else text
        text += ", in a sample that is not independent" * self.shared.is_dependent
        return text + f"; {untested} more could not be tested" * bool(untested)


def apply_findings(original: Original, inputs: Inputs, analysis: Analysis) -> Applied:
    """Score the significant findings in the sample, and test those that it covers."""
    data, design = inputs.data, inputs.design
    placed = {one.name: place(one.areas, data) for one in original.located}
    covered = {
        name: own.scores(original.min_distance)
        for name, own in placed.items()
        if own.coverage >= LEAST_COVERAGE
    }
    scores = {name: values for name, values in covered.items() if values is not None}
    tested = [one for one in original.located if one.name in scores]

    pairs = dict.fromkeys(one.row["pair"] for one in tested)
    pair_means = {
        pair: _pair_mean(original, pair, inputs) for pair in pairs if design.model.mean_connectivity
    }
    models: dict[str, Model] = {
        pair: design.model.for_pair(pair_means[pair]) if pair_means else design.model for pair in pairs
    }
    turn = orientation(original.design, design.description)
    draws = Draws(design.model, analysis.n_permutations, analysis.random_seed)
    tests = run_block_tests(
        [scores[one.name] for one in tested],
        [turn * one.row["sign"] for one in tested],
        [models[one.row["pair"]] for one in tested],
        [draws] * len(tested),
    )
    by_name = dict(zip(scores, tests, strict=True))
    rows = [
        _row(one, placed[one.name], by_name.get(one.name), turn, analysis.alpha) for one in original.located
    ]
    columns = {name: scores.get(name, np.nan) for name in placed}
    shared = find_shared(original, inputs, scores)
    warnings = [
        *shared.warnings(design.description["where"]),
        *_untested(placed, scores),
        *_diluted(original, placed),
    ]
    warnings += [*_other_model(original.design, design.description), *_other_data(original, data)]
    if (least := 1 / (draws.count + 1)) > analysis.alpha:
        warnings.append(
            f"With {draws.count} permutations p cannot fall below {least:.3g}, so nothing can be confirmed."
        )
    table = pd.DataFrame({"participant_id": design.participants, **columns})
    return Applied(original, inputs, analysis, draws, pd.DataFrame(rows), table, pair_means, shared, warnings)


def orientation(then: Mapping[str, Any], now: Mapping[str, Any]) -> int:
    """-1 if the new model states the original's contrast the other way round; else 1."""

    def contrasts(design: Mapping[str, Any]) -> list[tuple[str, ...]]:
        levels = [(one["level"], one["reference"]) for one in design["factors"] if one["level"] is not None]
        sessions = [("ses-" + label for label in design["paired"])] if design["paired"] else []
        return [tuple(map(str.casefold, both)) for both in (*levels, *sessions)]

    before = contrasts(then)
    return -1 if sum(own not in before and own[::-1] in before for own in contrasts(now)) % 2 else 1


def _pair_mean(original: Original, pair: str, inputs: Inputs) -> np.ndarray:
    placed = place(original.regions_of(pair), inputs.data)
    if placed.coverage < LEAST_COVERAGE or (means := placed.scores(original.min_distance)) is None:
        raise DataError(
            f"mean_connectivity is the mean over {pair}, but these data cover {percent(placed.coverage)} of "
            "one of those regions. Give data that hold both, or a model without that covariate."
        )
    return means


def _row(
    finding: SavedFinding, placed: Placed, test: BlockTest | None, turn: int, alpha: float
) -> dict[str, Any]:
    row, (a, b) = finding.row, placed.sides
    significant = test is not None and test.p_fwe <= alpha
    return {
        **{key: row[key] for key in ("finding", "roi_a", "roi_b")},
        "direction": "+" if turn * row["sign"] > 0 else "-",
        "outcome": NOT_TESTED if test is None else CONFIRMED if significant else NOT_CONFIRMED,
        **{key: getattr(test, key, np.nan) for key in TESTED},
        "significant": significant,
        "coverage_a": a.laid.coverage,
        "coverage_b": b.laid.coverage,
        "size_a": len(a.laid.nodes),
        "size_b": len(b.laid.nodes),
        "original_effect": turn * row["effect"],
        "original_p_fwe": row["p_fwe"],
    }


def _untested(placed: Mapping[str, Placed], scores: Mapping[str, np.ndarray]) -> Iterator[str]:
    lacking, edgeless = [], []
    for name, own in placed.items():
        if own.coverage < LEAST_COVERAGE:
            lacking.append(f"{name} ({' and '.join(percent(side.laid.coverage) for side in own.sides)})")
        elif name not in scores:
            edgeless.append(name)
    if lacking:
        yield f"Not tested, since less than half of a sub-area has data in everyone: {shortlist(lacking, 6)}."
    if edgeless:
        yield f"Not tested, since no edge joins distinct nodes far enough apart: {shortlist(edgeless, 6)}."


def _diluted(original: Original, placed: Mapping[str, Placed]) -> Iterator[str]:
    coarse = [
        one.name
        for one in original.located
        if any(map(Side.is_coarser_than, placed[one.name].sides, one.areas))
    ]
    if coarse:
        yield f"One node of these data is larger than a whole sub-area, which dilutes {shortlist(coarse, 6)}."


def _other_model(then: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    if then["positive"] != now["positive"]:
        yield (
            f"In the original, + meant that {then['positive']}. Here it means that {now['positive']}, "
            f"which is taken as {'the opposite' if orientation(then, now) < 0 else 'the same'}."
        )
    before, after = ({*one["covariates"], one["exchange_blocks"]} - {None} for one in (then, now))
    if before != after:
        yield (
            f"The original's covariates and exchange blocks were {shortlist(sorted(before))}; here they are "
            f"{shortlist(sorted(after))}."
        )


def _other_data(original: Original, data: Cohort) -> Iterator[str]:
    if original.from_series and data.denoising:
        before, after = describe_recipe(original.summary["denoising"]), describe_recipe(data.denoising)
        if before != after:
            yield f"The original was denoised with {before}, and this sample with {after}."
    elif original.from_correlations and data.options.get("values") == "as-is":
        yield "The original's matrices were Fisher z-transformed. If these hold r, add --values correlation."
    if bool(original.saved.space) != bool(data.space):
        space = original.saved.space or data.space
        yield f"Only one of the two samples names its template. Both are taken to be in {space}."
