"""Participants tables from OpenNeuro and the BIDS examples, against pandas."""

import numpy as np
import pandas as pd
import pytest

from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.design import build_design
from sccn_bids.study.design.eligibility import eligible

SIZES = {
    **{"ds000201": 86, "ds000220": 26, "ds000228": 155, "ds000245": 45, "ds000248": 2, "ds002748": 72},
    **{"ds003346": 145, "ds003478": 122, "ds004302": 71, "ds005073": 31},
    **{"eyetracking_binocular": 1, "genetics_ukbb": 14, "mrs_fmrs": 15},
}


@pytest.fixture
def load(shared_data):
    def both(name):
        path = shared_data / "participants" / f"{name}.tsv"
        plain = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False).fillna("")
        plain = plain.map(lambda text: " ".join(text.split())).rename(columns=str.strip)
        plain = plain[plain.participant_id != ""].set_index("participant_id")
        return load_participants(None, path, plain.index), plain.filter(regex="^(?!Unnamed)")

    return both


@pytest.fixture
def design(load):
    def build(name, **options):
        table, variables = load(name)[0], Variables(**options)
        return build_design(table, variables, eligible(table, variables, table.known_ids)[0])

    return build


@pytest.mark.parametrize("name", SIZES)
def test_every_cell_is_read_rightly(load, name):
    table, plain = load(name)
    people = list(plain.index)
    assert table.ids == set(people) and len(people) == SIZES[name]
    for header, texts in plain.items():
        column = table.column(header, "--test")
        assert [column.text(person) for person in people] == texts.tolist()
        missing = texts.isin(["", "n/a", "N/A", "NaN", "NA"])
        numbers = pd.to_numeric(texts.mask(missing).str.replace(",", "."), errors="coerce")
        if numbers.notna().equals(~missing):
            np.testing.assert_allclose(column.numbers(people), numbers.astype(float), rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "test", "compare", "groups"),
    [
        ("ds002748", "group", ("depr", "control"), {"depr": 51, "control": 21}),
        ("ds004302", "group", ("AVH+", "AVH-"), {"AVH+": 23, "AVH-": 23}),
        ("ds000228", "Child_Adult", ("child", "adult"), {"child": 122, "adult": 33}),
    ],
)
def test_groups(design, name, test, compare, groups):
    assert design(name, test=test, compare=compare).description["groups"] == groups


def test_codes_and_labels(design, load):
    coded = design("ds003346", test="group", compare=("CUD", "HC"), covariates=("sex", "coc.age.onset"))
    assert coded.names == ["group[CUD]", "sex[women]", "coc.age.onset"]
    assert coded.tested == (load("ds003346")[1].group[coded.participants] == "2").tolist()
    assert design("ds005073", test="groupID", compare=("2", "Bipolar")).description["reference"] == "Bipolar"
    mismatched = design("ds003478", test="BDI", covariates=("sex",))
    assert mismatched.names == ["BDI", "sex[2]"] and "not among the Levels" in mismatched.warnings[0]


def test_none_is_a_level_and_colons_are_part_of_a_name(design):
    made = design("ds000228", test="Age", covariates=("Scanlog: Slice Gap",))
    assert len(made.participants) == 155 and "Scanlog: Slice Gap[None]" in made.names


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("genetics_ukbb", DataError, r"'89\+' \(lines 6, 7, 8, 14\)"),
        ("mrs_fmrs", DataError, "Every pair of levels of 'age' would be compared"),
        ("ds000248", DataError, r"missing value in age \(2\)"),
        ("eyetracking_binocular", UsageError, "no column 'age'"),
    ],
)
def test_ages_that_are_no_numbers(design, name, error, message):
    with pytest.raises(error, match=message):
        design(name, test="age")
