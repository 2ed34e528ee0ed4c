"""A region pair's store, which is what its search reads, in a scratch folder."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids.errors import MissingInputError, OutputError
from sccn_bids.files import archive
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.search.store import PREPARED_TYPES, Store, make_store, seed_means_of
from sccn_bids.stats.threads import Advance

VALUES_FILE = "values.bin"
PREPARED_FILE = "prepared.npz"


@dataclass(frozen=True)
class DiskArray:
    """A flat array in a file that exists, whose slices are read and written by plain calls.

    A memory map would count each page that it has touched as the process's memory.
    """

    path: Path
    dtype: type

    def __getitem__(self, part: slice) -> np.ndarray:
        values: np.ndarray = np.empty(part.stop - part.start, self.dtype)
        with self.path.open("rb") as file:
            file.seek(part.start * values.itemsize)
            if file.readinto(values.data) < values.nbytes:
                raise OSError(f"{self.path} is cut short")
        return values

    def __setitem__(self, part: slice, values: np.ndarray) -> None:
        with self.path.open("r+b") as file:
            file.seek(part.start * np.dtype(self.dtype).itemsize)
            file.write(np.ascontiguousarray(values, self.dtype).data)


def write_store(
    pair: RegionPair,
    model: Model,
    folder: Path,
    advance: Advance = lambda share: None,
    n_threads: int = 1,
) -> None:
    """Read everyone's data once, into a store in `folder`. `advance` is told each share of the work."""
    with threadpool_limits(1), _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / VALUES_FILE
        path.write_bytes(b"")
        store = make_store(pair, model, lambda length, dtype: DiskArray(path, dtype), advance, n_threads)
        archive.save(store.prepared, folder / PREPARED_FILE)


@contextmanager
def opened_store(pair: RegionPair, folders: Sequence[Path]) -> Iterator[Store]:
    """What `write_store` wrote into one of these folders. A search's maps go beside it for a while."""
    folder = next((folder for folder in folders if (folder / PREPARED_FILE).exists()), None)
    if folder is None:
        raise MissingInputError(
            f"The store of {pair.name} is not in {', '.join(map(str, folders))}. Fit part 0."
        )
    source = seed_means_of(pair)
    prepared = archive.load(folder / PREPARED_FILE, *PREPARED_TYPES)
    with _writing(folder), tempfile.TemporaryDirectory(prefix="maps-", dir=folder) as scratch:

        def allocate(length: int, dtype: type) -> DiskArray:
            with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
                return DiskArray(Path(file.name), dtype)

        yield Store(source, DiskArray(folder / VALUES_FILE, source.dtype), prepared, allocate)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"Cannot use the scratch space in {folder}: {error}. Choose a work folder with more room."
        ) from error
