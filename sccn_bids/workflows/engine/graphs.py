"""Runs Nipype graphs within a run's resources, and turns a node's failure back into its error."""

import errno
import logging
import os
import re
import shutil
import subprocess
import textwrap
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sccn_bids._utils.files import atomic
from sccn_bids.errors import OutputError, UsageError, UserError
from sccn_bids.workflows.engine.batch_plugins import lost_job, nipype_plugin
from sccn_bids.workflows.engine.environment import NO_TELEMETRY, temporary_environment, thread_limits
from sccn_bids.workflows.engine.progress import GraphProgress
from sccn_bids.workflows.engine.resources import LOCAL_PLUGINS, MEMORY_ADVICE, Resources, read_plugin

logger = logging.getLogger("sccn_bids")

BATCH_POLL_SECONDS = 2  # each poll asks the scheduler about every job
RESULT_WAIT_SECONDS = 30  # a network file system can show a finished job's result late


def run_workflows(workflows: Sequence[Any], resources: Resources) -> None:
    """Run the graphs in turn, or raise the first failure; a node's `UserError` comes out as itself.

    They share their workers and one progress bar, which is named after the last. No more nodes run at once
    than fit in `resources.mem_mb`, going by the largest `mem_gb`.
    """
    name, arguments = read_plugin(resources.plugin_file)
    is_local = name in LOCAL_PLUGINS
    title = workflows[-1].name.removesuffix("_wf").replace("_", " ").capitalize()
    workflows = [workflow for workflow in workflows if workflow.list_node_names()]
    nodes: list[Any] = []
    for workflow in workflows:
        nodes += map(workflow.get_node, workflow.list_node_names())
        _configure(workflow, resources, is_local=is_local)
        if resources.graph_dir:
            _write_graph(workflow, resources.graph_dir)
    _quieten_nipype()
    variables = NO_TELEMETRY | thread_limits(resources.omp_nthreads)
    variables["LOGNAME"] = os.environ.get("LOGNAME", "sccn")  # Nipype's batch plugins name jobs after it
    with temporary_environment(variables), GraphProgress(title, nodes) as progress, ExitStack() as stack:
        if is_local:
            from sccn_bids.workflows.engine.pool import PoolPlugin

            plugin = PoolPlugin(_workers_that_fit(nodes, resources), resources.omp_nthreads, progress)
            stack.callback(plugin.close)
        else:
            plugin = nipype_plugin(name, arguments | {"status_callback": progress.node_changed}, resources)
        try:
            for workflow in workflows:
                workflow.run(plugin=plugin)
        except RuntimeError as error:
            report = str(error.__cause__ or error)
            if cause := _user_error(report) or lost_job(report, resources):
                raise cause from None
            raise


def _configure(workflow: Any, resources: Resources, *, is_local: bool) -> None:
    resources.work_dir.mkdir(parents=True, exist_ok=True)
    workflow.base_dir = workflow.base_dir or str(resources.work_dir)
    workflow.config["execution"] = {
        "check_version": "false",
        "crashdump_dir": str(resources.work_dir / "crashes"),
        "crashfile_format": "txt",
        "create_report": "false",
        "job_finished_timeout": str(RESULT_WAIT_SECONDS),
        "local_hash_check": "false",
        "poll_sleep_duration": str(0 if is_local else BATCH_POLL_SECONDS),
        "remove_node_directories": "false",
        "remove_unnecessary_outputs": "false",
        # Jobs on a cluster cannot be stopped from here, and need the work folder until they end.
        "stop_on_first_crash": str(is_local).lower(),
    }


def _quieten_nipype() -> None:
    """Nipype logs every step to standard output. Only its warnings are kept, for the log file."""
    nipype_logger = logging.getLogger("nipype")
    kept = [handler for handler in nipype_logger.handlers if type(handler) is not logging.StreamHandler]
    nipype_logger.handlers = kept or [logging.NullHandler()]
    for part in ("workflow", "interface", "utils"):
        logging.getLogger(f"nipype.{part}").setLevel(logging.WARNING)


def _workers_that_fit(nodes: list[Any], resources: Resources) -> int:
    needed_mb = max((round(1024 * node.mem_gb) for node in nodes), default=1)
    if needed_mb > resources.mem_mb:
        raise UsageError(
            f"One step needs about {needed_mb} MB of memory, and this run has {resources.mem_mb} MB. "
            "Raise --mem-mb, and the job's own limit if it has one."
        )
    return min(resources.workers, resources.mem_mb // max(needed_mb, 1))


def _write_graph(workflow: Any, folder: Path) -> None:
    """Save the graph for Graphviz, and as a picture too where Graphviz is installed."""
    path = folder / f"graph_{workflow.name}.dot"
    with atomic(path) as temporary:
        workflow.write_hierarchical_dotfile(str(temporary), colored=False, simple_form=True)
    if dot := shutil.which("dot"):
        with atomic(path.with_suffix(".svg")) as temporary:
            subprocess.run([dot, "-Tsvg", "-o", temporary, path], check=True)
    logger.info("The graph is in %s", path)


def _user_error(report: str) -> UserError | None:
    """Rebuild a node's error from its traceback, which is all that Nipype's plugins hand back."""
    last = re.split(r"(?m)^\t*Traceback \(most recent call last\):\n", report)[-1]
    found = re.search(r"(?ms)^([A-Za-z_][\w.]*)(?:: (.*))?", textwrap.dedent(last))
    if found is None:
        return None
    kind = found[1]
    message = (found[2] or "").strip()
    errors: list[type[UserError]] = [UserError, *UserError.__subclasses__()]
    for error in errors:
        if kind == f"{error.__module__}.{error.__qualname__}":
            return error(message)
    if kind.endswith("MemoryError"):
        return UserError(f"Out of memory. {message}\n{MEMORY_ADVICE}")
    if message.startswith((f"[Errno {errno.ENOSPC}]", f"[Errno {errno.EDQUOT}]")):
        return OutputError(
            f"The disk is full: {message}. Free some space, or move --work-dir, and run again."
        )
    return None
