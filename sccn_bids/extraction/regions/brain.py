"""The whole brain as a region: a template's grey matter and deep nuclei, or the nodes of a surface."""

import numpy as np

from sccn_bids.errors import UsageError
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import read_volume
from sccn_bids.files.images.templates import nilearn_file

GREY_MATTER_FILE = "datasets/data/mni_icbm152_gm_tal_nlin_sym_09a_converted.nii.gz"
GREY_SHARE = 0.2  # of a voxel; the threshold of nilearn's own grey-matter mask
OVERHANG = 1.15  # coarser voxels reach beyond the edge of the brain, and fill this much more
# The template takes these nuclei, or their rims, for white matter. Each is covered by a sphere on the right
# and its mirror image: x, y, z and radius in mm. The first four were fitted to the nuclei of three atlases.
DEEP_NUCLEI = {
    "pallidum": (20, -7, -1, 11),
    "front of the pallidum": (19, 2, -3, 9),
    "back of the putamen": (31, -12, 0, 10),
    "back of the thalamus": (13, -26, 4, 11),
    "subthalamic nucleus": (12, -13, -6, 5),
    "red nucleus": (5, -19, -8, 4),
    "dentate nucleus": (16, -58, -35, 6),
}
# A region's definition is stored with its series and results, so those of release 0.2.0 keep their meaning.
GREY_MATTER = "grey matter of the ICBM152 2009a template"
GREY_MATTER_AND_NUCLEI = f"{GREY_MATTER}, with the deep nuclei"
ALL_NODES = "whole of the surface data"
WITHOUT_WALL = ", without the medial wall"  # ends the definition of any region that reached into it


def whole_brain(geometry: Geometry, space: str) -> tuple[np.ndarray, str]:
    """Its nodes, even beyond the field of view, and its definition in words."""
    if not isinstance(geometry, Grid):
        return np.arange(len(geometry.axis))[:, None], ALL_NODES
    if not space.startswith(("MNI152", "IXI549")):
        raise UsageError(
            f"--whole-brain knows the grey matter of the MNI152 templates, which does not fit {space}. "
            "Choose one with --space, or give this template's own grey-matter mask: "
            "--roi brain=MASK --min-distance 20."
        )
    return _grey_matter(geometry), GREY_MATTER_AND_NUCLEI


def _grey_matter(grid: Grid) -> np.ndarray:
    """The voxels whose mean probability of grey matter is above `GREY_SHARE`, and the deep nuclei's."""
    from scipy.ndimage import convolve1d, map_coordinates

    stored, template = read_volume(nilearn_file(GREY_MATTER_FILE))
    grey = (stored / stored.max()).astype(np.float32)
    # Average the template over a box as large as one of the grid's voxels.
    for axis, width in enumerate(np.linalg.norm(grid.affine[:3, :3], axis=1) / template.voxel_mm):
        reach = int(width / 2) + 1
        box = np.clip(width / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
        grey = convolve1d(grey, box / box.sum(), axis, mode="constant")
    voxels = grid.around(*template.to_mm(np.array([(0, 0, 0), template.shape])))
    mm = grid.to_mm(voxels)
    shares = map_coordinates(grey, template.to_voxels(mm).T, order=1)
    chosen = shares > GREY_SHARE + 1e-5  # rounding must not decide a tie, or machines would disagree
    mm[:, 0] = np.abs(mm[:, 0])
    for *centre, radius in DEEP_NUCLEI.values():
        chosen |= np.linalg.norm(mm - centre, axis=1) <= radius + 1e-6
    return voxels[chosen]


def analysis_grid(geometry: Geometry, voxel_size: float | None) -> Geometry:
    """The data's geometry, or the coarser grid that --voxel-size asks for."""
    if voxel_size is None:
        return geometry
    if not isinstance(geometry, Grid):
        raise UsageError(
            f"--voxel-size averages the voxels of a volume, but the data are {geometry.axis}. Leave it out, "
            "or choose volumes or a coarser mesh with --space."
        )
    if np.allclose(geometry.voxel_mm, voxel_size, atol=0.01):
        return geometry
    largest = geometry.voxel_mm.max()
    if voxel_size < largest - 0.01:
        raise UsageError(
            f"--voxel-size {voxel_size:g} is finer than the images ({geometry}), which would add voxels but "
            f"no detail. Give at least {largest:.3g}, or leave it out."
        )
    return geometry.coarser(voxel_size)


def coarser_share(geometry: Geometry, voxel_mm: float) -> float:
    """About how many voxels of this size it takes, at most, for each voxel of the geometry."""
    return float(OVERHANG * abs(np.linalg.det(geometry.affine)) / voxel_mm**3)
