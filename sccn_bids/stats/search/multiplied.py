"""People's means between seeds, as products of mean series. That is for series with too many edges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain
from typing import Any

import numpy as np

from sccn_bids.stats.blocks import spread
from sccn_bids.stats.connectivity import Scan, scans_of
from sccn_bids.stats.edges import Means, spans, tile_length
from sccn_bids.stats.search.flat import STRIP_VALUES, Margins, read_rows
from sccn_bids.stats.search.layout import FINEST, Layout, Side, Sizes
from sccn_bids.stats.threads import Advance, Empty, in_threads

MEAN_NODES = 512  # of each region stand for all in a person's mean, where edges are too many
NETWORKS = 20  # the strongest patterns that a whole brain's series share
NODES_PER_NETWORK = 500  # a smaller region has fewer, since each would be a larger part of any one effect


@dataclass(frozen=True, eq=False)
class Networks:
    """The k patterns that much of a region's signal follows. The first is the region's mean.

    Attributes
    ----------
    filters : (k, C) from the clumps' series to each network's.
    loadings : (C, k) how much of each network is in each clump.
    courses : (k, V) the networks' series, with all scans end to end.
    """

    filters: np.ndarray
    loadings: np.ndarray
    courses: np.ndarray

    def filtered(self, values: np.ndarray) -> np.ndarray:
        """From the clumps' (C,) or (C, n) values to the networks', with 0 for NaN. No copy of all is made."""
        return np.sum(
            [self.filters[:, rows] @ np.nan_to_num(values[rows]) for rows in spans(len(values), 512)], axis=0
        )

    def free(self, values: np.ndarray) -> np.ndarray:
        """What the networks leave of the clumps' (C,) values, some of which may be NaN."""
        return values - self.loadings @ self.filtered(values)

    def spared(self, clumps: np.ndarray) -> float:
        """The share that they leave of what these clumps, and no others, have in common."""
        return max(1 - float(self.loadings[clumps].mean(axis=0) @ self.filters[:, clumps].sum(axis=1)), 1e-6)


class Multiplied:
    """Keeps the seeds' mean series. The product of two is the mean correlation between their nodes.

    So no edge is ever made, and none gets Fisher's transform.
    """

    dtype = np.float32

    def __init__(self, layout: Layout) -> None:
        self.layout, self._sides = layout, layout.sides[: 2 - layout.pair.within]
        self.people = scans_of(layout.pair.connectivity)
        scans = list(chain(*self.people))
        self._first_scans = list(accumulate(map(len, self.people), initial=0))
        self._bounds = list(accumulate((scan.n_volumes for scan in scans), initial=0))
        heights = [side.all_seeds.shape[0] for side in self._sides]
        self._first_rows, self._height = (0, sum(heights[:-1])), sum(heights)
        self.n_values = self._height * self._bounds[-1]

    @cached_property
    def _left_out(self) -> dict[Sizes, np.ndarray]:
        return self.layout.shares(~self.layout.valid)

    def valid(self, sizes: Sizes) -> np.ndarray:
        """All of a seed pair's edges must count, since a product cannot leave one out."""
        return self.layout.valid if sizes == FINEST else self._left_out[sizes] == 0

    def means(self, values: Any, sizes: Sizes, networks: tuple[Networks, ...] = ()) -> Means:
        """With `networks`, those are taken out of the series first."""
        return _Products(self, values, sizes, networks)

    def scans(self, person: int) -> list[tuple[int, Scan]]:
        """Each with its number among everyone's."""
        return list(enumerate(self.people[person], self._first_scans[person]))

    def volumes(self, scan: int) -> slice:
        return slice(self._bounds[scan], self._bounds[scan + 1])

    def series(self, values: Any, scan: int, side: int, size: int, seeds: np.ndarray) -> np.ndarray:
        """(len(seeds), T) in one scan."""
        volumes = self.volumes(scan)
        first = self._first_rows[side] + self.layout.sides[side].first_seed[size]
        return read_rows(values, self._height * volumes.start, volumes.stop - volumes.start, first + seeds)

    def fill(self, values: Any, advance: Advance, n_threads: int) -> Margins:
        pair, n_subjects = self.layout.pair, len(self.people)
        a, b = (spread(np.arange(n), MEAN_NODES) for n in pair.shape)
        counts, sampled = pair.counts(a, b), [(pair.graphs[0].order[a], pair.graphs[1].order[b])]
        seeds = [side.all_seeds for side in self._sides]

        def add(person: int) -> tuple[Any, ...]:
            level_a = level_b = np.zeros(1)
            for number, scan in self.scans(person):
                clumps = [_clump_series(scan, k, side) for k, side in enumerate(self._sides)]
                flat = np.concatenate([means @ own for means, own in zip(seeds, clumps, strict=True)]).ravel()
                start = self._height * self.volumes(number).start
                values[start : start + len(flat)] = flat
                level_a = level_a + scan.factor * clumps[0] @ clumps[-1].mean(axis=0)
                level_b = level_b + scan.factor * clumps[-1] @ clumps[0].mean(axis=0)
            advance(1 / n_subjects)
            return level_a, level_b, next(pair.connectivity.blocks(person, sampled))[counts].mean(dtype=float)

        return Margins(*map(np.array, zip(*in_threads(add, range(n_subjects), n_threads), strict=True)))

    def networks(self, values: Any) -> tuple[Networks, ...]:
        """Those of both sides, once `values` are filled."""
        found = [self._networks(values, side) for side in range(len(self._sides))]
        return found[0], found[-1]

    def _networks(self, values: Any, side: int) -> Networks:
        """The principal components of the parts' series, in everyone together."""
        own, scans = self._sides[side], range(len(self._bounds) - 1)
        parts, clumps = np.arange(len(own.parts)), np.arange(len(own.clumps))
        covariance = np.zeros((len(parts), len(parts)))
        for scan in scans:
            series = self.series(values, scan, side, 0, parts)
            centred = series - series.mean(axis=0)
            covariance += centred @ centred.T
        components = np.linalg.eigh(covariance)[1].T[::-1][
            : min(NETWORKS, len(own.nodes) // NODES_PER_NETWORK)
        ]
        filters = np.vstack([np.full(len(clumps), 1 / len(clumps)), components @ own.parts.means]).astype(
            np.float32
        )
        courses, shared = [], np.zeros(filters.shape)
        for scan in scans:
            series = self.series(values, scan, side, 1, clumps)
            courses.append(filters @ series)
            shared += courses[-1] @ series.T
        loadings = np.linalg.lstsq(shared @ filters.T, shared, 1e-6)[0].T
        return Networks(filters, loadings.astype(np.float32), np.hstack(courses))


def _clump_series(scan: Scan, side: int, region: Side) -> np.ndarray:
    """(C, T) the means of standardised series, which are read in the order that they lie in."""
    means = region.by_callers_nodes
    strips = spans(means.shape[1], max(1, STRIP_VALUES // scan.n_volumes))
    return np.sum(
        [means[:, rows] @ scan.series.standardised(scan.entry, side, np.r_[rows]) for rows in strips], axis=0
    )


@dataclass(frozen=True, eq=False)
class _Products:
    source: Multiplied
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
        """From a scan's number to these seeds' series in it."""

        def plain(scan: int) -> np.ndarray:
            return self.source.series(self.values, scan, side, self.sizes[side], seeds)

        if not self.networks:
            return plain
        networks = self.networks[side]
        loadings = self.source.layout.seeds(self.sizes)[side][seeds] @ networks.loadings
        return lambda scan: plain(scan) - loadings @ networks.courses[:, self.source.volumes(scan)]
