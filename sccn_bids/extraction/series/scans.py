"""A run's image, in any format: what its header says, and its series at the nodes of a geometry."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.series.sampling import box_stencil, make_stencil, read_averages, read_samples
from sccn_bids.extraction.series.surface_sampling import SurfaceSamples, read_surface_samples
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.cifti import Cifti, open_cifti
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.gifti import gifti_values, load_gifti, peek_gifti
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import grid_of, open_image
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import CIFTI

SECONDS = {"sec": 1.0, "msec": 1e-3}


class Sampled(Protocol):
    """The series of n wanted nodes, smoothed if that was asked for, and not yet denoised."""

    @property
    def usable(self) -> np.ndarray:
        """(n,) which of them are valid."""

    @property
    def interpolated(self) -> bool:
        """Whether the image had to be resampled."""

    @property
    def first_volume(self) -> str | None:
        """A checksum that copies of the scan share."""

    def at(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these nodes are valid, and the series (valid, volumes) of those."""

    def picture(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean image, small enough to keep, and its affine."""


@dataclass(frozen=True)
class VolumeScan:
    """A 4D NIfTI image. `seconds` is the header's repetition time, or 0."""

    path: Path
    image: Any
    layout: Grid
    n_volumes: int
    seconds: float

    def check(self, geometry: Geometry) -> None:
        """Any grid can be brought to another."""
        if not isinstance(geometry, Grid):
            raise DataError(
                f"{self.path} is a volume, but the regions lie on a surface. Give regions for it."
            )

    def sample(
        self, geometry: Geometry, voxels: np.ndarray, mask: Path | None, kept: np.ndarray, fwhm: float | None
    ) -> Sampled:
        """Read these nodes, in one pass. Validity is judged in the `kept` volumes."""
        stencil = make_stencil(geometry.to_mm(voxels), self.layout, mask)
        return read_samples(self.path, self.image, stencil, kept, fwhm)

    def average(
        self, grid: Grid, voxels: np.ndarray, mask: Path | None, kept: np.ndarray, fwhm: float | None
    ) -> Sampled:
        """The same for the voxels of a coarser grid, each the mean of the image's own within it."""
        return read_averages(self.path, self.image, box_stencil(grid, voxels, self.layout, mask), kept, fwhm)

    def values_averaged(self, voxel_mm: float, n_nodes: int) -> int:
        """The most float32 values that `average` has in memory, for voxels of this size."""
        within = int(np.ceil(voxel_mm / self.layout.voxel_mm + 1).prod())
        return n_nodes * (self.n_volumes + 25 * within) + 16 * int(np.prod(self.layout.shape))

    def values_held(self, geometry: Geometry, n_nodes: int, fwhm: float | None) -> int:
        """The most float32 values that `sample` has in memory."""
        in_volume = int(np.prod(self.layout.shape))
        return (
            min(n_nodes * (1 if self.layout == geometry else 8), in_volume) * self.n_volumes + 16 * in_volume
        )


@dataclass(frozen=True)
class SurfaceScan:
    """A dtseries, or the GIFTI files of both hemispheres. The methods are those of `VolumeScan`.

    The `layout` of files with a node index is empty: they fit any meshes that have their vertices.
    """

    paths: Sequence[Path]
    cifti: Cifti | None
    layout: Axis
    n_volumes: int
    seconds: float

    def check(self, geometry: Geometry) -> None:
        self._places(geometry)

    def _places(self, geometry: Geometry) -> np.ndarray:
        """Where each row of the run's values lies on the study's axis."""
        cause = f"is {self.layout}, and has other nodes than the study's {geometry}"
        if isinstance(geometry, Surface):
            own, axis = self.layout, geometry.axis
            if not len(own) and axis.format == "GIFTI":
                return np.arange(len(axis))
            if (places := own.places_on(axis)) is not None:
                return places
            if str(own) == str(axis):
                cause = "has as many grayordinates as the study's other runs, but other vertices or voxels"
                cause += f" (its subcortex lies on {own.grid}, and theirs on {axis.grid})" * (
                    own.grid != axis.grid
                )
        raise DataError(
            f"{self.paths[0]} {cause}. Make it again as the others were, or leave it out with "
            "--bids-filter-file."
        )

    def sample(
        self, geometry: Geometry, voxels: np.ndarray, mask: Path | None, kept: np.ndarray, fwhm: float | None
    ) -> SurfaceSamples:
        assert isinstance(geometry, Surface)
        bands = self.cifti.bands() if self.cifti else self._hemispheres(geometry.axis)
        return read_surface_samples(bands, self._places(geometry), geometry, voxels, mask, kept, fwhm)

    def values_held(self, geometry: Geometry, n_nodes: int, fwhm: float | None) -> int:
        axis = geometry.axis if isinstance(geometry, Surface) else self.layout
        sources = min(30 * n_nodes, len(axis)) if fwhm else n_nodes
        whole_file = 0 if self.cifti else 3 * max(axis.n_vertices)
        return (sources + whole_file) * self.n_volumes + int(100 * n_nodes * (fwhm or 0) ** 2)

    def _hemispheres(self, axis: Axis) -> Iterator[np.ndarray]:
        for path, n_vertices in zip(self.paths, axis.n_vertices, strict=True):
            series, vertices = gifti_values(path, load_gifti(path))
            if vertices is not None:
                series = _at_every_vertex(path, series, vertices, n_vertices)
            if series.shape != (n_vertices, self.n_volumes):
                raise DataError(
                    f"{path} has {series.shape[1]} volumes of {len(series):,} vertices, where "
                    f"{self.n_volumes} of {n_vertices:,} were expected. Make it again, with any node "
                    "index as its first array."
                )
            yield series


def _at_every_vertex(path: Path, series: np.ndarray, vertices: np.ndarray, n_vertices: int) -> np.ndarray:
    """Those that the node index lacks are constant, and so invalid."""
    if vertices.max() >= n_vertices:
        raise DataError(
            f"{path} has values at vertex {vertices.max():,}, but the study's meshes have {n_vertices:,} "
            "vertices. Name its template with --space, or give its meshes with --surface."
        )
    whole = np.zeros((n_vertices, series.shape[1]), series.dtype)
    whole[vertices] = series
    return whole


Scan = VolumeScan | SurfaceScan


def open_scan(paths: Sequence[Path]) -> Scan:
    """Read the header of a run's NIfTI or CIFTI file, or of its left and right GIFTI files."""
    path = paths[0]
    if path.suffix == ".gii":
        return _open_hemispheres(paths)
    if CIFTI.search(path.name):
        cifti = open_cifti(path)
        if cifti.kind != "SERIES":
            raise DataError(f"{path} holds maps, and no series. Give a dtseries.")
        return SurfaceScan(paths, cifti, cifti.axis, cifti.n_maps, round(cifti.seconds, 6))
    image = open_image(path)
    if len(image.shape) < 4 or np.prod(image.shape[4:]) > 1:
        raise DataError(f"{path} has shape {image.shape}, not three axes and time. Make it again.")
    seconds = float(image.header.get_zooms()[3]) * SECONDS.get(image.header.get_xyzt_units()[1], 0)
    return VolumeScan(path, image, grid_of(image), image.shape[3], round(seconds, 6))


def _open_hemispheres(paths: Sequence[Path]) -> SurfaceScan:
    sides, n_vertices, n_volumes = zip(*map(peek_gifti, paths), strict=True)
    files = " and ".join(map(str, paths))
    if sides != (0, 1):
        raise DataError(f"{files}: a run needs a left and then a right hemisphere. Give both files.")
    if n_volumes[0] != n_volumes[1]:
        raise DataError(f"{files} have {n_volumes[0]} and {n_volumes[1]} volumes. Make them again.")
    layout = Axis.of_hemispheres(*n_vertices) if all(n_vertices) else Axis.of_hemispheres(0, 0)
    # A GIFTI file's TimeStep has no unit, and programs differ in which they mean.
    return SurfaceScan(paths, None, layout, n_volumes[0], 0)
