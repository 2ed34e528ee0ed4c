"""Make the series store: round the nodes' series, average them, and measure people's noise."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from sccn_bids.errors import UsageError
from sccn_bids.stats._kernels.byte_rows import add_rows
from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.blocks import spread
from sccn_bids.stats.connectivity import Scan, scans_of
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.brainwide.clumps import cut_clumps
from sccn_bids.stats.search.brainwide.seeds import FINE, MIDDLE, WIDE, Seeds, lay_seeds
from sccn_bids.stats.search.brainwide.store import (
    SEEDS_AT_ONCE,
    STEPS,
    SeriesStore,
    Side,
    at_hand,
    edge_values,
)
from sccn_bids.stats.search.brainwide.timeline import Timeline
from sccn_bids.stats.threads import in_threads

STRIP_BYTES = 128 * 2**20
# Nodes of each region whose edges stand for all: for each person's mean, and for an edge's variance.
MEAN_NODES, VARIANCE_NODES = 512, 128
MOST_WEIGHT = 3  # times the median person's, so that nobody with a nearly exact fit takes over
# The networks are the first principal components of some middle seeds. A small region gets fewer, since
# each of its components is a larger part of any one effect.
N_NETWORKS, NODES_PER_NETWORK = 20, 500
LEAST_SPREAD = 1 / 5  # of a network over the region. Normally distributed loadings have 1 / 3

# Makes an empty array from its name, shape and type: in memory, or on disk.
Allocate = Callable[[str, tuple[int, int], type], Any]


def store_series(
    pair: RegionPair,
    model: Model,
    allocate: Allocate,
    advance: Callable[[float], None] = lambda share: None,
    n_threads: int = 1,
) -> SeriesStore:
    """Read everyone's series once, a strip of nodes at a time."""
    people = scans_of(pair.connectivity)
    timeline, sides = Timeline.of(people), []
    height = max(1, STRIP_BYTES // timeline.n_volumes)
    sizes = pair.shape[: 1 if pair.within else 2]
    for side, (graph, positions, n) in enumerate(zip(pair.graphs, pair.positions, sizes, strict=False)):
        nodes = allocate(f"nodes-{side}", (n, timeline.n_volumes), np.int8)
        for start in range(0, n, height):
            strip = _strip(people, timeline, side, np.arange(start, min(start + height, n)), n_threads)
            nodes[start : start + len(strip)] = strip
            advance(len(strip) / sum(sizes))
        clumps, seeds = cut_clumps(graph, positions), lay_seeds(graph, positions)
        clump_series = allocate(f"clumps-{side}", (len(clumps), timeline.n_volumes), np.int8)
        seed_series = allocate(f"seeds-{side}", (len(seeds), timeline.n_volumes), np.float32)
        mean = _fill_clumps(clump_series, nodes, [graph.order[own] for own in clumps.members])
        sides.append(own := Side(nodes, graph.order, mean, clumps, clump_series, seeds, seed_series))
        _fill_seeds(own, n_threads)
    _check_room(pair, sides[0].seeds, sides[-1].seeds)
    pair_means = _sample_means(pair, n_threads)
    values = _sample_values(pair, sides, timeline)
    noise = [_noise(one.for_pair(pair_means), *values) for one in model.each]
    return SeriesStore(pair, tuple(sides), pair_means, np.array(noise))


def _fill_clumps(clump_series: Any, nodes: Any, members: Sequence[np.ndarray]) -> np.ndarray:
    """Average the rows of each clump's members. Returns the mean of all."""
    total = np.zeros(nodes.shape[1])
    for clump, rows in enumerate(members):
        sums = np.zeros(len(total), np.int32)
        add_rows(*at_hand(nodes, rows), np.ones(len(rows), np.int32), sums)
        clump_series[clump : clump + 1] = np.rint(sums.astype(np.float32) / len(rows)).astype(np.int8)
        total += sums
    return (total / nodes.shape[0]).astype(np.float32)


def _fill_seeds(side: Side, n_threads: int) -> None:
    def centred(seeds: np.ndarray) -> np.ndarray:
        series = np.empty((len(seeds), len(side.mean)), np.float32)
        for row, seed in zip(series, seeds, strict=True):
            row[:] = (side.mean_of(side.seeds[seed]) - (grades[seed] != WIDE) * side.mean) / np.float32(STEPS)
        return series

    grades = side.seeds.grades
    sample = centred(spread(np.flatnonzero(grades == MIDDLE), SEEDS_AT_ONCE))
    networks = _strongest_components(sample, min(N_NETWORKS, len(side.order) // NODES_PER_NETWORK))
    networks = networks[_spreads(side, networks) >= LEAST_SPREAD]

    def fill(piece: slice) -> None:
        series = centred(np.arange(piece.start, piece.stop))
        if grades[piece.start] == FINE:
            series -= series @ networks.T @ networks
        side.seed_series[piece] = series

    in_threads(fill, side.seeds.pieces(SEEDS_AT_ONCE), n_threads)


def _strongest_components(series: np.ndarray, count: int) -> np.ndarray:
    """(count, V) orthonormal time courses, or fewer if the series have no more."""
    variances, vectors = np.linalg.eigh((series @ series.T).astype(float))
    kept = np.flatnonzero(variances > 1e-4 * variances.max(initial=0))[::-1][:count]
    return (vectors[:, kept] / np.sqrt(variances[kept])).T.astype(np.float32) @ series


def _spreads(side: Side, components: np.ndarray) -> np.ndarray:
    """The share of the clumps that carry each. One that few carry is local, and may be the effect itself."""
    pieces = (slice(start, start + SEEDS_AT_ONCE) for start in range(0, len(side.clumps), SEEDS_AT_ONCE))
    loadings = np.concatenate([(side.clump_series[piece] - side.mean) @ components.T for piece in pieces])
    squares = np.square(loadings, dtype=float)
    return squares.mean(axis=0) ** 2 / np.maximum(np.square(squares).mean(axis=0), 1e-300)


def _strip(
    people: Sequence[Sequence[Scan]], timeline: Timeline, side: int, rows: np.ndarray, n_threads: int
) -> np.ndarray:
    strip = np.empty((len(rows), timeline.n_volumes), np.int8)

    def add(item: tuple[Scan, slice]) -> None:
        scan, place = item
        _round_into(scan.series.standardised(scan.entry, side, rows), strip, place.start)

    in_threads(add, zip(chain(*people), timeline.scans, strict=True), n_threads)
    return strip


@kernel
def _round_into(series: np.ndarray, strip: np.ndarray, start: int) -> None:
    """From series of length 1 to `STEPS` for each SD."""
    gain, top = np.float32(STEPS * np.sqrt(series.shape[1])), np.float32(127)
    for node in range(len(series)):
        given, line = series[node], strip[node, start : start + series.shape[1]]
        for k in range(len(line)):
            line[k] = np.int32(np.rint(min(max(gain * given[k], -top), top)))


def _check_room(pair: RegionPair, a: Seeds, b: Seeds) -> None:
    if not any(
        pair.clear(a.centres[[seed]], a.radii[[seed]], b.centres, b.radii).any() for seed in range(len(a))
    ):
        raise UsageError(
            f"{pair.name} is too small for 'brainwide': it has no two patches that lie wholly apart by the "
            f"minimum distance of {pair.min_distance:g}. Use the method 'scan'."
        )


def _sample(pair: RegionPair, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spread nodes of both graphs, and which of the edges between them count."""
    a, b = (spread(np.arange(n), count) for n in pair.shape)
    return a, b, pair.counts(a, b)


def _sample_means(pair: RegionPair, n_threads: int) -> np.ndarray:
    a, b, counts = _sample(pair, MEAN_NODES)
    voxels = [(pair.graphs[0].order[a], pair.graphs[1].order[b])]

    def mean(person: int) -> float:
        return float(next(pair.connectivity.blocks(person, voxels))[counts].mean(dtype=float))

    return np.array(in_threads(mean, range(pair.connectivity.shape[0]), n_threads))


def _sample_values(
    pair: RegionPair, sides: Sequence[Side], timeline: Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """(k, S) people's values in some edges, and in some pairs of seeds."""
    a, b, counts = _sample(pair, VARIANCE_NODES)
    edges = edge_values(sides, timeline, a, b)[:, counts]
    a, b = (sides[k].seed_series[spread(np.arange(len(sides[k].seeds)), VARIANCE_NODES)] for k in (0, -1))
    seeds = timeline.products(timeline.weighted(a), b, np.empty((len(edges), len(a), len(b)), np.float32))
    return edges.T, seeds.reshape(len(seeds), -1).T


def _noise(model: Model, edges: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each person's variance in an edge, and their weight. The tested variable has no part in either.

    With unequal noise the best of millions of plain fits is no fair draw, and a sandwich error cannot mend
    that afterwards. A weight rests on edges and on seed pairs, since people's noise differs at both scales.
    """
    edges = np.square(model.residual(edges))
    squares = np.concatenate([edges, np.square(model.residual(seeds))])
    shares = np.mean(squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-30), axis=0)
    noise = np.sqrt(shares / np.maximum(1 - np.square(model.basis).sum(axis=0), 0.1)) + 1e-30
    return edges.sum(axis=0) / max(len(edges), 1), np.minimum(np.median(noise) / noise, MOST_WEIGHT)
