"""Arrays in NumPy, MATLAB and text files. Large ones stay on disk, and nothing is ever unpickled."""

import errno
import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from sccn_bids._utils.memory import MB, PARENT_MB
from sccn_bids._utils.messages import cause_of, quoted, suggest
from sccn_bids.errors import DataError, UsageError, UserError
from sccn_bids.files.matrices.labelled import Labelled, read_numbers, read_parcellated_cifti
from sccn_bids.files.tables.opening import first_bytes, require

TEXT_SUFFIXES = (".tsv", ".csv", ".txt", ".xlsx", ".1d", ".dat")
CIFTI_SUFFIXES = (".ptseries.nii", ".pconn.nii")
SUFFIXES = (".npy", ".npz", ".mat", *TEXT_SUFFIXES, *CIFTI_SUFFIXES)
MATLAB_COPIES = 2  # the array, and room to unpack and to reorder it
_MATLAB_BYTES = {
    **dict.fromkeys(("logical", "int8", "uint8"), 1),
    **dict.fromkeys(("int16", "uint16"), 2),
    **dict.fromkeys(("single", "int32", "uint32"), 4),
    **dict.fromkeys(("double", "int64", "uint64"), 8),
}
_NPY = b"\x93NUMPY"
_HDF5 = (b"MATLAB 7.3", b"\x89HDF")
_NO_MEMORY = re.compile(r"(?i)memory allocation failed|out of memory|can't allocate memory")


@dataclass(frozen=True)
class ArrayFile:
    """A file and, where it holds several arrays, the name of one. `is_keyed`: that name is a person's."""

    path: Path
    variable: str | None = None
    is_keyed: bool = False

    def __str__(self) -> str:
        return f"{self.path}:{self.variable}" if self.variable else str(self.path)

    @property
    def name(self) -> str:
        """What says whose it is: its key, or the file's name without the extension."""
        if self.is_keyed:
            return str(self.variable)
        stem = self.path.stem
        return Path(stem).stem if self.path.name.lower().endswith(CIFTI_SUFFIXES) else stem

    @property
    def may_have_header(self) -> bool:
        return self.path.name.lower().endswith((*TEXT_SUFFIXES, *CIFTI_SUFFIXES))

    @property
    def is_matlab(self) -> bool:
        return self.path.suffix.lower() == ".mat"


@dataclass(frozen=True)
class StoredArray:
    """An array that can be sliced along the first axis of `data`, which is the slowest on disk.

    In a column-major file that is the last axis of the array as its author saw it: `reversed` is then true.
    `mappable` says that the file is a plain .npy.
    """

    data: Any
    reversed: bool = False
    mappable: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as its author saw it."""
        return tuple(self.data.shape[:: -1 if self.reversed else 1])

    def load(self) -> np.ndarray:
        """The whole array, as its author saw it."""
        return np.asarray(self.data).T if self.reversed else np.asarray(self.data)


class _NpyStream:
    """A .npy array in storage order, to be sliced along its first axis. Only its header is read at first.

    Unlike a memory map, it also works inside an archive, and parts that were read do not stay in memory.
    """

    def __init__(self, file: IO[bytes]) -> None:
        npy = np.lib.format
        read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, self.column_major, self.dtype = read(file)
        self.shape = shape[::-1] if self.column_major else shape
        self.file = file
        self._start = file.tell()

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[0])
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        self.file.seek(self._start + start * row_bytes)
        content = self.file.read((stop - start) * row_bytes)
        if len(content) < (stop - start) * row_bytes:
            raise EOFError("it holds fewer values than its header says")
        return np.frombuffer(content, self.dtype).reshape(stop - start, *self.shape[1:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:], dtype)


@contextmanager
def reading(file: ArrayFile) -> Iterator[None]:
    """Turn a failure to read `file` into a message that names it."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:  # NumPy, SciPy, zlib and HDF5 fail in different ways
        cause = cause_of(error)
        no_memory = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
        if no_memory or _NO_MEMORY.search(cause):
            raise DataError(
                f"The memory ran out while {file} was read. Run with more memory or, if it is a table or a "
                "MATLAB file, save it as .npy or with -v7.3."
            ) from error
        raise DataError(f"{file} is cut off or damaged ({cause}). Copy or save it again.") from error


