"""The rules on coverage, on planted gaps."""

from types import SimpleNamespace

import numpy as np
import pytest

from sccn_bids.report.text.methods.data import participants
from sccn_bids.study.coverage import Coverage, covering_too_little


def lacking(gaps, n_nodes=1000, unit="voxel", n_outside=0):
    """`gaps` gives the start and the stop of the nodes that some of the people lack."""
    valid = {f"sub-{index}": np.ones(n_nodes, bool) for index in range(20)}
    for index, (start, stop) in gaps.items():
        valid[f"sub-{index}"][start:stop] = False
    return Coverage("A", unit, valid, n_outside=n_outside)


SAME_PART = dict.fromkeys(range(1, 8), (0, 80))
MILDLY_LOW = {index: (30 * index, 30 * index + 30) for index in range(1, 9)}
GRADED = {index: (0, 4 * index) for index in range(20)}


@pytest.mark.parametrize(
    ("gaps", "leaving"),
    [
        ({}, []),
        ({0: (0, 19)}, []),
        ({0: (0, 30)}, [0]),
        (dict.fromkeys(range(3), (0, 60)), [0, 1, 2]),
        (SAME_PART, []),
        (SAME_PART | {0: (900, 940)}, [0]),
        (MILDLY_LOW, []),
        (MILDLY_LOW | {0: (900, 970)}, [0]),
        (GRADED, []),
        ({index: (80 * index, 80 * index + 80) for index in range(6)}, range(6)),
    ],
)
def test_only_those_who_stand_out_are_left_out(gaps, leaving):
    assert list(lacking(gaps).small_fields_of_view()) == [f"sub-{k}" for k in leaving]


def test_two_parcels_cost_nobody_their_place():
    reasons = lacking({0: (0, 2), 1: (5, 8)}, n_nodes=40, unit="parcel").small_fields_of_view()
    assert list(reasons) == ["sub-1"]
    assert "lacks 3 parcels of A (7.5%)" in reasons["sub-1"]


def test_whoever_costs_a_node_is_named_but_not_for_what_most_people_lack():
    gaps = dict.fromkeys(range(15), (0, 50)) | {18: (60, 61), 19: (45, 55)}
    (text,) = lacking(gaps, unit="vertex", n_outside=4).warnings()
    assert "60 of 1,004 vertices" in text
    assert "Most people lack 54 " in text
    assert "have, sub-19 lacks 5, sub-18 lacks 1. " in text
    assert not lacking({}).warnings()


def test_a_share_is_of_the_whole_region_or_of_the_nodes_that_count():
    coverage = lacking(dict.fromkeys(range(15), (0, 50)) | {19: (0, 240)}, n_outside=250)
    usual = coverage.counting(coverage.usual)
    assert (coverage.share("sub-0"), usual.share("sub-0"), usual.share("sub-19")) == (0.76, 1, 0.8)
    assert not covering_too_little([usual], 0.8)
    assert list(covering_too_little([usual], 0.81)) == ["sub-19"]


@pytest.mark.parametrize(("stated", "limit"), [(None, "90%"), (0.8, "80%")])
def test_the_methods_text_gives_the_rule_that_was_used(stated, limit):
    study = SimpleNamespace(
        people="8 participants",
        pools=[],
        family_sizes=None,
        from_series=True,
        slope=None,
        settings={"min_coverage": stated},
        summary={"regions": ["brain"], "excluded": {}},
        is_whole_brain=lambda name: True,
    )
    text = " ".join(participants(study))
    assert f"at least {limit} of each region" in text
    assert ("far smaller field of view" in text) == (stated is None)
