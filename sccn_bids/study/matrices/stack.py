"""Everyone's matrices for one region pair, brought to the order people × rows × columns."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from sccn_bids._utils.files import atomic, fingerprint
from sccn_bids._utils.memory import MB, PARENT_MB
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.matrices.array_files import ArrayFile, StoredArray, open_array, read_labelled, reading
from sccn_bids.stats.connectivity import Matrices
from sccn_bids.stats.correlation import MAX_CORRELATION
from sccn_bids.stats.job import MAX_EDGES, MAX_VOXELS
from sccn_bids.study.matrices.match_headers import AxisMatch, HeaderCheck, NodeList, match_matrix

SLAB_VALUES = 2**26  # the most that are copied at a time
BYTES_PER_VALUE = 24  # to copy or check a value: as it is read, as a double, and where it is written

StoredMatrix = tuple[str, int | None]  # a row-major .npy file, and the person's index if it is a stack


def check_size(name: str, shape: tuple[int, int], units: tuple[str, str], mem_mb: int) -> None:
    """Refuse a pair that is too large, before any of its values is read."""
    edges = math.prod(shape)
    size = f"{name} has {shape[0]:,} {units[0]}s by {shape[1]:,} {units[1]}s"
    if max(shape) > MAX_VOXELS or edges > MAX_EDGES:
        raise UsageError(
            f"{size}; the limits are {MAX_VOXELS:,} a region and {MAX_EDGES:,} edges. "
            "Use smaller or coarser regions."
        )
    need = PARENT_MB + math.ceil(BYTES_PER_VALUE * edges / MB)
    if need > mem_mb:
        raise UsageError(
            f"{size}. Reading them needs {need:,} MB of memory and the analysis more, but "
            f"{mem_mb:,} MB are allowed. Raise --mem-mb, or use smaller regions."
        )


@dataclass(frozen=True)
class ArrayConverter:
    """Finds arrays of people (s) × a × b. Those in another format or order are copied to `folder`.

    For series, a is the nodes and b is time, which has no `NodeList`.
    """

    a: NodeList
    b: NodeList | None
    axes: str | None
    folder: Path
    mem_mb: int

    def stack(self, file: ArrayFile, n_people: int) -> list[StoredMatrix]:
        """Each person's part of a stack."""
        path = self._locate(file, {"s": n_people}, self.axes)
        return [(path, index) for index in range(n_people)]

    def matrix(self, file: ArrayFile, headers: tuple[HeaderCheck, HeaderCheck]) -> StoredMatrix:
        """One person's matrix. Its header, if any, is added to the checks of the two regions."""
        axes = self.axes and self.axes.replace("s", "")
        if not file.may_have_header:
            for check in headers:
                check.add(file, AxisMatch(np.arange(check.nodes.size)))
            return self._locate(file, {}, axes), None
        table = read_labelled(file)
        if not (found := match_matrix(file, table, (headers[0].nodes, headers[1].nodes), axes)):
            raise self._misfit(file, table.values.shape, None)
        matrix, *matches = found
        for check, match in zip(headers, matches, strict=True):
            check.add(file, match)
        return save_matrix(matrix, [str(file), self.a.description, headers[1].nodes.description], self.folder)

    def _locate(self, file: ArrayFile, people: dict[str, int], axes: str | None) -> str:
        room = (self.mem_mb - PARENT_MB) * MB // BYTES_PER_VALUE
        with open_array(file, (len(people) + 2,), self.mem_mb) as stored:
            sizes = people | {"a": self.a.size}
            sizes["b"] = self.b.size if self.b else math.prod(stored.shape) // math.prod(sizes.values())
            order = self._axes(file, stored.shape, sizes, axes)
            return str(_row_major(file, stored, order, self.folder, min(SLAB_VALUES, room // 2)))

    def _axes(self, file: ArrayFile, shape: tuple[int, ...], sizes: dict[str, int], axes: str | None) -> str:
        """The meaning of each axis. Where both regions have one size, the first region comes first."""
        fitting = fitting_axes(shape, sizes)
        if axes in fitting:
            return str(axes)
        if axes or not fitting:
            raise self._misfit(file, shape, sizes.get("s"))
        usual = [order for order in fitting if order[1] != "s"] or fitting
        rivals = [order for order in usual[1:] if not self.b or order.find("s") != usual[0].find("s")]
        if rivals:
            meaning = "a and b: the first and second region" if self.b else "a: nodes, b: time"
            raise UsageError(
                f"{file} has shape {shape}, so it is not clear which axis is which. Say so with "
                f"--axes {usual[0]} or --axes {rivals[0]} (s: people, {meaning})."
            )
        return usual[0]

    def _misfit(self, file: ArrayFile, shape: tuple[int, ...], n_people: int | None) -> DataError:
        regions = list(dict.fromkeys(filter(None, (self.a, self.b))))
        facts = [f"--matrix-ids lists {n_people} people"] if n_people else []
        facts += [nodes.description for nodes in regions]
        advice = "Give a row for each node of --coords" + (", and check --axes." if self.axes else ".")
        if self.b and shape.count(sum(nodes.size for nodes in regions)) == 1:
            advice = f"If it holds series, add --values series. Else: {advice}"
        return DataError(f"{file} has shape {shape}, which does not fit: {'; '.join(facts)}. {advice}")


def save_matrix(matrix: np.ndarray, source: object, folder: Path) -> StoredMatrix:
    """Write a matrix that was made here. `source` is plain data that tells it from the others."""
    path = folder.absolute() / f"matrix-{fingerprint(source)}.npy"
    with atomic(path) as temporary:
        np.save(temporary, np.ascontiguousarray(matrix))
    return str(path), None


def fitting_axes(found: tuple[int, ...], sizes: Mapping[str, int]) -> list[str]:
    """The orders of people (s) and the two regions (a, b) that give the shape `found`."""
    orders = ("sab", "abs", "sba", "bas", "asb", "bsa") if "s" in sizes else ("ab", "ba")
    return [order for order in orders if tuple(sizes[letter] for letter in order) == found]


def _row_major(file: ArrayFile, stored: StoredArray, order: str, folder: Path, at_once: int) -> Path:
    """The file itself if it can be mapped in the order s, a, b. Else a copy, in slabs of `at_once` values."""
    on_disk = order[::-1] if stored.reversed else order
    wanted = "sab"[-len(order) :]
    if stored.mappable and not stored.reversed and on_disk == wanted:
        return file.path.absolute()
    status = file.path.stat()
    name = fingerprint([str(file), order, status.st_size, status.st_mtime_ns, status.st_ctime_ns])
    path = folder.absolute() / f"matrices-{name}.npy"
    shape = tuple(stored.data.shape[on_disk.index(letter)] for letter in wanted)
    dtype = np.result_type(stored.data.dtype.newbyteorder("="), np.float32)
    with atomic(path) as temporary:
        np.lib.format.open_memmap(temporary, "w+", dtype, shape)
        _reserve(temporary)
        step = max(1, at_once // math.prod(stored.data.shape[1:]))
        for start in range(0, stored.data.shape[0], step):
            rows = slice(start, start + step)
            with reading(file):
                slab = stored.data[rows].transpose([on_disk.index(letter) for letter in wanted])
            place = tuple(rows if letter == on_disk[0] else slice(None) for letter in wanted)
            _write(temporary, place, slab, max(1, at_once // math.prod(shape[1:])))
            del slab
    return path


def _write(path: Path, place: tuple[slice, ...], slab: np.ndarray, step: int) -> None:
    """A slab can touch every page of the file, and touched pages count as memory until their map closes."""
    for start in range(0, len(slab), step):
        np.load(path, mmap_mode="r+")[place][start : start + step] = slab[start : start + step]


def _reserve(path: Path) -> None:
    """Claim the space now: writing through a memory map to a full disk would kill the process."""
    if hasattr(os, "posix_fallocate"):
        with path.open("r+b") as file:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)


def read_matrix(stored: StoredMatrix) -> np.ndarray:
    """One person's matrix as a read-only memory map."""
    path, index = stored
    with reading(ArrayFile(Path(path))):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    return array if index is None else array[index]


@dataclass(frozen=True, eq=False)
class Stack:
    """(people, rows, columns) connectivity of just the nodes in use. It stays on disk, with no file open."""

    slices: Sequence[StoredMatrix]
    rows: np.ndarray
    columns: np.ndarray
    fisher: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.slices), len(self.rows), len(self.columns)

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(read_matrix(self.slices[0]).dtype.newbyteorder("="), np.float32)

    def __getitem__(self, person: int) -> np.ndarray:
        matrix = read_matrix(self.slices[person])
        as_stored = not self.fisher and matrix.shape == self.shape[1:]
        return matrix if as_stored else self.tile(person, slice(None), slice(None))

    def tile(self, person: int, rows: np.ndarray | slice, columns: np.ndarray | slice) -> np.ndarray:
        """A part of one person's matrix; nothing else is read."""
        matrix = np.asarray(read_matrix(self.slices[person]))
        tile = matrix[np.ix_(self.rows[rows], self.columns[columns])].astype(self.dtype, copy=False)
        return np.arctanh(np.clip(tile, -MAX_CORRELATION, MAX_CORRELATION)) if self.fisher else tile


class StackSource(Matrices):
    """A `Stack` for the statistics, read a tile at a time."""

    def read(self, person: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        out[:] = self.stack.tile(person, rows, columns)
