"""A dot for each person, by group or against a number."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sccn_bids.report.figures.palette import GROUPS, INK, MUTED, NEUTRAL
from sccn_bids.report.figures.style import ReportFigure, round_ticks
from sccn_bids.report.saved.people import Scores, Variable
from sccn_bids.report.words import label

MARKERS = "os^Dv<>ph*PX"
MOST_UPRIGHT = 4  # levels whose names fit side by side
SLANTED_ROOM = 0.25  # inches more that the names of any more need


def draw_scores(axes: Axes, scores: Scores) -> None:
    """People's dots, on an axis that says what they were adjusted for."""
    draw_people(axes, np.asarray(scores.values, float), scores.variable)
    if scores.variable.values is None:
        axes.axhline(0, color=MUTED, linewidth=0.6, linestyle=":")
    adjusted = f",\nadjusted for {label(scores.adjusted_for, 36)}" if scores.adjusted_for else ""
    change = f"\n({label(scores.change, 44)})" if scores.change else ""
    axes.set_ylabel(label(scores.unit, 52) + change + adjusted)


def draw_people(axes: Axes, y: np.ndarray, variable: Variable) -> None:
    """One dot for each person: by level with the mean, or against a number with the least-squares line.

    They are drawn in the order of their values, since an SVG file would give away that of their IDs.
    """
    keys = {"split": variable.split, "values": variable.values}
    known = {name: key for name, key in keys.items() if key is not None}
    order = np.lexsort([*known.values(), y])
    sorted_keys: dict[str, Any] = {name: key[order] for name, key in known.items()}
    in_order = replace(variable, **sorted_keys)
    x = np.empty(len(y))
    x[order] = _draw_dots(axes, y[order], in_order)
    assert isinstance(axes.figure, ReportFigure)
    axes.figure.people.append((axes, np.column_stack([x, y])))


def _draw_dots(axes: Axes, y: np.ndarray, variable: Variable) -> np.ndarray:
    """Draw the dots, and return the x of each."""
    known = np.isfinite(y)
    dots: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0, "alpha": 0.7 if len(y) < 400 else 0.3}
    dots |= {"markersize": 5 if len(y) < 150 else 3, "rasterized": len(y) > 600}
    axes.yaxis.set_major_locator(round_ticks(6, integer=bool((y[known] % 1 == 0).all())))
    if variable.values is not None and not variable.levels:
        _draw_against_number(axes, variable.values.astype(float), y, variable, dots)
        axes.set_xlabel(label(variable.name, 34))
        return variable.values.astype(float)
    levels = variable.levels or ["everyone"]
    x = np.random.default_rng(0).uniform(-0.2, 0.2, len(y))
    sizes = []
    for place, level in enumerate(levels):
        chosen = known if variable.values is None else known & (variable.values == level)
        x[chosen] += place
        colour = _colour(variable, place, level)
        axes.plot(x[chosen], y[chosen], marker="o", color=colour, **dots)
        if chosen.any():
            axes.plot([place - 0.3, place + 0.3], [y[chosen].mean()] * 2, color=INK, linewidth=1.6)
        sizes.append(int(chosen.sum()))
    _name_levels(axes, dict(zip(levels, sizes, strict=True)))
    axes.set_xlim(-0.6, len(levels) - 0.4)
    return x


def _colour(variable: Variable, place: int, level: str) -> str:
    if level in variable.aside:
        return NEUTRAL
    return GROUPS[place % (variable.period or len(GROUPS)) % len(GROUPS)]


def _name_levels(axes: Axes, sizes: dict[str, int]) -> None:
    places = range(len(sizes))
    if len(sizes) > MOST_UPRIGHT:
        names = [f"{label(level, 18)} ({n})" for level, n in sizes.items()]
        left, bottom, width, height = axes.get_position().bounds
        room = SLANTED_ROOM * axes.figure.dpi / axes.figure.bbox.height
        axes.set_position((left, bottom + room, width, height - room))
        axes.set_xticks(places, names, color=INK, size=6.5, rotation=35, ha="right", rotation_mode="anchor")
        return
    most = 13 if len(sizes) == 3 else 30 // len(sizes)
    names = [f"{label(level, most, lines=2)}\nn = {n}" for level, n in sizes.items()]
    axes.set_xticks(places, names, color=INK, size=8.5 if len(sizes) < 3 else 7)


def _draw_against_number(axes: Axes, x: np.ndarray, y: np.ndarray, variable: Variable, dots: dict) -> None:
    split = variable.split
    levels = variable.split_levels or [""]
    lines = []
    for index, level in enumerate(levels):
        chosen = np.isfinite(y) if split is None else np.isfinite(y) & (split == level)
        colour = _colour(variable, index, level)
        lines += axes.plot(x[chosen], y[chosen], marker=MARKERS[index % len(MARKERS)], color=colour, **dots)
        if len(np.unique(x[chosen])) > 1 and np.ptp(y[chosen]):
            ends = np.array([x[chosen].min(), x[chosen].max()])
            fit = np.polynomial.Polynomial.fit(x[chosen], y[chosen], 1)
            axes.plot(ends, fit(ends), color=INK if split is None else colour, linewidth=1.4)
    axes.xaxis.set_major_locator(round_ticks(5))
    if split is not None:
        axes.legend(lines, [f" {label(level, 18)}" for level in levels], fontsize=7.5, handletextpad=0)
