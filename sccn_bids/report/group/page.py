"""The group report: report.html, its figures and tables as files, and the methods text."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sccn_bids._utils.files import write_text
from sccn_bids.outputs.load import load_results
from sccn_bids.report.bodies import Bodies, body_in
from sccn_bids.report.figures.checks import coverage_figure, design_figure, quality_figure
from sccn_bids.report.figures.finding import finding_figure
from sccn_bids.report.figures.graph import plot_graph, solids_figure
from sccn_bids.report.figures.matrix import MOST_CELLS, plot_matrix
from sccn_bids.report.figures.search import plot_null, plot_search
from sccn_bids.report.gallery import Gallery, Picture
from sccn_bids.report.group.answer import answer
from sccn_bids.report.group.brain import draw_evidence, draw_lengths, draw_losses, draw_overview, edge_lengths
from sccn_bids.report.group.checks import Checks, group_exclusions, run_checks
from sccn_bids.report.group.paper import participants_table, results_table
from sccn_bids.report.group.peaks import Peak, find_peaks
from sccn_bids.report.group.viewer import brain_shell, scene_data
from sccn_bids.report.methods.text import write_up
from sccn_bids.report.page import render, write_page
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.sub_areas import significant
from sccn_bids.report.words import count, file_stems, verdict
from sccn_bids.stats.result import Result
from sccn_bids.store.cost import USUAL_DRAWN

PAGE_BYTES = 9_500_000
VIEWER_BYTES = 2_000_000
MOST_CARDS = 60
MOST_LARGE_CARDS = 12  # for the whole brain, where the glass brain shows all findings at once
MOST_ROWS = 1000  # of findings that are not significant, and of participants
MOST_DRAWN = 60  # region pairs; those without a significant finding only fill up to USUAL_DRAWN
MOST_PAIR_ROWS = 1000
FIRST_CARDS = 12  # these keep their place in a full page, ahead of the region pairs' figures


class Card(NamedTuple):
    """A finding in full. `shaded` says whether its picture shows its stability."""

    row: dict[str, Any]
    picture: Picture
    outliers: list[tuple[str, float]]
    shaded: bool


def write_group_report(folder: Path | str) -> Path:
    """Draw the report of the result in `folder` from its files alone.

    Parameters
    ----------
    folder : `OUTPUT_DIR/group/<label>`. Its report, figures, paper tables, methods text and citations
        are replaced.

    Returns
    -------
    Path : the page, `report.html` in that folder.

    Examples
    --------
    >>> page = write_group_report("out/group/my-analysis")
    """
    folder = Path(folder)
    study = SavedStudy(load_results(folder))
    gallery = Gallery(folder / "figures")
    shown = study.shown
    checks = run_checks(study, shown)
    methods = write_up(study)
    drawn = shown[:MOST_LARGE_CARDS] if study.is_large else shown
    pairs, cards, peaks = _draw_pairs(study, drawn, gallery)
    tables = participants_table(study), results_table(study, peaks)
    searched = [pair["lengths"] for pair in pairs if "lengths" in pair]
    values = {
        "study": study,
        "summary": study.summary,
        "answer": answer(study),
        "rows": study.findings[: len(study.significant) + MOST_ROWS],
        "cards": [cards[row["number"]] for row in drawn[:MOST_CARDS]],
        "lengths": draw_lengths(shown, searched, checks, gallery),
        "pairs": pairs,
        "pair_rows": pairs[:MOST_PAIR_ROWS],
        "most_cells": MOST_CELLS,
        "brain": brain_shell(study.scene.anatomy) if study.significant and study.fits_edges else [],
        "checks": checks,
        "exclusions": group_exclusions(study.summary["excluded"]),
        "everyone": study.saved.quality[:MOST_ROWS].to_dict("records") if study.from_series else [],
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
    return write_page(folder / "report.html", "group.html", **values)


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
        best_p = own[1]["p_fwe"] if own else None
        pairs.append(pair := study.pairs[name] | {"name": name, "best_p": best_p, "drawn": place < n_drawn})
        listed = [row for row in own.values() if row["significant"] or row["number"] in shown_numbers]
        if not (listed or pair["drawn"]):
            continue
        result, bodies = study.saved.results[name], study.bodies(name)
        for row in listed:
            peaks[row["number"]] = find_peaks(result, result.findings[row["pair_rank"] - 1], bodies)
            if row["number"] in shown_numbers:
                cards[row["number"]] = _draw_finding(study, result, bodies, row, gallery)
        if not pair["drawn"]:
            continue
        numbers = [str(own[rank]["number"]) for rank in range(1, len(result.findings) + 1)]
        pair |= _draw_pair(study, result, bodies, numbers, f"pair-{stems[name]}", gallery)
        found = significant(result, numbers)
        if study.is_large and listed:  # without a significant finding, the card is the best one's
            overview = found or [(numbers[0], result.findings[0])]
            pair["glass"] = draw_overview(study, name, overview, bodies, f"pair-{stems[name]}", gallery)
            pair["lengths"] = edge_lengths(study, bodies)
        if found and study.fits_edges:
            scene = scene_data(result, found, study.scene, bodies)
            room -= len(str(scene))
            pair |= {"scene": scene if room > 0 else None, "numbers": [number for number, _ in found]}
    return pairs, cards, peaks


def _draw_finding(
    study: SavedStudy, result: Result, bodies: Bodies, row: dict[str, Any], gallery: Gallery
) -> Card:
    found = result.findings[row["pair_rank"] - 1]
    scores = study.to_plot(result.name, found.scores, result.pair_means)
    least = f", the smallest possible with {study.draws}" if study.is_least(found.p_fwe) else ""
    heading = verdict(found.p_fwe, study.alpha) + least
    sheet = finding_figure(result, found, study.scene, bodies, scores, heading)
    a, b = (f"{count(side['size'], side['unit'])} of {side['name']}" for side in row["sides"])
    alt = f"Where {a} and {b} lie, and each person’s score: {study.claim(row['sign'])}."
    stem = f"finding-{row['number']:02d}"
    if row["number"] > MOST_CARDS:
        picture = Picture(gallery.save(stem, sheet), alt)
    else:
        picture = gallery.add(stem, sheet, alt, rank=0 if row["number"] <= FIRST_CARDS else 2)
    return Card(row, picture, study.outliers(result.name, found.scores), found.stability_a is not None)


def _draw_pair(
    study: SavedStudy, result: Result, bodies: Bodies, numbers: list[str], stem: str, gallery: Gallery
) -> dict[str, Any]:
    place = study.place(result.name)
    n = study.pairs[result.name]["n_significant"]
    found = count(n, "significant finding")
    rank = 1 if n else 3
    units = bodies[0].unit, bodies[1].unit
    alt = f"Heat maps of the evidence at each edge {place}, as it comes and reordered, with {found} boxed."
    drawn: dict[str, Any] = dict.fromkeys(["matrix", "graph", "solid", "scene", "search"])
    drawn["evidence"] = draw_evidence(study, result, bodies, stem, gallery, rank)
    if study.fits_edges:
        sheet = plot_matrix(result, names=numbers, units=units)
        drawn["matrix"] = gallery.add(f"{stem}_matrix", sheet, alt, rank)
    alt = f"Histogram of the largest statistic {place} in each permutation, with {found} marked."
    drawn["null"] = gallery.add(f"{stem}_null", plot_null(result, names=numbers), alt, rank)
    if parts := result.partition:
        c, d = parts.n_clusters
        alt = (
            f"The objective over the numbers of clusters, with {c} and {d} chosen, and the likelihood over λ."
        )
        drawn["search"] = gallery.add(f"{stem}_search", plot_search(result), alt, rank)
    if n and study.fits_edges:
        alt = f"A graph of the sub-areas {place}, with a line for each of {found}."
        drawn["graph"] = gallery.add(
            f"{stem}_graph", plot_graph(result, names=numbers, units=units), alt, rank
        )
        drawn["solid"] = gallery.save(f"{stem}_3d", solids_figure(result, study.scene, bodies))
    return drawn


def _draw_checks(study: SavedStudy, checks: Checks, gallery: Gallery) -> dict[str, Any]:
    design = study.design_of(next(iter(study.pairs)))
    sheet = design_figure(design.to_numpy(), list(design.columns))
    alt = f"The design matrix of {study.people}, and the correlations between its columns."
    drawn: dict[str, Any] = {
        "design": gallery.add("check-design", sheet, alt),
        "quality": None,
        "coverage": [],
    }
    if checks.quality:
        sheet = quality_figure({each.title: each.values for each in checks.quality}, study.variable)
        alt = "Each person’s motion, usable volumes and variance; the table above gives their medians."
        drawn["quality"] = gallery.add("check-quality", sheet, alt)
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
