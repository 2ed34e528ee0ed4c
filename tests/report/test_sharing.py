"""What is meant for sharing is searched for planted IDs and folders, which the private page must have."""

import ast
import base64
import html
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sccn_bids
from sccn_bids.report.anonymous import anonymous
from sccn_bids.report.figures.diagnostics import design_figure, quality_figure
from sccn_bids.report.figures.gallery import Gallery
from sccn_bids.report.group import write_group_report
from sccn_bids.report.public_words import PublicWords
from sccn_bids.report.saved.people import Variable
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.write_up import write_up
from sccn_bids.report.text.paper_tables import participants_table
from sccn_bids.settings import Variables
from tests.commands import sccn, summary
from tests.promises.release import OLDEST_FOLDER
from tests.report.planted import GROUPS, people_table, save_study
from tests.report.test_group import element_ids, page_text

LABELS = [f"7351{number:02d}" for number in range(24)]
PEOPLE = people_table(24).assign(
    participant_id=[f"sub-{label}" for label in LABELS],
    Subject=LABELS,
    home=[f"Okafor{letter}" for letter in "abcdefghijkl" for _ in range(2)],
)
PLANTED = re.compile(r"7351\d\d|Okafor|jdoe|Quincy|98765")
EMBEDDED = re.compile(r'data:image/(svg\+xml|\w+);base64,([^"]+)')


def unpacked(text):
    """With embedded SVG as text, and without the other pictures' bytes or the decimals of positions."""

    def unpack(match):
        return unpacked(base64.b64decode(match[2]).decode()) if match[1] == "svg+xml" else ""

    return re.sub(r'\.\d+|(id="|#)\w?[0-9a-f]{10}|image[0-9a-f]{10}', "", EMBEDDED.sub(unpack, text))


def shareable(folder):
    patterns = "report.html", "results.md", "methods.md", "citations.bib", "table-*.tsv", "figures/*"
    paths = [path for pattern in patterns for path in folder.glob(pattern)]
    return html.unescape(" ".join(path.name + unpacked(path.read_text(encoding="utf-8")) for path in paths))


def rewrite(folder, **changed):
    (folder / "summary.json").write_text(json.dumps(summary(folder) | changed))


@pytest.mark.parametrize(
    ("message", "shared"),
    [
        (
            "The data of sub-01, sub-02 and 3 more are far from the rest.",
            "The data of […] are far from the rest.",
        ),
        ("/home/Quincy Doe/my data.tsv: line(s) 4, 9 have no ID.", "[…] data.tsv: line(s) […] have no ID."),
        (r"C:\data\table.tsv has '98765' for 50432.", "[…] has […] for […]."),
        ("sub-control_ses-first_task-rest (age 41.5) is left out", "[…] (age […]) is left out"),
        ("The family Okafor has white and mean in it.", "The family […] has […] in it."),
        ("In V1:insula, AVH+ has more mg/dl than 2.", "In V1:insula, AVH+ has more mg/dl than […]."),
        ("Smith, Young, Chen and Wright have no images.", "[…] have no images."),
        ("Run the participant level again to renew them.", "Run the participant level again to renew them."),
        ("Motion is higher: try --covariates mean_fd.", "Motion is higher: try --covariates mean_fd."),
    ],
)
def test_a_message_keeps_its_sense_and_loses_all_that_is_not_public(message, shared):
    words = PublicWords(["V1", "insula", "AVH+", "mg/dl", "2"], ids=["white", "mean"])
    assert words.mask(message) == shared


