"""Atlases and masks on surfaces: one value for each node, from a CIFTI, GIFTI or annot file."""

import re
from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.images.axis import HEMISPHERES, Axis
from sccn_bids.images.cifti import open_cifti
from sccn_bids.images.gifti import STRUCTURE, hemisphere_of, load_gifti, stated
from sccn_bids.images.grid import values_at
from sccn_bids.images.nifti import reading, require

CIFTI = re.compile(r"\.[dp](tseries|scalar|label|conn)\.nii$", re.IGNORECASE)
SURFACE_FILE = re.compile(rf"{CIFTI.pattern}|\.(gii|annot)$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class SurfaceMap:
    """(N,) values on an axis, and the names that the file gives its labels."""

    title: str
    axis: Axis
    values: np.ndarray
    names: dict[int, str]

    def on(self, axis: Axis) -> np.ndarray:
        """The values at another axis's nodes; zero where this has none."""
        values, own = np.zeros(len(axis), self.values.dtype), self.axis
        for side, (n_own, n_wanted) in enumerate(zip(own.n_vertices, axis.n_vertices, strict=True)):
            if n_own and n_wanted and n_own != n_wanted:
                raise DataError(
                    f"{self.title} is for a {HEMISPHERES[side]} mesh of {n_own:,} vertices, but the data's "
                    f"has {n_wanted:,}. Give its version for that density, or choose other data with --space."
                )
            whole = np.zeros(max(n_own, n_wanted), values.dtype)
            whole[own.vertices[own.sides == side]] = self.values[own.sides == side]
            values[axis.sides == side] = whole[axis.vertices[axis.sides == side]]
        volume = np.zeros(own.grid_shape, values.dtype)
        volume[tuple(own.voxels[own.sides < 0].T)] = self.values[own.sides < 0]
        values[axis.sides < 0] = values_at(volume, own.grid, axis.grid.to_mm(axis.voxels[axis.sides < 0]))
        return values


def read_surface_map(path: Path) -> SurfaceMap:
    """A file's only map, with NaN as zero."""
    if CIFTI.search(path.name):
        cifti = open_cifti(path)
        _check_single(path, cifti.n_maps)
        values = np.concatenate([band[:, 0].copy() for band in cifti.bands()])
        axis, names = cifti.axis, cifti.names
    else:
        side, values, names = _annot(path) if path.suffix.lower() == ".annot" else _gifti(path)
        axis = Axis.of_hemispheres(len(values) * (1 - side), len(values) * side)
    return SurfaceMap(path.name, axis, np.nan_to_num(values, posinf=0, neginf=0), names)


def _check_single(path: Path, n_maps: int) -> None:
    if n_maps != 1:
        raise DataError(
            f"{path} holds {n_maps} maps, but an atlas or mask has one. Save the one that you mean, "
            "for example with wb_command -cifti-merge, -label-merge or -metric-merge."
        )


def _gifti(path: Path) -> tuple[int, np.ndarray, dict[int, str]]:
    image = load_gifti(path)
    if image.get_arrays_from_intent("pointset"):
        raise DataError(f"{path} is a mesh, and no atlas or mask. Meshes are given with --surface.")
    values = np.asarray(image.darrays[0].data)
    _check_single(path, len(image.darrays) * values[0].size)
    names = {label.key: (getattr(label, "label", "") or "").strip() for label in image.labeltable.labels}
    return hemisphere_of(path, stated(image, STRUCTURE)), values.ravel(), names


def _annot(path: Path) -> tuple[int, np.ndarray, dict[int, str]]:
    require(path)
    with reading(path):
        try:
            values, _, names = nb.freesurfer.read_annot(path)
        except Exception as error:  # nibabel raises the bare class
            raise ValueError(str(error)) from error
    return hemisphere_of(path, None), values, dict(enumerate(name.decode(errors="replace") for name in names))
