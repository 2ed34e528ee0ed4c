"""Writes an analysis's masks, partitions and maps, as images and, for nodes, as tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sccn_bids.extraction.regions.nodes import NodeRegion, filled_by, has_image
from sccn_bids.extraction.regions.pairs import Pair, pair_stem
from sccn_bids.files.images.geometry import paint
from sccn_bids.files.images.surface import Surface
from sccn_bids.results.columns import LOST, NODES, PARTITION
from sccn_bids.results.contrasts import contrast_entities
from sccn_bids.results.load import SURFACE_FILE
from sccn_bids.results.nodes import map_table, region_table, stability_table
from sccn_bids.results.result import Result
from sccn_bids.results.tables import Ranked, lost_table, write_described
from sccn_bids.study.study import Study

MAP_P = 0.005
ROWS_AT_ONCE = 256
MAP_LABELS = {"mean_t": "meant", "share_p005": "share", "evidence": "evidence"}  # in the images' names


def write_masks(folder: Path, study: Study, ranked: Sequence[Ranked]) -> None:
    """Each region's analysed nodes and coverage, and each finding's two sub-areas; and any surface."""
    regions, geometry = study.data.regions, study.data.geometry
    if isinstance(geometry, Surface):
        geometry.save(folder / SURFACE_FILE)
    for name, region in regions.items():
        _paint(folder / f"roi-{name}_mask", study, name, region.kept.astype(np.uint8))
        _paint(folder / f"roi-{name}_coverage", study, name, region.n_covering.astype(np.int32))
        if isinstance(region, NodeRegion):
            numbers = np.where(region.kept, region.nodes.numbers, 0).astype(np.int32)
            _paint(folder / f"roi-{name}_dseg", study, name, numbers)
            write_described(
                folder / f"roi-{name}_nodes.tsv", region_table(region, study.data.geometry.affine), NODES
            )
        elif region.lost_to is not None:
            _paint(folder / f"roi-{name}_lost", study, name, region.lost_to.astype(np.int32))
            write_described(folder / f"roi-{name}_lost.tsv", lost_table(study, region), LOST)
    for one in ranked:
        for side, region, nodes in one.sides(study):
            if has_image(region):
                voxels = filled_by(region, nodes)
                paint(geometry, folder / one.mask(side), voxels, np.ones(len(voxels), np.uint8))


def write_stability(folder: Path, study: Study, ranked: Sequence[Ranked]) -> None:
    """How often the resamples put each node in each finding's sub-areas."""
    for one in ranked:
        for side, region, _ in one.sides(study):
            if (stability := getattr(one.finding, f"stability_{side}")) is None:
                continue
            stem = f"{one.stem(side)}_stat-stability"
            _paint(folder / f"{stem}_statmap", study, region.name, _of_all(stability, region.kept))
            if isinstance(region, NodeRegion):
                write_described(folder / f"{stem}_nodes.tsv", stability_table(region, stability), NODES)


def write_maps(folder: Path, study: Study, pair: Pair, result: Result) -> None:
    """For each contrast, one region pair's partition, and what each node's edges show."""
    for name, entity in contrast_entities(result.contrasts).items():
        _write_maps(folder, study, pair, result.for_contrast(name), pair_stem(pair) + entity)


def _write_maps(folder: Path, study: Study, pair: Pair, result: Result, start: str) -> None:
    partition = result.partition
    for index, region in enumerate(study.sides(pair)[: 1 if result.within else 2]):
        stem, name = f"{start}_side-{'ab'[index]}", region.name
        maps = _node_maps(result, index)
        for column, values in maps.items():
            image = folder / f"{stem}_stat-{MAP_LABELS[column]}_statmap"
            _paint(image, study, name, _of_all(values, region.kept))
        labels = (partition.labels_a, partition.labels_b)[index] if partition else None
        numbers = None if labels is None else (labels + 1).astype(np.int32)
        if numbers is not None and has_image(region):
            names = {number: f"{name}_{number}" for number in np.unique(numbers).tolist()}
            _paint(folder / f"{stem}_dseg", study, name, _of_all(numbers, region.kept), names)
            table = pd.DataFrame({"index": list(names), "name": list(names.values())})
            write_described(folder / f"{stem}_dseg.tsv", table, PARTITION)
        if isinstance(region, NodeRegion):
            write_described(folder / f"{stem}_nodes.tsv", map_table(region, maps, numbers), NODES)


def _node_maps(result: Result, side: int) -> dict[str, np.ndarray]:
    """Each node's mean t and share of edges under `MAP_P`, both 0 if it has no edge; or else its evidence."""
    if result.t is None:
        assert result.evidence is not None
        return {"evidence": result.evidence[side]}
    t, threshold = result.t.T if side else result.t, -stdtrit(result.dof, MAP_P / 2)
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
