"""One run, from its image to its stored series. `extract_run` has the steps, which follow it in order."""

import hashlib
import io
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sccn_bids._utils.files import atomic
from sccn_bids._version import __version__
from sccn_bids.errors import DataError, MissingInputError, OutputError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.datasets.run import LONGEST_TR, Run
from sccn_bids.extraction.denoising.cleaner import Cleaner, UnusableRunError
from sccn_bids.extraction.denoising.confounds import Confounds
from sccn_bids.extraction.denoising.strategies import Recipe
from sccn_bids.extraction.regions.region import Region
from sccn_bids.extraction.series.bold import Bold, VolumeBold, open_bold
from sccn_bids.extraction.series.sampling import Samples
from sccn_bids.extraction.series.stored import (
    EXTRACTION_VERSION,
    FORMAT_VERSION,
    RunFiles,
    StoredRun,
    StoredSeries,
    pack,
    region_path,
    run_fingerprint,
    series_fingerprint,
)
from sccn_bids.files.images.geometry import Geometry, paint, possible_images
from sccn_bids.files.images.nifti import open_image

UNSET_TR = 1.0  # what many programs write into a header, whatever the truth
CARPET_NODES = 300  # that the report draws
CHUNK_NODES = 4096  # that are denoised at a time


class RegionRequest(NamedTuple):
    """A region to extract, with what the sidecars say of it."""

    name: str
    fingerprint: str
    definition: str  # in words
    options: dict[str, Any]  # see `reuse.options_by_region`

    def path(self, output_dir: Path) -> Path:
        """The file with the region's nodes, which is written before any run is extracted."""
        return region_path(output_dir, self.name, self.fingerprint)


@dataclass
class Extraction:
    """One run's work: what to read, how to denoise it, and where to store it."""

    bids_dir: Path
    dataset: Dataset
    run: Run
    regions: list[RegionRequest]
    recipe: Recipe
    files: RunFiles
    run_fingerprint: str = field(init=False)

    def __post_init__(self) -> None:
        # Taken before the files are read, so that one which changes meanwhile leaves the series out of date.
        digests = self.run.source_digests()
        self.run_fingerprint = run_fingerprint(EXTRACTION_VERSION, self.recipe.to_json(), digests)

    def load_regions(self) -> list[Region]:
        return [Region.load(region.path(self.files.output_dir)) for region in self.regions]

    def record(self, status: str, **details: Any) -> StoredRun:
        """The run's record with this status, not yet saved."""
        record = StoredRun(self.files, status, "", self.run_fingerprint, self.recipe.to_json())
        return replace(record, **details)


class OpenedRun(NamedTuple):
    """All that is known of a run before its volumes are read."""

    bold: Bold
    tr: float
    confounds: Confounds
    cleaner: Cleaner
    warnings: list[str]


class DenoisedRegion(NamedTuple):
    """One region of one run."""

    valid: np.ndarray  # (nodes,)
    series: np.ndarray  # (valid nodes, kept volumes)
    variance: np.ndarray  # (valid nodes,)


def extract_run(work: Extraction) -> StoredRun:
    """Extract the run and record how it ended. Only a failure to write is raised."""
    try:
        opened = open_run(work.run, work.recipe)
        regions = work.load_regions()
        samples = opened.bold.sample(regions, work.run.mask, opened.cleaner.kept, work.recipe.smoothing_fwhm)
        _save_qc(work.files.qc, opened, samples, regions)
        for request, region, nodes in zip(work.regions, regions, nodes_by_region(regions), strict=True):
            _save_series(work, opened, samples, request, region, denoise(samples, opened.cleaner, nodes))
        record = work.record("done", warnings=opened.warnings)
    except UnusableRunError as reason:
        for request in work.regions:
            _remove_region(work.files, request.name, "timeseries.json", "timeseries.npy")
        record = work.record("excluded", reason=str(reason))
    except (DataError, MissingInputError) as error:
        record = work.record("failed", reason=str(error), exit_status=error.status)
    record.save()
    return record


