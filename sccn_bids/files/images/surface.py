"""The geometry of surface data: an axis of vertices and subcortical voxels, placed by two meshes."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from scipy import sparse

from sccn_bids.files import archive
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.grid import FWHM_IN_SIGMAS
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.surface_maps import SurfaceMap
from sccn_bids.files.images.templates import medial_wall

SIGMAS = 3  # how far a smoothing kernel reaches, as in Connectome Workbench


@dataclass(frozen=True, eq=False)
class Surface:
    """A `Geometry`. Its `voxels` are (nodes, 1) places on the axis. `source` says whose the meshes are."""

    axis: Axis
    meshes: tuple[Mesh, Mesh]
    source: str

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.axis),)

    @property
    def affine(self) -> np.ndarray:
        """That of the subcortical voxels."""
        return self.axis.grid.affine

    def holds(self, voxels: np.ndarray) -> np.ndarray:
        return (voxels[:, 0] >= 0) & (voxels[:, 0] < len(self.axis))

    def to_mm(self, voxels: np.ndarray) -> np.ndarray:
        return self._positions[voxels[:, 0]]

    def sizes(self, voxels: np.ndarray) -> np.ndarray:
        """(nodes,) in mm² for a vertex, and in mm³ for a voxel."""
        sizes = np.full(len(self.axis), self.axis.grid.voxel_mm3)
        for mesh, nodes in zip(self.meshes, self.cortex, strict=True):
            sizes[nodes] = mesh.areas[self.axis.vertices[nodes]]
        return sizes[voxels[:, 0]]

    def on_cortex(self, voxels: np.ndarray) -> np.ndarray:
        """(nodes,) which of these nodes are vertices."""
        return self.axis.sides[voxels[:, 0]] >= 0

    def unit(self, voxels: np.ndarray) -> str:
        on_cortex = self.on_cortex(voxels)
        if on_cortex.all():
            return "vertex"
        return "grayordinate" if on_cortex.any() else "voxel"

    def in_sphere(self, centre: list[float], radius: float) -> np.ndarray:
        return np.argwhere(np.linalg.norm(self._positions - centre, axis=1) <= radius + 1e-6)

    def for_search(self, voxels: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Positions in mm, and neighbours: along a mesh, or touching voxels of one structure."""
        nodes = voxels[:, 0]
        ends = []
        for side, mesh in enumerate(self.meshes):
            on_side = np.flatnonzero(self.axis.sides[nodes] == side)
            vertices = self.axis.vertices[nodes[on_side]]
            ends.append(on_side[np.array(mesh.adjacency[vertices][:, vertices].nonzero())])
        rows, columns = self._close_voxels(nodes, nodes, self.axis.voxels, 1.8)[:2]  # up to √3 steps
        ends.append(np.array([rows, columns])[:, rows != columns])
        links = np.concatenate(ends, axis=1)
        adjacency = sparse.csr_array((np.ones(links.shape[1], bool), tuple(links)), (len(nodes), len(nodes)))
        return self.to_mm(voxels), adjacency

    def smoothing(self, voxels: np.ndarray, fwhm: float) -> sparse.csr_array:
        """(nodes, all nodes) Gaussian weights, unscaled: along a mesh by area, or within a structure."""
        sigma = fwhm / FWHM_IN_SIGMAS
        nodes = voxels[:, 0]
        all_nodes = np.arange(len(self.axis))
        parts = [self._close_voxels(nodes, all_nodes, self._positions, SIGMAS * sigma)]
        for side, mesh in enumerate(self.meshes):
            on_side = np.flatnonzero(self.axis.sides[nodes] == side)
            if len(on_side):
                rows, vertices, distances = mesh.nearby(self.axis.vertices[nodes[on_side]], SIGMAS * sigma)
                columns = self.on_mesh(all_nodes, side, elsewhere=-1)[vertices]
                on_axis = columns >= 0
                parts.append((on_side[rows[on_axis]], columns[on_axis], distances[on_axis]))
        rows, columns, distances = map(np.concatenate, zip(*parts, strict=True))
        weights = np.exp(-0.5 * (distances / sigma) ** 2) * self.sizes(all_nodes[:, None])[columns]
        return sparse.csr_array((weights.astype(np.float32), (rows, columns)), (len(nodes), len(self.axis)))

    def on_mesh(self, values: np.ndarray, side: int, elsewhere: float = 0) -> np.ndarray:
        """Spread (all nodes, ...) values over one hemisphere's mesh, of which the axis may lack a part."""
        whole = np.full((len(self.meshes[side]), *values.shape[1:]), elsewhere, values.dtype)
        whole[self.axis.vertices[self.cortex[side]]] = values[self.cortex[side]]
        return whole

    @cached_property
    def cortex(self) -> list[np.ndarray]:
        """Each hemisphere's places on the axis."""
        return [np.flatnonzero(self.axis.sides == side) for side in (0, 1)]

    @cached_property
    def walls(self) -> list[np.ndarray]:
        """For each hemisphere, (vertices,) which vertices of its mesh lie on the medial wall."""
        return [medial_wall(mesh, side) for side, mesh in enumerate(self.meshes)]

    def on_medial_wall(self, voxels: np.ndarray) -> np.ndarray:
        """(nodes,) which of them lie there. Data that lack vertices, as CIFTI does, have left it out."""
        on_wall = np.zeros(len(self.axis), bool)
        for side, nodes in enumerate(self.cortex):
            if len(nodes) == len(self.meshes[side]):
                on_wall[nodes] = self.walls[side][self.axis.vertices[nodes]]
        return on_wall[voxels[:, 0]]

    def lacks(self, other: Axis) -> np.ndarray:
        """Which nodes of another axis on these meshes are not in the data. The medial wall is not missed."""
        sized = replace(other, n_vertices=(len(self.meshes[0]), len(self.meshes[1])))
        lacking = ~SurfaceMap("The data", self.axis, np.ones(len(self.axis), bool), {}).on(sized)
        for side, mesh in enumerate(self.meshes):
            nodes = np.flatnonzero(lacking & (other.sides == side))
            if len(nodes):
                with_rim = self.walls[side] | (mesh.adjacency @ self.walls[side])
                lacking[nodes] = ~with_rim[other.vertices[nodes]]
        return lacking

    @cached_property
    def _positions(self) -> np.ndarray:
        positions = self.axis.grid.to_mm(self.axis.voxels)
        for mesh, nodes in zip(self.meshes, self.cortex, strict=True):
            positions[nodes] = mesh.coords[self.axis.vertices[nodes]]
        return positions

    def _close_voxels(
        self, nodes: np.ndarray, others: np.ndarray, points: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which of `nodes` and of `others` are voxels of one structure within `reach`, and how far apart."""
        from scipy.spatial import KDTree

        apart = np.column_stack([points, 2 * reach * self.axis.owners])  # a fourth axis parts the structures
        rows = np.flatnonzero(self.axis.sides[nodes] < 0)
        columns = np.flatnonzero(self.axis.sides[others] < 0)
        tree, other_tree = KDTree(apart[nodes[rows]]), KDTree(apart[others[columns]])
        close = tree.sparse_distance_matrix(other_tree, reach, output_type="ndarray")
        return rows[close["i"]], columns[close["j"]], close["v"]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the axis and the meshes, but not with where the meshes were read."""
        digest = hashlib.sha256(self.axis.digest.encode())
        for mesh in self.meshes:
            digest.update(mesh.coords.astype("<f4").tobytes() + mesh.faces.astype("<i4").tobytes())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Surface) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __str__(self) -> str:
        return f"{self.axis} ({self.source})"

    def save(self, path: Path) -> None:
        archive.save(self, path)

    @classmethod
    def load(cls, path: Path) -> "Surface":
        """Read what `save` wrote. All regions of a study share one copy."""
        return _load(path, path.stat().st_mtime_ns if path.exists() else 0)


@lru_cache(maxsize=2)
def _load(path: Path, mtime_ns: int) -> Surface:
    """The time is in the key of the cache, so that a file that has changed is read again."""
    surface: Surface = archive.load(path, Surface, Axis, Mesh)
    return surface
