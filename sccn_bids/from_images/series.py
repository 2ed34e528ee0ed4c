"""The regions' voxel series of everyone, read one image at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.denoising.cleaner import Cleaner, UnusableRunError
from sccn_bids.denoising.confounds import Confounds
from sccn_bids.denoising.strategies import STRATEGIES
from sccn_bids.errors import DataError, UsageError
from sccn_bids.from_images.volumes import Volume
from sccn_bids.images.grid import Grid, choose_grid, labels_on
from sccn_bids.images.nifti import grid_of, open_image, read_volume
from sccn_bids.regions.checks import as_mask, check_touching
from sccn_bids.series.sampling import make_stencil, read_samples


@dataclass(frozen=True, eq=False)
class Scan:
    """One person's image, with what cleans it."""

    person: str
    volume: Volume
    cleaner: Cleaner

    @classmethod
    def of(cls, person: str, image: Any, confounds: Any = None, sample_mask: Any = None) -> "Scan":
        """Checks all that can be checked before the image is read."""
        volume = Volume.of(image, f"The image of {person}")
        shape = volume.image.shape
        if len(shape) < 4 or np.prod(shape[4:]) > 1:
            raise DataError(f"{volume.title} has shape {shape}. Give a series: three axes and time.")
        kept = _kept(sample_mask, shape[3], person)
        regressors = Confounds([], _regressors(confounds, kept, person), kept, np.full(len(kept), np.nan))
        try:
            return cls(person, volume, Cleaner(regressors, STRATEGIES["none"], tr=1))  # no filter needs a TR
        except UnusableRunError as reason:
            raise DataError(f"{volume.title} has {reason}. Leave that person out.") from None

    def read(
        self, mm: np.ndarray, fwhm: float | None, work_dir: str | Path | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of these positions are valid, and the series (valid, volumes) of those."""
        with self.volume.file(work_dir) as path:
            image = open_image(path)
            samples = read_samples(
                path, image, make_stencil(mm, grid_of(image), None), self.cleaner.kept, fwhm
            )
        valid, raw = samples.at(np.arange(len(mm)))
        series = self.cleaner(raw)
        varies = series.std(axis=1) > 2 * np.finfo(np.float32).eps * np.abs(
            raw[:, self.cleaner.kept.argmax()]
        )
        valid[valid] = varies
        return valid, series[varies]


def _kept(sample_mask: Any, n_volumes: int, person: str) -> np.ndarray:
    kept = np.zeros(n_volumes, bool)
    try:
        kept[slice(None) if sample_mask is None else np.asarray(sample_mask)] = True
    except IndexError:
        raise DataError(
            f"The sample mask of {person} does not fit the image. Give the indices of the volumes to keep, "
            f"from 0 to {n_volumes - 1}, or a boolean for each."
        ) from None
    return kept


def _regressors(confounds: Any, kept: np.ndarray, person: str) -> np.ndarray:
    if confounds is None:
        return np.zeros((len(kept), 0))
    try:
        matrix = np.array(confounds, float, ndmin=1)
    except (TypeError, ValueError):
        raise DataError(
            f"The confounds of {person} must be an array or a pandas table of numbers, with none missing. "
            "nilearn's load_confounds reads them from fMRIPrep's files."
        ) from None
    if len(matrix) != len(kept):
        raise DataError(
            f"The confounds of {person} have {len(matrix)} rows, but the image has {len(kept)} volumes. "
            "Give a row for each volume, also for those that `sample_masks` leaves out."
        )
    matrix = matrix.reshape(len(kept), -1)
    if len(gaps := np.flatnonzero(kept & ~np.isfinite(matrix).all(axis=1))):
        raise DataError(
            f"The confounds of {person} lack a value in row {shortlist(gaps, 5)}, counting from 0. "
            "Fill it in, or leave that volume out with `sample_masks`."
        )
    return matrix


@dataclass(frozen=True, eq=False)
class RegionSeries:
    """For each region, its voxels that are valid in everyone, and each person's series of those."""

    grid: Grid
    voxels: list[np.ndarray]
    series: list[list[np.ndarray]]
    warnings: list[str]


def read_regions(
    scans: Sequence[Scan], masks: Sequence[Volume], fwhm: float | None, work_dir: str | Path | None
) -> RegionSeries:
    """Sample everyone on the commonest of their grids."""
    grid = choose_grid(grid_of(scan.volume.image) for scan in scans)
    regions = [_mask_voxels(mask, grid, work_dir) for mask in masks]
    voxels = np.concatenate(regions)
    if shared := len(voxels) - len(np.unique(voxels, axis=0)):
        raise UsageError(
            f"mask_a and mask_b overlap in {shared} voxels, so they cannot be a pair. Make them apart or, "
            "to search within one region, give mask_b=None."
        )
    inside, owners = grid.holds(voxels), np.repeat(range(len(regions)), list(map(len, regions)))
    valid, read = np.zeros((len(scans), len(voxels)), bool), []
    for own, scan in zip(valid, scans, strict=True):
        own[inside], series = scan.read(grid.to_mm(voxels[inside]), fwhm, work_dir)
        read.append(series)
    people = [scan.person for scan in scans]
    losses = [_loss(mask.title, valid[:, owners == index], people) for index, mask in enumerate(masks)]
    kept = [valid.all(axis=0) & (owners == index) for index in range(len(regions))]
    by_region: list[list[np.ndarray]] = [[] for _ in regions]
    for own in valid:
        series = read.pop(0)  # let go as it is split, so that none is held twice
        for wanted, everyone in zip(kept, by_region, strict=True):
            everyone.append(series[wanted[own]])
    return RegionSeries(grid, [voxels[wanted] for wanted in kept], by_region, list(filter(None, losses)))


def _mask_voxels(mask: Volume, grid: Grid, work_dir: str | Path | None) -> np.ndarray:
    """The grid's voxels whose nearest in the mask is set, those beyond its field of view too."""
    with mask.file(work_dir) as path:
        values, own = read_volume(path)
    way_out = "Threshold it, or choose one label, as with nilearn's math_img('a == 3', a=atlas)."
    voxels = labels_on(as_mask(values, mask.title, way_out), own, grid)[0]
    if not grid.holds(voxels).any():
        cause = "lies outside their field of view" if len(voxels) else "is empty, or smaller than a voxel"
        raise DataError(
            f"{mask.title} has no voxel in the images ({grid}): it {cause}. "
            "Check that it is in their template."
        )
    check_touching(mask.title, voxels)
    return voxels


def _loss(title: str, valid: np.ndarray, people: Sequence[str]) -> str:
    """What to say of a region's voxels that are left out. `valid` is (people, voxels)."""
    n_kept, total, covered = valid.all(axis=0).sum(), valid.shape[1], valid.sum(axis=1)
    order = np.argsort(covered, kind="stable")
    worst = [f"{people[index]} ({covered[index]})" for index in order if covered[index] < covered.max()]
    who = f" The fewest are valid in {shortlist(worst, 5)}." if worst else ""
    if not n_kept:
        raise DataError(
            f"No voxel of {title} is valid in everyone, that is, finite and not constant.{who} "
            "Check that the mask lies in the brain, and leave out people whose images do not cover it."
        )
    lost = f"{title}: {total - n_kept} of {total} voxels are not valid in everyone and are left out.{who}"
    return lost if n_kept < total else ""
