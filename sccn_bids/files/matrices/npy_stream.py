"""A `.npy` array, on its own or inside an `.npz` file, read a part at a time."""

import math
from typing import IO, Any

import numpy as np


class NpyStream:
    """The array in storage order, to be sliced along its first axis. Only the header is read at first.

    Unlike a memory map, it also works inside an archive, and parts that were read do not stay in memory.
    """

    def __init__(self, file: IO[bytes]) -> None:
        npy = np.lib.format
        read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, self.column_major, self.dtype = read(file)
        self.shape = shape[::-1] if self.column_major else shape
        self.file, self._start = file, file.tell()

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
