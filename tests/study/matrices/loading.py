"""Ready matrices in the current folder, loaded below the command line. The table is p.tsv."""

import argparse
import json
from pathlib import Path

import numpy as np

from sccn_bids.cli.parser import add_section, fill_section
from sccn_bids.settings import Inclusion, Selection, Variables
from sccn_bids.settings.catalogue import MATRICES
from sccn_bids.study.matrices.cohort import MatrixCohort, load_matrices


def parse(words):
    parser = argparse.ArgumentParser()
    add_section(parser, MATRICES)
    return fill_section(MATRICES, vars(parser.parse_args(words)))


def load_cohort(flags, test="x", labels=(), **inclusion):
    here = Path.cwd()
    who = Inclusion(**inclusion), Selection(participant_label=labels)
    study, design = load_matrices(
        parse(flags.split()), Variables(here / "p.tsv", test), here / "work", *who, None
    )
    assert study.participants == design.participants
    return MatrixCohort.from_json(json.loads(json.dumps(study.to_json())))


def values(study, a="A", b="B"):
    """As the statistics read them."""
    source = study.connectivity(a, b)
    out = np.empty(source.shape, source.dtype)
    for person, matrix in enumerate(out):
        whole = tuple(map(np.arange, matrix.shape))
        source.read(person, *whole, matrix)
        np.testing.assert_equal(next(source.blocks(person, [whole])), matrix)
    return out


def assert_edges(study, expected, atol=1e-5):
    """Of the only region, apart from the diagonal."""
    above = np.triu_indices(np.shape(expected)[-1], 1)
    np.testing.assert_allclose(
        values(study, "A", None)[:, *above], np.asarray(expected)[:, *above], atol=atol
    )
