"""What a column means: codes for levels and for missing values, the session of a row, and the IDs."""

import numpy as np
import pandas as pd
import patsy
import pytest

from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.cell_values import Cell
from sccn_bids.files.tables.missing_codes import MissingCodes
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.design import build_design
from sccn_bids.study.design.eligibility import eligible
from tests.study.design.people import DATA, GROUPS, IDS, changed


def repeated(*values):
    return np.resize(values, 24)


def runs_of(*values):
    return np.repeat(values, 24 // len(values))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("site", runs_of(*range(1, 9))),
        ("SITE_ID", [*runs_of(11, 12, 13)[:23], 14]),
        ("ScannerNo", runs_of(35177, 66012, 167046)),
        ("centre", runs_of(1.0, 2.0, 3.0)),
        ("Standort", runs_of(0, 1, 2, 3)),
        ("x", runs_of(101, 102, 103, 104)),
    ],
)
def test_codes_are_adjusted_for_as_levels(design, name, values):
    data = DATA[["participant_id", "age"]].assign(**{name: values})
    made = design(data, test="age", covariates=(name,))
    assert np.array_equal(np.transpose(made.covariates), patsy.dmatrix("C(v)", {"v": values})[:, 1:])
    assert not made.warnings
    assert design(data, test="age", covariates=(name,), continuous=(name,)).covariates == [list(values)]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("AgeAtScan", repeated(*range(10, 17))),
        ("age_at_diagnosis", repeated(1, 2, 3, 4)),
        ("years_of_school", repeated(9, 12, 13)),
        ("sex", runs_of(1, 2)),
        ("MMSE", repeated(27, 28, 29, 30)),
        ("PANAS_byScanner", repeated(10, 12, 17)),
        ("x", repeated(*range(30, 45))),
        ("x", repeated(0.5, 1, 1.5)),
    ],
)
def test_amounts_stay_numbers_without_a_caution(design, name, values):
    made = design(DATA.assign(**{name: values}), test="iq", covariates=(name,))
    assert (made.covariates, made.warnings) == ([list(values)], [])


def test_a_tested_scale_is_a_slope_and_tested_groups_are_compared(design):
    data = DATA.assign(severity=repeated(0, 1, 2), group=repeated(1, 2, 3))
    assert design(data, test="severity").tested == list(repeated(0, 1, 2))
    assert list(design(data, test="group").contrasts) == ["2-vs-1", "3-vs-1", "3-vs-2"]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (repeated(8.5, 10, 13.5), [99]),
        (repeated(18, 40, 60, 80), [99, 99, 99]),
        (repeated(4, 6, 7, 11), [-1, -3]),
        (repeated(0, 1, 2, 7), [-1, -3]),
        (repeated(1, 2), [9]),
        (range(400, 640, 10), [999]),
        (range(400, 1600, 50), [999, 999, 999]),
        (repeated(0.2, 1.7, 3.1), [-7, 888]),
    ],
)
def test_a_value_that_may_be_a_code_stops_the_run_until_a_flag_settles_it(design, values, codes):
    values, words = [*codes, *values[len(codes) :]], tuple(map(str, sorted(set(codes))))
    data = DATA.assign(x=values)
    for options in (
        {"test": "x"},
        {"test": "age", "covariates": ("x",)},
        {"test": "age", "where": ("x>-9",)},
    ):
        with pytest.raises(DataError, match=f"give {' '.join(words)} in --missing-values.* --valid-values"):
            design(data, **options)
    assert design(data, test="x", missing_values=words).tested == values[len(codes) :]
    assert design(data, test="x", valid_values=words).tested == values


@pytest.mark.parametrize(
    "values",
    [
        [77, 88, 99, *range(100, 121)],
        [99, *range(76, 99)],
        range(-3, 21),
        range(-12, 12),
        repeated(-1, 1),
        repeated(-1, 0, 1),
        repeated(0, 3, 6, 9),
        [-1, *np.linspace(-0.9, 3, 23)],
        [999, *range(400, 1550, 50)],
    ],
)
def test_measurements_that_resemble_codes_are_fitted(design, values):
    made = design(DATA.assign(x=values), test="x")
    assert (made.tested, made.notes) == (pytest.approx(list(values)), [])


@pytest.mark.parametrize("scale", [(100, 15), (40, 10), (0, 4), (600, 120)])
def test_an_ordinary_score_has_no_code(scale):
    for scores in np.random.default_rng(0).normal(*scale, size=(25, 80)).round():
        cells = [Cell(f"{score:g}", None, 0) for score in scores]
        assert MissingCodes.among(cells, Variables()) == MissingCodes()


