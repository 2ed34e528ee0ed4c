"""A scratch array in a file, read and written by plain calls.

A memory map counts each page that it has touched as the process's memory, so only small arrays get one.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

MAPPED_BYTES = 400 * 2**20


@dataclass(frozen=True)
class DiskArray:
    """Whole rows are read. Consecutive rows, or a piece of one, are written into a file that exists."""

    path: Path
    shape: tuple[int, ...]
    dtype: type

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(self.shape[0])
            size = math.prod(self.shape[1:])
            values: np.ndarray = np.fromfile(
                self.path, self.dtype, (stop - start) * size, offset=start * self._bytes(1)
            )
            return values.reshape(stop - start, *self.shape[1:])
        values = np.empty((len(rows), *self.shape[1:]), self.dtype)
        step, firsts = self._bytes(1), np.flatnonzero(np.diff(rows, prepend=-2) != 1).tolist()
        with self.path.open("rb", buffering=0) as file:
            for first, end in pairwise([*firsts, len(rows)]):  # consecutive rows come in one read
                file.seek(int(rows[first]) * step)
                if file.readinto(values[first:end].data) < (end - first) * step:
                    raise OSError(f"{self.path} is cut short")
        return values

    def mapped_if_small(self) -> "np.ndarray | DiskArray":
        """A map spares a copy of what is read. For a read-only one, numba would compile its kernels again."""
        if self._bytes(0) > MAPPED_BYTES:
            return self
        return np.asarray(np.memmap(self.path, self.dtype, "c", shape=self.shape))

    def __setitem__(self, index: slice | tuple[int, slice], values: np.ndarray) -> None:
        row, column = (index.start, 0) if isinstance(index, slice) else (index[0], index[1].start)
        with self.path.open("r+b") as file:
            file.seek(row * self._bytes(1) + column * self._bytes(2))
            file.write(np.ascontiguousarray(values, self.dtype).data)

    def _bytes(self, axis: int) -> int:
        """Of one item of the axis before this."""
        return math.prod(self.shape[axis:]) * np.dtype(self.dtype).itemsize
