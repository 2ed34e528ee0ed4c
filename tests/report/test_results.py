"""The results paragraph, the words on site and motion, and the overview."""

import re
from dataclasses import replace
from itertools import combinations

import pytest

from sccn_bids.report.figures.connectogram import connectogram_figure
from sccn_bids.report.group import write_group_report
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.answer import answer
from sccn_bids.report.text.paper_tables import results_table
from sccn_bids.report.text.results import results_markdown, results_paragraphs
from sccn_bids.report.text.robustness import site_and_motion
from sccn_bids.settings import Inclusion, Variables
from tests.report.planted import ODD_LEVELS, people_table, save_study, with_finding

NETWORKS = [
    {
        "network_a": "default",
        "network_b": b,
        "contrast": "patient-vs-control",
        "effect": d,
        "d": d,
        "z": 5 * d,
    }
    | {"p_fwe": p, "significant": p <= 0.05}
    for b, d, p in [("default", -0.6, 0.01), ("subcortex", 0.5, 0.02), ("visual", 0.1, 0.8)]
]
STEADY = {"effect": 1.0, "site_out_min": 0.8, "site_out_max": 1.1, "heterogeneity_p": 0.2, "motion_p": 0.5}
STEADY |= {"low_motion_effect": 0.9, "motion_adjusted_effect": 0.95, "motion_r": 0.4}


def checked(study, **changes):
    """Its sentences on site and motion, with these cells for the first finding, and steady ones elsewhere."""
    rows = study.saved.robustness.assign(**STEADY)
    rows.loc[rows.finding == "finding_01", list(changes)] = list(changes.values())
    return " ".join(site_and_motion(SavedStudy(replace(study.saved, robustness=rows))))


def test_the_paragraph_has_people_tests_anatomy_held_out_effects_and_robustness(study_of):
    (text,) = results_paragraphs(study_of(5, networks=NETWORKS))
    parts = [
        "between insula and cingulate in 40 participants (patient: 20; control: 20), adjusting for age",
        "the pattern of connectivity differed between patient and control (p = 0.001)",
        "In 4 of them, connectivity was higher in patient than in control, most clearly between left insula",
        "p = 0.001; held-out effect 0.112, 95% interval 0.052 to 0.172, d = 1.40)",
        "Connectivity was lower in patient than in control between left",
        "Of the 3 pairs of the networks’ parts in these regions, 2 were significant",
        "within the default network (d = −0.60, p = 0.010)",
        "between the default network and the subcortex (d = 0.50, p = 0.020)",
        "reached r = 0.60 (95% interval 0.30 to 0.80) and an AUC of 0.80",
        "of the 2 sites left out",
        "In the half who moved least",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places) and "[" not in text


def test_nothing_found_is_a_result_too_and_names_stay_text(study_of):
    variables = Variables(test="group", compare=ODD_LEVELS)
    paragraphs = results_paragraphs(study_of(0, table=people_table(40, ODD_LEVELS), variables=variables))
    text = results_markdown(paragraphs)
    assert "no significant evidence that the pattern of connectivity differed" in text
    assert "no significant pair of sub-areas (smallest p = 0.20)" in text and "no better than chance" in text
    assert r"\$x\_\$ \&" in text and "motion" not in text


def test_networks_alone_are_not_told_as_nothing(study_of):
    reply = answer(study_of(0, networks=NETWORKS))
    assert reply.story.headline == "An effect shows only in 2 pairs of networks"
    assert "lower in patient than in control within the default network" in reply.story.parts["Networks"]
    assert reply.story.parts["Networks"].endswith("Only the networks’ parts in these regions were tested.")


def test_a_claim_names_its_number_once_and_its_groups_with_their_contrast(study_of):
    networks = [NETWORKS[0] | {"contrast": "age"}, NETWORKS[1]]
    reply = answer(study_of((1, 0), variables=Variables(test=("age", "group")), networks=networks))
    assert reply.story.parts["Networks"].startswith(
        "Connectivity falls with age within the default network. For patient-vs-control, connectivity is"
    )
    assert "2 contrasts. That is where the pattern changes with age: p =" in reply.story.parts["Whether"]
    ((_, listed),) = reply.listed
    assert ": connectivity rises with age;" in listed and "for age" not in listed


