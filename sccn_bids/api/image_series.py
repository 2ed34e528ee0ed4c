"""The regions' voxel series of everyone, read one image at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.api.table_model import with_keywords
from sccn_bids.api.volumes import GivenImage
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.denoising.cleaner import Cleaner, UnusableRunError
from sccn_bids.extraction.denoising.confounds import Confounds
from sccn_bids.extraction.denoising.strategies import STRATEGIES
from sccn_bids.extraction.regions.placing import as_mask, check_touching
from sccn_bids.extraction.series.extract import denoise
from sccn_bids.extraction.series.sampling import make_stencil, read_samples
from sccn_bids.files.images.grid import Grid, choose_grid, labels_on
from sccn_bids.files.images.nifti import grid_of, open_image, read_volume
from sccn_bids.settings import MIN_COVERAGE
from sccn_bids.study.coverage import Coverage, covering_too_little
from sccn_bids.study.roster import Reasons

BRAIN_SIZED_MM3 = 300_000  # about a hemisphere's cortex. In such a mask, `MIN_COVERAGE` could cost a lobe


@dataclass(frozen=True, eq=False)
class PersonImage:
    """One person's image, with what cleans it."""

    person: str
    volume: GivenImage
    cleaner: Cleaner

    @classmethod
    def of(cls, person: str, image: Any, confounds: Any = None, sample_mask: Any = None) -> "PersonImage":
        """Checks all that can be checked before the image is read."""
        volume = GivenImage.of(image, f"The image of {person}")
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
        """(positions,) whether each is finite and not constant, and the (valid, volumes) series of those."""
        with self.volume.file(work_dir) as path:
            image = open_image(path)
            stencil = make_stencil(mm, grid_of(image), None)
            samples = read_samples(path, image, stencil, self.cleaner.kept, fwhm)
        valid, series, _ = denoise(samples, self.cleaner, np.arange(len(mm)))
        return valid, series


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
    """The regions' voxels that are valid in everyone who stays, and those people's series."""

    grid: Grid
    voxels: list[np.ndarray]  # for each region, (voxels, 3)
    series: list[list[np.ndarray]]  # for each region and person, (voxels, volumes)
    left_out: Reasons
    warnings: list[str]


def read_regions(
    images: Sequence[PersonImage],
    masks: Sequence[GivenImage],
    fwhm: float | None,
    work_dir: str | Path | None,
    min_coverage: float | None,
) -> RegionSeries:
    """Sample everyone on the commonest of their grids, and leave out those who cover too little."""
    grid = choose_grid(grid_of(image.volume.image) for image in images)
    regions = [_mask_voxels(mask, grid, work_dir) for mask in masks]
    voxels = np.concatenate(regions)
    if shared := len(voxels) - len(np.unique(voxels, axis=0)):
        raise UsageError(
            f"mask_a and mask_b overlap in {shared} voxels, so they cannot be a pair. Make them apart or, "
            "to search within one region, give mask_b=None."
        )
    inside = grid.holds(voxels)
    mm = grid.to_mm(voxels[inside])
    valid = {image.person: np.zeros(len(voxels), bool) for image in images}
    series = {}
    for image in images:
        valid[image.person][inside], series[image.person] = image.read(mm, fwhm, work_dir)

    region_of_voxel = np.repeat(range(len(regions)), list(map(len, regions)))
    coverages = []
    for index, mask in enumerate(masks):
        in_mask = {person: valid[person][region_of_voxel == index] for person in valid}
        coverages.append(Coverage(mask.title, "voxel", in_mask))
    left_out = _lacking_voxels(coverages, min_coverage, grid)
    if len(left_out) == len(images):
        titles = " and ".join(mask.title for mask in masks)
        raise DataError(f"Nobody covers enough of {titles}. Check the masks, or lower `min_coverage`.")
    coverages = [coverage.without(left_out) for coverage in coverages]
    try:
        common = np.concatenate([coverage.common_nodes() for coverage in coverages])
    except DataError as error:
        raise DataError(with_keywords(str(error))) from None

    kept = [common & (region_of_voxel == index) for index in range(len(regions))]
    by_region: list[list[np.ndarray]] = [[] for _ in regions]
    for person in coverages[0].valid:
        of_person = series.pop(person)  # let go as it is split, so that none is held twice
        for wanted, of_region in zip(kept, by_region, strict=True):
            of_region.append(of_person[wanted[valid[person]]])
    warnings = [f"Left out {person}: {reason}." for person, reason in left_out.items()]
    warnings += [warning for coverage in coverages for warning in coverage.warnings()]
    kept_voxels = [voxels[wanted] for wanted in kept]
    return RegionSeries(grid, kept_voxels, by_region, left_out, list(map(with_keywords, warnings)))


def _lacking_voxels(coverages: Sequence[Coverage], min_coverage: float | None, grid: Grid) -> Reasons:
    """Who covers too little. A mask may reach beyond the brain, so only what most people have counts."""
    counted = [coverage.counting(coverage.usual) for coverage in coverages if coverage.usual.any()]
    if min_coverage is not None:
        return covering_too_little(counted, min_coverage)
    reasons = covering_too_little(counted, MIN_COVERAGE)
    for coverage in counted:
        if coverage.usual.sum() * grid.voxel_mm3 >= BRAIN_SIZED_MM3:
            reasons |= coverage.without(reasons).small_fields_of_view()
    return reasons


def _mask_voxels(mask: GivenImage, grid: Grid, work_dir: str | Path | None) -> np.ndarray:
    """The grid's voxels whose nearest in the mask is set, those beyond its field of view too."""
    with mask.file(work_dir) as path:
        values, mask_grid = read_volume(path)
    way_out = "Threshold it, or choose one label, as with nilearn's math_img('a == 3', a=atlas)."
    voxels = labels_on(as_mask(values, mask.title, way_out), mask_grid, grid)[0]
    if not grid.holds(voxels).any():
        cause = "lies outside their field of view" if len(voxels) else "is empty, or smaller than a voxel"
        raise DataError(
            f"{mask.title} has no voxel in the images ({grid}): it {cause}. "
            "Check that it is in their template."
        )
    check_touching(mask.title, voxels)
    return voxels
