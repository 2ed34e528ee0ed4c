"""From borders that follow clumps to borders that follow nodes. No score changes, so no p-value does."""

from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.edges import spans
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.borders import EffectMap, Neighbours
from sccn_bids.stats.search.layout import Side
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import in_threads

LARGEST_WINDOW = 2**20  # edges. A wider finding keeps its clumps, which are small beside it
PEOPLE_AT_ONCE = 32  # are added up by one thread


class _Window(NamedTuple):
    """A sub-area's nodes and those of the clumps around it."""

    nodes: np.ndarray
    neighbours: Neighbours
    inside: np.ndarray

    @classmethod
    def around(cls, side: Side, end: np.ndarray) -> "_Window":
        held = np.bincount(side.clumps.of_node[end], minlength=len(side.clumps))
        graph = side.clumps.graph
        nodes = side.clumps.nodes(np.flatnonzero(held + graph.matrix(np.ones(len(graph.links))) @ held))
        links = side.nodes.matrix(np.ones(len(side.nodes.links)))[nodes][:, nodes]
        return cls(
            nodes,
            (links.indptr.astype(np.int32), links.indices.astype(np.int32)),
            np.searchsorted(nodes, end),
        )


def with_node_borders(store: Store, model: Model, blocks: list[Block], n_threads: int) -> list[Block]:
    """Draw each block's borders again, in a map of the edges around it. All share a pass over the people."""
    pair, (side_a, side_b) = store.pair, store.layout.sides
    around = {
        k: (_Window.around(side_a, own.a), _Window.around(side_b, own.b)) for k, own in enumerate(blocks)
    }
    windows = {k: (a, b) for k, (a, b) in around.items() if len(a.nodes) * len(b.nodes) <= LARGEST_WINDOW}
    if not windows:
        return blocks
    voxels = [Block(a.nodes, b.nodes, 0).for_caller(pair) for a, b in windows.values()]
    to_effect = model.weighted(model.tested) / (model.tested @ model.tested)

    def summed(people: slice) -> list[np.ndarray]:
        sums = [np.zeros((len(a), len(b)), np.float32) for a, b in voxels]
        with np.errstate(invalid="ignore"):  # a diagonal may be infinite
            for person in range(people.start, people.stop):
                for total, values in zip(sums, pair.connectivity.blocks(person, voxels), strict=True):
                    total += to_effect[person] * values
        return sums

    by_group = in_threads(summed, spans(model.n_subjects, PEOPLE_AT_ONCE), n_threads)
    level_a, level_b = to_effect @ store.prepared.level_a, to_effect @ store.prepared.level_b
    moved = list(blocks)
    for (k, (a, b)), sums in zip(windows.items(), zip(*by_group, strict=True), strict=True):
        effects = np.where(pair.counts(a.nodes, b.nodes), np.sum(sums, axis=0), np.float32(np.nan))
        levels = level_a[side_a.clumps.of_node[a.nodes]], level_b[side_b.clumps.of_node[b.nodes]]
        effect_map = EffectMap(effects, [a.neighbours, b.neighbours], levels)
        wide = 2 * len(a.inside) > pair.shape[0] or 2 * len(b.inside) > pair.shape[1]
        own_a, own_b = effect_map.borders((a.inside, b.inside), blocks[k].direction, relative=not wide).ends
        moved[k] = Block(a.nodes[own_a], b.nodes[own_b], blocks[k].direction)
    return moved
