"""What the search reads of a region pair: people's means between seeds, their levels, and their noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.stats.blocks import spread
from sccn_bids.stats.connectivity import scans_of
from sccn_bids.stats.edges import Levels, Means, Tile
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.search.flat import Margins
from sccn_bids.stats.search.layout import FINEST, IN_PARTS, Layout, Sizes
from sccn_bids.stats.search.multiplied import Multiplied, Networks
from sccn_bids.stats.search.noise import Noise, relative_noise
from sccn_bids.stats.search.seeds import SIZE_STEP
from sccn_bids.stats.search.summed import Summed
from sccn_bids.stats.threads import Advance, Buffers, in_threads

LARGEST_CENTRED = 1 / 3  # of its region. A larger seed is too much of its own baseline
LARGEST_NETWORK_FREE = 3  # clumps, which is well below a parcel. A wider effect would go with the networks
# Large seeds make few tests, and much the same ones at every size. So each threefold step in a seed
# pair's cells takes this many units of a calibration from its score, which leaves more of α to small seeds.
HANDICAP = 0.1
SAMPLED_SEEDS = 48  # on each side, whose pairs stand for all in the noise

Allocate = Callable[[int, type], Any]  # makes a flat array of this length and type: in memory, or on disk


class Baseline(IntEnum):
    """What a seed pair's mean is measured from, in each person."""

    ZERO = 0  # the plain score
    ENDS = 1  # the centred score: its two ends' mean connectivity with everything
    NETWORKS = 2  # what its two ends share with their regions' strongest networks


class Scale(NamedTuple):
    """One kind of score. Each keeps a maximum of its own in every permutation."""

    sizes: Sizes
    baseline: Baseline


@dataclass(frozen=True, eq=False)
class Prepared:
    """The small arrays of a store.

    Attributes
    ----------
    level_a, level_b : (S, C) and (S, D) each clump's mean connectivity, less half of the mean of all.
    pair_means : (S,) each person's mean over the pair.
    networks : each side's, where the source is series.
    slopes : (C,) and (D,) how each clump's mean follows the pair's, where that is a covariate.
    noise : for each contrast, that of each scale.
    spreads : for each contrast, (S,) the SD of each person's residuals in the smallest seed pairs.
    """

    level_a: np.ndarray
    level_b: np.ndarray
    pair_means: np.ndarray
    networks: tuple[Networks, ...]
    slopes: tuple[np.ndarray, ...]
    noise: tuple[tuple[Noise, ...], ...] = ()
    spreads: tuple[np.ndarray, ...] = ()


PREPARED_TYPES = Prepared, Networks, Noise  # for an archive


@dataclass(frozen=True, eq=False)
class Store:
    """`values` is the flat array that `source` has filled. `allocate` gives room for a search's own maps."""

    source: Summed | Multiplied
    values: Any
    prepared: Prepared
    allocate: Allocate = np.empty

    @property
    def layout(self) -> Layout:
        return self.source.layout

    @property
    def pair(self) -> RegionPair:
        return self.layout.pair

    @cached_property
    def scales(self) -> list[Scale]:
        """Those of the seeds, and last those of the partition's blocks. A size's plain score comes first."""
        seeds = [Scale(sizes, baseline) for sizes in self.layout.sizes for baseline in self._baselines(sizes)]
        return seeds + [Scale(IN_PARTS, own) for own in self._baselines(FINEST) if own != Baseline.NETWORKS]

    def _baselines(self, sizes: Sizes) -> Iterator[Baseline]:
        yield Baseline.ZERO
        ends = zip(sizes, self.layout.sides, strict=True)
        if all(size <= LARGEST_CENTRED * len(side.clumps) for size, side in ends):
            yield Baseline.ENDS
            if self.prepared.networks and sizes[0] == sizes[1] <= LARGEST_NETWORK_FREE:
                yield Baseline.NETWORKS

    @property
    def handicaps(self) -> np.ndarray:
        """For each scale. The partition's blocks count as the whole pair."""
        shapes = [self.layout.valid.shape if sizes == IN_PARTS else sizes for sizes, _ in self.scales]
        return HANDICAP * np.log(np.prod(shapes, axis=1)) / np.log(SIZE_STEP)

    def scales_of(self, sizes: Sizes) -> list[int]:
        return [k for k, scale in enumerate(self.scales) if scale.sizes == sizes]

    def cells(self, sizes: Sizes) -> np.ndarray:
        """(K, L) the seed pairs that are scored. Within a region, each is scored once."""
        valid = self.source.valid(sizes)
        return np.triu(valid) if self.pair.within and sizes[0] == sizes[1] else valid

    def means(self, sizes: Sizes) -> Means:
        return self.source.means(self.values, sizes)

    def levels(self, sizes: Sizes) -> Levels:
        """The seeds', which are the baseline of the centred score."""
        a, b = self.layout.seeds(sizes)
        return self.prepared.level_a @ a.T, self.prepared.level_b @ b.T

    def by_baseline(
        self, sizes: Sizes, tile: Tile, buffers: Buffers
    ) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """A few of the tile's cells at a time: which they are, and people's (S, P) values in each scale."""
        baselines = [self.scales[k].baseline for k in self.scales_of(sizes)]
        chunks = tile.chunks(
            self.means(sizes),
            self.levels(sizes) if Baseline.ENDS in baselines else None,
            buffers.named("tile"),
        )
        if not (isinstance(self.source, Multiplied) and Baseline.NETWORKS in baselines):
            return chunks
        network_free = tile.chunks(
            self.source.means(self.values, sizes, self.prepared.networks),
            None,
            buffers.named("network-free tile"),
        )
        return ((chunk, [*own, *free]) for (chunk, own), (_, free) in zip(chunks, network_free, strict=True))


