"""`sccn apply` and `sccn compare` with several contrasts and with families, on ready matrices."""

import json
import re
import shutil
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from sccn_bids.files.tables.tsv import write_tsv
from tests.commands import sccn, table
from tests.conftest import _skip_reports
from tests.replication.applied import apply, assert_reproduced, outcome
from tests.report.test_group import page_text

CUBE = np.argwhere(np.ones((3, 3, 3)))
N = 60


def sample(folder, seed, change=lambda people: people):
    """Twins in three groups. One block is higher in C than in A and B, and another falls with the score."""
    rng, pair = np.random.default_rng(seed), np.arange(N) // 2
    people = pd.DataFrame({"participant_id": [f"sub-{k:02}" for k in range(N)], "family": pair})
    people = people.assign(group=np.array(list("ABC"))[pair % 3], score=rng.normal(size=N))
    edges = rng.normal(size=(N, 27, 27)) + 0.5 * rng.normal(size=(N // 2, 1, 1))[pair]
    edges[:, :9, :9] += 2.0 * (people.group == "C").to_numpy()[:, None, None]
    edges[:, 18:, 18:] -= people.score.to_numpy()[:, None, None]
    people = change(people)
    folder.mkdir(exist_ok=True)
    people.to_csv(folder / "p.tsv", sep="\t", index=False)
    for name, values in {"z": edges[people.index], "a": 4.0 * CUBE, "b": 4.0 * CUBE + 40}.items():
        np.save(folder / f"{name}.npy", values)
    coords = ("--coords", folder / "a.npy", folder / "b.npy")
    return ("--matrices", folder / "z.npy", *coords, "--participants-file", folder / "p.tsv")


@pytest.fixture(scope="module")
def results(warm, tmp_path_factory):
    """The folder of one sample's analyses."""
    inputs = sample(folder := tmp_path_factory.mktemp("twins"), 0)
    models = {
        "all": ("--test", "group", "--test", "score", "--family", "family", "--n-resamples", 10),
        "groups": ("--test", "group", "--where", "group=A,B,C"),
        "single": ("--test", "group", "--compare", "A", "C", "--covariates", "score"),
    }
    quick = ("--n-permutations", 19, "--n-resamples", 0, "--nprocs", 1)
    with pytest.MonkeyPatch.context() as patch:
        _skip_reports(patch)
        for label, model in models.items():
            words = (*inputs, "--matrix-ids", folder / "p.tsv", *quick, *model)
            assert sccn("matrices", folder / "out", *words, "--analysis-label", label) == 0
    return folder / "out" / "group"


@pytest.fixture
def again(results, no_page, tmp_path):
    """Apply an analysis to a new sample, and give the findings by their original contrast."""

    def run(label, *flags, change=lambda people: people, status=0):
        inputs = sample(tmp_path, 1, change)
        assert apply(results / label, tmp_path / "out", *inputs, *flags, "--overwrite") == status
        return None if status else outcome(tmp_path / "out")[0].groupby("original_contrast").first()

    return run


def states(findings):
    return {row.Index: f"{row.contrast} {row.direction} {row.outcome}" for row in findings.itertuples()}


def test_each_finding_is_tested_for_its_contrast_as_statsmodels_does(results, no_reports, tmp_path):
    assert apply(results / "all", tmp_path / "out", *sample(tmp_path, 1)) == 0
    findings, scores, summary = outcome(tmp_path / "out")
    assert set(findings.contrast + findings.direction) == {"C-vs-A+", "C-vs-B+", "score-"}
    assert (findings.outcome == "confirmed").all() and not summary["shared"]["correlation"]
    signatures = table(tmp_path / "out/group/again/pattern.tsv").set_index("contrast")
    assert list(signatures.index[signatures.significant]) == ["C-vs-A", "C-vs-B", "score"]
    assert (signatures.p_fwe >= signatures.p).all() and set(signatures.signature) < set(scores)
    people = table(tmp_path / "p.tsv")
    weights = {"C-vs-A": [0, 0, 1, 0], "C-vs-B": [0, -1, 1, 0], "score": [0, 0, 0, 1]}
    for row in findings.itertuples():
        model = smf.ols("y ~ group + score", people.assign(y=scores[row.finding]))
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": people.family}, use_t=True)
        expected = fit.t_test(weights[row.contrast])
        assert row.effect == pytest.approx(expected.effect.item())
        # Unlike statsmodels, the interval allows for each family's leverage, also in its degrees of freedom.
        assert 1 < (row.effect_high - row.effect_low) / np.ptp(expected.conf_int()) < 1.25
        strangers = model.fit(cov_type="HC2", use_t=True).t_test(weights[row.contrast])
        assert row.contrast == "score" or np.ptp(strangers.conf_int()) < 0.9 * np.ptp(expected.conf_int())

    folder = tmp_path / "out" / "group" / "again"
    levels = json.loads((folder / "findings.json").read_text())["contrast"]["Levels"]
    assert levels["C-vs-B"] == "+ means that connectivity is higher in C than in B (group)."
    page = (folder / "report.html").read_text()
    for claim in ("falls with score", "is higher in C than in B"):
        assert f"Expected:</strong> connectivity {claim}" in page
    assert "30 families" in (folder / "methods.md").read_text()


def test_the_page_sets_what_was_seen_beside_what_was_expected(results, tmp_path):
    """The model is stated the other way round, and the effect has turned round too."""
    result = shutil.copytree(results / "single", tmp_path / "out/group/Quincy #1")
    held_out = {"held_out_effect": -1.5, "held_out_low": -1.75, "held_out_high": -1.0, "held_out_d": -1}
    write_tsv(result / "findings.tsv", table(result / "findings.tsv").head(1).assign(**held_out))
    inputs = sample(tmp_path, 1, lambda people: people.replace({"group": {"A": "C", "C": "A"}}))
    assert apply(result, tmp_path / "out", *inputs, "--compare", "C", "A") == 0
    row, folder = outcome(tmp_path / "out")[0].iloc[0], result.with_name("again")
    assert row.direction == "+" and row.effect < -1 and list(row.filter(like="held_out")) == [1.5, 1, 1.75]

    text = " ".join(page_text(folder / "report.html").split())
    assert re.search(r"not confirmed power 100% ?▲ \+ ?▼ − opposite", text)
    assert (
        "Expected: connectivity is higher in C than in A" in text and "Seen: the opposite direction" in text
    )
    assert "1.50 (1.00 to 1.75)" in text and "inflated" not in text
    forest = (folder / "figures/effects.svg").read_text(encoding="utf-8")
    assert "held out" in forest and "inflated" not in forest

    page, private = ((folder / name).read_text(encoding="utf-8") for name in ("report.html", "private.html"))
    assert "Quincy" not in page and 'href="private.html#original"' in page
    link = re.search('id="original">.*?href="([^"#]+)"', private)[1]
    assert (folder / unquote(link)).resolve() == (result / "report.html").resolve()


def test_the_original_twins_get_their_scores_again_and_are_recognised(results, no_page, tmp_path):
    assert apply(results / "all", tmp_path / "out", *sample(tmp_path, 0)) == 0
    assert_reproduced(results / "all", tmp_path / "out")


def test_an_effect_of_another_contrast_confirms_nothing(again):
    found = again("all", change=lambda people: people.replace({"group": {"B": "C", "C": "B"}}))
    assert dict(found.outcome) == {"C-vs-A": "not confirmed", "C-vs-B": "not confirmed", "score": "confirmed"}


@pytest.mark.parametrize(
    ("label", "change", "tested", "reason"),
    [
        ("all", lambda people: people.query("group != 'A'"), {"C-vs-B", "score"}, "no level 'A' of group"),
        ("groups", lambda people: people.query("group != 'A'"), {"C-vs-B"}, "no level 'A' of group"),
        ("groups", lambda people: people.replace({"group": {"B": "D"}}), {"C-vs-A"}, "no level 'B' of group"),
        ("all", lambda people: people.assign(score=1), {"C-vs-A", "C-vs-B"}, "'score' is the same"),
        ("all", lambda people: people.query("group == 'A'"), {"score"}, "'group' is the same"),
    ],
)
def test_a_sample_tests_the_findings_that_it_can(again, capsys, label, change, tested, reason):
    found = again(label, change=change)
    assert set(found.index[found.outcome == "confirmed"]) == tested
    rest = found.drop(index=tested)
    assert len(rest) and (rest.outcome == "not tested").all() and rest.reason.str.contains(reason).all()
    assert re.search(f"no test of .*{rest.finding.min()}.*, since .*{reason}", capsys.readouterr().err)


def test_one_reversed_contrast_tests_its_findings_alone(again, capsys):
    assert states(again("all", "--test", "group", "--compare", "B", "C")) == {
        "C-vs-A": "C-vs-A + not tested",
        "C-vs-B": "B-vs-C - confirmed",
        "score": "score - not tested",
    }
    printed = capsys.readouterr()
    assert (
        "--covariates score --family family" in printed.err and "covariates and exchange" not in printed.err
    )
    assert "B-vs-C: + means that connectivity is higher in B than in C" in printed.out


@pytest.mark.parametrize("label", ["single", "all"])
def test_what_the_original_adjusted_for_is_needed_until_a_flag_drops_it(again, capsys, tmp_path, label):
    def adjusted_for(*flags, **keywords):
        again(label, "--test", "group", "--compare", "C", "A", *flags, **keywords)
        return list(table(tmp_path / "out" / "group" / "again" / "design.tsv"))[3:]

    def without_score(people):
        return people.drop(columns="score")

    assert adjusted_for() == ["score"]
    again(label, change=without_score, status=64)
    assert "That option is taken from the original" in " ".join(capsys.readouterr().err.split())
    again(label, change=lambda people: people.assign(score="n/a"), status=65)
    assert adjusted_for("--covariates", "none", change=without_score) == []


def test_a_single_contrast_finds_itself_among_several_or_is_refused(again, capsys):
    def renamed(people):
        return people.rename(columns={"group": "dx"})

    for flags in (("--test", "group", "--test", "score"), ("--test", "dx")):
        found = again("single", *flags, change=renamed if "dx" in flags else lambda people: people)
        assert states(found) == {"A-vs-C": "C-vs-A + confirmed"}
    again("single", "--test", "dx", "--test", "score", change=renamed, status=64)
    assert "Give the one --test" in capsys.readouterr().err
    again(
        "groups", "--test", "group", change=lambda people: people.assign(group=people.group + "x"), status=64
    )
    assert "have the original's names" in capsys.readouterr().err


def test_a_dry_run_names_the_contrasts_and_writes_nothing(results, tmp_path, capsys):
    inputs = sample(tmp_path, 1, lambda people: people.assign(score=1))
    assert apply(results / "all", tmp_path / "out", *inputs, "--compare", "A", "C", "--dry-run") == 0
    printed = capsys.readouterr().out
    assert (
        "In: 40 people" in printed and "of C-vs-A: tested as A-vs-C, with the signs turned round" in printed
    )
    assert "of score: not tested" in printed and not (tmp_path / "out").exists()


def test_findings_are_compared_within_their_contrast(results, tmp_path, capsys):
    def matches(first, second):
        """For each of the first's contrasts, the second's contrast, sign and direction."""
        assert sccn("compare", first, second) == 0
        rows = [
            line.split()
            for line in capsys.readouterr().out.splitlines()
            if " finding_" in line or " none " in line
        ]
        return {lead[7]: " ".join(match[7:10]) for lead, match in zip(rows[::2], rows[1::2], strict=True)}

    found = matches(results / "groups", results / "single")
    assert found == {"C-vs-A": "A-vs-C - same", "C-vs-B": "A-vs-C - other"}
    found = matches(results / "all", results / "groups")
    assert (found["C-vs-A"], found["C-vs-B"]) == ("C-vs-A + same", "C-vs-B + same")

    findings = shutil.copytree(results / "single", tmp_path / "turned") / "findings.tsv"
    findings.write_text(findings.read_text().replace("\t-\t", "\t+\t"))
    assert matches(results / "groups", findings.parent)["C-vs-A"] == "A-vs-C + opposite"


def test_a_comparison_counts_the_findings_that_survive(results, tmp_path, capsys):
    main = shutil.copytree(results / "all", tmp_path / "group/main")
    found = table(main / "findings.tsv").query("significant").groupby("contrast").head(1)
    write_tsv(main / "findings.tsv", found := found.sort_values("contrast"))  # C-vs-A, C-vs-B and score
    changed = shutil.copytree(main, tmp_path / "group/changed")
    write_tsv(changed / "findings.tsv", found.assign(significant=[True, False, True], direction="+"))
    write_tsv(changed / "pattern.tsv", table(main / "pattern.tsv").assign(significant=False, p_fwe=0.4))
    fewer = shutil.copytree(main, tmp_path / "group/fewer")
    write_tsv(fewer / "findings.tsv", found.head(2))
    assert sccn("compare", main, changed, fewer, results / "single") == 0

    printed = " ".join(capsys.readouterr().out.split())
    summary = re.split(r"\[\d\] \w+: ", printed.partition("Analyses:")[0])[1:]
    assert summary[0].startswith("It has 3 significant findings. The pattern test is significant for")
    assert summary[1] == (
        "1 of 3 main findings survives (Dice 1.00); 1 has the same direction without significance and 1 has "
        "an effect in the opposite direction. It has 2 significant findings. The pattern test is not "
        "significant (smallest p_fwe = 0.4). "
    )
    assert summary[2].startswith("2 of 3 main findings survive (Dice 1.00); 1 has little or no overlap")
    assert summary[3].startswith("1 of 1 main finding survives") and "contrast of 2 more" in summary[3]

    path = tmp_path / "group/compared_main.tsv"
    rows = table(path).query("match <= 3").set_index("label")
    assert printed.endswith(str(path)) and list(rows.finding["main"]) == list(found.finding)
    assert list(rows.agreement["changed"]) == ["same", "same", "opposite"]
    assert list(rows.dice["fewer"]) == [1, 1, 0] and list(rows.effect["main"]) == pytest.approx(
        list(found.effect)
    )
    sidecar = json.loads(path.with_suffix(".json").read_text())
    assert list(sidecar) == list(table(path)) and "--covariates: score" in sidecar["analysis"]["Levels"]["4"]


def test_a_comparison_writes_into_no_result_and_needs_no_writable_place(results, tmp_path, capsys):
    main, other = shutil.copytree(results / "single", tmp_path / "main"), results / "groups"
    for folder in (main, results / "all" / "new"):
        assert sccn("compare", main, other, "--output", folder / "x.tsv") == 73
        assert not (folder / "x.tsv").exists()
    assert sccn("compare", main, other, "--output", tmp_path / "x.json") == 64
    assert sccn("compare", main, other, "--output", tmp_path / "x.tsv") == 0
    assert {path.name for path in tmp_path.iterdir()} == {"main", "x.tsv", "x.json"}

    (tmp_path / "compared_main.tsv").mkdir()  # unlike a permission, this stops root too
    capsys.readouterr()
    assert sccn("compare", main, other) == 0
    printed = capsys.readouterr()
    assert "No file is written" in printed.err and "survive" in printed.out and ".tsv" not in printed.out
    assert sccn("compare", main, other, "--output", tmp_path / "compared_main.tsv") == 73
