"""The environment variables by which libraries learn their number of threads and where to keep caches.

NumPy, numba and matplotlib read them only once, when they are imported.
"""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sccn_bids._utils.files import fingerprint
from sccn_bids._utils.memory import MB

NO_TELEMETRY = {"NIPYPE_NO_ET": "1", "NO_ET": "1"}
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
SMALL_TMP_BYTES = 256 * MB


@contextmanager
def temporary_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and put them back at the end."""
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


def fallback_folders(work_dir: Path) -> dict[str, str]:
    """Make folders for the caches whose usual places cannot be written, and return their variables."""
    home = os.environ.get("HOME", "")
    has_home = os.path.isdir(home) and _is_writable(Path(home))  # noqa: PTH112 (never raises)
    caches = _cache_folder(work_dir)

    def needs_folder(variable: str, *, default_is_writable: bool = has_home) -> bool:
        chosen = os.environ.get(variable)
        return not (_is_writable(Path(chosen)) if chosen else default_is_writable)

    fallbacks = {
        "MPLCONFIGDIR": caches / "matplotlib",
        "XDG_CACHE_HOME": caches,
        "NIPYPE_CONFIG_DIR": work_dir / "nipype",
    }
    folders = {variable: folder for variable, folder in fallbacks.items() if needs_folder(variable)}
    sources = Path(__file__).parents[2] / "stats"  # numba caches beside them if it can
    if needs_folder("NUMBA_CACHE_DIR", default_is_writable=has_home or _is_writable(sources)):
        folders["NUMBA_CACHE_DIR"] = caches / "numba"
    temporary = Path(os.environ.get("TMPDIR") or "/tmp")
    is_usable = _is_writable(temporary) and temporary.is_dir()
    if not is_usable or shutil.disk_usage(temporary).free < SMALL_TMP_BYTES:
        folders["TMPDIR"] = work_dir / "tmp"

    if any(folder.is_relative_to(caches) for folder in folders.values()):
        caches.mkdir(mode=0o700, exist_ok=True)
    if "NUMBA_CACHE_DIR" in folders:
        folders["NUMBA_CACHE_DIR"] = copy_kernels(os.environ.get("NUMBA_CACHE_DIR"), caches / "numba")
    for folder in folders.values():
        folder.mkdir(parents=True, exist_ok=True)
    return {variable: str(folder) for variable, folder in folders.items()}


def copy_kernels(compiled: str | None, wanted: Path) -> Path:
    """A folder for numba's cache, filled with the kernels that were `compiled` into a read-only image.

    numba reads no cache that it cannot write. Each image gets a folder beside `wanted`, which appears whole,
    since many jobs start at once.
    """
    indexes = sorted(Path(compiled).glob("*/*.nbi")) if compiled else []
    if not compiled or not indexes:
        return wanted
    temporary = wanted.with_name(f".tmp-{uuid.uuid4().hex[:12]}")
    copy = wanted
    with suppress(OSError):  # another job was first, or the kernels are compiled afresh
        build = fingerprint([[path.name, path.stat().st_mtime] for path in indexes])
        copy = wanted.with_name(f"{wanted.name}-{build}")
        if not copy.exists():
            for source in Path(compiled).glob("*/*.nb[ic]"):
                (temporary / source.parent.name).mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, temporary / source.parent.name / source.name)
            temporary.rename(copy)
    shutil.rmtree(temporary, ignore_errors=True)
    return copy


def _cache_folder(work_dir: Path) -> Path:
    """This user's caches lie beside the runs' folders; inside this run's if someone else has that name."""
    lasting = work_dir.parent / f"sccn-cache-{os.getuid()}"
    with suppress(FileNotFoundError):
        if lasting.lstat().st_uid != os.getuid() or not (lasting.is_dir() and _is_writable(lasting)):
            return work_dir / "cache"
    return lasting


def _is_writable(folder: Path) -> bool:
    """Whether the folder can be written, or made inside one that exists."""
    return os.access(folder if os.access(folder, os.F_OK) else folder.parent, os.W_OK | os.X_OK)
