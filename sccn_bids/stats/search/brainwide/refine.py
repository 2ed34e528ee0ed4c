"""Move the borders of a pair of seeds to where the effect ends, among the nodes around each."""

from typing import NamedTuple

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.graph import ball
from sccn_bids.stats.search.brainwide.seeds import WIDE, sphere
from sccn_bids.stats.search.brainwide.store import STEPS, SeriesStore
from sccn_bids.stats.search.refine import LEVEL, ROUNDS, best_piece

# A sub-area can grow to this many times its seed, and always to so many of the smallest seeds.
GROWTH, LEAST_WINDOW = 3, 20
SETTLED = 0.1  # a side that moves by less than this share of its nodes hardly changes the other's effects
TOP_WEIGHT, RUN = 2047, 8192  # a run of so many products with a byte stays below 2³¹


class Start(NamedTuple):
    """A seed of each side, the sign of their effect, and whether it scores higher than noise would."""

    seeds: tuple[int, int]
    direction: int
    outstanding: bool


class Window(NamedTuple):
    """The nodes around a seed: their series, what is taken from each, their links, and the sub-area."""

    rows: np.ndarray
    shared: np.ndarray
    starts: np.ndarray
    neighbours: np.ndarray
    member: np.ndarray


def window_size(seed_size: int, smallest: int) -> int:
    return max(GROWTH * seed_size, LEAST_WINDOW * smallest)


def refine(store: SeriesStore, weights: np.ndarray, start: Start) -> Block | None:
    """The block that two seeds lead to, if any. `weights` is (V,): the regressor, spread over the volumes.

    An outstanding start that fills half a window goes on in a larger one, up to that of the widest seed.
    """
    seeds = store.sides[0].seeds, store.sides[-1].seeds
    ends = [own[seed] for own, seed in zip(seeds, start.seeds, strict=True)]
    sizes = [window_size(len(end), own.sizes[0]) for own, end in zip(seeds, ends, strict=True)]
    limits = [window_size(own.sizes.max(), own.sizes[0]) for own in seeds]
    while True:
        around = _kept_apart(store, start.seeds, *_around(store, start.seeds, sizes))
        a, b = (_window(store, side, start.seeds[side], around[side], ends[side]) for side in (0, -1))
        if not _grow(a, b, start.direction * weights):
            return None
        ends = [around[0][a.member], around[1][b.member]]
        wanted = [
            min(GROWTH * size, limit) if 2 * len(end) > size else size
            for end, size, limit in zip(ends, sizes, limits, strict=True)
        ]
        if wanted == sizes or not start.outstanding:
            return Block(np.sort(ends[0]), np.sort(ends[1]), start.direction)
        sizes = wanted


def _around(store: SeriesStore, seeds: tuple[int, int], sizes: list[int]) -> list[np.ndarray]:
    """The nodes nearest each seed's centre. The seed's own come first."""
    graphs, positions = store.pair.graphs, store.pair.positions
    return [
        ball(positions[side], *graphs[side].neighbours, store.sides[side].seeds[seeds[side]][0], sizes[side])
        for side in (0, -1)
    ]


def _window(store: SeriesStore, side: int, seed: int, nodes: np.ndarray, members: np.ndarray) -> Window:
    own = store.sides[side]
    shared = (own.seeds.grades[seed] != WIDE) * STEPS * own.mean
    links = _links_among(nodes, *store.pair.graphs[side].neighbours)
    return Window(own.rows(nodes), shared.astype(np.float32), *links, np.isin(nodes, members, kind="table"))


