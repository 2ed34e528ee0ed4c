import re

import numpy as np
import pandas as pd
import patsy
import pytest

from sccn_bids.cli.parser import parse_settings
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.settings import Variables
from sccn_bids.settings.config_file import settings_toml
from sccn_bids.study.design.design import Design, build_design
from sccn_bids.study.design.eligibility import needs_table
from tests.study.design.people import DATA, FD, GROUPS, IDS, changed


@pytest.mark.parametrize(
    ("options", "formula", "tested"),
    [
        (GROUPS, "group", "group[T.patient]"),
        ({"test": "group", "compare": ("control", "patient")}, "I(1 * (group == 'control'))", "I("),
        ({"test": "age", "covariates": ("site", "sex", "iq")}, "age + site + sex + iq", "age"),
        ({"test": "age", "covariates": ("scanner",), "categorical": ("scanner",)}, "age + C(scanner)", "age"),
        (
            {**GROUPS, "test": "group:age", "covariates": ("age", "sex")},
            "group * age + sex",
            "group[T.patient]:",
        ),
        ({**GROUPS, "test": "age:group"}, "age * group", "age:"),
        ({"test": "age:iq"}, "age * iq", "age:iq"),
        ({**GROUPS, "test": "sex:group"}, "sex * group", "sex[T.M]:"),
        ({**GROUPS, "covariates": ("site:age", "age:age")}, "group + site * age + I(age**2)", "group"),
        ({**GROUPS, "covariates": ("mean_fd", "mean_connectivity")}, "group + fd", "group"),
        ({"test": "mean_fd"}, "fd", "fd"),
        ({**GROUPS, "exchange_blocks": "site", "covariates": ("site",)}, "group + site", "group"),
    ],
)
def test_the_matrix_is_patsys(design, options, formula, tested):
    model = design(**options).model
    expected = patsy.dmatrix(formula, DATA.assign(fd=FD.values), return_type="dataframe")
    assert sorted(map(tuple, model.matrix.T.round(9))) == sorted(map(tuple, expected.values.T.round(9)))
    name = [name for name in expected if name.startswith(tested)][-1]
    assert np.allclose(model.matrix[:, model.tested_column], expected[name])
    assert model.mean_connectivity == ("mean_connectivity" in options.get("covariates", ()))


def test_description_and_table(design):
    made = design(**GROUPS, covariates=("age", "sex"), where=("site=a,c",))
    assert list(made.table) == ["participant_id", "intercept", "group[patient]", "age", "sex[M]"]
    assert made.participants == IDS[:8] + IDS[16:]
    assert made.tested_values == ["patient", "control"] * 8
    assert made.description["groups"] == {"patient": 8, "control": 8}
    assert made.description["positive"] == "connectivity is higher in patient than in control (group)"
    assert made.label == "group_patient-vs-control_adj-age-sex_where-site-a-c"
    assert design.excluded["sub-09"] == "site is b: left out by --where"
    assert not made.warnings


def test_everyone_left_out_has_a_reason(design):
    data = changed(group=["sibling", "n/a"], age=[1, 2, "NA", "None"])
    made = design(data[data.participant_id != "sub-05"], ids=IDS[:-1], **GROUPS, covariates=("age",))
    assert made.participants == IDS[5:-1]
    assert design.excluded == {
        "sub-01": "group is sibling: not a compared level",
        "sub-02": "missing value in group",
        "sub-03": "missing value in age",
        "sub-04": "missing value in age (None)",
        "sub-05": "not in the participants table",
        "sub-24": "in the participants table, but has no imaging data",
    }


def test_paired(design):
    alone = design(paired=("post", "pre"), covariates=("age",))
    assert alone.model.flips_signs and alone.description["kind"] == "paired"
    assert np.allclose(alone.model.matrix, np.column_stack([np.ones(24), DATA.age - DATA.age.mean()]))
    by_group = design(paired=("post", "pre"), **GROUPS)
    assert not by_group.model.flips_signs and by_group.tested == [1, 0] * 12
    assert by_group.label == "group_patient-vs-control_ses-post-vs-pre"


def test_paired_alone_needs_no_table(tmp_path):
    variables = Variables(covariates=("mean_fd",))
    table = load_participants(tmp_path / "d", None, IDS, required=needs_table(variables))
    assert build_design(table, variables, IDS, FD, ("2", "1")).model.names == ("intercept", "mean_fd")
    with pytest.raises(DataError, match="mean_fd is not known for 'sub-01'"):
        build_design(table, variables, IDS, FD.mask(FD.index == "sub-01"), ("2", "1"))


