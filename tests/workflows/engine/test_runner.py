import logging
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import psutil
import pytest
from nipype import Function, Node, Workflow

from sccn_bids.errors import DataError, OutputError, UsageError, UserError
from sccn_bids.workflows.engine import progress
from sccn_bids.workflows.engine.resources import Resources
from sccn_bids.workflows.engine.runner import run_workflows
from tests.commands import wait_until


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
def two(tmp_path):
    return Resources(nprocs=2, omp_nthreads=1, mem_mb=1000, work_dir=tmp_path / "work")


def test_a_nodes_error_comes_out_as_itself(two):
    message = "a.nii.gz is cut off:\n  KeyError: x\n\nCopy it again."
    code = (
        f"from sccn_bids.errors import DataError\ntry: 1 / 0\nexcept Exception: raise DataError({message!r})"
    )
    with pytest.raises(DataError) as caught:
        run_workflows([graph(code)], two)
    assert str(caught.value) == message
    with pytest.raises(OutputError, match="disk is full"):
        run_workflows([graph("raise OSError(28, 'No space left on device')")], two)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        run_workflows([graph("1 / 0")], two)


def test_a_killed_worker_ends_the_run_and_the_other_workers(two):
    before = psutil.Process().children()
    with pytest.raises(UserError, match=r"killed by signal 9.*step_1"):
        run_workflows([graph("import time; time.sleep(3600)", "import os; os.kill(os.getpid(), 9)")], two)
    assert psutil.Process().children() == before


@pytest.mark.parametrize(("mem_gb", "workers"), [(0.1, 2), (0.6, 1)])
def test_workers_last_fit_in_memory_and_have_one_blas_thread(two, tmp_path, mem_gb, workers):
    from threadpoolctl import threadpool_limits

    code = (
        "import os, numpy, scipy.linalg, threadpoolctl\n"
        "threads = max(pool['num_threads'] for pool in threadpoolctl.threadpool_info())\n"
        f"print(os.getpid(), threads, file=open({str(tmp_path / 'seen')!r}, 'a'), flush=True)"
    )
    with threadpool_limits(4):
        run_workflows([graph(*[code] * 3, mem_gb=mem_gb, name=name) for name in ("first", "second")], two)
    seen = [line.split() for line in (tmp_path / "seen").read_text().splitlines()]
    assert len(seen) == 6
    assert len({pid for pid, _ in seen}) == workers
    assert {threads for _, threads in seen} == {"1"}


class Warmed(Function):
    @staticmethod
    def warm_up():
        os.environ["WARMED"] = "yes"
        Path(os.environ["SIGNAL"]).touch()
        raise ImportError("which the node itself would report")


def test_an_idle_worker_warms_up_for_a_later_node_and_gets_it(two, tmp_path, monkeypatch):
    monkeypatch.setenv("SIGNAL", str(signal := tmp_path / "signal"))
    waits = f"import os, time\nfor _ in range(3000): os.path.exists({str(signal)!r}) or time.sleep(0.01)"
    workflow = graph(waits, "pass")
    last = Node(Warmed(function="def last(after): import os; assert os.environ['WARMED']"), name="last")
    workflow.connect(workflow.get_node("step_0"), "out", last, "after")

    run_workflows([workflow], two)

    assert signal.exists()


def test_a_node_that_cannot_fit_is_refused(two):
    with pytest.raises(UsageError, match="2048 MB"):
        run_workflows([graph("pass", mem_gb=2)], two)


def test_progress_and_warnings_of_workers_reach_the_log(two, caplog, monkeypatch, tmp_path):
    monkeypatch.setattr(progress, "LEAST_SECONDS_APART", 0)
    seen = tmp_path / "seen"
    code = (
        "import logging, os, time; from sccn_bids.interfaces.base import report_progress\n"
        "logging.getLogger('sccn_bids.x').warning('mind %s', 'this'); report_progress(0.4)\n"
        f"for _ in range(3000): os.path.exists({str(seen)!r}) or time.sleep(0.01)"
    )
    monkeypatch.setattr(
        logging.getLogger("sccn_bids"), "filters", [lambda r: "40%" in r.getMessage() and not seen.touch()]
    )
    with caplog.at_level(logging.INFO, "sccn_bids"):
        run_workflows([graph(code)], two)
    assert "mind this" in caplog.messages
    assert any(message.startswith("Trial: 40% after") for message in caplog.messages)


def test_no_worker_outlives_a_killed_parent(tmp_path):
    note = tmp_path / "pid"
    code = f"import os; os.symlink(str(os.getpid()), {str(note)!r})\nwhile True: __import__('time').sleep(1)"
    script = f"""
        from pathlib import Path
        from tests.workflows.engine.test_runner import Resources, graph, run_workflows
        run_workflows([graph({code!r})], Resources(1, 1, 1000, Path({str(tmp_path)!r})))
    """
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], env=variables) as parent:
        try:
            wait_until(note.is_symlink)
            worker = psutil.Process(int(note.readlink().name))
        finally:
            parent.kill()

    def ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_until(ended, 30)
