"""The group report: report.html, its figures and tables as files, the methods text, and private.html."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sccn_bids._utils.files import write_text
from sccn_bids.report.anonymous import anonymous
from sccn_bids.report.bodies import Bodies, body_in
from sccn_bids.report.caveats import basis_clause
from sccn_bids.report.figures.checks import coverage_figure, design_figure, quality_figure
from sccn_bids.report.figures.finding import finding_figure
from sccn_bids.report.figures.matrix import MOST_CELLS
from sccn_bids.report.gallery import Gallery, Picture
from sccn_bids.report.group.answer import answer
from sccn_bids.report.group.brain import draw_lengths, draw_losses, edge_lengths
from sccn_bids.report.group.checks import Checks, run_checks
from sccn_bids.report.group.pair import draw_pair
from sccn_bids.report.group.paper import participants_table, results_table
from sccn_bids.report.group.peaks import Peak, find_peaks
from sccn_bids.report.group.viewer import brain_shell
from sccn_bids.report.methods.text import write_up
from sccn_bids.report.page import render, write_page
from sccn_bids.report.private import write_private_page
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, file_stems, label, verdict
from sccn_bids.results.load import load_results
from sccn_bids.results.result import Result
from sccn_bids.runner.cost import USUAL_DRAWN

PAGE_BYTES = 9_500_000
VIEWER_BYTES = 2_000_000
MOST_CARDS = 60
MOST_LARGE_CARDS = 12  # for the whole brain, where the glass brain shows all findings at once
MOST_ROWS = 1000  # of findings that are not significant
MOST_DRAWN = 60  # region pairs; those without a significant finding only fill up to USUAL_DRAWN
MOST_PAIR_ROWS = 1000  # one for each region pair and contrast
FIRST_CARDS = 12  # these keep their place in a full page, ahead of the region pairs' figures


class Card(NamedTuple):
    """A finding in full. `outliers` are in SDs, and `shaded` says whether its picture shows its stability."""

    row: dict[str, Any]
    picture: Picture
    outliers: list[float]
    shaded: bool


def write_group_report(folder: Path | str) -> Path:
    """Draw the report of the result in `folder` from its files alone.

    Parameters
    ----------
    folder : `OUTPUT_DIR/group/<label>`. Its report, private page, figures, paper tables, methods text and
        citations are replaced. Only the private page names participants or folders.

    Returns
    -------
    Path : the page, `report.html` in that folder.

    Examples
    --------
    >>> page = write_group_report("out/group/my-analysis")
    """
    folder = Path(folder)
    named = SavedStudy(load_results(folder))
    study = SavedStudy(anonymous(named.saved))
    gallery = Gallery(folder / "figures")
    shown = study.shown
    checks = run_checks(study, shown)
    methods = write_up(study)
    drawn = shown[: MOST_LARGE_CARDS if study.is_large else MOST_CARDS]
    pairs, cards, peaks = _draw_pairs(study, drawn, gallery)
    tables = participants_table(study), results_table(study, peaks)
    searched = [pair["lengths"] for pair in pairs if "lengths" in pair]
    values: dict[str, Any] = {
        "study": study,
        "summary": study.summary,
        "answer": answer(study),
        "rows": study.findings[: len(study.significant) + MOST_ROWS],
        "cards": [cards[row["number"]] for row in drawn],
        "lengths": draw_lengths(shown, searched, checks, gallery),
        "pairs": pairs,
        "pair_rows": pairs[: max(MOST_PAIR_ROWS // len(study.contrasts), 1)],
        "most_cells": MOST_CELLS,
        "brain": brain_shell(study.scene.anatomy) if study.significant and study.with_edges else [],
        "checks": checks,
        "tables": tables,
        "methods": methods,
        **_draw_checks(study, checks, gallery),
    }
    gallery.embed(PAGE_BYTES - len(render("group.html", **values).encode(errors="replace")))
    gallery.remove_stale()
    write_text(folder / "methods.md", methods.markdown)
    write_text(folder / "citations.bib", methods.bibtex)
    for table in tables:
        table.save(folder)
    _write_private(named, values["cards"], values["quality"], values["coverage"], checks)
    return write_page(folder / "report.html", "group.html", **values)


def _write_private(
    named: SavedStudy, cards: list[Card], quality: list[Picture], coverage: list[dict], checks: Checks
) -> None:
    """The page that says who the report's dots, outliers and letters are."""
    pictures = {f"Finding {card.row['number']}": card.picture for card in cards}
    for term, picture in zip(named.terms, quality, strict=False):
        pictures[f"Data quality by {term.tested}" if term.tested else "Data quality"] = picture
    outliers = []
    for row in (card.row for card in cards):
        scores = named.saved.scores[row["finding"]].to_numpy(float)
        outliers += [(row["number"], *far) for far in named.outliers(row["pair"], scores)]
    write_private_page(
        named.saved.folder,
        named,
        pictures,
        linked=named.from_series,
        outliers=outliers,
        measures={one.column: one.title for one in checks.quality},
        losses={region["name"]: region["losses"] for region in coverage if "losses" in region},
    )