def test_no_word_of_a_message_in_the_source_is_withheld():
    words, package = PublicWords([], ids=[]), Path(sccn_bids.__file__).parent
    for folder in ("extraction", "files", "replication", "stats", "study"):
        for path in (package / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in set(nodes) - docstrings:
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    text = " ".join(filter(str.isalpha, node.value.split()))
                    assert words.mask(text) == text, path


def test_a_report_names_nobody_and_its_private_page_everybody(tmp_path):
    excluded = {
        "sub-735190": "mean FD of 0.98765 mm is above 0.5",
        "sub-735191": "mean FD of 0.71 mm is above 0.5",
        "sub-735192": "no row in /home/jdoe/people.tsv",
    }
    folder = tmp_path / "jdoe"
    save_study(folder, table=PEOPLE, variables=replace(GROUPS, family="home"), excluded=excluded)
    regions = summary(folder)["regions"]
    regions["insula"]["definition"] = "mask /home/Quincy Doe/sub-735199_insula.nii.gz"
    regions["cingulate"]["definition"] = "1-4 of 735103.aparc_res-01.nii.gz"
    rewrite(
        folder,
        regions=regions,
        label="where-participant-id-not-sub-735193",
        command="sccn-bids /home/jdoe/in /home/jdoe/out group --participant-label 735100",
        warnings=["The family Okafora (735100 and 735101) has '98765' in /home/jdoe/people.tsv."],
        excluded_runs={"sub-735102_run-2": "sub-735102_run-2_bold.nii.gz has too few volumes"},
    )
    scores = pd.read_csv(folder / "scores.tsv", sep="\t")
    scores.loc[5, "finding_01"] += 3
    scores.to_csv(folder / "scores.tsv", sep="\t", index=False)

    text = page_text(write_group_report(folder))
    assert PLANTED.findall(shareable(folder)) == []
    assert "data-dots" not in shareable(folder)
    for kept in (
        "The family […] ([…]) has […] in […].",
        "mean FD of […] mm is above […]2",
        "no row in […]1",
        "[…] has too few volumes1",
        "the mask “[…]_insula.nii.gz”",
        "the atlas “[…].aparc_res-01.nii.gz”",
        "Families, n121212",
    ):
        assert kept in text
    private, saved = page_text(folder / "private.html"), summary(folder)
    assert "This page holds participants’ data" in private
    assert "SDs 1sub-735105" in private
    assert "Signature Point at a dot" in private and "Cross-validated scores" in shareable(folder)
    assert not PLANTED.search(unpacked((folder / "pattern.tsv").read_text()))
    for named in (saved["command"], *saved["warnings"], *excluded, *excluded.values(), *LABELS, "run-2"):
        assert named in private


@pytest.mark.parametrize(
    ("column", "sign", "values", "phrase"),
    [
        ("participant_id", "!=", ["sub-735190"], "control: 12),"),
        ("Subject", "!=", ["735190"], "whose Subject was other than […]"),
        ("Subject", "=", LABELS, "whose Subject was […]"),
        ("Family_ID", "!=", ["Okaforz"], "whose Family_ID was other than […]"),
        ("SITE_ID", "=", ["NYU", "735101"], "whose SITE_ID was NYU or 735101"),
        ("family_history", "!=", ["yes"], "whose family_history was other than yes"),
    ],
)
def test_where_is_given_unless_it_names_people(study_of, column, sign, values, phrase):
    saved = study_of(table=PEOPLE, excluded={"sub-735190": "left out by --where"}).saved
    saved.summary["design"]["conditions"] = [{"column": column, "sign": sign, "values": values}]
    assert phrase in write_up(SavedStudy(anonymous(saved))).brief.paragraphs[0][1]


@pytest.mark.parametrize(
    ("column", "variables"),
    [
        ("home", Variables(test="score", covariates=("site",), exchange_blocks="home")),
        ("family", Variables(test="score", covariates=("site", "family"), family="none")),
    ],
)
def test_families_that_are_levels_of_the_model_are_numbered_and_sites_are_named(study_of, column, variables):
    saved = study_of(table=PEOPLE.rename(columns={"home": column}), variables=variables).saved
    study = SavedStudy(anonymous(saved))
    rows = dict(participants_table(study).rows)
    assert (rows[f"{column}: no. 11, n (%)"], rows["site: south, n (%)"]) == ("2 (8)", "12 (50)")
    assert not PLANTED.search(str([*rows, *study.regressors, study.summary]))


def test_figures_do_not_give_away_the_order_of_the_ids(tmp_path):
    rng = np.random.default_rng(0)
    volumes, groups = rng.integers(148, 151, 24).astype(float), PEOPLE.group.to_numpy(str)
    design = np.column_stack([groups == "patient", PEOPLE.age])
    gallery, texts = Gallery(tmp_path), []
    for order in (np.arange(24), rng.permutation(24)):
        by_group = Variable("group", groups[order], ["control", "patient"])
        by_age = Variable("age", design[order, 1], split=groups[order], split_levels=by_group.levels)
        figures = [quality_figure({"volumes": volumes[order]}, variable) for variable in (by_group, by_age)]
        figures.append(design_figure(design[order], ["group", "age"]))
        texts.append([(tmp_path / gallery.add("dots", figure, "").file).read_text() for figure in figures])
    assert texts[0] == texts[1]


def test_a_result_of_the_first_release_is_redrawn_without_its_ids_and_paths(tmp_path):
    folder = shutil.copytree(OLDEST_FOLDER / "out" / "group" / "matrices", tmp_path / "old")
    text = page_text(write_group_report(folder))
    assert not re.search(r"sub-\d|/study", shareable(folder))
    assert "This result is from an earlier release" in text and "ridge" not in text
    assert "The matrices in […] are taken in the order of the rows of […]" in text
    assert "from sub-01 to sub-08" in page_text(folder / "private.html")


def test_matrices_and_apply_name_nobody_and_escape_levels_alike(warm, tmp_path):
    (root := tmp_path / "jdoe").mkdir()
    level, rng = "<script>alert(1)</script> *x* $y$", np.random.default_rng(0)
    for side, shift in (("a", 0), ("b", 50)):
        np.save(root / f"{side}.npy", np.argwhere(np.ones((3, 3, 2))) + shift)

    def sample(name, people):
        values = rng.normal(size=(12, 18, 18))
        values[::2, :6, :6] += 3
        np.save(root / f"{name}.npy", values)
        people = people.replace("patient", level).assign(age=[np.nan, *people.age[1:]])
        people.to_csv(root / f"{name}.tsv", sep="\t", index=False)
        (root / f"{name}.txt").write_text("\n".join(people.participant_id))
        return (
            *("--matrices", root / f"{name}.npy", "--matrix-ids", root / f"{name}.txt"),
            *("--participants-file", root / f"{name}.tsv", "--coords", root / "a.npy", root / "b.npy"),
            *("--n-permutations", 19, "--nprocs", 1, "--analysis-label", name),
        )

    model = "--test", "group", "--compare", level, "control", "--covariates", "age", "--n-resamples", 0
    first, second = root / "out/group/sub-735100", root / "again/group/sub-735112"
    assert sccn("matrices", root / "out", *sample(first.name, PEOPLE[:12]), *model) == 0
    assert sccn("apply", first, root / "again", *sample(second.name, PEOPLE[12:])) == 0
    for folder in (first, second):
        assert PLANTED.findall(shareable(folder)) == []
        for ids in map(element_ids, folder.glob("*.html")):
            assert len(ids) == len(set(ids))  # or a script would read the wrong element
        assert "missing value in age1" in page_text(folder / "report.html")
        assert f"missing value in age1{folder.name}" in page_text(folder / "private.html")
        assert str(root) in page_text(folder / "private.html")
        methods = (folder / "methods.md").read_text(encoding="utf-8")
        assert r"\<script\>alert(1)\</script\> \*x\* \$y\$" in methods and level not in methods
