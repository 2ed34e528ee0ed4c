"""Forest plots: the effect of a few findings or signatures in each site."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from sccn_bids._utils.messages import capitalised
from sccn_bids.report.figures.palette import INK, MUTED, direction_colour
from sccn_bids.report.figures.style import WIDTH, ReportFigure, round_ticks, styled
from sccn_bids.report.saved.robustness import Checked
from sccn_bids.report.words import label, p_value

PANELS = 4
MOST_SITES = 40  # the largest
ROW, NAMES = 0.16, 1.7  # inches


@styled()
def forest_figure(rows: Sequence[Checked]) -> ReportFigure:
    """A panel for each of up to `PANELS`, with the largest site at the top."""
    sites = rows[0].sites.sort_values("n_subjects", ascending=False, kind="stable")[:MOST_SITES]
    height = ROW * (len(sites) + 1)
    figure = ReportFigure(figsize=(WIDTH, height + 0.85))
    width = (WIDTH - NAMES) / PANELS
    for place, row in enumerate(rows):
        axes = figure.panel(NAMES + place * width, 0.3, width - 0.25, height)
        _draw_sites(axes, row, list(sites["site"]))
        names = [f"{label(site, 16)} (n = {n:,})" for site, n in sites[["site", "n_subjects"]].to_numpy()]
        axes.set_yticks(range(len(sites) * (place == 0)), names * (place == 0), color=INK, size=7.5)
    return figure


def _draw_sites(axes: Axes, row: Checked, names: list[str]) -> None:
    sites = row.sites.set_index("site").loc[names]
    places, colour = np.arange(len(sites)), direction_colour(row.sign) if row.finding else INK
    axes.axvline(0, color=MUTED, linewidth=0.6)
    axes.axvline(row.cells["effect"], color=colour, linewidth=0.8, linestyle="--")
    axes.hlines(places, sites["effect_low"], sites["effect_high"], color=colour, linewidth=1)
    sizes = 8 + 30 * sites["n_subjects"] / sites["n_subjects"].max()
    axes.scatter(sites["effect"], places, sizes, color=colour, marker="s", linewidths=0)
    heterogeneity = f"heterogeneity p = {p_value(row.cells['heterogeneity_p'])}"
    axes.set_title(f"{label(capitalised(row.name.removeprefix('the ')), 28)}\n{heterogeneity}", size=8.5)
    axes.set_ylim(len(sites) - 0.3, -0.7)
    axes.xaxis.set_major_locator(round_ticks(3))
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
