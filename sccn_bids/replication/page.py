"""The report of `sccn apply`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.files import write_text
from sccn_bids._version import __version__
from sccn_bids.replication.outcome import CONFIRMED, NOT_TESTED, Applied
from sccn_bids.replication.outputs import design_table, summarise
from sccn_bids.report.bodies import Bodies
from sccn_bids.report.figures.finding import draw_part
from sccn_bids.report.figures.people import draw_scores
from sccn_bids.report.figures.style import WIDTH, Sheet, round_ticks, styled
from sccn_bids.report.gallery import Gallery
from sccn_bids.report.page import write_page
from sccn_bids.report.palette import MUTED, RULE, direction_colour
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, label, listing

FIGURE_BYTES = 9_000_000
MOST_CARDS = 12
MOST_INTERVALS = 60


def write_report(folder: Path, applied: Applied, command: str) -> None:
    """report.html, its figures and methods.md."""
    original, summary = applied.original, summarise(applied, command)
    # The original's regions with this sample's people and model, which is what the report's words need.
    saved = replace(original.saved, summary=original.summary | summary, design=design_table(applied))
    study, gallery = SavedStudy(saved), Gallery(folder / "figures")
    rows = [
        then | now | {"sign": 1 if now["direction"] == "+" else -1}
        for then, now in zip(original.significant, applied.findings.to_dict("records"), strict=True)
    ]
    tested = [row for row in rows if row["outcome"] != NOT_TESTED]
    alt = "Each finding’s effect in this sample with its 95% interval, beside its effect in the original."
    effects = tested and gallery.add(
        "effects", _effects_figure(tested[:MOST_INTERVALS], study.score_unit), alt
    )
    cards, bodies = [], dict[str, Bodies]()
    for row, saved_row in list(zip(rows, original.significant, strict=True))[:MOST_CARDS]:
        if row["pair"] not in bodies:
            bodies[row["pair"]] = original.bodies(row["pair"])
        sheet = _finding_figure(applied, study, saved_row, bodies[row["pair"]])
        alt = f"Where the sub-areas of finding {row['number']} lie, and each person’s score in this sample."
        cards.append((row, gallery.add(f"finding-{row['number']:02d}", sheet, alt)))
    gallery.embed(FIGURE_BYTES)
    methods = _methods(applied, study, len(tested))
    write_text(folder / "methods.md", methods + "\n")
    values = {"study": study, "original": original, "summary": summary, "headline": applied.headline}
    drawn = {"rows": rows, "effects": effects, "cards": cards, "methods": methods, "untested": NOT_TESTED}
    write_page(folder / "report.html", "applied.html", **values, **drawn)


@styled()
def _effects_figure(rows: list[dict[str, Any]], unit: str) -> Sheet:
    height = 0.2 * len(rows) + 0.3
    sheet = Sheet(figsize=(WIDTH, height + 0.95))
    axes = sheet.panel(1.2, 0.55, WIDTH - 1.5, height)
    axes.axvline(0, color=RULE, linewidth=1)
    for place, row in enumerate(rows):
        colour = direction_colour(row["sign"])
        axes.plot(row["original_effect"], place, "x", color=MUTED, markersize=5)
        axes.plot([row["effect_low"], row["effect_high"]], [place] * 2, color=colour, linewidth=1.4)
        face = colour if row["outcome"] == CONFIRMED else "white"
        axes.plot(row["effect"], place, "o", color=colour, markerfacecolor=face, markersize=6)
    axes.set_yticks(range(len(rows)), [f"Finding {row['number']}" for row in rows])
    axes.set(ylim=(len(rows) - 0.3, -0.7), xlabel=f"Effect on the {unit}")
    axes.xaxis.set_major_locator(round_ticks(8))
    keys = "● confirmed", "○ not confirmed", "— 95% interval", "× in the original, inflated"
    axes.set_title((4 * "\N{NO-BREAK SPACE}").join(keys), size=9)
    return sheet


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


def _methods(applied: Applied, study: SavedStudy, n_tested: int) -> str:
    design, n_found = study.design, len(applied.findings)
    adjusting = f", adjusting for {listing(study.covariates)}" if study.covariates else ""
    within = f" within {design['exchange_blocks']}" if design["exchange_blocks"] and study.factors else ""
    sentences = [
        f"We applied the {count(n_found, 'significant pair')} of sub-areas from the original analysis to "
        f"{study.people}, without searching again (sccn-bids {__version__}).",
        "Some or all of these participants were also in the original sample." * applied.shared.is_dependent,
        f"Of the pairs, {n_found - n_tested} could not be tested, as too little of them was covered."
        * (n_tested < n_found),
        f"Each participant’s score was the {study.score_unit} over a pair’s edges.",
        f"We tested whether {study.claim(0)}, one-sided in each pair’s original direction, in a linear model "
        f"with heteroscedasticity-robust (HC2) errors{adjusting}.",
        f"P-values came from {study.draws}{within}"
        + ", and were corrected for the family of pairs by the step-down maximum statistic" * (n_tested > 1)
        + f" (α = {applied.analysis.alpha:g}).",
    ]
    return " ".join(filter(None, sentences))
