"""An atlas's or a mask's values at the nodes of the data, whichever of the two lies on a surface."""

import logging
from dataclasses import dataclass, field

import numpy as np

from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions.brain import WITHOUT_WALL
from sccn_bids.extraction.regions.spaces import check_patches, check_surface_space, check_volume_space
from sccn_bids.files.images.axis import CIFTI_VOLUME, Axis
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid, labels_on, values_at
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import SurfaceMap

log = logging.getLogger(__name__)
NOTABLE = 0.02  # of a region's nodes
NEAR_MM = 8.0  # a subcortical structure's label may spill onto vertices this near to its voxels


@dataclass(frozen=True, eq=False)
class Placed:
    """The nodes at which an image is not zero, and its values there. A grid's may lie outside its view."""

    voxels: np.ndarray
    values: np.ndarray
    # Its values at the vertices and voxels that surface data do not have.
    lacking: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


def volume_space(geometry: Geometry, space: str) -> str:
    """The template of the voxels of data in `space`."""
    return CIFTI_VOLUME if isinstance(geometry, Surface) else space


def place(
    title: str,
    values: np.ndarray,
    layout: Grid | Axis,
    own: str | None,
    geometry: Geometry,
    space: str,
    declare: str,
) -> Placed:
    """An image that states the template `own`, on data in `space`. `declare` says how to state `{}`."""
    if isinstance(layout, Grid):
        space = volume_space(geometry, space)
        check_volume_space(title, own, space, declare.format(space.replace(":", "_")))
        if isinstance(geometry, Grid):
            return Placed(*labels_on(values, layout, geometry))
        placed = values_at(values, layout, geometry.to_mm(np.arange(len(geometry.axis))[:, None]))
        return Placed(np.argwhere(placed), placed[placed != 0])
    if isinstance(geometry, Grid):
        raise UsageError(
            f"{title} lies on a surface, but the data are volumes. Give its NIfTI version, or use surface "
            "data: fMRIPrep writes them with --cifti-output."
        )
    check_surface_space(title, own, space)
    placed = SurfaceMap(title, layout, values, {}).on(geometry.axis)
    if own is None:
        check_patches(title, placed, geometry, space)
    return Placed(np.argwhere(placed), placed[placed != 0], values[(values != 0) & geometry.lacks(layout)])


def off_wall(name: str, voxels: np.ndarray, definition: str, geometry: Geometry) -> tuple[np.ndarray, str]:
    """A region and its definition without the medial wall. An atlas needs none of this: it has its own."""
    if isinstance(geometry, Grid) or not (on_wall := geometry.on_medial_wall(voxels)).any():
        return voxels, definition
    log.info("%d vertices of %s lie on the medial wall, and are left out.", on_wall.sum(), name)
    return voxels[~on_wall], definition + WITHOUT_WALL


def subcortical(title: str, voxels: np.ndarray, surface: Surface) -> np.ndarray:
    """A volume chooses voxels only, since a group's mesh does not follow the folds of a volume's cortex."""
    from scipy.spatial import KDTree

    on_cortex, mm = surface.on_cortex(voxels), surface.to_mm(voxels)
    distances = KDTree(mm[~on_cortex]).query(mm[on_cortex])[0]
    if 2 * on_cortex.sum() > len(voxels) or (distances > NEAR_MM).sum() > NOTABLE * len(voxels):
        raise UsageError(
            f"{title} is a volume that reaches into the cortex, but on surface data a volume can only choose "
            "subcortical voxels. Give a .dlabel.nii, .label.gii or .annot atlas, or volume data with --space."
        )
    return voxels[~on_cortex]
