"""From a pair of seeds to a block. Borders move by nodes in the least window, else by clumps."""

import math
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block, strongest
from sccn_bids.stats.graph import ball
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.search.brainwide.seeds import WIDE, Seeds, sphere
from sccn_bids.stats.search.brainwide.store import SeriesStore, Side, at_hand
from sccn_bids.stats.search.brainwide.window import Window, links_among, move_borders

# A sub-area can grow to this many times its seed, and always to so many of the smallest seeds.
GROWTH, LEAST_WINDOW = 3, 20
RIM = 1.5  # single nodes move in a window of up to this many times the widest seed's


class Start(NamedTuple):
    """A seed of each side, the sign of their effect, and whether it scores higher than noise would."""

    seeds: tuple[int, int]
    direction: int
    outstanding: bool


class Refined(NamedTuple):
    """A block, and the (V,) sum of the series of each of its ends."""

    block: Block
    sums: tuple[np.ndarray, np.ndarray]


class _Around(NamedTuple):
    """The clumps or nodes around one end: their numbers, their spheres, and which belong to the end."""

    clumped: bool
    numbers: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    member: np.ndarray

    def only(self, kept: np.ndarray) -> "_Around":
        return _Around(
            self.clumped, self.numbers[kept], self.centres[kept], self.radii[kept], self.member[kept]
        )


def window_size(seed_size: int, smallest: int) -> int:
    """In nodes."""
    return max(GROWTH * seed_size, LEAST_WINDOW * smallest)


def refine(store: SeriesStore, weights: np.ndarray, start: Start) -> list[Refined]:
    """The block that two seeds lead to, if any. `weights` is (V,): the regressor, spread over the volumes.

    An outstanding start that fills half a window goes on in a larger one, up to that of the widest seed.
    It then gives its first block and its last: the first has exact borders, and so may score higher.
    """
    seeds = store.sides[0].seeds, store.sides[-1].seeds
    ends = [own[seed] for own, seed in zip(seeds, start.seeds, strict=True)]
    sizes = [window_size(len(end), own.sizes[0]) for own, end in zip(seeds, ends, strict=True)]
    grades = [own.grades[seed] for own, seed in zip(seeds, start.seeds, strict=True)]
    axis = seeds[1].centres[start.seeds[1]] - seeds[0].centres[start.seeds[0]]
    blocks: list[Refined] = []
    while True:
        near = [_around_seed(store, k, start.seeds[k], ends[k], sizes[k]) for k in (0, -1)]
        moved = _moved(store, weights, start.direction, _kept_apart(store.pair, axis, *near), grades)
        if not moved:
            return blocks
        blocks[1:], ends = [moved], [moved.block.a, moved.block.b]
        wanted = [
            min(GROWTH * size, _widest(own)) if 2 * len(end) > size else size
            for own, end, size in zip(seeds, ends, sizes, strict=True)
        ]
        if wanted == sizes or not start.outstanding:
            return blocks
        sizes = wanted


def sharpen(store: SeriesStore, regressor: np.ndarray, block: Block) -> Block:
    """Move a block's borders node by node, among its own clumps and those that touch them."""
    ends, positions = (block.a, block.b), store.pair.positions
    near = [_around_end(store.sides[k], positions[k], ends[k]) for k in (0, -1)]
    grades = [store.sides[k].seeds.grade_of(len(ends[k])) for k in (0, -1)]
    axis = positions[1][block.b].mean(axis=0) - positions[0][block.a].mean(axis=0)
    weights = store.timeline.spread_over(regressor)
    moved = _moved(store, weights, block.direction, _kept_apart(store.pair, axis, *near), grades)
    return moved.block if moved else block


def _widest(seeds: Seeds) -> int:
    return window_size(seeds.sizes.max(), seeds.sizes[0])


