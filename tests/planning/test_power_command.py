"""`sccn power`, and what reports and `sccn apply` say of power."""

import re
import shutil

import numpy as np
import pytest
from scipy import stats

from sccn_bids import load_results, power
from tests import parcels
from tests.commands import sccn, summary, table
from tests.promises.release import Release
from tests.replication.applied import apply, outcome

IMAGE = parcels.label_image()
NEAR = np.flatnonzero(parcels.touching(IMAGE)[0])


def write_sample(folder, n_people, effect, seed):
    """The flags of people with an effect among some neighbouring parcels, which follows x."""
    folder.mkdir()
    edges = parcels.symmetric_noise(n_people, 24, seed)
    edges[np.ix_(range(1, n_people, 2), NEAR, NEAR)] += effect
    np.save(folder / "z.npy", edges)
    parcels.save(folder / "dseg.nii.gz", IMAGE)
    scores = np.random.default_rng(seed).standard_normal(n_people)
    rows = (f"sub-{seed}x{k:02}\t{k % 2}\t{score:.2f}\n" for k, score in enumerate(scores))
    (folder / "p.tsv").write_text("participant_id\tx\tscore\n" + "".join(rows))
    files = {"matrices": "z.npy", "coords": "dseg.nii.gz", "participants-file": "p.tsv"}
    return [word for flag, name in files.items() for word in (f"--{flag}", folder / name)]


def analysed(folder, n_people, effect, *flags):
    """The result folder, with its data gone."""
    inputs = write_sample(folder / "data", n_people, effect, 0)
    flags += ("--matrix-ids", inputs[-1], "--test", "x", "--n-permutations", 199, "--nprocs", 1)
    assert sccn("matrices", folder / "out", *inputs, *flags, "--analysis-label", "pilot") == 0
    shutil.rmtree(folder / "data")
    return folder / "out" / "group" / "pilot"


@pytest.fixture(scope="module")
def with_effect(warm, tmp_path_factory):
    return analysed(tmp_path_factory.mktemp("effect"), 40, 0.12)


@pytest.fixture(scope="module")
def without_effect(warm, tmp_path_factory):
    return analysed(tmp_path_factory.mktemp("none"), 40, 0, "--test", "score")


def printed(capsys, *words, status=0):
    """With all white space as single spaces."""
    capsys.readouterr()
    assert sccn("power", *words) == status
    return " ".join("".join(capsys.readouterr()).split())


def test_a_pilot_with_an_effect_gets_every_curve_and_a_sentence_for_a_grant(with_effect, capsys):
    before = {path: path.read_bytes() for path in with_effect.rglob("*") if path.is_file()}
    text = printed(capsys, with_effect, "--people", 30, 60, "--d", 1, "--sizes", 3, 4)
    rows = table(with_effect.with_name("power_pilot.tsv"))
    assert list(dict.fromkeys(rows.test)) == ["search", "pattern", "signature", "finding"]
    assert rows.reason.isna().all()
    assert "d is the effect in SDs of the residuals." in text  # x has two values, so it is not for one SD
    assert "People for 80%" in with_effect.with_name("power_pilot.svg").read_text()
    assert before == {path: path.read_bytes() for path in with_effect.rglob("*") if path.is_file()}

    (result,) = load_results(with_effect).results.values()
    search = rows[rows.test == "search"]
    np.testing.assert_allclose(search.power, power(result, [30, 60], 1, (3, 4)), atol=1e-3)
    for aim, needed in ((0.8, search.people_80[0]), (0.9, search.people_90[0])):
        assert power(result, needed - 1, 1, (3, 4)) < aim <= power(result, needed, 1, (3, 4))
    own = rows[rows.test != "search"]
    assert own.power.between(own.power_low, own.power_high).all()
    assert own.people_80.between(own.people_80_low, own.people_80_high).all()

    grant = text.partition("For a grant: ")[2]
    assert f"With {search.people_80[0]} participants, the SCCN search has 80% power" in grant
    assert re.search(
        r"d = 1 .* 3 and 4 parcels.*\(90% interval \d+ to \d+\) to detect the pattern.*finding 1\.$", grant
    )


def test_the_people_for_a_replication_are_those_of_a_t_test_of_the_held_out_effect(
    with_effect, tmp_path, capsys
):
    printed(
        capsys, with_effect, "--findings", "finding_01", "--people", 16, "--output", tmp_path / "plan.tsv"
    )
    (result,) = load_results(with_effect).results.values()
    finding = result.findings[0]
    sd = np.sqrt((finding.scores[::2].var(ddof=1) + finding.scores[1::2].var(ddof=1)) / 2)
    expected = stats.nct.sf(stats.t.isf(0.05, 14), 14, abs(finding.held_out.low) / sd * 2)
    assert table(tmp_path / "plan.tsv").query("test == 'finding'").power_low.item() == pytest.approx(
        expected, abs=0.03
    )


