"""The store of voxel series: its file names, its sidecars, and how it is read. See docs/data.md."""

import base64
import hashlib
import io
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.files import fingerprint, write_json
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions.region import BRAIN, EXTRACT_AGAIN, check_version, is_whole_brain
from sccn_bids.extraction.series.earlier_formats import upgrade_sidecar, version_in_fingerprint, was_misread
from sccn_bids.files.bids.dataset_files import func_files
from sccn_bids.files.bids.names import LONGEST_LABEL, parse_entities, participant_of
from sccn_bids.files.images.geometry import possible_images

FORMAT_VERSION = 1  # of records and arrays. It is part of their fingerprints
SIDECAR_VERSION = 2
# Raise this when the same images and settings come to give other series, as after a change in the sampling
# or the denoising. It makes every stored series out of date, which a new release alone does not.
EXTRACTION_VERSION = 1
NPY_HEADER = 128  # bytes before the values of a 2D array

_checksums: dict[str, tuple[tuple[int, ...], str]] = {}  # by path: the file's state, and its checksum then


def run_fingerprint(extraction_version: int, denoising: dict[str, Any], source_digests: list[str]) -> str:
    """Changes with all that decides a run's series, apart from the region."""
    version = version_in_fingerprint(extraction_version)
    return fingerprint([FORMAT_VERSION, version, denoising, source_digests])


def series_fingerprint(of_run: str, of_region: str) -> str:
    """From the fingerprints of its run and its region."""
    return fingerprint([of_run, of_region])


def region_path(output_dir: Path, name: str, region_fingerprint: str) -> Path:
    """Named after its content, so that jobs which write it at once write the same thing."""
    return output_dir / "regions" / f"seg-{name}_hash-{region_fingerprint}_voxels.json"


@dataclass(frozen=True)
class RunFiles:
    """Where one run's outputs go. `stem` is the source's name up to `_desc-`."""

    output_dir: Path
    stem: str
    label: str

    @classmethod
    def of(cls, path: Path) -> "RunFiles":
        """The inverse of `of_region`."""
        entities = parse_entities(path.name)
        output_dir = path.parent.parent.parent.parent if "ses" in entities else path.parent.parent.parent
        return cls(output_dir, path.name.partition("_seg-")[0], entities.get("desc", ""))

    @property
    def entities(self) -> dict[str, str]:
        """The source's entities, such as `sub`, `ses`, `task` and `space`."""
        return parse_entities(self.stem)

    @property
    def participant_id(self) -> str:
        """With its `sub-`."""
        return participant_of(self.stem)

    @cached_property
    def folder(self) -> Path:
        """The run's `func` folder."""
        session = [f"ses-{self.entities['ses']}"] if "ses" in self.entities else []
        return self.output_dir.joinpath(self.participant_id, *session, "func")

    @property
    def record(self) -> Path:
        """How far the extraction got."""
        return self.folder / f"{self.stem}_desc-{self.label}_extraction.json"

    @property
    def qc(self) -> Path:
        """The arrays that the participant report draws."""
        return self.folder / f"{self.stem}_desc-{self.label}_qc.npz"

    def of_region(self, region: str, ending: str) -> Path:
        """`ending` is `timeseries.npy`, `timeseries.json` or `mask`, which `paint` completes."""
        return self.folder / f"{self.stem}_seg-{region}_desc-{self.label}_{ending}"