def _around_seed(store: SeriesStore, k: int, seed: int, end: np.ndarray, size: int) -> _Around:
    """About `size` nodes around a seed of side `k`. An end has the clumps that it half fills, or one."""
    side, positions = store.sides[k], store.pair.positions[k]
    centre, clumps = side.seeds[seed][0], side.clumps
    if size <= LEAST_WINDOW * side.seeds.sizes[0]:
        return _of_nodes(ball(positions, *store.pair.graphs[k].neighbours, centre, size), positions, end)
    count = math.ceil(size * len(clumps) / len(positions))
    numbers = ball(clumps.centres, clumps.starts, clumps.neighbours, clumps.of_node[centre], count)
    shares = clumps.shares(end)[numbers]
    member = shares >= min(0.5, shares.max())
    return _Around(True, numbers, clumps.centres[numbers], clumps.radii[numbers], member)


def _around_end(side: Side, positions: np.ndarray, end: np.ndarray) -> _Around:
    """The nodes of an end's clumps, and of as many as there is room for of those that touch them most."""
    clumps, own = side.clumps, np.unique(side.clumps.of_node[end])
    contacts = clumps.contacts(own)
    contacts[own] = 0
    rim = strongest(contacts, len(clumps))
    fits = clumps.sizes[own].sum() + np.cumsum(clumps.sizes[rim]) <= RIM * _widest(side.seeds)
    return _of_nodes(clumps.nodes(np.r_[own, rim[fits]]).astype(np.int32), positions, end)


def _of_nodes(nodes: np.ndarray, positions: np.ndarray, end: np.ndarray) -> _Around:
    in_end = np.zeros(len(positions), bool)
    in_end[end] = True
    return _Around(False, nodes, positions[nodes], np.zeros(len(nodes)), in_end[nodes])


def _moved(
    store: SeriesStore, weights: np.ndarray, direction: int, near: list[_Around], grades: list[int]
) -> Refined | None:
    """The block once its borders have settled; None if nothing is left of it."""
    a, b = (_window(store, k, near[k], grades[k]) for k in (0, -1))
    if not move_borders(a, b, direction * weights):
        return None
    ends = near[0].numbers[a.member], near[1].numbers[b.member]
    nodes = [store.sides[k].clumps.nodes(ends[k]) if near[k].clumped else np.sort(ends[k]) for k in (0, -1)]
    return Refined(Block(nodes[0], nodes[1], direction), (a.sums, b.sums))


def _window(store: SeriesStore, k: int, around: _Around, grade: int) -> Window:
    side, numbers = store.sides[k], around.numbers
    shared = np.zeros_like(side.mean) if grade == WIDE else side.mean
    if around.clumped:
        rows, sizes = at_hand(side.clump_series, numbers), side.clumps.sizes[numbers]
        links = links_among(numbers, side.clumps.starts, side.clumps.neighbours)
    else:
        rows, sizes = at_hand(side.nodes, side.order[numbers]), np.ones(len(numbers), np.int32)
        links = links_among(numbers, *store.pair.graphs[k].neighbours)
    return Window(*rows, shared, sizes, *links, around.member, np.zeros(len(shared), np.int32))


def _kept_apart(pair: RegionPair, axis: np.ndarray, a: _Around, b: _Around) -> list[_Around]:
    """Cut two windows back from the plane across `axis`, midway between their ends, if they come too near.

    A mean series cannot leave out single edges, so all edges between the windows must count.
    """
    if pair.gap < 0:
        return [a, b]
    (centre_a, radius_a), (centre_b, radius_b) = sphere(a.centres), sphere(b.centres)
    if np.linalg.norm(centre_b - centre_a) - radius_a - radius_b - a.radii.max() - b.radii.max() >= pair.gap:
        return [a, b]
    axis = axis / np.linalg.norm(axis)
    front_a, front_b = a.centres @ axis + a.radii, b.centres @ axis - b.radii
    middle = (front_a[a.member].max() + front_b[b.member].min()) / 2
    return [a.only(front_a <= middle - pair.gap / 2), b.only(front_b >= middle + pair.gap / 2)]
