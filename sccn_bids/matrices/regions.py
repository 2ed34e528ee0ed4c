"""The regions of ready matrices as they are analysed: apart, and with the nodes that everyone has."""

from pathlib import Path

import numpy as np

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.matrices.files import ArrayFile
from sccn_bids.matrices.layout import Layout
from sccn_bids.matrices.sources import Pair
from sccn_bids.matrices.survey import Survey
from sccn_bids.regions.nodes import NodeRegion, Nodes
from sccn_bids.regions.voxels import CohortRegion
from sccn_bids.store import archive

MIN_COVERAGE = 0.5  # of the nodes that anybody has


def check_overlap(pair: Pair, layout: Layout) -> list[str]:
    """Bare indices may be each region's own, as in a simulation; positions in a brain may not coincide."""
    if pair[0] == pair[1]:
        return []
    places = [np.unique(_places(layout, name).round(3) + 0.0, axis=0) for name in pair]
    both = np.concatenate(places)
    if not (shared := len(both) - len(np.unique(both, axis=0))):
        return []
    kind = "node" if layout.unit(pair[0]) == layout.unit(pair[1]) == "node" else "voxel"
    fact = f"The regions {pair[0]} and {pair[1]} share {shared} {kind} position(s)"
    advice = "For matrices within one region, give --coords once."
    if layout.placed:
        raise UsageError(f"{fact}, so they cannot be a pair. {advice}")
    return [f"{fact}; they are taken as separate regions, each with indices of its own. {advice}"]


def _places(layout: Layout, name: str) -> np.ndarray:
    region = layout.regions[name]
    if not isinstance(region, Nodes):
        return layout.grid.to_mm(region)
    return layout.grid.to_mm(region.voxels) if region.has_image else region.positions


def valid_nodes(
    name: str, unit: str, surveys: dict[Pair, list[list[Survey]]], owners: list[str]
) -> np.ndarray:
    """(S, n) whether a person has values for a node in all of the region's matrices.

    `owners` names the person of each survey; those of one person's visits follow each other.
    """
    empty = [
        [each.empty_rows if pair[0] == name else each.empty_columns for each in session]
        for pair, sessions in surveys.items()
        for session in sessions
        if name in pair
    ]
    starts = [at for at, person in enumerate(owners) if not at or person != owners[at - 1]]
    people, valid = [owners[at] for at in starts], np.logical_and.reduceat(~np.any(empty, axis=0), starts)
    if valid.all(axis=0).sum() <= MIN_COVERAGE * valid.any(axis=0).sum():
        worst = [people[index] for index in np.argsort(valid.sum(axis=1), kind="stable")[:3]]
        raise DataError(
            f"Only {valid.all(axis=0).sum()} of {valid.shape[1]} {unit}s of {name} have values in everyone; "
            f"{quoted(worst)} have the fewest. Leave such people out, with --participant-label or --where."
        )
    return valid


def make_region(
    name: str, file: ArrayFile, layout: Layout, valid: np.ndarray, work_dir: Path, notes: list[str]
) -> CohortRegion | NodeRegion:
    """The region, given who has values for which of its nodes. Cautions are added to `notes`."""
    nodes, unit, kept = layout.regions[name], layout.unit(name), np.asarray(valid.all(axis=0))
    if not kept.all():
        which = f": {quoted(nodes.numbers[~kept].tolist())}" if isinstance(nodes, Nodes) else ""
        notes.append(
            f"{name}: {(~kept).sum()} of {len(kept)} {unit}s lack values in someone and are left out{which}."
        )
    if not isinstance(nodes, Nodes):
        return CohortRegion(name, str(file), nodes, np.full(len(kept), ""), valid.sum(axis=0), kept, 0)
    path = work_dir.absolute() / f"roi-{name}_nodes.npz"
    archive.save(nodes, path)
    region = NodeRegion(name, str(file), str(path), valid.sum(axis=0), kept)
    alone = nodes.numbers[kept][region.adjacency.sum(axis=1) == 0]
    if len(alone) and kept.sum() > 1:
        notes.append(
            f"{name}: {len(alone)} of {kept.sum()} {unit}s have no neighbour, so each can only be a sub-area "
            f"by itself: {quoted(alone.tolist())}. --adjacency sets the neighbours."
        )
    return region
