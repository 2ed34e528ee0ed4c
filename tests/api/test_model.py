"""A pandas table gives the design that the command makes of the same table as a file."""

import numpy as np
import pandas as pd
import pytest

from sccn_bids.api.table_model import design_of, frame_participants, make_variables, with_keywords
from sccn_bids.errors import UserError
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.study.design.design import build_design
from sccn_bids.study.design.eligibility import eligible


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "participant_id": [f"sub-{number:02}" for number in range(24)],
            "group": ["SZ", "control", "BD"] * 8,
            "age": rng.normal(40, 9, 24),
            "dose": rng.uniform(1, 9, 24).round(3),  # such as 1.234, which has no thousands separator
            "site": [1.0, 2.0, 3.0] * 2 + [3.0, 1.0, 2.0] * 6,
            "smokes": [True, False] * 12,
        }
    )
    table.loc[3, "age"] = table.loc[4, "site"] = np.nan
    return table


def design(table, test, compare=None, exchange_blocks=None, **lists):
    people = frame_participants(table)
    return design_of(people, make_variables(test, compare, exchange_blocks, **lists), people.known_ids)


def test_a_list_of_levels_is_pooled(table):
    made, _ = design(table, "group", (["SZ", "BD"], "control"))
    assert made.tested == [1, 0, 1] * 8 and made == design(table, "group", ("SZ,BD", "control"))[0]


def test_comparisons_choose_rows(table):
    made, _ = design(table, "age", where=["dose>1.500", "participant_id!=sub-00", "smokes!=False"])
    assert made.participants == list(table[1:].query("dose > 1.5 and smokes").participant_id)


def other_forms(table):
    """The same people and values, as pandas may hold them."""
    by_id = table.set_index("participant_id")
    return [
        table.convert_dtypes(),
        table.astype(object),
        table.astype(str),
        table.astype({"group": "category", "site": "category", "smokes": "category"}),
        by_id,
        by_id.rename_axis(None),
        table.set_index(["participant_id", "group"]),
        table.set_axis([0, 1] * 12).assign(series=[np.zeros(3)] * 24),
        table.fillna({"age": -999}),
    ]


@pytest.mark.parametrize(
    "model",
    [
        {"test": "group", "compare": ("SZ", "BD"), "covariates": ["age", "site"], "categorical": "site"},
        {"test": "group:age", "compare": ["SZ", "control"], "covariates": ["dose", "smokes"]},
        {"test": "dose", "exchange_blocks": "site", "where": "group=SZ,BD"},
        {"test": "site", "compare": (3, 1.0)},
    ],
)
def test_the_design_is_that_of_the_file(table, model, tmp_path):
    table.to_csv(tmp_path / "table.tsv", sep="\t", index=False)
    people = load_participants(None, tmp_path / "table.tsv", table.participant_id)
    variables = make_variables(**({"compare": None, "exchange_blocks": None} | model))
    expected = build_design(people, variables, eligible(people, variables, people.known_ids)[0])
    for frame in (table, *other_forms(table)):
        pd.testing.assert_frame_equal(design(frame, **model)[0].table, expected.table, check_exact=True)


@pytest.mark.parametrize("dtype", [object, "boolean"])
@pytest.mark.parametrize(("compare", "sign"), [(None, True), ((True, False), True), ((0, 1), False)])
def test_a_boolean_column_is_tested_as_it_stands(table, dtype, compare, sign):
    table["smokes"] = pd.Series([None, *table.smokes[1:]], dtype=dtype)
    made, warnings = design(table, "smokes", compare)
    assert made.tested == (table.smokes[1:] == sign).tolist()
    assert warnings == ["Left out 1 of 24 people (sub-00): missing value in smokes."]


def test_a_categorical_of_numbers_holds_levels(table):
    table["site"] = pd.Categorical(table.site, [3, 2, 1, 9])
    assert design(table, "dose", covariates="site")[0].names == ["dose", "site[2]", "site[3]"]


@pytest.mark.parametrize(("index", "name"), [(range(100, 124), "row 103"), ([0, 1] * 12, "position 3")])
def test_people_without_ids_go_by_their_rows(table, index, name):
    warnings = design(table.drop(columns="participant_id").set_axis(index), "age")[1]
    assert warnings == [f"Left out 1 of 24 people ({name}): missing value in age."]


@pytest.mark.parametrize(
    ("columns", "model", "message"),
    [
        ({}, {"test": "agee"}, "`test`: `table` has no column 'agee'. Did you mean 'age'?"),
        ({"sex": ["F", "M"] * 12}, {"test": "sex"}, "Give two of them in `compare`"),
        ({}, {"test": "group", "compare": "SZ"}, "`compare` takes two levels"),
        ({}, {"test": "age", "exchange_blocks": [1, 2] * 12}, "`exchange_blocks` takes the name of one"),
        ({}, {"test": "age", "covariates": "dose, site"}, "give each separately"),
        ({"age": [*range(23), "old"]}, {"test": "age"}, "but also 'old' (sub-23)"),
        ({"age": [*range(23), np.inf]}, {"test": "age"}, "give 'age' in `categorical`."),
        ({"sex": ["F", "f", "M"] * 8}, {"test": "age", "covariates": "sex"}, "with a categorical dtype"),
        (
            {},
            {"test": "age", "covariates": "participant_id"},
            "a categorical dtype. Relatives and twins go in `families`",
        ),
        ({"participant_id": [*range(12)] * 2}, {"test": "age"}, "duplicate IDs in 'participant_id'"),
    ],
)
def test_messages_speak_of_keywords_and_people(table, columns, model, message):
    with pytest.raises(UserError) as caught:
        design(table.assign(**columns), **model)
    assert message in str(caught.value)
    assert "--" not in str(caught.value)


def test_a_users_text_is_not_taken_for_a_flag():
    assert (
        with_keywords("'--x' in a--b, under --min-coverage 0.9") == "'--x' in a--b, under `min_coverage` 0.9"
    )
