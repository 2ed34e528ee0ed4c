"""What the result tables say of parcels and other nodes that are not the voxels of a grid."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sccn_bids.extraction.regions.nodes import NodeRegion, Nodes


def volumes(nodes: Nodes, affine: np.ndarray) -> np.ndarray:
    """(N,) in mm³; NaN for bare positions."""
    return nodes.weights * (abs(np.linalg.det(affine[:3, :3])) if nodes.has_image else np.nan)


def region_table(region: NodeRegion, affine: np.ndarray) -> pd.DataFrame:
    """A row for each of the region's nodes, analysed or not."""
    nodes = region.nodes
    table = _named(nodes)
    table[["x", "y", "z"]] = nodes.positions.round(2) + 0.0
    return table.assign(
        volume=volumes(nodes, affine).round(2),
        n_neighbours=np.bincount(nodes.links.ravel(), minlength=len(nodes)),
        n_covering=region.n_covering,
        analysed=region.kept,
    )


def map_table(
    region: NodeRegion, maps: Mapping[str, np.ndarray], clusters: np.ndarray | None
) -> pd.DataFrame:
    """A row for each node analysed, with its value in each of the maps, and its cluster."""
    return _named(region.nodes)[region.kept].assign(**maps, cluster=clusters)


def stability_table(region: NodeRegion, stability: np.ndarray) -> pd.DataFrame:
    """A row for each node analysed."""
    return _named(region.nodes)[region.kept].assign(stability=stability.astype(float).round(4))


def _named(nodes: Nodes) -> pd.DataFrame:
    return pd.DataFrame({"node": nodes.numbers, "name": [name or None for name in nodes.names.tolist()]})