def test_an_effect_that_may_be_zero_gets_words_in_place_of_a_number(without_effect, capsys):
    text = printed(capsys, without_effect, "--contrast", "score")
    assert text.count("No number, since its effect may be zero") == 2
    assert "Connectivity by score" in text and "corrected for both contrasts" in text
    assert "d is the effect of one SD of score" in text
    assert "SCCN search has 80% power" in text and "own effects" not in text
    rows = table(without_effect.with_name("power_pilot.tsv"))
    assert (rows.power.isna() == rows.reason.notna()).all() and rows.reason.notna().sum() == 2


def test_a_study_without_a_finding_says_what_it_would_have_found(without_effect):
    saved = summary(without_effect)
    ((name, pair),) = saved["pairs"].items()
    result = load_results(without_effect).results[name]
    for block, d in saved["detectable_d"].items():
        assert d == max(totals["detectable_d"][block] for totals in pair["contrasts"].values())
        chances = [
            power(result.for_contrast(contrast), 40, d, pair["detectable_sizes"][block])
            for contrast in result.contrasts
        ]
        assert min(chances) == pytest.approx(0.8, abs=0.005)
    for file in ("report.html", "results.md"):
        text = (without_effect / file).read_text()
        assert (
            "The search had 80% power" in text
            and f"to {saved['detectable_d']['small']:.2f} for 2 × 2 parcels" in text
        )
    assert "a weaker one is not ruled out" in (without_effect / "report.html").read_text()


def test_a_pilot_that_is_too_small_gets_no_number_and_no_file(no_reports, tmp_path, capsys):
    pilot = analysed(tmp_path, 10, 0.3)
    text = printed(capsys, pilot)
    assert "a pilot of 10 people is too small to say anything" in text
    assert "For a grant" not in text and not list(pilot.parent.glob("power_*"))


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_result_of_an_earlier_release_is_told_to_run_again(version, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sccn_bids.results.power.SMALLEST_PILOT", 3)  # it has eight people
    folder = Release(version).copy_to(tmp_path / "study") / "out" / "group" / "series"
    assert "an earlier release made this result. Run the group level again" in printed(capsys, folder)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--sizes", 25, 3), "Give 1 to 24 nodes for A"),
        (("--findings", 40), "not among the pilot's significant findings"),
        (("--contrast", "age"), "--contrast age is not in the pilot, which has x"),
        (("--pair", "a:b"), "--pair a:b is not in the pilot"),
        (("--d", 0), "a number above 0"),
        (("--output", "plan.csv"), "ends in .tsv"),
    ],
)
def test_a_wrong_option_is_named(with_effect, capsys, flags, cause):
    assert cause in printed(capsys, with_effect, *flags, status=64)


def test_no_file_goes_into_a_result(with_effect, capsys):
    assert "never changes" in printed(capsys, with_effect, "--output", with_effect / "plan.tsv", status=73)
    assert not (with_effect / "plan.tsv").exists()


@pytest.mark.parametrize(
    ("n_people", "reading"), [(60, "speaks against an effect as strong"), (8, "says little")]
)
def test_apply_tells_how_to_read_a_finding_that_is_not_confirmed(
    with_effect, tmp_path, capsys, n_people, reading
):
    """The power is for the original's effect, though these people have none."""
    assert apply(with_effect, tmp_path / "out", *write_sample(tmp_path / "new", n_people, 0, 1)) == 0
    findings, scores, _ = outcome(tmp_path / "out")
    row, values = findings.iloc[0], scores["finding_01"]
    test = stats.ttest_ind(values[1::2], values[::2], equal_var=False)
    error = (values[1::2].mean() - values[::2].mean()) / test.statistic
    effects = np.array([row.original_held_out_effect, row.original_held_out_low, row.original_held_out_high])
    effects[0] = min(effects[0], row.original_effect)
    expected = stats.nct.sf(stats.t.isf(0.05 / len(findings), test.df), test.df, effects / error)
    np.testing.assert_allclose([row.power, row.power_low, row.power_high], expected, atol=0.02)
    assert row.outcome == "not confirmed" and not row.may_be_zero
    assert table(tmp_path / "out" / "group" / "again" / "pattern.tsv").power.between(0.05, 1).all()
    assert reading in " ".join(capsys.readouterr().out.split())
    assert reading in (tmp_path / "out" / "group" / "again" / "report.html").read_text()
