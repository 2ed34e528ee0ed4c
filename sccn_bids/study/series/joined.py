"""One person's runs of one region, as a single array that is read from disk piece by piece."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.series.stored import NPY_HEADER, StoredSeries, file_checksum, unpack
from sccn_bids.stats.correlation import standardise

# One run's series: its path in the output folder, packed valid voxels, number of volumes and checksum.
RunSeries = tuple[str, str, int, str]


def run_series(series: StoredSeries) -> RunSeries:
    """What `JoinedSeries` needs of a series, whose content is checked here."""
    path = series.path.relative_to(series.files.output_dir).as_posix()
    return path, series.valid_voxels, series.n_volumes, series.verified_checksum()


class JoinedSeries:
    """(voxels, volumes), float32: each run scaled to mean 0 and variance 1, then joined in time.

    `kept` marks the region's voxels that are wanted. No file stays open between reads.
    """

    def __init__(self, folder: Path, runs: Sequence[RunSeries], kept: np.ndarray) -> None:
        self.folder = folder
        self.runs = runs
        self.kept = kept
        self.shape = (int(kept.sum()), sum(n_volumes for _, _, n_volumes, _ in runs))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, voxels: Any) -> np.ndarray:
        pieces = [self._read(*run, voxels) for run in self.runs]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def _read(self, source: str, packed: str, n_volumes: int, checksum: str, voxels: Any) -> np.ndarray:
        """Read the span of rows that holds the voxels. For one tile, np.load's set-up would take longer."""
        valid = unpack(packed, len(self.kept))
        path = f"{self.folder}/{source}"
        problem = (
            f"{path} is damaged, or changed during the analysis. If it was being extracted again, wait for "
            "that and repeat this command. If not, delete it and run both levels again."
        )
        rows = np.flatnonzero(self.kept[valid])[voxels]
        span = np.empty((np.ptp(rows) + 1, n_volumes), "<f4")
        header = (
            f"{{'descr': '<f4', 'fortran_order': False, 'shape': ({np.count_nonzero(valid)}, {n_volumes})"
        )
        try:
            with open(path, "rb") as file:  # noqa: PTH123
                fits = file_checksum(file) == checksum and header.encode() in file.read(NPY_HEADER)
                file.seek(NPY_HEADER + int(rows.min()) * span[0].nbytes)
                fits = fits and file.readinto(span.data) == span.nbytes
        except OSError as error:
            raise DataError(problem) from error
        if not fits:
            raise DataError(problem)
        series = span.take(np.ravel(rows) - rows.min(), axis=0)
        # `TimeSeries` standardises again, but only the joined runs; this gives each run the same variance
        # first. A single run could do without it, but would round otherwise in float32, and change results.
        constant_rows = standardise(series, n_volumes**0.5)
        if len(constant_rows):
            raise DataError(problem)
        return series.reshape(*np.shape(rows), n_volumes)