@pytest.mark.parametrize("compare", [("2", "1"), ("CUD", "HC"), ("2.0", "HC")])
def test_codes_take_their_labels_from_the_json(design, compare):
    levels = {
        "group": {"1": "HC", "2": {"Description": "CUD"}},
        "scanner": {"1": "GE", "2": "Philips", "10": ""},
    }
    data = DATA.assign(group=["2", "1.0", "2.0", "1"] * 6)
    made = design(data, levels, test="group", compare=compare, covariates=("scanner",))
    assert made.names == ["group[CUD]", "scanner[Philips]", "scanner[10]"]
    assert made.tested == [1, 0] * 12
    with pytest.raises(UsageError, match=r"'1 \(HC\)', '2 \(CUD\)'"):
        design(data, test="group")


def test_the_json_can_declare_lookalikes_and_na_as_levels(design):
    data = DATA.assign(site=["AA", "Aa", "NA"] * 8)
    made = design(
        data, {"site": {"AA": "", "Aa": "", "NA": "North America"}}, test="age", covariates=("site",)
    )
    assert made.names == ["age", "site[Aa]", "site[NA]"] and len(made.participants) == 24


def test_odd_headers_and_levels(design):
    data = DATA.rename(
        columns={"participant_id": "Subject ID", "age": "Scan: age", "sex": "a=b", "iq": "group:iq"}
    )
    data["a=b"] = ["=1+1", "=1+1", "x, y", "z"] * 6
    assert design(data, test="group:iq").description["kind"] == "number"
    made = design(data, test="Group:Scan: age", compare=GROUPS["compare"], where=("a=b==1+1,x, y",))
    assert made.names[0] == "group[patient]:Scan: age" and len(made.participants) == 18


def test_labels_are_safe_and_tell_levels_apart(design):
    names = ["AVH+", "AVH-", "a/b", "a b", "../..", "患者", "对照", "x" * 300]
    data = DATA.assign(group=names + ["HC"] * 16)
    labels = [design(data, test="group", compare=(name, "HC")).label for name in names]
    assert labels[:2] == ["group_AVHplus-vs-HC", "group_AVHminus-vs-HC"]
    assert len(set(labels)) == len(names)
    assert all(re.fullmatch(r"\w[\w-]{1,99}", label, re.ASCII) for label in labels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "which column to test"),
        ({"test": "grop"}, "no column 'grop'. Did you mean 'group'"),
        ({"test": "age:qi2"}, "no column 'qi2'"),
        ({"test": "age", "covariates": ("meanfd",)}, "Did you mean 'mean_fd'"),
        ({"test": "age", "covariates": ("iq,sex",)}, "give each separately"),
        ({"test": "age", "categorical": ("sight",)}, "--categorical: .* no column"),
        ({"test": "group"}, "'control', 'patient'. Give two of them in --compare"),
        ({"test": "group", "compare": ("Patient", "control")}, "no level 'Patient'. Did you mean 'patient'"),
        ({"test": "group", "compare": ("control", "control")}, "two different levels"),
        ({"test": "age", "where": ("site",)}, "COLUMN=LEVEL"),
        ({"test": "age", "where": ("site=a,d",)}, "no level 'd'"),
        ({"test": "age:iq:sex"}, "two columns"),
        ({"test": "mean_connectivity"}, "only be a plain covariate"),
    ],
)
def test_wrong_usage(design, options, message):
    with pytest.raises(UsageError, match=message):
        design(**options)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(participant_id=["sub-02"]), GROUPS, r"duplicate IDs: sub-02 \(lines \d+, \d+\)"),
        (changed(participant_id=["2"]), GROUPS, "duplicate IDs: sub-02"),
        (changed(age=["89+"]), {"test": "age"}, r"'age' holds numbers, but also '89\+' \(line"),
        (changed(group=["Patient"]), GROUPS, r"only in case or spelling: 'Patient' \(line \d+\), 'patient'"),
        (changed(sex=["f"]), {"test": "age", "covariates": ("sex",)}, "only in case"),
        (changed(site=["a."]), {"test": "age", "where": ("site=a",)}, "only in case"),
        (DATA.assign(iq=[f"{k % 4} years" for k in range(24)]), {**GROUPS, "covariates": ("iq",)}, "units"),
        (DATA, {**GROUPS, "covariates": ("age",), "categorical": ("age",)}, "24 levels among 24"),
        (DATA.assign(iq=DATA.age * 2), {"test": "age", "covariates": ("iq",)}, "singular"),
        (DATA, {"test": "age", "covariates": ("age",)}, "singular"),
        (DATA, {"test": "age", "covariates": ("sex",), "where": ("sex=F",)}, "'sex' is constant"),
        (DATA, {"test": "site", "compare": ("a", "b"), "exchange_blocks": "site"}, "constant within"),
        (
            DATA.assign(iq=[1, None] * 12),
            {**GROUPS, "covariates": ("iq",)},
            r"control .* missing value in iq \(12\)",
        ),
        (DATA.assign(age="n/a"), {"test": "age"}, "Nobody is left"),
        (DATA.assign(participant_id=range(100, 124)), GROUPS, "none of the IDs"),
    ],
    ids=range(15),
)
def test_unusable_data(design, data, options, message):
    with pytest.raises(DataError, match=message):
        design(data, **options)


