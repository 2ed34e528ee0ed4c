"""One run, from its image to its stored series."""

import hashlib
import io
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.files import atomic, fingerprint
from sccn_bids._version import __version__
from sccn_bids.errors import DataError, MissingInputError, OutputError
from sccn_bids.extraction.datasets.run import LONGEST_TR, Run
from sccn_bids.extraction.denoising.cleaner import Cleaner, UnusableRunError
from sccn_bids.extraction.denoising.confounds import Confounds
from sccn_bids.extraction.denoising.strategies import Recipe
from sccn_bids.extraction.regions.voxels import Region
from sccn_bids.extraction.series.scans import Sampled, Scan, VolumeScan, open_scan
from sccn_bids.extraction.series.stored import (
    EXTRACTION_VERSION,
    FORMAT_VERSION,
    RunFiles,
    StoredRun,
    StoredSeries,
    pack,
    region_path,
)
from sccn_bids.files.images.geometry import paint, possible_images
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import open_image

UNSET_TR = 1.0
CARPET_VOXELS = 300
CHUNK_VOXELS = 4096
WRITERS = 4  # threads that mostly wait for the disk


@dataclass(frozen=True)
class Extraction:
    """One run's work. `regions` gives each region's fingerprint and definition by its name."""

    run: Run
    files: RunFiles
    recipe: Recipe
    regions: dict[str, tuple[str, str]]
    run_fingerprint: str
    bids_dir: Path
    options: dict[str, dict[str, Any]]  # by region
    input_kind: str
    input_versions: dict[str, str]

    def record(self, status: str, **details: Any) -> StoredRun:
        """The run's record with this status."""
        own = StoredRun(self.files, status, "", self.run_fingerprint, self.recipe.to_json())
        return replace(own, **details)

    @cached_property
    def sources(self) -> list[str]:
        """The input files, as BIDS URIs; as file URIs if they lie outside the dataset."""
        paths = filter(None, (*self.run.images, self.run.mask, *self.run.tables))
        return [
            f"bids:preprocessed:{path.relative_to(self.bids_dir).as_posix()}"
            if path.is_relative_to(self.bids_dir) and ".." not in path.relative_to(self.bids_dir).parts
            else path.as_uri()
            for path in paths
        ]

    def load_regions(self) -> list[Region]:
        """From the output folder, where they are written before any run is extracted."""
        folder = self.files.output_dir
        return [Region.load(region_path(folder, name, digest)) for name, (digest, _) in self.regions.items()]

    def series_fingerprint(self, name: str) -> str:
        """What a region's stored series must have, to be current."""
        return fingerprint([self.run_fingerprint, self.regions[name][0]])


@dataclass(frozen=True)
class Prepared:
    """All that is known of a run before its volumes are read."""

    scan: Scan
    tr: float
    confounds: Confounds
    cleaner: Cleaner
    warnings: list[str]


def prepare_run(run: Run, recipe: Recipe) -> Prepared:
    """Check a run's header, sidecar and confounds. Raises UnusableRunError if too little of it is left."""
    scan, warnings = open_scan(run.images), []
    if (tr := run.repetition_time()) is None:
        tr = scan.seconds
        if not 0 < tr <= LONGEST_TR:
            raise DataError(
                f"{run.bold} has no RepetitionTime, in a sidecar or in its header. {run.HOW_TO_GIVE_TR}"
            )
        if tr == UNSET_TR and (recipe.high_pass or recipe.low_pass):
            raise DataError(
                f"{run.bold} has no RepetitionTime in a sidecar. Its header says {tr:g} s, as many programs "
                f"write whatever the truth, and a filter needs the true value. {run.HOW_TO_GIVE_TR}"
            )
        warnings.append(
            f"{run.bold.name} has no RepetitionTime in a sidecar, so its header's {tr:g} s is used."
        )
    if isinstance(scan, VolumeScan) and run.mask is None and run.EXPECTS_MASK:
        warnings.append(f"{run.bold.name} has no brain mask, so every voxel that varies counts as valid.")
    elif isinstance(scan, VolumeScan) and run.mask:
        open_image(run.mask)
    confounds = run.load_confounds(recipe, scan.n_volumes)
    try:
        cleaner = Cleaner(confounds, recipe, tr)
    except DataError as error:
        raise DataError(f"{run.bold}: {error}") from None
    return Prepared(scan, tr, confounds, cleaner, warnings + confounds.warnings)


def extract_run(work: Extraction) -> StoredRun:
    """Extract the run and record how it ended. Only a failure to write is raised."""
    try:
        prepared = prepare_run(work.run, work.recipe)
        _extract(work, prepared)
        record = work.record("done", warnings=prepared.warnings)
    except UnusableRunError as reason:
        for name in work.regions:
            own = [work.files.of_region(name, ending) for ending in ("timeseries.json", "timeseries.npy")]
            _remove(*own, *possible_images(work.files.of_region(name, "mask")))
        record = work.record("excluded", reason=str(reason))
    except (DataError, MissingInputError) as error:
        record = work.record("failed", reason=str(error), exit_status=error.status)
    record.save()
    return record


def _remove(*paths: Path) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise OutputError(f"Cannot replace {path}: {error.strerror}. Check its permissions.") from error


def _extract(work: Extraction, prepared: Prepared) -> None:
    regions = work.load_regions()
    samples, resampled = sample_regions(work.run, work.recipe, prepared, regions)
    sizes = [len(region.voxels) for region in regions]
    owners = np.repeat([region.name for region in regions], sizes)
    _save_qc(work.files.qc, samples, prepared, owners)
    source = resampled, samples.first_volume
    writing: deque[Future[None]] = deque()
    with ThreadPoolExecutor(WRITERS) as writers:
        for region, stop in zip(regions, np.cumsum(sizes), strict=True):
            pieces = denoised_pieces(samples, prepared, np.arange(stop - len(region.voxels), stop))
            writing.append(writers.submit(_save_series, work, prepared, region, pieces, *source))
            if len(writing) > WRITERS:
                writing.popleft().result()
        for future in writing:
            future.result()


