"""A hemisphere made ready to draw: inflated so that sulci can be seen into, and turned into pixels.

nilearn's `plot_surf` is far slower.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from sccn_bids.files.images.mesh import Mesh

# For the left hemisphere: the direction towards the viewer, and the one that points up on the page.
VIEWS = {
    "lateral": ((-1, 0, 0), (0, 0, 1)),
    "medial": ((1, 0, 0), (0, 0, 1)),
    "dorsal": ((0, 0, 1), (1, 0, 0)),
    "ventral": ((0, 0, -1), (-1, 0, 0)),
}
BOTH_SIDES = ((0, "lateral"), (0, "medial"), (1, "medial"), (1, "lateral"))  # of both hemispheres
VERTICES_PER_ROUND = 130  # a finer mesh needs more rounds of averaging to unfold as far
MOST_ROUNDS = 400


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """`mesh` is inflated and centred. `depth` (vertices,) goes from 0 on the crowns to 1 deep in sulci."""

    side: int
    mesh: Mesh
    depth: np.ndarray

    def directions(self, view: str) -> np.ndarray:
        """The directions (3, 3) that point right, up and towards the viewer."""
        towards, up = np.array(VIEWS[view]) * ((-1, 1, 1) if self.side else 1)
        return np.array([np.cross(up, towards), up, towards])

    def best_views(self, vertices: np.ndarray) -> list[str]:
        """Two views: the better of lateral and medial for these vertices, and the best of the others."""
        normals = self.mesh.face_normals[np.isin(self.mesh.faces, vertices).any(axis=1)]

        def visible_area(view: str) -> float:
            return np.maximum(normals @ self.directions(view)[2], 0).sum()

        first = max(("lateral", "medial"), key=visible_area)
        return [first, max((view for view in VIEWS if view != first), key=visible_area)]


@lru_cache(maxsize=2)
def inflated(mesh: Mesh, side: int) -> Hemisphere:
    """Average each vertex with its neighbours until the folds are gone, so no second mesh is needed."""
    joined = (mesh.adjacency + sparse.eye_array(len(mesh))).tocsr()
    average = sparse.diags_array(1 / joined.sum(axis=1)) @ joined
    coords = mesh.coords.astype(float)
    for _ in range(min(len(mesh) // VERTICES_PER_ROUND, MOST_ROUNDS)):
        coords = average @ coords
    smooth = Mesh(coords - (coords.min(axis=0) + coords.max(axis=0)) / 2, mesh.faces)
    if (smooth.face_normals * smooth.coords[mesh.faces[:, 0]]).sum() < 0:  # they point inwards
        smooth = Mesh(smooth.coords, mesh.faces[:, ::-1])
    outwards = np.zeros_like(coords)
    np.add.at(outwards, smooth.faces, smooth.face_normals[:, None])
    depth = ((coords - mesh.coords) * outwards).sum(axis=1) / (np.linalg.norm(outwards, axis=1) + 1e-9)
    return Hemisphere(side, smooth, np.interp(depth, np.percentile(depth, [5, 95]), [0, 1]))


@lru_cache(maxsize=2 * len(VIEWS))
def vertex_at_pixels(hemisphere: Hemisphere, view: str, width: int) -> np.ndarray:
    """The vertex that each pixel (rows, width) shows, or -1."""
    mesh, directions = hemisphere.mesh, hemisphere.directions(view)
    coords = mesh.coords @ directions.T
    reach = 1.06 * np.array([np.abs(coords).max(), np.abs(coords[:, 1]).max()])
    scale = (width - 1) / (2 * reach[0])
    vertices = np.full((int(2 * reach[1] * scale) + 2, width), -1)
    faces = mesh.faces[mesh.face_normals @ directions[2] > 0]
    if not len(faces):  # a mesh with an open border can turn its back on the viewer
        return vertices
    # Each triangle is covered with dots under a pixel apart, and the nearest triangles are painted last.
    faces = faces[np.argsort(coords[faces[:, 0], 2])]
    corners = ((coords[:, :2] * (1, -1) + reach) * scale)[faces]  # (faces, 3, 2)
    n = 1 + int(1.5 * np.percentile(np.ptp(corners, axis=1), 99))
    shares = np.array([(a, b, n - a - b) for a in range(n + 1) for b in range(n + 1 - a)]) / n  # (dots, 3)
    x, y = np.rint(shares @ corners).astype(int).reshape(-1, 2).T
    vertices[y, x] = faces[:, shares.argmax(axis=1)].ravel()
    return vertices
