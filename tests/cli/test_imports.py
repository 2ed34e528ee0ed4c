"""numba and matplotlib choose their caches when they load, which must wait for the run's workspace."""

import subprocess
import sys

SCRIPT = """
import dataclasses, sys
from sccn_bids.cli import app, tools
from sccn_bids.errors import DataError
from sccn_bids.simulate import dataset
from sccn_bids.workflows.engine import workspace

def stop(resources):
    print(sorted({"matplotlib", "nipype", "numba"} & set(sys.modules)))
    raise DataError

workspace.workspace = stop
dataset.DEMO = dataclasses.replace(dataset.DEMO, n_subjects=2, region_size=30)
app.main(". out group --roi a=1".split())
for command in ("matrices out --matrices z --coords a", "apply result . out", "slurm . out", "demo demo"):
    tools.main(command.split())
"""


def test_libraries_with_caches_load_inside_the_workspace(tmp_path):
    script = f"import os; os.chdir({str(tmp_path)!r}){SCRIPT}"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.splitlines() == ["[]"] * 5, run.stderr
