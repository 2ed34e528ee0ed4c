"""Zeros, codes and copies are no data; sparse counts and ordinary zeros are."""

import numpy as np
import pytest

from sccn_bids.errors import DataError
from tests import parcels
from tests.study.matrices.loading import assert_edges, load_cohort, values

R = 0.3 + parcels.symmetric_noise(20, 30)
EDGES = np.triu(np.ones((30, 30), bool), 1)


@pytest.fixture(autouse=True)
def files(folder):
    parcels.write_people(folder / "p.tsv", 20)
    parcels.write_row_atlas("atlas", range(1, 31))


def load(*stacks, coords="atlas.nii", **options):
    for session, stack in enumerate(stacks, 1):
        np.save(f"ses-{session}.npy", stack)
    return load_cohort(f"--matrices ses-*.npy --matrix-ids p.tsv --coords {coords}", **options)


def filled(stack, people, nodes, value):
    stack = stack.copy()
    for person in people:
        stack[person, nodes] = stack[person][:, nodes] = value
        np.fill_diagonal(stack[person], 1)
    return stack


def without(stack, nodes):
    return np.delete(np.delete(stack, nodes, -1), nodes, -2)


def streamlines(density):
    rng = np.random.default_rng(0)
    upper = EDGES * (rng.random((20, 30, 30)) < density) * np.ceil(rng.lognormal(3, 2, (20, 30, 30)))
    return upper + upper.transpose(0, 2, 1)


@pytest.mark.parametrize("value", [0, 1e-17, np.nan, -9999, 999, -1])
def test_a_parcel_that_many_lack_is_left_out(value):
    cohort = load(filled(R, range(1, 16, 2), [0, 7], value))
    assert_edges(cohort, without(R, [0, 7]))
    assert "sub-15 lacks 2" in cohort.warnings[0]


@pytest.mark.parametrize("value", [0, 0.5, np.nan, -9999])
def test_a_matrix_of_one_value_leaves_its_person_out(value):
    cohort = load(filled(R, [3, 5], slice(None), value))
    assert list(cohort.excluded) == ["sub-03", "sub-05"] and not cohort.warnings
    assert_edges(cohort, np.delete(R, [3, 5], 0))


def test_both_sessions_and_each_visit_count():
    later = filled(filled(R**2, [3], slice(None), 0), [6], [4], 0)
    cohort = load(R, later, paired=("2", "1"))
    assert "no data in session 2" in cohort.excluded["sub-03"]
    assert_edges(cohort, np.delete(without(R**2 - R, 4), 3, 0))
    cohort = load(R, later, R**3, slope="session_id")
    assert list(cohort.excluded_runs) == ["sub-03_ses-2"]
    assert_edges(cohort, without(R**3 - R, 4) / 2)


def test_the_zeros_of_sparse_counts_are_data():
    counts = streamlines(0.08)
    assert (~counts.any(axis=2)).sum() > 20
    cohort = load(counts)
    assert_edges(cohort, counts)
    assert not cohort.warnings


@pytest.mark.parametrize("value", [0, -9999])
def test_a_well_connected_parcel_without_a_streamline_is_no_data(value):
    counts = streamlines(0.6)
    assert_edges(load(filled(counts, range(8), [2], value)), without(counts, 2))


def test_zeros_between_two_regions():
    parcels.write_row_atlas("b", range(1, 8), x=1)
    between = R[:, :, :7].round(1)
    between[4, 9] = between[8, :, 2] = 0
    assert np.array_equal(
        values(load(between, coords="atlas.nii b.nii")), np.delete(np.delete(between, 9, 1), 2, 2)
    )


def test_a_single_code_is_refused_unless_it_lies_among_the_values():
    coded = R.copy()
    coded[4, 1, 2] = coded[4, 2, 1] = -99
    with pytest.raises(DataError, match=r"sub-04 has 2 missing .* row 2, column 3 \(-99\)"):
        load(coded)
    coded = np.rint(100 * (R - 0.3))
    coded[4, 1, 2] = coded[4, 2, 1] = -99
    assert_edges(load(coded), coded)


def test_one_person_who_lacks_a_lobe_is_left_out_instead_of_the_lobe():
    stack = filled(R, [5], slice(8), 0)
    cohort = load(stack)
    assert "small field of view" in cohort.excluded["sub-05"] and not cohort.warnings
    assert_edges(cohort, np.delete(R, 5, 0))
    assert_edges(load(stack, min_coverage=0.7), R[:, 8:, 8:])
    assert list(load(filled(R, [6], [3], 0), min_coverage=1).excluded) == ["sub-06"]


def test_copies_are_refused_among_those_who_are_analysed():
    copied = R[[*range(19), 2]]
    with pytest.raises(DataError, match=r"sub-02 .* and sub-19 .* one is a copy"):
        load(copied)
    assert len(load(copied, labels=[f"{k:02}" for k in range(19)]).participants) == 19
    later = R**2
    later[7] = R[7]
    with pytest.raises(DataError, match=r"sub-07 in session 2 .* and sub-07 in session 1"):
        load(R, later, paired=("2", "1"))
    with pytest.raises(DataError, match=r"sub-07_ses-1 .* and sub-07_ses-2"):
        load(R, later, slope="session_id")


def test_a_run_stops_if_half_of_the_region_would_be_lost():
    with pytest.raises(DataError, match=r"Only 15 of 30 parcels of A .*; sub-05, .* --min-coverage"):
        load(filled(R, [5], slice(15), 0), min_coverage=0)
