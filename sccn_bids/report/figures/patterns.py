"""The profile map of one region, and people's scores on a signature."""

from dataclasses import replace

import numpy as np

from sccn_bids.report.figures.finding import draw_part
from sccn_bids.report.figures.palette import PALE, PROFILES
from sccn_bids.report.figures.people import draw_scores
from sccn_bids.report.figures.style import ReportFigure, styled
from sccn_bids.report.figures.whole_brain import add_key, groups_figure, places_of_nodes
from sccn_bids.report.saved.patterns import beats_chance, strongest_nodes
from sccn_bids.report.saved.people import Scores
from sccn_bids.report.shapes.bodies import Body, Patch, Solid
from sccn_bids.report.shapes.scene import Scene
from sccn_bids.report.words import count, decimal, label, region_names
from sccn_bids.results.result import Result
from sccn_bids.stats.signature.accuracy import Accuracy

SCORE = "signature score"
SHADE_FROM = (1 / 50, 1 / 5, 1)  # times alpha: the largest p of each shade of `PROFILES`
MOST_SLICED = 60.0  # mm; slices would miss most of the nodes that lie farther apart


@styled()
def profiles_figure(result: Result, side: int, body: Body, scene: Scene, heading: str) -> ReportFigure:
    """The nodes of one side whose profile is significant, shaded by their p. `result` has one contrast."""
    assert result.pattern is not None
    p = (result.pattern.profiles_a, result.pattern.profiles_b)[side]
    marked = strongest_nodes(result.pattern, side, result.alpha)
    limits = result.alpha * np.array(SHADE_FROM)
    shades = np.searchsorted(limits, p)
    groups = {f"p ≤ {limit:g}": np.flatnonzero(shades == shade) for shade, limit in enumerate(limits)}
    name = label(region_names(result.name)[side])
    title = f"{name}: the profile is significant in {len(marked):,} of {count(len(p), body.unit)}"

    if _is_scattered(body, marked):
        groups["not significant"] = np.flatnonzero(p > result.alpha)
        return groups_figure((heading, title), body, groups, (*PROFILES, PALE), scene)
    figure = ReportFigure(heading, title, figsize=(6.1, 2.65))
    weakest_first = list(zip(groups.values(), PROFILES, strict=True))[::-1]
    draw_part(figure.panel(0.1, 0.6, 5.9, 2.0), body, marked, PROFILES[0], scene, weakest_first)
    add_key(figure, list(groups), PROFILES)
    return figure


def _is_scattered(body: Body, nodes: np.ndarray) -> bool:
    """Whether only a view of the whole brain shows these nodes. Bare positions are all drawn in any case."""
    if not isinstance(body, Solid | Patch):
        return False
    places = places_of_nodes(body, nodes)
    return not len(nodes) or bool(np.ptp(body.positions[places], axis=0).max() > MOST_SLICED)


@styled()
def signature_figure(accuracy: Accuracy, scores: Scores, heading: str) -> ReportFigure:
    """Each person's score from the folds that left them out, under what those scores are worth."""
    figure = ReportFigure(heading, figsize=(4.9, 3.6))
    axes = figure.panel(0.9, 0.65, 3.8, 2.6)
    draw_scores(axes, _only_compared(scores))
    worth = f"r = {decimal(accuracy.r)}" if beats_chance(accuracy) else "no better than chance"
    axes.set_title(f"Cross-validated scores: {worth}")
    return figure


def _only_compared(scores: Scores) -> Scores:
    """Without the groups outside the contrast. They are covariates, so their means were taken out."""
    variable = scores.variable
    if not variable.aside:
        return scores
    groups = variable.values if variable.split is None else variable.split
    assert groups is not None
    compared = replace(
        variable,
        levels=[level for level in variable.levels if level not in variable.aside],
        split_levels=[level for level in variable.split_levels if level not in variable.aside],
        period=2,
    )
    return replace(
        scores, values=np.where(np.isin(groups, variable.aside), np.nan, scores.values), variable=compared
    )
