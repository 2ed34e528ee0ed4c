"""One finding: where its sub-areas lie and how stable they are, its effect, and each person's score."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sccn_bids.report.anatomy import Scene
from sccn_bids.report.bodies import Bodies, Body, Dots, Patch
from sccn_bids.report.figures.cortex import draw_patch, draw_shaded_patch
from sccn_bids.report.figures.people import Scores, draw_scores
from sccn_bids.report.figures.slices import Shades, draw_dots, draw_slices
from sccn_bids.report.figures.style import WIDTH, Sheet, styled
from sccn_bids.report.palette import INK, MUTED, STABILITY, direction_colour
from sccn_bids.report.words import count, estimate, figures, label, region_names, verdict
from sccn_bids.results.result import Result
from sccn_bids.stats.result import Finding, HeldOut

STABLE_FROM = (0.1, 0.25, 0.5, 0.75)  # the share of resamples at which each shade of `STABILITY` begins
PLACES_HEIGHT, KEY_HEIGHT = 5.05, 0.3  # inches


def draw_part(
    axes: Axes, body: Body, nodes: np.ndarray, colour: str, scene: Scene, shades: Shades = ()
) -> None:
    """Some nodes of a region: on the cortex, on slices, or as dots. Over `shades` they are only outlined."""
    if isinstance(body, Patch):
        on_cortex = body.surface.on_cortex(body.voxels)
        if 2 * on_cortex[nodes].sum() < len(nodes):
            voxels = body.surface.axis.voxels[body.voxels[:, 0]]
            shades = [(voxels[own[~on_cortex[own]]], shade) for own, shade in shades]
            draw_slices(axes, voxels[~on_cortex], voxels[nodes[~on_cortex[nodes]]], colour, scene, shades)
        elif shades:
            shades = [(body.voxels[own], shade) for own, shade in shades]
            draw_shaded_patch(axes, body.surface, body.voxels, body.voxels[nodes], shades)
        else:
            draw_patch(axes, body.surface, body.voxels, body.voxels[nodes], colour, quick=scene.quick)
    elif isinstance(body, Dots):
        draw_dots(axes, body.positions, nodes, colour, scene, shades)
    else:
        shades = [(body.filled(own), shade) for own, shade in shades]
        draw_slices(axes, body.voxels, body.filled(nodes), colour, scene, shades)


def _shades(stability: np.ndarray | None, direction: int) -> Shades:
    if stability is None:
        return ()
    levels = np.searchsorted(STABLE_FROM, stability + 1e-6)
    return [(np.flatnonzero(levels == k), shade) for k, shade in enumerate(STABILITY[direction], 1)]


def _draw_sub_areas(sheet: Sheet, result: Result, found: Finding, scene: Scene, bodies: Bodies) -> None:
    colour, below = direction_colour(found.direction), _key_height(found)
    sides = zip(region_names(result.name), bodies, (found.voxels_a, found.voxels_b), strict=True)
    for row, (name, body, nodes) in enumerate(sides):
        axes = sheet.panel(0.1, below + 2.75 - 2.5 * row, 5.9, 2.0)
        centre = body.centre(nodes)[: (result.coords_a, result.coords_b)[row].shape[1]]
        shades = _shades((found.stability_a, found.stability_b)[row], found.direction)
        draw_part(axes, body, nodes, colour, scene, shades)
        where = (replace(scene, in_mm=True) if isinstance(body, Dots) else scene).position(centre)
        axes.set_title(f"{label(name)}: {count(len(nodes), body.unit)} around {where}", pad=3)
    if below:
        _draw_key(sheet, found.direction)


def _key_height(found: Finding) -> float:
    return 0 if found.stability_a is None else KEY_HEIGHT


def _draw_key(sheet: Sheet, direction: int) -> None:
    _mark(sheet, [0.18], [0.17], marker="s", markersize=8, color=INK, fillstyle="none", markeredgewidth=0.9)
    sheet.write(0.3, 0.17, "the sub-area", size=8)
    sheet.write(3.05, 0.17, "Share of resamples, from", size=8, ha="right")
    for place, (share, shade) in enumerate(zip(STABLE_FROM, STABILITY[direction], strict=True)):
        _mark(sheet, [3.22 + 0.62 * place], [0.17], marker="s", markersize=8, color=shade)
        sheet.write(3.33 + 0.62 * place, 0.17, f"{share:.0%}", size=8)


def _mark(sheet: Sheet, x: Any, y: Any, **look: Any) -> None:
    """A line or a marker, in inches. Axes for so little would take ten times as long."""
    sheet.add_artist(Line2D(x, y, transform=sheet.dpi_scale_trans, **look))


def _draw_effects(sheet: Sheet, left: float, top: float, found: Finding, held_out: HeldOut) -> None:
    """The held-out effect with its interval, above the inflated one, on one scale."""
    values = np.array([0, held_out.effect, held_out.low, held_out.high, found.effect])
    span = np.nanmax(values) - np.nanmin(values) or 1
    zero, effect, low, high, inflated = left + 0.1 + 3.2 * (values - np.nanmin(values)) / span
    colour = direction_colour(found.direction)
    sheet.write(left, top, "Held-out effect, with its 95% interval", size=10)
    sheet.write(left, top - 0.22, estimate(held_out.effect, held_out.low, held_out.high), weight="bold")
    _mark(sheet, [zero, zero], [top - 0.36, top - 0.76], color=MUTED, linewidth=0.6, linestyle=":")
    sheet.write(zero, top - 0.84, "0", size=8, color=MUTED, ha="center")
    _mark(sheet, [low, high], [top - 0.46] * 2, color=colour, linewidth=2, solid_capstyle="butt")
    _mark(sheet, [effect], [top - 0.46], color=colour, marker="o", markersize=7)
    _mark(sheet, [inflated], [top - 0.68], color=MUTED, marker="o", markersize=5, fillstyle="none")
    side = -1 if inflated > left + 1.7 else 1
    text = f"inflated: {figures(found.effect)}"
    sheet.write(
        inflated + 0.09 * side, top - 0.68, text, size=8, color=MUTED, ha=(None, "left", "right")[side]
    )


def _draw_inflated_scores(axes: Axes, scores: Scores) -> None:
    draw_scores(axes, scores)
    axes.set_title("Each person’s score", pad=17)
    axes.text(0, 1.015, "The search inflates this effect.", transform=axes.transAxes, size=8, color=MUTED)


def _headings(result: Result, found: Finding) -> list[str]:
    """The contrast, if it is one of several, and the verdict, if the finding is not significant."""
    contrast = [found.contrast] * (len(result.contrasts) > 1)
    return contrast + [verdict(found.p_fwe, result.alpha)] * (not found.significant)


@styled()
def sub_areas_figure(result: Result, found: Finding, scene: Scene, bodies: Bodies) -> Sheet:
    """Both sub-areas, where they lie. A candidate that is not significant says so."""
    sheet = Sheet(*_headings(result, found), figsize=(6.1, PLACES_HEIGHT + _key_height(found)))
    _draw_sub_areas(sheet, result, found, scene, bodies)
    return sheet


@styled()
def scores_figure(result: Result, found: Finding, scores: Scores) -> Sheet:
    """Each person's mean over the finding's edges. A candidate that is not significant says so."""
    sheet = Sheet(*_headings(result, found), figsize=(4, 3.8))
    _draw_inflated_scores(sheet.panel(0.85, 0.65, 3, 2.65), scores)
    return sheet


@styled()
def finding_figure(
    result: Result, found: Finding, scene: Scene, bodies: Bodies, scores: Scores, heading: str
) -> Sheet:
    """Both sub-areas, and beside them the held-out effect, above the scores."""
    top = PLACES_HEIGHT + _key_height(found)
    sheet = Sheet(heading, figsize=(WIDTH, top))
    _draw_sub_areas(sheet, result, found, scene, bodies)
    if found.held_out and np.isfinite(found.held_out.effect):
        _draw_effects(sheet, 6.35, top - 0.2, found, found.held_out)
        top -= 1.2
    _draw_inflated_scores(sheet.panel(7.05, 0.65, 2.8, top - 1.15), scores)
    return sheet