@contextmanager
def open_array(file: ArrayFile, ndim: Sequence[int], mem_mb: int | None = None) -> Iterator[StoredArray]:
    """The file's array of real numbers. Unnamed, it is the only one with the first of `ndim` that occurs.

    A MATLAB file from before v7.3 can only be read whole, so it is refused if `mem_mb` would not hold it.
    """
    start = first_bytes(file.path)
    with reading(file):
        stored = _open(file, start, ndim, mem_mb)
    try:
        if stored.data.dtype.hasobject:
            raise DataError(
                f"{file} holds pickled objects, which are never loaded. Save a plain array of numbers, "
                "for instance numpy.stack(matrices)."
            )
        if stored.data.dtype.kind not in "biuf":
            raise DataError(f"{file} holds {stored.data.dtype} values, not real numbers. Save it as floats.")
        if len(stored.shape) not in ndim or 0 in stored.shape:
            axes = " or ".join(map(str, sorted(ndim)))
            raise DataError(f"{file} has shape {stored.shape}, but an array with {axes} axes is needed here.")
        yield stored
    finally:
        if hasattr(stored.data, "file"):
            stored.data.file.close()


def read_labelled(file: ArrayFile, mem_mb: int | None = None) -> Labelled:
    """A whole array with two axes, and the names that the file gives its rows and columns."""
    if not file.may_have_header:
        with open_array(file, (2,), mem_mb) as stored, reading(file):
            return Labelled(stored.load())
    require(file.path)
    with reading(file):
        is_text = file.path.suffix.lower() in TEXT_SUFFIXES
        return read_numbers(file.path) if is_text else read_parcellated_cifti(file.path)


def shape_of(file: ArrayFile, ndim: Sequence[int]) -> tuple[int, ...]:
    """The shape of what `open_array` would give, from the header alone where the format has one."""
    if is_old_matlab(file):
        with reading(file):
            return _matlab_variable(file, ndim)[1]
    with open_array(file, ndim) as stored:
        return stored.shape


def is_old_matlab(file: ArrayFile) -> bool:
    """Whether it is a MATLAB file from before v7.3."""
    return file.is_matlab and not first_bytes(file.path).startswith((_NPY, *_HDF5))


def _open(file: ArrayFile, start: bytes, ndim: Sequence[int], mem_mb: int | None) -> StoredArray:
    if start.startswith(_HDF5):
        return _open_hdf5(file, ndim, matlab=start.startswith(b"MATLAB"))
    if start.startswith(_NPY):
        return _open_npy(file.path.open("rb"), mappable=True)
    if file.is_matlab:
        array = load_matlab(file, ndim, mem_mb)
        return StoredArray(array) if array.flags.c_contiguous else StoredArray(array.T, reversed=True)
    if file.path.suffix.lower() == ".npz":
        return _open_npz(file, ndim)
    if file.may_have_header:
        return StoredArray(read_labelled(file).values)
    raise DataError(
        f"{file} is no NumPy or MATLAB array, table or parcellated CIFTI file. Save it with numpy.save or "
        "MATLAB's save."
    )


def _open_npy(stream: IO[bytes], mappable: bool = False) -> StoredArray:
    try:
        array = _NpyStream(stream)
    except Exception:
        stream.close()
        raise
    return StoredArray(array, array.column_major, mappable)


def _open_npz(file: ArrayFile, ndim: Sequence[int]) -> StoredArray:
    with zipfile.ZipFile(file.path) as archive:  # a member that is open keeps the file open
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        name = (
            file.variable if file.variable in members else _choose_variable(file, npz_shapes(file.path), ndim)
        )
        return _open_npy(archive.open(members[name]))