@dataclass(frozen=True)
class StoredSeries:
    """One region of one run. All fields but `files` are the sidecar's, where they are in CamelCase."""

    files: RunFiles
    region: str
    definition: str
    fingerprint: str  # see `series_fingerprint`
    run_fingerprint: str
    region_fingerprint: str
    software_version: str
    denoising: dict[str, Any]
    sources: list[str]
    repetition_time: float
    n_volumes: int  # kept
    n_volumes_acquired: int
    n_voxels: int  # valid
    n_region_voxels: int
    valid_voxels: str  # see `pack`
    mean_fd: float | None
    variance: float | None
    degrees_of_freedom: int
    regressors: list[str]
    resampled: bool
    extraction_version: int
    input_kind: str  # its reader's `KIND`
    checksum: str | None = None  # of the array's file
    first_volume_checksum: str | None = None  # of the source image
    options: dict[str, Any] | None = None  # see `reuse.options_by_region`
    input_versions: dict[str, str] | None = None  # of the programs that made the image

    @property
    def participant_id(self) -> str:
        """With its `sub-`."""
        return self.files.participant_id

    @property
    def path(self) -> Path:
        """float32, valid voxels × kept volumes."""
        return self.files.of_region(self.region, "timeseries.npy")

    @property
    def mask_paths(self) -> list[Path]:
        """The images of the valid nodes that are there: one, or in GIFTI one for each hemisphere."""
        return [path for path in possible_images(self.files.of_region(self.region, "mask")) if path.is_file()]

    @property
    def region_path(self) -> Path:
        """All the region's voxels, for `Region.load`."""
        return region_path(self.files.output_dir, self.region, self.region_fingerprint)

    @property
    def coverage(self) -> float:
        """The share of the region's voxels that are valid."""
        return self.n_voxels / self.n_region_voxels

    def is_whole(self) -> bool:
        """Whether the array and the mask are there, and the array has its full length."""
        size = NPY_HEADER + 4 * self.n_voxels * self.n_volumes
        return self.path.is_file() and self.path.stat().st_size == size and bool(self.mask_paths)

    def verified_checksum(self) -> str:
        """The checksum of the array as it is now. Raises DataError if the sidecar has another."""
        try:
            with self.path.open("rb") as file:
                found = file_checksum(file)
        except OSError as error:
            raise DataError(f"Cannot read {self.path}: {error.strerror}.") from error
        if self.checksum not in (None, found):
            raise DataError(f"{self.path} is damaged or was replaced: its checksum is not its sidecar's.")
        return found

    def save(self) -> None:
        """Write the sidecar, which marks the series as finished."""
        _write_fields(self.files.of_region(self.region, "timeseries.json"), self, SIDECAR_VERSION)


@dataclass(frozen=True)
class StoredRun:
    """One run's record. `status` is `unfinished`, `failed`, `excluded` or `done`."""

    files: RunFiles
    status: str
    reason: str = ""
    run_fingerprint: str = ""
    denoising: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    exit_status: int = 0

    def save(self) -> None:
        """Write the record."""
        _write_fields(self.files.record, self, FORMAT_VERSION)

    def series(self, region: str) -> StoredSeries | None:
        """A region's series, if it is finished and whole."""
        path = self.files.of_region(region, "timeseries.json")
        if self.status != "done" or not path.is_file():
            return None
        series = _read_fields(path, StoredSeries, self.files, SIDECAR_VERSION)
        return series if series.is_whole() and not was_misread(series.first_volume_checksum) else None

    def regions(self) -> list[str]:
        """The regions that have a sidecar."""
        start, end = self.files.of_region("*", "timeseries.json").name.rsplit("*", 1)
        names = (path.name for path in self.files.folder.glob("*.json"))  # a pattern for each run is slow
        sidecars = [name for name in names if name.startswith(start) and name.endswith(end)]
        return sorted(parse_entities(name)["seg"] for name in sidecars)


def file_checksum(file: io.BufferedReader) -> str:
    """The SHA-256 of a file just opened. A process reads it through only once, unless it changes."""
    status = os.fstat(file.fileno())
    state = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if file.name not in _checksums or _checksums[file.name][0] != state:
        _checksums[file.name] = state, hashlib.file_digest(file, "sha256").hexdigest()
        file.seek(0)
    return _checksums[file.name][1]


def pack(valid: np.ndarray) -> str:
    """One bit for each of a region's voxels, in base 64."""
    return base64.b64encode(np.packbits(valid).tobytes()).decode()


def unpack(text: str, n_voxels: int) -> np.ndarray:
    """The inverse of `pack`."""
    return np.unpackbits(np.frombuffer(base64.b64decode(text), np.uint8), count=n_voxels).astype(bool)


