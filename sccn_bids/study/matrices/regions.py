"""The regions of ready matrices as they are analysed: apart, and with the nodes that everyone has."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions.coverage import describe_losses
from sccn_bids.extraction.regions.nodes import NodeRegion, Nodes
from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.files import archive
from sccn_bids.files.matrices.arrays import ArrayFile
from sccn_bids.study.matrices.layout import Layout
from sccn_bids.study.matrices.sources import Pair
from sccn_bids.study.matrices.stack import Slice, read_slice

logger = logging.getLogger(__name__)

LEAST_KEPT = 0.5  # of the nodes that anybody has


def check_overlap(pair: Pair, layout: Layout, sample: Slice) -> None:
    """Bare indices may be each region's own, as in a simulation; positions in a brain may not coincide."""
    if pair[0] == pair[1]:
        return
    places = [np.unique(_places(layout, name).round(3) + 0.0, axis=0) for name in pair]
    both = np.concatenate(places)
    if not (shared := len(both) - len(np.unique(both, axis=0))):
        return
    kind = "node" if layout.unit(pair[0]) == layout.unit(pair[1]) == "node" else "voxel"
    fact = f"The regions {pair[0]} and {pair[1]} share {shared} {kind} position(s)"
    matrix = read_slice(sample)
    is_within = shared == len(both) / 2 and np.array_equal(matrix[0, 1:].round(4), matrix[1:, 0].round(4))
    if layout.placed or (is_within and matrix[0, 1:].any()):
        raise UsageError(
            f"{fact}, so they cannot be a pair. For matrices within one region, give --coords once."
        )
    logger.info("%s. They are separate regions, each with indices of its own.", fact)


def _places(layout: Layout, name: str) -> np.ndarray:
    region = layout.regions[name]
    if not isinstance(region, Nodes):
        return layout.grid.to_mm(region)
    return layout.grid.to_mm(region.voxels) if region.has_image else region.positions


def make_region(
    name: str,
    file: ArrayFile,
    layout: Layout,
    valid: Mapping[str, np.ndarray],
    work_dir: Path,
    notes: list[str],
) -> CohortRegion | NodeRegion:
    """The region, given which of its nodes each person has data for. Cautions are added to `notes`."""
    nodes, unit = layout.regions[name], layout.unit(name)
    n_covering = np.sum(list(valid.values()), axis=0)
    kept = n_covering == len(valid)
    if kept.sum() <= LEAST_KEPT * np.count_nonzero(n_covering):
        worst = sorted(valid, key=lambda person: valid[person].sum())[:3]
        raise DataError(
            f"Only {kept.sum()} of {len(kept)} {unit}s of {name} have data in everyone; {quoted(worst)} have "
            "the fewest. Leave such people out with --min-coverage."
        )
    if losses := describe_losses(valid, name, unit):
        which = f" Left out: {quoted(nodes.numbers[~kept].tolist())}." if isinstance(nodes, Nodes) else ""
        notes.append(losses + which)
    if not isinstance(nodes, Nodes):
        return CohortRegion(name, file.path.name, nodes, np.full(len(kept), ""), n_covering, kept, 0)
    path = work_dir.absolute() / f"roi-{name}_nodes.npz"
    archive.save(nodes, path)
    region = NodeRegion(name, file.path.name, str(path), n_covering, kept)
    alone = nodes.numbers[kept][region.adjacency.sum(axis=1) == 0]
    if len(alone) and kept.sum() > 1:
        notes.append(
            f"{name}: {len(alone)} of {kept.sum()} {unit}s have no neighbour, so each can only be a sub-area "
            f"by itself: {quoted(alone.tolist())}. --adjacency sets the neighbours."
        )
    return region
