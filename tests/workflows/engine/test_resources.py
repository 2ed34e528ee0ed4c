import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from sccn_bids.errors import UsageError
from sccn_bids.settings import Running
from sccn_bids.workflows.engine import resources
from sccn_bids.workflows.engine.resources import resolve_resources

GB = 2**30


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A machine of 100,000 MB, on which the affinity and the quota allow 16 processors."""
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    monkeypatch.setattr(resources.psutil, "virtual_memory", lambda: SimpleNamespace(total=100_000 * 2**20))
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "CGROUP_MEMBERSHIP", tmp_path / "self")
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return tmp_path


@pytest.mark.parametrize(
    ("files", "variables", "expected"),
    [
        ({}, {}, (16, 90_000)),
        ({"self": "0::/", "memory.max": "max"}, {}, (16, 90_000)),
        ({"self": "0::/job/step", "job/memory.max": 10 * GB}, {}, (16, 9216)),
        ({"self": "4:memory:/docker/x\n2:cpu:/x", "memory/memory.limit_in_bytes": 5 * GB}, {}, (16, 4608)),
        ({}, {"SLURM_CPUS_PER_TASK": "32"}, (16, 90_000)),
        ({}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_NODE": "8000"}, (4, 7200)),
        ({}, {"SLURM_CPUS_ON_NODE": "2", "SLURM_MEM_PER_CPU": "1000"}, (2, 1800)),
    ],
)
def test_defaults_follow_the_jobs_limits(host, monkeypatch, files, variables, expected):
    for name, content in files.items():
        (host / name).parent.mkdir(exist_ok=True)
        (host / name).write_text(f"{content}\n")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    found = resolve_resources(Running(), Path("out"))
    assert (found.nprocs, found.mem_mb) == expected


def test_flags_win_over_the_plugin_file(host):
    (host / "p.yml").write_text("plugin: MultiProc\nplugin_args: {n_procs: 6, memory_gb: 2}")
    found = resolve_resources(Running(use_plugin=host / "p.yml", omp_nthreads=2), host)
    assert (found.workers, found.mem_mb) == (3, 2048)
    assert resolve_resources(Running(use_plugin=host / "p.yml", nprocs=1), host).workers == 1


@pytest.mark.parametrize(
    "text", ["plugin: SLURMGraph", "SLURM", "plugin: [", "plugin: X\nplugin_args: {n_procs: a}"]
)
def test_an_unusable_plugin_file_is_named(host, text):
    (host / "p.yml").write_text(text)
    with pytest.raises(UsageError, match=r"p\.yml"):
        resolve_resources(Running(use_plugin=host / "p.yml"), host)