@pytest.mark.parametrize(
    ("space", "sizes"), [("MNI152NLin6Asym", ["10 × 10 voxels"]), ("T1w", ["10 voxels", "10 voxels"])]
)
def test_a_findings_sizes_are_given_once(study_of, space, sizes):
    (text,) = results_paragraphs(study_of(space=space))
    sentence = re.search("Connectivity was higher.+held-out effect", text)[0]
    assert re.findall(r"(?:\d+ × )?\d+ voxels", sentence) == sizes


def test_a_users_own_results_file_is_kept(tmp_path):
    save_study(tmp_path, (0,), sizes=(60,) * 6, space="other")
    (tmp_path / "results.md").write_text("my notes")
    for _ in range(2):
        write_group_report(tmp_path)
    assert [path.read_text() for path in tmp_path.glob("previous-*")] == ["my notes"]
    assert (tmp_path / "results.md").read_text(encoding="utf-8").startswith("# Results\n\nWe tested")


def test_each_of_several_contrasts_has_its_paragraph(study_of):
    study = study_of((2, 0, 1), table=people_table(42, ("A", "B", "C")), variables=Variables(test="group"))
    _, first, second, third, checks = results_paragraphs(study)
    assert first.startswith("For B-vs-A") and "was higher in B than in A" in first
    assert "no significant pair" in second and "was higher in C than in B" in third and "sites" in checks


def test_several_tested_variables_are_said_to_be_adjusted_for_each_other(study_of):
    study = study_of(1, variables=Variables(test=("group", "age")))
    assert "adjusting each variable for the others" in results_paragraphs(study)[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"effect": 1.0}, "Neither site nor head motion explained the signature or any of the 2 findings."),
        ({"site_out_min": 0.3}, "1 of the 2 findings. Site may explain finding 1. With one of"),
        ({"site_out_min": -0.3}, "sites left out, an effect fell to 0% of its size"),
        ({"low_motion_effect": -0.2}, "Head motion may explain finding 1."),
        ({"motion_adjusted_effect": 0.4}, "Adjusted for motion, each effect had 40% to 95% of its size."),
        ({"heterogeneity_p": 0.01}, "differed between sites for finding 1 (corrected p = 0.030)"),
        ({"heterogeneity_p": 0.02}, "did not differ significantly (smallest corrected p = 0.060)"),
        ({"held_out": False}, "The search had inflated these effects"),
        ({"motion_p": 0.001}, "The scores of finding 1 followed motion (correlations up to 0.40)."),
    ],
)
def test_what_site_or_motion_may_explain_is_named(study_of, changes, words):
    assert words in checked(study_of(2), **changes)


def test_an_effect_that_is_one_of_sites_is_not_called_robust(study_of):
    table = people_table(40)
    told = " ".join(site_and_motion(study_of(table=table.assign(site=table.group + "s"))))
    assert "Site could not be checked" in told and "Neither" not in told


def test_the_answer_lists_both_directions_and_one_sub_area_only_once(study_of):
    def change(result):
        for rank in range(6):
            result = with_finding(result, rank, direction=-1 if rank == 5 else 1)
        return with_finding(result, 0, voxels_b=result.findings[0].voxels_a)

    study = study_of(6, pairs=[("insula", "insula")], change=change)
    listed = dict(answer(study).listed)
    assert list(listed) == [1, 2, 3, 6] and listed[1].startswith("(+) within left") and "(−)" in listed[6]
    peaks = dict.fromkeys(range(1, 7), [[0, 0, 0]] * 2)
    assert [row[0] for row in results_table(study, peaks).rows][:3] == ["1", "2", "2"]


def test_a_paired_plot_says_what_is_subtracted(study_of):
    study = study_of(variables=Variables(), inclusion=Inclusion(paired=("post", "pre")))
    assert (
        study.to_plot("insula:cingulate", study.saved.scores.finding_01.to_numpy(), None).change
        == "post − pre"
    )


def test_fifty_findings_have_names_that_neither_overlap_nor_leave_the_figure():
    names = [
        f"{side} posterior superior temporal gyrus {k}"
        for k in range(20)
        for side in ("left", "right", "bilateral")
    ]
    ends = [{"main_name": name, "centre": [0, k % 7, 0]} for k, name in enumerate(names)]
    rows = [{"number": k + 1, "sign": (-1) ** k, "sides": [ends[k], ends[7 * k % 60]]} for k in range(50)]
    figure = connectogram_figure(rows, "")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(figure.axes[0].patches) == 50 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
