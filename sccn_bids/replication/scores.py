"""Each person's mean connectivity between two saved areas, in another sample."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.cohort_regions import NodeRegion
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.files.images.grid import Grid
from sccn_bids.replication.areas import Area, NodeShares, places_of
from sccn_bids.replication.original import Original, SavedFinding
from sccn_bids.report.words import percent
from sccn_bids.stats.connectivity import Source
from sccn_bids.stats.region_pair import MARGIN
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.matrices.cohort import MatrixCohort
from sccn_bids.study.series.cohort import SeriesCohort

LEAST_COVERAGE = 0.5  # of each sub-area; with less, what is left is another finding
CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class SampleArea:
    """An area on the analysed nodes of one of the sample's regions."""

    data: Cohort
    region: str
    weights: NodeShares

    @cached_property
    def positions(self) -> np.ndarray:
        region = self.data.regions[self.region]
        if isinstance(region, NodeRegion):
            return region.positions[self.weights.nodes]
        return self.data.geometry.to_mm(region.voxels[self.weights.nodes])

    @cached_property
    def places(self) -> np.ndarray:
        """Equal for the same node. Stored regions may overlap, and those of ready matrices never do."""
        region = self.data.regions[self.region]
        if isinstance(self.data, SeriesCohort) and not isinstance(region, NodeRegion):
            return places_of(region.voxels[self.weights.nodes], self.data.geometry)
        return self.weights.nodes * len(self.data.regions) + list(self.data.regions).index(self.region)

    def is_coarser_than(self, area: Area) -> bool:
        """Whether a single one of its nodes is usually larger than the whole area."""
        region = self.data.regions[self.region]
        if not (isinstance(area.geometry, Grid) and len(self.weights.nodes)):
            return False
        n_voxels = 1.0
        if isinstance(region, NodeRegion):
            sizes = region.nodes.weights[region.kept][self.weights.nodes]
            n_voxels = np.average(sizes, weights=self.weights.shares)
        node_volume = n_voxels * abs(np.linalg.det(self.data.geometry.affine))
        return bool(node_volume > 1.01 * area.geometry.sizes(area.voxels).sum())


