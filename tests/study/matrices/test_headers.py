"""Matrices as tools write them: with headers, in any order, and with rows of empty cells."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sccn_bids.errors import DataError
from sccn_bids.files.matrices.array_files import ArrayFile
from sccn_bids.study.matrices.read_coordinates import read_coordinates
from tests import parcels
from tests.study.matrices.loading import LABELS, NAMES, assert_edges, load_cohort, values

Z = parcels.symmetric_noise(6, 12).round(5)
ORDERS = [np.random.default_rng(person).permutation(12) for person in range(6)]

pytestmark = pytest.mark.usefixtures("six_people")


def load(coords="atlas.nii", more=""):
    return load_cohort(f"--matrices fc --coords {coords} {more}")


def write(headings=NAMES, orders=ORDERS, matrices=Z, **options):
    for person, (matrix, order) in enumerate(zip(matrices, orders, strict=True)):
        table = pd.DataFrame(matrix, headings, headings).iloc[order, order]
        table.to_csv(f"fc/sub-{person:02}.csv", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": False},
        {"header": False},
        {"sep": "\t", "index_label": "Node"},
        {"sep": " ", "index_label": False, "quoting": 2},
        {"sep": ";", "decimal": ","},
    ],
    ids=["pandas", "header", "first column", "XCP-D", "R", "German"],
)
@pytest.mark.parametrize("headings", [NAMES, LABELS, np.arange(12)], ids=["names", "labels", "places"])
def test_each_persons_order_is_undone(headings, options):
    write(headings, **options)
    cohort = load()
    assert_edges(cohort, Z)
    assert not cohort.warnings


@pytest.mark.parametrize(
    "headings",
    [
        ["X" + name.replace("-", ".") for name in NAMES],
        [name.removeprefix("7Networks_").upper() for name in NAMES],
        [f"V{place + 1}" for place in range(12)],
        [f"Mean_{label}" for label in LABELS],
    ],
)
def test_names_as_other_programs_spell_them(headings):
    write(headings, index=False)
    assert_edges(load(), Z)


def test_a_numbered_index_follows_the_header_in_any_format():
    for person, order in enumerate(ORDERS):
        table = pd.DataFrame(Z[person][np.ix_(order, order)], columns=NAMES[order])
        stem = f"fc/sub-{person:02}"
        if person < 2:
            table.to_excel(f"{stem}.xlsx")
        elif person < 4:
            parcels.write_cifti(f"{stem}.pconn.nii", table, table.columns)
        elif person < 5:
            np.savetxt(f"{stem}.txt", table, header=" ".join(table.columns))
        else:
            table.to_csv(f"{stem}.csv")
    assert_edges(load(), Z)


@pytest.mark.parametrize("header", [False, True])
def test_a_first_row_of_counts_is_no_header(header):
    counts = np.rint(1000 * np.abs(Z)).astype(int)
    write(np.arange(12), [np.arange(12)] * 6, counts, header=header, index=False)
    assert_edges(load(), counts)


@pytest.mark.parametrize("lost", [0, 4, 11])
@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
def test_a_row_of_empty_cells_is_a_parcel_without_data(lost, options):
    holed = Z.copy()
    holed[3, lost] = holed[3, :, lost] = np.nan
    write(orders=[np.arange(12)] * 6, matrices=holed, **options)
    with Path("fc/sub-01.csv").open("a") as padded:
        padded.write(",,,,,,,,,,,\n\n")
    assert_edges(load(), np.delete(np.delete(Z, lost, 1), lost, 2))


@pytest.mark.parametrize("headings", [NAMES, np.arange(12)])
@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
def test_a_matrix_of_empty_cells_is_a_person_without_data(headings, options):
    write(headings, [np.arange(12)] * 6, [*Z[:5], np.nan * Z[5]], **options)
    assert_edges(load(), Z[:5])


def test_a_header_may_lack_a_parcel_or_have_one_that_the_image_lost():
    write(orders=[order[order != 4] if person == 2 else order for person, order in enumerate(ORDERS)])
    parcels.write_row_atlas("atlas", LABELS[1:])
    kept = np.delete(np.arange(12), [0, 4])
    assert_edges(load(), Z[:, kept][:, :, kept])


def test_names_say_which_of_two_equal_regions_is_in_the_rows():
    parcels.write_row_atlas("left", LABELS[:6], NAMES[:6])
    parcels.write_row_atlas("right", LABELS[6:], NAMES[6:], x=1)
    for person, matrix in enumerate(Z):
        table = pd.DataFrame(matrix, NAMES, NAMES).iloc[5::-1, 6:]
        (table.T if person % 2 else table).to_csv(f"fc/sub-{person:02}.csv")
    assert np.allclose(values(load("left.nii right.nii")), Z[:, :6, 6:])


def test_named_positions_and_their_named_neighbours():
    write()
    pd.DataFrame({"name": NAMES, "x": LABELS * 1.5, "y": 0, "z": 0}).to_csv("xyz.csv")
    chain = np.abs(np.subtract.outer(range(12), range(12))) == 1
    pd.DataFrame(chain * 1, NAMES, NAMES).iloc[ORDERS[0], ORDERS[0]].to_csv("chain.csv")
    cohort = load("xyz.csv", "--adjacency chain.csv")
    assert_edges(cohort, Z)
    assert np.array_equal(cohort.regions["A"].adjacency.toarray(), chain)


def test_without_names_in_the_atlas_all_headers_must_be_the_same():
    Path("atlas.tsv").unlink()
    write(orders=[np.arange(12)] * 6)
    assert_edges(load(), Z)
    write()
    with pytest.raises(DataError, match="different headers"):
        load()


@pytest.mark.parametrize(
    ("headings", "orders", "message"),
    [
        ([*NAMES[:-1], "Insula"], ORDERS, "names 'Insula', which --coords does not have"),
        (LABELS + 1, ORDERS, "which --coords does not have"),
        ([*NAMES[:-1], NAMES[0]], ORDERS, "some are there twice"),
        (NAMES, [np.arange(8)] * 6, "seem to be of another atlas"),
        (np.arange(12), [np.arange(11)] * 6, r"shape \(11, 11\), which does not fit"),
    ],
)
def test_a_header_that_could_give_a_wrong_parcel_is_refused(headings, orders, message):
    write(headings, orders, index=False)
    with pytest.raises(DataError, match=message):
        load()


def test_a_file_without_a_header_is_refused_beside_those_in_another_order():
    write()
    np.savetxt("fc/sub-03.csv", Z[3], delimiter=",")
    with pytest.raises(DataError, match=r"sub-03\.csv does not say which order"):
        load()


def test_an_empty_column_of_coordinates_is_padding_only_at_the_end(tmp_path):
    path = tmp_path / "xyz.csv"
    path.write_text("1,2,3,\n4,5,7,\n")
    assert read_coordinates(ArrayFile(path), None).coords.tolist() == [[1, 2, 3], [4, 5, 7]]
    path.write_text("1,,3\n4,,7\n")
    with pytest.raises(DataError, match="missing or impossible coordinate"):
        read_coordinates(ArrayFile(path), None)