@pytest.mark.parametrize(
    ("data", "covariate", "message"),
    [
        (changed(site=["999"] * 2), "site", "'999'.* used as a level.*--missing-values"),
        (changed(site=["unknown"] * 2), "site", "code for a missing value"),
        (changed(site=["d"]), "site", "only one person each has level 'd'"),
        (changed(group=["patinet"]), "iq", "'patinet' is not a compared level.*'patient' was meant"),
    ],
    ids=range(4),
)
def test_warnings(design, data, covariate, message):
    warnings = design(data, **GROUPS, covariates=(covariate,)).warnings
    assert [bool(re.search(message, warning)) for warning in warnings] == [True]


@pytest.mark.parametrize("code", ["-9999", "-9999.0", "−999", "-99", "999", "-9.999e+03", "-9,999"])
def test_a_far_code_is_not_fitted_and_that_is_said(design, code):
    made = design(changed(iq=[code, 100, code]), test="iq")
    assert made.tested == [100, *DATA.iq[3:]]
    assert design.excluded == dict.fromkeys(["sub-01", "sub-03"], f"missing value in iq ({code})")
    (warning,) = made.warnings
    assert code in warning and "leaves out 2 " in warning


@pytest.mark.parametrize("values", [range(-120, 120, 10), range(1200, 1224)])
def test_nines_that_may_be_measurements_are_fitted(design, values):
    values = [-99 if values[0] < 0 else 999, *values[1:]]
    assert design(DATA.assign(iq=values), test="iq").tested == values


def test_one_code_does_not_hide_another(design):
    with pytest.raises(DataError, match="give 777 in --missing-values"):
        design(changed(iq=[999, 777]), test="iq")
    assert design(changed(iq=[999, 777]), test="iq", missing_values=("777",)).participants == IDS[2:]


def test_a_far_code_is_no_level_unless_the_json_names_it(design):
    data, options = changed(sex=["-9999"] * 2, scanner=[-999] * 2), {"test": "age"}
    assert design(data, **options, covariates=("sex",)).participants == IDS[2:]
    for label, people in [("not recorded", IDS[2:]), ("mobile unit", IDS)]:
        levels = {"scanner": {"1": "a", "2": "b", "10": "c", "-999": label}}
        assert design(data, levels, **options, covariates=("scanner",)).participants == people


def test_declared_codes_are_missing_in_numbers_and_levels(design):
    data = changed(age=["-1.0", "Refused"], sex=["F", "F", "refused"], group=["patient"] * 3 + ["-1"])
    made = design(data, **GROUPS, covariates=("age", "sex"), missing_values=("-1", "refused"))
    assert (made.participants, made.covariates[0], made.warnings) == (IDS[4:], DATA.age[4:].tolist(), [])
    assert design.excluded["sub-02"] == "missing value in age (Refused)"


@pytest.mark.parametrize(("code", "declared"), [(-9999, ()), (0, ("0",))])
def test_a_code_is_not_averaged_over_sessions(design, code, declared):
    long = pd.concat([DATA.assign(session_id="a"), changed(iq=[code]).assign(session_id="b")])
    assert design(long, test="iq@mean", missing_values=declared).tested == DATA.iq[1:].tolist()
    assert design.excluded == {"sub-01": f"missing value in iq@mean ({code})"}


