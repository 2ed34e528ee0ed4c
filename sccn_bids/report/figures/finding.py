"""One finding: where its sub-areas lie, and each person's score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes

from sccn_bids.report.anatomy import Scene
from sccn_bids.report.bodies import Bodies, Body, Dots, Patch
from sccn_bids.report.figures.cortex import draw_patch
from sccn_bids.report.figures.slices import draw_dots, draw_slices
from sccn_bids.report.figures.style import WIDTH, Sheet, round_ticks, styled
from sccn_bids.report.palette import GROUPS, INK, MUTED, direction_colour
from sccn_bids.report.words import count, label, region_names
from sccn_bids.stats.result import Finding, Result


@dataclass(frozen=True, eq=False)
class Variable:
    """What people's values are plotted against.

    Attributes
    ----------
    values : (S,) each person's level or number; None for a paired test alone.
    levels : the levels in order, if `values` holds levels.
    split : (S,) each person's level of a second variable, as in an interaction; one of `split_levels`.
    """

    name: str = ""
    values: np.ndarray | None = None
    levels: Sequence[str] = ()
    split: np.ndarray | None = None
    split_levels: Sequence[str] = ()


def draw_people(axes: Axes, y: np.ndarray, variable: Variable) -> None:
    """One dot for each person: by level with the mean, or against a number with the least-squares line."""
    known = np.isfinite(y)
    dots = {"linestyle": "", "markeredgewidth": 0, "alpha": 0.7 if len(y) < 400 else 0.3}
    dots |= {"markersize": 5 if len(y) < 150 else 3, "rasterized": len(y) > 600}
    axes.yaxis.set_major_locator(round_ticks(6, integer=bool((y[known] % 1 == 0).all())))
    if variable.values is not None and not variable.levels:
        _draw_against_number(axes, variable.values.astype(float), y, variable, dots)
        axes.set_xlabel(label(variable.name, 34))
        return
    levels = variable.levels or ["everyone"]
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(y))
    names = []
    for place, level in enumerate(levels):
        chosen = known if variable.values is None else known & (variable.values == level)
        axes.plot(place + jitter[chosen], y[chosen], marker="o", color=GROUPS[place % 2], **dots)  # type: ignore[arg-type]
        if chosen.any():
            axes.plot([place - 0.3, place + 0.3], [y[chosen].mean()] * 2, color=INK, linewidth=1.6)
        names.append(f"{label(level, 30 // len(levels), lines=2)}\nn = {chosen.sum()}")
    axes.set_xticks(range(len(levels)), names, color=INK, size=8.5 if len(levels) < 3 else 7)
    axes.set_xlim(-0.6, len(levels) - 0.4)


def _draw_against_number(axes: Axes, x: np.ndarray, y: np.ndarray, variable: Variable, dots: dict) -> None:
    split, lines, levels = variable.split, [], variable.split_levels or [""]
    for index, level in enumerate(levels):
        chosen = np.isfinite(y) if split is None else np.isfinite(y) & (split == level)
        colour = GROUPS[index % 2]
        lines += axes.plot(x[chosen], y[chosen], marker="os"[index % 2], color=colour, **dots)
        if len(np.unique(x[chosen])) > 1:
            ends = np.array([x[chosen].min(), x[chosen].max()])
            fit = np.polynomial.Polynomial.fit(x[chosen], y[chosen], 1)
            axes.plot(ends, fit(ends), color=INK if split is None else colour, linewidth=1.4)
    axes.xaxis.set_major_locator(round_ticks(5))
    if split is not None:
        axes.legend(lines, [f" {label(level, 18)}" for level in levels], fontsize=7.5, handletextpad=0)


def draw_part(axes: Axes, body: Body, nodes: np.ndarray, colour: str, scene: Scene) -> None:
    """Some nodes of a region in colour: on the cortex, on slices, or as dots."""
    if isinstance(body, Patch):
        on_cortex = body.surface.on_cortex(body.voxels)
        if 2 * on_cortex[nodes].sum() >= len(nodes):
            draw_patch(axes, body.surface, body.voxels, body.voxels[nodes], colour, quick=scene.quick)
        else:
            voxels = body.surface.axis.voxels[body.voxels[:, 0]]
            draw_slices(axes, voxels[~on_cortex], voxels[nodes[~on_cortex[nodes]]], colour, scene)
    elif isinstance(body, Dots):
        draw_dots(axes, body.positions, nodes, colour, scene)
    else:
        draw_slices(axes, body.voxels, body.filled(nodes), colour, scene)


def _draw_sub_areas(sheet: Sheet, result: Result, found: Finding, scene: Scene, bodies: Bodies) -> None:
    colour = direction_colour(found.direction)
    sides = zip(region_names(result.name), bodies, (found.voxels_a, found.voxels_b), strict=True)
    for row, (name, body, nodes) in enumerate(sides):
        axes = sheet.panel(0.1, 2.75 - 2.5 * row, 5.9, 2.0)
        centre = body.centre(nodes)[: (result.coords_a, result.coords_b)[row].shape[1]]
        draw_part(axes, body, nodes, colour, scene)
        where = (replace(scene, in_mm=True) if isinstance(body, Dots) else scene).position(centre)
        axes.set_title(f"{label(name)}: {count(len(nodes), body.unit)} around {where}", pad=3)


def _draw_scores(axes: Axes, found: Finding, variable: Variable, unit: str) -> None:
    draw_people(axes, np.asarray(found.scores, float), variable)
    if variable.values is None:
        axes.axhline(0, color=MUTED, linewidth=0.6, linestyle=":")
    axes.set_ylabel(label(unit, 52))
    axes.set_title("Each person’s score", pad=17)
    axes.text(0, 1.015, "The search inflates this effect.", transform=axes.transAxes, size=8, color=MUTED)


@styled()
def sub_areas_figure(result: Result, found: Finding, scene: Scene, bodies: Bodies) -> Sheet:
    """Both sub-areas, where they lie."""
    sheet = Sheet(figsize=(6.1, 5.05))
    _draw_sub_areas(sheet, result, found, scene, bodies)
    return sheet


@styled()
def scores_figure(found: Finding, variable: Variable, unit: str) -> Sheet:
    """Each person's mean over the finding's edges."""
    sheet = Sheet(figsize=(4, 3.8))
    _draw_scores(sheet.panel(0.85, 0.65, 3, 2.65), found, variable, unit)
    return sheet


@styled()
def finding_figure(
    result: Result, found: Finding, scene: Scene, bodies: Bodies, variable: Variable, unit: str
) -> Sheet:
    """Both sub-areas, with the scores beside them."""
    sheet = Sheet(figsize=(WIDTH, 5.05))
    _draw_sub_areas(sheet, result, found, scene, bodies)
    _draw_scores(sheet.panel(6.9, 0.65, 2.95, 3.9), found, variable, unit)
    return sheet
