"""Writes an analysis's tables, each with a sidecar that describes its columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import write_json
from sccn_bids._utils.messages import plural
from sccn_bids.extraction.regions.nodes import NodeRegion, Nodes, filled_by, has_image, unit_of
from sccn_bids.extraction.regions.pairs import Pair, pair_name
from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.images.geometry import Geometry, image_files
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.tables.output import write_tsv
from sccn_bids.results import columns
from sccn_bids.results.cells import statistic_cells
from sccn_bids.results.nodes import volumes
from sccn_bids.results.result import Result
from sccn_bids.stats.result import Finding, MeanTest
from sccn_bids.study.design.description import contrasts_of, slope_unit
from sccn_bids.study.study import Study


@dataclass(frozen=True)
class Ranked:
    """A finding with its name among all those of the analysis. `rank` is its place in its pair, from 1."""

    name: str
    pair: Pair
    rank: int
    finding: Finding
    whole_pair: MeanTest

    def sides(self, study: Study) -> list[tuple[str, CohortRegion | NodeRegion, np.ndarray]]:
        """Each sub-area's side, region and voxel indices."""
        nodes = self.finding.voxels_a, self.finding.voxels_b
        return list(zip("ab", study.sides(self.pair), nodes, strict=True))

    def stem(self, side: str) -> str:
        """How the names of a sub-area's files begin."""
        return f"{self.name.replace('_', '-')}_side-{side}"

    def mask(self, side: str) -> str:
        """The name of a sub-area's image, without its extension."""
        return f"{self.stem(side)}_mask"


def rank_findings(pairs: Sequence[Pair], results: Sequence[Result]) -> list[Ranked]:
    """The findings of all region pairs, best first."""
    found = [
        (pair, rank, finding, result.for_contrast(finding.contrast).whole_pair)
        for pair, result in zip(pairs, results, strict=True)
        for rank, finding in enumerate(result.findings, 1)
    ]
    found.sort(key=lambda entry: (entry[2].p_fwe, entry[2].p_fwe_pair, -entry[2].statistic))
    width = max(2, len(str(len(found))))
    return [Ranked(f"finding_{place:0{width}}", *entry) for place, entry in enumerate(found, 1)]


def write_described(path: Path, table: pd.DataFrame, entries: Mapping[str, Any]) -> None:
    """Write a table and its sidecar. An entry is a column's description, or its whole BIDS object."""
    write_tsv(path, table)
    used = {name: entries[name] for name in table.columns}
    write_json(
        path.with_suffix(".json"),
        {name: {"Description": entry} if isinstance(entry, str) else entry for name, entry in used.items()},
    )


def write_tables(folder: Path, study: Study, results: Sequence[Result], ranked: Sequence[Ranked]) -> None:
    """Write findings, scores, design, null and quality."""
    write_described(folder / "findings.tsv", *_findings(study, results, ranked))
    write_described(folder / "scores.tsv", *_scores(study, ranked))
    write_described(folder / "design.tsv", *_design(study, results))
    null = pd.DataFrame({result.name: result.null for result in results})
    over = " over all contrasts" * (len(study.design.contrasts) > 1)
    described = {name: f"Each permutation's largest statistic in {name}{over}, in order." for name in null}
    write_described(folder / "null.tsv", null, described)
    write_described(folder / "quality.tsv", *_quality(study))


