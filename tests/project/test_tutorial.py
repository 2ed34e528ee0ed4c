"""The tutorial's commands, the demo among them, run offline by a wheel that is installed elsewhere."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
OFFLINE = """\
import os, sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        with open(os.environ["NETWORK_LOG"], "a") as log:
            print(event, arguments, file=log)
        raise OSError("offline")

sys.addaudithook(refuse)
"""


def run(*words, **keywords):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def installed(tmp_path):
    """The environment of a user who has installed the wheel, which is built from the source archive."""
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    target = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", target, wheel)
    (target / "sitecustomize.py").write_text(OFFLINE)
    # This saves compiling the kernels a second time. numba trusts them only beside sources of the same date.
    for kernel in ROOT.glob("sccn_bids/stats/**/*.nb[ic]"):
        if (copy := target / kernel.relative_to(ROOT)).parent.is_dir():  # a removed package leaves its cache
            shutil.copy(kernel, copy)
    for source in ROOT.glob("sccn_bids/stats/**/*.py"):
        shutil.copystat(source, target / source.relative_to(ROOT))
    return {name: value for name, value in os.environ.items() if not name.endswith("NO_ET")} | {
        "PYTHONPATH": str(target),
        "PATH": f"{target / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "NETWORK_LOG": str(tmp_path / "network.log"),
    }


def write_stand_in_for_abide(folder, sites):
    """The three files that the tutorial asks for. In autism, parcels 1 and 2 share a weaker signal."""
    rng = np.random.default_rng(0)
    n = 6 * len(sites)
    people = pd.DataFrame(
        {
            "participant_id": [f"sub-{i:03}" for i in range(n)],
            "diagnosis": np.resize(["autism", "control"], n),
            "site": np.repeat(sites, 6),
            "age": rng.uniform(8, 40, n),
            "sex": rng.choice(["F", "M"], n),
            "mean_fd": rng.uniform(0.05, 0.3, n),
        }
    )
    people.to_csv(folder / "participants.tsv", sep="\t", index=False)
    series = rng.normal(size=(n, 27, 150))
    series[1::2, :2] += 0.6 * rng.normal(size=(n // 2, 1, 150))
    np.savez(folder / "series.npz", **dict(zip(people.participant_id, series, strict=True)))
    labels = np.kron(np.arange(1, 28).reshape(3, 3, 3), np.ones((2, 2, 2))).astype(np.int16)
    nb.Nifti1Image(labels, np.diag([4.0, 4, 4, 1])).to_filename(folder / "parcels_dseg.nii.gz")


def test_the_tutorial_runs_from_the_wheel(installed, tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    (folder := tmp_path / "empty").mkdir()
    write_stand_in_for_abide(folder, ",".join(re.findall(r"--where site=(\S+)", page)).split(","))
    where = run(
        sys.executable, "-c", "import sccn_bids; print(sccn_bids.__file__)", env=installed, cwd=folder
    )
    assert where.startswith(str(tmp_path / "site"))

    blocks = re.findall(r"(?ms)^```bash\n(.*?)^```", page)  # those marked sh need the reader's own study
    printed = run("bash", "-euc", "\n".join(blocks), env=installed, cwd=folder)

    assert not (tmp_path / "network.log").exists()
    assert float(re.search(r"Dice overlap of ([\d.]+)", printed)[1]) >= 0.8
    assert re.findall(r"(?m)^  (region means|BH-FDR|max-T) +(\w+)", printed) == [
        (test, "nothing") for test in ("region means", "BH-FDR", "max-T")
    ]
    assert "In: 20 people" in printed
    demo, symptoms = sorted((folder / "demo" / "sccn" / "group").glob("[!.]*"))
    best = pd.read_csv(demo / "findings.tsv", sep="\t").iloc[0]
    assert (best.significant, best.direction) == (True, "+")
    assert not pd.read_csv(symptoms / "findings.tsv", sep="\t").significant.any()
    assert json.loads((symptoms / "summary.json").read_text())["n_permutations"] == 200
    for name in ("report.html", "methods.md", "citations.bib", "settings.toml"):
        assert (symptoms / name).stat().st_size
    assert (folder / "demo" / "sccn" / "sub-01.html").is_file()

    results = folder / "out" / "group"
    assert "was lower in autism" in (results / "autism" / "results.md").read_text("utf-8")
    for table in ("findings.tsv", "pattern.tsv"):
        assert pd.read_csv(results / "applied_first-half" / table, sep="\t").outcome[0] == "confirmed"
    assert "For a grant:" in printed
