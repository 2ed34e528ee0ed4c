"""Pooled levels in --compare."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from sccn_bids.errors import UsageError
from sccn_bids.stats.effects import coefficient
from tests.study.design.people import DATA

TABLE = DATA.assign(dx=["SZ", "HC", "BD", "sibling", "HC", "SZ"] * 4)


@pytest.mark.parametrize(
    ("test", "compare", "formula", "term"),
    [
        ("dx", ("SZ,BD", "HC"), "ill + age", "ill"),
        ("dx", ("SZ", "HC,sibling"), "ill + age", "ill"),
        ("age:dx", ("SZ, BD", "sibling,HC"), "ill * age", "ill:age"),
    ],
)
def test_the_coefficient_is_statsmodels(design, test, compare, formula, term):
    made = design(TABLE, test=test, compare=compare, covariates=("age",), where=("iq>82",))
    ill, well = (side.replace(" ", "").split(",") for side in compare)
    table = TABLE[TABLE.dx.isin(ill + well) & (TABLE.iq > 82)].assign(ill=lambda t: 1 * t.dx.isin(ill))
    assert made.participants == list(table.participant_id)
    z = np.random.default_rng(0).normal(size=len(table))
    expected = smf.ols(f"z ~ {formula}", table.assign(z=z)).fit().params[term]
    assert coefficient(made.model, z) == pytest.approx(expected)


def test_a_pool_has_one_name_in_any_order(design):
    made = design(TABLE, test="dx", compare=("SZ,BD", "HC"))
    assert made == design(TABLE, test="dx", compare=("BD,SZ,BD", "HC"))
    assert (made.label, made.names) == ("dx_BDplusSZ-vs-HC", ["dx[BD+SZ]"])
    assert made.description["pools"] == {"BD+SZ": {"BD": 4, "SZ": 8}}
    assert design.excluded["sub-04"] == "dx is sibling: not a compared level"


@pytest.mark.parametrize(
    ("name", "compare", "groups"),
    [
        ("SZ,BD", ("SZ,BD", "HC"), {"SZ,BD": 4, "HC": 8}),
        ("x, y", ("x, y,BD", "HC"), {"BD+x, y": 8, "HC": 8}),
        ("BD+SZ", ("SZ,BD", "BD+SZ"), {"BD & SZ": 12, "BD+SZ": 4}),
    ],
)
def test_a_levels_own_name_wins(design, name, compare, groups):
    assert design(TABLE.replace("sibling", name), test="dx", compare=compare).description["groups"] == groups


def test_codes_are_pooled_under_their_labels(design):
    made = design(
        levels={"scanner": {1: "GE", 2: "Philips", 10: "Siemens"}}, test="scanner", compare=("1,2", "10")
    )
    assert made.description["groups"] == {"GE+Philips": 16, "Siemens": 8}


def test_a_pool_that_reads_as_a_number_is_not_guessed(design):
    table = DATA.assign(dx=[0, 1, 2] * 8)
    with pytest.raises(UsageError, match="could be the level 1 of 'dx', or two pooled levels"):
        design(table, test="dx", compare=("1,0", "2"))
    assert design(table, test="dx", compare=("1, 0", "2")).tested == [1, 1, 0] * 8


@pytest.mark.parametrize(
    ("compare", "message"),
    [
        (("SZ,BD", "HC,BD"), "'BD' on both sides"),
        (("SZ,BP", "HC"), "no level 'BP'"),
        (("SZ,", "HC"), "no level ''"),
    ],
)
def test_mistakes(design, compare, message):
    with pytest.raises(UsageError, match=message):
        design(TABLE, test="age:dx", compare=compare)