def test_a_far_value_can_be_declared_real(design):
    assert design(changed(iq=[9999]), test="iq", valid_values=("9999",)).tested == [9999, *DATA.iq[1:]]


def test_a_code_is_doubted_before_it_is_averaged_over_sessions(design):
    long = pd.concat([DATA.assign(session_id="a"), changed(age=[-1]).assign(session_id="b")])
    with pytest.raises(DataError, match="give -1 in --missing-values"):
        design(long, test="age@mean")


@pytest.mark.parametrize("header", ["session_id", "eventname"])
def test_a_row_of_another_session_gives_no_value(design, header):
    data = DATA.assign(**{header: "baseline_year_1"})
    with pytest.raises(DataError, match=r"for the analysed session \(iq@baseline_year_1 has one"):
        design(data, sessions=("year2",), test="iq")
    assert design(data, sessions=("year2",), test="iq@baselineYear1").tested == DATA.iq.tolist()
    for options in ({"sessions": ("baselineYear1",)}, {}, {"paired": ("year2", "baselineYear1")}):
        assert design(data, test="iq", **options).tested == DATA.iq.tolist()
    by_person = {person: ["baselineYear1" if k else "year2"] for k, person in enumerate(IDS)}
    assert design(data, sessions=by_person, test="iq").participants == IDS[1:]


def test_a_first_visits_value_is_not_taken_where_the_sessions_table_has_the_right_one(design, tmp_path):
    visits = [DATA.assign(session_id=k, age=DATA.age + 2 * k) for k in (0, 1)]
    pd.concat(visits).to_csv(tmp_path / "sessions.tsv", sep="\t", index=False)
    with pytest.raises(UsageError, match="age@mean for the value at the analysed session"):
        design(sessions=("1",), test="age")
    assert design(sessions=("1",), test="age@mean").tested == pytest.approx((DATA.age + 2).tolist())
    assert design(sessions=("0",), test="age").tested == DATA.age.tolist()
    assert design(sessions=("1",), test="iq").tested == DATA.iq.tolist()


def test_rows_of_visits_under_an_unknown_name_ask_for_that_name(design):
    with pytest.raises(DataError, match="name the column of visits 'session_id'"):
        design(pd.concat([DATA.assign(wave=1), DATA.assign(wave=2)]), test="age")


def ages_by_id(folder, table, ids):
    table.to_csv(folder / "people.csv", index=False)
    people, variables = load_participants(None, folder / "people.csv", ids), Variables(test="age")
    made = build_design(people, variables, eligible(people, variables, ids)[0])
    return dict(zip(made.participants, made.tested, strict=True))


@pytest.mark.parametrize("other", ["row", "subject", "participant_id"])
@pytest.mark.parametrize(("header", "first"), [("ScanDir ID", 1), ("ScanDir ID", 10001), ("Kennung", 10001)])
def test_the_ids_are_the_column_that_matches_the_data(tmp_path, header, first, other):
    numbers = first + np.arange(24)[::-1]
    rival = range(1, 25) if other == "row" else [f"NDAR{k}" for k in range(24)]
    table = pd.DataFrame({other: rival, header: numbers, "age": DATA.age})
    ids = [f"sub-{number:07}" for number in numbers]
    assert ages_by_id(tmp_path, table, ids) == dict(zip(ids, DATA.age, strict=True))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"No": range(1, 25), "code": [f"P{k}" for k in range(24)]}, "none clearly holds the data's IDs"),
        ({"scan ID": range(1, 25), "twin ID": range(24, 0, -1)}, "could each hold the IDs"),
    ],
)
def test_ids_are_not_guessed_from_row_numbers_or_among_rivals(tmp_path, columns, message):
    with pytest.raises(DataError, match=message):
        ages_by_id(tmp_path, pd.DataFrame(columns | {"age": DATA.age}), IDS)


def test_a_standard_column_that_matches_anyone_wins(tmp_path):
    table = pd.DataFrame({"participant_id": range(18, 42), "scan_id": range(1, 25), "age": DATA.age})
    assert list(ages_by_id(tmp_path, table, IDS).values()) == DATA.age[:7].tolist()


def test_one_person_left_is_told_why(design):
    with pytest.raises(DataError, match=r"left, 1 of 24: missing value in age \(23\)"):
        design(DATA.assign(age=[30, *[None] * 23]), test="age")
    with pytest.raises(DataError, match="Too few people"):
        design(ids=IDS[:1], test="age")


def test_a_column_is_not_both_kinds(design):
    with pytest.raises(UsageError, match="both name 'scanner'"):
        design(**GROUPS, categorical=("scanner",), continuous=("scanner",))
