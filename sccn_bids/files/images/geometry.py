"""Where a study's nodes lie, and images of values at those nodes.

A `Geometry` is a `Grid` of voxels or a `Surface`. Either takes nodes as `voxels`, rows of indices into an
array of its `shape`, and has:

- `to_mm`, `sizes` and `unit`: the nodes' positions, their mm³ or mm², and what one of them is called;
- `holds` and `in_sphere`: which nodes there are;
- `for_search`: the coordinates and the adjacency that `RegionPair` takes.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sccn_bids.files.images.cifti import save_cifti
from sccn_bids.files.images.gifti import save_gifti
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import read_volume, save_image
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import read_surface_map

Geometry = Grid | Surface


def _hemisphere_file(stem: Path, side: int, labelled: bool = False) -> Path:
    start, _, suffix = stem.name.rpartition("_")
    return stem.with_name(f"{start}_hemi-{'LR'[side]}_{suffix}.{'label' if labelled else 'shape'}.gii")


def possible_images(stem: Path) -> list[Path]:
    """Every file that `paint` may have written without `names`, in any geometry."""
    whole = [stem.with_name(stem.name + extension) for extension in (".nii.gz", ".dscalar.nii")]
    return [*whole, _hemisphere_file(stem, 0), _hemisphere_file(stem, 1)]


def image_files(geometry: Geometry, stem: Path, voxels: np.ndarray, labelled: bool = False) -> list[Path]:
    """The files that `paint` writes: one, or in GIFTI one for each hemisphere that has any of the nodes."""
    if isinstance(geometry, Grid):
        return [stem.with_name(f"{stem.name}.nii.gz")]
    if geometry.axis.format == "CIFTI":
        return [stem.with_name(f"{stem.name}.{'dlabel' if labelled else 'dscalar'}.nii")]
    return [_hemisphere_file(stem, side, labelled) for side in np.unique(geometry.axis.sides[voxels[:, 0]])]


def paint(
    geometry: Geometry,
    stem: Path,
    voxels: np.ndarray,
    values: np.ndarray,
    names: Mapping[int, str] | None = None,
) -> list[Path]:
    """Save an image with `values` at these nodes and 0 elsewhere. With `names`, the values are labels."""
    image = np.zeros(geometry.shape, values.dtype, order="F")
    image[tuple(voxels.T)] = values
    files = image_files(geometry, stem, voxels, bool(names))
    if isinstance(geometry, Grid):
        save_image(files[0], image, geometry.affine)
    elif geometry.axis.format == "CIFTI":
        save_cifti(files[0], geometry.axis, image, names)
    else:
        for path, side in zip(files, np.unique(geometry.axis.sides[voxels[:, 0]]), strict=True):
            save_gifti(path, side, geometry.on_mesh(image, side), names)
    return files


def painted_files(geometry: Geometry, stem: Path) -> list[Path]:
    """The files that `paint` wrote without `names`; if none is there, the first that it would write."""
    files = image_files(geometry, stem, np.arange(geometry.shape[0])[:, None])
    return [path for path in files if path.exists()] or files[:1]


def read_painted(geometry: Geometry, stem: Path) -> np.ndarray:
    """The values in those files, in the geometry's shape."""
    files = painted_files(geometry, stem)
    if isinstance(geometry, Grid):
        return read_volume(files[0])[0]
    return np.sum([read_surface_map(path).on(geometry.axis) for path in files], axis=0)
