"""Who is related, going by the participants table."""

import pandas as pd
import pytest

from sccn_bids.errors import DataError
from tests.study.design.people import DATA, GROUPS

PAIRS = [1 + k // 2 for k in range(24)]


def sizes(made):
    return sorted(made.model.relatives.sizes.tolist(), reverse=True)


@pytest.mark.parametrize("name", ["family_id", "Family ID", "rel_family_id", "FID", "family", "twin_id"])
def test_a_column_of_families_is_used_unasked(design, name):
    data = DATA.assign(**{name: PAIRS})
    made = design(data, test="age")
    assert sizes(made) == [2] * 12 and not made.warnings
    assert made == design(data, test="age", family=name)
    declared = design(data, test="age", family="none").model
    assert declared.families is None and declared.declared_unrelated


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("family_id", range(24)),
        ("FID", [0] * 24),
        ("family", ["yes", "no"] * 12),
        ("family_history", PAIRS),
        ("siblings", PAIRS),
    ],
)
def test_other_columns_make_no_families(design, name, values):
    assert design(DATA.assign(**{name: values}), test="age") == design(test="age")


def test_twins_who_are_compared_with_each_other_stay_exchange_blocks(design):
    made = design(DATA.assign(family_id=PAIRS), **GROUPS, exchange_blocks="family_id")
    assert made.families is None and len(set(made.blocks)) == 12


@pytest.mark.parametrize("code", [0, "0.0", -1, 999, -999, "none", "None", "unknown", "", "n/a"])
@pytest.mark.parametrize("family", [None, "family_id"])
def test_a_code_for_no_relatives_makes_no_family(design, code, family):
    made = design(DATA.assign(family_id=[*PAIRS[:12], *[code] * 12]), test="age", family=family)
    assert sizes(made) == [2] * 6 + [1] * 12 and not made.notes
    assert made.description["family"]["sizes"] == {"1": 12, "2": 6}


@pytest.mark.parametrize("first", [0, 990])
def test_real_families_may_have_the_numbers_0_and_999(design, first):
    assert sizes(design(DATA.assign(family_id=[first + k // 2 for k in range(24)]), test="age")) == [2] * 12


@pytest.mark.parametrize("family", [None, "family_id"])
def test_the_family_of_any_session_holds_for_all(design, family):
    baseline = DATA.assign(session_id="baseline", family_id=PAIRS)
    later = DATA.assign(session_id="later", family_id=None)
    made = design(pd.concat([later, baseline]), sessions=("later",), test="age", family=family)
    assert sizes(made) == [2] * 12
    with pytest.raises(DataError, match="different values of 'family_id'"):
        design(
            pd.concat([later.assign(family_id=50), baseline]), sessions=("later",), test="age", family=family
        )
