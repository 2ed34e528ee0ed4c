"""Regions as a cohort covers them: of voxels or vertices, or of the nodes of ready matrices."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from sccn_bids.errors import DataError
from sccn_bids.files import archive


@dataclass(frozen=True, eq=False)
class CohortRegion:
    """A region in the cohort's geometry, and how much of it everyone covers."""

    name: str
    definition: str
    all_voxels: np.ndarray  # as in `Region`
    all_labels: np.ndarray  # (nodes,) atlas labels as text; empty without an atlas
    n_covering: np.ndarray  # (nodes,) included people in whom the voxel is valid
    kept: np.ndarray  # (nodes,) valid in all of them
    n_outside: int  # as in `Region`
    unit: str = "voxel"  # or "vertex", or "grayordinate" for both
    whole_brain: bool = False
    # For the whole brain, (nodes,) whom a node was lost to: the included person, from 1, who covers least
    # among those who lack it. 0 if it is kept, and -1 if most people lack it.
    lost_to: np.ndarray | None = None
    finer_mm: float | None = None  # the longest side of the images' voxels, if these are means of those

    @property
    def voxels(self) -> np.ndarray:
        """The voxels analysed."""
        return self.all_voxels[self.kept]

    @property
    def labels(self) -> np.ndarray:
        """(kept nodes,) their atlas labels."""
        return self.all_labels[self.kept]

    def facing(self, other: "CohortRegion") -> "CohortRegion":
        """This region as a pair with `other` has it: the whole brain without the other's nodes."""
        if not self.whole_brain or other.whole_brain:
            return self
        return replace(self, kept=rest_of_brain(self.all_voxels, self.kept, other.name, other.all_voxels))


def rest_of_brain(brain: np.ndarray, kept: np.ndarray, name: str, region: np.ndarray) -> np.ndarray:
    """Which of the whole brain's `kept` nodes lie outside a region."""
    shape = np.maximum(brain.max(axis=0), region.max(axis=0)) + 1
    in_region = np.isin(np.ravel_multi_index(brain.T, shape), np.ravel_multi_index(region.T, shape))
    rest: np.ndarray = kept & ~in_region
    if not rest.any():
        raise DataError(f"{name} leaves nothing of the whole brain. Search within it instead.")
    return rest


@dataclass(frozen=True, eq=False)
class Nodes:
    """Parcels, or any positions with neighbours, in the order of the matrices.

    Attributes
    ----------
    unit : what one of them is called, "parcel" or "node".
    numbers : (nodes,) ascending: a parcel's label, else the node's place in the matrices, from 1.
    names : (nodes,) text; empty where a node has none.
    positions : (nodes, 3) in mm; a parcel's is its centre of mass.
    links : (links, 2) each pair of neighbours once.
    neighbours : where the links come from, "touching" or "given".
    voxels : (voxels, 3) those that the nodes fill; none without an image.
    owners : (voxels,) the node that each belongs to.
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
        linked = np.ones(len(self.links), bool)
        upper = sparse.csr_array((linked, tuple(self.links.T)), (len(self), len(self)))
        return upper + upper.T

    @cached_property
    def weights(self) -> np.ndarray:
        """(nodes,) how many voxels each node fills. Without an image, all weigh the same."""
        return np.bincount(self.owners) if self.has_image else np.ones(len(self), int)


@dataclass(frozen=True, eq=False)
class NodeRegion:
    """What a `CohortRegion` is for voxels. A fine label image is large, so the nodes wait in a file."""

    name: str
    definition: str
    file: str
    n_covering: np.ndarray  # (nodes,) included people in whom the node has values
    kept: np.ndarray  # (nodes,) those that everyone has

    @cached_property
    def nodes(self) -> Nodes:
        """All of them, kept or not."""
        nodes: Nodes = archive.load(Path(self.file), Nodes)
        return nodes

    @property
    def positions(self) -> np.ndarray:
        """(kept nodes, 3) in mm."""
        return self.nodes.positions[self.kept]

    @property
    def adjacency(self) -> sparse.csr_array:
        """(kept nodes, kept nodes) which are neighbours. A node that is left out joins no others."""
        return self.nodes.adjacency[self.kept][:, self.kept]


def unit_of(region: CohortRegion | NodeRegion) -> str:
    """What one node of a region is called."""
    return region.nodes.unit if isinstance(region, NodeRegion) else region.unit


def has_image(region: object) -> bool:
    """Whether a region's nodes can be painted into an image."""
    return not isinstance(region, NodeRegion) or region.nodes.has_image


def filled_by(region: CohortRegion | NodeRegion, nodes: np.ndarray) -> np.ndarray:
    """The voxels or vertices that some of a region's analysed nodes fill."""
    among_all = np.flatnonzero(region.kept)[nodes]
    if isinstance(region, NodeRegion):
        return region.nodes.voxels[np.isin(region.nodes.owners, among_all)]
    return region.all_voxels[among_all]
