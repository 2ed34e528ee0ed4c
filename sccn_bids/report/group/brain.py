"""The parts of the group report that only the whole brain and other large regions have."""

from string import ascii_uppercase
from typing import Any

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.files.tables.output import read_tsv
from sccn_bids.report.bodies import Bodies, Solid, body_in
from sccn_bids.report.figures.brain import evidence_figure, lengths_figure, lost_figure, overview_figure
from sccn_bids.report.gallery import Gallery, Picture
from sccn_bids.report.group.checks import Checks
from sccn_bids.report.palette import REGIONS
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.sub_areas import Focus, Shown
from sccn_bids.report.words import count, region_names, verdict

SAMPLED_EDGES = 20_000
MOST_PEOPLE = 12  # in the table of lost nodes


def draw_overview(
    study: SavedStudy, pair: str, shown: Shown, bodies: Bodies, stem: str, gallery: Gallery
) -> Picture:
    """One contrast's findings in one region pair, together."""
    alt = f"A glass brain with a line for each of {count(len(shown), 'finding')} {study.place(pair)}."
    best = shown[0][1]
    parts = study.contrast, None if best.significant else verdict(best.p_fwe, study.alpha)
    title = ". ".join(filter(None, parts))
    return gallery.add(f"{stem}_glass", overview_figure(shown, bodies, study.scene, title), alt)


def draw_evidence(
    study: SavedStudy, own: Focus, bodies: Bodies, stem: str, gallery: Gallery, rank: int
) -> list[Picture]:
    """A map for each side of a pair; none for a pair that has a matrix instead."""
    result = own.result
    if result.evidence is None:
        return []
    sides = list(zip("ab", region_names(result.name), bodies, result.evidence, strict=True))
    pictures = []
    for side, name, body, evidence in sides[: 1 if result.within else 2]:
        title = f"{name}: the strongest evidence at each {body.unit}" + f" for {own.heading}" * bool(
            own.heading
        )
        at_positions = evidence[body.owners] if isinstance(body, Solid) else evidence  # a parcel has many
        sheet = evidence_figure(title, body, at_positions, np.concatenate(result.evidence), study.scene)
        pictures.append(gallery.add(f"{stem}_evidence-{side}", sheet, f"A map of {title}.", rank))
    return pictures


def edge_lengths(study: SavedStudy, bodies: Bodies) -> np.ndarray:
    """Those of a random sample of a pair's edges, in mm."""
    rng = np.random.default_rng(0)
    a, b = (rng.choice(body.positions, SAMPLED_EDGES) for body in bodies)
    lengths = np.linalg.norm(a - b, axis=1)
    return lengths[lengths >= max(study.settings["min_distance"], 1e-3)]


def draw_lengths(
    shown: list[dict], searched: list[np.ndarray], checks: Checks, gallery: Gallery
) -> Picture | None:
    """Where motion follows the tested variable, since its effect on an edge depends on the edge's length."""
    if not (shown and searched and checks.moving):
        return None
    sheet = lengths_figure(
        [(row["number"], row["length"], row["sign"]) for row in shown], np.concatenate(searched)
    )
    return gallery.add(
        "check-lengths", sheet, "Each finding’s length, over a histogram of all edges’ lengths."
    )


def draw_losses(study: SavedStudy, name: str, stem: str, gallery: Gallery) -> dict[str, Any]:
    """To whom the whole brain's nodes were lost: the rows of a table, and a picture. People go by letters."""
    path = study.saved.folder / f"roi-{name}_lost.tsv"
    try:
        table = read_tsv(path, ["labels"]).drop(columns="participant_id")
    except (OSError, ValueError) as error:
        raise DataError(
            f"{path} is missing or damaged. Run the group level again with --overwrite."
        ) from error
    if table.empty:
        return {}
    rows, letters = table.fillna({"labels": ""}).to_dict("records"), iter(ascii_uppercase)
    for row in rows[:MOST_PEOPLE]:
        row["who"] = f"person {next(letters)}" if row["index"] > 0 else "most people"
    lost_to = study.image(f"roi-{name}_lost")
    inside = (lost_to != 0) | (study.image(f"roi-{name}_mask") > 0)
    lost_to, unit = lost_to[inside], study.saved.unit(name)
    named, others = rows[: len(REGIONS) - 1], [row["index"] for row in rows[len(REGIONS) - 1 :]]
    groups = [(row["who"], np.flatnonzero(lost_to == row["index"])) for row in named]
    groups += [("others", np.flatnonzero(np.isin(lost_to, others)))] * bool(others)
    title = f"{name}: {count(int((lost_to != 0).sum()), unit)} lost, and to whom"
    sheet = lost_figure(title, body_in(study.geometry, unit, np.argwhere(inside)), groups, study.scene)
    picture = gallery.add(f"check-coverage-{stem}", sheet, f"A map of {title}.", rank=1)
    return {"losses": rows[:MOST_PEOPLE], "n_losses": len(rows), "lost_picture": picture}
