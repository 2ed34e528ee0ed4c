"""What both sources of people's means between seeds share.

Each keeps its values in one flat array, in memory or on disk, of which only runs are read and written.
"""

from typing import Any, NamedTuple

import numpy as np

STRIP_VALUES = 2**22  # the most that one thread reads at a time, where it can choose


class Margins(NamedTuple):
    """Each person's mean connectivity: of each clump of A, (S, C); of B, (S, D); and of the pair, (S,)."""

    a: np.ndarray
    b: np.ndarray
    pair: np.ndarray


def read_rows(values: Any, start: int, width: int, rows: np.ndarray) -> np.ndarray:
    """Some ascending rows of the matrix that begins at `start`, in one read."""
    span = values[start + int(rows[0]) * width : start + (int(rows[-1]) + 1) * width].reshape(-1, width)
    return span if len(span) == len(rows) else span[rows - rows[0]]