def source_of(pair: RegionPair) -> Summed | Multiplied:
    too_many_edges = not pair.has_single_edges and scans_of(pair.connectivity)
    return Multiplied(Layout(pair)) if too_many_edges else Summed(Layout(pair))


def make_store(
    pair: RegionPair,
    model: Model,
    allocate: Allocate = np.empty,
    advance: Advance = lambda share: None,
    n_threads: int = 1,
) -> Store:
    """Read everyone's data once. `advance` is told each further share of the work."""
    source = source_of(pair)
    if not source.layout.valid.any():
        raise DataError(
            f"{pair.name} is searched between clumps of nodes, and no two lie wholly {pair.min_distance:g} "
            "or more apart. Lower the minimum distance."
        )
    values = allocate(source.n_values, source.dtype)
    levels = source.fill(values, advance, n_threads)
    networks = source.networks(values) if isinstance(source, Multiplied) else ()
    prepared = Prepared(*_halves(levels, source.dtype), levels.pair, networks, _slopes(model, levels))
    store = Store(source, values, prepared, allocate)
    models = [own.for_pair(levels.pair) for own in model.by_contrast]
    finest = _samples(store, FINEST)

    def measured(sizes: Sizes) -> list[list[Noise]]:
        samples = finest if sizes == FINEST else _samples(store, sizes)
        return [[Noise.of(own, sample) for own in models] for sample in samples]

    by_size = in_threads(measured, [*source.layout.sizes, IN_PARTS], n_threads)
    noise = tuple(zip(*(own for scales in by_size for own in scales), strict=True))
    spreads = tuple(relative_noise(own, finest[0]) for own in models)
    return replace(store, prepared=replace(prepared, noise=noise, spreads=spreads))


def _halves(levels: Margins, dtype: type) -> Levels:
    half = (levels.a.mean(axis=1) + levels.b.mean(axis=1))[:, None] / 4
    return (levels.a - half).astype(dtype), (levels.b - half).astype(dtype)


def _slopes(model: Model, levels: Margins) -> tuple[np.ndarray, ...]:
    if not model.mean_connectivity:
        return ()
    to_slope = np.linalg.pinv(model.for_pair(levels.pair).matrix)[-1]
    return (to_slope @ levels.a).astype(np.float32), (to_slope @ levels.b).astype(np.float32)


def _samples(store: Store, sizes: Sizes) -> list[np.ndarray]:
    """For each scale of these sizes, people's (S, P) values between evenly spread seeds."""
    rows, columns = (spread(np.arange(count), SAMPLED_SEEDS) for count in store.layout.shape(sizes))
    tile = Tile(rows, columns, store.source.valid(sizes)[np.ix_(rows, columns)])
    chunks = (values for _, values in store.by_baseline(sizes, tile, Buffers()))
    return [np.hstack(pieces) for pieces in zip(*chunks, strict=True)]