def valid_in_all(runs: Iterable[StoredSeries], n_voxels: int) -> np.ndarray:
    """Which of a region's voxels are valid in each of these series."""
    return np.asarray(np.all([unpack(series.valid_voxels, n_voxels) for series in runs], axis=0))


def check_label(denoise_label: str) -> None:
    """The label goes into file names."""
    if not re.fullmatch(r"[A-Za-z0-9]+", denoise_label) or len(denoise_label) > LONGEST_LABEL:
        raise UsageError(
            f"--denoise-label {denoise_label!r} must be 1 to {LONGEST_LABEL} letters and digits."
        )


def read_run(files: RunFiles) -> StoredRun:
    """A run's record; one that is absent or unreadable counts as unfinished."""
    if not files.record.is_file():
        return StoredRun(files, "unfinished")
    try:
        return _read_fields(files.record, StoredRun, files, FORMAT_VERSION)
    except DataError as error:
        return StoredRun(files, "unfinished", str(error))


def read_series(path: Path) -> StoredSeries:
    """The series whose array this is."""
    if (series := read_run(RunFiles.of(path)).series(parse_entities(path.name)["seg"])) is None:
        raise DataError(f"{path} lacks its sidecar or its run's record. Leave it where it was written.")
    return series


def find_runs(output_dir: Path, denoise_label: str, participant_id: str = "sub-*") -> list[StoredRun]:
    """Every run whose extraction was begun, whatever came of it, sorted by name."""
    check_label(denoise_label)
    stems = {
        re.split("_seg-|_desc-", path.name)[0]
        for path in func_files(output_dir, f"sub-*_desc-{denoise_label}_*.json", participant_id)
        if path.name.endswith(("_extraction.json", "_timeseries.json"))
    }
    return [read_run(RunFiles(output_dir, stem, denoise_label)) for stem in sorted(stems)]


def find_series(output_dir: Path, denoise_label: str, participant_id: str = "sub-*") -> list[StoredSeries]:
    """Every finished series, one per run and region, that belongs to its run's latest extraction."""
    found = []
    for run in find_runs(output_dir, denoise_label, participant_id):
        for series in map(run.series, run.regions()):
            if series and series.run_fingerprint == run.run_fingerprint:
                found.append(series)
    return found


def stored_kind(output_dir: Path, denoise_label: str) -> str | None:
    """The kind of input that the label's series came from, going by any one of them."""
    for path in func_files(output_dir, f"sub-*_desc-{denoise_label}_timeseries.npy"):
        with suppress(DataError):  # the cohort reports what is damaged
            return read_series(path).input_kind
    return None


def find_whole_brain(output_dir: Path, denoise_label: str) -> StoredSeries | None:
    """Any series of the whole brain. A region that --roi has given the same name is not it."""
    for path in sorted(func_files(output_dir, f"sub-*_seg-{BRAIN}_desc-{denoise_label}_timeseries.npy")):
        with suppress(DataError):  # the cohort reports what is damaged
            series = read_series(path)
            return series if is_whole_brain(series.region_path) else None
    return None


def _keys(kind: Any) -> dict[str, str]:
    """The JSON key of each field."""
    return {item.name: item.name.title().replace("_", "") for item in fields(kind) if item.name != "files"}


def _write_fields(path: Path, stored: StoredSeries | StoredRun, version: int) -> None:
    content = {key: getattr(stored, name) for name, key in _keys(stored).items()}
    write_json(path, {"FormatVersion": version, **content})


def _read_fields(path: Path, kind: Any, files: RunFiles, newest: int) -> Any:
    try:
        content = json.loads(path.read_bytes())
        check_version(path, content["FormatVersion"], newest)
        if kind is StoredSeries:
            content = upgrade_sidecar(content)
        return kind(files, **{name: content[key] for name, key in _keys(kind).items()})
    except DataError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{path} is damaged. {EXTRACT_AGAIN}") from error
