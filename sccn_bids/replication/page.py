"""The report of `sccn apply`."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from sccn_bids._utils.files import write_text
from sccn_bids.replication.applied_tables import design_table, summarise
from sccn_bids.replication.claims import TestedClaims
from sccn_bids.replication.finding_figures import effects_figure, finding_figure
from sccn_bids.replication.methods_text import methods_text
from sccn_bids.replication.outcome import AppliedResult
from sccn_bids.replication.signature_page import draw_signatures, signature_rows
from sccn_bids.replication.verdicts import NOT_TESTED
from sccn_bids.report.anonymous import anonymous, public_words
from sccn_bids.report.figures.gallery import Gallery, Picture
from sccn_bids.report.pages import write_page
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.write_up import escaped
from sccn_bids.study.folder import PRIVATE_PAGE

MOST_PICTURED = 60  # findings


def write_report(folder: Path, applied: AppliedResult, command: str, destination: Path) -> None:
    """Write both pages, the figures and methods.md into a folder that will move to `destination`."""
    with_ids = _as_study(applied, command, applied.findings.tested)
    study = SavedStudy(anonymous(with_ids.saved))
    original = SavedStudy(anonymous(applied.original.saved))
    rows = _rows(applied, study, original)
    signatures = signature_rows(applied)

    # The page holds the figures that come first, and links the others.
    gallery = Gallery(folder / "figures")
    scored = None
    signature_pictures = {}
    if signature_tests := applied.signatures.tested:
        scored = SavedStudy(anonymous(_as_study(applied, command, signature_tests).saved))
        signature_pictures = draw_signatures(applied, scored, signatures, gallery)
    effects = None
    if tested := [row for row in rows if row["outcome"] != NOT_TESTED]:
        alt = "Each finding’s effect in this sample, beside its effect in the original."
        effects = gallery.add("effects", effects_figure(tested[:MOST_PICTURED], study), alt)
    cards = _draw_cards(applied, original, rows[:MOST_PICTURED], gallery)

    methods = methods_text(applied, study, scored, rows)
    write_text(folder / "methods.md", escaped(methods) + "\n")

    pictures = {f"Finding {row['number']}": picture for row, picture in cards if picture.dots}
    if scored and len(scored.ids) == len(study.ids):  # else its dots are not of this page's people
        pictures = signature_pictures | pictures
    # Even a link to a sibling would hold its folder's name, so only the private page has one.
    link = Path(os.path.relpath(applied.original.folder, destination), "report.html").as_posix()
    write_page(folder / PRIVATE_PAGE, "private.html", study=with_ids, pictures=pictures, original_report=link)
    write_page(
        folder / "report.html",
        "applied.html",
        study=study,
        original=original,
        summary=study.summary,
        findings_headline=applied.findings_headline,
        signature_headline=applied.signature_headline,
        power_in_words=applied.power_in_words,
        signatures=signatures,
        signature_pictures=signature_pictures,
        several=original.several or study.several,
        # With its claim, since an untested contrast may have the name of a tested one.
        contrasts=list(dict.fromkeys((row["contrast"], row["asked"].claim(1)) for row in rows)),
        rows=rows,
        untested=NOT_TESTED,
        effects=effects,
        cards=cards,
        methods=methods,
    )


def _rows(applied: AppliedResult, study: SavedStudy, original: SavedStudy) -> list[dict[str, Any]]:
    """The original's significant findings with their outcomes here, and the contrast that each `asked`.

    `sign` is the direction that was expected, and `seen` that of the effect here, if it was tested.
    """
    table = applied.findings.table
    reasons = table["reason"].fillna("").map(public_words(applied.original.saved).mask)
    outcomes = table.assign(reason=reasons).to_dict("records")
    rows = []
    for finding, outcome in zip(original.significant, outcomes, strict=True):
        row = finding | outcome
        row["asked"] = study.of(outcome) if finding["contrast"] in applied.contrasts else original.of(finding)
        row["sign"] = 1 if outcome["direction"] == "+" else -1
        row["seen"] = 1 if outcome["effect"] > 0 else -1
        row["as_expected"] = row["seen"] == row["sign"]
        row["has_held_out"] = row.pop("held_out") is not None  # the columns have it, turned as the effect is
        rows.append(row)
    return rows


def _draw_cards(
    applied: AppliedResult, original: SavedStudy, rows: list[dict[str, Any]], gallery: Gallery
) -> list[tuple[dict[str, Any], Picture]]:
    bodies_in = cache(original.bodies)
    cards = []
    for row in rows:
        figure = finding_figure(applied, row, bodies_in(row["pair"]))
        alt = f"Where the sub-areas of finding {row['number']} lie, and each person’s score in this sample."
        cards.append((row, gallery.add(f"finding-{row['number']:02d}", figure, alt)))
    return cards


def _as_study(applied: AppliedResult, command: str, tested: TestedClaims) -> SavedStudy:
    """The original's regions with the model of the tested people, which is what the report's words need."""
    saved, design = applied.original.saved, tested.design
    people = {"participants": design.participants, "n_subjects": len(design.participants)}
    summary = saved.summary | summarise(applied, command) | people | {"design": design.description}
    quality = pd.DataFrame({"participant_id": design.participants, "family": design.families})
    matrix = design_table(design, tested.pair_means)
    return SavedStudy(replace(saved, summary=summary, design=matrix, quality=quality))
