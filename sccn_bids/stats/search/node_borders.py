"""From borders that follow clumps to borders that follow nodes. No score changes, so no p-value does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.search.borders import EffectMap, Neighbours, is_over_half
from sccn_bids.stats.search.layout import Side
from sccn_bids.stats.search.store import MeanKind, Store
from sccn_bids.stats.threads import in_threads

LARGEST_WINDOW = 2**20  # edges. A wider finding keeps its clumps, which are small beside it
EDGES_AT_ONCE = 2**23  # of the windows that share a pass over the people


class _Window(NamedTuple):
    """A sub-area's nodes and those of the clumps around it. The sub-area is at the places `inside`."""

    nodes: np.ndarray
    neighbours: Neighbours
    inside: np.ndarray

    @classmethod
    def around(cls, side: Side, end: np.ndarray) -> "_Window":
        held = np.bincount(side.clumps.of_node[end], minlength=len(side.clumps))
        nodes = side.clumps.nodes(np.flatnonzero(held + side.clumps.graph.touching @ held))
        links = side.nodes.touching[nodes][:, nodes]
        neighbours = links.indptr.astype(np.int32), links.indices.astype(np.int32)
        return cls(nodes, neighbours, np.searchsorted(nodes, end))


def with_node_borders(
    store: Store, blocks: Sequence[Block], to_effects: np.ndarray, n_threads: int
) -> list[Block]:
    """Draw each block's borders again, in a map of the edges around it.

    `to_effects` is (blocks, people): the factor of each person's value in the effect that found the block.
    """
    side_a, side_b = store.layout.sides
    windows = [(_Window.around(side_a, block.a), _Window.around(side_b, block.b)) for block in blocks]
    sizes = np.array([len(a.nodes) * len(b.nodes) for a, b in windows], int)
    small = np.flatnonzero(sizes <= LARGEST_WINDOW)
    passes = np.cumsum(sizes[small]) // EDGES_AT_ONCE
    moved = list(blocks)

    def move(numbers: np.ndarray) -> None:
        nodes = [Block(windows[k][0].nodes, windows[k][1].nodes, 0).for_caller(store.pair) for k in numbers]
        maps = [np.zeros((len(a), len(b)), np.float32) for a, b in nodes]
        with np.errstate(invalid="ignore"):  # a diagonal may be infinite
            for person, factors in enumerate(to_effects[numbers].T.astype(np.float32)):
                matrices = store.pair.connectivity.blocks(person, nodes)
                for effects, factor, matrix in zip(maps, factors, matrices, strict=True):
                    effects += factor * matrix
        for k, effects in zip(numbers, maps, strict=True):
            a, b = windows[k]
            moved[k] = _redrawn(store, a, b, effects, to_effects[k], blocks[k].direction)

    in_threads(move, [small[passes == number] for number in np.unique(passes)], n_threads)
    return moved


def _redrawn(
    store: Store, a: _Window, b: _Window, effects: np.ndarray, to_effect: np.ndarray, direction: int
) -> Block:
    """One block's borders, in the (nodes of a, nodes of b) map of its two windows."""
    pair, prepared = store.pair, store.prepared
    side_a, side_b = store.layout.sides
    effects[~pair.valid_between(a.nodes, b.nodes)] = np.nan
    level_a = to_effect @ prepared.level_a[:, side_a.clumps.of_node[a.nodes]]
    level_b = to_effect @ prepared.level_b[:, side_b.clumps.of_node[b.nodes]]
    wide = is_over_half(len(a.inside), pair.shape[0]) or is_over_half(len(b.inside), pair.shape[1])
    effect_map = EffectMap(effects, [a.neighbours, b.neighbours], (level_a, level_b))
    kind = MeanKind.PLAIN if wide else MeanKind.CENTRED
    ends = effect_map.borders((a.inside, b.inside), direction, kind).ends
    return Block(a.nodes[ends[0]], b.nodes[ends[1]], direction)
