"""From several tested columns, levels and families in a table to the model."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats.effects import coefficient
from sccn_bids.study.design.description import contrasts_of
from tests.study.design.people import DATA, GROUPS, changed

Y = np.random.default_rng(5).normal(size=24)
TWINS = DATA.assign(family=[*(f"f{k // 2}" for k in range(20)), "g", "h", "n/a", "n/a"])


@pytest.mark.parametrize(
    ("options", "formula", "expected", "label"),
    [
        (
            {"test": "site", "covariates": ("age",)},
            "site + age",
            {"b-vs-a": "site[T.b]", "c-vs-a": "site[T.c]", "c-vs-b": "site[T.c] - site[T.b]"},
            "site_adj-age",
        ),
        ({"test": ("age", "iq")}, "age + iq", {"age": "age", "iq": "iq"}, "age-iq"),
        (
            {"test": ("iq", "group", "sex"), "compare": ("control", "patient")},
            "iq + group + sex",
            {"iq": "iq", "control-vs-patient": "-group[T.patient]", "M-vs-F": "sex[T.M]"},
            "iq-group-sex_control-vs-patient_M-vs-F",
        ),
        (
            {"test": "age:site"},
            "age * site",
            {
                "age:b-vs-a": "age:site[T.b]",
                "age:c-vs-a": "age:site[T.c]",
                "age:c-vs-b": "age:site[T.c] - age:site[T.b]",
            },
            "age-by-site",
        ),
        (
            {**GROUPS, "test": ("group:site", "iq"), "where": ("site!=a",)},
            "group * site + iq",
            {"patient-vs-control:c-vs-b": "group[T.patient]:site[T.c]", "iq": "iq"},
            "group-by-site-iq_patient-vs-control_c-vs-b_where-site-not-a",
        ),
        (GROUPS, "group", {"patient-vs-control": "group[T.patient]"}, "group_patient-vs-control"),
    ],
)
def test_each_contrast_has_the_coefficient_of_statsmodels(design, options, formula, expected, label):
    made = design(**options)
    rows = DATA.participant_id.isin(made.participants).to_numpy()
    fit = smf.ols(f"y ~ {formula}", DATA.assign(y=Y)[rows]).fit()
    assert [contrast["name"] for contrast in contrasts_of(made.description)] == list(expected)
    for model, (name, hypothesis) in zip(made.model.by_contrast, expected.items(), strict=True):
        assert model.contrasts[0].name == name
        assert coefficient(model, Y[rows]) == pytest.approx(fit.t_test(hypothesis).effect.item())
    assert made.label == label


def test_each_contrast_is_described_as_if_alone(design):
    alone = design(test="site", compare=("c", "b")).description
    among_others = contrasts_of(design(test="site").description)[2]
    assert all(
        among_others[key] == alone[key]
        for key in ("kind", "level", "reference", "factors", "positive", "groups")
    )


def test_levels_that_two_columns_share_are_told_apart(design):
    data = DATA.assign(smokes=["yes", "no"] * 12, drinks=["yes"] * 9 + ["no"] * 15)
    assert list(design(data, test=("smokes", "drinks")).contrasts) == ["smokes yes-vs-no", "drinks yes-vs-no"]


def test_a_main_effect_beside_its_interaction_gets_a_warning(design):
    made = design(**GROUPS | {"test": ("group", "group:age")})
    assert made.names == ["group[patient]", "group[patient]:age", "age"]
    assert "'group' is tested where 'age' is 0" in made.warnings[0]


def test_families_are_no_covariate_and_those_without_one_stay(design):
    made = design(TWINS, test="age", family="family")
    assert made.model.names == ("intercept", "age") and not design.excluded
    assert made.model.families.sizes.tolist() == [2] * 10 + [1] * 4
    assert made.description["family"] == {"column": "family", "sizes": {"1": 4, "2": 10}}
    assert not made.warnings
    assert (
        made.fingerprint
        != design(TWINS.assign(family=np.roll(TWINS.family, 1)), test="age", family="family").fingerprint
    )
    assert (
        "has no effect" in design(test="age", family="age_id", data=DATA.assign(age_id=range(24))).warnings[0]
    )


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (changed(site=["d"]), {"test": "site"}, DataError, "only one person each has 'd'"),
        (
            DATA,
            {"test": "site:scanner", "categorical": ("scanner",)},
            UsageError,
            "'scanner=LEVEL,LEVEL' in --where",
        ),
        (
            DATA,
            {"test": ("age", "iq"), "covariates": ("iq",)},
            DataError,
            "'iq' is both tested and a covariate",
        ),
        (
            DATA,
            {"test": "site", "exchange_blocks": "site"},
            DataError,
            "constant within every exchange block",
        ),
        (
            TWINS,
            {"test": "age", "family": "family", "covariates": ("family",)},
            UsageError,
            "names the families",
        ),
        (TWINS, {"test": "age", "family": "site"}, DataError, "Too few families"),
        (TWINS.replace({"g": "F0"}), {"test": "age", "family": "family"}, DataError, "F0"),
    ],
)
def test_what_is_refused(design, data, options, error, message):
    with pytest.raises(error, match=message):
        design(data, **options)
