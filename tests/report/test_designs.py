"""Several contrasts, families and slopes, in the words, checks, tables and figures of the report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.colors import to_hex
from scipy import stats

from sccn_bids import plotting
from sccn_bids.errors import UsageError
from sccn_bids.report.figures.palette import NEUTRAL
from sccn_bids.report.group import write_group_report
from sccn_bids.report.text.answer import answer
from sccn_bids.report.text.diagnostics import run_checks
from sccn_bids.report.text.methods.write_up import write_up
from sccn_bids.report.text.paper_tables import participants_table
from sccn_bids.settings import Inclusion, Variables
from sccn_bids.stats.model import make_model
from tests.report.planted import GROUPS, people_table, planted_contrasts, save_study
from tests.report.test_group import PLAIN, figure_texts, page_text
from tests.report.test_text import methods_of

# Everyone with an even number moves more, if anyone does. That is all of C.
PEOPLE = people_table(48, ("C", "A", "C", "B")).assign(
    sex=np.resize(list("FFFFMMMM"), 48), home=[f"h{k // 3}" if k < 42 else None for k in range(48)]
)
THREE = Variables(test="group", covariates=("age",))
MIXED = Variables(test=("score", "group", "sex"), covariates=("age",))
PLANE = np.argwhere(np.ones((9, 11)))
PAIR = "insula:cingulate"


@pytest.mark.parametrize(
    ("variables", "inclusion", "question", "asked", "last"),
    [
        (
            THREE,
            {},
            "Do the groups differ?",
            "connectivity differs between any two of A, B and C",
            "connectivity is lower in C than in B",
        ),
        (
            THREE,
            {"slope": "months"},
            "Do the groups differ in how they change?",
            "the change in connectivity per unit of months differs between any two of A, B and C",
            "the change in connectivity per unit of months is lower in C than in B",
        ),
        (
            Variables(test=("age", "score")),
            {"paired": ("b", "a")},
            "Does the change in connectivity follow any of these variables?",
            "the change in connectivity from session a to b changes with age or score",
            "the change in connectivity from session a to b falls with score",
        ),
        (
            MIXED,
            {},
            "Does connectivity follow any of these variables?",
            "changes with score, or differs between any two of A, B and C, or differs between M and F",
            "connectivity is lower in M than in F",
        ),
        (
            Variables(test="group:age"),
            {},
            "Do the groups differ in the effect of age?",
            "the slope of connectivity on age differs between any two of A, B and C",
            "the slope of connectivity on age is lower in C than in B",
        ),
    ],
)
def test_the_overall_question_comes_first(study_of, variables, inclusion, question, asked, last):
    study = study_of(table=PEOPLE, variables=variables, inclusion=Inclusion(**inclusion))
    reply = answer(study)
    best = study.findings[0]
    assert best["place"].startswith("between left insula")
    assert reply.story.headline == (
        f"{question} Yes, in the pattern and in {len(study.contrasts)} pairs of sub-areas, above all "
        f"{best['place']}, for {best['contrast']}"
    )
    assert asked in reply.asked and asked in write_up(study).brief.paragraphs[0][1]
    assert [*study.contrasts.values()][-1].claim(-1) == last
    assert re.search(f"covered (both|all {len(study.contrasts)}) contrasts", methods_of(study))
    assert "sign flip" not in methods_of(study)


def test_a_contrast_says_what_it_found_and_simpler_tests_cover_all(study_of):
    study = study_of((0, 3, 1), (0, 0, 0), table=PEOPLE, variables=THREE)
    study.pairs["insula:thalamus"]["contrasts"]["C-vs-B"]["whole_pair"]["p"] = 0.02
    reply = answer(study)
    assert {contrast.name: contrast.outcome for contrast in reply.contrasts} == {
        "B-vs-A": "nothing significant",
        "C-vs-A": "in 2 findings (+), connectivity is higher in C than in A; "
        "in 1 (−), connectivity is lower in C "
        "than in A",
        "C-vs-B": "connectivity is higher in C than in B",
    }
    others = dict(reply.simpler_tests)
    assert "in 1 of the 6 tests" in others["Region averaging"]
    assert others["Region averaging"].endswith("p = 0.020, for C-vs-B between insula and thalamus.")
    assert "51 for C-vs-A, 17 for C-vs-B and none for any other" in others["BH-FDR"]


@pytest.mark.parametrize(
    ("variables", "contrast", "plotted", "others"),
    [
        (MIXED, "C-vs-B", "group", "score + sex + age"),
        (MIXED, "score", "score", "group + sex + age"),
        (Variables(test=("group:age", "score")), "C-vs-B:age", "group * age", "score"),
        (Variables(test="group:site", exchange_blocks="site"), "C-vs-A:south-vs-north", "group * site", "1"),
    ],
)
def test_a_plain_fit_of_a_contrasts_scores_is_the_models(study_of, variables, contrast, plotted, others):
    study = study_of(table=PEOPLE, variables=variables).contrasts[contrast]
    scores = np.random.default_rng(0).normal(size=48) + 0.1 * PEOPLE.score.to_numpy()
    data = PEOPLE.assign(y=scores, adjusted=study.to_plot(PAIR, scores, None).values)
    plain = smf.ols(f"adjusted ~ {plotted}", data).fit().params.iloc[1:]
    assert plain.to_numpy() == pytest.approx(
        smf.ols(f"y ~ {plotted} + {others}", data).fit().params[plain.index]
    )
    for factor in study.factors:
        assert list(study.values_of(factor).values) == list(PEOPLE[factor.name])


def test_every_contrast_is_checked_among_those_whom_it_compares(study_of):
    study = study_of(table=PEOPLE, variables=MIXED, extra_motion=0.3)
    checks, data = run_checks(study), PEOPLE.assign(fd=study.saved.quality.mean_fd)
    motion, two = checks.quality[0], data[data.group != "A"]
    assert tuple(vars(motion.links["C-vs-B"]).values()) == pytest.approx(
        stats.spearmanr(two.fd, two.group == "C")
    )
    assert tuple(vars(motion.links["score"]).values()) == pytest.approx(
        stats.pearsonr(data.fd.rank(), data.score)
    )
    assert set(motion.flagged) == {"C-vs-A", "C-vs-B"}
    assert re.match(
        r"Motion is higher in C than in [AB] .*, and also follows C-vs-[AB]\.", checks.warnings[0]
    )
    assert (
        dict(zip(checks.groups, motion.medians, strict=True))["sex: M"] == data.fd[data.sex == "M"].median()
    )
    fits = (
        smf.ols(f"fd ~ C(group, Treatment('B')){more}", data).fit() for more in (" + score + sex + age", "")
    )
    whole, alone = (
        fit.normalized_cov_params.filter(like="[T.C]").filter(like="[T.C]", axis=0) for fit in fits
    )
    assert checks.inflation["C-vs-B"] == pytest.approx(whole.iloc[0, 0] / alone.iloc[0, 0])


def test_participants_are_described_in_every_group_by_every_variable(study_of):
    table = participants_table(study_of(table=PEOPLE, variables=replace(MIXED, family="home")))
    cells = pd.DataFrame(table.rows, columns=table.headings).set_index("Characteristic")
    assert list(cells) == ["C", "B", "A", "All"]
    for level, members in PEOPLE.groupby("group"):
        assert cells[level]["score, mean (SD)"] == f"{members.score.mean():.1f} ({members.score.std():.1f})"
        assert cells[level]["sex: M, n (%)"] == f"{len(members) // 2} (50)"
        assert cells[level]["Families, n"] == str(members.home.nunique() + members.home.isna().sum())


def test_with_families_the_checks_sum_their_errors_and_fdr_is_not_claimed(study_of):
    study = study_of(table=PEOPLE, variables=Variables(test="score", covariates=("age",), family="home"))
    checks = run_checks(study)
    data = PEOPLE.assign(fd=study.saved.quality.mean_fd, y=study.saved.scores.finding_01)
    groups = {"groups": pd.factorize(PEOPLE.home.fillna(PEOPLE.participant_id))[0]}

    def p(formula):
        return smf.ols(formula, data).fit(cov_type="cluster", cov_kwds=groups, use_t=True).pvalues.iloc[1]

    assert checks.quality[0].link.p == pytest.approx(p("fd.rank() ~ score"))
    assert dict(answer(study).simpler_tests)["BH-FDR"].startswith("was not run")
    text = methods_of(study)
    assert "20 families (6 with 1 participant and 14 with 3 participants)" in text
    assert "Winkler et al., 2015" in text and "Benjamini" not in text


def test_a_family_column_without_relatives_changes_no_word(study_of):
    table = people_table(40).assign(home=range(40))
    with_column = methods_of(study_of(table=table, variables=replace(GROUPS, family="home")))
    assert with_column == methods_of(study_of())


def test_a_slope_alone_is_worded_as_one(study_of):
    study = study_of(variables=Variables(covariates=("score",)), inclusion=Inclusion(slope="age"))
    study.saved.quality["n_visits"] = np.resize([2, 4], 40)
    assert study.claim(-1) == "connectivity falls with age within participants"
    assert study.score_unit == "change in mean Fisher z per unit of age"
    for phrase in (
        "visits (2 to 4 each)",
        "tested the mean slope",
        "slopes were flipped",
        "1,000 sign flips",
    ):
        assert phrase in methods_of(study)
    assert ["Visits, mean (SD)", "3.0 (1.0)"] in participants_table(study).rows


def test_a_page_without_findings_keeps_levels_as_text(tmp_path):
    table = people_table(48, ("<b>x</b>", "=1+1", "../y"))
    variables = Variables(test=("group", "age"))
    save_study(tmp_path, ((-3, -3, 0, -3),), table=table, variables=variables, **PLAIN)
    page = write_group_report(tmp_path)
    text = page_text(page)
    assert "any of these variables? No, not significantly" in text
    assert "Its strongest candidate, for =1+1-vs-<b>x</b> between" in text
    assert "<b>x" not in page.read_text(encoding="utf-8")
    assert {"<b>x</b>", "=1+1", "../y"} <= figure_texts(tmp_path / "figures/finding-01.svg")
    assert "age" in figure_texts(tmp_path / "figures/check-quality-2.svg")
    (matrix,) = tmp_path.glob("figures/*_matrix.svg")
    assert matrix.name == "pair-insula-cingulate_contrast-1plus1Vsbxb_matrix.svg"


def test_plots_follow_the_findings_contrast():
    result = planted_contrasts((PLANE, PLANE), make_model(PEOPLE.group), (0, 0, 1))
    for asked, drawn in ((None, "C-vs-B"), ("B-vs-A", "B-vs-A")):
        figure = plotting.plot_matrix(result, contrast=asked)
        w = -np.log(2 * stats.t.sf(np.abs(result.for_contrast(drawn).t), result.dof))
        assert np.allclose(figure.axes[0].images[0].get_array(), w, atol=0.02)
        assert [text.get_text() for text in figure.texts] == [drawn]
    dots = plotting.plot_scores(result, PEOPLE.group, levels=["a", "b", "c"]).axes[0].lines[::2]
    assert [to_hex(line.get_color()) == NEUTRAL for line in dots] == [True, False, False]
    with pytest.raises(UsageError, match="no contrast 'A-vs-B'"):
        plotting.plot_graph(result, contrast="A-vs-B")


def test_scores_are_plotted_against_the_findings_column():
    numbers = PEOPLE[["age", "score"]]
    result = planted_contrasts((PLANE, PLANE), make_model(numbers, names=list(numbers)), (0, 1))
    for tested in (numbers.to_numpy(), PEOPLE):
        axes = plotting.plot_scores(result, tested).axes[0]
        assert axes.get_xlabel() == "score"
        assert np.array_equal(axes.lines[0].get_xdata(), PEOPLE.score[np.argsort(result.findings[0].scores)])
