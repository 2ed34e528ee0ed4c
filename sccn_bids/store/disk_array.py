"""A scratch array in a file, read and written by plain calls.

A memory map would count every page that it has touched towards the process's memory.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np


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
        step = self._bytes(1)
        with self.path.open("rb", buffering=0) as file:
            for row, line in zip(rows.tolist(), values, strict=True):
                file.seek(row * step)
                if file.readinto(line) < step:
                    raise OSError(f"{self.path} is cut short")
        return values

    def __setitem__(self, index: slice | tuple[int, slice], values: np.ndarray) -> None:
        row, column = (index.start, 0) if isinstance(index, slice) else (index[0], index[1].start)
        with self.path.open("r+b") as file:
            file.seek(row * self._bytes(1) + column * self._bytes(2))
            file.write(np.ascontiguousarray(values, self.dtype).data)

    def _bytes(self, axis: int) -> int:
        """Of one item of the axis before this."""
        return math.prod(self.shape[axis:]) * np.dtype(self.dtype).itemsize
