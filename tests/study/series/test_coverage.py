"""The rule for small fields of view, on planted gaps."""

from types import SimpleNamespace

import numpy as np
import pytest

from sccn_bids.extraction.regions.coverage import describe_losses, small_fields_of_view
from sccn_bids.report.methods.data import participants


def lacking(gaps, n_people=20, n_nodes=1000):
    """`gaps` gives the first and the last but one node that some of the people lack."""
    valid = {f"sub-{index}": np.ones(n_nodes, bool) for index in range(n_people)}
    for index, (start, stop) in gaps.items():
        valid[f"sub-{index}"][start:stop] = False
    return valid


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
    assert list(small_fields_of_view(lacking(gaps), "brain", "voxel")) == [f"sub-{k}" for k in leaving]


def test_two_parcels_cost_nobody_their_place():
    reasons = small_fields_of_view(lacking({0: (0, 2), 1: (5, 8)}, n_nodes=40), "A", "parcel")
    assert list(reasons) == ["sub-1"]
    assert "lacks 3 parcels of A (7.5%)" in reasons["sub-1"]


def test_whoever_costs_a_node_is_named_but_not_for_what_most_people_lack():
    valid = lacking(dict.fromkeys(range(15), (0, 50)) | {18: (60, 61), 19: (45, 55)})
    text = describe_losses(valid, "A", "vertex", n_outside=4)
    assert "60 of 1,004 vertices" in text
    assert "Most people lack 54 " in text
    assert "have, sub-19 lacks 5, sub-18 lacks 1. " in text
    assert not describe_losses(lacking({}), "A", "vertex")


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
