"""Reading the series of chosen nodes in one pass over an image, which is never in memory as a whole.

A node's series is a weighted mean of its sources, the voxels or vertices of the image that it is made of.
"""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sccn_bids.files.images.grid import CORNERS, FWHM_IN_SIGMAS, Grid, values_at
from sccn_bids.files.images.nifti import grid_of, open_image, read_volume, reading, stream_volumes

SNAP = 0.02  # of a voxel: grids that differ by less are not interpolated
MEAN_VOLUMES = 24  # at most so many make the mean image
MEAN_SIDE = 128  # and it has at most so many voxels along an axis
LEAST_FILLED = 0.5  # a coarser voxel is valid if valid voxels fill this share of it


@dataclass(frozen=True)
class Samples(ABC):
    """The series of the wanted nodes, smoothed if that was asked for, and not yet denoised."""

    valid: np.ndarray  # (nodes,) in the brain mask, and finite and not constant in the kept volumes
    mean_image: np.ndarray  # small enough to keep for the report
    mean_affine: np.ndarray
    first_volume_checksum: str | None
    resampled: bool  # whether the image had to be brought from a grid other than the study's usual one

    @abstractmethod
    def series_of(self, nodes: np.ndarray) -> np.ndarray:
        """(nodes, volumes), for nodes that are valid."""


def volume_checksum(values: np.ndarray) -> str | None:
    """Of one volume's values as float32. None if it is blank."""
    volume = np.asarray(values, "<f4")
    return hashlib.sha256(volume.tobytes()).hexdigest() if np.ptp(np.nan_to_num(volume)) else None


def first_volume_checksum(bold: Path) -> str | None:
    """The same for copies of a scan, however they are compressed."""
    image = open_image(bold)
    with reading(bold):
        return volume_checksum(image.dataobj[:, :, :, 0])


