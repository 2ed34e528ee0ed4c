"""The group report's region pairs: a row for each, and the figures of the strongest."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from sccn_bids.report.figures.gallery import Gallery, Picture
from sccn_bids.report.figures.graph import plot_graph, solids_figure
from sccn_bids.report.figures.matrix import plot_matrix
from sccn_bids.report.figures.named_findings import NamedFindings, best_contrast, choose_contrast, significant
from sccn_bids.report.figures.search import plot_null, plot_search
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.shapes.bodies import Bodies
from sccn_bids.report.words import count
from sccn_bids.results.names import contrast_entities
from sccn_bids.results.result import Result

MOST_DRAWN = 60  # region pairs
USUAL_DRAWN = 12  # those without a significant finding only fill up to so many
MOST_CONTRASTS = 6  # that are drawn
MOST_FINDINGS = 60  # of a contrast, in its matrix, graph and 3D view; more would hide each other


@dataclass
class ContrastFigures:
    """What one contrast shows in a region pair. `contrast` is its name, if it is one of several."""

    contrast: str | None
    n_significant: int
    n_drawn: int
    matrix: Picture | None = None
    graph: Picture | None = None
    solids: Picture | None = None
    search: Picture | None = None


def draw_pairs(study: SavedStudy, gallery: Gallery) -> list[dict[str, Any]]:
    """All region pairs, the strongest first. Those that are `drawn` have `parts` and a `null`."""
    rows_by_pair = defaultdict(list)
    for row in study.findings:
        rows_by_pair[row["pair"]].append(row)
    n_drawn = min(max(len({row["pair"] for row in study.significant}), USUAL_DRAWN), MOST_DRAWN)
    pairs = []
    for rank, name in enumerate(dict.fromkeys([*rows_by_pair, *study.pairs])):
        pair = _pair_row(study, name, rows_by_pair[name]) | {"drawn": rank < n_drawn, "parts": []}
        if pair["drawn"]:
            pair |= _draw_pair(study, name, rows_by_pair[name], study.figure_stems[name], gallery)
        pairs.append(pair)
    return pairs


def _pair_row(study: SavedStudy, pair: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """A region pair's totals and best p: over all contrasts, and `by_contrast`."""
    by_contrast = []
    for name, contrast in study.contrasts.items():
        best_p = min((row["p_fwe"] for row in rows if row["contrast"] == name), default=None)
        by_contrast.append(contrast.pairs[pair] | {"contrast": name, "best_p": best_p})
    best_p = min((row["p_fwe"] for row in rows), default=None)
    return study.pairs[pair] | {"name": pair, "best_p": best_p, "by_contrast": by_contrast}


def _draw_pair(
    study: SavedStudy, pair: str, rows: list[dict[str, Any]], stem: str, gallery: Gallery
) -> dict[str, Any]:
    """The null, and a part for each contrast with a significant finding, or else for the best candidate's."""
    result, bodies = study.saved.results[pair], study.bodies(pair)
    numbers = [str(row["number"]) for row in sorted(rows, key=lambda row: row["pair_rank"])]
    named = significant(result, numbers)
    contrasts = list(dict.fromkeys(finding.contrast for _, finding in named)) or [best_contrast(result)]
    parts = []
    for name in contrasts[:MOST_CONTRASTS]:
        contrast = study.contrasts.get(name, study)
        part_stem = stem + contrast_entities(result.contrasts)[name]
        _, in_contrast, _ = choose_contrast(result, name, numbers)
        parts.append(_draw_contrast(contrast, result, name, in_contrast, bodies, part_stem, gallery))
    marked = count(len(named), "significant finding")
    alt = f"Histogram of the largest statistic {study.place(pair)} in each permutation, with {marked} marked."
    return {"parts": parts, "null": gallery.add(f"{stem}_null", plot_null(result, names=numbers), alt)}


def _draw_contrast(
    contrast: SavedStudy,
    result: Result,
    name: str,
    named: NamedFindings,
    bodies: Bodies,
    stem: str,
    gallery: Gallery,
) -> ContrastFigures:
    drawn = named[:MOST_FINDINGS]
    part = ContrastFigures(contrast.contrast, len(named), len(drawn))
    result = replace(result, findings=tuple(finding for _, finding in drawn))
    alone = result.for_contrast(name)
    place, findings = contrast.place(result.name), count(len(drawn), "significant finding")
    options: dict[str, Any] = {
        "names": [number for number, _ in drawn],
        "units": (bodies[0].unit, bodies[1].unit),
        "contrast": name,
    }
    if alone.t is not None:
        alt = f"The evidence at each edge {place}, as it comes and reordered, with {findings} boxed."
        part.matrix = gallery.add(f"{stem}_matrix", plot_matrix(result, **options), alt)
    if alone.t is not None and drawn:
        alt = f"A graph of the sub-areas {place}, with a line for each of {findings}."
        part.graph = gallery.add(f"{stem}_graph", plot_graph(result, **options), alt)
        alt = f"The significant sub-areas {place}, as solids in three dimensions."
        part.solids = gallery.add(f"{stem}_3d", solids_figure(result, contrast.scene, bodies, name), alt)
    if alone.partition:
        c, d = alone.partition.n_clusters
        alt = f"The objective over the numbers of clusters ({c} and {d} chosen), and the likelihood over λ."
        part.search = gallery.add(f"{stem}_search", plot_search(result, contrast=name), alt)
    return part
