import html
import json
import re
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd

from sccn_bids.cli import tools
from sccn_bids.cli.app import main

MODEL = ("--test", "diagnosis", "--compare", "patient", "control")


def sccn_bids(*words):
    return main([str(word) for word in words])


def sccn(*words):
    return tools.main([str(word) for word in words])


def run_offered(report, *more, which="command"):
    """Run the command that a report offers for copying. That with all options is on its private page."""
    page = report.with_name("private.html") if which == "command" else report
    offered = html.unescape(re.search(f'(?s)<pre id="{which}">(.*?)</pre>', page.read_text())[1])
    program, *words = shlex.split(offered)
    return {"sccn": sccn, "sccn-bids": sccn_bids}[program](*words, *more)


def table(path):
    return pd.read_csv(path, sep="\t")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def mask(path):
    return np.asarray(nb.load(path).dataobj) > 0


def numbers(folder):
    """The outputs that must not depend on how the work was run."""
    return {name: (folder / name).read_text() for name in ("null.tsv", "findings.tsv", "scores.tsv")}


def best_dice(study, label="a"):
    row = table(study.result(label) / "findings.tsv").iloc[0]
    assert (row.significant, row.direction) == (True, "+")
    return study.truth.edge_dice(study.result(label) / row.mask_a, study.result(label) / row.mask_b)


def validator_errors(folder):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    run = subprocess.run([validator, folder, "--format", "json"], capture_output=True, text=True)
    return [issue for issue in json.loads(run.stdout)["issues"]["issues"] if issue["severity"] == "error"]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


@dataclass
class Study:
    """A dataset whose series are extracted into `out`."""

    truth: object
    out: Path

    @property
    def pair(self):
        return f"{self.truth.roi_a}:{self.truth.roi_b}"

    def words(self, *flags, label="a", model=MODEL, pair=True):
        chosen = ("--pair", self.pair) if pair else ()
        named = ("--analysis-label", label) if label else ()
        basic = (self.truth.folder, self.out, "group", "--n-permutations", 19, "--nprocs", 1)
        basic += ("--n-resamples", 0)
        return [str(word) for word in (*basic, *model, *chosen, *named, *flags)]

    def group(self, *flags, **keywords):
        return sccn_bids(*self.words(*flags, **keywords))

    def participant(self, *flags):
        regions = self.truth.participant_flags
        return sccn_bids(self.truth.folder, self.out, "participant", *regions, "--nprocs", 1, *flags)

    def result(self, label="a"):
        return self.out / "group" / label

    def parts(self, pattern="*.npz"):
        return sorted(self.out.glob(f"group/.parts/*/*/{pattern}"))

    def latest_log(self):
        return max(self.out.glob("logs/*.log"), key=lambda path: path.stat().st_mtime_ns).read_text()
