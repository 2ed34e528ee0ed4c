"""What a region's nodes look like in space: the voxels that they fill, a patch of a surface, or dots."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.surface import Surface
from sccn_bids.report.sub_areas import in_3d, open_faces, surface_sample, to_world
from sccn_bids.results.result import Result

MOST_CUBES = 60_000  # a finer label image is drawn with larger cubes in 3D


@dataclass(frozen=True, eq=False)
class Solid:
    """Nodes that fill voxels: one each, or a parcel's many. `owners` has each voxel's node."""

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
        """Of the voxels, which are the nodes unless those are parcels."""
        return to_world(self.voxels, self.affine)

    def centre(self, nodes: np.ndarray) -> np.ndarray:
        return to_world(self.filled(nodes), self.affine).mean(axis=0)

    @property
    def cube_affine(self) -> np.ndarray:
        """From the coordinates of `cubes` and `outline` to positions."""
        scale = np.diag([*[float(self.coarseness)] * 3, 1])
        scale[:3, 3] = (self.coarseness - 1) / 2
        return self.affine @ scale

    def cubes(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(k, 3) the cubes that stand for these nodes in 3D, and (k, 6) which of their faces show."""
        cubes = self._coarse(self.filled(nodes))
        return cubes, open_faces(cubes)

    def outline(self, most: int) -> np.ndarray:
        """Up to `most` points that show where the whole region is."""
        return surface_sample(self._coarse(self.voxels), most)

    def _coarse(self, voxels: np.ndarray) -> np.ndarray:
        if self.coarseness == 1:
            return voxels
        cubes = voxels // self.coarseness
        taken = np.zeros(cubes.max(axis=0) + 1, bool)
        taken[tuple(cubes.T)] = True
        return np.argwhere(taken)


@dataclass(frozen=True, eq=False)
class Dots:
    """Nodes that are only positions in mm. In 3D each is a small cube; the methods are those of `Solid`."""

    unit: str
    positions: np.ndarray

    @cached_property
    def width(self) -> float:
        """In mm: under the usual gap between nodes, so that they stay apart."""
        distinct = np.unique(self.positions, axis=0)
        gaps = KDTree(distinct).query(distinct, k=2)[0][:, 1]
        return 0.5 * float(np.median(gaps)) if len(distinct) > 1 else 4.0

    def centre(self, nodes: np.ndarray) -> np.ndarray:
        return self.positions[nodes].mean(axis=0)

    @property
    def cube_affine(self) -> np.ndarray:
        return np.diag([*[self.width] * 3, 1])

    def cubes(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self.positions[nodes] / self.width).round(2), np.ones((len(nodes), 6), bool)

    def outline(self, most: int) -> np.ndarray:
        return self.cubes(np.random.default_rng(0).permutation(len(self.positions))[:most])[0]


@dataclass(frozen=True, eq=False)
class Patch(Dots):
    """Vertices or subcortical voxels, which are the (n, 1) `voxels` of a surface."""

    surface: Surface
    voxels: np.ndarray

    @cached_property
    def width(self) -> float:
        """In mm: about a node's own, so that the cubes close up."""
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
    sides = zip(node_units(result), (result.coords_a, result.coords_b), result.on_grid, strict=True)
    a, b = (
        Solid(unit, in_3d(coords), np.arange(len(coords)), affine)
        if on_grid
        else Dots(unit, np.pad(coords, ((0, 0), (0, 3 - coords.shape[1]))))
        for unit, coords, on_grid in sides
    )
    return a, b


def body_in(geometry: Geometry, unit: str, voxels: np.ndarray) -> Body:
    """Nodes of a grid or a surface."""
    if isinstance(geometry, Surface):
        return Patch(unit, geometry.to_mm(voxels), geometry, voxels)
    return Solid(unit, voxels, np.arange(len(voxels)), geometry.affine)


def labelled_body(unit: str, image: np.ndarray, affine: np.ndarray) -> Solid:
    """The nodes of a label image, in the order of their labels."""
    voxels, owners = np.argwhere(image), np.unique(image[image != 0], return_inverse=True)[1]
    return Solid(unit, voxels, owners, affine, math.ceil((len(voxels) / MOST_CUBES) ** (1 / 3)))
