"""A flat scratch array in a file, read and written by plain calls.

A memory map would count each page that it has touched as the process's memory.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class DiskArray:
    """Runs of values are written into a file that exists, and read from it."""

    path: Path
    dtype: type

    def __getitem__(self, run: slice) -> np.ndarray:
        values: np.ndarray = np.empty(run.stop - run.start, self.dtype)
        with self.path.open("rb") as file:
            file.seek(run.start * values.itemsize)
            if file.readinto(values.data) < values.nbytes:
                raise OSError(f"{self.path} is cut short")
        return values

    def __setitem__(self, run: slice, values: np.ndarray) -> None:
        with self.path.open("r+b") as file:
            file.seek(run.start * np.dtype(self.dtype).itemsize)
            file.write(np.ascontiguousarray(values, self.dtype).data)
