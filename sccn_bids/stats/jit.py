"""One way to compile a hot loop, whose compiled form is never stale."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _code_fingerprint() -> str:
    """Changes with any source file of the statistics."""
    return hashlib.sha256(b"\0".join(_sources(files("sccn_bids.stats")))).hexdigest()[:16]


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry.read_bytes()
        elif entry.is_dir():
            yield from _sources(entry)


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk where a folder can be written.

    numba checks only a kernel's own file, though it builds in the constants and kernels of others. It files
    the compiled code under the function's qualified name, so that name takes the fingerprint of them all.

    There is no fast-math: a result must not depend on where in an array a value stands.
    """
    function.__qualname__ += f"_{_code_fingerprint()}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no writable folder
        return cast(Function, numba.njit(**options)(function))
