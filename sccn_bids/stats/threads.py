"""Work on several people or pieces at once. Kernels and products release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
MOST_THREADS = 8  # more would only wait for the GIL, and each takes memory


def in_threads(work: Callable[[Item], Value], items: Iterable[Item], n_threads: int) -> list[Value]:
    """`map`, with the values in the items' order."""
    if n_threads == 1:
        return [*map(work, items)]
    with ThreadPoolExecutor(min(n_threads, MOST_THREADS)) as pool:
        return [*pool.map(work, items)]
