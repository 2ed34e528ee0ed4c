"""Work on several people or pieces at once. Kernels and products release the GIL."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value")
Advance = Callable[[float], None]  # is told each further share of the work that is done
Empty = Callable[[tuple[int, ...], Any], np.ndarray]  # gives an empty array of this shape and type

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

    def named(self, *name: object) -> Empty:
        """Gives arrays that are good until this thread asks for another of this name."""
        return partial(self._get, name)

    def _get(self, name: object, shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._bytes or len(self._bytes[name]) < size:
            self._bytes.pop(name, None)
            spare = size // 32  # even tiles differ by a row or a column
            self._bytes[name] = np.empty(size + spare, np.uint8)
        return self._bytes[name][:size].view(dtype).reshape(shape)
