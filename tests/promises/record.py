"""Has a release write a small output folder. See README.md beside this file."""

import json
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from sccn_bids import __version__
from sccn_bids.cli import app, tools
from sccn_bids.settings import Selection
from tests.fmriprep import find_bold_runs

ROOT = "/study"  # stands for the temporary folder, in all that is kept
ATLAS = f"{ROOT}/fmriprep/atlas/space-MNI152NLin2009cAsym_seg-simulated_dseg.nii.gz"
MODEL = "--test diagnosis --compare patient control --covariates age --n-permutations 19 --nprocs 1"
COMMANDS = {
    "simulate": f"sccn simulate {ROOT}/fmriprep --n-subjects 8 --n-volumes 60 --region-size 20 --effect 1",
    "participant": f"sccn-bids {ROOT}/fmriprep {ROOT}/out participant --nprocs 1 --atlas {ATLAS} "
    "--roi insula=insula --roi cingulate=cingulate",
    "group": f"sccn-bids {ROOT}/fmriprep {ROOT}/out group {MODEL} --min-time 0 --analysis-label series",
    "matrices": f"sccn matrices {ROOT}/out --matrices {ROOT}/r.npy --values correlation "
    f"--coords A={ROOT}/a.npy B={ROOT}/b.npy --participants-file {ROOT}/fmriprep/participants.tsv "
    f"--matrix-ids {ROOT}/fmriprep/participants.tsv {MODEL} --analysis-label matrices",
}
LEFT_OUT = shutil.ignore_patterns("*.html", "figures", "logs", "methods.md", "citations.bib")


def run_commands(root):
    correlations = np.random.default_rng(0).uniform(-0.2, 0.2, (8, 8, 12))
    correlations[1::2, :4, :4] += 0.6
    np.save(root / "r.npy", correlations)
    for name, length in (("a", 2), ("b", 3)):
        np.save(root / f"{name}.npy", np.argwhere(np.ones((length, 2, 2))))
    for command in COMMANDS.values():
        program, *words = shlex.split(command.replace(ROOT, str(root)))
        if status := {"sccn": tools, "sccn-bids": app}[program].main(words):
            sys.exit(status)


def keep(root, target):
    shutil.copytree(root / "out", target / "out", ignore=LEFT_OUT)
    for name in ("fmriprep/participants.tsv", "r.npy", "a.npy", "b.npy"):
        (target / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(root / name, target / name)
    for path in (*target.rglob("*.json"), *target.rglob("*.toml")):
        path.write_text(path.read_text().replace(str(root), ROOT))
    runs = find_bold_runs(root / "fmriprep", Selection())
    description = {
        "made_by": COMMANDS,
        "source_digests": {run.stem: run.source_digests() for run in runs},
    }
    (target / "record.json").write_text(json.dumps(description, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run_commands(Path(folder))
        keep(Path(folder), Path(__file__).parent / f"release-{__version__}")
