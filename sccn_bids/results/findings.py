"""The findings of all region pairs in one order, and their rows in findings.tsv."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.extraction.regions.cohort_regions import (
    CohortRegion,
    NodeRegion,
    Nodes,
    filled_by,
    has_image,
    unit_of,
)
from sccn_bids.extraction.regions.pairs import Pair, pair_name
from sccn_bids.files.images.geometry import Geometry, image_files
from sccn_bids.files.images.surface import Surface
from sccn_bids.results import columns
from sccn_bids.results.anatomy.names import StudyNames, shares_cell, shares_of
from sccn_bids.results.names import mask_stem
from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Finding, MeanTest
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.study import Study


@dataclass(frozen=True)
class RankedFinding:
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


def rank_findings(pairs: Sequence[Pair], results: Sequence[Result]) -> list[RankedFinding]:
    """The findings of all region pairs, best first."""
    found = [
        (pair, rank, finding, result.for_contrast(finding.contrast).whole_pair)
        for pair, result in zip(pairs, results, strict=True)
        for rank, finding in enumerate(result.findings, 1)
    ]
    found.sort(key=lambda entry: (entry[2].p_fwe, entry[2].p_fwe_pair, -entry[2].statistic))
    width = max(2, len(str(len(found))))
    return [RankedFinding(f"finding_{place:0{width}}", *entry) for place, entry in enumerate(found, 1)]


def findings_table(
    study: Study, results: Sequence[Result], findings: Sequence[RankedFinding], places: StudyNames
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and what each of its columns means."""
    names = list(columns.FINDING_COLUMNS)
    described = columns.FINDINGS | _direction(study)
    if isinstance(study.data.geometry, Surface):
        names += columns.SURFACE_FINDING_COLUMNS
        described |= columns.SURFACE_FINDINGS
    elif {unit_of(region) for region in study.data.regions.values()} - {"voxel"}:
        names += columns.NODE_FINDING_COLUMNS
        described |= columns.NODE_FINDINGS
    if study.data.in_mm:
        names.append("length")
    if any(result.n_max_t is None for result in results):
        described |= {name: f"{described[name]} {columns.SAMPLED}" for name in columns.SAMPLED_COLUMNS}
    if study.design.model.families:
        described["share_p005"] += f" {columns.RELATED}"
    return pd.DataFrame([_row(study, ranked, places) for ranked in findings], columns=names), described


def _row(study: Study, ranked: RankedFinding, names: StudyNames) -> dict[str, Any]:
    geometry = study.data.geometry
    row: dict[str, Any] = {
        "finding": ranked.name,
        "pair": pair_name(ranked.pair),
        "pair_rank": ranked.rank,
        **columns.statistic_cells(ranked.finding, ranked.whole_pair),
    }
    for side, region, voxels in ranked.sides(study):
        cells: dict[str, Any] = {"roi": region.name, "size": len(voxels)}
        chosen = np.flatnonzero(region.kept)[voxels]
        cells |= names.regions[region.name].cells(chosen)
        if has_image(region):
            files = image_files(geometry, Path(mask_stem(ranked.name, side)), filled_by(region, voxels))
            cells["mask"] = "; ".join(path.name for path in files)
        if isinstance(region, NodeRegion):
            cells |= _nodes(region.nodes, chosen, geometry.affine)
        else:
            cells |= _voxels(geometry, region.all_voxels[chosen], region.all_labels[chosen])
        row |= {f"{column}_{side}": value for column, value in cells.items()}
    centres = ([row[f"{axis}_{side}"] for axis in "xyz"] for side in "ab")
    return row | {"length": round(math.dist(*centres), 1)}


def _voxels(geometry: Geometry, voxels: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    if not isinstance(geometry, Surface):
        return place_cells(geometry.to_mm(voxels), labels, np.ones(len(voxels)))
    sizes = geometry.sizes(voxels)
    on_cortex = geometry.on_cortex(voxels)
    parts = {"area": sizes[on_cortex], "volume": sizes[~on_cortex]}
    extents = {column: part.sum().round(2) for column, part in parts.items() if len(part)}
    return place_cells(geometry.to_mm(voxels), labels, sizes) | extents


def _nodes(nodes: Nodes, chosen: np.ndarray, affine: np.ndarray) -> dict[str, Any]:
    numbers = list(map(str, nodes.numbers[chosen]))
    labels = nodes.names[chosen].tolist()
    if nodes.unit == "parcel":
        labels = [name or number for name, number in zip(labels, numbers, strict=True)]
    return place_cells(nodes.positions[chosen], np.array(labels), nodes.weights[chosen]) | {
        "nodes": "; ".join(numbers),
        "volume": node_volumes(nodes, affine)[chosen].sum().round(2),
    }


def place_cells(positions: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """A sub-area's centre of mass, and each label's share of it."""
    centre = np.average(positions, axis=0, weights=weights).round(2) + 0.0
    return dict(zip("xyz", centre, strict=True)) | {"labels": shares_cell(shares_of(labels, weights))}


def _direction(study: Study) -> dict[str, Any]:
    """What + means: with several contrasts, each says so for itself."""
    relative = ", relative to the region pair's mean" if study.design.model.mean_connectivity else ""
    contrasts = contrasts_of(study.design.description)
    clauses = {contrast["name"]: contrast["positive"] + relative for contrast in contrasts}
    levels = columns.direction_levels(clauses)
    described = {"direction": {"Description": columns.FINDINGS["direction"], "Levels": levels}}
    if len(clauses) > 1:
        described["contrast"] = {"Description": columns.CONTRAST, "Levels": columns.contrast_levels(clauses)}
    return described


def node_volumes(nodes: Nodes, affine: np.ndarray) -> np.ndarray:
    """(nodes,) in mm³; NaN for bare positions."""
    return nodes.weights * (abs(np.linalg.det(affine[:3, :3])) if nodes.has_image else np.nan)
