"""The table and the figure that `sccn power` writes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from sccn_bids._utils.messages import capitalised
from sccn_bids.planning.curves import LARGEST_STUDY, Curve
from sccn_bids.planning.plan import AIMS, FINDING, PATTERN, SEARCH, SIGNATURE, Part, Plan, usual_needs
from sccn_bids.planning.wording import people_in_words
from sccn_bids.report.figures.gallery import save_figure
from sccn_bids.report.figures.palette import GROUPS, MUTED, RULE
from sccn_bids.report.figures.style import ReportFigure, styled
from sccn_bids.report.words import label, percent
from sccn_bids.results.tables import write_described

PANEL = 4.9, 3.3  # inches
ENDS = "", "_low", "_high"
COLUMNS: dict[str, Any] = {
    "test": {
        "Description": "What the study is to do.",
        "Levels": {
            SEARCH: "Find a block with a stated effect, at a place that is not known.",
            PATTERN: "Show the pilot's own effect with the pattern test.",
            SIGNATURE: "Confirm the pilot's signature with sccn apply.",
            FINDING: "Confirm one of the pilot's findings with sccn apply.",
        },
    },
    "effect": "Which effect the row is for.",
    "about": "Where that effect comes from, or the sizes of its block.",
    "people": "How many the planned study has in all.",
    "power": "The chance that the test is significant in so many people.",
    "power_low": "The same at the weak end of the effect's interval.",
    "power_high": "The same at its strong end.",
    "confidence": "The level of that interval.",
    **{
        f"people_{aim * 100:.0f}{end}": text
        for aim in AIMS
        for end, text in zip(
            ENDS,
            (
                f"The fewest people who give a power of {aim}; n/a if over {LARGEST_STUDY:,}.",
                "The same at the strong end of the effect's interval.",
                "The same at its weak end.",
            ),
            strict=True,
        )
    },
    "reason": "Why the row has no numbers.",
}


def write_plan(path: Path, plan: Plan) -> list[Path]:
    """Write the table at `path`, with its sidecar and the figure; or nothing, if there is no number."""
    if not any(part.curves for part in plan.parts.values()):
        return []
    rows = [
        {"test": part.test, "effect": name or None, "about": part.about} | cells
        for part in plan.parts.values()
        for name, forecast in part.forecasts.items()
        for cells in (_cells(plan, part, forecast) if isinstance(forecast, Curve) else [{"reason": forecast}])
    ]
    # As objects, people stay whole numbers beside a missing one.
    write_described(path, pd.DataFrame(rows, columns=list(COLUMNS), dtype=object), COLUMNS)
    picture = path.with_suffix(".svg")
    save_figure(power_figure(plan), picture)
    return [path, picture]


def _cells(plan: Plan, part: Part, curve: Curve) -> list[dict[str, Any]]:
    needed = {
        f"people_{aim * 100:.0f}{end}": people if np.isfinite(people) else None
        for aim in AIMS
        for end, people in zip(ENDS, curve.people_needed(aim), strict=False)
    }
    return [
        {"people": people, "confidence": part.confidence, **needed}
        | {f"power{end}": round(chance, 3) for end, chance in zip(ENDS, chances, strict=False)}
        for people, chances in zip(plan.people, curve.at(plan.people).T.tolist(), strict=True)
    ]


@styled()
def power_figure(plan: Plan) -> ReportFigure:
    """A panel for each test that has a curve, two abreast."""
    parts = [part for part in plan.parts.values() if part.curves]
    n_columns, n_rows = min(len(parts), 2), (len(parts) + 1) // 2
    width, height = PANEL
    figure = ReportFigure(plan.pilot.title, figsize=(n_columns * width, n_rows * height))
    needed = usual_needs(parts)
    shown = np.clip([*plan.people, *filter(np.isfinite, needed)], plan.fewest_people, None)
    people = np.unique(np.geomspace(max(shown.min() / 3, plan.fewest_people), 1.5 * shown.max(), 300).round())
    for number, part in enumerate(parts):
        row, column = divmod(number, 2)
        axes = figure.panel(column * width + 0.75, (n_rows - 1 - row) * height + 0.6, width - 1, height - 1.2)
        _draw_part(axes, part, people, plan.pilot.summary["n_subjects"])
    return figure


def _draw_part(axes: Axes, part: Part, people: np.ndarray, n_pilot: int) -> None:
    for aim in AIMS:
        axes.axhline(aim, color=RULE, linewidth=0.6)
    if people[0] <= n_pilot <= people[-1]:
        axes.axvline(n_pilot, color=MUTED, linewidth=0.6, linestyle=":")
        axes.annotate(
            "pilot", (n_pilot, 1.02), (0, 1), textcoords="offset points", ha="center", color=MUTED, size=8
        )
    for number, (name, curve) in enumerate(part.curves.items()):
        colour = GROUPS[number % len(GROUPS)]
        estimate, *ends = curve.at(people)
        needed = curve.people_needed(AIMS[0])[0]
        axes.plot(people, estimate, color=colour, label=f"{name}: {people_in_words(needed)}")
        if needed <= people[-1]:
            axes.plot(needed, curve.at([needed])[0], "o", color=colour, markersize=4)
        if ends and number == 0:
            axes.fill_between(people, *ends, color=colour, alpha=0.13, linewidth=0)
    axes.set(xscale="log", xlim=people[[0, -1]], ylim=(0, 1.02), xlabel="People", ylabel="Power")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if people[-1] < 300 * people[0] else (1,)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    about = capitalised(part.about)
    if part.confidence:
        about += f"; {'the first’s ' * (len(part.curves) > 1)}{percent(part.confidence)} interval"
    axes.set_title(part.title, pad=26)
    axes.annotate(label(about, 80), (0, 1), (0, 14), "axes fraction", "offset points", color=MUTED, size=8)
    axes.legend(
        title=f"People for {percent(AIMS[0])}", loc="best", edgecolor="none", fontsize=8, title_fontsize=8
    )
