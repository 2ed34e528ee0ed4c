"""Reading the series of chosen voxels in one pass over an image, which is never in memory as a whole."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sccn_bids.extraction.series.checksums import first_volume_checksum
from sccn_bids.files.images.grid import CORNERS, Grid, values_at
from sccn_bids.files.images.nifti import grid_of, read_volume, stream_volumes

SNAP = 0.02  # of a voxel: grids that differ by less are not interpolated
MEAN_VOLUMES = 24
LEAST_FILLED = 0.5  # a coarser voxel is valid if valid voxels fill this share of it


@dataclass(frozen=True)
class Stencil:
    """For each wanted voxel, the image's voxels that it is made of: one, eight around it, or all in it."""

    sources: np.ndarray  # (m, 3), each once and in the file's order
    rows: np.ndarray  # (n, k) into `sources`, with the nearest first unless averaged; m stands for none
    weights: np.ndarray  # (n, k)

    @property
    def interpolates(self) -> bool:
        """False where the grids differ at most by flips, swapped axes and whole voxels."""
        return self.rows.shape[1] > 1


def make_stencil(mm: np.ndarray, grid: Grid, mask: Path | None) -> Stencil:
    """Find positions (n, 3) in an image, using only voxels inside its brain mask."""
    position = grid.to_voxels(mm)
    nearest = np.rint(position)
    on_grid = np.abs(position - nearest) < SNAP
    if on_grid.all():
        voxels, weights = nearest.astype(np.intp)[:, None], np.ones((len(mm), 1))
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
class Samples:
    """What one pass over an image gave; see `Sampled`."""

    stencil: Stencil
    series: np.ndarray  # (volumes, m + 1) of the stencil's sources; the last column is zero
    valid: np.ndarray  # (m + 1,) finite and not constant in the kept volumes, before any smoothing
    mean: np.ndarray  # (x, y, z), of evenly spaced kept volumes
    affine: np.ndarray
    first_volume: str | None

    @property
    def usable(self) -> np.ndarray:
        return self.valid[self.stencil.rows[:, 0]]

    @property
    def interpolated(self) -> bool:
        return self.stencil.interpolates

    def picture(self) -> tuple[np.ndarray, np.ndarray]:
        step = -(-max(self.mean.shape) // 128)
        return self.mean[::step, ::step, ::step], self.affine @ np.diag([step, step, step, 1])

    def at(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these rows of the stencil are valid, and the series (valid, volumes) of those.

        A voxel is valid if its nearest source is. Invalid neighbours get no weight.
        """
        valid = self.valid[self.stencil.rows[wanted, 0]]
        rows = self.stencil.rows[wanted[valid]]
        if not self.stencil.interpolates:
            return valid, self.series.take(rows[:, 0], axis=1).T
        weights = self.stencil.weights[wanted[valid]] * self.valid[rows]
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.where(self.valid[rows], rows, -1)
        series = np.zeros((len(self.series), len(rows)), np.float32)
        with np.errstate(invalid="ignore"):  # censored volumes may hold anything
            for corner in range(rows.shape[1]):
                series += self.series.take(rows[:, corner], axis=1) * weights[:, corner]
        return valid, series.T


class _Smoother:
    """nilearn's Gaussian smoothing, for the box around some voxels only, as three matrix products."""

    def __init__(self, grid: Grid, voxels: np.ndarray, fwhm: float) -> None:
        from scipy.ndimage import gaussian_filter1d

        low, high = voxels.min(axis=0), voxels.max(axis=0) + 1
        self.kernels, box = [], []
        for axis in (2, 1, 0):
            sigma = fwhm / np.sqrt(8 * np.log(2)) / grid.voxel_mm[axis]
            kernel = gaussian_filter1d(np.eye(grid.shape[axis]), sigma, axis=0)[low[axis] : high[axis]]
            box.append(_reach(kernel))
            self.kernels.append(_bands(kernel[:, box[-1]]))
        self.box = tuple(box)
        order = [0, 2, 1]  # in which the last product leaves the axes
        self.index = np.ravel_multi_index((voxels - low).T[order], (high - low)[order])
        self.broken: np.ndarray | None = None  # voxels that are not finite in some volume
        self.again = False

    def __call__(self, volume: np.ndarray, first: bool) -> np.ndarray:
        data = volume[self.box].astype(np.float32)
        if self.broken is not None:
            data[self.broken] = 0
        if not np.isfinite(data).all():
            # Zero in only some volumes, a voxel would put spikes into its neighbours: so in all, next time.
            found = ~np.isfinite(data)
            self.broken = found if self.broken is None else found | self.broken
            self.again |= not first
            data[found] = 0
        along_z, along_y, along_x = self.kernels
        data = _banded(along_z, data.reshape(len(data), -1)).reshape(-1, *data.shape[1:])
        data = _banded(along_y, data)
        return _banded(along_x, data.reshape(-1, data.shape[2]).T).take(self.index)


def _bands(kernel: np.ndarray) -> list[tuple[slice, np.ndarray]]:
    """A few rows at a time, each with only the columns that are not zero."""
    blocks = np.array_split(kernel.astype(np.float32), -(-len(kernel) // 16))
    return [(reach := _reach(block), np.ascontiguousarray(block[:, reach])) for block in blocks]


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


def averaged_volumes(kept: np.ndarray) -> np.ndarray:
    """The evenly spaced kept volumes that make the mean image."""
    return np.flatnonzero(kept)[:: -(-int(kept.sum()) // MEAN_VOLUMES)]


def over_valid(weights: sparse.csr_array, valid: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The weights of the valid sources, scaled to sum to 1 in each row, and each row's sum before that."""
    weights = weights.copy()
    weights.data *= valid[weights.indices]
    weights.eliminate_zeros()
    sums = weights.sum(axis=1)
    weights.data /= np.repeat(sums, np.diff(weights.indptr))
    return weights, sums


def read_averages(path: Path, image: Any, stencil: Stencil, kept: np.ndarray, fwhm: float | None) -> Samples:
    """Average each volume as it is read, so that the finer voxels' series are never in memory.

    Invalid voxels show only at the end. If there are any, the image is read again without them.
    """
    n, m = len(stencil.rows), len(stencil.sources)
    places = np.arange(n).repeat(stencil.rows.shape[1]), stencil.rows.ravel()
    shares = sparse.csr_array((stencil.weights.ravel(), places), (n, m + 1))[:, :m]
    valid = np.ones(m, bool)
    while True:
        weights, filled = over_valid(shares, valid)
        samples = read_samples(path, image, stencil, kept, fwhm, weights)
        if samples.valid[:m][valid].all():
            own = Stencil(stencil.sources, np.arange(n)[:, None], np.ones((n, 1), np.float32))
            return replace(samples, stencil=own, valid=np.append(filled > LEAST_FILLED - 1e-4, False))
        valid &= samples.valid[:m]
        del samples


def read_samples(
    path: Path,
    image: Any,
    stencil: Stencil,
    kept: np.ndarray,
    fwhm: float | None,
    weights: sparse.csr_array | None = None,
) -> Samples:
    """Read the stencil's voxels of every volume, smoothed by any `fwhm` (mm), and times any `weights`."""
    smoother = _Smoother(grid_of(image), stencil.sources, fwhm) if fwhm and len(stencil.sources) else None
    samples = _read(path, image, stencil, kept, smoother, weights)
    if smoother and smoother.again:
        del samples
        samples = _read(path, image, stencil, kept, smoother, weights)
    return samples


def _read(
    path: Path,
    image: Any,
    stencil: Stencil,
    kept: np.ndarray,
    smoother: _Smoother | None,
    weights: sparse.csr_array | None,
) -> Samples:
    index = np.ravel_multi_index(stencil.sources.T, image.shape[:3], order="F")
    series = np.zeros((len(kept), (len(index) if weights is None else weights.shape[0]) + 1), np.float32)
    low, high = np.full(len(index), np.inf, np.float32), np.full(len(index), -np.inf, np.float32)
    total = np.zeros(image.shape[2::-1], np.float32)
    averaged = set(averaged_volumes(kept).tolist())
    with np.errstate(invalid="ignore", over="ignore"):
        for time, volume in enumerate(stream_volumes(path, image)):
            values = volume.take(index).astype(np.float32, copy=False)
            if kept[time]:
                np.minimum(low, values, out=low)
                np.maximum(high, values, out=high)
            if time in averaged:
                total += volume
            values = smoother(volume, time == 0) if smoother else values
            series[time, :-1] = values if weights is None else weights @ values
        total /= len(averaged)
        slope, intercept = image.dataobj.slope, image.dataobj.inter
        if (slope, intercept) != (1, 0):
            for scaled in (series[:, :-1], total):
                scaled *= slope
                scaled += intercept
    valid = np.isfinite(low) & np.isfinite(high) & (high > low)
    mean = np.nan_to_num(total.T, posinf=0, neginf=0)
    return Samples(stencil, series, np.append(valid, False), mean, image.affine, first_volume_checksum(path))