def _findings(
    study: Study, results: Sequence[Result], ranked: Sequence[Ranked]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    names, described = list(columns.FINDING_COLUMNS), columns.FINDINGS | _direction(study)
    if isinstance(study.data.geometry, Surface):
        names += columns.SURFACE_FINDING_COLUMNS
        described |= columns.SURFACE_FINDINGS
    elif {unit_of(region) for region in study.data.regions.values()} - {"voxel"}:
        names += columns.NODE_FINDING_COLUMNS
        described |= columns.NODE_FINDINGS
    names += ["length"] * study.data.in_mm
    if any(result.n_max_t is None for result in results):
        described |= {name: f"{described[name]} {columns.SAMPLED}" for name in columns.SAMPLED_COLUMNS}
    if study.design.model.families:
        described["share_p005"] += f" {columns.RELATED}"
    return pd.DataFrame([_row(study, one) for one in ranked], columns=names), described


def _row(study: Study, ranked: Ranked) -> dict[str, Any]:
    finding, geometry = ranked.finding, study.data.geometry
    row: dict[str, Any] = {
        "finding": ranked.name,
        "pair": pair_name(ranked.pair),
        "pair_rank": ranked.rank,
        **statistic_cells(finding, ranked.whole_pair),
    }
    for side, region, voxels in ranked.sides(study):
        cells: dict[str, Any] = {"roi": region.name, "size": len(voxels)}
        chosen = np.flatnonzero(region.kept)[voxels]
        if has_image(region):
            files = image_files(geometry, Path(ranked.mask(side)), filled_by(region, voxels))
            cells["mask"] = "; ".join(path.name for path in files)
        if isinstance(region, NodeRegion):
            cells |= _nodes(region.nodes, chosen, geometry.affine)
        else:
            cells |= _voxels(geometry, region.all_voxels[chosen], region.all_labels[chosen])
        row |= {f"{column}_{side}": value for column, value in cells.items()}
    centres = ([row[f"{axis}_{side}"] for axis in "xyz"] for side in "ab")
    return row | {"length": round(math.dist(*centres), 1)}


def lost_table(study: Study, region: CohortRegion) -> pd.DataFrame:
    """A row for each person to whom nodes of the whole brain were lost, and one for what most people lack."""
    assert region.lost_to is not None
    geometry, lost, rows = study.data.geometry, np.flatnonzero(region.lost_to), []
    for index in np.unique(region.lost_to[lost]).tolist():
        nodes = lost[region.lost_to[lost] == index]
        row = {"index": index, "n_lost": len(nodes)}
        if index > 0:
            person = study.data.participants[index - 1]
            row |= {
                "participant_id": person,
                "coverage": study.data.quality[f"coverage_{region.name}"][person],
            }
        positions = geometry.to_mm(region.all_voxels[nodes])
        rows.append(row | _place(positions, region.all_labels[nodes], np.ones(len(nodes))))
    return pd.DataFrame(sorted(rows, key=lambda row: -row["n_lost"]), columns=list(columns.LOST))


def _voxels(geometry: Geometry, voxels: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    if not isinstance(geometry, Surface):
        return _place(geometry.to_mm(voxels), labels, np.ones(len(voxels)))
    sizes, on_cortex = geometry.sizes(voxels), geometry.on_cortex(voxels)
    parts = {"area": sizes[on_cortex], "volume": sizes[~on_cortex]}
    extents = {column: own.sum().round(2) for column, own in parts.items() if len(own)}
    return _place(geometry.to_mm(voxels), labels, sizes) | extents


def _nodes(nodes: Nodes, chosen: np.ndarray, affine: np.ndarray) -> dict[str, Any]:
    numbers, labels = list(map(str, nodes.numbers[chosen])), nodes.names[chosen].tolist()
    if nodes.unit == "parcel":
        labels = [name or number for name, number in zip(labels, numbers, strict=True)]
    return _place(nodes.positions[chosen], np.array(labels), nodes.weights[chosen]) | {
        "nodes": "; ".join(numbers),
        "volume": volumes(nodes, affine)[chosen].sum().round(2),
    }


def _place(positions: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """A sub-area's centre of mass, and each label's share of it."""
    centre = np.average(positions, axis=0, weights=weights).round(2) + 0.0
    names, first, which = np.unique(labels, return_index=True, return_inverse=True)
    parts = np.bincount(which, weights) / weights.sum()
    shares = [f"{names[k]} ({max(parts[k], 0.01):.0%})" for k in np.lexsort((first, -parts)) if names[k]]
    return dict(zip("xyz", centre, strict=True)) | {"labels": "; ".join(shares) or None}


def _direction(study: Study) -> dict[str, Any]:
    """What + means: with several contrasts, each says so for itself."""
    relative = ", relative to the region pair's mean" * study.design.model.mean_connectivity
    clauses = {one["name"]: one["positive"] + relative for one in contrasts_of(study.design.description)}
    if len(clauses) == 1:
        (clause,) = clauses.values()
        described, positive = {}, f"{clause[0].upper()}{clause[1:]}."
    else:
        meanings = {name: f"+ means that {clause}." for name, clause in clauses.items()}
        described = {"contrast": {"Description": columns.FINDINGS["contrast"], "Levels": meanings}}
        positive = "As the Levels of the column contrast say, for the finding's own contrast."
    levels = {"+": positive, "-": "The opposite."}
    return described | {"direction": columns.FINDINGS["direction"] | {"Levels": levels}}


def _scores(study: Study, ranked: Sequence[Ranked]) -> tuple[pd.DataFrame, dict[str, Any]]:
    scores = {one.name: one.finding.scores for one in ranked}
    what = "connectivity" if study.from_matrices else "Fisher z"
    if names := Pairing.of(study.inclusion.paired).names:
        what += f" in {names[0]} less that in {names[1]},"
    what = f"mean {what}"
    if "slope" in study.design.description:
        what = f"change per {slope_unit(study.design.description)} in their {what}"
    described = {}
    for one in ranked:
        of = f" (contrast {one.finding.contrast})" * (len(study.design.contrasts) > 1)
        described[one.name] = (
            f"The person's {what} over the edges of {one.name}{of}, unadjusted. {columns.INFLATED}"
        )
    return pd.DataFrame(
        {"participant_id": study.design.participants, **scores}
    ), columns.PARTICIPANT | described


def _design(study: Study, results: Sequence[Result]) -> tuple[pd.DataFrame, dict[str, Any]]:
    table, model = study.design.table, study.design.model
    described = dict.fromkeys(model.names, "A column of the design matrix that is adjusted for.")
    for place, name in enumerate(model.names[model.tested_columns]):
        weights = [f"{one.weights[place]} in {one.name}" for one in model.contrasts if one.weights[place]]
        described[name] = (
            f"A tested column of the design matrix. Its weight is {'; '.join(weights)}; else 0."
            if len(model.contrasts) > 1
            else "The tested column of the design matrix."
        )
    means = {}
    for result in results if model.mean_connectivity else ():
        name = "mean_connectivity" if len(results) == 1 else f"mean_connectivity[{result.name}]"
        means[name] = result.pair_means - result.pair_means.mean()
        described[name] = f"The person's mean over {result.name}, centred; a covariate of that pair."
    return pd.concat([table, pd.DataFrame(means, index=table.index)], axis=1), described | columns.PARTICIPANT


def _quality(study: Study) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = study.data.quality.reset_index(drop=True)
    if study.design.families is not None:
        table.insert(0, "family", study.design.families)
    table.insert(0, "tested", study.design.tested_values)
    table.insert(0, "participant_id", study.design.participants)
    coverage = {
        f"coverage_{name}": f"The share of {name}'s {plural(unit_of(region))} with valid data in all the "
        "person's runs."
        for name, region in study.data.regions.items()
    }
    return table, columns.QUALITY | coverage
