"""One finding: where its sub-areas lie and how stable they are, its effect, and each person's score."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sccn_bids.report.figures.cortex import draw_patch
from sccn_bids.report.figures.palette import INK, MUTED, STABILITY, direction_colour
from sccn_bids.report.figures.people import draw_scores
from sccn_bids.report.figures.slices import Shades, draw_dots, draw_slices
from sccn_bids.report.figures.style import WIDTH, ReportFigure, styled
from sccn_bids.report.saved.people import Scores
from sccn_bids.report.shapes.bodies import Bodies, Body, Dots, Patch
from sccn_bids.report.shapes.scene import Scene
from sccn_bids.report.words import count, estimate, figures, label, region_names, verdict
from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Finding, HeldOut

STABLE_FROM = (0.1, 0.25, 0.5, 0.75)  # the share of resamples at which each shade of `STABILITY` begins
PLACES_HEIGHT, KEY_HEIGHT = 5.05, 0.3  # inches


def draw_part(
    axes: Axes, body: Body, nodes: np.ndarray, colour: str, scene: Scene, shades: Shades = ()
) -> None:
    """Some nodes of a region: on the cortex, on slices, or as dots. Over `shades` they are only outlined."""
    if isinstance(body, Patch):
        places = body.voxels[:, 0]
        on_cortex = body.surface.on_cortex(body.voxels)
        if 2 * on_cortex[nodes].sum() >= len(nodes):
            shades = [(places[shaded], shade) for shaded, shade in shades]
            draw_patch(axes, body.surface, places, places[nodes], colour, shades)
        else:
            voxels = body.surface.axis.voxels[places]
            shades = [(voxels[shaded[~on_cortex[shaded]]], shade) for shaded, shade in shades]
            draw_slices(axes, voxels[~on_cortex], voxels[nodes[~on_cortex[nodes]]], colour, scene, shades)
    elif isinstance(body, Dots):
        draw_dots(axes, body.positions, nodes, colour, scene, shades)
    else:
        shades = [(body.filled(shaded), shade) for shaded, shade in shades]
        draw_slices(axes, body.voxels, body.filled(nodes), colour, scene, shades)


def _shades(stability: np.ndarray | None, direction: int) -> Shades:
    if stability is None:
        return ()
    levels = np.searchsorted(STABLE_FROM, stability + 1e-6)
    return [(np.flatnonzero(levels == k), shade) for k, shade in enumerate(STABILITY[direction], 1)]


def _draw_sub_areas(
    figure: ReportFigure,
    result: Result,
    finding: Finding,
    scene: Scene,
    bodies: Bodies,
    names: Sequence[str],
) -> None:
    key_height = _key_height(finding)
    sides = [
        (finding.voxels_a, finding.stability_a, result.coords_a),
        (finding.voxels_b, finding.stability_b, result.coords_b),
    ]
    is_single = result.within and np.array_equal(finding.voxels_a, finding.voxels_b)
    for side, (nodes, stability, coords) in enumerate(sides[: 1 if is_single else 2]):
        body = bodies[side]
        axes = figure.panel(0.1, key_height + (1.5 if is_single else 2.75 - 2.5 * side), 5.9, 2.0)
        shades = _shades(stability, finding.direction)
        draw_part(axes, body, nodes, direction_colour(finding.direction), scene, shades)
        centre = body.centre(nodes)[: coords.shape[1]]
        where = (replace(scene, in_mm=True) if isinstance(body, Dots) else scene).position(centre)
        name = label(names[side], 44)
        title = f"{'Within ' * is_single}{name}: {count(len(nodes), body.unit)} around {where}"
        axes.set_title(title, pad=3, size=10 if len(title) < 72 else 9)
    if key_height:
        _draw_key(figure, finding.direction)


def _key_height(finding: Finding) -> float:
    return 0 if finding.stability_a is None else KEY_HEIGHT


def _draw_key(figure: ReportFigure, direction: int) -> None:
    _mark(figure, [0.18], [0.17], marker="s", markersize=8, color=INK, fillstyle="none", markeredgewidth=0.9)
    figure.write(0.3, 0.17, "the sub-area", size=8)
    figure.write(3.05, 0.17, "Share of resamples, from", size=8, ha="right")
    for place, (share, shade) in enumerate(zip(STABLE_FROM, STABILITY[direction], strict=True)):
        _mark(figure, [3.22 + 0.62 * place], [0.17], marker="s", markersize=8, color=shade)
        figure.write(3.33 + 0.62 * place, 0.17, f"{share:.0%}", size=8)


def _mark(figure: ReportFigure, x: Any, y: Any, **look: Any) -> None:
    """A line or a marker, in inches. Axes for so little would take ten times as long."""
    figure.add_artist(Line2D(x, y, transform=figure.dpi_scale_trans, **look))


def _draw_effects(figure: ReportFigure, left: float, top: float, finding: Finding, held_out: HeldOut) -> None:
    """The held-out effect with its interval, above that in everyone, on one scale."""
    values = np.array([0, held_out.effect, held_out.low, held_out.high, finding.effect])
    span = np.nanmax(values) - np.nanmin(values) or 1
    zero, effect, low, high, inflated = left + 0.1 + 3.2 * (values - np.nanmin(values)) / span
    colour = direction_colour(finding.direction)
    figure.write(left, top, "Held-out effect, with its 95% interval", size=10)
    figure.write(left, top - 0.22, estimate(held_out.effect, held_out.low, held_out.high), weight="bold")
    _mark(figure, [zero, zero], [top - 0.36, top - 0.76], color=MUTED, linewidth=0.6, linestyle=":")
    figure.write(zero, top - 0.84, "0", size=8, color=MUTED, ha="center")
    _mark(figure, [low, high], [top - 0.46] * 2, color=colour, linewidth=2, solid_capstyle="butt")
    _mark(figure, [effect], [top - 0.46], color=colour, marker="o", markersize=7)
    _mark(figure, [inflated], [top - 0.68], color=MUTED, marker="o", markersize=5, fillstyle="none")
    offset, align = (-0.09, "right") if inflated > left + 1.7 else (0.09, "left")
    text = f"in everyone: {figures(finding.effect)}"
    figure.write(inflated + offset, top - 0.68, text, size=8, color=MUTED, ha=align)


def _draw_inflated_scores(axes: Axes, scores: Scores) -> None:
    draw_scores(axes, scores)
    axes.set_title("Each person’s score", pad=17)
    axes.text(
        0, 1.015, "The search tends to inflate this effect.", transform=axes.transAxes, size=8, color=MUTED
    )


def _headings(result: Result, finding: Finding) -> list[str]:
    """The contrast, if it is one of several, and the verdict, if the finding is not significant."""
    return [
        finding.contrast if len(result.contrasts) > 1 else "",
        "" if finding.significant else verdict(finding.p_fwe, result.alpha),
    ]


@styled()
def sub_areas_figure(result: Result, finding: Finding, scene: Scene, bodies: Bodies) -> ReportFigure:
    """Both sub-areas, where they lie. A candidate that is not significant says so."""
    figure = ReportFigure(*_headings(result, finding), figsize=(6.1, PLACES_HEIGHT + _key_height(finding)))
    _draw_sub_areas(figure, result, finding, scene, bodies, region_names(result.name))
    return figure


@styled()
def scores_figure(result: Result, finding: Finding, scores: Scores) -> ReportFigure:
    """Each person's mean over the finding's edges. A candidate that is not significant says so."""
    figure = ReportFigure(*_headings(result, finding), figsize=(4, 3.8))
    _draw_inflated_scores(figure.panel(0.85, 0.65, 3, 2.65), scores)
    return figure


@styled()
def finding_figure(
    result: Result,
    finding: Finding,
    scene: Scene,
    bodies: Bodies,
    scores: Scores,
    heading: str,
    names: Sequence[str],
) -> ReportFigure:
    """Both sub-areas under their `names`, and beside them the held-out effect, above the scores."""
    top = PLACES_HEIGHT + _key_height(finding)
    figure = ReportFigure(heading, figsize=(WIDTH, top))
    _draw_sub_areas(figure, result, finding, scene, bodies, names)
    if finding.held_out and np.isfinite(finding.held_out.effect):
        _draw_effects(figure, 6.35, top - 0.2, finding, finding.held_out)
        top -= 1.2
    _draw_inflated_scores(figure.panel(7.05, 0.65, 2.8, top - 1.15), scores)
    return figure