def _draw_pairs(
    study: SavedStudy, shown: list[dict], gallery: Gallery
) -> tuple[list[dict], dict[int, Card], dict[int, tuple[Peak, Peak]]]:
    """The region pairs, the strongest first; and by their numbers, the findings' cards and peaks.

    One pair's edges are in memory at a time, and a pair with nothing to show is never opened.
    """
    stems = dict(zip(study.pairs, file_stems(list(study.pairs)), strict=True))
    rows: dict[str, dict[int, dict]] = defaultdict(dict)  # by pair, in order of strength, and by rank in it
    for row in study.findings:
        rows[row["pair"]][row["pair_rank"]] = row
    n_drawn = min(max(len({row["pair"] for row in study.significant}), USUAL_DRAWN), MOST_DRAWN)
    shown_numbers = {row["number"] for row in shown}
    cards: dict[int, Card] = {}
    peaks = {}
    pairs = []
    room = VIEWER_BYTES
    for place, name in enumerate(dict.fromkeys([*rows, *study.pairs])):
        own = rows[name]
        pairs.append(pair := _pair_row(study, name, list(own.values())))
        pair["drawn"] = place < n_drawn
        listed = [row for row in own.values() if row["significant"] or row["number"] in shown_numbers]
        if not (listed or pair["drawn"]):
            continue
        result, bodies = study.saved.results[name], study.bodies(name)
        for row in listed:
            peaks[row["number"]] = find_peaks(result, result.findings[row["pair_rank"] - 1], bodies)
            if row["number"] in shown_numbers:
                cards[row["number"]] = _draw_finding(study.of(row), result, bodies, row, gallery)
        if not pair["drawn"]:
            continue
        numbers = [str(own[rank]["number"]) for rank in range(1, len(result.findings) + 1)]
        stem, overview = f"pair-{stems[name]}", study.is_large and bool(listed)
        pair |= draw_pair(study, result, bodies, numbers, stem, gallery, overview=overview)
        if overview:
            pair["lengths"] = edge_lengths(study, bodies)
        for part in pair["parts"]:
            room -= len(str(part["scene"] or ""))
            part["scene"] = part["scene"] if room > 0 else None
    return pairs, cards, peaks


def _pair_row(study: SavedStudy, name: str, rows: list[dict]) -> dict[str, Any]:
    """A region pair's totals and best p: over all contrasts, and in `each`."""
    each = []
    for contrast, one in study.contrasts.items():
        best_p = min((row["p_fwe"] for row in rows if row["contrast"] == contrast), default=None)
        each.append(one.pairs[name] | {"contrast": contrast, "best_p": best_p})
    best_p = min((row["p_fwe"] for row in rows), default=None)
    return study.pairs[name] | {"name": name, "best_p": best_p, "each": each, "parts": []}


def _draw_finding(
    study: SavedStudy, result: Result, bodies: Bodies, row: dict[str, Any], gallery: Gallery
) -> Card:
    """`study` is the finding's own contrast."""
    found = result.findings[row["pair_rank"] - 1]
    scores = study.to_plot(result.name, found.scores, result.pair_means)
    least = f", the smallest possible with {study.draws}" if study.is_least(found.p_fwe) else ""
    heading = verdict(found.p_fwe, study.alpha) + least
    if row["relative"]:
        heading += "; relative"
    if study.contrast is not None:
        heading = f"{label(study.contrast, 40)}. {heading}"
    sheet = finding_figure(result, found, study.scene, bodies, scores, heading)
    a, b = (f"{count(side['size'], side['unit'])} of {side['name']}" for side in row["sides"])
    claim = study.claim(row["sign"]) + basis_clause([row])
    alt = f"Where {a} and {b} lie, and each person’s score: {claim}."
    rank = 0 if row["number"] <= FIRST_CARDS else 2
    picture = gallery.add(f"finding-{row['number']:02d}", sheet, alt, rank)
    outliers = [distance for _, distance in study.outliers(result.name, found.scores)]
    return Card(row, picture, outliers, found.stability_a is not None)


def _draw_checks(study: SavedStudy, checks: Checks, gallery: Gallery) -> dict[str, Any]:
    design = study.design_of(next(iter(study.pairs)))
    sheet = design_figure(design.to_numpy(), list(design.columns))
    alt = f"The design matrix of {study.people}, and the correlations between its columns."
    drawn: dict[str, Any] = {
        "design": gallery.add("check-design", sheet, alt),
        "quality": [],
        "coverage": [],
    }
    for place, one in enumerate(study.terms if checks.quality else ()):
        sheet = quality_figure(
            {each.title: each.values for each in checks.quality}, replace(one.variable, aside=())
        )
        alt = "Each person’s motion, usable volumes and variance; the table above gives their medians."
        drawn["quality"].append(gallery.add("check-quality" + f"-{place + 1}" * bool(place), sheet, alt))
    regions = study.summary["regions"] if study.from_series else {}
    for (name, region), stem in zip(regions.items(), file_stems(list(regions)), strict=True):
        shares = study.measure(f"coverage_{name}")
        row = region | {
            "name": name,
            "unit": (unit := study.saved.unit(name)),
            "lowest": None if shares is None else np.nanmin(shares),
            "picture": None,
        }
        if study.is_whole_brain(name):
            row |= draw_losses(study, name, stem, gallery)
        elif region["n_kept"] < region["n_voxels"]:
            covered, kept = (study.image(f"roi-{name}_{kind}") > 0 for kind in ("coverage", "mask"))
            lost = np.flatnonzero(~kept[covered])
            if len(lost):
                n_lost = region["n_voxels"] - region["n_kept"]
                title = f"{name}: {n_lost:,} of {count(region['n_voxels'], unit)} lost"
                body = body_in(study.geometry, unit, np.argwhere(covered))
                sheet = coverage_figure(title, body, lost, study.scene)
                alt = f"The region {name}, with {count(len(lost), unit)} that some participants lack."
                row["picture"] = gallery.add(f"check-coverage-{stem}", sheet, alt, rank=2)
        drawn["coverage"].append(row)
    return drawn
