"""What a region's nodes look like in space: the voxels that they fill, a patch of a surface, or dots."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.surface import Surface
from sccn_bids.report.shapes.voxels import FACE_CORNERS, in_3d, open_faces
from sccn_bids.results.result import Result

MOST_CUBES = 60_000  # a finer label image is drawn with larger cubes in 3D


@dataclass(frozen=True, eq=False)
class Solid:
    """Nodes that fill voxels (voxels, 3): one each, or a parcel's many. `owners` has each voxel's node."""

    unit: str
    voxels: np.ndarray
    owners: np.ndarray
    affine: np.ndarray
    coarseness: int = 1  # voxels along the side of a cube

    def filled(self, nodes: np.ndarray) -> np.ndarray:
        """The grid coordinates of these nodes' voxels."""
        return self.voxels[np.isin(self.owners, nodes)]

    @cached_property
    def positions(self) -> np.ndarray:
        """Where the voxels lie. They are the nodes, unless those are parcels."""
        return apply_affine(self.affine, self.voxels)

    def centre(self, nodes: np.ndarray) -> np.ndarray:
        return apply_affine(self.affine, self.filled(nodes)).mean(axis=0)

    def faces(self, nodes: np.ndarray) -> np.ndarray:
        """The corners (faces, 4, 3) of the outer faces of the cubes that stand for these nodes in 3D."""
        cubes = self._cubes(self.filled(nodes))
        cube, face = np.nonzero(open_faces(cubes))
        return self._place(cubes[cube, None] + FACE_CORNERS[face])

    def outline(self) -> np.ndarray:
        """Points (points, 3) that show where the whole region is."""
        cubes = self._cubes(self.voxels)
        return self._place(cubes[open_faces(cubes).any(axis=1)])

    def _cubes(self, voxels: np.ndarray) -> np.ndarray:
        if self.coarseness == 1:
            return voxels
        cubes = voxels // self.coarseness
        taken = np.zeros(cubes.max(axis=0) + 1, bool)
        taken[tuple(cubes.T)] = True
        return np.argwhere(taken)

    def _place(self, cubes: np.ndarray) -> np.ndarray:
        return apply_affine(self.affine, (cubes + 0.5) * self.coarseness - 0.5)


@dataclass(frozen=True, eq=False)
class Dots:
    """Nodes that are only positions in mm. In 3D each is a small cube; the methods are those of `Solid`."""

    unit: str
    positions: np.ndarray

    @cached_property
    def width(self) -> float:
        """A cube's side in mm. It is under the usual gap between nodes, so that they stay apart."""
        distinct = np.unique(self.positions, axis=0)
        gaps = KDTree(distinct).query(distinct, k=2)[0][:, 1]
        return 0.5 * float(np.median(gaps)) if len(distinct) > 1 else 4.0

    def centre(self, nodes: np.ndarray) -> np.ndarray:
        return self.positions[nodes].mean(axis=0)

    def faces(self, nodes: np.ndarray) -> np.ndarray:
        return (self.positions[nodes, None, None] + self.width * FACE_CORNERS).reshape(-1, 4, 3)

    def outline(self) -> np.ndarray:
        return self.positions


@dataclass(frozen=True, eq=False)
class Patch(Dots):
    """Vertices or subcortical voxels. `voxels` (nodes, 1) are their places on the surface's axis."""

    surface: Surface
    voxels: np.ndarray

    @cached_property
    def width(self) -> float:
        """A cube's side in mm. It is about that of a node, so that the cubes close up."""
        roots = np.where(self.surface.on_cortex(self.voxels), 1 / 2, 1 / 3)
        return float(np.median(self.surface.sizes(self.voxels) ** roots))

    def centre(self, nodes: np.ndarray) -> np.ndarray:
        return np.average(self.positions[nodes], axis=0, weights=self.surface.sizes(self.voxels[nodes]))


Body = Solid | Dots
Bodies = tuple[Body, Body]


def node_units(result: Result) -> tuple[str, str]:
    """What the nodes of each region are called, as far as the result alone says."""
    a, b = ("voxel" if on_grid else "node" for on_grid in result.on_grid)
    return a, b


def bodies_of(result: Result, affine: np.ndarray) -> Bodies:
    """A result's two regions. `affine` places those that are on a grid."""

    def body(side: int, coords: np.ndarray) -> Body:
        unit = node_units(result)[side]
        if result.on_grid[side]:
            return Solid(unit, in_3d(coords).astype(int), np.arange(len(coords)), affine)
        return Dots(unit, in_3d(coords))

    return body(0, result.coords_a), body(1, result.coords_b)


def body_in(geometry: Geometry, unit: str, voxels: np.ndarray) -> Body:
    """Nodes of a grid or a surface."""
    if isinstance(geometry, Surface):
        return Patch(unit, geometry.to_mm(voxels), geometry, voxels)
    return Solid(unit, voxels, np.arange(len(voxels)), geometry.affine)


def labelled_body(unit: str, image: np.ndarray, affine: np.ndarray) -> Solid:
    """The nodes of a label image, in the order of their labels."""
    voxels = np.argwhere(image)
    owners = np.unique(image[image != 0], return_inverse=True)[1]
    return Solid(unit, voxels, owners, affine, math.ceil((len(voxels) / MOST_CUBES) ** (1 / 3)))
