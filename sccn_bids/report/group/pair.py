"""The figures of one region pair: its null, and what each contrast shows there."""

from dataclasses import replace
from typing import Any

from sccn_bids.report.bodies import Bodies
from sccn_bids.report.figures.graph import plot_graph, solids_figure
from sccn_bids.report.figures.matrix import plot_matrix
from sccn_bids.report.figures.search import plot_null, plot_search
from sccn_bids.report.gallery import Gallery
from sccn_bids.report.group.brain import draw_evidence, draw_overview
from sccn_bids.report.group.viewer import scene_data
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.sub_areas import focus, significant
from sccn_bids.report.words import count
from sccn_bids.results.contrasts import contrast_entities
from sccn_bids.results.result import Result

MOST_CONTRASTS = 6  # that are drawn; the whole brain has all, since only its glass brains show every finding
MOST_FINDINGS = 60  # of a contrast, in its matrix, graph and 3D view; more would hide each other


def draw_pair(
    study: SavedStudy,
    result: Result,
    bodies: Bodies,
    numbers: list[str],
    stem: str,
    gallery: Gallery,
    *,
    overview: bool,
) -> dict[str, Any]:
    """The null, and a part for each contrast with a significant finding, or else for the best candidate's."""
    shown = significant(result, numbers)
    contrasts = list(dict.fromkeys(found.contrast for _, found in shown))[
        : None if overview else MOST_CONTRASTS
    ]
    entities, parts = contrast_entities(result.contrasts), []
    for contrast in contrasts or focus(result).result.contrasts:
        one, start = study.contrasts.get(contrast, study), stem + entities[contrast]
        parts.append(part := _draw_contrast(one, result, contrast, bodies, numbers, start, gallery))
        if overview:  # without a significant finding, the card is the best one's
            drawn = [each for each in shown if each[1].contrast == contrast] or [
                (numbers[0], result.findings[0])
            ]
            part["glass"] = draw_overview(one, result.name, drawn, bodies, start, gallery)
    found, place = count(len(shown), "significant finding"), study.place(result.name)
    alt = f"Histogram of the largest statistic {place} in each permutation, with {found} marked."
    null = gallery.add(f"{stem}_null", plot_null(result, names=numbers), alt, 1 if shown else 3)
    return {"parts": parts, "null": null}


def _draw_contrast(
    study: SavedStudy,
    result: Result,
    contrast: str,
    bodies: Bodies,
    numbers: list[str],
    stem: str,
    gallery: Gallery,
) -> dict[str, Any]:
    own, place = focus(result, numbers, contrast), study.place(result.name)
    n_significant = sum(found.significant for found in own.result.findings)
    result, numbers = replace(result, findings=own.result.findings[:MOST_FINDINGS]), own.names[:MOST_FINDINGS]
    shown = significant(result, numbers)
    found, rank = count(len(shown), "significant finding"), 1 if shown else 3
    options: dict[str, Any] = {
        "names": numbers,
        "units": (bodies[0].unit, bodies[1].unit),
        "contrast": contrast,
    }
    drawn: dict[str, Any] = dict.fromkeys(["matrix", "graph", "solid", "scene", "search", "glass"])
    drawn |= {"contrast": study.contrast, "numbers": [number for number, _ in shown]}
    drawn["n_significant"] = n_significant
    drawn["evidence"] = draw_evidence(study, own, bodies, stem, gallery, rank)
    if result.t is not None:
        alt = (
            f"Heat maps of the evidence at each edge {place}, as it comes and reordered, with {found} boxed."
        )
        drawn["matrix"] = gallery.add(f"{stem}_matrix", plot_matrix(result, **options), alt, rank)
    if parts := own.result.partition:
        c, d = parts.n_clusters
        alt = (
            f"The objective over the numbers of clusters, with {c} and {d} chosen, and the likelihood over λ."
        )
        drawn["search"] = gallery.add(f"{stem}_search", plot_search(result, contrast=contrast), alt, rank)
    if shown and result.t is not None:
        alt = f"A graph of the sub-areas {place}, with a line for each of {found}."
        drawn["graph"] = gallery.add(f"{stem}_graph", plot_graph(result, **options), alt, rank)
        drawn["solid"] = gallery.save(f"{stem}_3d", solids_figure(result, study.scene, bodies, contrast))
        drawn["scene"] = scene_data(own.result, shown, study.scene, bodies)
    return drawn
