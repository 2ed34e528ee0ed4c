"""The group report's pictures of everything: all findings, all networks, and each effect in each site."""

from functools import cache
from typing import Any, NamedTuple

from sccn_bids.report.figures.connectogram import connectogram_figure, networks_figure
from sccn_bids.report.figures.forest import PANELS, forest_figure
from sccn_bids.report.figures.gallery import Gallery, Picture
from sccn_bids.report.figures.whole_brain import Joined, overview_figure
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.words import count, listing, verdict
from sccn_bids.results.names import contrast_entities

MOST_FORESTS = 60  # findings and signatures


class Overview(NamedTuple):
    """One contrast's pictures."""

    contrast: SavedStudy
    glass: Picture | None
    connectogram: Picture | None
    networks: Picture | None


def draw_overviews(study: SavedStudy, gallery: Gallery) -> list[Overview]:
    """For each contrast that has something to show; failing that, for the first."""
    first_pair, *other_pairs = study.figure_stems.values()
    start = "all-pairs" if other_pairs else first_pair
    entities = contrast_entities(list(study.contrasts))
    shown = [row["contrast"] for row in (*study.shown, *study.significant_networks)]
    overviews = []
    for name in dict.fromkeys(shown or list(study.contrasts)[:1]):
        contrast, stem = study.contrasts[name], start + entities[name]
        rows = [row for row in study.shown if row["contrast"] == name]
        heading = contrast.contrast or ""
        glass = connectogram = networks = None
        if rows and (study.has_anatomy or study.is_large):
            glass = _draw_glass(study, rows, heading, f"{stem}_glass", gallery)
        if len(rows) > 1 and study.has_anatomy:
            alt = f"The names of the sub-areas, with a line for each of {count(len(rows), 'finding')}."
            connectogram = gallery.add(f"{stem}_connectogram", connectogram_figure(rows, heading), alt)
        if contrast.network_rows:
            alt = "A table of the effect between every two networks, with its corrected p."
            figure = networks_figure(contrast.network_rows, study.alpha, heading)
            networks = gallery.add(f"{stem}_networks", figure, alt)
        if glass or networks:
            overviews.append(Overview(contrast, glass, connectogram, networks))
    return overviews


def _draw_glass(
    study: SavedStudy, rows: list[dict[str, Any]], contrast: str, stem: str, gallery: Gallery
) -> Picture:
    bodies_in = cache(study.bodies)
    joined = {}
    for row in sorted(rows, key=lambda row: row["pair"]):  # only one pair's result is in memory at a time
        joined[row["number"]] = Joined(str(row["number"]), study.finding(row), bodies_in(row["pair"]))
    headings = contrast, "" if rows[0]["significant"] else verdict(rows[0]["p_fwe"], study.alpha)
    in_order = [joined[row["number"]] for row in rows]
    figure = overview_figure(in_order, study.scene, ". ".join(filter(None, headings)))
    return gallery.add(stem, figure, f"A glass brain with a line for each of {count(len(rows), 'finding')}.")


def draw_forests(study: SavedStudy, gallery: Gallery) -> list[Picture]:
    """Of the signatures and the strongest findings, where any site has an effect of its own."""
    rows = [row for row in study.checked if row.cells["n_sites"] > 0][:MOST_FORESTS]
    pictures = []
    for number, start in enumerate(range(0, len(rows), PANELS), 1):
        panels = rows[start : start + PANELS]
        alt = f"The effect in each site, with its 95% interval, for {listing(row.name for row in panels)}."
        pictures.append(gallery.add(f"sites-{number:02d}", forest_figure(panels), alt))
    return pictures
