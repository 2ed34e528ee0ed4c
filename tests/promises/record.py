"""Has a release write a small output folder. See README.md beside this file."""

import json
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import nibabel as nb
import numpy as np

from sccn_bids import __version__
from sccn_bids.cli import app, tools
from sccn_bids.settings import Selection
from tests.fmriprep import find_bold_runs

ROOT = "/study"  # stands for the temporary folder, in all that is kept
ATLAS = f"{ROOT}/fmriprep/atlas/space-MNI152NLin2009cAsym_seg-simulated_dseg.nii.gz"
TABLE = f"{ROOT}/fmriprep/participants.tsv"
PARCELS = (
    f"--matrices {ROOT}/parcels.npy --coords brain={ROOT}/parcels.nii.gz --participants-file {ROOT}/more.tsv "
    f"--matrix-ids {ROOT}/more.tsv --n-permutations 39 --nprocs 1"
)
MODEL = "--test diagnosis --compare patient control --covariates age --n-permutations 19 --nprocs 1"
COMMANDS = {
    "simulate": f"sccn simulate {ROOT}/fmriprep --n-subjects 8 --n-volumes 60 --region-size 20 --effect 1",
    "participant": f"sccn-bids {ROOT}/fmriprep {ROOT}/out participant --nprocs 1 --atlas {ATLAS} "
    "--roi insula=insula --roi cingulate=cingulate",
    "group": f"sccn-bids {ROOT}/fmriprep {ROOT}/out group {MODEL} --min-time 0 --analysis-label series",
    "matrices": f"sccn matrices {ROOT}/out --matrices {ROOT}/r.npy --values correlation "
    f"--coords A={ROOT}/a.npy B={ROOT}/b.npy --participants-file {TABLE} "
    f"--matrix-ids {TABLE} {MODEL} --analysis-label matrices",
    "parcels": f"sccn matrices {ROOT}/out {PARCELS} --where half=first --test group --n-resamples 10 "
    "--analysis-label parcels",
    "apply": f"sccn apply {ROOT}/out/group/parcels {ROOT}/out {PARCELS} --where half=second "
    "--analysis-label applied",
}
LEFT_OUT = shutil.ignore_patterns("*.html", "figures", "logs", "methods.md", "citations.bib")


def write_parcels(root):
    """Twelve parcels in a row, in three groups of people. In group c, both ends are more connected."""
    labels = np.arange(1, 13, dtype=np.uint8).repeat(4).reshape(12, 2, 2)
    nb.Nifti1Image(labels, np.diag([4, 4, 4, 1])).to_filename(root / "parcels.nii.gz")
    values = np.random.default_rng(1).normal(size=(48, 12, 12)).astype(np.float32)
    values[2::3, :3, 8:] += 4
    np.save(root / "parcels.npy", values + values.swapaxes(1, 2))
    rows = [f"sub-{k + 1:02}\t{'abc'[k % 3]}\t{'first' if k < 24 else 'second'}\n" for k in range(48)]
    (root / "more.tsv").write_text("participant_id\tgroup\thalf\n" + "".join(rows))


def run_commands(root):
    write_parcels(root)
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
    (target / "fmriprep").mkdir()
    for path in (root / "fmriprep" / "participants.tsv", *root.glob("*.*")):
        shutil.copyfile(path, target / path.relative_to(root))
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
