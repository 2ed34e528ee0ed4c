"""Sets of touching nodes, laid out without labels or data: overlapping seeds, and clumps that tile."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.graph import VoxelGraph, ball

SIZE_STEP = 3  # so any sub-area has seeds within a factor of √3 of its size
OVERLAP = 2  # seeds of one size hold each node so often, so that a sub-area seldom falls between them


def seed_sizes(n_nodes: int) -> list[int]:
    """1, 3, 9, … up to half of the region."""
    sizes = [1]
    while 2 * SIZE_STEP * sizes[-1] <= n_nodes:
        sizes.append(SIZE_STEP * sizes[-1])
    return sizes


def seed_count(n_nodes: int, size: int) -> int:
    return min(n_nodes, math.ceil(OVERLAP * n_nodes / size))


@dataclass(frozen=True, eq=False)
class Clumps:
    """A region cut into C groups of touching nodes. They may be single nodes.

    Attributes
    ----------
    of_node : (n,) each node's clump.
    graph : which clumps touch. Its coordinates are their centres in mm.
    radii : (C,) how far each reaches from its centre.
    """

    of_node: np.ndarray
    graph: VoxelGraph
    radii: np.ndarray

    @classmethod
    def cut(cls, graph: VoxelGraph, count: int) -> "Clumps":
        """Each node joins the nearest of `count` evenly spread ones. Each further island adds one."""
        if count >= len(graph):
            return cls(np.arange(len(graph)), graph, np.zeros(len(graph)))
        everywhere = np.ones(len(graph), bool)
        nearest = spread_centres(graph.coords, *graph.neighbours, everywhere, count + graph.n_pieces - 1)[1]
        of_node = graph.split(nearest)
        means = _label_means(of_node)
        centres, radii = means @ graph.coords, np.zeros(means.shape[0])
        np.maximum.at(radii, of_node, np.linalg.norm(graph.coords - centres[of_node], axis=1))
        touching = means @ graph.touching @ means.T
        return cls(of_node, VoxelGraph(centres, np.arange(len(centres)), touching), radii)

    def __len__(self) -> int:
        return len(self.radii)

    @cached_property
    def means(self) -> sparse.csr_array:
        """(C, n) from the nodes' values to each clump's mean."""
        return _label_means(self.of_node)

    def nodes(self, clumps: np.ndarray) -> np.ndarray:
        """Those of these clumps, sorted."""
        chosen = np.zeros(len(self), bool)
        chosen[clumps] = True
        return np.flatnonzero(chosen[self.of_node])


def lay_seeds(graph: VoxelGraph, size: int) -> sparse.csr_array:
    """(K, n) from the nodes' values to the mean of each round seed. The graph's coordinates are in mm."""
    if size == 1:
        return _label_means(np.arange(len(graph)))
    # An island gets no seeds that are far larger than itself, since each would be the whole island.
    room = np.bincount(graph.pieces)[graph.pieces]
    eligible = SIZE_STEP * room > min(size, room.max())
    centres = spread_centres(graph.coords, *graph.neighbours, eligible, seed_count(len(graph), size))[0]
    seeds = [ball(graph.coords, *graph.neighbours, centre, size) for centre in np.sort(centres)]
    return set_means(seeds, len(graph))


def set_means(sets: list[np.ndarray], n_nodes: int) -> sparse.csr_array:
    """(len(sets), n) from the nodes' values to each set's mean."""
    sizes = np.array([len(nodes) for nodes in sets])
    return _means(np.concatenate(sets), sizes, n_nodes)


def _label_means(labels: np.ndarray) -> sparse.csr_array:
    return _means(np.argsort(labels, kind="stable"), np.bincount(labels), len(labels))


def _means(nodes: np.ndarray, sizes: np.ndarray, n_nodes: int) -> sparse.csr_array:
    shares = np.repeat(1 / sizes, sizes).astype(np.float32)
    return sparse.csr_array((shares, nodes, np.append(0, np.cumsum(sizes))), (len(sizes), n_nodes))


@kernel
def spread_centres(
    positions: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, eligible: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` nodes, each as far as can be from those before it; and which is nearest each node.

    Distances are by the shortest way along links.
    """
    n = len(positions)
    nearest = np.zeros(n, np.int32)
    distances = np.where(eligible, np.inf, 0).astype(np.float32)
    chosen, queue, waiting = np.empty(count, np.int64), np.empty(n, np.int64), np.zeros(n, np.bool_)
    for number in range(count):
        centre = chosen[number] = _farthest(distances)
        if distances[centre] == 0:
            return chosen[:number], nearest
        distances[centre], queue[0], first, last = 0, centre, 0, 1
        while first < last:
            node, first = queue[first % n], first + 1
            waiting[node], nearest[node] = False, number
            for other in neighbours[starts[node] : starts[node + 1]]:
                squares = 0.0
                for axis in range(3):
                    squares += (positions[other, axis] - positions[node, axis]) ** 2
                way = np.float32(distances[node] + np.sqrt(squares))
                if way < distances[other]:
                    distances[other] = way
                    if not waiting[other]:
                        waiting[other], queue[last % n], last = True, other, last + 1
    return chosen, nearest


@kernel
def _farthest(distances: np.ndarray) -> int:
    """`argmax`, vectorised: floats from 0 up sort as their bits do."""
    bits, top, place = distances.view(np.int32), np.int32(0), np.int32(len(distances))
    for k in range(len(bits)):
        top = max(top, bits[k])
    for k in range(len(bits)):
        place = min(place, np.int32(k if bits[k] == top else len(bits)))
    return int(place)