def rehearse_run(work: Extraction, geometry: Geometry) -> StoredRun:
    """How `extract_run` would end, as far as headers and tables tell. Writes nothing."""
    try:
        opened = open_run(work.run, work.recipe)
        opened.bold.check(geometry)
        return work.record("done", warnings=opened.warnings)
    except UnusableRunError as reason:
        return work.record("excluded", reason=str(reason))
    except (DataError, MissingInputError) as error:
        return work.record("failed", reason=str(error), exit_status=error.status)


def open_run(run: Run, recipe: Recipe) -> OpenedRun:
    """Check a run's header, sidecar and confounds. Raises UnusableRunError if too little of it is left."""
    bold = open_bold(run.images)
    warnings = []
    if (tr := run.repetition_time()) is None:
        tr = _header_tr(run, bold, recipe)
        warnings.append(
            f"{run.bold.name} has no RepetitionTime in a sidecar, so its header's {tr:g} s is used."
        )
    if isinstance(bold, VolumeBold):
        if run.mask:
            open_image(run.mask)  # refuses a damaged one
        elif run.EXPECTS_MASK:
            warnings.append(f"{run.bold.name} has no brain mask, so every voxel that varies counts as valid.")
    confounds = run.load_confounds(recipe, bold.n_volumes)
    try:
        cleaner = Cleaner(confounds, recipe, tr)
    except DataError as error:
        raise DataError(f"{run.bold}: {error}") from None
    return OpenedRun(bold, tr, confounds, cleaner, warnings + confounds.warnings)


def _header_tr(run: Run, bold: Bold, recipe: Recipe) -> float:
    if not 0 < bold.tr <= LONGEST_TR:
        raise DataError(
            f"{run.bold} has no RepetitionTime, in a sidecar or in its header. {run.HOW_TO_GIVE_TR}"
        )
    if bold.tr == UNSET_TR and recipe.filters:
        raise DataError(
            f"{run.bold} has no RepetitionTime in a sidecar. Its header says {bold.tr:g} s, as many programs "
            f"write whatever the truth, and a filter needs the true value. {run.HOW_TO_GIVE_TR}"
        )
    return bold.tr


def _save_qc(path: Path, opened: OpenedRun, samples: Samples, regions: list[Region]) -> None:
    """Save what the participant report draws, small enough to keep for every run."""
    confounds = opened.confounds
    nodes = np.flatnonzero(samples.valid)
    nodes = nodes[np.linspace(0, len(nodes) - 1, min(len(nodes), CARPET_NODES)).astype(int)]
    series = samples.series_of(nodes)
    raw, clean = np.full((2, len(nodes), len(confounds.kept)), np.nan, np.float32)
    raw[:, confounds.in_image] = series
    clean[:, confounds.kept] = opened.cleaner(series)
    region_of_node = np.concatenate([np.full(len(region.voxels), region.name) for region in regions])
    with atomic(path) as temporary:
        np.savez_compressed(
            temporary,
            format_version=FORMAT_VERSION,
            mean_bold=_rounded(samples.mean_image),
            mean_bold_affine=samples.mean_affine,
            fd=confounds.fd,
            kept=confounds.kept,
            tr=opened.tr,
            carpet_raw=raw,
            carpet_clean=_rounded(clean),
            carpet_region=region_of_node[nodes],
        )


def _rounded(values: np.ndarray) -> np.ndarray:
    """float32 with eight significant bits, which is enough to draw and compresses well."""
    return (np.ascontiguousarray(values, np.float32).view(np.uint32) & np.uint32(0xFFFF0000)).view(np.float32)


def nodes_by_region(regions: list[Region]) -> list[np.ndarray]:
    """Where each region's nodes lie in the `Samples` of them all."""
    stops = np.cumsum([len(region.voxels) for region in regions])
    return np.split(np.arange(stops[-1]), stops[:-1])


