"""What a search reads, in a scratch folder: the edge store in parts, or the series store."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids.errors import MissingInputError, OutputError, UsageError
from sccn_bids.stats.edges import EdgeStore, Strip, fit_strip, model_of, spans
from sccn_bids.stats.job import RegionPair, Search
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.brainwide.clumps import Clumps
from sccn_bids.stats.search.brainwide.fill import store_series
from sccn_bids.stats.search.brainwide.seeds import Seeds
from sccn_bids.stats.search.brainwide.store import SeriesStore, Side
from sccn_bids.stats.search.searchers import Store
from sccn_bids.store import archive
from sccn_bids.store.disk_array import DiskArray

SERIES_FILE = "series.npz"


def write_store(
    pair: RegionPair,
    model: Model,
    search: Search,
    part: int,
    n_parts: int,
    folder: Path,
    advance: Callable[[float], None] = lambda share: None,
    n_threads: int = 1,
) -> None:
    """Write one part of what the search reads. `advance` is told each further share of the work.

    The series store comes in one part, on which `n_threads` work.
    """
    with threadpool_limits(1), _writing(folder):
        if search.fits_edges:
            _write_edges(pair, model, part, n_parts, folder, advance)
        elif part == 0:
            _write_series(pair, model, folder, advance, n_threads)


def open_store(pair: RegionPair, search: Search, folders: Sequence[Path]) -> Store:
    """The store whose parts `write_store` wrote into these folders."""
    series = [folder for folder in folders if (folder / SERIES_FILE).exists()]
    if bool(series) == search.fits_edges:
        raise UsageError(
            f"{folders[0]} was not made for the method '{search.method}'. Give all stages the same method."
        )
    return _open_series(pair, series[0]) if series else _open_edges(pair, folders)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise OutputError(
            f"Cannot write the edge store in {folder}: {error}. Choose a work folder with more room."
        ) from error


def _write_edges(
    pair: RegionPair, model: Model, part: int, n_parts: int, folder: Path, advance: Callable[[float], None]
) -> None:
    """Every `n_parts`-th strip, from strip `part` on."""
    if not (strips := list(enumerate(spans(pair.shape[0], model.n_subjects)))[part::n_parts]):
        return
    own_model, n_tiles = model_of(pair, model), len(strips) * len(spans(pair.shape[1], model.n_subjects))
    for number, rows in strips:
        path = folder / _strip_name(number)
        residuals = _residuals(pair, path, rows)
        residuals.path.write_bytes(b"")
        strip = fit_strip(pair, own_model, rows, residuals, lambda: advance(1 / n_tiles))
        archive.save(replace(strip, residuals=None), path)


def _open_edges(pair: RegionPair, folders: Sequence[Path]) -> EdgeStore:
    saved = {path.name: path for folder in folders for path in folder.glob("strip-*.npz")}
    strips = []
    for number, rows in enumerate(spans(pair.shape[0], pair.connectivity.shape[0])):
        if (path := saved.get(_strip_name(number))) is None:
            raise MissingInputError(
                f"The edges of {pair.name} in {', '.join(map(str, folders))} are not whole: "
                f"{_strip_name(number)} is missing. Fit every part of them."
            )
        strips.append(replace(archive.load(path, Strip), residuals=_residuals(pair, path, rows)))
    return EdgeStore(pair, strips)


def _strip_name(number: int) -> str:
    return f"strip-{number}.npz"


def _residuals(pair: RegionPair, strip_file: Path, rows: slice) -> DiskArray:
    n_subjects, _, m = pair.connectivity.shape
    return DiskArray(strip_file.with_suffix(".bin"), (rows.stop - rows.start, m, n_subjects), np.int16)


def _write_series(
    pair: RegionPair, model: Model, folder: Path, advance: Callable[[float], None], n_threads: int
) -> None:
    def allocate(name: str, shape: tuple[int, int], dtype: type) -> DiskArray:
        (path := folder / f"{name}.bin").write_bytes(b"")
        return DiskArray(path, shape, dtype)

    store = store_series(pair, model, allocate, advance, n_threads)
    sides = [replace(side, nodes=None, clump_series=None, seed_series=None) for side in store.sides]
    archive.save((sides, store.pair_means, store.noise), folder / SERIES_FILE)


def _open_series(pair: RegionPair, folder: Path) -> SeriesStore:
    def opened(name: str, n_rows: int, dtype: type) -> DiskArray:
        return DiskArray(folder / f"{name}.bin", (n_rows, len(saved[0].mean)), dtype)

    saved, *by_person = archive.load(folder / SERIES_FILE, Side, Clumps, Seeds)
    sides = tuple(
        replace(
            side,
            nodes=opened(f"nodes-{k}", len(side.order), np.int8).mapped_if_small(),
            clump_series=opened(f"clumps-{k}", len(side.clumps), np.int8).mapped_if_small(),
            seed_series=opened(f"seeds-{k}", len(side.seeds), np.float32),
        )
        for k, side in enumerate(saved)
    )
    return SeriesStore(pair, sides, *by_person)
