"""A run's own work folder and environment, both put back as they were when it ends."""

import fcntl
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sccn_bids._utils.memory import MB
from sccn_bids.errors import CANNOT_WRITE, OutputError
from sccn_bids.workflows.engine.kernel_cache import writable_copy
from sccn_bids.workflows.engine.resources import Resources

NO_TELEMETRY = {"NIPYPE_NO_ET": "1", "NO_ET": "1"}
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
ABANDONED_AFTER_SECONDS = 14 * 24 * 3600
SMALL_TMP_BYTES = 256 * MB


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for a while."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def thread_limits(threads: int) -> dict[str, str]:
    """The variables that keep each BLAS and OpenMP library to this many threads."""
    return dict.fromkeys(THREAD_VARIABLES, str(threads))


@contextmanager
def workspace(resources: Resources) -> Iterator[None]:
    """Make the run's work folder, clear those of killed runs beside it, and remove it at the end.

    Enter this before importing NumPy, numba or matplotlib: they read the environment once.
    """
    folder = resources.work_dir
    try:
        made = [parent for parent in folder.parents if not parent.exists() or parent.name == ".work"]
        owner = _claim(folder)
    except OSError as error:
        raise OutputError(
            f"Cannot make a work folder in {folder.parent}: {error.strerror}. "
            "Name a writable folder with --work-dir."
        ) from error
    try:
        for other in folder.parent.glob("sccn-run-*"):
            if other != folder and _abandoned(other):
                shutil.rmtree(other, ignore_errors=True)
        with environment(NO_TELEMETRY | thread_limits(resources.omp_nthreads) | _fallback_folders(folder)):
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
    finally:
        tempfile.tempdir = None
        os.close(owner)
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):  # unless they hold something by now
            for parent in made:
                parent.rmdir()


def _claim(folder: Path) -> int:
    """Make the folder, and hold a lock in it that the system drops when this process ends."""
    try:
        folder.mkdir(parents=True)
    except FileNotFoundError:  # another run has just removed the empty root
        folder.mkdir(parents=True)
    owner = os.open(folder / "owner", os.O_WRONLY | os.O_CREAT, 0o644)
    with suppress(OSError):  # without locks the file stays empty, and only age marks it as abandoned
        fcntl.flock(owner, fcntl.LOCK_EX)
        os.write(owner, _machine().encode())
    return owner


def _abandoned(folder: Path) -> bool:
    """Whether a run has ended without tidying up. Locks are trusted on one machine only."""
    with suppress(OSError), (folder / "owner").open("r+") as owner:
        machine = owner.read()
        if machine:
            fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return machine == _machine() or time.time() - folder.stat().st_mtime > ABANDONED_AFTER_SECONDS
    return False


def _machine() -> str:
    """A name that containers on one machine share, as they share its locks."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()


def _fallback_folders(folder: Path) -> dict[str, str]:
    """Caches go to the work folder where their usual places cannot be written."""
    home = os.environ.get("HOME", "")
    homeless = not (home and os.path.isdir(home) and _writable(Path(home)))  # noqa: PTH112 (never raises)
    read_only = not _writable(Path(__file__).parents[2] / "stats")
    caches = _cache_folder(folder)
    wanted = {
        "NUMBA_CACHE_DIR": (homeless and read_only, caches / "numba"),
        "MPLCONFIGDIR": (homeless, caches / "matplotlib"),
        "XDG_CACHE_HOME": (homeless, caches),
        "NIPYPE_CONFIG_DIR": (homeless, folder / "nipype"),
    }
    chosen = {
        name: path
        for name, (needed, path) in wanted.items()
        if (not _writable(Path(os.environ[name])) if os.environ.get(name) else needed)
    }
    if any(path.is_relative_to(caches) for path in chosen.values()):
        caches.mkdir(mode=0o700, exist_ok=True)
    temporary = Path(os.environ.get("TMPDIR") or "/tmp")
    if (
        not (_writable(temporary) and temporary.is_dir())
        or shutil.disk_usage(temporary).free < SMALL_TMP_BYTES
    ):
        chosen["TMPDIR"] = folder / "tmp"
        tempfile.tempdir = None
    if "NUMBA_CACHE_DIR" in chosen:
        chosen["NUMBA_CACHE_DIR"] = writable_copy(os.environ.get("NUMBA_CACHE_DIR"), caches / "numba")
    for path in chosen.values():
        path.mkdir(parents=True, exist_ok=True)
    return {name: str(path) for name, path in chosen.items()}


def _cache_folder(folder: Path) -> Path:
    """This user's caches, beside the runs' folders; if someone else has that name, inside this run's."""
    lasting = folder.parent / f"sccn-cache-{os.getuid()}"
    with suppress(FileNotFoundError):
        if lasting.lstat().st_uid != os.getuid() or not (lasting.is_dir() and _writable(lasting)):
            return folder / "cache"
    return lasting


def _writable(path: Path) -> bool:
    """Whether the folder can be written, or made inside one that exists."""
    return os.access(path if os.access(path, os.F_OK) else path.parent, os.W_OK | os.X_OK)
