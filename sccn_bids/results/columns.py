"""The columns of the result tables: their order, what each means, and the cells of a finding's statistics."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sccn_bids._utils.messages import capitalised
from sccn_bids.stats.findings import Finding, MeanTest

_CLAIMED = "contrast", "direction", "basis"
_TESTED = "statistic", "p_fwe", "p_fwe_pair", "significant"
_INFLATED = "z", "z_local", "effect", "share_p005"
_HELD_OUT = {f"held_out_{name}": name for name in ("effect", "low", "high", "d")}
_WHOLE_PAIR = {"whole_pair_effect": "effect", "whole_pair_t": "statistic", "whole_pair_p": "p"}
_OUTSIDE = {"outside_effect": "effect", "outside_t": "statistic", "outside_p": "p"}
STATISTIC_COLUMNS = (*_CLAIMED, *_TESTED, *_HELD_OUT, *_INFLATED, *_WHOLE_PAIR, *_OUTSIDE)

INFLATED = (
    "The search chose these edges for their effect, so it is overstated, even where there is none. "
    "Do not test it against the same variable again."
)
SIGNATURE_SCORE = (
    "The person's score on the signature of this name in pattern.tsv, from the folds that left them out, and "
    "less what the covariates add. Higher means more of the tested variable."
)
PARTICIPANT = {"participant_id": "The participant."}
CONTRAST = "What was tested: a number's name, or LEVEL-vs-REFERENCE."
PAIR = "The region pair, as A:B."
SIGNIFICANT = "Whether p_fwe is at most alpha."
ADJUSTED_FOR = "A column of the design matrix that is adjusted for."


def statistic_cells(finding: Finding, whole_pair: MeanTest) -> dict[str, Any]:
    """A value for each of the `STATISTIC_COLUMNS`, in `findings.tsv` and `Result.to_frame`; else NaN."""
    cells = {name: getattr(finding, name) for name in (*_TESTED, *_INFLATED, "contrast")}
    for part, columns in (
        (finding.held_out, _HELD_OUT),
        (whole_pair, _WHOLE_PAIR),
        (finding.outside, _OUTSIDE),
    ):
        cells |= {column: np.nan if part is None else getattr(part, name) for column, name in columns.items()}
    return cells | {"direction": "+" if finding.direction > 0 else "-", "basis": finding.basis or np.nan}


def direction_levels(clauses: Mapping[str, str]) -> dict[str, str]:
    """The Levels of the column direction. `clauses` says what + means, by the contrasts' names."""
    positive = "As the Levels of the column contrast say, for the finding's own contrast."
    if len(clauses) == 1:
        (clause,) = clauses.values()
        positive = f"{capitalised(clause)}."
    return {"+": positive, "-": "The opposite."}


def contrast_levels(clauses: Mapping[str, str]) -> dict[str, str]:
    """The Levels of the column contrast, from the same."""
    return {name: f"+ means that {clause}." for name, clause in clauses.items()}


def _mean_test(prefix: str, edges: str) -> dict[str, str]:
    return {
        f"{prefix}_effect": f"The tested variable's coefficient on each person's mean over {edges}.",
        f"{prefix}_t": f"The heteroscedasticity-robust t of {prefix}_effect.",
        f"{prefix}_p": f"The two-sided permutation p of {prefix}_t, not corrected for anything.",
    }


def name_columns(side: str, nodes: str) -> dict[str, str]:
    """The columns that name some `nodes`."""
    return {
        f"anatomy_{side}": f"The structures that hold at least a tenth of {nodes}, with their shares, "
        "largest first; or its lobes, if it is spread too widely. n/a outside the standard spaces.",
        f"network_{side}": f"The same for the networks of {nodes}.",
    }


def _side(side: str) -> dict[str, Any]:
    centre = f"coordinate of the centre of mass of sub-area {side}."
    return {
        f"roi_{side}": f"The region that sub-area {side} lies in.",
        f"size_{side}": {"Description": f"The size of sub-area {side}.", "Units": "voxels"},
        **{f"{axis}_{side}": {"Description": f"The {axis} {centre}", "Units": "mm"} for axis in "xyz"},
        f"labels_{side}": f"The atlas labels that sub-area {side} lies in, with their shares, largest first.",
        **name_columns(side, f"sub-area {side}"),
        f"mask_{side}": f"A binary image of sub-area {side}, relative to this table.",
    }


def _node_side(side: str) -> dict[str, Any]:
    return {
        f"size_{side}": f"How many nodes sub-area {side} has: parcels, positions or voxels, as its region.",
        f"nodes_{side}": f"The nodes of sub-area {side}: parcels by label, others by their row from 1.",
        f"volume_{side}": {"Description": f"The volume of the nodes of sub-area {side}.", "Units": "mm^3"},
    }


def _surface_side(side: str) -> dict[str, Any]:
    return {
        f"size_{side}": f"How many vertices or subcortical voxels sub-area {side} has.",
        f"area_{side}": {"Description": f"The area of sub-area {side}, if it is cortical.", "Units": "mm^2"},
        f"volume_{side}": {"Description": f"The volume of sub-area {side}, if it is not.", "Units": "mm^3"},
    }