def _kept_apart(store: SeriesStore, seeds: tuple[int, int], a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    """Cut two windows back from the plane midway between their seeds, if they come too near each other.

    A mean series cannot leave out single edges, so all edges between the windows must count.
    """
    pair, seeds_a, seeds_b = store.pair, store.sides[0].seeds, store.sides[-1].seeds
    points_a, points_b = pair.positions[0][a], pair.positions[1][b]
    (centre_a, radius_a), (centre_b, radius_b) = sphere(points_a), sphere(points_b)
    if pair.clear(centre_a[None], np.array([radius_a]), centre_b[None], np.array([radius_b])).all():
        return [a, b]
    axis = seeds_b.centres[seeds[1]] - seeds_a.centres[seeds[0]]
    along_a, along_b = (points @ axis / np.linalg.norm(axis) for points in (points_a, points_b))
    end_a, end_b = along_a[: seeds_a.sizes[seeds[0]]].max(), along_b[: seeds_b.sizes[seeds[1]]].min()
    slack = max((end_b - end_a - pair.gap) / 2, 0)
    return [a[along_a <= end_a + slack], b[along_b >= end_b - slack]]


@kernel
def _links_among(
    nodes: np.ndarray, starts: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The graph's `neighbours` for these nodes alone, numbered by their places."""
    places, most = np.zeros(len(starts) - 1, np.int32), 0
    for place, node in enumerate(nodes):
        places[node], most = place + 1, most + starts[node + 1] - starts[node]
    own_starts, own = np.zeros(len(nodes) + 1, np.int32), np.empty(most + 1, np.int32)
    for place, node in enumerate(nodes):
        end = own_starts[place]
        for other in neighbours[starts[node] : starts[node + 1]]:
            own[end] = places[other] - 1
            end += places[other] > 0
        own_starts[place + 1] = end
    return own_starts, own


@kernel
def _grow(a: Window, b: Window, weights: np.ndarray) -> bool:
    """Refine both windows' `member`, each by its effects towards the other as it was; False on failure."""
    sums_a, sums_b = np.zeros(len(weights), np.int32), np.zeros(len(weights), np.int32)
    next_a, next_b = a.member.copy(), b.member.copy()
    a.member[:], b.member[:] = False, False
    effects_a, effects_b = np.zeros(len(next_a)), np.zeros(len(next_b))
    for _ in range(ROUNDS):
        moved_a, moved_b = _move(a, next_a, sums_a), _move(b, next_b, sums_b)
        if not (a.member.any() and b.member.any()):
            return False
        if not (moved_a or moved_b):
            break
        if moved_b:
            _effects(a, _towards(b, sums_b, weights), effects_a)
        if moved_a:
            _effects(b, _towards(a, sums_a, weights), effects_b)
        level_a, level_b = effects_a[a.member].mean(), effects_b[b.member].mean()
        if min(level_a, level_b) <= 0:
            return False
        best_piece(effects_a - LEVEL * level_a, a.starts, a.neighbours, a.member, next_a)
        best_piece(effects_b - LEVEL * level_b, b.starts, b.neighbours, b.member, next_b)
    a.member[:], b.member[:] = next_a, next_b
    return True


@kernel
def _move(window: Window, wanted: np.ndarray, sums: np.ndarray) -> bool:
    """Make `member` equal `wanted`, and keep the sum of its series up to date. False if it has settled."""
    moved = 0
    for node in range(len(wanted)):
        if window.member[node] != wanted[node]:
            window.member[node], moved = wanted[node], moved + 1
            row, step = window.rows[node], np.int16(1 if wanted[node] else -1)
            for k in range(len(sums)):
                sums[k] += np.int16(step * row[k])
    return bool(moved > SETTLED * wanted.sum())


@kernel
def _towards(window: Window, sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(V,) int16: what a node's series is multiplied by, for its effect towards the window's sub-area."""
    share, exact = np.float32(1 / window.member.sum()), np.empty(len(sums), np.float32)
    for k in range(len(sums)):
        exact[k] = (np.float32(sums[k]) * share - window.shared[k]) * weights[k]
    bits, top = exact.view(np.int32), np.int32(1)
    for k in range(len(bits)):  # floats sort as their bits do, and a maximum of integers is vectorised
        top = max(top, np.int32(bits[k] & 0x7FFFFFFF))
    gain = np.float32(TOP_WEIGHT / (np.int32(top).view(np.float32) + 1e-20))
    rounded = np.empty(len(sums), np.int16)
    for k in range(len(sums)):
        rounded[k] = np.int32(np.rint(exact[k] * gain))
    return rounded


@kernel
def _effects(window: Window, towards: np.ndarray, effects: np.ndarray) -> None:
    """Each node's product with `towards`, in integers, so that the order of people plays no part."""
    shared = np.int64(0)
    for k in range(len(towards)):
        shared += np.int32(np.rint(window.shared[k] * np.float32(towards[k])))
    for node in range(len(effects)):
        effects[node] = -shared
        for start in range(0, len(towards), RUN):
            row, factors = window.rows[node, start : start + RUN], towards[start : start + RUN]
            total = np.int32(0)
            for k in range(len(row)):
                total = np.int32(total + np.int32(np.int32(row[k]) * np.int32(factors[k])))
            effects[node] += total
