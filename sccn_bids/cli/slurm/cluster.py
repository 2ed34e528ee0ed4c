"""The cluster options of `sccn slurm`: their flags, their values and their checks."""

import argparse
import os
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.settings import Settings, values

LARGEST_ARRAY = 1000  # SLURM's default MaxArraySize allows no higher index
DEFAULT_NPROCS = 2


@dataclass(frozen=True)
class Cluster:
    """How the jobs are to be run. A field has the name of its flag."""

    submit: bool
    account: str | None
    partition: str | None
    time: str | None
    shards: int | None
    people_per_task: int | None
    participant_nprocs: int
    participant_mem_mb: int | None
    participant_time: str | None
    max_running: int | None
    image: Path | None
    bind: list[Path]
    scratch_variable: str | None
    setup: list[str]
    sbatch_option: list[str]

    @property
    def minutes(self) -> float:
        """`time` as sbatch reads it: M, M:S, H:M:S, or D-H with perhaps :M and :S. 0 is no limit."""
        days, dash, clock = (self.time or "0").rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        units = (60, 1, 1 / 60) if dash or len(parts) == 3 else (1, 1 / 60)
        return 1440 * int(days or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))


def add_cluster_options(group: Any) -> None:
    """Add a flag for each field of `Cluster`."""

    def add(
        name: str, metavar: str, convert: Callable[[str], Any], text: str, unset: str, **more: Any
    ) -> None:
        group.add_argument(
            f"--{name}", metavar=metavar, type=convert, help=f"{text} (default: {unset})", **more
        )

    name = _matching(r"[\w.,:@+/-]+", "a name without spaces or quotes")
    duration = _matching(r"(\d+-)?\d+(:\d+){0,2}", "a time such as 90 (minutes), 4:00:00 or 1-12")
    variable = _matching(r"[A-Za-z_]\w*", "a variable's name without the $, such as TMPDIR")
    flag = _matching(r"--[a-z].*", "one long option, as in --sbatch-option=--qos=short")
    count = values.whole(1)
    many = {"action": "append", "default": []}
    # fmt: off
    group.add_argument("--submit", action="store_true", help="submit the jobs (default: only write them)")
    add("account", "NAME", name, "the account to charge", "SLURM's")
    add("partition", "NAME", name, "the partition to run in", "SLURM's")
    add("time", "TIME", duration, "each job's time limit, as sbatch takes it", "the partition's")
    add("shards", "N", values.whole(1, LARGEST_ARRAY), "tasks that share the permutations",
        "one for each region pair, and more if one would take over half an hour")
    add("people-per-task", "N", count, "participants in each task", f"1, or enough for {LARGEST_ARRAY} tasks")
    add("participant-nprocs", "N", count, "processors of each participant task", "1", default=1)
    add("participant-mem-mb", "MB", values.megabytes, "memory of each participant task", "what its runs need")
    add("participant-time", "TIME", duration, "each participant task's time limit", "--time")
    add("max-running", "N", count, "most tasks of an array that run at once", "no limit")
    add("image", "FILE", values.path, "run the jobs in this Apptainer image",
        "the image that this command runs in, else none")
    add("bind", "DIR", values.path, "a further folder that the image may read, such as the target of links; "
        "may be repeated", "the inputs' own folders", **many)
    add("scratch-variable", "NAME", variable, "the environment variable that names a job's own scratch "
        "folder, such as TMPDIR, in place of --work-dir", "none")
    add("setup", "LINE", str, "a shell line that starts each job, such as 'module load apptainer'; "
        "may be repeated", "none", **many)
    add("sbatch-option", "OPTION", flag, "passed on to sbatch, as in --sbatch-option=--qos=short; "
        "may be repeated", "none", **many)
    # fmt: on


def _matching(pattern: str, wanted: str) -> Callable[[str], str]:
    def convert(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise argparse.ArgumentTypeError(f"takes {wanted}, not {text!r}")
        return text

    return convert


def make_cluster(args: argparse.Namespace, settings: Settings) -> Cluster:
    """The checked options. Inside an Apptainer image, that one is the default of --image."""
    cluster = Cluster(**{field.name: getattr(args, field.name) for field in fields(Cluster)})
    container = os.environ.get("APPTAINER_CONTAINER")
    if container and not cluster.image:
        cluster = replace(cluster, image=_lasting_image(container))
    _check(settings, cluster, in_container=bool(container))
    return cluster


def _lasting_image(container: str) -> Path:
    """Where Apptainer cannot mount a SIF it unpacks it, into `rootfs-<digits>/root`, for one command."""
    if re.search(r"/rootfs-\d+(/root)?/?$", container):
        raise UsageError(
            f"Apptainer has unpacked this image into {container}, which will be gone when the jobs start. "
            "Give --image the SIF file's path, as it is outside the container."
        )
    return Path(container)


def _check(settings: Settings, cluster: Cluster, *, in_container: bool) -> None:
    running = settings.running
    if running.shard or running.use_plugin or running.reports_only:
        raise UsageError(
            "The --config-file sets shard, use_plugin or reports_only, but sccn slurm deals out the work "
            "itself. Take that line out."
        )
    if "\\" in str(settings.output_dir):
        raise UsageError(f"SLURM cannot write its logs under {settings.output_dir}. Take the backslash out.")
    if running.work_dir and cluster.scratch_variable:
        raise UsageError("--work-dir and --scratch-variable both name the work folder. Choose one.")
    if cluster.bind and not cluster.image:
        raise UsageError("--bind applies to an --image. Give one, or leave --bind out.")
    if cluster.submit and running.dry_run:
        raise UsageError("--dry-run submits nothing. Leave out either it or --submit.")
    if cluster.submit and not shutil.which("sbatch"):
        raise UsageError(
            "--submit needs sbatch, which is not on the PATH (nor ever inside a container). Leave --submit "
            "out, and run the submit.sh that is then written on a login node."
        )
    paths = [("BIDS_DIR", settings.bids_dir), *(("--bind", folder) for folder in cluster.bind)]
    if cluster.image and not in_container:  # a container cannot see its image's file
        paths.append(("--image", cluster.image))
    for name, path in paths:
        if not path.exists():
            raise MissingInputError(f"{name} {path} does not exist. Check the path.")