FINDING_COLUMNS = (
    *("finding", "roi_a", "roi_b", "size_a", "size_b", *STATISTIC_COLUMNS),
    *("x_a", "y_a", "z_a", "x_b", "y_b", "z_b"),
    *("labels_a", "labels_b", "mask_a", "mask_b", "pair", "pair_rank"),
    *("anatomy_a", "anatomy_b", "network_a", "network_b"),
)
FINDINGS: dict[str, Any] = {
    "finding": "The finding's name, and its column in scores.tsv.",
    "direction": "The sign of the effect.",
    "basis": {
        "Description": "Which score made the finding. Its effects and scores are always of the plain mean.",
        "Levels": {
            "absolute": "People's plain mean connectivity between the two sub-areas.",
            "relative": "That mean less each end's overall connectivity within the region pair. The plain "
            "mean goes the same way, but need not be significant on its own.",
        },
    },
    "statistic": "The method's statistic. Larger is stronger, in either direction; it can be negative.",
    "p_fwe": "The permutation p, corrected for the search in all region pairs and contrasts.",
    "p_fwe_pair": "The permutation p, corrected for the search in this region pair, over all contrasts.",
    "contrast": CONTRAST,
    "significant": {
        "Description": "Whether the finding survives the family-wise correction.",
        "Levels": {"true": "p_fwe is at most alpha.", "false": "p_fwe is above alpha."},
    },
    "held_out_effect": "The effect size to quote: the tested variable's coefficient in people who had "
    "no part in choosing the block. It is n/a without resamples.",
    "held_out_low": "The lower end of the 95% interval of held_out_effect.",
    "held_out_high": "The upper end of that interval.",
    "held_out_d": "held_out_effect in SDs of people's residuals: between the two groups, for the paired "
    "change or the slope, or for one SD of a tested number that has over two values.",
    "effect": f"The tested variable's coefficient on the finding's scores. {INFLATED}",
    "z": "The robust test of the finding's scores, as a signed normal score. The search inflates it.",
    "z_local": "The same with each person's mean over the region pair as a further covariate.",
    "share_p005": "The share of the finding's edges with p < 0.005.",
    "pair": PAIR,
    "pair_rank": "The finding's place within its region pair, from 1.",
    "length": {"Description": "The distance between the two sub-areas' centres of mass.", "Units": "mm"},
    **_mean_test("whole_pair", "the whole region pair"),
    **_mean_test("outside", "the region pair's edges outside the finding"),
    **_side("a"),
    **_side("b"),
}
SAMPLED = "In a region pair with too many edges to fit each, it comes from a sample or from clumps of them."
SAMPLED_COLUMNS = ("share_p005", "whole_pair_effect", "outside_effect")
RELATED = "Those p-values take relatives for strangers, so it only describes the finding."
LOST: dict[str, Any] = {
    "index": "The nodes' value in the image of this name: the person's row in quality.tsv, from 1, or -1.",
    "participant_id": "Who covers least among those who lack these nodes; n/a where most people lack them.",
    "n_lost": "How many nodes they are. They were not searched in anyone.",
    "coverage": "The person's coverage. A --min-coverage above it leaves them out.",
    **{
        axis: {"Description": f"The {axis} coordinate of the nodes' centre.", "Units": "mm"} for axis in "xyz"
    },
    "labels": "The atlas labels that they lie in, with their shares, largest first.",
}
NODE_FINDING_COLUMNS = ("nodes_a", "nodes_b", "volume_a", "volume_b")
NODE_FINDINGS = _node_side("a") | _node_side("b")
SURFACE_FINDING_COLUMNS = ("area_a", "area_b", "volume_a", "volume_b")
SURFACE_FINDINGS = _surface_side("a") | _surface_side("b")
NODES: dict[str, Any] = {
    "node": "A parcel's label; else the node's row in the matrices, from 1.",
    "name": "The node's name.",
    **{axis: {"Description": f"The {axis} coordinate of its centre.", "Units": "mm"} for axis in "xyz"},
    "volume": {"Description": "The volume that it fills in the image.", "Units": "mm^3"},
    "n_neighbours": "How many neighbours it has, analysed or not.",
    "n_covering": "How many people have values for it.",
    "analysed": "Whether everyone has, so that it was analysed.",
    "mean_t": "The mean t of its edges to the other region; 0 if none was tested.",
    "share_p005": "The share of those edges with p < 0.005.",
    "profile_p_fwe": "The p that its connections with the other region differ, corrected for all nodes.",
    "evidence": "The signed t of its clump with that clump's strongest partner. It is not tested.",
    "stability": "The share of resamples that put it in this sub-area.",
    "cluster": "Its cluster in the chosen partition, from 1.",
}
PARTITION = {"index": "The cluster's value in the image.", "name": "The cluster's name."}
