"""Stands in for SLURM's commands, apptainer and python, by its first argument. Calls go to $MOCK_CALLS.

sbatch runs a job's tasks at once, if its dependency allows, from a copy of the script as SLURM does.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

CALLS = Path(os.environ["MOCK_CALLS"])


def record(**call):
    with CALLS.open("a") as file:
        print(json.dumps({"program": sys.argv[1], "words": sys.argv[2:], **call}), file=file)


def indices(array):
    spans = (part.split("-") for part in array.partition("%")[0].split(","))
    return [index for span in spans for index in range(int(span[0]), int(span[-1]) + 1)]


def log_file(pattern, job, task):
    meaning = {"%%": "%", "%A": job, "%j": job, "%a": task}
    return Path(re.sub("%[%Aja]", lambda found: str(meaning[found[0]]), str(Path.cwd() / pattern)))


def sbatch(*flags, script):
    earlier = [json.loads(line) for line in CALLS.read_text().splitlines()]
    job = 100 + len(earlier)
    directives = re.findall(r"(?m)^#SBATCH (\S+)$", Path(script).read_text())
    options = dict(flag[2:].partition("=")[::2] for flag in (*directives, *flags))
    if os.environ.get("MOCK_REFUSE") == script:
        sys.exit("sbatch: error: Batch job submission failed: Invalid account")
    kind, _, after = options.get("dependency", "").partition(":")
    ready = kind != "afterok" or next(call["ok"] for call in earlier if call.get("job") == int(after))
    tasks = indices(options["array"]) if "array" in options else [None]
    copy = shutil.copy(script, CALLS.with_name("slurm_script"))
    statuses = []
    for task in tasks if ready and os.environ.get("MOCK_RUN") else []:
        variables = {"SLURM_JOB_NAME": options["job-name"], "SLURM_ARRAY_TASK_ID": str(task or "")}
        with log_file(options["output"], job, task).open("w") as log:
            done = subprocess.run(["bash", copy], env=os.environ | variables, stdout=log, stderr=log)
        statuses.append(done.returncode)
    record(
        job=job,
        script=script,
        options=options,
        tasks=tasks,
        statuses=statuses,
        ok=ready and not any(statuses),
    )
    print(f"A notice from the cluster\n{job};cluster")


if sys.argv[1] == "sbatch":
    sbatch(*sys.argv[2:-1], script=sys.argv[-1])
elif sys.argv[1] == "squeue":
    print(os.environ.get("MOCK_QUEUE", ""))
else:
    record()
