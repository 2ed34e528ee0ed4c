"""Ready matrices in the current folder, loaded below the command line. The table is p.tsv."""

import argparse
import json
from pathlib import Path

import h5py
import numpy as np

from sccn_bids.cli.parser import add_section, fill_section
from sccn_bids.settings import Inclusion, Selection, Settings, Variables
from sccn_bids.settings.catalogue import MATRICES
from sccn_bids.study.inputs import make_inputs
from sccn_bids.study.matrices.cohort import MatrixCohort, load_matrix_cohort

LABELS = np.array([2, 3, 5, 8, 11, 12, 14, 20, 21, 22, 30, 41])
NAMES = np.array([f"7Networks_{side}H_Vis-{number}" for side in "LR" for number in range(1, 7)])


def parse(words):
    parser = argparse.ArgumentParser()
    add_section(parser, MATRICES)
    return fill_section(MATRICES, vars(parser.parse_args(words)))


def load_cohort(flags, test="x", labels=(), where=(), mem_mb=8000, **inclusion):
    """The cohort as a worker gets it, which is by way of JSON."""
    here = Path.cwd()
    settings = Settings(
        here,
        here / "out",
        "group",
        Selection(participant_label=labels),
        inclusion=Inclusion(**inclusion),
        variables=Variables(here / "p.tsv", test, where=where),
    )
    cohort, roster = load_matrix_cohort(parse(flags.split()), settings, here / "work", mem_mb)
    assert cohort.participants == make_inputs(cohort, roster, cohort.pairs).design.participants
    return MatrixCohort.from_json(json.loads(json.dumps(cohort.to_json())))


def values(cohort, a="A", b="B"):
    """As the statistics read them."""
    source = cohort.connectivity(a, b)
    out = np.empty(source.shape, source.dtype)
    for person, matrix in enumerate(out):
        whole = tuple(map(np.arange, matrix.shape))
        source.read(person, *whole, matrix)
        np.testing.assert_equal(next(source.blocks(person, [whole])), matrix)
    return out


def assert_edges(cohort, expected, atol=1e-5):
    """Of the only region, apart from the diagonal."""
    above = np.triu_indices(np.shape(expected)[-1], 1)
    np.testing.assert_allclose(
        values(cohort, "A", "A")[:, *above], np.asarray(expected)[:, *above], atol=atol
    )


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            dataset = file.create_dataset(name, data=array.T, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