def denoise(samples: Samples, cleaner: Cleaner, nodes: np.ndarray) -> DenoisedRegion:
    """Denoise these nodes of the samples. One that denoising leaves flat becomes invalid."""
    valid = samples.valid[nodes]
    series = np.empty((valid.sum(), cleaner.kept.sum()), "<f4")
    variances = []
    n_done = 0
    for chunk in np.array_split(np.arange(len(nodes)), -(-len(nodes) // CHUNK_NODES)):
        chunk = chunk[valid[chunk]]
        raw = samples.series_of(nodes[chunk])
        clean = cleaner(raw)
        variance = clean.var(axis=1)
        rounding_error = 2 * np.finfo(np.float32).eps * np.abs(raw[:, cleaner.kept.argmax()])
        varies = np.sqrt(variance) > rounding_error
        valid[chunk] = varies
        series[n_done : n_done + varies.sum()] = clean if varies.all() else clean[varies]
        n_done += varies.sum()
        variances.append(variance[varies])
    return DenoisedRegion(valid, series[:n_done], np.concatenate(variances))


def _save_series(
    work: Extraction,
    opened: OpenedRun,
    samples: Samples,
    request: RegionRequest,
    region: Region,
    denoised: DenoisedRegion,
) -> None:
    """Write the array and the mask, and last the sidecar, which marks the series as finished."""
    valid, series, variance = denoised
    stored = StoredSeries(
        files=work.files,
        region=region.name,
        definition=request.definition,
        options=request.options,
        fingerprint=series_fingerprint(work.run_fingerprint, request.fingerprint),
        run_fingerprint=work.run_fingerprint,
        region_fingerprint=request.fingerprint,
        denoising=work.recipe.to_json(),
        repetition_time=opened.tr,
        n_volumes=int(opened.confounds.kept.sum()),
        n_volumes_acquired=len(opened.confounds.kept),
        n_voxels=int(valid.sum()),
        n_region_voxels=len(valid) + region.n_outside,
        valid_voxels=pack(valid),
        mean_fd=opened.confounds.mean_fd,
        variance=float(variance.mean(dtype=float)) if len(variance) else None,
        degrees_of_freedom=opened.cleaner.degrees_of_freedom,
        regressors=opened.confounds.names,
        resampled=samples.resampled,
        first_volume_checksum=samples.first_volume_checksum,
        sources=[_uri(path, work.bids_dir) for path in work.run.sources],
        input_kind=work.dataset.KIND,
        input_versions=work.dataset.versions(),
        software_version=__version__,
        extraction_version=EXTRACTION_VERSION,
    )
    # An old sidecar must not vouch for new files, nor an old hemisphere's mask stay beside them.
    _remove_region(work.files, region.name, "timeseries.json")
    checksum = _save_array(stored.path, series)
    paint(region.geometry, work.files.of_region(region.name, "mask"), region.voxels, valid.astype(np.uint8))
    replace(stored, checksum=checksum).save()


def _remove_region(files: RunFiles, region: str, *endings: str) -> None:
    """Remove the region's files with these endings, and its mask."""
    paths = [files.of_region(region, ending) for ending in endings]
    paths += possible_images(files.of_region(region, "mask"))
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise OutputError(f"Cannot replace {path}: {error.strerror}. Check its permissions.") from error


def _save_array(path: Path, array: np.ndarray) -> str:
    """Write a .npy file, and return the checksum of what was meant to reach the disk."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": array.shape}
    )
    checksum = hashlib.sha256()
    with atomic(path) as temporary, temporary.open("wb") as file:
        for content in (header.getbuffer(), array.reshape(-1).data):
            file.write(content)
            checksum.update(content)
    return checksum.hexdigest()


def _uri(path: Path, bids_dir: Path) -> str:
    """A BIDS URI, or a file URI for what lies outside the dataset."""
    if path.is_relative_to(bids_dir) and ".." not in path.relative_to(bids_dir).parts:
        return f"bids:preprocessed:{path.relative_to(bids_dir).as_posix()}"
    return path.as_uri()
