"""The regions' voxel series of everyone, read one image at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.api.volumes import Volume
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.denoising.cleaner import Cleaner, UnusableRunError
from sccn_bids.extraction.denoising.confounds import Confounds
from sccn_bids.extraction.denoising.strategies import STRATEGIES
from sccn_bids.extraction.regions.checks import as_mask, check_touching
from sccn_bids.extraction.regions.coverage import describe_losses, small_fields_of_view, usual_nodes
from sccn_bids.extraction.series.sampling import make_stencil, read_samples
from sccn_bids.files.images.grid import Grid, choose_grid, labels_on
from sccn_bids.files.images.nifti import grid_of, open_image, read_volume
from sccn_bids.settings import MIN_COVERAGE

BRAIN_SIZED_MM3 = 300_000  # about a hemisphere's cortex. In such a mask, `MIN_COVERAGE` could cost a lobe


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
    """For each region, its voxels that are valid in everyone who stays, and their series of those."""

    grid: Grid
    voxels: list[np.ndarray]
    series: list[list[np.ndarray]]
    left_out: dict[str, str]  # people, with the reason
    warnings: list[str]


def read_regions(
    scans: Sequence[Scan],
    masks: Sequence[Volume],
    fwhm: float | None,
    work_dir: str | Path | None,
    min_coverage: float | None = None,
) -> RegionSeries:
    """Sample everyone on the commonest of their grids, and leave out those who cover too little."""
    grid = choose_grid(grid_of(scan.volume.image) for scan in scans)
    regions = [_mask_voxels(mask, grid, work_dir) for mask in masks]
    voxels = np.concatenate(regions)
    if shared := len(voxels) - len(np.unique(voxels, axis=0)):
        raise UsageError(
            f"mask_a and mask_b overlap in {shared} voxels, so they cannot be a pair. Make them apart or, "
            "to search within one region, give mask_b=None."
        )
    inside, owners = grid.holds(voxels), np.repeat(range(len(regions)), list(map(len, regions)))
    valid = {scan.person: np.zeros(len(voxels), bool) for scan in scans}
    read = {}
    for scan in scans:
        valid[scan.person][inside], read[scan.person] = scan.read(grid.to_mm(voxels[inside]), fwhm, work_dir)
    by_mask = {
        mask.title: {who: own[owners == index] for who, own in valid.items()}
        for index, mask in enumerate(masks)
    }
    left_out = _lacking(by_mask, min_coverage, grid)
    staying = [who for who in valid if who not in left_out]
    losses = [_loss(title, {who: own[who] for who in staying}) for title, own in by_mask.items()]
    in_everyone = np.all([valid[who] for who in staying], axis=0)
    kept = [in_everyone & (owners == index) for index in range(len(regions))]
    by_region: list[list[np.ndarray]] = [[] for _ in regions]
    for who in staying:
        series = read.pop(who)  # let go as it is split, so that none is held twice
        for wanted, everyone in zip(kept, by_region, strict=True):
            everyone.append(series[wanted[valid[who]]])
    warnings = [f"Left out {who}: {reason}." for who, reason in left_out.items()] + list(filter(None, losses))
    in_python = [text.replace("--min-coverage", "`min_coverage`") for text in warnings]
    return RegionSeries(grid, [voxels[wanted] for wanted in kept], by_region, left_out, in_python)


def _lacking(
    by_mask: Mapping[str, Mapping[str, np.ndarray]], min_coverage: float | None, grid: Grid
) -> dict[str, str]:
    """Who covers too little. A mask may reach beyond the brain, so only what most people have counts."""
    limit, reasons = MIN_COVERAGE if min_coverage is None else min_coverage, dict[str, str]()
    for title, valid in by_mask.items():
        usual = usual_nodes(valid)
        for who, own in valid.items():
            if usual.any() and (share := own[usual].mean()) < limit:
                reasons.setdefault(who, f"covers {share:.1%} of {title}, under --min-coverage {limit:g}")
    voxel_mm3 = abs(np.linalg.det(grid.affine))
    for title, valid in by_mask.items():
        if min_coverage is None and usual_nodes(valid).sum() * voxel_mm3 >= BRAIN_SIZED_MM3:
            rest = {who: own for who, own in valid.items() if who not in reasons}
            reasons |= small_fields_of_view(rest, title, "voxel")
    return reasons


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


def _loss(title: str, valid: Mapping[str, np.ndarray]) -> str:
    """What to say of a region's voxels that are left out."""
    if not valid:
        raise DataError(f"Nobody covers enough of {title}. Check the mask, or lower `min_coverage`.")
    if not np.all(list(valid.values()), axis=0).any():
        worst = sorted(valid, key=lambda who: valid[who].sum())
        raise DataError(
            f"No voxel of {title} is valid in everyone, that is, finite and not constant. The fewest are "
            f"valid in {shortlist(worst, 5)}. Check that it lies in the brain, or raise `min_coverage`."
        )
    return describe_losses(valid, title, "voxel")
