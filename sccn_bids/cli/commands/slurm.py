"""`sccn slurm`: the job scripts of a whole study, and their submission."""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import time
import uuid
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from sccn_bids._utils.files import write_text
from sccn_bids.cli.parser import add_options, make_settings
from sccn_bids.cli.slurm.cluster import DEFAULT_NPROCS, LARGEST_ARRAY, Cluster
from sccn_bids.errors import MissingInputError, UsageError, UserError
from sccn_bids.settings import Settings, values
from sccn_bids.settings.catalogue import OPTIONS, RUNNING, SECTIONS

NOT_HERE = ("shard", "use-plugin", "reports-only")
REWORDED: dict[str, dict[str, Any]] = {
    "nprocs": {"help": "processors of each shard, and of the final job", "unset": str(DEFAULT_NPROCS)},
    "mem_mb": {"help": "memory to ask for each shard, and the final job", "unset": "what the study needs"},
    "dry_run": {"help": "check the study and list its jobs, but write nothing"},
}
EXAMPLE = """\
example:
  sccn slurm fmriprep out --atlas atlas.nii.gz --roi insula=163,165 --roi cingulate=175-188 \\
      --test diagnosis --compare patient control --account lab --time 2:00:00 --submit

After a failure, the same command submits only what is missing."""


def _matching(pattern: str, wanted: str) -> Callable[[str], str]:
    def convert(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise argparse.ArgumentTypeError(f"takes {wanted}, not {text!r}")
        return text

    return convert


def add_parser(subparsers: Any) -> None:
    """Add the command. It takes the options of both levels at once."""
    about = "write, and with --submit submit, the SLURM jobs of a whole study"
    parser = subparsers.add_parser(
        "slurm",
        help=about,
        description=about,
        usage="%(prog)s BIDS_DIR OUTPUT_DIR [options of both levels] [cluster options]",
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", type=values.path, help="as for sccn-bids")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", type=values.path, help="on a shared file system")
    _add_cluster_options(parser.add_argument_group("cluster"))
    running = replace(RUNNING, options=tuple(replace(o, **REWORDED.get(o.key, {})) for o in RUNNING.options))
    add_options(parser, [running if section is RUNNING else section for section in SECTIONS], NOT_HERE)
    parser.set_defaults(func=run, **{option.field: None for option in OPTIONS.values()})


def _add_cluster_options(group: Any) -> None:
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
    count, many = values.whole(1), {"action": "append", "default": []}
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


def run(args: argparse.Namespace) -> None:
    """Check the study, find what is left of it, write the scripts, and submit them if asked to."""
    from sccn_bids.cli.session import open_run
    from sccn_bids.files.bids.derivative import prepare_output

    settings = make_settings(args, args.bids_dir, "group")
    cluster = Cluster(**{field.name: getattr(args, field.name) for field in fields(Cluster)})
    if inside := os.environ.get("APPTAINER_CONTAINER"):
        cluster = replace(cluster, image=cluster.image or _lasting_image(inside))
    _check(settings, cluster, inside=bool(inside))
    # The jobs' work folder may exist on the nodes alone, so planning has one of its own.
    with open_run(replace(settings, running=replace(settings.running, dry_run=True, work_dir=None)), ""):
        from sccn_bids.cli.slurm.jobs import make_submission
        from sccn_bids.cli.slurm.scripts import describe, make_scripts

        submission = make_submission(settings, cluster)
    if not submission.arrays:
        print(f"Nothing is left to do: {submission.result} is finished. --overwrite would compute it again.")
        return
    print(describe(submission))
    if settings.running.dry_run:
        return
    prepare_output(settings)
    folder = (
        settings.output_dir / "logs" / "slurm" / f"{time.strftime('%Y%m%d-%H%M%S')}_{uuid.uuid4().hex[:6]}"
    )
    for name, text in make_scripts(submission, settings, cluster).items():
        write_text(folder / name, text)
    print(f"Scripts and job logs: {folder}", flush=True)
    if not cluster.submit:
        print(f"To submit them: bash {shlex.quote(str(folder / 'submit.sh'))}")
    elif subprocess.run(["bash", folder / "submit.sh"], stdin=subprocess.DEVNULL, check=False).returncode:
        raise UserError("The study was not submitted, for the reason above. Mend that, and run this again.")


def _lasting_image(container: str) -> Path:
    """Where Apptainer cannot mount a SIF it unpacks it, into `rootfs-<digits>/root`, for one command."""
    if re.search(r"/rootfs-\d+(/root)?/?$", container):
        raise UsageError(
            f"Apptainer has unpacked this image into {container}, which will be gone when the jobs start. "
            "Give --image the SIF file's path, as it is outside the container."
        )
    return Path(container)


def _check(settings: Settings, cluster: Cluster, *, inside: bool) -> None:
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
    wanted = [("BIDS_DIR", settings.bids_dir), *(("--bind", folder) for folder in cluster.bind)]
    for name, path in [*wanted, ("--image", None if inside else cluster.image)]:
        if path and not path.exists():
            raise MissingInputError(f"{name} {path} does not exist. Check the path.")
