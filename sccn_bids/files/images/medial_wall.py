"""The medial wall: the part of a hemisphere's mesh that closes it over the deep structures, and is no cortex.

It is outlined on fsaverage5, which nilearn installs, and carried to any other mesh by position.
"""

from functools import cache

import numpy as np

from sccn_bids.files.images.gifti import load_gifti, read_midthickness
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.templates import fsaverage5_file

# The corners of the left and the right outline, as vertices of fsaverage5. FreeSurfer and the HCP draw the
# wall a few mm apart, so each has its own, fitted to hold all of that wall and little else.
FREESURFER_OUTLINES = (
    (1323, 1430, 986, 10227, 7025, 967, 9844, 7364, 5441, 5828, 4757, 1947, 3840, 1950),
    (3487, 8471, 9879, 335, 5509, 5507, 5841, 2605, 1208, 7712, 8320, 4151, 4160, 9332),
)
HCP_OUTLINES = (
    (2424, 2906, 5727, 7187, 2554, 8521, 9866, 8483, 5827, 248, 506, 8438, 8459, 7881),
    (9340, 2429, 9874, 9964, 817, 5503, 2456, 9420, 9403, 9388, 6249, 2825, 752, 3704),
)


def medial_wall(mesh: Mesh, side: int) -> np.ndarray:
    """(V,) which vertices lie on it. A mesh with an edge is no whole hemisphere, and has none."""
    from scipy.spatial import KDTree

    if not mesh.is_closed:
        return np.zeros(len(mesh), bool)
    reference, sphere = _fsaverage5(side)
    outlines = HCP_OUTLINES if mesh.family == "fsLR" else FREESURFER_OUTLINES
    (centre, spread), (own_centre, own_spread) = _extent(reference), _extent(mesh)
    aligned = (mesh.coords - own_centre) / own_spread * spread + centre
    nearest = KDTree(reference.coords).query(aligned)[1]
    return _within(sphere, list(outlines[side]))[nearest]


@cache
def _fsaverage5(side: int) -> tuple[Mesh, np.ndarray]:
    """Its midthickness, and its vertices on the unit sphere."""
    points = load_gifti(fsaverage5_file("sphere", side)).agg_data("pointset").astype(float)
    mesh = read_midthickness([fsaverage5_file(kind, side) for kind in ("white", "pial")], side)
    return mesh, points / np.linalg.norm(points, axis=1)[:, None]


def _extent(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of its positions along each axis, by area."""
    centre = np.average(mesh.coords, axis=0, weights=mesh.areas)
    return centre, np.sqrt(np.average((mesh.coords - centre) ** 2, axis=0, weights=mesh.areas))


def _within(sphere: np.ndarray, outline: list[int]) -> np.ndarray:
    """Which points the outline winds around: seen from those, the angles of its sides add up to a turn."""
    starts = sphere[outline]
    ends = np.roll(starts, -1, axis=0)
    sines = sphere @ np.cross(starts, ends).T
    cosines = (starts * ends).sum(axis=1) - (sphere @ starts.T) * (sphere @ ends.T)
    inside: np.ndarray = np.arctan2(sines, cosines).sum(axis=1) > np.pi
    # The angles are not defined at a corner, nor opposite one.
    inside[outline] = True
    inside &= sphere @ starts.mean(axis=0) > 0
    return inside
