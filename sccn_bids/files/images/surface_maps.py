"""Atlases and masks on surfaces: one value for each node, from a CIFTI, GIFTI or annot file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.files.images.annot import read_annot
from sccn_bids.files.images.axis import HEMISPHERES, Axis
from sccn_bids.files.images.cifti import open_cifti
from sccn_bids.files.images.gifti import STRUCTURE, gifti_values, hemisphere_of, load_gifti, metadata_entry
from sccn_bids.files.images.grid import values_at

CIFTI = re.compile(r"\.[dp](tseries|scalar|label|conn)\.nii$", re.IGNORECASE)
SURFACE_FILE = re.compile(rf"{CIFTI.pattern}|\.(gii|annot)$", re.IGNORECASE)
COARSEST = 2500  # vertices; no mesh in use has fewer


@dataclass(frozen=True, eq=False)
class SurfaceMap:
    """(nodes,) values on an axis, and the names that the file gives its labels."""

    title: str
    axis: Axis
    values: np.ndarray
    names: dict[int, str]

    def on(self, axis: Axis) -> np.ndarray:
        """The values at another axis's nodes; zero where this has none."""
        source = self.axis
        values = np.zeros(len(axis), self.values.dtype)
        for side, n_wanted in enumerate(axis.n_vertices):
            if n_wanted:
                self._check_density(side, n_wanted)
                on_mesh = np.zeros(n_wanted, values.dtype)
                on_mesh[source.vertices[source.sides == side]] = self.values[source.sides == side]
                values[axis.sides == side] = on_mesh[axis.vertices[axis.sides == side]]
        volume = np.zeros(source.grid_shape, values.dtype)
        volume[tuple(source.voxels[source.sides < 0].T)] = self.values[source.sides < 0]
        values[axis.sides < 0] = values_at(volume, source.grid, axis.grid.to_mm(axis.voxels[axis.sides < 0]))
        return values

    def _check_density(self, side: int, n_wanted: int) -> None:
        n_vertices = self.axis.n_vertices[side]
        vertices = self.axis.vertices[self.axis.sides == side]
        if not n_vertices and len(vertices):
            # A sparse file does not state its mesh. One that fills most of a much smaller one is for that.
            least = int(vertices.max()) + 1
            if least > n_wanted or (COARSEST < least < 0.85 * n_wanted and 2 * len(vertices) > least):
                n_vertices = least
        if n_vertices and n_vertices != n_wanted:
            raise DataError(
                f"{self.title} is for a {HEMISPHERES[side]} mesh of {n_vertices:,} vertices, but the data's "
                f"has {n_wanted:,}. Give its version for that density, or choose other data with --space."
            )


def read_surface_map(path: Path) -> SurfaceMap:
    """A file's only map, with NaN as zero."""
    if CIFTI.search(path.name):
        cifti = open_cifti(path)
        _check_single(path, cifti.n_maps)
        values = np.concatenate([band[:, 0].copy() for band in cifti.bands()])
        axis, names = cifti.axis, cifti.names
    elif path.suffix.lower() == ".annot":
        side = hemisphere_of(path, None)
        values, names = read_annot(path, side)
        axis = _hemisphere(side, np.arange(len(values)))
    else:
        image = load_gifti(path)
        maps, vertices = gifti_values(path, image)
        _check_single(path, maps.shape[1])
        vertices = np.arange(len(maps)) if vertices is None else vertices
        axis = _hemisphere(hemisphere_of(path, metadata_entry(image, STRUCTURE)), np.sort(vertices))
        values = maps[np.argsort(vertices), 0]
        names = {label.key: (getattr(label, "label", "") or "").strip() for label in image.labeltable.labels}
    return SurfaceMap(path.name, axis, np.nan_to_num(values, posinf=0, neginf=0), names)


def _check_single(path: Path, n_maps: int) -> None:
    if n_maps != 1:
        raise DataError(
            f"{path} holds {n_maps} maps, but an atlas or mask has one. Save the one that you mean, "
            "for example with wb_command -cifti-merge, -label-merge or -metric-merge."
        )


def _hemisphere(side: int, vertices: np.ndarray) -> Axis:
    """The axis of these ascending vertices. With a gap among them, the size of the mesh is not known."""
    n_vertices = len(vertices) if vertices[-1] == len(vertices) - 1 else 0
    if side == 0:
        return Axis.of_vertices(vertices, vertices[:0], (n_vertices, 0))
    return Axis.of_vertices(vertices[:0], vertices, (0, n_vertices))