def test_negative_codes_pass_the_command_line_and_a_settings_file(tmp_path):
    start = ["in", "out", "group"]
    settings = parse_settings([*start, "--missing-values", "-9999", "-1.5", "refused", "--test", "age"])
    assert settings.variables == Variables(test="age", missing_values=("-9999", "-1.5", "refused"))
    (tmp_path / "settings.toml").write_text(settings_toml(settings))
    assert parse_settings([*start, "--config-file", str(tmp_path / "settings.toml")]) == settings


@pytest.mark.parametrize("form", ["{:02d}", "{}", "{}.0", "sub-{}", "SUB_{:03d}", "sub{:02d}", "'{:02d}"])
def test_ids_without_prefix_or_zeros(design, form):
    made = design(DATA.assign(participant_id=[form.format(k) for k in range(1, 25)]), test="age")
    assert made.participants == IDS and made.tested == DATA.age.tolist()


def test_ids_that_could_be_two_people_are_refused(design):
    for twin in ("sub-001", "sub-1"):
        with pytest.raises(DataError, match="'1' could be any of"):
            design(changed(participant_id=["1"]), ids=[twin, *IDS], test="age")
    made = design(changed(participant_id=["sub-01", "sub-1"]), ids=["sub-1", *IDS], test="age")
    assert dict(zip(made.participants, made.tested, strict=True))["sub-1"] == DATA.age[1]


@pytest.mark.parametrize("layout", ["per person", "one file", "long"])
def test_session_columns(design, tmp_path, layout):
    gain = np.arange(24) ** 2 / 8
    visits = [
        DATA.assign(session_id=f"ses-0{k}", score=DATA.iq + gain * (k - 1), arm=DATA.sex) for k in (1, 2)
    ]
    long = pd.concat(visits)
    scores = long[["participant_id", "session_id", "score", "arm"]]
    if layout == "one file":
        scores.to_csv(tmp_path / "sessions.tsv", sep="\t", index=False)
    for person in IDS if layout == "per person" else ():
        (tmp_path / person).mkdir()
        rows = scores[scores.participant_id == person].iloc[:, 1:]
        rows.to_csv(tmp_path / person / f"{person}_sessions.tsv", sep="\t", index=False)
    data = long if layout == "long" else DATA
    assert design(data, sessions=("02",), test="score").tested == (DATA.iq + gain).tolist()
    by_person = {person: ["01" if k else "2"] for k, person in enumerate(IDS[::-1])}
    assert design(data, sessions=by_person, test="score").tested == [*DATA.iq[:23], DATA.iq[23] + gain[23]]
    made = design(data, paired=("02", "01"), test="score@change", covariates=("score@ses-01", "arm"))
    assert made.tested == gain.tolist() and made.covariates == [DATA.iq.tolist(), [0, 0, 1, 1] * 6]
    assert design(data, test="score@mean:age").covariates[0] == (DATA.iq + gain / 2).tolist()
    with pytest.raises(UsageError, match=r"score@0[12], score@0[12], score@mean"):
        design(data, test="score")


def test_where_the_table_is_looked_for(tmp_path):
    derivative = tmp_path / "derivatives" / "fmriprep"
    derivative.mkdir(parents=True)
    DATA.to_csv(tmp_path / "participants.csv", index=False)
    with pytest.raises(MissingInputError, match=r"--participants-file, perhaps .*participants\.csv"):
        load_participants(derivative, None, IDS)
    for folder in (tmp_path, derivative):
        DATA.to_csv(folder / "participants.tsv", index=False)
        assert load_participants(derivative, None, IDS).path == folder / "participants.tsv"
    assert not load_participants(derivative, None, IDS).warnings
    with pytest.raises(MissingInputError, match="nor has a BIDS dataset above it"):
        load_participants(tmp_path / "beside", None, IDS)
    (tmp_path / "dataset_description.json").write_text("{}")
    assert load_participants(tmp_path / "beside", None, IDS).path == tmp_path / "participants.tsv"
    (derivative / "participants.json").write_text("{'age':")
    with pytest.raises(DataError, match=r"participants\.json is not valid JSON"):
        load_participants(derivative, None, IDS)


def test_a_saved_design_of_another_version_is_refused(design):
    made = design(test="age")
    assert Design.from_json(made.to_json()) == made
    second = {
        key: value for key, value in made.to_json().items() if key not in ("site_column", "sites", "motion")
    }
    assert Design.from_json(second | {"format_version": 2}).fingerprint
    with pytest.raises(DataError, match="another version"):
        Design.from_json(made.to_json() | {"format_version": 0})
