"""A run's work folder, which it makes, locks and removes. It also clears those of runs that were killed."""

import os
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

from sccn_bids.errors import CANNOT_WRITE, OutputError
from sccn_bids.workflows.engine.environment import (
    NO_TELEMETRY,
    fallback_folders,
    temporary_environment,
    thread_limits,
)
from sccn_bids.workflows.engine.resources import WORK_FOLDER, Resources

ABANDONED_AFTER_SECONDS = 14 * 24 * 3600


@contextmanager
def workspace(resources: Resources) -> Iterator[None]:
    """Give the run its work folder, its threads and writable caches, and tidy up at the end.

    Enter this before importing numba or matplotlib, which choose their cache folders only once.
    """
    folder = resources.work_dir
    try:
        made = [parent for parent in folder.parents if not parent.exists() or parent.name == WORK_FOLDER]
        lock = _claim(folder)
    except OSError as error:
        raise OutputError(
            f"Cannot make a work folder in {folder.parent}: {error.strerror}. "
            "Name a writable folder with --work-dir."
        ) from error
    try:
        with _naming_the_work_folder(folder):
            for other in folder.parent.glob("sccn-run-*"):
                if other != folder and _is_abandoned(other):
                    shutil.rmtree(other, ignore_errors=True)
            variables = NO_TELEMETRY | thread_limits(resources.omp_nthreads) | fallback_folders(folder)
            with temporary_environment(variables):
                tempfile.tempdir = None  # so that TMPDIR is read again
                yield
    finally:
        tempfile.tempdir = None
        lock.release()
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):  # unless they hold something by now
            for parent in made:
                parent.rmdir()


@contextmanager
def _naming_the_work_folder(folder: Path) -> Iterator[None]:
    """A failure to write there says that --work-dir is the way out."""
    try:
        yield
    except OutputError as error:
        if str(folder) not in str(error) or "--work-dir" in str(error):
            raise
        raise OutputError(
            f"{error} It is in the work folder {folder.parent}; --work-dir names another."
        ) from error
    except OSError as error:
        # Outputs are written through `files.atomic`, which names them; a failed write() names no file.
        inside = Path(os.fsdecode(error.filename or folder)).is_relative_to(folder.parent)
        if error.errno not in CANNOT_WRITE or not inside:
            raise
        raise OutputError(
            f"Cannot write in the work folder {folder.parent}: {error.strerror}. Make room there, or name "
            "another with --work-dir. The same command resumes from the finished work."
        ) from error


def _lock(folder: Path) -> BaseFileLock:
    """The system's lock, which ends with its process."""
    # A soft lock would go by process IDs, and one container cannot see those of another.
    return FileLock(folder / "lock", timeout=0, fallback_to_soft=False)


def _claim(folder: Path) -> BaseFileLock:
    """Make the folder and lock it. Only then does its file `machine` say where that lock can be trusted."""
    try:
        folder.mkdir(parents=True)
    except FileNotFoundError:  # another run has just removed the empty root
        folder.mkdir(parents=True)
    (folder / "machine").touch()
    lock = _lock(folder)
    with suppress(OSError):  # without locks the file stays empty, and only age marks the folder as abandoned
        lock.acquire()
        (folder / "machine").write_text(_machine())
    return lock


def _is_abandoned(folder: Path) -> bool:
    """Whether a run has ended without tidying up. A lock that looks free may be held on another machine."""
    try:
        is_old = time.time() - folder.stat().st_mtime > ABANDONED_AFTER_SECONDS
        machine = (folder / "machine").read_text()
        if not machine:
            return is_old
        with _lock(folder):
            return machine == _machine() or is_old
    except OSError:  # the lock is held, or the folder is not ours to judge
        return False


def _machine() -> str:
    """A name that containers on one machine share, as they share its locks."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()
