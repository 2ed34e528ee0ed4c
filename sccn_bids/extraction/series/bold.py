"""A run's image, in any format: what its header says, and its series at the nodes of some regions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.region import Region
from sccn_bids.extraction.series.sampling import (
    Samples,
    box_stencil,
    make_stencil,
    over_valid,
    read_averages,
    read_samples,
    volume_checksum,
    volumes_of_mean,
)
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.cifti import Cifti, open_cifti
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.gifti import gifti_values, load_gifti, peek_gifti
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import grid_of, open_image
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import CIFTI, read_surface_map

SECONDS = {"sec": 1.0, "msec": 1e-3}


@dataclass(frozen=True)
class Bold(ABC):
    """An image whose header has been read. Each format has a subclass, which `open_bold` picks."""

    layout: Grid | Axis
    n_volumes: int
    tr: float  # the header's repetition time in seconds, or 0

    @abstractmethod
    def check(self, geometry: Geometry) -> None:
        """Raise DataError if the image cannot be read at the nodes of this geometry."""

    @abstractmethod
    def sample(
        self, regions: Sequence[Region], mask: Path | None, kept: np.ndarray, fwhm: float | None
    ) -> Samples:
        """Read the nodes of one region after another. Validity is judged in the `kept` volumes."""

    @abstractmethod
    def sampling_bytes(
        self, geometry: Geometry, n_nodes: int, fwhm: float | None, voxel_mm: float | None
    ) -> float:
        """About how much memory `sample` takes. With `voxel_mm`, it averages into voxels of that size."""


@dataclass(frozen=True)
class VolumeBold(Bold):
    """A 4D NIfTI image. Any grid can be brought to another."""

    layout: Grid
    path: Path
    image: Any

    def check(self, geometry: Geometry) -> None:
        if not isinstance(geometry, Grid):
            raise DataError(
                f"{self.path} is a volume, but the regions lie on a surface. Give regions for it."
            )

    def sample(
        self, regions: Sequence[Region], mask: Path | None, kept: np.ndarray, fwhm: float | None
    ) -> Samples:
        grid, finer_mm = regions[0].geometry, regions[0].finer_mm
        self.check(grid)
        assert isinstance(grid, Grid)
        voxels = np.concatenate([region.voxels for region in regions])
        if not finer_mm:
            stencil = make_stencil(grid.to_mm(voxels), self.layout, mask)
            return read_samples(self.path, self.image, stencil, kept, fwhm)
        samples = read_averages(
            self.path, self.image, box_stencil(grid, voxels, self.layout, mask), kept, fwhm
        )
        has_usual_voxels = np.allclose(np.sort(self.layout.voxel_mm), np.sort(finer_mm), atol=0.01)
        return replace(samples, resampled=not has_usual_voxels)

    def sampling_bytes(
        self, geometry: Geometry, n_nodes: int, fwhm: float | None, voxel_mm: float | None
    ) -> float:
        n_voxels = math.prod(self.layout.shape)
        volumes = 4 * 6 * n_voxels  # two that are being read, the mean, and copies of them
        if voxel_mm:
            stencil = 40 * n_nodes * np.ceil(voxel_mm / self.layout.voxel_mm + 1).prod()
            return float(4 * n_nodes * self.n_volumes + stencil + volumes)
        n_sources: float = n_nodes
        if isinstance(geometry, Grid) and geometry != self.layout:  # neighbours share most of their eight
            per_node = min(1.5 * (geometry.voxel_mm / self.layout.voxel_mm).prod(), 8)
            n_sources = min(per_node * n_nodes, n_voxels)
        return 4 * n_sources * self.n_volumes + volumes


@dataclass(frozen=True)
class SurfaceSamples(Samples):
    """Smoothing gives invalid sources no weight."""

    series: np.ndarray  # (sources, volumes)
    weights: sparse.csr_array  # (nodes, sources)

    def series_of(self, nodes: np.ndarray) -> np.ndarray:
        return self.weights[nodes] @ self.series


@dataclass(frozen=True)
class SurfaceBold(Bold):
    """A dtseries, or the GIFTI files of both hemispheres.

    The `layout` of files with a node index is empty: they fit any meshes that have their vertices.
    """

    layout: Axis
    paths: Sequence[Path]
    cifti: Cifti | None

    def check(self, geometry: Geometry) -> None:
        self._places(geometry)

    def sample(
        self, regions: Sequence[Region], mask: Path | None, kept: np.ndarray, fwhm: float | None
    ) -> Samples:
        surface = regions[0].geometry
        places = self._places(surface)
        assert isinstance(surface, Surface)
        voxels = np.concatenate([region.voxels for region in regions])
        nodes, n_places = voxels[:, 0], len(surface.axis)
        if fwhm:
            weights = surface.smoothing(voxels, fwhm)
        else:
            ones = np.ones(len(nodes), np.float32)
            weights = sparse.csr_array((ones, (np.arange(len(nodes)), nodes)), (len(nodes), n_places))
        sources = np.union1d(weights.indices, nodes)
        row_of_place = np.full(n_places, -1)
        row_of_place[sources] = np.arange(len(sources))

        series = np.empty((len(sources), len(kept)), np.float32)
        valid = np.zeros(n_places, bool)
        mean, first_volume = np.empty((2, n_places), np.float32)
        start = 0
        with np.errstate(invalid="ignore", over="ignore"):
            for band in self.cifti.bands() if self.cifti else self._hemispheres(surface.axis):
                at = places[start : start + len(band)]  # a band is (rows of the file, volumes)
                start += len(band)
                is_source = row_of_place[at] >= 0
                values = band[is_source].astype(np.float32, copy=False)
                series[row_of_place[at[is_source]]] = values
                spread = np.ptp(values[:, kept], axis=1)
                valid[at[is_source]] = np.isfinite(spread) & (spread > 0)
                mean[at] = band[:, volumes_of_mean(kept)].mean(axis=1)
                first_volume[at] = band[:, 0]
        if mask:
            valid &= read_surface_map(mask).on(surface.axis) > 0.5
        weights = weights[:, sources]
        return SurfaceSamples(
            valid=valid[nodes],
            mean_image=np.nan_to_num(mean, posinf=0, neginf=0),
            mean_affine=np.eye(4),
            first_volume_checksum=volume_checksum(first_volume),
            resampled=False,
            series=series,
            weights=over_valid(weights, valid[sources])[0],
        )

    def sampling_bytes(
        self, geometry: Geometry, n_nodes: int, fwhm: float | None, voxel_mm: float | None
    ) -> float:
        axis = geometry.axis if isinstance(geometry, Surface) else self.layout
        n_sources = min(3 * n_nodes, len(axis)) if fwhm else n_nodes
        hemisphere = 0 if self.cifti else 3 * max(axis.n_vertices)  # a GIFTI file is read whole, and copied
        weights = 100 * n_nodes * (fwhm or 0) ** 2
        return 4 * (n_sources + hemisphere) * self.n_volumes + weights

    def _places(self, geometry: Geometry) -> np.ndarray:
        """Where each row of the run's values lies on the study's axis."""
        cause = f"is {self.layout}, and has other nodes than the study's {geometry}"
        if isinstance(geometry, Surface):
            axis = geometry.axis
            if not len(self.layout) and axis.format == "GIFTI":
                return np.arange(len(axis))
            if (places := self.layout.places_on(axis)) is not None:
                return places
            if str(self.layout) == str(axis):
                cause = "has as many grayordinates as the study's other runs, but other vertices or voxels"
                if self.layout.grid != axis.grid:
                    cause += f" (its subcortex lies on {self.layout.grid}, and theirs on {axis.grid})"
        raise DataError(
            f"{self.paths[0]} {cause}. Make it again as the others were, or leave it out with "
            "--bids-filter-file."
        )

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
    """The vertices that the node index lacks are constant, and so invalid."""
    if vertices.max() >= n_vertices:
        raise DataError(
            f"{path} has values at vertex {vertices.max():,}, but the study's meshes have {n_vertices:,} "
            "vertices. Name its template with --space, or give its meshes with --surface."
        )
    whole = np.zeros((n_vertices, series.shape[1]), series.dtype)
    whole[vertices] = series
    return whole


def open_bold(paths: Sequence[Path]) -> Bold:
    """Read the header of a run's NIfTI or CIFTI file, or of its left and right GIFTI files."""
    path = paths[0]
    if path.suffix == ".gii":
        return _open_hemispheres(paths)
    if CIFTI.search(path.name):
        cifti = open_cifti(path)
        if cifti.kind != "SERIES":
            raise DataError(f"{path} holds maps, and no series. Give a dtseries.")
        return SurfaceBold(cifti.axis, cifti.n_maps, round(cifti.seconds, 6), paths, cifti)
    image = open_image(path)
    if len(image.shape) < 4 or np.prod(image.shape[4:]) > 1:
        raise DataError(f"{path} has shape {image.shape}, not three axes and time. Make it again.")
    seconds = float(image.header.get_zooms()[3]) * SECONDS.get(image.header.get_xyzt_units()[1], 0)
    return VolumeBold(grid_of(image), image.shape[3], round(seconds, 6), path, image)


def _open_hemispheres(paths: Sequence[Path]) -> SurfaceBold:
    sides, n_vertices, n_volumes = zip(*map(peek_gifti, paths), strict=True)
    files = " and ".join(map(str, paths))
    if sides != (0, 1):
        raise DataError(f"{files}: a run needs a left and then a right hemisphere. Give both files.")
    if n_volumes[0] != n_volumes[1]:
        raise DataError(f"{files} have {n_volumes[0]} and {n_volumes[1]} volumes. Make them again.")
    layout = Axis.of_hemispheres(*n_vertices) if all(n_vertices) else Axis.of_hemispheres(0, 0)
    # A GIFTI file's TimeStep has no unit, and programs differ in which they mean.
    return SurfaceBold(layout, n_volumes[0], 0, paths, None)
