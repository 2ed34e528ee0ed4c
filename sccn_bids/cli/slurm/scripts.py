"""The text of a study's job scripts. Every word that came from the user is quoted, except --setup's lines."""

import shlex
import sys

from sccn_bids._utils.files import fingerprint
from sccn_bids._version import __version__
from sccn_bids.cli.slurm.apptainer import image_command
from sccn_bids.cli.slurm.cluster import Cluster
from sccn_bids.cli.slurm.jobs import Array, Submission
from sccn_bids.workflows.engine.resources import work_root

SUBMIT = """\
#!/bin/bash
# Submits the jobs beside this file, each to wait for the one before. Written by sccn-bids {version}.
set -eu
cd -- "$(dirname -- "$0")"

active=$(squeue --noheader --user="$(id -un)" --name={names} \\
    --states=PENDING,CONFIGURING,RUNNING,SUSPENDED --format=%F 2>/dev/null | sort -u | xargs)
if [ -n "$active" ]; then
    echo "This study is still in the queue. Wait for it, or cancel it with: scancel $active" >&2
    exit 1
fi

submitted=()
logs=${{PWD//%/%%}}  # sbatch reads % as a pattern, in the folder's name too
submit() {{  # NAME LOG [OPTION...]: sets $job. Half a chain is withdrawn.
    if ! job=$(sbatch --parsable --output="$logs/$1-$2.log" {options}"${{@:3}}" "$1.sh"); then
        [ "${{#submitted[@]}}" = 0 ] || scancel "${{submitted[@]}}"
        exit 1
    fi
    job=${{job##*$'\\n'}}  # some clusters print notices first,
    job=${{job%%;*}}  # or add their name
    submitted+=("$job")
    echo "Submitted $1 as job $job"
}}

{calls}
"""


def describe(submission: Submission) -> str:
    """The jobs, a line each."""
    lines = [
        f"  {array.name:<12} {max(len(array.tasks), 1):>4} x ({array.nprocs} CPU, {array.mem_mb:,} MB)"
        f"  {array.summary}"
        for array in submission.arrays
    ]
    return "\n".join(["Jobs, each after the one before:", *lines, f"Result folder: {submission.result}"])


def make_scripts(submission: Submission, cluster: Cluster) -> dict[str, str]:
    """Each script by its file's name. `submit.sh` chains the others."""
    scripts = {f"{array.name}.sh": _job_script(array, submission, cluster) for array in submission.arrays}
    calls = []
    wait = ""
    for array in submission.arrays:
        calls.append(f"submit {array.name} {'%A_%a' if array.tasks else '%j'}{wait}")
        may_fail = array.level == "participant" and submission.settings.inclusion.allow_missing
        dependency = "afterany" if may_fail else "afterok"
        wait = f' --dependency="{dependency}:$job" --kill-on-invalid-dep=yes'
    submit = SUBMIT.format(
        version=__version__,
        names=",".join(_job_name(name, submission) for name in ("participants", "shards", "group")),
        options="".join(f"{shlex.quote(option)} " for option in cluster.sbatch_option),
        calls="\n".join(calls),
    )
    return scripts | {"submit.sh": submit}


def _job_name(name: str, submission: Submission) -> str:
    return f"sccn-{name}-{fingerprint(str(submission.result.resolve()))[:6]}"


def _job_script(array: Array, submission: Submission, cluster: Cluster) -> str:
    settings = submission.settings
    directives = _directives(array, submission, cluster)
    lines = ["#!/bin/bash"]
    lines += [f"#SBATCH --{key}={value}" for key, value in directives.items() if value]
    lines += ["set -e", *cluster.setup]
    if cluster.scratch_variable:
        lines.append(f'work="${{{cluster.scratch_variable}:?is not set on this node}}"')
    else:
        work = work_root(settings.running, settings.output_dir)
        lines.append(f"work={shlex.quote(str(work))}")
    if array.tasks:
        cases = [f"    {index}) task=({shlex.join(words)}) ;;" for index, words in array.tasks.items()]
        unknown = '    *) echo "There is no such task in this array." >&2; exit 64 ;;'
        lines += ['case "$SLURM_ARRAY_TASK_ID" in', *cases, unknown, "esac"]
    program = [shlex.join([sys.executable, "-m", "sccn_bids"])]
    if cluster.image:
        lines += ['mkdir -p -- "$work"']
        program = image_command(cluster, settings, submission.table_folders)
    command = [
        *program,
        shlex.join([str(settings.bids_dir), str(settings.output_dir), array.level]),
        *_by_flag(array.options),
        '--work-dir "$work" "${task[@]}"' if array.tasks else '--work-dir "$work"',
    ]
    return "\n".join([*lines, "exec " + " \\\n    ".join(command), ""])


def _directives(array: Array, submission: Submission, cluster: Cluster) -> dict[str, object]:
    """No path stands here: sbatch has its own rules for quotes in these lines."""
    throttle = f"%{cluster.max_running}" if cluster.max_running else ""
    return {
        "job-name": _job_name(array.name, submission),
        "array": array.tasks and _ranges(list(array.tasks)) + throttle,
        "nodes": 1,
        "ntasks": 1,
        "cpus-per-task": array.nprocs,
        "mem": f"{array.mem_mb}M",
        "time": array.time,
        "account": cluster.account,
        "partition": cluster.partition,
    }


def _ranges(indices: list[int]) -> str:
    """Rising numbers as sbatch takes them, such as 1-3,7."""
    spans: list[list[int]] = []
    for index in indices:
        if spans and spans[-1][-1] == index - 1:
            spans[-1].append(index)
        else:
            spans.append([index])
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _by_flag(words: list[str]) -> list[str]:
    """Quoted, with each flag and its values on a line."""
    lines: list[list[str]] = []
    for word in words:
        if word.startswith("--") or not lines:
            lines.append([])
        lines[-1].append(word)
    return [shlex.join(line) for line in lines]
