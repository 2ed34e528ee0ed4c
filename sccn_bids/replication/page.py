"""The report of `sccn apply`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sccn_bids._utils.files import write_text
from sccn_bids._version import __version__
from sccn_bids.replication.outcome import CONFIRMED, NOT_TESTED, Applied
from sccn_bids.replication.outputs import design_table, summarise
from sccn_bids.report.anonymous import anonymous, public_words
from sccn_bids.report.bodies import Bodies
from sccn_bids.report.figures.finding import draw_part
from sccn_bids.report.figures.people import draw_scores
from sccn_bids.report.figures.style import WIDTH, Sheet, round_ticks, styled
from sccn_bids.report.gallery import Gallery
from sccn_bids.report.methods.text import escaped
from sccn_bids.report.page import write_page
from sccn_bids.report.palette import MUTED, RULE, direction_colour
from sccn_bids.report.private import write_private_page
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, label, listing

FIGURE_BYTES = 9_000_000
MOST_CARDS = 12
MOST_INTERVALS = 60
AXIS = 0.65  # inches beneath a panel


def write_report(folder: Path, applied: Applied, command: str) -> None:
    """report.html, its figures, methods.md and private.html."""
    named = _as_study(applied, command)
    study, original = SavedStudy(anonymous(named.saved)), SavedStudy(anonymous(applied.original.saved))
    gallery, mask = Gallery(folder / "figures"), public_words(applied.original.saved).mask
    rows = []
    findings = applied.findings.assign(reason=applied.findings["reason"].fillna("").map(mask))
    for then, now in zip(original.significant, findings.to_dict("records"), strict=True):
        asked = study.of(now) if then["contrast"] in applied.contrasts else original.of(then)
        rows.append(then | now | {"sign": 1 if now["direction"] == "+" else -1, "asked": asked})
    # An untested contrast may have the name of a tested one.
    contrasts = {(row["contrast"], row["asked"].claim(1)): None for row in rows}
    tested = [row for row in rows if row["outcome"] != NOT_TESTED]
    alt = "Each finding’s effect in this sample with its 95% interval, beside its effect in the original."
    effects = tested and gallery.add("effects", _effects_figure(tested[:MOST_INTERVALS], study), alt)
    cards, bodies = [], dict[str, Bodies]()
    for row, saved_row in list(zip(rows, original.significant, strict=True))[:MOST_CARDS]:
        if row["pair"] not in bodies:
            bodies[row["pair"]] = original.bodies(row["pair"])
        sheet = _finding_figure(applied, row["asked"], saved_row, bodies[row["pair"]])
        alt = f"Where the sub-areas of finding {row['number']} lie, and each person’s score in this sample."
        cards.append((row, gallery.add(f"finding-{row['number']:02d}", sheet, alt)))
    gallery.embed(FIGURE_BYTES)
    methods = _methods(applied, study, rows)
    write_text(folder / "methods.md", escaped(methods) + "\n")
    scored = {f"Finding {row['number']}": picture for row, picture in cards if picture.dots}
    write_private_page(folder, named, scored)
    values = {"study": study, "original": original, "summary": study.summary, "headline": applied.headline}
    drawn = {"rows": rows, "effects": effects, "cards": cards, "methods": methods, "untested": NOT_TESTED}
    asked_for = {"contrasts": list(contrasts), "several": original.several or study.several}
    write_page(folder / "report.html", "applied.html", **values, **asked_for, **drawn)


def _as_study(applied: Applied, command: str) -> SavedStudy:
    """The original's regions with this sample's people and model, which is what the report's words need."""
    saved, design = applied.original.saved, applied.inputs.design
    summary = saved.summary | summarise(applied, command)
    quality = pd.DataFrame({"participant_id": design.participants, "family": design.families})
    return SavedStudy(replace(saved, summary=summary, design=design_table(applied), quality=quality))


@styled()
def _effects_figure(rows: list[dict[str, Any]], study: SavedStudy) -> Sheet:
    """A panel for each contrast, since their effects may be in different units."""
    panels: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        panels.setdefault(row["contrast"], []).append(row)
    heights = [0.2 * len(own) + 0.3 for own in panels.values()]
    top = sum(heights) + AXIS * len(panels)
    sheet = Sheet(figsize=(WIDTH, top + 0.3))
    for height, (name, own) in zip(heights, panels.items(), strict=True):
        axes = sheet.panel(1.2, top - height - 0.05, WIDTH - 1.5, height)
        _draw_intervals(axes, own)
        axes.set_xlabel(f"Effect{f' of {label(name)}' * study.several} on the {study.score_unit}")
        top -= height + AXIS
    keys = "● confirmed", "○ not confirmed", "— 95% interval", "× in the original, inflated"
    sheet.axes[0].set_title((4 * "\N{NO-BREAK SPACE}").join(keys), size=9)
    return sheet


