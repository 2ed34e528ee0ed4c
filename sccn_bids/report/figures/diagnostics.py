"""Figures for the checks: the design, data quality against the tested variable, coverage and lengths."""

from collections.abc import Mapping, Sequence

import numpy as np

from sccn_bids.report.figures.finding import draw_part
from sccn_bids.report.figures.palette import HIGHER, INK, NEUTRAL, direction_colour
from sccn_bids.report.figures.people import draw_people
from sccn_bids.report.figures.style import WIDTH, ReportFigure, named_ticks, round_ticks, styled
from sccn_bids.report.saved.people import Variable
from sccn_bids.report.shapes.bodies import Body
from sccn_bids.report.shapes.scene import Scene
from sccn_bids.report.words import decimal, label

MOST_NAMES = 24  # of columns
MOST_NUMBERED = 20  # findings


@styled()
def design_figure(matrix: np.ndarray, names: Sequence[str]) -> ReportFigure:
    """The design matrix, each column scaled from white to dark, and the correlations between columns."""
    matrix = matrix[np.lexsort(matrix.T[::-1])]  # in the order of the IDs, it would give each one's group
    varies = np.ptp(matrix, axis=0) > 0
    scaled = np.divide(
        matrix - matrix.min(axis=0), np.ptp(matrix, axis=0), np.ones(matrix.shape), where=varies
    )
    texts = np.array([label(name, 22) for name in names])
    side = float(np.clip(0.25 * len(names), 1.9, 3.2))
    margin = 0.35 + 0.045 * max(map(len, texts))
    figure = ReportFigure(figsize=(WIDTH, side + margin + 0.35))
    axes = figure.panel(1.1, margin, 3.2, side, title="The model’s variables", ylabel="participants, sorted")
    extent = (-0.5, len(names) - 0.5, len(matrix) + 0.5, 0.5)
    axes.imshow(scaled, "Greys", vmin=-0.08, vmax=1.35, extent=extent, aspect="auto", interpolation="none")
    axes.set_xticks(*named_ticks(texts, MOST_NAMES), rotation=35, ha="right", rotation_mode="anchor", size=8)
    axes.yaxis.set_major_locator(round_ticks(5, integer=True))
    if varies.sum() < 2:
        return figure
    r = np.corrcoef(matrix[:, varies].T)
    axes = figure.panel(6.0, margin, side, side, title="Their correlations")
    image = axes.imshow(r, "RdBu_r", vmin=-1, vmax=1, interpolation="none")
    ticks = named_ticks(texts[varies], MOST_NAMES)
    axes.set_xticks(*ticks, rotation=35, ha="right", rotation_mode="anchor", size=8)
    axes.set_yticks(*ticks, size=8)
    axes.spines[:].set_visible(False)
    if len(r) <= 5:
        for (row, column), value in np.ndenumerate(r):
            colour = "white" if abs(value) > 0.6 else INK
            axes.text(column, row, decimal(value), ha="center", va="center", size=7.5, color=colour)
    figure.colorbar(image, cax=figure.panel(6.13 + side, margin, 0.11, side), ticks=[-1, 0, 1])
    return figure


@styled()
def quality_figure(measures: Mapping[str, np.ndarray], variable: Variable) -> ReportFigure:
    """Each person's value of each measure, against the tested variable."""
    figure = ReportFigure(figsize=(WIDTH, 2.9))
    pitch = WIDTH / max(len(measures), 3)
    for index, (title, values) in enumerate(measures.items()):
        axes = figure.panel(0.65 + index * pitch, 0.65, pitch - 0.85, 1.85, title=title)
        draw_people(axes, values, variable)
    return figure


@styled()
def coverage_figure(title: str, region: Body, lost: np.ndarray, scene: Scene) -> ReportFigure:
    """A region, and those of its nodes that some participant lacks."""
    figure = ReportFigure(figsize=(5, 2.25))
    axes = figure.panel(0.05, 0.25, 4.9, 1.7)
    draw_part(axes, region, lost, HIGHER, scene)
    axes.set_title(label(title, 60), pad=3)
    return figure


@styled()
def lengths_figure(findings: Sequence[tuple[int, float, int]], searched: np.ndarray) -> ReportFigure:
    """Each finding's number, length and direction, over the lengths of a sample of the edges searched."""
    figure = ReportFigure(figsize=(WIDTH, 2.3))
    axes = figure.panel(0.3, 0.55, WIDTH - 0.5, 1.4, title="Lengths of the findings and of all connections")
    heights, edges = np.histogram(searched, 30)
    axes.stairs(heights / max(heights.max(), 1), edges, fill=True, color=NEUTRAL, alpha=0.6)
    for rank, (number, length, direction) in enumerate(findings):
        height = 1.0 - 0.2 * (rank % 5)
        colour = direction_colour(direction)
        marker = "^" if direction > 0 else "v"
        axes.plot([length] * 2, [0, height], marker=marker, markevery=[1], color=colour, lw=0.8)
        if rank < MOST_NUMBERED:
            axes.text(length, height + 0.07, str(number), ha="center", size=7.5, color=colour)
    axes.set(xlim=(0, None), ylim=(0, 1.25), yticks=[], xlabel="distance between the two ends (mm)")
    axes.spines.left.set_visible(False)
    return figure
