"""The figures of the findings in the report of `sccn apply`. Its rows have `sides` and the tests' columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sccn_bids.replication.finding_outcome import HELD_OUT_COLUMNS
from sccn_bids.replication.outcome import AppliedResult
from sccn_bids.replication.verdicts import CONFIRMED, NOT_CONFIRMED
from sccn_bids.report.figures.finding import PLACES_HEIGHT, draw_part
from sccn_bids.report.figures.palette import INK, NEUTRAL, RULE, direction_colour
from sccn_bids.report.figures.people import draw_scores
from sccn_bids.report.figures.style import WIDTH, ReportFigure, round_ticks, styled
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.shapes.bodies import Bodies
from sccn_bids.report.words import count, label

Row = Mapping[str, Any]

NAME_WIDTH = 50  # characters of a sub-area's name
CHARACTER, ROW, AXIS, KEY = 0.062, 0.34, 0.65, 0.35  # inches
APART = 0.17  # rows, of each sample's effect from the middle of its row
MARKS: dict[str, dict[str, Any]] = {
    CONFIRMED: {"marker": "o", "color": INK},
    NOT_CONFIRMED: {"marker": "o", "color": INK, "markerfacecolor": "white"},
    "original, held out": {"marker": "s", "color": NEUTRAL, "markersize": 5},
    "original, inflated by its search": {"marker": "x", "color": NEUTRAL, "linestyle": "none"},
}


@styled()
def effects_figure(rows: Sequence[Row], study: SavedStudy) -> ReportFigure:
    """A forest plot of tested findings, with a panel for each contrast, since their units may differ."""
    panels: dict[str, list[Row]] = {}
    for row in rows:
        panels.setdefault(row["contrast"], []).append(row)
    heights = [ROW * len(in_panel) + 0.1 for in_panel in panels.values()]
    top = sum(heights) + AXIS * len(panels)
    figure = ReportFigure(figsize=(WIDTH, top + KEY))
    left = 0.5 + CHARACTER * max(len(line) for row in rows for line in _name(row).splitlines())
    drawn: set[str] = set()
    for height, (contrast, in_panel) in zip(heights, panels.items(), strict=True):
        axes = figure.panel(left, top - height - 0.05, WIDTH - left - 0.3, height)
        drawn |= _draw_effects(axes, in_panel)
        effect = f"Effect of {label(contrast)}" if study.several else "Effect"
        axes.set_xlabel(f"{effect} on the {study.score_unit}")
        top -= height + AXIS
    keys = [Line2D([], [], label=name, **look) for name, look in MARKS.items() if name in drawn]
    figure.legend(handles=keys, loc="upper right", ncols=len(keys), frameon=False)
    return figure


def _name(row: Row) -> str:
    a, b = (label(side["name"], NAME_WIDTH) for side in row["sides"])
    return f"{row['number']}. {a}\nand {b}"


def _draw_effects(axes: Axes, rows: Sequence[Row]) -> set[str]:
    """Each finding's effect here, above that in the original. Returns which of the `MARKS` it drew."""
    drawn = set()

    def draw(mark: str, place: float, effect: float, *ends: float, **changed: Any) -> None:
        look = MARKS[mark] | changed
        axes.plot(ends, [place] * len(ends), color=look["color"], linewidth=1.4)
        axes.plot(effect, place, **look)
        drawn.add(mark)

    axes.axvline(0, color=RULE, linewidth=1)
    for place, row in enumerate(rows):
        seen = row["effect"], row["effect_low"], row["effect_high"]
        draw(row["outcome"], place - APART, *seen, color=direction_colour(row["seen"]))
        if row["has_held_out"]:
            draw("original, held out", place + APART, *(row[column] for column in HELD_OUT_COLUMNS))
        else:
            draw("original, inflated by its search", place + APART, row["original_effect"])
    axes.set_yticks(range(len(rows)), list(map(_name, rows)), size=8)
    axes.set_ylim(len(rows) - 0.35, -0.65)
    axes.xaxis.set_major_locator(round_ticks(8))
    return drawn


@styled()
def finding_figure(applied: AppliedResult, row: Row, bodies: Bodies) -> ReportFigure:
    """Where its two sub-areas lie, and people's scores in this sample."""
    figure = ReportFigure(figsize=(WIDTH, PLACES_HEIGHT))
    finding, scene = applied.original.finding(row), applied.original.scene
    sides = zip(row["sides"], bodies, (finding.voxels_a, finding.voxels_b), strict=True)
    for place, (side, body, nodes) in enumerate(sides):
        axes = figure.panel(0.1, 2.75 - 2.5 * place, 5.9, 2.0)
        draw_part(axes, body, nodes, direction_colour(row["sign"]), scene)
        where = f"{count(side['size'], side['unit'])} around {scene.position(side['centre'])}"
        axes.set_title(f"{label(side['name'], NAME_WIDTH)}: {where}", pad=3, size=9)
    scores = applied.scores[row["finding"]].to_numpy(float)
    if np.isfinite(scores).all():
        pair_means = applied.findings.tested.pair_means.get(row["pair"])
        axes = figure.panel(7.05, 0.65, 2.8, 4.1)
        draw_scores(axes, row["asked"].to_plot(row["pair"], scores, pair_means))
        axes.set_title("People in this sample", pad=3, size=9)
    return figure
