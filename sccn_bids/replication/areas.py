"""A saved sub-area as a place in the brain, and the nodes of other data that lie in that place."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion, has_image
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import SurfaceMap
from sccn_bids.stats.blocks import spread

POINTS_A_SIDE = 4  # of a new voxel, to measure how much of it a sub-area fills
POINTS_AT_ONCE = 1e6
SAME_POSITION = 0.5  # mm


class NodeShares(NamedTuple):
    """The share of an area that falls to each node that it touches. What falls to none is not covered."""

    nodes: np.ndarray
    shares: np.ndarray

    @classmethod
    def summed(cls, nodes: np.ndarray, shares: np.ndarray) -> "NodeShares":
        """From shares that may repeat a node, or have -1 for none."""
        distinct, which = np.unique(nodes[nodes >= 0], return_inverse=True)
        return cls(distinct, np.bincount(which, shares[nodes >= 0], len(distinct)))

    @property
    def coverage(self) -> float:
        return round(float(self.shares.sum()), 6)

    def among(self, places: np.ndarray) -> "NodeShares":
        """The part that lies at these places, with the nodes numbered as those are."""
        found = np.flatnonzero(np.isin(places, self.nodes))
        return NodeShares(found, self.shares[np.searchsorted(self.nodes, places[found])])


@dataclass(frozen=True, eq=False)
class Area:
    """Some nodes of a saved region.

    Attributes
    ----------
    geometry, voxels : what they fill. For bare positions, None and the (nodes, 3) positions in mm.
    owners : (voxels,) the node of each of those voxels, from 0.
    """

    region: str
    geometry: Geometry | None
    voxels: np.ndarray
    owners: np.ndarray

    @property
    def n_nodes(self) -> int:
        return int(self.owners.max()) + 1

    @property
    def shares(self) -> np.ndarray:
        """(voxels,) each voxel's share of the area. All nodes weigh the same, as they do in a score."""
        return 1 / (np.bincount(self.owners)[self.owners] * self.n_nodes)

    def sampled(self, most: int) -> "Area":
        """Up to `most` of its nodes, from all its parts."""
        chosen = np.isin(self.owners, spread(np.arange(self.n_nodes), most))
        owners = np.unique(self.owners[chosen], return_inverse=True)[1]
        return replace(self, voxels=self.voxels[chosen], owners=owners)

    def on(self, geometry: Geometry) -> NodeShares:
        """On another geometry of its kind, whose nodes are numbered by `places_of`."""
        if isinstance(geometry, Grid):
            return self._on_grid(geometry)
        assert isinstance(self.geometry, Surface)
        shares = np.zeros(self.geometry.shape)
        shares[self.voxels[:, 0]] = self.shares
        moved = SurfaceMap(f"The sub-area of {self.region}", self.geometry.axis, shares, {}).on(geometry.axis)
        nodes = np.flatnonzero(moved)
        return NodeShares(nodes, moved[nodes] / max(moved.sum(), 1))

    def _on_grid(self, grid: Grid) -> NodeShares:
        """Each of its voxels is shared out among the new ones by the volume that they have in common."""
        old = self.geometry
        assert isinstance(old, Grid)
        ratio = old.voxel_mm.max() / grid.voxel_mm.min()
        side = 1 if old.rows == grid.rows else math.ceil(POINTS_A_SIDE * ratio - 1e-3)
        offsets = (np.argwhere(np.ones((side,) * 3)) + 0.5) / side - 0.5  # (points, 3) within a voxel
        shares = self.shares / len(offsets)
        parts = []
        for batch in np.array_split(offsets, math.ceil(len(offsets) * len(shares) / POINTS_AT_ONCE)):
            voxels = grid.nearest(old.to_mm((batch[:, None] + self.voxels).reshape(-1, 3)))
            places = np.where(grid.holds(voxels), np.ravel_multi_index(voxels.T, grid.shape, "clip"), -1)
            parts.append(NodeShares.summed(places, np.tile(shares, len(batch))))
        nodes = np.concatenate([part.nodes for part in parts])
        return NodeShares.summed(nodes, np.concatenate([part.shares for part in parts]))

    def in_region(self, region: CohortRegion | NodeRegion, geometry: Geometry) -> NodeShares:
        """On a region's analysed nodes. Bare positions meet only bare positions, and images only images."""
        bare = not has_image(region)
        if bare != (self.geometry is None):
            return NodeShares(np.empty(0, int), np.empty(0))
        if isinstance(region, CohortRegion):
            return self.on(geometry).among(places_of(region.voxels, geometry))
        if bare:
            distances, nodes = KDTree(region.positions).query(self.voxels)
            return NodeShares.summed(np.where(distances <= SAME_POSITION, nodes, -1), self.shares)
        on_voxels = self.on(geometry).among(places_of(region.nodes.voxels, geometry))
        numbers = np.where(region.kept, np.cumsum(region.kept) - 1, -1)
        return NodeShares.summed(numbers[region.nodes.owners[on_voxels.nodes]], on_voxels.shares)


def places_of(voxels: np.ndarray, geometry: Geometry) -> np.ndarray:
    """One number for each of a geometry's nodes."""
    return np.asarray(np.ravel_multi_index(voxels.T, geometry.shape))
