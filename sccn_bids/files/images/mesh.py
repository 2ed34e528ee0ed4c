"""One hemisphere's triangles: which vertices touch, their areas, and distances along the surface."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

CELL_MM = 24.0  # vertices in a cube of this size share one search for short paths


@dataclass(frozen=True, eq=False)
class Mesh:
    """`coords` are (vertices, 3) positions in mm, and `faces` are (triangles, 3) indices into them."""

    coords: np.ndarray
    faces: np.ndarray

    def __len__(self) -> int:
        return len(self.coords)

    @property
    def is_closed(self) -> bool:
        """Whether it has as many triangles as a surface without an edge or a hole, by Euler's formula."""
        return len(self.faces) == 2 * len(self) - 4

    @cached_property
    def base_template(self) -> str | None:
        """The template, "fsLR" or "fsaverage", whose way of numbering the vertices it has.

        Both divide an icosahedron, whose 12 corners come first. fsLR numbers on along the icosahedron's
        edges. fsaverage halves all edges again and again, so the first quarter of its vertices never touch.
        """
        n_neighbours = np.diff(self.adjacency.indptr)
        if not (self.is_closed and len(self) > 42 and (n_neighbours[:12] == 5).all()):
            return None
        if self.adjacency[0, 12]:
            return "fsLR"
        n_coarser = (len(self) + 6) // 4
        return None if self.adjacency[:n_coarser, :n_coarser].nnz else "fsaverage"

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """(vertices, vertices) true for the two ends of a triangle's side."""
        ends = self.faces.ravel(), np.roll(self.faces, 1, axis=1).ravel()
        touching = sparse.csr_array((np.ones(self.faces.size, bool), ends), (len(self), len(self)))
        return touching + touching.T

    @cached_property
    def face_normals(self) -> np.ndarray:
        """(triangles, 3), each as long as its triangle's area."""
        a, b, c = self.coords[self.faces.T].astype(float)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> np.ndarray:
        """(vertices,) in mm²: a third of each triangle that the vertex is part of."""
        thirds = np.linalg.norm(self.face_normals, axis=1) / 3
        return np.bincount(self.faces.ravel(), np.repeat(thirds, 3), len(self))

    def nearby(self, vertices: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pair each of `vertices` with every vertex within `reach` mm of it along the surface.

        Returns three (pairs,) arrays: the place in `vertices`, the vertex reached, and the distance.
        """
        from scipy.sparse.csgraph import dijkstra

        cells = np.unique(self.coords[vertices] // CELL_MM, axis=0, return_inverse=True)[1].ravel()
        found = []
        for in_cell in np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1]):
            starts = self.coords[vertices[in_cell]]
            inside = (self.coords >= starts.min(axis=0) - reach) & (self.coords <= starts.max(axis=0) + reach)
            around = np.flatnonzero(inside.all(axis=1))
            steps = self._steps[around][:, around]
            sources = np.searchsorted(around, vertices[in_cell])
            distances = dijkstra(steps, directed=False, indices=sources, limit=reach)
            rows, columns = np.nonzero(np.isfinite(distances))
            found.append((in_cell[rows], around[columns], distances[rows, columns]))
        rows, columns, distances = map(np.concatenate, zip(*found, strict=True))
        return rows, columns, distances

    @cached_property
    def _steps(self) -> sparse.csr_array:
        """The lengths of the triangles' sides, and of the straight line across each two that share one.

        Paths along the sides alone zigzag, and are up to 15% too long.
        """
        # A row for each side of each triangle: its ends, then the apex. Rows of one side follow each other.
        corners = np.concatenate([np.roll(self.faces, turn, axis=1) for turn in range(3)]).astype(np.int64)
        corners[:, :2].sort(axis=1)
        corners = corners[np.argsort(corners[:, 0] * len(self) + corners[:, 1], kind="stable")]
        start, end, apex = self.coords[corners.T].astype(float)
        length = np.maximum(np.linalg.norm(end - start, axis=1), 1e-6)
        along = ((apex - start) * (end - start)).sum(axis=1) / length
        height = np.linalg.norm(np.cross(apex - start, end - start), axis=1) / length + 1e-9

        # With both triangles laid flat, the line between their apexes is a path if it crosses their side.
        first = np.flatnonzero((corners[:-1, :2] == corners[1:, :2]).all(axis=1))
        second = first + 1
        offset = along[second] - along[first]
        width = height[first] + height[second]
        crossing = along[first] + offset * height[first] / width
        across = np.hypot(offset, width)
        straight = (crossing > 0) & (crossing < length[first])
        shortcuts = np.sort(np.column_stack([corners[first, 2], corners[second, 2]])[straight], axis=1)

        ends = np.concatenate([corners[:, :2], shortcuts])
        once = np.unique(ends[:, 0] * len(self) + ends[:, 1], return_index=True)[1]
        lengths = np.concatenate([length, across[straight]])[once]
        return sparse.csr_array((lengths, tuple(ends[once].T.astype(np.int32))), (len(self), len(self)))
