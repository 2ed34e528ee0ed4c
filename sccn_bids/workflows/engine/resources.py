"""How many processors and how much memory a run may use: the job's limits, not the host's."""

import os
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from sccn_bids._utils.memory import MB
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.settings import Running

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
LOCAL_PLUGINS = ("MultiProc", "LegacyMultiProc", "Linear")
MEMORY_SHARE = 0.9
WORK_FOLDER = ".work"  # in the output folder, unless --work-dir names another
MEMORY_ADVICE = "Lower --mem-mb or --nprocs, or give the job more memory."


@dataclass(frozen=True)
class Resources:
    """What one run may use. `nprocs` counts threads over all workers; `work_dir` is this run's alone."""

    nprocs: int
    omp_nthreads: int
    mem_mb: int
    work_dir: Path
    plugin_file: Path | None = None
    graph_dir: Path | None = None  # where the graphs are saved, with --write-graph

    @property
    def workers(self) -> int:
        """How many nodes can run at once, memory permitting."""
        return max(1, self.nprocs // self.omp_nthreads)


def resolve_resources(running: Running, output_dir: Path) -> Resources:
    """Fill in what the flags leave open. Creates nothing."""
    plugin, arguments = read_plugin(running.use_plugin)
    plugin_nprocs = 1 if plugin == "Linear" else arguments.get("n_procs") or arguments.get("max_jobs")
    nprocs = running.nprocs or int(plugin_nprocs or available_processors())
    mem_mb = running.mem_mb or int(1024 * arguments.get("memory_gb", 0)) or available_memory_mb()
    return Resources(
        nprocs=nprocs,
        omp_nthreads=min(running.omp_nthreads or 1, nprocs),
        mem_mb=mem_mb,
        work_dir=work_root(running, output_dir) / f"sccn-run-{uuid.uuid4().hex[:10]}",
        plugin_file=running.use_plugin,
        graph_dir=output_dir.absolute() / "logs" if running.write_graph else None,
    )


def work_root(running: Running, output_dir: Path) -> Path:
    """The folder in which each run makes its own work folder."""
    return (running.work_dir or output_dir / WORK_FOLDER).absolute()


def read_plugin(path: Path | None) -> tuple[str, dict[str, Any]]:
    """The plugin's name and arguments, from a YAML file of the form that fMRIPrep takes."""
    if path is None:
        return "MultiProc", {}
    import yaml

    try:
        content = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise MissingInputError(f"Cannot read the --use-plugin file {path}: {error.strerror}.") from error
    except yaml.YAMLError as error:
        raise UsageError(f"The --use-plugin file {path} is not valid YAML: {error}") from error
    content = content if isinstance(content, dict) else {}
    name = content.get("plugin")
    arguments = content.get("plugin_args") or {}
    if not isinstance(name, str) or not isinstance(arguments, dict):
        raise UsageError(
            f"The --use-plugin file {path} must name a Nipype plugin, such as:\n"
            "plugin: SLURM\nplugin_args: {sbatch_args: --mem=4G --time=1:00:00}"
        )
    if name.endswith("Graph"):
        raise UsageError(
            f"{path}: Nipype's {name} plugin returns before its jobs have run, so a failure would go "
            f"unseen. Use {name.removesuffix('Graph')}, or `sccn slurm`."
        )
    for key in ("n_procs", "max_jobs", "memory_gb"):
        value = arguments.get(key, 1)
        if not isinstance(value, int | float) or not 0 < value < float("inf"):
            raise UsageError(f"{path}: {key} must be a number above 0, not {value!r}.")
    return name, arguments


def available_processors() -> int:
    """The least of the CPU affinity, the container's quota and SLURM's allocation."""
    import joblib  # it loads NumPy

    processors = int(joblib.cpu_count())
    return min(processors, _slurm_processors() or processors)


def available_memory_mb() -> int:
    """Nine tenths of the least of the machine's memory, the cgroup's limit and SLURM's allocation."""
    limits = [psutil.virtual_memory().total // MB]
    for path in _cgroup_memory_files():
        with suppress(OSError, ValueError):  # it is absent, or says "max"
            limits.append(int(path.read_text()) // MB)
    limits.append(_variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * _slurm_processors())
    return int(MEMORY_SHARE * min(limit for limit in limits if limit > 0))


def _slurm_processors() -> int:
    return _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _cgroup_memory_files() -> Iterator[Path]:
    """The limits of this process's cgroup and of those above it, which hold too, in both cgroup versions."""
    with suppress(OSError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            cgroup = Path(group.lstrip("/"))
            for folder in (cgroup, *cgroup.parents):
                if not controllers:
                    yield CGROUP_ROOT / folder / "memory.max"
                elif "memory" in controllers.split(","):
                    yield CGROUP_ROOT / "memory" / folder / "memory.limit_in_bytes"
