"""--where, against pandas' own queries."""

import shlex

import pytest

from sccn_bids.cli.parser import parse_settings
from sccn_bids.errors import DataError, UsageError
from sccn_bids.settings.command_line import command_line
from sccn_bids.settings.config_file import settings_toml
from tests.study.design.people import DATA, GROUPS, IDS, changed

IQ = int(DATA.iq.sort_values().iloc[12])


@pytest.mark.parametrize(
    ("where", "query", "label"),
    [
        (f"iq>{IQ}", f"iq > {IQ}", f"iq-above-{IQ}"),
        (f"iq >= {IQ}", f"iq >= {IQ}", f"iq-at-least-{IQ}"),
        (f"iq<{IQ}", f"iq < {IQ}", f"iq-below-{IQ}"),
        (f"IQ<={IQ}.0", f"iq <= {IQ}", f"iq-at-most-{IQ}"),
        ("age>30,5", "age > 30.5", "age-above-30p5"),
        ("age>-1", "age > -1", "age-above-minus1"),
        ("site!=a,c", "site == 'b'", "site-not-a-c"),
        ("scanner!=10", "scanner != 10", "scanner-not-10"),
    ],
)
def test_the_people_are_those_of_a_query(design, where, query, label):
    made = design(**GROUPS, where=(where,))
    assert made.participants == list(DATA.query(query).participant_id)
    assert made.label == f"group_patient-vs-control_where-{label}"
    assert design(**GROUPS, where=tuple(made.description["where"])) == made


def test_a_label_tells_lists_of_people_apart_without_naming_them(design):
    first, second = (design(**GROUPS, where=(f"participant_id!={ids}",)) for ids in ("sub-01,2", "sub-01,3"))
    assert first.participants == IDS[2:]
    assert first.label != second.label and "sub" not in first.label
    assert design(**GROUPS, where=tuple(first.description["where"])) == first


@pytest.mark.parametrize("where", ["age>10", "age<100", "age!=30.5"])
def test_a_missing_value_meets_no_condition(design, where):
    ages = ["n/a", "9999", "-1", "unknown", *(str(age).replace(".", ",") for age in [*DATA.age[4:-1], 30.5])]
    made = design(changed(age=ages), **GROUPS, where=(where,), missing_values=("-1",))
    assert made.participants == IDS[4 : 23 if "!" in where else 24]
    codes = ("", " (9999)", " (-1)", " (unknown)")
    assert [design.excluded[person] for person in IDS[:4]] == [
        f"missing value in age{code}" for code in codes
    ]


def test_the_reason_names_the_bound(design):
    design(changed(age=[17]), **GROUPS, where=("age>=18",))
    assert design.excluded == {"sub-01": "age is below 18: left out by --where"}


@pytest.mark.parametrize(
    ("name", "where"),
    [("age>65", "age>65=<5"), ("age>", "age>=<5"), ("age!", "age!=<5"), ("age>65", "age>65!=b,c")],
)
def test_signs_in_names_and_levels_are_text(design, name, where):
    data = DATA.assign(**{name: DATA.site.replace("a", "<5")})
    assert design(data, **GROUPS, where=(where,)).participants == IDS[:8]


def test_a_session_is_compared(design, tmp_path):
    rows = [
        f"{person}\t{ses}\t{k * step}"
        for k, person in enumerate(IDS)
        for ses, step in (("pre", 1), ("post", 2))
    ]
    (tmp_path / "sessions.tsv").write_text("\n".join(["participant_id\tsession_id\tscore", *rows]))
    assert design(**GROUPS, where=("score@post>=20",)).participants == IDS[10:]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("site>1", "needs numbers, but column 'site' holds text"),
        ("age>old", "'old' is not a number"),
        ("iq<1,250", "Write 1,2500 or 1250"),
        ("agee>=25", "no column 'agee'. Did you mean 'age'"),
        ("age", "needs those quotes"),
        ("site!=d", "no level 'd'"),
        ("participant_id!=sub-99", "no participant 'sub-99'"),
    ],
)
def test_mistakes(design, where, message):
    with pytest.raises(UsageError, match=message):
        design(DATA.assign(age=DATA.iq), **GROUPS, where=(where,))


def test_a_word_among_the_numbers_is_named(design):
    with pytest.raises(DataError, match="should hold numbers, but has '>89'"):
        design(changed(age=[">89"]), **GROUPS, where=("age>25",))


def test_conditions_survive_the_command_and_the_settings_file(tmp_path):
    settings = parse_settings(["in", "out", "group", "--where", "age>=25", "--where=site!=a"])
    assert "--where 'age>=25' --where 'site!=a'" in command_line(settings)
    (tmp_path / "s.toml").write_text(settings_toml(settings))
    for words in (shlex.split(command_line(settings))[1:], ["--config-file", str(tmp_path / "s.toml")]):
        assert parse_settings(words).variables.where == ("age>=25", "site!=a")
