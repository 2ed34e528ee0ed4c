"""Nipype's plugins for a cluster's scheduler, with errors that say what the scheduler did."""

import logging
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from typing import Any

from sccn_bids.errors import UsageError, UserError
from sccn_bids.workflows.engine.resources import Resources

logger = logging.getLogger("sccn_bids")


def nipype_plugin(name: str, arguments: dict[str, Any], resources: Resources) -> Any:
    """The plugin of this name, after making sure that it can work here."""
    from nipype.pipeline import plugins

    if not hasattr(plugins, f"{name}Plugin"):
        known = [key.removesuffix("Plugin") for key in dir(plugins) if re.search("(?<!Graph)Plugin$", key)]
        raise UsageError(
            f"{resources.plugin_file}: Nipype has no plugin {name!r}. Choose from: {', '.join(known)}."
        )
    if name == "SLURM" and not shutil.which("sbatch"):
        raise UsageError(
            f"{resources.plugin_file} asks for SLURM, but sbatch is not on the PATH. "
            "The plugin cannot submit from inside a container; `sccn slurm` works with one."
        )
    if re.search(r"[^\w/.+=:@,-]", str(resources.work_dir)):
        raise UsageError(
            f"Nipype's {name} plugin does not quote paths, so it cannot use {resources.work_dir.parent}. "
            "Give --work-dir a shared folder without spaces or other special characters."
        )
    plugin = getattr(plugins, f"{name}Plugin")(plugin_args=arguments)
    plugin._report_crash = _log_crash  # Nipype's raises a TypeError for a job that left no result
    if name == "SLURM":
        plugin._submit_batchtask = partial(_submit, plugin._submit_batchtask, arguments, resources)
    return plugin


def _submit(
    submit: Callable[[str, Any], int], arguments: dict[str, Any], resources: Resources, script: str, node: Any
) -> int:
    """When sbatch refuses a job, Nipype drops the reason and raises an IndexError. So we ask again."""
    try:
        return submit(script, node)
    except IndexError:
        trial = ["sbatch", "--test-only", *shlex.split(arguments.get("sbatch_args") or ""), script]
        reason = subprocess.run(trial, capture_output=True, text=True, check=False).stderr
        raise UsageError(
            f"SLURM refused a job. Check the sbatch_args in {resources.plugin_file}. Finished work is kept, "
            f"and the same command resumes from it.{_quoted(reason.splitlines())}"
        ) from None


def _log_crash(node: Any, result: dict[str, Any]) -> str:
    logger.error("%s failed:\n%s", node, "".join(result["traceback"]), extra={"file_only": True})
    return "the log"


def lost_job(report: str, resources: Resources) -> UserError | None:
    """The error for a job that the scheduler ended. Its output is quoted, since the work folder goes."""
    if not (found := re.search(r"Job id \((\w+)\) finished or terminated", report)):
        return None
    outputs = resources.work_dir.glob(f"*/batch/slurm-{found[1]}.out")
    lines = [line for path in outputs for line in path.read_text(errors="replace").splitlines()]
    return UserError(
        f"The cluster's job {found[1]} ended without a result. The usual cause is its limit on time or "
        f"memory, in {resources.plugin_file}. Finished work is kept, and the same command resumes from it."
        + _quoted(lines)
    )


def _quoted(lines: list[str]) -> str:
    return "".join(f"\n  {line}" for line in lines[-5:])
