"""Sets of touching nodes, laid out without labels or data: overlapping seeds, and clumps that tile."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.jit import kernel

SIZE_STEP = 3  # so any sub-area has seeds within a factor of √3 of its size
OVERLAP = 2  # seeds of one size hold each node so often, so that a sub-area seldom falls between them


def seed_sizes(n_nodes: int) -> list[int]:
    """1, 3, 9, … up to half of the region."""
    sizes = [1]
    while 2 * SIZE_STEP * sizes[-1] <= n_nodes:
        sizes.append(SIZE_STEP * sizes[-1])
    return sizes


def seed_count(n_nodes: int, size: int) -> int:
    """How many seeds of this size a region gets."""
    return min(n_nodes, math.ceil(OVERLAP * n_nodes / size))


@dataclass(frozen=True, eq=False)
class Clumps:
    """A region cut into groups of touching nodes. They may be single nodes.

    Attributes
    ----------
    of_node : (nodes,) each node's clump.
    graph : which clumps touch. Its coordinates are their centres in mm.
    radii : (clumps,) how far each reaches from its centre.
    """

    of_node: np.ndarray
    graph: NodeGraph
    radii: np.ndarray

    @classmethod
    def cut(cls, graph: NodeGraph, count: int) -> "Clumps":
        """Each node joins the nearest of `count` evenly spread ones. Each further island adds one."""
        if count >= len(graph):
            return cls(np.arange(len(graph)), graph, np.zeros(len(graph)))
        everywhere = np.ones(len(graph), bool)
        nearest = _spread_centres(graph.coords, *graph.neighbours, everywhere, count + graph.n_pieces - 1)[1]
        of_node = graph.split(nearest)
        means = _label_means(of_node)
        centres = means @ graph.coords
        radii = np.zeros(len(centres))
        np.maximum.at(radii, of_node, np.linalg.norm(graph.coords - centres[of_node], axis=1))
        touching = means @ graph.touching @ means.T
        return cls(of_node, NodeGraph(centres, np.arange(len(centres)), touching), radii)

    def __len__(self) -> int:
        return len(self.radii)

    @cached_property
    def means(self) -> sparse.csr_array:
        """(clumps, nodes) from the nodes' values to each clump's mean."""
        return _label_means(self.of_node)

    def nodes(self, clumps: np.ndarray) -> np.ndarray:
        """The sorted nodes of these clumps."""
        chosen = np.zeros(len(self), bool)
        chosen[clumps] = True
        return np.flatnonzero(chosen[self.of_node])


def lay_seeds(graph: NodeGraph, size: int) -> sparse.csr_array:
    """(seeds, nodes) from the nodes' values to the mean of each round seed. The graph is in mm."""
    if size == 1:
        return _label_means(np.arange(len(graph)))
    # An island gets no seeds that are far larger than itself, since each would be the whole island.
    piece_sizes = np.bincount(graph.pieces)[graph.pieces]
    eligible = SIZE_STEP * piece_sizes > min(size, piece_sizes.max())
    centres = _spread_centres(graph.coords, *graph.neighbours, eligible, seed_count(len(graph), size))[0]
    seeds = [grow_ball(graph.coords, *graph.neighbours, centre, size) for centre in np.sort(centres)]
    return set_means(seeds, len(graph))


def set_means(sets: list[np.ndarray], n_nodes: int) -> sparse.csr_array:
    """(sets, nodes) from the nodes' values to each set's mean."""
    sizes = np.array([len(nodes) for nodes in sets])
    return _means(np.concatenate(sets), sizes, n_nodes)


def _label_means(labels: np.ndarray) -> sparse.csr_array:
    return _means(np.argsort(labels, kind="stable"), np.bincount(labels), len(labels))


def _means(nodes: np.ndarray, sizes: np.ndarray, n_nodes: int) -> sparse.csr_array:
    shares = np.repeat(1 / sizes, sizes).astype(np.float32)
    return sparse.csr_array((shares, nodes, np.append(0, np.cumsum(sizes))), (len(sizes), n_nodes))


@kernel
def _spread_centres(
    positions: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, eligible: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` nodes, each as far as can be from those before it; and which is nearest each node.

    Distances are by the shortest way along links.
    """
    n = len(positions)
    nearest = np.zeros(n, np.int32)
    distances = np.where(eligible, np.inf, 0).astype(np.float32)
    chosen = np.empty(count, np.int64)
    queue = np.empty(n, np.int64)  # a ring of the nodes that have come nearer
    waiting = np.zeros(n, np.bool_)
    for number in range(count):
        centre = chosen[number] = distances.argmax()
        if distances[centre] == 0:
            return chosen[:number], nearest
        distances[centre] = 0
        queue[0] = centre
        first, last = 0, 1
        while first < last:
            node = queue[first % n]
            first += 1
            waiting[node] = False
            nearest[node] = number
            for other in neighbours[starts[node] : starts[node + 1]]:
                squares = 0.0
                for axis in range(3):
                    squares += (positions[other, axis] - positions[node, axis]) ** 2
                way = np.float32(distances[node] + np.sqrt(squares))
                if way < distances[other]:
                    distances[other] = way
                    if not waiting[other]:
                        waiting[other] = True
                        queue[last % n] = other
                        last += 1
    return chosen, nearest


@kernel
def grow_ball(
    coords: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, centre: int, size: int
) -> np.ndarray:
    """Up to `size` connected nodes, grown from `centre` by always taking the nearest that touches."""
    nodes = np.empty(min(size, len(coords)), np.int32)
    met = np.zeros(len(coords), np.bool_)
    met[centre] = True
    frontier, distances = np.empty(len(coords), np.int32), np.empty(len(coords))
    frontier[0], distances[0] = centre, 0
    waiting = 1
    for place in range(len(nodes)):
        if not waiting:
            return nodes[:place]
        nearest = distances[:waiting].argmin()
        node = nodes[place] = frontier[nearest]
        waiting -= 1
        frontier[nearest], distances[nearest] = frontier[waiting], distances[waiting]
        for other in neighbours[starts[node] : starts[node + 1]]:
            if not met[other]:
                met[other] = True
                frontier[waiting], distances[waiting] = other, 0
                for axis in range(coords.shape[1]):
                    distances[waiting] += (coords[other, axis] - coords[centre, axis]) ** 2
                waiting += 1
    return nodes
