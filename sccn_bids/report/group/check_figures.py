"""The figures of the group report's checks: the design, data quality, the findings' lengths, and coverage."""

from dataclasses import replace
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from sccn_bids.files.tables.tsv import read_tsv
from sccn_bids.report.figures.diagnostics import (
    coverage_figure,
    design_figure,
    lengths_figure,
    quality_figure,
)
from sccn_bids.report.figures.gallery import Gallery, Picture
from sccn_bids.report.figures.palette import REGIONS
from sccn_bids.report.figures.whole_brain import groups_figure
from sccn_bids.report.saved.places import damaged
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.shapes.bodies import body_in
from sccn_bids.report.text.diagnostics import Checks
from sccn_bids.report.words import count, file_stems

SAMPLED_EDGES = 20_000
MOST_PEOPLE = 12  # in the table of lost nodes


class CheckFigures(NamedTuple):
    """`quality` has a picture for each tested term, and `coverage` a table's row for each region."""

    design: Picture
    quality: list[Picture]
    lengths: Picture | None
    coverage: list[dict[str, Any]]


def draw_checks(study: SavedStudy, checks: Checks, gallery: Gallery) -> CheckFigures:
    """Draw all that the study has data for."""
    matrix = study.design_of(next(iter(study.pairs)))
    alt = f"The model’s variables in {study.people}, and their correlations."
    design = gallery.add("check-design", design_figure(matrix.to_numpy(), list(matrix.columns)), alt)
    quality = _draw_quality(study, checks, gallery) if checks.quality else []
    # The effect of motion on an edge depends on the edge's length.
    lengths = _draw_lengths(study, gallery) if checks.moving and study.is_large and study.shown else None
    regions = list(study.summary["regions"]) if study.from_series else []
    stems = [f"check-coverage-{stem}" for stem in file_stems(regions)]
    coverage = [_coverage(study, name, stem, gallery) for name, stem in zip(regions, stems, strict=True)]
    return CheckFigures(design, quality, lengths, coverage)


def _draw_quality(study: SavedStudy, checks: Checks, gallery: Gallery) -> list[Picture]:
    measures = {measure.title: measure.values for measure in checks.quality}
    alt = "Each person’s data quality; the table above gives the medians."
    pictures = []
    for number, term in enumerate(study.terms, 1):
        figure = quality_figure(measures, replace(term.variable, aside=()))
        pictures.append(
            gallery.add("check-quality" if number == 1 else f"check-quality-{number}", figure, alt)
        )
    return pictures


def _draw_lengths(study: SavedStudy, gallery: Gallery) -> Picture:
    """The findings' lengths, over those of a random sample of their region pairs' edges."""
    searched = []
    for pair in dict.fromkeys(row["pair"] for row in study.shown):
        rng = np.random.default_rng(0)
        a, b = (rng.choice(body.positions, SAMPLED_EDGES) for body in study.bodies(pair))
        lengths = np.linalg.norm(a - b, axis=1)
        searched.append(lengths[lengths >= max(study.settings["min_distance"], 1e-3)])
    findings = [(row["number"], row["length"], row["sign"]) for row in study.shown]
    alt = "Each finding’s length, over a histogram of the lengths of all connections."
    return gallery.add("check-lengths", lengths_figure(findings, np.concatenate(searched)), alt)


def _coverage(study: SavedStudy, name: str, stem: str, gallery: Gallery) -> dict[str, Any]:
    """A region's row in the table of coverage, with a picture of any nodes that it lost."""
    region, unit = study.summary["regions"][name], study.saved.unit(name)
    shares = study.measure(f"coverage_{name}")
    lowest = None if shares is None else np.nanmin(shares)
    row = region | {"name": name, "unit": unit, "lowest": lowest, "picture": None}
    if study.is_whole_brain(name):
        return row | _losses(study, name, stem, gallery)
    if n_lost := region["n_voxels"] - region["n_kept"]:
        covered, kept = (study.image(f"roi-{name}_{kind}") > 0 for kind in ("coverage", "mask"))
        lost = np.flatnonzero(~kept[covered])
        if len(lost):
            title = f"{name}: {n_lost:,} of {count(region['n_voxels'], unit)} left out"
            body = body_in(study.geometry, unit, np.argwhere(covered))
            alt = f"The region {name}, with {count(len(lost), unit)} that some participants lack."
            row["picture"] = gallery.add(stem, coverage_figure(title, body, lost, study.scene), alt)
    return row


def _losses(study: SavedStudy, name: str, stem: str, gallery: Gallery) -> dict[str, Any]:
    """To whom the whole brain's nodes were lost: the rows of a table, and a picture. People go by letters."""
    path = study.saved.folder / f"roi-{name}_lost.tsv"
    try:
        table = read_tsv(path, ["labels"]).drop(columns="participant_id")
    except (OSError, ValueError) as error:
        raise damaged(path) from error
    if table.empty:
        return {}
    rows = table.fillna({"labels": ""}).to_dict("records")
    letters = iter(ascii_uppercase)
    for row in rows[:MOST_PEOPLE]:
        row["who"] = f"person {next(letters)}" if row["index"] > 0 else "most people"
    lost_to = study.image(f"roi-{name}_lost")
    inside = (lost_to != 0) | (study.image(f"roi-{name}_mask") > 0)
    lost_to = lost_to[inside]
    n_named = len(REGIONS) - 1  # the last colour is for all others
    groups = {row["who"]: np.flatnonzero(lost_to == row["index"]) for row in rows[:n_named]}
    if others := [row["index"] for row in rows[n_named:]]:
        groups["others"] = np.flatnonzero(np.isin(lost_to, others))
    unit = study.saved.unit(name)
    title = f"{name}: {count(int((lost_to != 0).sum()), unit)} left out, by who lacks them"
    body = body_in(study.geometry, unit, np.argwhere(inside))
    figure = groups_figure([title], body, groups, REGIONS, study.scene)
    picture = gallery.add(stem, figure, f"A map of {title}.")
    return {"losses": rows[:MOST_PEOPLE], "n_losses": len(rows), "lost_picture": picture}
