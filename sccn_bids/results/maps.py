"""Writes an analysis's masks, partitions and maps, as images and, for nodes, as tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion, Nodes, filled_by, has_image
from sccn_bids.extraction.regions.pairs import Pair, pair_stem
from sccn_bids.files.images.geometry import paint
from sccn_bids.files.images.surface import Surface
from sccn_bids.results.columns import LOST, NODES, PARTITION
from sccn_bids.results.findings import RankedFinding, node_volumes, place_cells
from sccn_bids.results.load import SURFACE_FILE
from sccn_bids.results.names import contrast_entities, mask_stem, sub_area_stem
from sccn_bids.results.result import Result
from sccn_bids.results.tables import write_described
from sccn_bids.stats.findings import STRONG_EDGE_P
from sccn_bids.study.study import Study

ROWS_AT_ONCE = 256
MAP_LABELS = {"mean_t": "meant", "share_p005": "share", "evidence": "evidence"}  # in the images' names


def write_masks(folder: Path, study: Study, findings: Sequence[RankedFinding]) -> None:
    """Each region's analysed nodes and coverage, and each finding's two sub-areas; and any surface."""
    geometry = study.data.geometry
    if isinstance(geometry, Surface):
        geometry.save(folder / SURFACE_FILE)
    for name, region in study.data.regions.items():
        _paint(folder / f"roi-{name}_mask", study, name, region.kept.astype(np.uint8))
        _paint(folder / f"roi-{name}_coverage", study, name, region.n_covering.astype(np.int32))
        if isinstance(region, NodeRegion):
            numbers = np.where(region.kept, region.nodes.numbers, 0).astype(np.int32)
            _paint(folder / f"roi-{name}_dseg", study, name, numbers)
            write_described(folder / f"roi-{name}_nodes.tsv", _region_table(region, geometry.affine), NODES)
        elif region.lost_to is not None:
            _paint(folder / f"roi-{name}_lost", study, name, region.lost_to.astype(np.int32))
            write_described(folder / f"roi-{name}_lost.tsv", _lost_table(study, region), LOST)
    for ranked in findings:
        for side, region, nodes in ranked.sides(study):
            if has_image(region):
                voxels = filled_by(region, nodes)
                paint(geometry, folder / mask_stem(ranked.name, side), voxels, np.ones(len(voxels), np.uint8))


def write_stability(folder: Path, study: Study, findings: Sequence[RankedFinding]) -> None:
    """How often the resamples put each node in each finding's sub-areas."""
    for ranked in findings:
        for side, region, _ in ranked.sides(study):
            if (stability := getattr(ranked.finding, f"stability_{side}")) is None:
                continue
            stem = f"{sub_area_stem(ranked.name, side)}_stat-stability"
            _paint(folder / f"{stem}_statmap", study, region.name, _of_all(stability, region.kept))
            if isinstance(region, NodeRegion):
                table = _named(region.nodes)[region.kept].assign(stability=stability.astype(float).round(4))
                write_described(folder / f"{stem}_nodes.tsv", table, NODES)


def write_maps(folder: Path, study: Study, pair: Pair, result: Result) -> None:
    """For each contrast, one region pair's partition, and what each node's edges show."""
    for name, entity in contrast_entities(result.contrasts).items():
        _write_maps(folder, study, pair, result.for_contrast(name), pair_stem(pair) + entity)


