"""The group report's figures of the strongest profile maps and signatures."""

from typing import NamedTuple

from sccn_bids.report.figures.gallery import Gallery, Picture
from sccn_bids.report.figures.patterns import SCORE, profiles_figure, signature_figure
from sccn_bids.report.figures.style import WIDTH
from sccn_bids.report.saved.patterns import PatternRow
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.story import accuracy_in_words, row_in_words
from sccn_bids.report.words import count
from sccn_bids.results.names import contrast_entities

MOST_DRAWN = 4  # rows of pattern.tsv, for the maps and for the signatures
MOST_NAMED = 10  # nodes under a map


class ProfileMap(NamedTuple):
    """One side's picture, whether that needs the page's width, and the names of its strongest nodes."""

    picture: Picture
    wide: bool
    names: list[str]


class PatternFigures(NamedTuple):
    """The `maps` of the first `n_mapped` rows that have a significant node, and the `signatures` by row."""

    maps: list[ProfileMap]
    n_mapped: int
    signatures: dict[PatternRow, Picture]


def draw_patterns(study: SavedStudy, gallery: Gallery) -> PatternFigures:
    """The strongest maps; the signature of the strongest pattern, and those of other significant ones."""
    entities = contrast_entities(list(study.contrasts))

    def stem(row: PatternRow) -> str:
        return study.figure_stems[row.pair] + entities[row.contrast]

    mapped = study.significant_maps[:MOST_DRAWN]
    maps = [side for row in mapped for side in _draw_maps(study, row, stem(row), gallery)]
    scored = [
        row for rank, row in enumerate(study.signature_rows[:MOST_DRAWN]) if row.significant or not rank
    ]
    signatures = {row: _draw_signature(study, row, stem(row), gallery) for row in scored}
    return PatternFigures(maps, len(mapped), signatures)


def _draw_maps(study: SavedStudy, row: PatternRow, stem: str, gallery: Gallery) -> list[ProfileMap]:
    result, bodies = study.saved.results[row.pair].for_contrast(row.contrast), study.bodies(row.pair)
    maps = []
    for side, n_marked in enumerate(row.n_profiles):
        if not n_marked:
            continue
        figure = profiles_figure(result, side, bodies[side], study.scene, study.heading(row))
        nodes = f"{count(n_marked, bodies[side].unit)} of {study.regions_in(row.pair)[side]}"
        alt = f"A map of the {nodes} with a significant profile {row_in_words(study, row)}".rstrip() + "."
        picture = gallery.add(f"{stem}_profiles-{'ab'[side]}", figure, alt)
        strongest = study.marked_nodes(row, side)[:MOST_NAMED]
        names = strongest["name"].fillna("no. " + strongest["node"]).tolist()
        maps.append(ProfileMap(picture, figure.get_figwidth() == WIDTH, names))
    return maps


def _draw_signature(study: SavedStudy, row: PatternRow, stem: str, gallery: Gallery) -> Picture:
    assert row.accuracy is not None and row.signature is not None
    values = study.saved.scores[row.signature].to_numpy(float)
    pair_means = study.saved.results[row.pair].pair_means
    scores = study.contrasts[row.contrast].to_plot(row.pair, values, pair_means, SCORE)
    figure = signature_figure(row.accuracy, scores, study.heading(row))
    alt = f"Each person’s score on a signature that {accuracy_in_words(row.accuracy)}."
    return gallery.add(f"{stem}_signature", figure, alt)