def npz_shapes(path: Path) -> dict[str, tuple[int, ...] | None]:
    """The shape of each array in an .npz file; None for one that does not hold numbers."""
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as stream:
                stored = _open_npy(stream)
            shapes[member.removesuffix(".npy")] = stored.shape if stored.data.dtype.kind in "biuf" else None
    return shapes


def _matlab_variable(file: ArrayFile, ndim: Sequence[int]) -> tuple[str, tuple[int, ...], str]:
    """Its name, shape and class."""
    from scipy import io

    with file.path.open("rb") as stream:
        found = {name: (shape, kind) for name, shape, kind in io.whosmat(stream)}
    numbers = {*_MATLAB_BYTES, "sparse"}
    shapes = {name: shape if kind in numbers else None for name, (shape, kind) in found.items()}
    name = _choose_variable(file, shapes, ndim)
    return name, *found[name]


def load_matlab(file: ArrayFile, ndim: Sequence[int], mem_mb: int | None, as_dense: bool = True) -> Any:
    """The array of a MATLAB file from before v7.3. Without `as_dense`, a sparse one stays sparse."""
    from scipy import io, sparse

    name, shape, kind = _matlab_variable(file, ndim)
    stays_sparse = kind == "sparse" and not as_dense
    need = PARENT_MB + math.ceil(MATLAB_COPIES * math.prod(shape) * _MATLAB_BYTES.get(kind, 8) / MB)
    if mem_mb is not None and need > mem_mb and not stays_sparse:
        raise UsageError(
            f"{file} is a MATLAB file from before v7.3, which can only be read whole. That needs "
            f"{need:,} MB of memory, and {mem_mb:,} MB are allowed. Save it with -v7.3, or raise --mem-mb."
        )
    with file.path.open("rb") as stream:
        array = io.loadmat(stream, variable_names=[name])[name]
    return array.toarray() if as_dense and sparse.issparse(array) else array


def _open_hdf5(file: ArrayFile, ndim: Sequence[int], matlab: bool) -> StoredArray:
    import h5py

    content = h5py.File(file.path, "r", locking=False)  # locks fail on many cluster file systems
    try:
        shapes = {}
        for name, item in content.items():
            kind = item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            is_numeric = isinstance(item, h5py.Dataset) and kind in _MATLAB_BYTES
            if not name.startswith("#"):
                shapes[name] = item.shape[:: -1 if matlab else 1] if is_numeric else None
        return StoredArray(content[_choose_variable(file, shapes, ndim)], reversed=matlab)
    except Exception:
        content.close()
        raise


def _choose_variable(
    file: ArrayFile, shapes: Mapping[str, tuple[int, ...] | None], ndim: Sequence[int]
) -> str:
    """`shapes` has None for each variable that is not an array of numbers."""
    held = quoted(f"{name} {shape or '(not numbers)'}" for name, shape in shapes.items())
    if file.variable:
        if file.variable not in shapes:
            near = suggest(file.variable, shapes)
            raise UsageError(f"{file.path} has no variable {file.variable!r}.{near} It holds {held}.")
        if shapes[file.variable] is not None:
            return file.variable
    else:
        for n_axes in ndim:
            names = [
                name for name, shape in shapes.items() if shape and len(shape) == n_axes and min(shape) > 1
            ]
            if len(names) > 1:
                raise UsageError(f"{file} holds several arrays: {held}. Name one, as in {file}:{names[0]}.")
            if names:
                return names[0]
    raise DataError(
        f"{file} is not a plain array of numbers with {ndim[0]} axes; the file holds {held}. "
        "Take it out of any struct or cell array (in MATLAB, cat(3, cells{:})) and save it again; "
        "save a sparse matrix with -v7."
    )