def _write_maps(folder: Path, study: Study, pair: Pair, result: Result, start: str) -> None:
    partition = result.partition
    for index, region in enumerate(study.sides(pair)[: 1 if result.within else 2]):
        stem = f"{start}_side-{'ab'[index]}"
        name = region.name
        maps = _node_maps(result, index)
        for column, values in maps.items():
            image = folder / f"{stem}_stat-{MAP_LABELS[column]}_statmap"
            _paint(image, study, name, _of_all(values, region.kept))
        assert result.pattern is not None
        profiles = (result.pattern.profiles_a, result.pattern.profiles_b)[index]
        # As -log10 p, the zeros around the region mean no evidence.
        log_p = np.log10(1 / profiles).astype(np.float32)
        _paint(folder / f"{stem}_stat-profile_statmap", study, name, _of_all(log_p, region.kept))
        labels = (partition.labels_a, partition.labels_b)[index] if partition else None
        numbers = None if labels is None else (labels + 1).astype(np.int32)
        if numbers is not None and has_image(region):
            names = {number: f"{name}_{number}" for number in np.unique(numbers).tolist()}
            _paint(folder / f"{stem}_dseg", study, name, _of_all(numbers, region.kept), names)
            table = pd.DataFrame({"index": list(names), "name": list(names.values())})
            write_described(folder / f"{stem}_dseg.tsv", table, PARTITION)
        if isinstance(region, NodeRegion):
            table = _named(region.nodes)[region.kept].assign(**maps, cluster=numbers, profile_p_fwe=profiles)
            write_described(folder / f"{stem}_nodes.tsv", table, NODES)


def _node_maps(result: Result, side: int) -> dict[str, np.ndarray]:
    """Each node's mean t and share of strong edges, both 0 if it has no edge; or else its evidence."""
    if result.t is None:
        assert result.evidence is not None
        return {"evidence": result.evidence[side]}
    t = result.t.T if side else result.t
    threshold = -stdtrit(result.dof, STRONG_EDGE_P / 2)
    maps = np.empty((2, len(t)), np.float32)
    for start in range(0, len(t), ROWS_AT_ONCE):
        rows = t[start : start + ROWS_AT_ONCE]
        sums = np.nansum(rows, axis=1, dtype=np.float64), (np.abs(rows) > threshold).sum(axis=1)
        maps[:, start : start + ROWS_AT_ONCE] = sums / np.maximum((~np.isnan(rows)).sum(axis=1), 1)
    return {"mean_t": maps[0], "share_p005": maps[1]}


def _of_all(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The analysed nodes' values among all the region's, with 0 for the others."""
    spread = np.zeros(len(kept), values.dtype)
    spread[kept] = values
    return spread


def _paint(
    stem: Path, study: Study, name: str, values: np.ndarray, names: Mapping[int, str] | None = None
) -> None:
    """Give the voxels of each of a region's nodes its value. Bare positions have no image."""
    region = study.data.regions[name]
    if not isinstance(region, NodeRegion):
        paint(study.data.geometry, stem, region.all_voxels, values, names)
    elif region.nodes.has_image:
        paint(study.data.geometry, stem, region.nodes.voxels, values[region.nodes.owners], names)


def _lost_table(study: Study, region: CohortRegion) -> pd.DataFrame:
    """A row for each person to whom nodes of the whole brain were lost, and one for what most people lack."""
    assert region.lost_to is not None
    geometry = study.data.geometry
    lost = np.flatnonzero(region.lost_to)
    rows = []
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
        rows.append(row | place_cells(positions, region.all_labels[nodes], np.ones(len(nodes))))
    return pd.DataFrame(sorted(rows, key=lambda row: -row["n_lost"]), columns=list(LOST))


def _region_table(region: NodeRegion, affine: np.ndarray) -> pd.DataFrame:
    """A row for each of the region's nodes, analysed or not."""
    nodes = region.nodes
    table = _named(nodes)
    table[["x", "y", "z"]] = nodes.positions.round(2) + 0.0
    return table.assign(
        volume=node_volumes(nodes, affine).round(2),
        n_neighbours=np.bincount(nodes.links.ravel(), minlength=len(nodes)),
        n_covering=region.n_covering,
        analysed=region.kept,
    )


def _named(nodes: Nodes) -> pd.DataFrame:
    return pd.DataFrame({"node": nodes.numbers, "name": [name or None for name in nodes.names.tolist()]})
