"""Whether a run's files, as they are today, still give its stored series."""

from collections.abc import Sequence

import numpy as np

from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.extraction.datasets.run import Run, lacks_content
from sccn_bids.extraction.denoising.cleaner import UnusableRunError
from sccn_bids.extraction.denoising.strategies import Recipe
from sccn_bids.extraction.regions.voxels import Region
from sccn_bids.extraction.series.checksums import first_volume_checksum
from sccn_bids.extraction.series.extract import Prepared, denoised_pieces, prepare_run, sample_regions
from sccn_bids.extraction.series.scans import VolumeScan, open_scan
from sccn_bids.extraction.series.stored import (
    StoredRun,
    StoredSeries,
    pack,
)

ROUNDING = 0.01  # of a series' standard deviation


def would_extract_same(run: Run, record: StoredRun, names: Sequence[str]) -> bool:
    """Whether the run's files give what is stored of these regions. Reads the image, and writes nothing."""
    recipe, stored = Recipe.from_json(record.denoising), list(filter(None, map(record.series, names)))
    if any(map(lacks_content, filter(None, (run.mask, *run.tables, *run.sidecars())))):
        return all(_has_first_volume(run, series) for series in stored[:1])
    regions = [Region.load(series.region_path) for series in stored]
    try:
        prepared = prepare_run(run, recipe)
        if not stored:
            return record.status == "done"
        samples = sample_regions(run, recipe, prepared, regions)[0]
    except UnusableRunError:
        return record.status == "excluded"
    except (DataError, MissingInputError):
        return False
    stops = np.cumsum([len(region.voxels) for region in regions])
    return all(
        _is_same_series(series, prepared, denoised_pieces(samples, prepared, rows))
        for series, rows in zip(stored, np.split(np.arange(stops[-1]), stops[:-1]), strict=True)
    )


def _has_first_volume(run: Run, series: StoredSeries) -> bool:
    """All that can be compared of a volume whose other files are dropped."""
    if series.first_volume_checksum is None or not isinstance(open_scan(run.images), VolumeScan):
        return True
    return first_volume_checksum(run.bold) == series.first_volume_checksum


def _is_same_series(series: StoredSeries, prepared: Prepared, pieces: list[tuple[np.ndarray, ...]]) -> bool:
    """Apart from rounding, which differs between machines."""
    valid, values = (np.concatenate([piece[part] for piece in pieces]) for part in (0, 1))
    found = pack(valid), values.shape[1], prepared.tr
    if found != (series.valid_voxels, series.n_volumes, series.repetition_time):
        return False
    fd_now, fd_then = np.array([prepared.confounds.mean_fd, series.mean_fd], float)
    tolerance = ROUNDING * values.std(axis=1, keepdims=True)
    values -= np.load(series.path, mmap_mode="r")
    agrees = np.abs(values, out=values) <= tolerance
    return bool(agrees.all() and np.isclose(fd_now, fd_then, equal_nan=True))
