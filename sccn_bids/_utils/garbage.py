"""Keeps Python's garbage collector away from the libraries' objects.

They last as long as the process. Going through them frees nothing, and would take a quarter of a small run.
"""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

OBJECTS_PER_COLLECTION = 50_000  # a few figures' worth; at Python's own 700, one import sets off dozens


@contextmanager
def rare_collections() -> Iterator[None]:
    """Collect rarely, and never among the objects that an import has made or that are left at exit."""
    usual_threshold = gc.get_threshold()
    n_modules = len(sys.modules)

    def freeze_after_imports(phase: str, _: object) -> None:
        nonlocal n_modules
        if phase == "start" and len(sys.modules) > n_modules:
            n_modules = len(sys.modules)
            gc.freeze()

    gc.set_threshold(OBJECTS_PER_COLLECTION)
    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.callbacks.remove(freeze_after_imports)
        gc.set_threshold(*usual_threshold)