def volumes_of_mean(kept: np.ndarray) -> np.ndarray:
    """The evenly spaced kept volumes that make the mean image."""
    return np.flatnonzero(kept)[:: -(-int(kept.sum()) // MEAN_VOLUMES)]


def over_valid(weights: sparse.csr_array, valid: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The weights (nodes, sources) of the valid sources, scaled to sum to 1, and their sums before that."""
    weights = weights.copy()
    weights.data *= valid[weights.indices]
    weights.eliminate_zeros()
    sums = weights.sum(axis=1)
    weights.data /= np.repeat(sums, np.diff(weights.indptr))
    return weights, sums


@dataclass(frozen=True)
class Stencil:
    """For each wanted voxel, its sources in the image: one, the eight around it, or all within it."""

    sources: np.ndarray  # (sources, 3), each once and in the file's order
    rows: np.ndarray  # (nodes, k) into `sources`, the nearest first unless averaged; past its end for none
    weights: np.ndarray  # (nodes, k)

    @property
    def interpolates(self) -> bool:
        """False where the grids differ at most by flips, swapped axes and whole voxels."""
        return self.rows.shape[1] > 1


def make_stencil(mm: np.ndarray, grid: Grid, mask: Path | None) -> Stencil:
    """Find positions (nodes, 3) in an image, using only voxels inside its brain mask."""
    position = grid.to_voxels(mm)
    nearest = np.rint(position)
    on_grid = np.abs(position - nearest) < SNAP
    if on_grid.all():
        voxels = nearest.astype(np.intp)[:, None]
        weights = np.ones((len(mm), 1))
    else:
        position = np.where(on_grid, nearest, position)
        first = grid.nearest(mm)
        voxels = first[:, None] + CORNERS * np.where(position < first, -1, 1)[:, None]
        weights = (1 - np.abs(position[:, None] - voxels)).prod(axis=2)
    return _stencil(voxels, weights, grid, mask)


def box_stencil(coarse: Grid, voxels: np.ndarray, grid: Grid, mask: Path | None) -> Stencil:
    """The image's voxels within these coarser ones, each weighted by the share of it that it fills."""
    centres = grid.to_voxels(coarse.to_mm(voxels))
    widths = np.linalg.norm(np.linalg.solve(grid.affine, coarse.affine)[:3, :3], axis=1)
    low, high = centres - widths / 2, centres + widths / 2
    first, last = (np.floor(edge + 0.5).astype(np.intp) for edge in (low + SNAP, high - SNAP))
    within = first[:, None] + np.indices((last - first).max(axis=0) + 1).reshape(3, -1).T
    weights = np.ones(within.shape[:2])
    for axis in range(3):
        middle = within[..., axis]
        shared = np.minimum(high[:, [axis]], middle + 0.5) - np.maximum(low[:, [axis]], middle - 0.5)
        weights *= np.where(shared > SNAP, shared, 0)
    return _stencil(within, weights / weights.sum(axis=1, keepdims=True), grid, mask)


def _stencil(voxels: np.ndarray, weights: np.ndarray, grid: Grid, mask: Path | None) -> Stencil:
    """From each node's voxels (nodes, k, 3), less those outside the field of view or the brain mask."""
    usable = grid.holds(voxels) & (weights > 0)
    flat, which = np.unique(
        np.ravel_multi_index(voxels[usable].T, grid.shape, order="F"), return_inverse=True
    )
    sources = np.column_stack(np.unravel_index(flat, grid.shape, order="F"))
    inside = values_at(*read_volume(mask), grid.to_mm(sources)) > 0.5 if mask else np.ones(len(flat), bool)
    rows = np.full(usable.shape, inside.sum())
    rows[usable] = np.where(inside, np.cumsum(inside) - 1, inside.sum())[which]
    return Stencil(sources[inside], rows, weights.astype(np.float32))


@dataclass(frozen=True)
class VolumeSamples(Samples):
    """A voxel is valid if its nearest source is. Invalid neighbours get no weight."""

    stencil: Stencil
    series: np.ndarray  # (volumes, sources + 1); the last column is zero, and stands for no source
    valid_sources: np.ndarray  # (sources + 1,) judged before any smoothing

    def series_of(self, nodes: np.ndarray) -> np.ndarray:
        rows = self.stencil.rows[nodes]
        if not self.stencil.interpolates:
            return self.series.take(rows[:, 0], axis=1).T
        weights = self.stencil.weights[nodes] * self.valid_sources[rows]
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.where(self.valid_sources[rows], rows, -1)
        series = np.zeros((len(self.series), len(rows)), np.float32)
        with np.errstate(invalid="ignore"):  # censored volumes may hold anything
            for corner in range(rows.shape[1]):
                series += self.series.take(rows[:, corner], axis=1) * weights[:, corner]
        return series.T


def read_samples(
    path: Path,
    image: Any,
    stencil: Stencil,
    kept: np.ndarray,
    fwhm: float | None,
    weights: sparse.csr_array | None = None,
) -> VolumeSamples:
    """Read the stencil's sources in every volume, smoothed by any `fwhm` (mm), and times any `weights`."""
    smoother = _Smoother(grid_of(image), stencil.sources, fwhm) if fwhm and len(stencil.sources) else None
    samples = _one_pass(path, image, stencil, kept, smoother, weights)
    if smoother and smoother.needs_second_pass:
        del samples
        samples = _one_pass(path, image, stencil, kept, smoother, weights)
    return samples


def read_averages(
    path: Path, image: Any, stencil: Stencil, kept: np.ndarray, fwhm: float | None
) -> VolumeSamples:
    """Average each volume as it is read, so that the finer voxels' series are never in memory.

    Invalid voxels show only at the end. If there are any, the image is read again without them.
    """
    n_nodes, n_sources = len(stencil.rows), len(stencil.sources)
    places = np.arange(n_nodes).repeat(stencil.rows.shape[1]), stencil.rows.ravel()
    shares = sparse.csr_array((stencil.weights.ravel(), places), (n_nodes, n_sources + 1))[:, :n_sources]
    used = np.ones(n_sources, bool)
    while True:
        weights, filled = over_valid(shares, used)
        samples = read_samples(path, image, stencil, kept, fwhm, weights)
        if samples.valid_sources[:-1][used].all():
            break
        used &= samples.valid_sources[:-1]
        del samples
    # The series are the averages already, so from here on each node is its only source.
    identity = Stencil(stencil.sources, np.arange(n_nodes)[:, None], np.ones((n_nodes, 1), np.float32))
    valid = filled > LEAST_FILLED - 1e-4
    return replace(samples, stencil=identity, valid=valid, valid_sources=np.append(valid, False))


def _one_pass(
    path: Path,
    image: Any,
    stencil: Stencil,
    kept: np.ndarray,
    smoother: "_Smoother | None",
    weights: sparse.csr_array | None,
) -> VolumeSamples:
    index = np.ravel_multi_index(stencil.sources.T, image.shape[:3], order="F")
    n_columns = len(index) if weights is None else weights.shape[0]
    series = np.zeros((len(kept), n_columns + 1), np.float32)
    lowest = np.full(len(index), np.inf, np.float32)
    highest = np.full(len(index), -np.inf, np.float32)
    mean = np.zeros(image.shape[2::-1], np.float32)
    in_mean = set(volumes_of_mean(kept).tolist())
    with np.errstate(invalid="ignore", over="ignore"):
        for time, volume in enumerate(stream_volumes(path, image)):
            values = volume.take(index).astype(np.float32, copy=False)
            if kept[time]:
                np.minimum(lowest, values, out=lowest)
                np.maximum(highest, values, out=highest)
            if time in in_mean:
                mean += volume
            if smoother:
                values = smoother(volume, is_first=time == 0)
            series[time, :-1] = values if weights is None else weights @ values
        mean /= len(in_mean)
        slope, intercept = image.dataobj.slope, image.dataobj.inter
        if (slope, intercept) != (1, 0):
            for scaled in (series[:, :-1], mean):
                scaled *= slope
                scaled += intercept
    valid_sources = np.append(np.isfinite(lowest) & np.isfinite(highest) & (highest > lowest), False)
    step = -(-max(mean.shape) // MEAN_SIDE)
    return VolumeSamples(
        valid=valid_sources[stencil.rows[:, 0]],
        mean_image=np.nan_to_num(mean.T[::step, ::step, ::step], posinf=0, neginf=0),
        mean_affine=image.affine @ np.diag([step, step, step, 1]),
        first_volume_checksum=first_volume_checksum(path),
        resampled=stencil.interpolates,
        stencil=stencil,
        series=series,
        valid_sources=valid_sources,
    )


class _Smoother:
    """nilearn's Gaussian smoothing, for the box around some voxels only, as three matrix products."""

    def __init__(self, grid: Grid, voxels: np.ndarray, fwhm: float) -> None:
        from scipy.ndimage import gaussian_filter1d

        low, high = voxels.min(axis=0), voxels.max(axis=0) + 1
        self.kernels, box = [], []
        for axis in (2, 1, 0):
            sigma = fwhm / FWHM_IN_SIGMAS / grid.voxel_mm[axis]
            kernel = gaussian_filter1d(np.eye(grid.shape[axis]), sigma, axis=0)[low[axis] : high[axis]]
            box.append(_reach(kernel))
            self.kernels.append(_bands(kernel[:, box[-1]]))
        self.box = tuple(box)
        order = [0, 2, 1]  # in which the last product leaves the axes
        self.index = np.ravel_multi_index((voxels - low).T[order], (high - low)[order])
        self.broken: np.ndarray | None = None  # voxels that are not finite in some volume
        self.needs_second_pass = False

    def __call__(self, volume: np.ndarray, is_first: bool) -> np.ndarray:
        """The smoothed values (voxels,) of a volume (z, y, x)."""
        data = volume[self.box].astype(np.float32)
        if self.broken is not None:
            data[self.broken] = 0
        if not np.isfinite(data).all():
            broken = ~np.isfinite(data)
            data[broken] = 0
            self.broken = broken if self.broken is None else broken | self.broken
            # A voxel that is zero in only some volumes would put spikes into its neighbours.
            if not is_first:
                self.needs_second_pass = True
        along_z, along_y, along_x = self.kernels
        data = _banded(along_z, data.reshape(len(data), -1)).reshape(-1, *data.shape[1:])
        data = _banded(along_y, data)
        return _banded(along_x, data.reshape(-1, data.shape[2]).T).take(self.index)


def _bands(kernel: np.ndarray) -> list[tuple[slice, np.ndarray]]:
    """A few rows at a time, each with only the columns that are not zero."""
    blocks = np.array_split(kernel.astype(np.float32), -(-len(kernel) // 16))
    return [(_reach(block), np.ascontiguousarray(block[:, _reach(block)])) for block in blocks]


def _reach(kernel: np.ndarray) -> slice:
    columns = np.flatnonzero(kernel.any(axis=0))
    return slice(columns[0], columns[-1] + 1)


def _banded(bands: list[tuple[slice, np.ndarray]], data: np.ndarray) -> np.ndarray:
    """The kernel times `data`, along its last axis but one."""
    result = np.empty((*data.shape[:-2], sum(len(block) for _, block in bands), data.shape[-1]), np.float32)
    start = 0
    for reach, block in bands:
        np.matmul(block, data[..., reach, :], out=result[..., start : start + len(block), :])
        start += len(block)
    return result
