"""The tables and the adjusted scores that go into a paper."""

from dataclasses import replace

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from sccn_bids.report.shapes.bodies import bodies_of
from sccn_bids.report.text.paper_tables import find_peaks, participants_table
from sccn_bids.results.load import load_results
from sccn_bids.settings import Inclusion, Variables
from tests.report.planted import (
    AFFINE,
    GROUPS,
    ODD_COLUMN,
    ODD_LEVELS,
    people_table,
    planted_result,
    with_contrast,
)

PAIRED = Inclusion(paired=("post", "pre"))
PEOPLE = people_table(40)


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({}, {"patient": "group == 'patient'", "control": "group == 'control'"}),
        ({"variables": Variables(test="age", exchange_blocks="sex")}, {}),
        ({"variables": Variables(covariates=("age", "sex")), "inclusion": PAIRED}, {}),
        ({"variables": Variables(test="age:score", covariates=("sex:site",))}, {}),
        (
            {"variables": replace(GROUPS, test="group:age", covariates=("sex",))},
            {"patient": "group == 'patient'", "control": "group == 'control'"},
        ),
        (
            {"variables": replace(GROUPS, test="group:site")},
            {
                f"{site}, {group}": f"site == '{site}' and group == '{group}'"
                for site in ("south", "north")
                for group in ("patient", "control")
            },
        ),
    ],
    ids=["groups", "number", "paired", "two numbers", "group by number", "group by group"],
)
def test_participants_are_described_as_their_table_has_them(study_of, options, columns):
    table = participants_table(study_of(**options))
    cells = pd.DataFrame(table.rows, columns=table.headings).set_index("Characteristic")
    assert list(cells) == [*columns, "All"]
    for name, query in (columns | {"All": "age > 0"}).items():
        members = PEOPLE.query(query)
        assert cells[name]["Participants, n"] == str(len(members))
        assert cells[name]["age, mean (SD)"] == f"{members.age.mean():.1f} ({members.age.std():.1f})"
        for sex in "FM":
            n = (members.sex == sex).sum()
            assert cells[name][f"sex: {sex}, n (%)"] == f"{n} ({100 * n / len(members):.0f})"


def test_a_constant_has_few_digits_and_an_old_result_no_nameless_level(study_of):
    study = study_of()
    study.saved.quality["seconds"] = 98.0
    del study.design["levels"]
    rows = {name: cells[-1] for name, *cells in participants_table(study).rows}
    assert rows["Usable data in minutes, mean (SD)"] == "1.63 (0.00)"
    assert [name for name in rows if "sex" in name] == ["sex: M, n (%)"]


def test_the_saved_tables_agree_with_the_findings(drawn):
    saved = load_results(drawn)
    table = pd.read_csv(drawn / "table-results.tsv", sep="\t")
    assert list(table.Finding) == [1, 1, 2, 2, 3, 3, 4, 4]
    for number, rows in table.groupby("Finding"):
        row = saved.findings.iloc[number - 1]
        result = saved.results[row.pair]
        finding = result.findings[row.pair_rank - 1]
        t = finding.direction * result.t[finding.voxels_a][:, finding.voxels_b]
        a = result.coords_a[finding.voxels_a[t.mean(axis=1).argmax()]]
        b = result.coords_b[finding.voxels_b[t.mean(axis=0).argmax()]]
        assert rows.filter(like="Peak").to_numpy() == pytest.approx(nb.affines.apply_affine(AFFINE, [a, b]))
        assert list(rows["Volume (mm³)"]) == [8 * len(finding.voxels_a), 8 * len(finding.voxels_b)]
        assert list(rows["Held-out effect"]) == pytest.approx([finding.held_out.effect] * 2, abs=0.001)
    people = pd.read_csv(drawn / "table-participants.tsv", sep="\t", index_col=0)
    assert list(people) == [f"'{ODD_LEVELS[0]}", ODD_LEVELS[1], "All"]  # no spreadsheet runs it
    assert f"{ODD_COLUMN}, mean (SD)" in people.index


def test_without_edges_the_peak_is_the_middle_of_the_strongest_clump():
    line = np.argwhere(np.ones((60, 1, 1)))
    result = planted_result(line, line, np.arange(10) % 2, 1)
    finding = replace(result.findings[0], voxels_a=np.arange(20), voxels_b=np.arange(40, 60), direction=-1)
    evidence = np.repeat([9.0, -5, -4, -7, -3, -6], [5, 5, 10, 20, 17, 3])
    result = with_contrast(result, t=None, evidence=(evidence, evidence))
    assert [peak[0] for peak in find_peaks(result, finding, bodies_of(result, np.eye(4)))] == [7, 58]


@pytest.mark.parametrize(
    ("options", "plotted", "covariates"),
    [
        ({}, "group", "age + sex"),
        (
            {"variables": Variables(test="score", covariates=("age",), exchange_blocks="site")},
            "score",
            "age + site",
        ),
        ({"variables": replace(GROUPS, test="group:score")}, "group * score", "age + sex"),
        ({"variables": replace(GROUPS, covariates=("mean_connectivity",))}, "group", "pair_mean"),
        (
            {"variables": Variables(covariates=("age", "mean_connectivity")), "inclusion": PAIRED},
            "1",
            "center(age) + pair_mean",
        ),
    ],
)
def test_a_plain_fit_of_the_adjusted_scores_is_the_models(study_of, options, plotted, covariates):
    study = study_of(**options)
    result = study.saved.results["insula:cingulate"]
    scores = result.findings[0].scores + 0.01 * PEOPLE.age.to_numpy() + result.pair_means
    data = PEOPLE.assign(
        y=scores,
        adjusted=study.to_plot(result.name, scores, result.pair_means).values,
        pair_mean=result.pair_means,
    )
    plain, full = (
        smf.ols(f"adjusted ~ {plotted}", data).fit(),
        smf.ols(f"y ~ {plotted} + {covariates}", data).fit(),
    )
    tested = plain.params.index[-1]
    assert plain.params[tested] == pytest.approx(full.params[tested])
    assert plain.resid.to_numpy() == pytest.approx(full.resid.to_numpy())


def test_an_outlier_is_named_and_one_whom_a_covariate_explains_is_not(study_of):
    study = study_of(table=PEOPLE.assign(age=PEOPLE.age.mask(PEOPLE.index == 3, 120)))
    scores = 0.2 * study.regressors.age.to_numpy() + np.random.default_rng(0).uniform(-1, 1, 40)
    scores[11] -= 4
    ((name, distance),) = study.outliers("insula:cingulate", scores)
    assert name == "sub-0011" and distance < -3