def sample_regions(
    run: Run, recipe: Recipe, prepared: Prepared, regions: list[Region]
) -> tuple[Sampled, bool]:
    """All regions' nodes, and whether this run had to be resampled otherwise than the study's usual one."""
    scan, geometry, finer_mm = prepared.scan, regions[0].geometry, regions[0].finer_mm
    scan.check(geometry)
    voxels = np.concatenate([region.voxels for region in regions])
    how = run.mask, prepared.cleaner.kept, recipe.smoothing_fwhm
    if finer_mm and isinstance(scan, VolumeScan) and isinstance(geometry, Grid):
        usual = np.allclose(np.sort(scan.layout.voxel_mm), np.sort(finer_mm), atol=0.01)
        return scan.average(geometry, voxels, *how), not usual
    samples = scan.sample(geometry, voxels, *how)
    return samples, samples.interpolated


def denoised_pieces(samples: Sampled, prepared: Prepared, rows: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """`_denoised`, a chunk of the rows at a time."""
    chunks = np.array_split(rows, -(-len(rows) // CHUNK_VOXELS))
    return [_denoised(samples, prepared, chunk) for chunk in chunks]


def _denoised(samples: Sampled, prepared: Prepared, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which rows are valid, and their series and variances. One that denoising leaves flat is invalid."""
    valid, raw = samples.at(rows)
    series = prepared.cleaner(raw)
    variance = series.var(axis=1)
    level = np.abs(raw[:, prepared.cleaner.kept.argmax()])
    alive = np.sqrt(variance) > 2 * np.finfo(np.float32).eps * level
    valid[valid] = alive
    return valid, np.ascontiguousarray(series if alive.all() else series[alive]), variance[alive]


def _save_series(
    work: Extraction,
    prepared: Prepared,
    region: Region,
    pieces: list[tuple[np.ndarray, ...]],
    resampled: bool,
    first_volume: str | None,
) -> None:
    valid, variance = (np.concatenate([piece[part] for piece in pieces]) for part in (0, 2))
    kept = prepared.confounds.kept
    stored = StoredSeries(
        files=work.files,
        region=region.name,
        definition=work.regions[region.name][1],
        fingerprint=work.series_fingerprint(region.name),
        run_fingerprint=work.run_fingerprint,
        region_fingerprint=work.regions[region.name][0],
        software_version=__version__,
        denoising=work.recipe.to_json(),
        sources=work.sources,
        repetition_time=prepared.tr,
        n_volumes=int(kept.sum()),
        n_volumes_acquired=len(kept),
        n_voxels=int(valid.sum()),
        n_region_voxels=len(valid) + region.n_outside,
        valid_voxels=pack(valid),
        mean_fd=prepared.confounds.mean_fd,
        variance=float(variance.mean(dtype=float)) if len(variance) else None,
        degrees_of_freedom=prepared.cleaner.degrees_of_freedom,
        regressors=prepared.confounds.names,
        resampled=resampled,
        first_volume_checksum=first_volume,
        options=work.options[region.name],
        extraction_version=EXTRACTION_VERSION,
        input_kind=work.input_kind,
        input_versions=work.input_versions,
    )
    mask = work.files.of_region(region.name, "mask")
    # An old sidecar must not vouch for new files, nor an old hemisphere's mask stay beside them.
    _remove(work.files.of_region(region.name, "timeseries.json"), *possible_images(mask))
    checksum = _save_array(stored.path, (stored.n_voxels, stored.n_volumes), [piece[1] for piece in pieces])
    paint(region.geometry, mask, region.voxels, valid.astype(np.uint8))
    replace(stored, checksum=checksum).save()


def _save_array(path: Path, shape: tuple[int, int], chunks: list[np.ndarray]) -> str:
    """Write the chunks' rows as one array, and return the checksum of what was meant to reach the disk."""
    header, checksum = io.BytesIO(), hashlib.sha256()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": shape})
    values = (chunk.astype("<f4", copy=False).reshape(-1).data for chunk in chunks)
    with atomic(path) as temporary, temporary.open("wb") as file:
        for content in (header.getbuffer(), *values):
            file.write(content)
            checksum.update(content)
    return checksum.hexdigest()


def _save_qc(path: Path, samples: Sampled, prepared: Prepared, owners: np.ndarray) -> None:
    """Save what the participant report draws, small enough to keep for every run."""
    rows = np.flatnonzero(samples.usable)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), CARPET_VOXELS)).astype(int)]
    series = samples.at(rows)[1]
    raw, clean = np.full((2, len(series), len(prepared.confounds.kept)), np.nan, np.float32)
    raw[:, prepared.confounds.in_image] = series
    clean[:, prepared.confounds.kept] = prepared.cleaner(series)
    mean, affine = samples.picture()
    with atomic(path) as temporary:
        np.savez_compressed(
            temporary,
            format_version=FORMAT_VERSION,
            mean_bold=_coarse(mean),
            mean_bold_affine=affine,
            fd=prepared.confounds.fd,
            kept=prepared.confounds.kept,
            tr=prepared.tr,
            carpet_raw=raw,
            carpet_clean=_coarse(clean),
            carpet_region=owners[rows],
        )


def _coarse(values: np.ndarray) -> np.ndarray:
    """float32 with eight significant bits, which is enough to draw and compresses well."""
    return (np.ascontiguousarray(values, np.float32).view(np.uint32) & np.uint32(0xFFFF0000)).view(np.float32)
