"""People's means between seeds, as products of mean series. That is for series with too many edges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import Any

import numpy as np
from scipy import sparse

from sccn_bids.stats.blocks import spread
from sccn_bids.stats.connectivity import Scan, scans_of
from sccn_bids.stats.edges import STRIP_VALUES, Means, spans, tile_length
from sccn_bids.stats.search.layout import Layout, Sizes
from sccn_bids.stats.search.seed_means import Margins, Networks, read_rows
from sccn_bids.stats.threads import Advance, Empty, in_threads

MEAN_NODES = 512  # of each region stand for all in a person's mean, where edges are too many
NETWORKS = 20  # the strongest patterns that a whole brain's series share
NODES_PER_NETWORK = 500  # a smaller region has fewer, since each would be a larger part of any one effect


class SeriesProducts:
    """The `SeedMeans` that keep seeds' mean series. The product of two is their nodes' mean correlation.

    So no edge is ever made, and none gets Fisher's transform. The flat array holds one (seeds, volumes)
    matrix after another, for every scan, with all seeds of A above those of B.
    """

    dtype: type[np.floating] = np.float32

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._sides = layout.sides[:1] if layout.pair.within else layout.sides
        self.people = scans_of(layout.pair.connectivity)
        scans = list(chain(*self.people))
        self._first_scans = list(accumulate(map(len, self.people), initial=0))
        self._first_volumes = list(accumulate((scan.n_volumes for scan in scans), initial=0))
        heights = [side.all_seeds.shape[0] for side in self._sides]
        self._first_rows = 0, sum(heights[:-1])
        self._height = sum(heights)
        self.n_values = self._height * self._first_volumes[-1]

    def valid(self, sizes: Sizes) -> np.ndarray:
        """All of a seed pair's edges must be valid, since a product cannot leave one out."""
        return self.layout.wholly_valid(sizes)

    def means(self, values: Any, sizes: Sizes, without: tuple[Networks, ...] = ()) -> Means:
        return _Products(self, values, sizes, without)

    def scans(self, person: int) -> list[tuple[int, Scan]]:
        """A person's scans, each with its number among everyone's."""
        return list(enumerate(self.people[person], self._first_scans[person]))

    def volumes(self, scan: int) -> slice:
        return slice(self._first_volumes[scan], self._first_volumes[scan + 1])

    def series(self, values: Any, scan: int, side: int, size: int, seeds: np.ndarray) -> np.ndarray:
        """(seeds, volumes) the mean series of some seeds of one size, in one scan."""
        volumes = self.volumes(scan)
        first = self._first_rows[side] + self.layout.sides[side].first_seed[size]
        return read_rows(values, self._height * volumes.start, volumes.stop - volumes.start, first + seeds)

    def fill(self, values: Any, advance: Advance, n_threads: int) -> Margins:
        pair, n_subjects = self.layout.pair, len(self.people)
        a, b = (spread(np.arange(n), MEAN_NODES) for n in pair.shape)
        valid = pair.valid_between(a, b)
        sampled = [(pair.graphs[0].order[a], pair.graphs[1].order[b])]
        seeds = [side.all_seeds for side in self._sides]
        trial_blocks = self.layout.trial_blocks
        shells_a, shells_b = trial_blocks.a.shells.tocsc(), trial_blocks.b.shells.tocsc()
        to_clumps_a, to_clumps_b = (side.by_callers_nodes for side in self.layout.sides)

        def series_of(scan: Scan) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
            """Those of each region's clumps, and those of the trial blocks' shells in A and in B."""
            if pair.within:
                clumps, of_shells_a, of_shells_b = _summed_series(scan, 0, [to_clumps_a, shells_a, shells_b])
                return [clumps], of_shells_a, of_shells_b
            clumps_a, of_shells_a = _summed_series(scan, 0, [to_clumps_a, shells_a])
            clumps_b, of_shells_b = _summed_series(scan, 1, [to_clumps_b, shells_b])
            return [clumps_a, clumps_b], of_shells_a, of_shells_b

        def add(person: int) -> tuple[Any, ...]:
            level_a = level_b = trial_means = np.zeros(1)
            for number, scan in self.scans(person):
                clumps, of_shells_a, of_shells_b = series_of(scan)
                flat = np.concatenate([seeds[k] @ series for k, series in enumerate(clumps)]).ravel()
                start = self._height * self.volumes(number).start
                values[start : start + len(flat)] = flat
                level_a = level_a + scan.factor * clumps[0] @ clumps[-1].mean(axis=0)
                level_b = level_b + scan.factor * clumps[-1] @ clumps[0].mean(axis=0)
                trial_means = trial_means + scan.factor * trial_blocks.mean_products(of_shells_a, of_shells_b)
            advance(1 / n_subjects)
            pair_mean = next(pair.connectivity.blocks(person, sampled))[valid].mean(dtype=float)
            return level_a, level_b, pair_mean, trial_means.astype(self.dtype)

        return Margins(*map(np.array, zip(*in_threads(add, range(n_subjects), n_threads), strict=True)))

    def networks(self, values: Any) -> tuple[Networks, ...]:
        found = [self._networks(values, side) for side in range(len(self._sides))]
        return found[0], found[-1]

    def _networks(self, values: Any, side: int) -> Networks:
        """The principal components of the parts' series, in everyone together."""
        region = self._sides[side]
        scans = range(self._first_scans[-1])
        parts, clumps = np.arange(len(region.parts)), np.arange(len(region.clumps))
        covariance = np.zeros((len(parts), len(parts)))
        for scan in scans:
            series = self.series(values, scan, side, 0, parts)
            centred = series - series.mean(axis=0)
            covariance += centred @ centred.T
        count = min(NETWORKS, len(region.nodes) // NODES_PER_NETWORK)
        components = np.linalg.eigh(covariance).eigenvectors.T[::-1][:count]
        region_mean = np.full(len(clumps), 1 / len(clumps))
        filters = np.vstack([region_mean, components @ region.parts.means]).astype(np.float32)

        # The loadings are the least-squares fit of the clumps' series on the networks'.
        courses = []
        products = np.zeros(filters.shape)
        for scan in scans:
            series = self.series(values, scan, side, 1, clumps)
            courses.append(filters @ series)
            products += courses[-1] @ series.T
        loadings = np.linalg.lstsq(products @ filters.T, products, 1e-6)[0].T
        return Networks(filters, loadings.astype(np.float32), np.hstack(courses))


def _summed_series(scan: Scan, side: int, weights: Sequence[sparse.csc_array]) -> list[np.ndarray]:
    """Each of some (sets, nodes) weights, times the standardised series. Those are read once, as they lie."""
    sums = [np.zeros((sets.shape[0], scan.n_volumes), np.float32) for sets in weights]
    for rows in spans(weights[0].shape[1], max(1, STRIP_VALUES // scan.n_volumes)):
        series = scan.series.standardised(scan.entry, side, np.r_[rows])
        for total, sets in zip(sums, weights, strict=True):
            total += sets[:, rows] @ series
    return sums


@dataclass(frozen=True, eq=False)
class _Products:
    """The `Means` between seeds of these sizes. Any `networks` are taken out of the series first."""

    source: SeriesProducts
    values: Any
    sizes: Sizes
    networks: tuple[Networks, ...]

    @property
    def tile_shape(self) -> tuple[int, int]:
        length = tile_length(len(self.source.people)) // 2
        return length, length

    def read(self, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        a, b = self._reader(0, rows), self._reader(1, columns)
        out = empty((len(self.source.people), len(rows), len(columns)), np.float32)
        for person, matrix in enumerate(out):
            scans = self.source.scans(person)
            rows_series = np.hstack([np.float32(scan.factor) * a(number) for number, scan in scans])
            np.matmul(rows_series, np.hstack([b(number) for number, _ in scans]).T, out=matrix)
        return out

    def _reader(self, side: int, seeds: np.ndarray) -> Callable[[int], np.ndarray]:
        """From a scan's number to these seeds' (seeds, volumes) series in it."""

        def plain(scan: int) -> np.ndarray:
            return self.source.series(self.values, scan, side, self.sizes[side], seeds)

        if not self.networks:
            return plain
        networks = self.networks[side]
        loadings = self.source.layout.seeds(self.sizes)[side][seeds] @ networks.loadings
        return lambda scan: plain(scan) - loadings @ networks.courses[:, self.source.volumes(scan)]