@dataclass(frozen=True, eq=False)
class SampleAreaPair:
    """Two areas in a sample. `swapped` says that its connectivity has the second in its rows."""

    sides: tuple[SampleArea, SampleArea]
    swapped: bool

    @property
    def coverage(self) -> float:
        """Of the side that has less."""
        return min(side.weights.coverage for side in self.sides)

    @property
    def _rows_and_columns(self) -> tuple[SampleArea, SampleArea]:
        return self.sides[::-1] if self.swapped else self.sides

    @property
    def connectivity(self) -> Source:
        """Between the whole regions that hold the two areas."""
        rows, columns = self._rows_and_columns
        kept = rows.data.kept
        return rows.data.between(rows.region, columns.region, kept[rows.region], kept[columns.region])

    def scores(self, min_distance: float) -> np.ndarray | None:
        """(people,) the mean over the edges, weighted by their nodes' shares. None if no edge counts."""
        rows, columns = self._rows_and_columns
        source = self.connectivity
        sums = np.zeros(source.shape[0])
        total = 0.0
        step = max(1, CELLS_AT_ONCE // len(columns.weights.nodes))
        for start in range(0, len(rows.weights.nodes), step):
            part = slice(start, start + step)
            weights = _edge_weights(rows, columns, part, min_distance)
            edges = np.flatnonzero(weights)
            if not len(edges):
                continue
            tile = np.empty(weights.shape, source.dtype)
            weights = weights.ravel()[edges]
            total += weights.sum()
            for person in range(len(sums)):
                source.read(person, rows.weights.nodes[part], columns.weights.nodes, tile)
                sums[person] += tile.ravel()[edges] @ weights
        return sums / total if total else None


def place_in_sample(areas: tuple[Area, Area], data: Cohort) -> SampleAreaPair:
    """In whichever of the sample's region pairs covers most, either way round; among equals by name."""

    def in_each_region(area: Area) -> dict[str, SampleArea]:
        return {
            name: SampleArea(data, name, area.in_region(region, data.geometry))
            for name, region in data.regions.items()
        }

    a, b = map(in_each_region, areas)
    pairs = region_pairs(data)
    choices = [SampleAreaPair((a[first], b[second]), swapped=False) for first, second in pairs]
    choices += [SampleAreaPair((a[second], b[first]), swapped=True) for first, second in pairs]

    def merit(choice: SampleAreaPair) -> tuple[bool, float, float, bool]:
        named = [side.region for side in choice.sides] == [area.region for area in areas]
        both = sum(side.weights.coverage for side in choice.sides)
        # Bare indices may start anew in each region, so there the names come first.
        return named and not data.in_mm, choice.coverage, both, named

    return max(choices, key=merit)


def region_pairs(data: Cohort) -> list[Pair]:
    """Those that have connectivity. Series give it between any two regions."""
    if isinstance(data, MatrixCohort):
        return data.pairs
    return list(itertools.product(data.regions, data.regions))


def pair_mean(original: Original, pair: str, data: Cohort) -> np.ndarray:
    """(people,) the covariate mean_connectivity of one of the original's region pairs."""
    regions = place_in_sample(original.regions_of(pair), data)
    if regions.coverage < LEAST_COVERAGE or (means := regions.scores(original.min_distance)) is None:
        raise DataError(
            f"mean_connectivity is the mean over {pair}, but these data cover {percent(regions.coverage)} of "
            "one of those regions. Give data that hold both, or a model without that covariate."
        )
    return means


class FindingScores(NamedTuple):
    """A finding's sub-areas in a sample, and its (people,) scores. `reason` says why those are NaN."""

    areas: SampleAreaPair
    values: np.ndarray
    reason: str = ""


def score_finding(original: Original, finding: SavedFinding, data: Cohort) -> FindingScores:
    """On the nodes that all these people have."""
    areas = place_in_sample(finding.areas, data)
    none = np.full(len(data.participants), np.nan)
    if areas.coverage < LEAST_COVERAGE:
        return FindingScores(areas, none, "less than half of a sub-area has data in everyone")
    if (values := areas.scores(original.min_distance)) is None:
        return FindingScores(areas, none, "no edge joins distinct nodes far enough apart")
    return FindingScores(areas, values)


def personal_scores(
    original: Original, findings: Sequence[SavedFinding], data: Cohort
) -> dict[str, np.ndarray]:
    """By the findings' names, (people,) scores on the nodes that each person has; NaN with too few."""
    scores = {finding.name: np.full(len(data.participants), np.nan) for finding in findings}
    for people, kept in data.by_nodes:
        group = data.of_people(people.tolist(), kept)
        for finding in findings:
            scores[finding.name][people] = score_finding(original, finding, group).values
    return scores


def _edge_weights(rows: SampleArea, columns: SampleArea, part: slice, min_distance: float) -> np.ndarray:
    """(rows of the part, columns). Where the areas overlap, an edge is met twice, and must count once."""
    weights = np.outer(rows.weights.shares[part], columns.weights.shares)
    mirrored = np.outer(_shares_at(rows.places[part], columns), _shares_at(columns.places, rows))
    weights = np.where(mirrored > 0, np.maximum(weights, mirrored) / 2, weights)
    weights[rows.places[part, None] == columns.places] = 0
    if min_distance:
        weights[cdist(rows.positions[part], columns.positions) < min_distance - MARGIN] = 0
    return weights


def _shares_at(places: np.ndarray, side: SampleArea) -> np.ndarray:
    shares = np.zeros(len(places))
    _, here, there = np.intersect1d(places, side.places, return_indices=True)
    shares[here] = side.weights.shares[there]
    return shares
