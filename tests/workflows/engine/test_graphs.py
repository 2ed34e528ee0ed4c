import logging
import os
import subprocess
import sys
import textwrap

import psutil
import pytest
from nipype import Function, Node, Workflow

from sccn_bids.errors import DataError, OutputError, UsageError, UserError
from sccn_bids.workflows.engine import progress
from sccn_bids.workflows.engine.graphs import run_workflows
from sccn_bids.workflows.engine.resources import Resources
from tests.commands import wait_until

REFUSING_SBATCH = 'echo "sbatch: error: Invalid account $2" >&2; exit 1'
SBATCH_OF_A_SLOW_JOB = """\
for last; do :; done
echo "slurmstepd: CANCELLED DUE TO TIME LIMIT" > "$(dirname "$last")/slurm-77.out"
echo "Submitted batch job 77"
"""


def execute(code):
    exec(code, {})


def graph(*codes, mem_gb=0.1, name="trial_wf"):
    workflow = Workflow(name)
    for number, code in enumerate(codes):
        node = Node(Function(function=execute), name=f"step_{number}", mem_gb=mem_gb)
        node.inputs.code = code
        workflow.add_nodes([node])
    return workflow


@pytest.fixture
def resources(tmp_path):
    return Resources(nprocs=2, omp_nthreads=1, mem_mb=1000, work_dir=tmp_path / "work")


def test_a_nodes_error_comes_out_as_itself(resources):
    message = "a.nii.gz is cut off:\n  KeyError: x\n\nCopy it again."
    code = (
        f"from sccn_bids.errors import DataError\ntry: 1 / 0\nexcept Exception: raise DataError({message!r})"
    )
    with pytest.raises(DataError) as caught:
        run_workflows([graph(code)], resources)
    assert str(caught.value) == message
    with pytest.raises(OutputError, match="disk is full"):
        run_workflows([graph("raise OSError(28, 'No space left on device')")], resources)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        run_workflows([graph("1 / 0")], resources)


def test_a_killed_worker_ends_the_run_and_the_other_workers(resources):
    before = psutil.Process().children()
    with pytest.raises(UserError, match=r"killed by signal 9.*step_1"):
        run_workflows(
            [graph("import time; time.sleep(3600)", "import os; os.kill(os.getpid(), 9)")], resources
        )
    assert psutil.Process().children() == before


@pytest.mark.parametrize(("mem_gb", "workers"), [(0.1, 2), (0.6, 1)])
def test_workers_last_fit_in_memory_and_have_one_blas_thread(resources, tmp_path, mem_gb, workers):
    from threadpoolctl import threadpool_limits

    code = (
        "import os, numpy, scipy.linalg, threadpoolctl\n"
        "threads = max(pool['num_threads'] for pool in threadpoolctl.threadpool_info())\n"
        f"print(os.getpid(), threads, file=open({str(tmp_path / 'workers')!r}, 'a'), flush=True)"
    )
    with threadpool_limits(4):
        run_workflows(
            [graph(*[code] * 3, mem_gb=mem_gb, name=name) for name in ("first", "second")], resources
        )
    lines = [line.split() for line in (tmp_path / "workers").read_text().splitlines()]
    assert len(lines) == 6
    assert len({pid for pid, _ in lines}) == workers
    assert {threads for _, threads in lines} == {"1"}


def test_a_node_that_cannot_fit_is_refused(resources):
    with pytest.raises(UsageError, match="2048 MB"):
        run_workflows([graph("pass", mem_gb=2)], resources)


def test_progress_and_warnings_of_workers_reach_the_log(resources, caplog, monkeypatch, tmp_path):
    monkeypatch.setattr(progress, "LEAST_SECONDS_APART", 0)
    logged = tmp_path / "logged"
    code = (
        "import logging, os, time; from sccn_bids.interfaces.base import report_progress\n"
        "logging.getLogger('sccn_bids.x').warning('mind %s', 'this'); report_progress(0.4)\n"
        f"for _ in range(3000): os.path.exists({str(logged)!r}) or time.sleep(0.01)"
    )
    monkeypatch.setattr(
        logging.getLogger("sccn_bids"), "filters", [lambda r: "40%" in r.getMessage() and not logged.touch()]
    )
    with caplog.at_level(logging.INFO, "sccn_bids"):
        run_workflows([graph(code)], resources)
    assert "mind this" in caplog.messages
    assert any(message.startswith("Trial: 40% after") for message in caplog.messages)


def test_no_worker_outlives_a_killed_parent(tmp_path):
    # A call through PyDLL keeps the GIL, as long calls of some libraries do.
    code = f"import ctypes, os; os.mkdir(f'{tmp_path}/pid-{{os.getpid()}}'); ctypes.PyDLL(None).sleep(45)"
    script = f"""
        from pathlib import Path
        from tests.workflows.engine.test_graphs import Resources, graph, run_workflows
        run_workflows([graph(*[{code!r}] * 2)], Resources(2, 1, 1000, Path({str(tmp_path)!r})))
    """
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], env=variables) as parent:
        try:
            wait_until(lambda: len(list(tmp_path.glob("pid-*"))) == 2)
            workers = [psutil.Process(int(path.name[4:])) for path in tmp_path.glob("pid-*")]
        finally:
            parent.kill()

    def has_ended(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_until(lambda: all(map(has_ended, workers)), 30)


@pytest.mark.parametrize(
    ("sbatch", "message"),
    [
        (SBATCH_OF_A_SLOW_JOB, r"job 77 ended without a result.*slurm\.yml.*TIME LIMIT"),
        (REFUSING_SBATCH, r"refused a job.*slurm\.yml.*Invalid account --account=nope"),
    ],
)
def test_a_job_that_slurm_ends_or_refuses_is_explained_in_its_words(sbatch, message, tmp_path, monkeypatch):
    for name, script in {"sbatch": sbatch, "squeue": ""}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr("sccn_bids.workflows.engine.graphs.BATCH_POLL_SECONDS", 0)
    monkeypatch.setattr("sccn_bids.workflows.engine.graphs.RESULT_WAIT_SECONDS", 0)
    (plugin := tmp_path / "slurm.yml").write_text("plugin: SLURM\nplugin_args: {sbatch_args: --account=nope}")

    with pytest.raises(UserError, match=f"(?s){message}"):
        run_workflows([graph("pass")], Resources(1, 1, 1000, tmp_path / "work", plugin))
