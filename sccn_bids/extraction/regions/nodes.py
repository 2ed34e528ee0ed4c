"""Regions whose nodes are not the voxels of a grid: parcels, or any positions with neighbours."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.files import archive


@dataclass(frozen=True, eq=False)
class Nodes:
    """N nodes, in the order of the matrices.

    Attributes
    ----------
    unit : what one of them is called, "parcel" or "node".
    numbers : (N,) ascending: a parcel's label, else the node's place in the matrices, from 1.
    names : (N,) text; empty where a node has none.
    positions : (N, 3) in mm; a parcel's is its centre of mass.
    links : (L, 2) each pair of neighbours once.
    neighbours : where the links come from, "touching" or "given".
    voxels, owners : (V, 3) the voxels that the nodes fill, and (V,) whose each is. V is 0 without an image.
    """

    unit: str
    numbers: np.ndarray
    names: np.ndarray
    positions: np.ndarray
    links: np.ndarray
    neighbours: str
    voxels: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))
    owners: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def has_image(self) -> bool:
        return len(self.voxels) > 0

    @property
    def adjacency(self) -> sparse.csr_array:
        upper = sparse.csr_array(
            (np.ones(len(self.links), bool), tuple(self.links.T)), (len(self), len(self))
        )
        return upper + upper.T

    @cached_property
    def weights(self) -> np.ndarray:
        """(N,) how many voxels each node fills. Without an image, all weigh the same."""
        return np.bincount(self.owners) if self.has_image else np.ones(len(self), int)


@dataclass(frozen=True, eq=False)
class NodeRegion:
    """What a `CohortRegion` is for voxels. A fine label image is large, so the nodes wait in a file."""

    name: str
    definition: str
    file: str
    n_covering: np.ndarray  # (N,) included people in whom the node has values
    kept: np.ndarray  # (N,) those that everyone has

    @cached_property
    def nodes(self) -> Nodes:
        """All of them, kept or not."""
        nodes: Nodes = archive.load(Path(self.file), Nodes)
        return nodes

    @property
    def positions(self) -> np.ndarray:
        """(n, 3) in mm, of the nodes analysed."""
        return self.nodes.positions[self.kept]

    @property
    def adjacency(self) -> sparse.csr_array:
        """(n, n) among the nodes analysed. One that is left out joins no others."""
        return self.nodes.adjacency[self.kept][:, self.kept]


def unit_of(region: CohortRegion | NodeRegion) -> str:
    """What one node of a region is called."""
    return region.nodes.unit if isinstance(region, NodeRegion) else region.unit


def has_image(region: object) -> bool:
    """Whether a region's nodes can be painted into an image."""
    return not isinstance(region, NodeRegion) or region.nodes.has_image


def filled_by(region: CohortRegion | NodeRegion, nodes: np.ndarray) -> np.ndarray:
    """The voxels or vertices that some of a region's analysed nodes fill."""
    if isinstance(region, NodeRegion):
        return region.nodes.voxels[np.isin(region.nodes.owners, np.flatnonzero(region.kept)[nodes])]
    return region.all_voxels[np.flatnonzero(region.kept)[nodes]]
