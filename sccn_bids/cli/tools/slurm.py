"""`sccn slurm`: the job scripts of a whole study, and their submission."""

import argparse
import shlex
import subprocess
import time
import uuid
from dataclasses import replace
from typing import Any

from sccn_bids._utils.files import write_text
from sccn_bids.cli.parser import NOT_GIVEN, add_options, make_settings
from sccn_bids.cli.runs import open_run
from sccn_bids.cli.slurm.cluster import DEFAULT_NPROCS, add_cluster_options, make_cluster
from sccn_bids.errors import UserError
from sccn_bids.files.bids.derivative import prepare_output
from sccn_bids.settings import values
from sccn_bids.settings.catalogue import RUNNING, SECTIONS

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
    add_cluster_options(parser.add_argument_group("cluster"))
    reworded = tuple(replace(option, **REWORDED.get(option.key, {})) for option in RUNNING.options)
    running = replace(RUNNING, options=reworded)
    add_options(parser, [running if section is RUNNING else section for section in SECTIONS], NOT_HERE)
    parser.set_defaults(func=run, **NOT_GIVEN)


def run(args: argparse.Namespace) -> None:
    """Check the study, find what is left of it, write the scripts, and submit them if asked to."""
    settings = make_settings(args, args.bids_dir, "group")
    cluster = make_cluster(args, settings)
    # The jobs' work folder may exist on the nodes alone, so planning uses the default one.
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
    folder_name = f"{time.strftime('%Y%m%d-%H%M%S')}_{uuid.uuid4().hex[:6]}"
    folder = settings.output_dir / "logs" / "slurm" / folder_name
    for name, text in make_scripts(submission, cluster).items():
        write_text(folder / name, text)
    print(f"Scripts and job logs: {folder}", flush=True)
    if not cluster.submit:
        print(f"To submit them: bash {shlex.quote(str(folder / 'submit.sh'))}")
    elif subprocess.run(["bash", folder / "submit.sh"], stdin=subprocess.DEVNULL, check=False).returncode:
        raise UserError("The study was not submitted, for the reason above. Mend that, and run this again.")
