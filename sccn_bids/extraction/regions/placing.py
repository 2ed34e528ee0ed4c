"""Putting an atlas or a mask on the nodes of the data, and refusing one that gives no usable region."""

import logging
from dataclasses import dataclass, field

import numpy as np

from sccn_bids.errors import DataError, UsageError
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
FEW_VOXELS = 8  # up to this many may lie on a coarser lattice by chance, and the search takes them


@dataclass(frozen=True, eq=False)
class NodeValues:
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
    image_space: str | None,
    geometry: Geometry,
    data_space: str,
    declare: str,
) -> NodeValues:
    """Put an image's `values`, which lie on its `layout`, on the data's `geometry`.

    `declare` tells the user how to state that the image is in the template `{}`.
    """
    if isinstance(layout, Grid):
        space = volume_space(geometry, data_space)
        check_volume_space(title, image_space, space, declare.format(space.replace(":", "_")))
        if isinstance(geometry, Grid):
            return NodeValues(*labels_on(values, layout, geometry))
        placed = values_at(values, layout, geometry.to_mm(np.arange(len(geometry.axis))[:, None]))
        return NodeValues(np.argwhere(placed), placed[placed != 0])
    if isinstance(geometry, Grid):
        raise UsageError(
            f"{title} lies on a surface, but the data are volumes. Give its NIfTI version, or use surface "
            "data: fMRIPrep writes them with --cifti-output."
        )
    check_surface_space(title, image_space, data_space)
    placed = SurfaceMap(title, layout, values, {}).on(geometry.axis)
    if image_space is None:
        check_patches(title, placed, geometry, data_space)
    lacking = values[(values != 0) & geometry.lacks(layout)]
    return NodeValues(np.argwhere(placed), placed[placed != 0], lacking)


def off_wall(name: str, voxels: np.ndarray, definition: str, geometry: Geometry) -> tuple[np.ndarray, str]:
    """A region and its definition without the medial wall. Atlases draw the wall themselves."""
    if isinstance(geometry, Grid):
        return voxels, definition
    on_wall = geometry.on_medial_wall(voxels)
    if not on_wall.any():
        return voxels, definition
    log.info("%d vertices of %s lie on the medial wall, and are left out.", on_wall.sum(), name)
    return voxels[~on_wall], definition + WITHOUT_WALL


def subcortical(title: str, voxels: np.ndarray, surface: Surface) -> np.ndarray:
    """A volume chooses voxels only, since a group's mesh does not follow the folds of a volume's cortex."""
    from scipy.spatial import KDTree

    on_cortex = surface.on_cortex(voxels)
    mm = surface.to_mm(voxels)
    distances = KDTree(mm[~on_cortex]).query(mm[on_cortex])[0]
    if 2 * on_cortex.sum() > len(voxels) or (distances > NEAR_MM).sum() > NOTABLE * len(voxels):
        raise UsageError(
            f"{title} is a volume that reaches into the cortex, but on surface data a volume can only choose "
            "subcortical voxels. Give a .dlabel.nii, .label.gii or .annot atlas, or volume data with --space."
        )
    return voxels[~on_cortex]


def check_touching(title: str, voxels: np.ndarray) -> None:
    """Refuse a region whose voxels are single points of a coarser lattice."""
    if voxels.shape[1] == 1:  # places on a surface's axis, which say nothing of distance
        return
    step = np.gcd.reduce((voxels - voxels[0]).ravel())
    if step > 1 and len(voxels) > FEW_VOXELS:
        raise DataError(
            f"{title}: no two of its {len(voxels)} voxels touch, as they lie at least {step} apart, but "
            "sub-areas are made of touching voxels. Give a mask that fills the region. If it was moved from "
            "a coarser grid point by point, give the original, which is resampled as needed."
        )


def as_mask(values: np.ndarray, title: object, way_out: str) -> np.ndarray:
    """Where an image of zeros and one other value is set. Any other image is refused."""
    peak = values.flat[np.abs(values).argmax()]
    inside = np.abs(values) > 1e-3 * abs(peak)
    if not np.allclose(values[inside], peak, rtol=1e-3, atol=0):
        raise DataError(
            f"{title} has values from {values[inside].min():.3g} to {values[inside].max():.3g}, so it is "
            f"not a mask. {way_out}"
        )
    return inside
