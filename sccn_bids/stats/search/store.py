"""What the search reads of a region pair: people's means between seeds, their levels, and their noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.stats.blocks import spread
from sccn_bids.stats.connectivity import scans_of
from sccn_bids.stats.edges import Levels, Means, Tile, residual_squares, residuals_of, tiles
from sccn_bids.stats.effects import d_step
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.search.edge_means import EdgeMeans
from sccn_bids.stats.search.layout import FINEST, IN_PARTS, Layout, Sizes
from sccn_bids.stats.search.noise import Noise, residual_sds
from sccn_bids.stats.search.seed_means import Margins, Networks, SeedMeans
from sccn_bids.stats.search.seeds import SIZE_STEP
from sccn_bids.stats.search.series_products import SeriesProducts
from sccn_bids.stats.threads import Advance, Buffers, in_threads

LARGEST_CENTRED = 1 / 3  # of its region. A larger seed is too much of the level that it is centred on
LARGEST_NETWORK_FREE = 3  # clumps, which is well below a parcel. A wider effect would go with the networks
# Large seeds make few tests, and much the same ones at every size. So each threefold step in a seed
# pair's cells takes this many units of a calibration from its score, which leaves more of α to small seeds.
PENALTY = 0.1
SAMPLED_SEEDS = 48  # on each side, whose pairs stand for all in the noise

Allocate = Callable[[int, type], Any]  # makes a flat array of this length and type: in memory, or on disk


class MeanKind(IntEnum):
    """What is taken from a seed pair's mean, in each person."""

    PLAIN = 0  # nothing
    CENTRED = 1  # its two ends' levels, which are their mean connectivity with everything
    NETWORK_FREE = 2  # what its two ends share with their regions' strongest networks


class Scale(NamedTuple):
    """One kind of mean between seeds of two sizes. A permutation keeps its largest score in each."""

    sizes: Sizes
    kind: MeanKind


@dataclass(frozen=True, eq=False)
class Prepared:
    """The small arrays of a store.

    Attributes
    ----------
    level_a, level_b : (people, clumps) each clump's mean connectivity, less half of the mean of all.
    pair_means : (people,) each person's mean over the pair.
    networks : each side's, where series are kept.
    slopes : for each side, (clumps,) how a clump's mean follows the pair's, where that is a covariate.
    noise : for each contrast, that of each scale.
    residual_sds : for each contrast, (people,) how noisy each person is in the smallest seed pairs.
    trial_effects : for each contrast, (trial blocks,) the coefficient that is a d of 1.
    """

    level_a: np.ndarray
    level_b: np.ndarray
    pair_means: np.ndarray
    networks: tuple[Networks, ...]
    slopes: tuple[np.ndarray, ...]
    noise: tuple[tuple[Noise, ...], ...] = ()
    residual_sds: tuple[np.ndarray, ...] = ()
    trial_effects: tuple[np.ndarray, ...] = ()


PREPARED_TYPES = Prepared, Networks, Noise  # for an archive


@dataclass(frozen=True, eq=False)
class Store:
    """`values` is the flat array that `seed_means` has filled. `allocate` gives room for a search's maps."""

    seed_means: SeedMeans
    values: Any
    prepared: Prepared
    allocate: Allocate = np.empty

    @property
    def layout(self) -> Layout:
        return self.seed_means.layout

    @property
    def pair(self) -> RegionPair:
        return self.layout.pair

    @cached_property
    def scales(self) -> list[Scale]:
        """Those of the seeds, and last those of the partition's blocks. A size's plain scale comes first."""
        of_seeds = [Scale(sizes, kind) for sizes in self.layout.sizes for kind in self._kinds(sizes)]
        of_parts = [Scale(IN_PARTS, kind) for kind in self._kinds(FINEST) if kind != MeanKind.NETWORK_FREE]
        return of_seeds + of_parts

    def _kinds(self, sizes: Sizes) -> Iterator[MeanKind]:
        yield MeanKind.PLAIN
        ends = zip(sizes, self.layout.sides, strict=True)
        if all(size <= LARGEST_CENTRED * len(side.clumps) for size, side in ends):
            yield MeanKind.CENTRED
            if self.prepared.networks and sizes[0] == sizes[1] <= LARGEST_NETWORK_FREE:
                yield MeanKind.NETWORK_FREE

    @property
    def penalties(self) -> np.ndarray:
        """(scales,) what each loses in the calibration. The partition's blocks count as the whole pair."""
        shapes = [self.layout.valid.shape if sizes == IN_PARTS else sizes for sizes, _ in self.scales]
        return PENALTY * np.log(np.prod(shapes, axis=1)) / np.log(SIZE_STEP)

    def scales_of(self, sizes: Sizes) -> list[int]:
        """The places of these sizes among the `scales`."""
        return [k for k, scale in enumerate(self.scales) if scale.sizes == sizes]

    def means(self, sizes: Sizes) -> Means:
        """The plain means between the seeds of these sizes."""
        return self.seed_means.means(self.values, sizes)

    def levels(self, sizes: Sizes) -> Levels:
        """For each side, (people, seeds) what the centred mean takes from the plain one."""
        a, b = self.layout.seeds(sizes)
        return self.prepared.level_a @ a.T, self.prepared.level_b @ b.T

    def tiles(self, sizes: Sizes) -> list[Tile]:
        """The seed pairs of these sizes that are scored. Within a region, each is scored once."""
        valid = self.seed_means.valid(sizes)
        return tiles(
            self.means(sizes), np.triu(valid) if self.pair.within and sizes[0] == sizes[1] else valid
        )

    def chunks(self, sizes: Sizes, tile: Tile, buffers: Buffers) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """A few of the tile's cells at a time: which they are, and (people, cells) means in each scale."""
        kinds = [scale.kind for scale in self.scales if scale.sizes == sizes]
        levels = self.levels(sizes) if MeanKind.CENTRED in kinds else None
        chunks = tile.chunks(self.means(sizes), levels, buffers.named("tile"))
        if MeanKind.NETWORK_FREE not in kinds:
            return chunks
        free_means = self.seed_means.means(self.values, sizes, without=self.prepared.networks)
        free_chunks = tile.chunks(free_means, None, buffers.named("network-free tile"))
        return ((chunk, means + free) for (chunk, means), (_, free) in zip(chunks, free_chunks, strict=True))


