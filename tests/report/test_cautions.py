"""The cautions that the report itself gives."""

import re
from pathlib import Path

import pytest

from sccn_bids.cli.printing import print_findings
from sccn_bids.report.group import write_group_report
from sccn_bids.report.text.answer import answer
from sccn_bids.report.text.diagnostics import run_checks
from sccn_bids.settings import Analysis, Variables
from sccn_bids.stats.job import PUBLISHED_ERROR
from tests.report.planted import save_study
from tests.report.test_group import PLAIN, page_text
from tests.stats import made


def test_the_published_error_rate_is_that_of_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")
    rows = re.search(r"(?s)published -->\s+(.+?)\n\n", manual)[1].split("\n")[2:]
    case, cell = rows[0].split("|")[1:3]
    assert re.findall(r"[\d.]+%", PUBLISHED_ERROR) == [f"{float(cell.split()[0]):.1%}"]
    assert "times the noise against" in case


@pytest.mark.parametrize("method", ["published", "sccn"])
def test_a_result_in_python_has_the_error_rate_of_the_published_method_alone(method):
    assert (PUBLISHED_ERROR in made.study().analyze(1, method=method).warnings) == (method == "published")


def test_the_error_rate_stands_beside_a_published_result_even_if_that_did_not_record_it(tmp_path, capsys):
    save_study(tmp_path, (0,), analysis=Analysis(method="published", n_resamples=0), **PLAIN)
    assert f"nor any single place is significant {PUBLISHED_ERROR}" in page_text(write_group_report(tmp_path))
    print_findings(tmp_path)
    assert f"permutations). Warning: {PUBLISHED_ERROR}" in " ".join(capsys.readouterr().out.split())
    methods = (tmp_path / "methods.md").read_text(encoding="utf-8")
    assert all(methods.count(rate) == 2 for rate in re.findall(r"[\d.]+%", PUBLISHED_ERROR))


@pytest.mark.parametrize(
    ("n_found", "covariates", "n_cautions"), [(1, (), 1), (1, ("mean_fd",), 0), (0, (), 0)]
)
def test_motion_is_a_caution_only_if_it_could_explain_a_finding(study_of, n_found, covariates, n_cautions):
    variables = Variables(test="group", compare=("patient", "control"), covariates=covariates)
    study = study_of(n_found, variables=variables, extra_motion=0.08)
    study.saved.quality["n_volumes"] -= 20 * (study.saved.quality.tested == "patient")
    checks = run_checks(study)
    assert [measure.column for measure in checks.quality if measure.flagged] == ["mean_fd", "n_volumes"]
    assert [text[:27] for text in checks.warnings] == ["Motion is higher in patient"] * n_cautions


@pytest.mark.parametrize(
    ("n_permutations", "headline"),
    [
        (18, "Nothing can be significant with 18 permutations"),
        (19, "Neither the pattern nor any single place is significant"),
    ],
)
def test_too_few_permutations_are_not_told_as_a_negative_result(study_of, n_permutations, headline):
    study = study_of(0)
    study.summary["n_permutations"] = n_permutations
    assert answer(study).story.headline == headline
