"""A saved sub-area as a place in the brain, and the nodes of other data that lie in that place."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sccn_bids.extraction.regions.nodes import NodeRegion
from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import SurfaceMap
from sccn_bids.stats.blocks import spread

POINTS_A_SIDE = 4  # of a new voxel, to measure how much of it a sub-area fills
SAME_POSITION = 0.5  # mm


class Laid(NamedTuple):
    """The share of a sub-area that falls to each of some nodes. What falls to none is not covered."""

    nodes: np.ndarray
    shares: np.ndarray

    @classmethod
    def summed(cls, nodes: np.ndarray, shares: np.ndarray) -> "Laid":
        """From shares that may repeat a node, or have -1 for none."""
        distinct, which = np.unique(nodes[nodes >= 0], return_inverse=True)
        return cls(distinct, np.bincount(which, shares[nodes >= 0], len(distinct)))

    @property
    def coverage(self) -> float:
        return round(float(self.shares.sum()), 6)

    def among(self, places: np.ndarray) -> "Laid":
        """The part that lies at these places, with the nodes numbered as those are."""
        found = np.flatnonzero(np.isin(places, self.nodes))
        return Laid(found, self.shares[np.searchsorted(self.nodes, places[found])])


@dataclass(frozen=True, eq=False)
class Area:
    """Some nodes of a saved region.

    Attributes
    ----------
    geometry, voxels : what they fill. For bare positions, None and the (n, 3) positions in mm.
    owners : the node of each of those voxels, from 0.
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
        """Of each voxel. All nodes weigh the same, as they do in a score."""
        return 1 / (np.bincount(self.owners)[self.owners] * self.n_nodes)

    def sampled(self, most: int) -> "Area":
        """Up to `most` of its nodes, from all its parts."""
        chosen = np.isin(self.owners, spread(np.arange(self.n_nodes), most))
        owners = np.unique(self.owners[chosen], return_inverse=True)[1]
        return replace(self, voxels=self.voxels[chosen], owners=owners)

    def on(self, geometry: Geometry) -> Laid:
        """On a geometry of its own kind, whose nodes are numbered by `places_of`."""
        if isinstance(geometry, Grid):
            return self._on_grid(geometry)
        assert isinstance(self.geometry, Surface)
        shares = np.zeros(self.geometry.shape)
        shares[self.voxels[:, 0]] = self.shares
        moved = SurfaceMap(f"The sub-area of {self.region}", self.geometry.axis, shares, {}).on(geometry.axis)
        nodes = np.flatnonzero(moved)
        return Laid(nodes, moved[nodes] / max(moved.sum(), 1))

    def _on_grid(self, grid: Grid) -> Laid:
        """Each of its voxels is shared out among the new ones by the volume that they have in common."""
        own = self.geometry
        assert isinstance(own, Grid)
        ratio = own.voxel_mm.max() / grid.voxel_mm.min()
        side = 1 if own.rows == grid.rows else math.ceil(POINTS_A_SIDE * ratio - 1e-3)
        offsets = (np.argwhere(np.ones((side,) * 3)) + 0.5) / side - 0.5
        shares, parts = self.shares / len(offsets), []
        for some in np.array_split(offsets, math.ceil(len(offsets) * len(shares) / 1e6)):
            voxels = grid.nearest(own.to_mm((some[:, None] + self.voxels).reshape(-1, 3)))
            places = np.where(grid.holds(voxels), np.ravel_multi_index(voxels.T, grid.shape, "clip"), -1)
            parts.append(Laid.summed(places, np.tile(shares, len(some))))
        return Laid.summed(*map(np.concatenate, zip(*parts, strict=True)))

    def in_region(self, region: CohortRegion | NodeRegion, geometry: Geometry) -> Laid:
        """On a region's analysed nodes. Bare positions meet only bare positions, and images only images."""
        bare = isinstance(region, NodeRegion) and not region.nodes.has_image
        if bare != (self.geometry is None):
            return Laid(np.empty(0, int), np.empty(0))
        if isinstance(region, CohortRegion):
            return self.on(geometry).among(places_of(region.voxels, geometry))
        if bare:
            distances, nodes = KDTree(region.positions).query(self.voxels)
            return Laid.summed(np.where(distances <= SAME_POSITION, nodes, -1), self.shares)
        laid = self.on(geometry).among(places_of(region.nodes.voxels, geometry))
        numbers = np.where(region.kept, np.cumsum(region.kept) - 1, -1)
        return Laid.summed(numbers[region.nodes.owners[laid.nodes]], laid.shares)


def places_of(voxels: np.ndarray, geometry: Geometry) -> np.ndarray:
    """One number for each of a geometry's nodes."""
    return np.asarray(np.ravel_multi_index(voxels.T, geometry.shape))
