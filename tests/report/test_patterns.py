"""The story of the pattern test, the profile map, the findings and the signature, and their figures."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex

from sccn_bids import plotting
from sccn_bids.cli.printing import print_findings
from sccn_bids.errors import UsageError
from sccn_bids.report.figures.palette import PALE, PROFILES
from sccn_bids.report.group import write_group_report
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.answer import answer
from sccn_bids.report.text.diagnostics import run_checks
from sccn_bids.report.text.methods.write_up import write_up
from sccn_bids.report.text.story import story
from sccn_bids.settings import Analysis, Inclusion, Variables
from sccn_bids.stats.model import make_model
from tests.report.planted import (
    AFFINE,
    GROUPS,
    people_table,
    planted_contrasts,
    planted_result,
    save_study,
    with_contrast,
    with_pattern,
)
from tests.report.test_group import PLAIN, figure_texts, page_text
from tests.report.test_nodes import RESULT, TESTED, A, text_of
from tests.report.test_text import methods_of

SHADED = (0.03, 0.0009, 0.2, 0.01, 0.05)  # the p of the first nodes' profiles


def planting(p, profiles=()):
    return lambda result: with_pattern(result, p, profiles)


def with_cells(study, **cells):
    """The study with other values in pattern.tsv."""
    return SavedStudy(replace(study.saved, pattern=study.saved.pattern.assign(**cells)))


@pytest.mark.parametrize(
    ("p", "profiles", "n_found", "headline"),
    [
        (0.01, SHADED, 2, "The pattern differs, and 2 pairs of sub-areas are significant"),
        (
            0.01,
            SHADED,
            0,
            "The pattern differs, and 4 voxel profiles stand out, but no pair of sub-areas does",
        ),
        (0.05, (), 0, "The pattern differs, but no single place stands out"),
        (0.3, (), 1, "One pair of sub-areas is significant"),
        (0.3, (0.02,), 0, "1 voxel profile stands out, but no pair of sub-areas does"),
        (0.051, (0.051,), 0, "Neither the pattern nor any single place is significant"),
    ],
)
def test_every_combination_has_its_words(study_of, p, profiles, n_found, headline):
    reply = answer(study_of(n_found, change=planting(p, profiles)))
    whether, where = reply.story.parts["Whether"], reply.story.parts["Profiles"]
    n_marked = sum(profile <= 0.05 for profile in profiles)
    assert reply.story.headline.startswith(headline)
    assert ("between left insula" in reply.story.headline) == bool(n_found)
    assert ("the pattern differs between patient and control" in whether) == (p <= 0.05)
    assert ("lost among the rest" in whether) == (p > 0.05 and n_marked + n_found > 0)
    assert (
        f"marks {n_marked} of the 60 voxels of insula (mostly left insula" if n_marked else "marks no voxel"
    ) in where
    assert ("does not show that there is no effect" in reply.meaning) == headline.startswith("Neither")
    assert ("too faint in each place" in reply.meaning) == headline.endswith("no single place stands out")
    assert "each have their own α of 0.05" in reply.story.note


@pytest.mark.parametrize(
    ("variables", "inclusion", "verb", "claim"),
    [
        (Variables(test="age"), {}, "follows age", "the pattern changes with age"),
        (
            Variables(),
            {"paired": ("b", "a")},
            "differs",
            "the pattern differs between session b and session a",
        ),
        (
            Variables(),
            {"slope": "age"},
            "changes with age",
            "the pattern changes with age within participants",
        ),
        (GROUPS, {"paired": ("b", "a")}, "differs", "the change in the pattern from session a to b differs"),
        (Variables(test="age:score"), {}, "shows the interaction", "the pattern on age changes with score"),
    ],
)
def test_each_design_says_what_the_pattern_does(study_of, variables, inclusion, verb, claim):
    told = story(study_of(0, variables=variables, inclusion=Inclusion(**inclusion), change=planting(0.01)))
    assert told.headline == f"The pattern {verb}, but no single place stands out"
    assert claim in told.parts["Whether"]


def test_a_contrast_whose_pattern_alone_differs_is_not_told_as_nothing(study_of):
    study = study_of(0, table=people_table(42, ("A", "B", "C")), variables=Variables(test="group"))
    assert story(study).headline == "Do the groups differ? No, not significantly"
    reply = answer(with_cells(study, p_fwe=[0.4, 0.02, 0.9], significant=[False, True, False]))
    assert reply.story.headline == "Do the groups differ? Yes, in the pattern, but no single place stands out"
    assert reply.story.parts["Whether"].endswith(
        "in 1 of the 3 contrasts. That is for C-vs-A, where the pattern differs between C and A: p = 0.020, "
        "corrected for all 3."
    )
    assert {row.name: (row.pattern_p, row.outcome) for row in reply.contrasts} == {
        "B-vs-A": (0.4, "nothing significant"),
        "C-vs-A": (0.02, "the pattern differs, but no single place stands out"),
        "C-vs-B": (0.9, "nothing significant"),
    }


def test_an_accuracy_comes_with_its_checks_and_chance_is_no_accuracy(study_of):
    study = study_of(variables=replace(GROUPS, exchange_blocks="site"))

    def strength(**cells):
        return story(with_cells(study, **cells)).parts["How strongly"]

    assert "r = 0.60 (95% interval 0.30 to 0.80) and an AUC of 0.80. Head motion" in strength()
    sites = {"between_sites_r": 0.2, "between_sites_high": 0.5}
    assert (
        "With each site left out in turn, it reaches r = 0.20 (95% interval 0.01 to 0.50). Head motion alone "
        "would give r = 0.41; adjusted for it, the signature has r = 0.33."
    ) in strength(**sites, between_sites_low=0.01, motion_r=-0.41, beyond_motion_r=0.33)
    assert "in turn, it does no better than chance" in strength(**sites, between_sites_low=-0.1)
    assert "r = 0.10, and is adjusted for" in strength(motion_r=0.1, beyond_motion_r=0.6)
    assert "The pattern test does not back it up" in strength(significant=False)
    for low, high in ((-0.05, 0.8), (-0.6, -0.1)):
        text = strength(low=low, high=high)
        assert "no better than chance" in text and not re.search("r = |AUC", text)


def test_of_many_signatures_that_of_the_strongest_pattern_is_told_as_chosen(study_of):
    study = study_of(1, 2, 0)
    text = story(with_cells(study, r=[0.9, 0.5, 0.1])).parts["How strongly"]
    assert "between insula and thalamus, reaches r = 0.50" in text and "0.90" not in text
    assert "chosen among 3, that is likely an overestimate" in text
    assert "Of all 3, 1 does better" in story(with_cells(study, low=[0.2, 0, 0])).parts["How strongly"]
    assert "Nor does any other" in story(with_cells(study, low=0)).parts["How strongly"]


@pytest.mark.parametrize(("asked", "why"), [(0, "--n-resamples 0"), (50, "too small to leave people out")])
def test_a_missing_signature_is_explained(study_of, asked, why):
    def change(result):
        return with_contrast(result, signature=None, n_resamples=0)

    study = study_of(analysis=Analysis(n_resamples=asked), change=change)
    assert story(study).parts["How strongly"].endswith(f"{why}.")
    assert "profile map" in methods_of(study) and "ridge" not in write_up(study).markdown


def test_an_earlier_result_is_told_by_its_findings_alone(study_of):
    study = SavedStudy(replace(study_of(0).saved, pattern=None))
    told = story(study)
    assert (told.headline, list(told.parts)) == ("No pair of sub-areas is significant", ["Where", "Power"])
    assert not re.search("pattern test|profile|signature", write_up(study).markdown)


def test_motion_is_a_caution_where_only_the_pattern_differs(study_of):
    study = study_of(0, extra_motion=0.08, change=planting(0.01))
    assert run_checks(study).warnings[0].startswith("Motion is higher in patient")


def test_the_page_and_the_terminal_tell_one_story_and_few_rows_are_drawn(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sccn_bids.report.group.patterns.MOST_DRAWN", 1)

    def change(result):
        return with_pattern(result, *((0.01, SHADED) if "thalamus" in result.name else (0.04, (0.04,))))

    text = page_text(write_group_report(save_study(tmp_path, (0, 0), change=change, **PLAIN)))
    print_findings(tmp_path)
    printed = " ".join(capsys.readouterr().out.split())
    told = re.search("Whether .+ false positive", text)[0]
    assert "The strongest map, between insula and thalamus, has 4 of the 60 voxels of insula" in told
    assert told in printed
    assert text.count("no diagnosis") == 1 and "the 1 strongest of 2 maps" in text
    drawn = sorted(
        path.stem for path in tmp_path.glob("figures/*") if re.search("profiles|signature", path.stem)
    )
    assert drawn == ["pair-insula-thalamus_profiles-a", "pair-insula-thalamus_signature"]
    assert {"insula:thalamus", "Cross-validated scores: no better than chance"} <= figure_texts(
        tmp_path / f"figures/{drawn[1]}.svg"
    )


def test_bare_positions_are_shaded_by_their_p():
    figure = plotting.plot_profiles(with_pattern(RESULT, 0.01, SHADED))
    every, *shades, _ = figure.axes[0].lines[-5:]  # seen from above
    drawn = {to_hex(line.get_color()): line.get_xydata() - every.get_xydata()[0] for line in shades}
    for colour, nodes in zip(PROFILES, ([1], [3], [0, 4]), strict=True):
        assert drawn[colour] == pytest.approx(A[nodes, :2] - A[0, :2])
    assert "insula: the profile is significant in 4 of 60 nodes" in text_of(figure)


def test_voxels_far_apart_are_all_shown_in_a_glass_brain():
    voxels = np.column_stack([np.arange(20, 70, 5), np.full(10, 60), np.full(10, 40)])
    result = with_pattern(planted_result(voxels, None, TESTED, 0), 0.01, (0.001, *[0.5] * 8, 0.03))
    figure = plotting.plot_profiles(result, affine=AFFINE, space="MNI152NLin6Asym")
    image = [image for axes in figure.axes for image in axes.images][-1]  # seen from above
    colours = [to_hex(image.to_rgba(value)) for value in image.get_array().compressed() if value]
    assert colours == [PROFILES[2], *[PALE] * 8, PROFILES[0]]  # the first voxel lies on the right


def test_each_persons_signature_score_stands_over_their_group():
    axes = plotting.plot_signature(RESULT, TESTED, levels=["control", "patient"]).axes[0]
    for group, line in enumerate(axes.lines[::2]):
        assert list(line.get_ydata()) == sorted(RESULT.signature.scores[group == TESTED])
    assert "r = 0.60" in axes.get_title("left")


def test_a_group_outside_the_contrast_has_no_signature_scores():
    groups = np.resize(["A", "B", "C"], 30)
    result = planted_contrasts((A, A), make_model(groups), 0)
    axes = plotting.plot_signature(result, groups, contrast="C-vs-A").axes[0]
    scores = result.for_contrast("C-vs-A").signature.scores
    assert [list(line.get_ydata()) for line in axes.lines[::2]] == [sorted(scores[groups == g]) for g in "AC"]


def test_what_a_result_lacks_is_refused_with_the_way_out():
    earlier = with_contrast(RESULT, pattern=None, signature=None)
    with pytest.raises(UsageError, match="with resamples"):
        plotting.plot_signature(earlier, TESTED)
    with pytest.raises(UsageError, match="earlier release"):
        plotting.plot_profiles(earlier)
    with pytest.raises(UsageError, match="'a' for the pair's first"):
        plotting.plot_profiles(RESULT, 0)
