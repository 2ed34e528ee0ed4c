from datetime import date

import pytest

from sccn_bids.errors import UserError
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.design import make_design
from sccn_bids.study.design.visits import choose_visits, timed_visits

VISITS = [("sub-01", "01"), ("sub-01", "02"), ("sub-01", "03"), ("sub-02", "01"), ("sub-02", "03")]
AGES = [9.5, 10.25, 12, 8, 11.5]


def write_sessions(folder, cells, name="sessions.tsv"):
    rows = "".join(
        f"{person}\t{int(ses)}\t{cell}\n" for (person, ses), cell in zip(VISITS, cells, strict=False)
    )
    (folder / name).write_text(f"participant_id\tsession_id\tage\n{rows}")


def table_in(folder):
    return load_participants(folder, None, ["sub-01", "sub-02"], required=False)


def times_of(folder, cells, name="age", missing=()):
    write_sessions(folder, cells)
    return table_in(folder).read_times(name, VISITS, Variables(missing_values=tuple(missing)))


@pytest.mark.parametrize("layout", ["sessions.tsv", "participants.tsv", "per person"])
def test_times_come_from_any_table_of_sessions(tmp_path, layout):
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t9\nsub-02\t8\n")
    if layout == "per person":
        rows = {"sub-01": "ses-03\t12\nses-01\t9,5\nses-02\t10,25\n", "sub-02": "ses-1\t8\nSES-3\t11,5\n"}
        for person, text in rows.items():
            (tmp_path / person).mkdir()
            (tmp_path / person / f"{person}_sessions.tsv").write_text(f"session_id\tAge\n{text}")
    else:
        write_sessions(tmp_path, AGES, layout)
    assert table_in(tmp_path).read_times("age", VISITS).values == dict(zip(VISITS, AGES, strict=True))


def test_a_visit_without_a_time_has_its_reason(tmp_path):
    times = times_of(tmp_path, [9.5, "n/a", -999, -1], missing=["-1"])
    assert list(map(times.why_missing, [*VISITS, ("sub-02", "")])) == [
        "",
        "missing value in age",
        "missing value in age (-999)",
        "missing value in age (-1)",
        "no row with age",
        "no session label",
    ]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y-%m-%dT09:30:00", "%Y-%m-%d 09:30", "%Y-%m-%dT09:30:00.25Z", "%Y/%m/%d", "%Y%m%d"]
)
def test_dates_are_years_since_each_persons_first(tmp_path, form):
    days = [date(2020, 3, 1), date(2019, 12, 31), date(2024, 3, 1), date(1900, 1, 1), date(1900, 1, 2)]
    times = times_of(tmp_path, [day.strftime(form) for day in days])
    assert [365.25 * time for time in times.values.values()] == pytest.approx([61, 0, 1522, 0, 1])
    visits = choose_visits(times, {"sub-01": dict.fromkeys(["01", "02", "03"], "")})
    assert visits.sessions == {"sub-01": ["02", "01", "03"]}
    assert "Slopes are per year" in visits.warnings(times)[0]


def test_a_spreadsheets_numbers_for_dates_are_pointed_out(tmp_path):
    assert "slopes are per day" in times_of(tmp_path, [43528, 43845, 44354]).notes[0]
    assert not times_of(tmp_path, AGES).notes


@pytest.mark.parametrize(
    ("cells", "unit"), [(AGES, "unit of age"), ([f"20{year}-01-31" for year in (20, 21, 22, 20, 23)], "year")]
)
def test_the_design_knows_the_unit(tmp_path, cells, unit):
    write_sessions(tmp_path, cells)
    sessions = {"sub-01": ["01", "02", "03"], "sub-02": ["01", "03"]}
    table = timed_visits(table_in(tmp_path), "age", sessions, Variables())[0]
    design = make_design(table, Variables(), list(sessions), slope="age")
    assert design.description["positive"] == f"the change in connectivity per {unit} is positive"


def test_labels_are_times_without_a_table(tmp_path):
    table = table_in(tmp_path)
    for name in ("session_id", "session"):
        assert list(table.read_times(name, VISITS).values.values()) == [1, 2, 3, 1, 3]
    dated = table.read_times("session", [("sub-01", "20191231"), ("sub-01", "20200101")])
    assert list(dated.values.values()) == pytest.approx([0, 1 / 365.25])
    with pytest.raises(UserError, match=r"'pilot' are not numbers.*--session-label"):
        table.read_times("session_id", [*VISITS, ("sub-01", "pilot")])
    with pytest.raises(UserError, match="no table of sessions to take 'age' from"):
        table.read_times("age", VISITS)
    with pytest.raises(UserError, match="none was found"):
        table.read_times("session", [("sub-01", "")])


@pytest.mark.parametrize(
    ("cells", "name", "message"),
    [
        ([9, 9, 9, 8, 8], "age", "'age' has one value a person.*--slope session_id"),
        (AGES, "iq", "'iq' has one value a person"),
        (AGES, "ages", "no column 'ages'. Did you mean 'age'"),
        (["early", "mid", "late", "early", "late"], "age", r"'early' \(lines 2, 5\).*plain numbers"),
        ([9, "10 y", 12, 8, 11], "age", r"has '10 y' \(line 3\)\. "),
        (["01/02/2020", "01/03/2020", "01/04/2020"], "age", "'01/02/2020'.*YYYY-MM-DD"),
        (["2020-01-02", "2020-02-30", "2021-01-02"], "age", r"holds dates, but also '2020-02-30' \(line 3\)"),
        ([9.5, 10.25, 99, 8, 11.5], "age", r"'99' \(line 4\).*give 99 in --missing-values"),
        (["n/a"] * 5, "age", "no value of 'age' for any session"),
    ],
)
def test_a_column_that_gives_no_times_is_refused(tmp_path, cells, name, message):
    (tmp_path / "participants.tsv").write_text("participant_id\tiq\nsub-01\t90\nsub-02\t110\n")
    with pytest.raises(UserError, match=message):
        times_of(tmp_path, cells, name)


def test_a_persons_value_comes_from_the_visits_that_have_one(tmp_path):
    rows = "sub-01\t1\tF\t4\nsub-01\t2\t\t\nsub-01\t3\t\t8\nsub-01\t4\t\t50\nsub-02\t1\t\t\nsub-02\t2\t\t\n"
    (tmp_path / "participants.tsv").write_text(f"participant_id\tsession_id\tsex\tscore\n{rows}")
    table, _ = timed_visits(table_in(tmp_path), "session", {"sub-01": "123", "sub-02": "12"}, Variables())
    assert list(map(table.column("sex", "--test").level, ["sub-01", "sub-02"])) == ["F", None]
    assert table.column("score@mean", "--test").numbers(["sub-01"]) == [6]
    with pytest.raises(UserError, match="score@1, score@3, score@mean"):
        table.column("score", "--test")


def test_visits_close_in_time_are_pointed_out(tmp_path):
    sessions = {"sub-01": ["10", "20", "30"], "sub-02": ["10", "30"], "sub-03": ["10", "20"]}
    table, visits = timed_visits(table_in(tmp_path), "session", sessions, Variables())
    assert not visits.warnings(table.times)
    table, visits = timed_visits(table, "session", sessions | {"sub-03": ["10", "12"]}, Variables())
    (warning,) = visits.warnings(table.times)
    assert "typical person's: sub-03 (10 times)." in warning
