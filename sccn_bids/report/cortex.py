"""A hemisphere made ready to draw: inflated so that sulci can be seen into, and turned to the viewer."""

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
VERTICES_PER_ROUND = 130  # a finer mesh needs more rounds of averaging to unfold as far
MOST_ROUNDS = 400


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """`mesh` is inflated and centred. `depth` (V,) goes from 0 on the crowns to 1 deep in the sulci."""

    side: int
    mesh: Mesh
    depth: np.ndarray

    def seen(self, view: str) -> Mesh:
        """The triangles that face the viewer, with x to the right, y up, and z out of the page."""
        towards, up = np.array(VIEWS[view]) * ((-1, 1, 1) if self.side else 1)
        turned = Mesh(self.mesh.coords @ np.array([np.cross(up, towards), up, towards]).T, self.mesh.faces)
        return Mesh(turned.coords, turned.faces[turned.face_normals[:, 2] > 0])

    def best_views(self, vertices: np.ndarray) -> list[str]:
        """Two views: the better of lateral and medial for these vertices, and the best of the others."""
        touched = np.isin(self.mesh.faces, vertices).any(axis=1)
        normals = self.mesh.face_normals[touched] * ((-1, 1, 1) if self.side else 1)
        shown = {view: np.maximum(normals @ towards, 0).sum() for view, (towards, _) in VIEWS.items()}
        first = max(("lateral", "medial"), key=shown.__getitem__)
        return [first, max((view for view in VIEWS if view != first), key=shown.__getitem__)]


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
    """(rows, width) the vertex that each pixel shows, or -1. Triangles are dotted, the nearest last."""
    seen = hemisphere.seen(view)
    reach = 1.06 * np.abs(seen.coords[:, :2]).max(axis=0)
    scale = (width - 1) / (2 * reach[0])
    faces = seen.faces[np.argsort(seen.coords[seen.faces[:, 0], 2])]
    corners = ((seen.coords[:, :2] * (1, -1) + reach) * scale)[faces]
    n = 1 + int(1.5 * np.percentile(np.ptp(corners, axis=1), 99))
    shares = np.array([(a, b, n - a - b) for a in range(n + 1) for b in range(n + 1 - a)]) / n
    x, y = np.rint(shares @ corners).astype(int).reshape(-1, 2).T
    vertices = np.full((int(2 * reach[1] * scale) + 2, width), -1)
    vertices[y, x] = faces[:, shares.argmax(axis=1)].ravel()
    return vertices