def seed_means_of(pair: RegionPair) -> SeedMeans:
    """Products of series where the pair has too many edges to make, and otherwise means of edges."""
    if not pair.has_single_edges and scans_of(pair.connectivity):
        return SeriesProducts(Layout(pair))
    return EdgeMeans(Layout(pair))


def make_store(
    pair: RegionPair,
    model: Model,
    allocate: Allocate = np.empty,
    advance: Advance = lambda share: None,
    n_threads: int = 1,
) -> Store:
    """Read everyone's data once, and measure their noise in every scale."""
    seed_means = seed_means_of(pair)
    if not seed_means.layout.valid.any():
        raise DataError(
            f"{pair.name} is searched between clumps of nodes, and no two lie wholly {pair.min_distance:g} "
            "or more apart. Lower the minimum distance."
        )
    values = allocate(seed_means.n_values, seed_means.dtype)
    margins = seed_means.fill(values, advance, n_threads)
    level_a, level_b = _levels(margins, seed_means.dtype)
    prepared = Prepared(level_a, level_b, margins.pair, seed_means.networks(values), _slopes(model, margins))
    store = Store(seed_means, values, prepared, allocate)

    models = [contrast_model.for_pair(margins.pair) for contrast_model in model.by_contrast]
    finest = _sampled_means(store, FINEST)

    def noise_of(sizes: Sizes) -> list[list[Noise]]:
        by_scale = finest if sizes == FINEST else _sampled_means(store, sizes)
        return [[Noise.of(pair_model, means) for pair_model in models] for means in by_scale]

    by_scale = chain(*in_threads(noise_of, [*store.layout.sizes, IN_PARTS], n_threads))
    noise = tuple(zip(*by_scale, strict=True))
    sds = tuple(residual_sds(pair_model, finest[0]) for pair_model in models)
    effects = tuple(_unit_effects(pair_model, margins.trial_blocks) for pair_model in models)
    return replace(store, prepared=replace(prepared, noise=noise, residual_sds=sds, trial_effects=effects))


def _levels(margins: Margins, dtype: type) -> Levels:
    """Each side gives up half of the overall mean, so that a centred mean gets all of it back."""
    half = (margins.a.mean(axis=1) + margins.b.mean(axis=1))[:, None] / 4
    return (margins.a - half).astype(dtype), (margins.b - half).astype(dtype)


def _slopes(model: Model, margins: Margins) -> tuple[np.ndarray, ...]:
    if not model.mean_connectivity:
        return ()
    to_slope = np.linalg.pinv(model.for_pair(margins.pair).matrix)[-1]
    return (to_slope @ margins.a).astype(np.float32), (to_slope @ margins.b).astype(np.float32)


def _unit_effects(model: Model, means: np.ndarray) -> np.ndarray:
    """(blocks,) the coefficient that is a d of 1 in each column of (people, blocks) means."""
    squares = residual_squares(model, *residuals_of(model, means))
    return np.asarray(np.sqrt(squares / model.dof) / d_step(model))


def _sampled_means(store: Store, sizes: Sizes) -> list[np.ndarray]:
    """For each scale of these sizes, the (people, seed pairs) means between evenly spread seeds."""
    rows, columns = (spread(np.arange(count), SAMPLED_SEEDS) for count in store.layout.shape(sizes))
    tile = Tile(rows, columns, store.seed_means.valid(sizes)[np.ix_(rows, columns)])
    chunks = [by_scale for _, by_scale in store.chunks(sizes, tile, Buffers())]
    return [np.hstack(pieces) for pieces in zip(*chunks, strict=True)]