def _draw_intervals(axes: Axes, rows: list[dict[str, Any]]) -> None:
    axes.axvline(0, color=RULE, linewidth=1)
    for place, row in enumerate(rows):
        colour = direction_colour(row["sign"])
        axes.plot(row["original_effect"], place, "x", color=MUTED, markersize=5)
        axes.plot([row["effect_low"], row["effect_high"]], [place] * 2, color=colour, linewidth=1.4)
        face = colour if row["outcome"] == CONFIRMED else "white"
        axes.plot(row["effect"], place, "o", color=colour, markerfacecolor=face, markersize=6)
    axes.set_yticks(range(len(rows)), [f"Finding {row['number']}" for row in rows])
    axes.set_ylim(len(rows) - 0.3, -0.7)
    axes.xaxis.set_major_locator(round_ticks(8))


@styled()
def _finding_figure(applied: Applied, study: SavedStudy, row: dict[str, Any], bodies: Bodies) -> Sheet:
    original, sheet = applied.original, Sheet(figsize=(WIDTH, 5.05))
    found = original.finding(row)
    own = applied.findings.set_index("finding").loc[row["finding"]]
    colour = direction_colour(1 if own["direction"] == "+" else -1)
    sides = zip(row["sides"], bodies, (found.voxels_a, found.voxels_b), strict=True)
    for place, (side, body, nodes) in enumerate(sides):
        axes = sheet.panel(0.1, 2.75 - 2.5 * place, 5.9, 2.0)
        draw_part(axes, body, nodes, colour, original.scene)
        where = original.scene.position(side["centre"])
        axes.set_title(f"{label(side['name'])}: {count(side['size'], side['unit'])} around {where}", pad=3)
    scores = applied.scores[row["finding"]].to_numpy(float)
    if np.isfinite(scores).all():
        axes = sheet.panel(7.05, 0.65, 2.8, 4.1)
        draw_scores(axes, study.to_plot(row["pair"], scores, applied.pair_means.get(row["pair"])))
        axes.set_title(f"Scores in this sample: {own['outcome']}", pad=3)
    return sheet


def _methods(applied: Applied, study: SavedStudy, rows: list[dict[str, Any]]) -> str:
    design, n_found = study.design, len(rows)
    tested = [row for row in rows if row["outcome"] != NOT_TESTED]
    n_unasked = sum(row["original_contrast"] not in applied.contrasts for row in rows)
    n_uncovered = 0 if applied.shared.is_dependent else n_found - len(tested) - n_unasked
    n_relative = sum(row["relative"] for row in tested)
    claims = dict.fromkeys(row["asked"].claim(0) for row in tested)
    covariates = study.covariates + ["the other tested variables"] * (len(study.terms) > 1)
    adjusting = f", adjusting for {listing(covariates)}" if covariates else ""
    blocks = design["exchange_blocks"]
    within = f" within {blocks}" if blocks and not study.flips_signs else ""
    sentences = [
        f"We applied the {count(n_found, 'significant pair')} of sub-areas from the original analysis to "
        f"{study.people}, without searching again (sccn-bids {__version__}).",
        "All of them were in the original sample, so no pair was tested." * applied.shared.is_dependent,
        f"Of the pairs, {n_unasked} could not be tested, as this sample’s model lacked their contrast."
        * bool(n_unasked),
        f"Of the pairs, {n_uncovered} could not be tested, as too little of them was covered."
        * bool(n_uncovered),
        f"Each participant’s score was the {study.score_unit} over a pair’s edges.",
    ]
    if not tested:
        return " ".join(filter(None, sentences))
    sentences += [
        f"Of the pairs tested, {n_relative} had been found relative to the two ends’ overall connectivity; "
        "we tested the plain mean all the same." * bool(n_relative),
        "Each pair was tested for the contrast that it had been found with." * applied.original.several,
        f"We tested {listing(f'whether {claim}' for claim in claims)}, one-sided in each pair’s original "
        f"direction, in a linear model with heteroscedasticity-robust (HC2) errors{adjusting}.",
        f"The participants came from {study.families_in_words}; errors were summed within families, and "
        f"families were {'flipped' if study.flips_signs else 'permuted'} as wholes."
        if study.family_sizes
        else "",
        f"P-values came from {study.draws}{within}"
        + ", and were corrected for all pairs tested by the step-down maximum statistic" * (len(tested) > 1)
        + f" (α = {applied.analysis.alpha:g}).",
    ]
    return " ".join(filter(None, sentences))
