"""Work on several people or pieces at once. Kernels and products release the GIL."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value")
MOST_THREADS = 8  # more would only wait for the GIL, and each takes memory


def in_threads(work: Callable[[Item], Value], items: Iterable[Item], n_threads: int) -> list[Value]:
    """`map`, with the values in the items' order."""
    if n_threads == 1:
        return [*map(work, items)]
    with ThreadPoolExecutor(min(n_threads, MOST_THREADS)) as pool:
        return [*pool.map(work, items)]


class Buffers(threading.local):
    """Large arrays that each thread uses again and again. Fresh memory can cost more than the work on it."""

    def __init__(self) -> None:
        self._bytes: dict[object, np.ndarray] = {}

    def get(self, name: object, shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
        """An empty array, which is good until this thread asks for the same name again."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._bytes or len(self._bytes[name]) < size:
            self._bytes.pop(name, None)
            self._bytes[name] = np.empty(
                size + size // 32, np.uint8
            )  # even tiles differ by a row or a column
        return self._bytes[name][:size].view(dtype).reshape(shape)
