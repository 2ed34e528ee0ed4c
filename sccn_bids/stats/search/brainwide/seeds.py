"""Round, overlapping patches of a few sizes that stand for a region. They know neither labels nor data."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.graph import VoxelGraph, ball

# The smallest seeds have this many nodes, or this share of the region if that is more. So a finer grid gives
# larger seeds and not more of them: in grey matter they fill about 300 mm³, from 3 mm voxels down.
FEWEST_NODES, SMALLEST_SHARE = 9, 1 / 5000
# A seed's grade says what is taken from its series before seeds are compared: the strongest networks and the
# region's mean, that mean alone, or nothing. Each takes out noise, and with it the effects that are as wide.
FINE, MIDDLE, WIDE = GRADES = range(3)
# Each level's size in smallest seeds, how many of its seeds hold a node on average, and their grade.
# The sizes are about a factor of three apart, which refining can bridge.
LEVELS = ((1, 1.1, FINE), (3.3, 1.6, FINE), (11, 2.2, MIDDLE), (40, 2.5, WIDE))


@dataclass(frozen=True, eq=False)
class Seeds:
    """K seeds, smallest first. Nodes are in the order of the graph.

    Attributes
    ----------
    starts, nodes : seed k is `nodes[starts[k]:starts[k + 1]]`, from its centre outwards.
    grades : (K,) ascending.
    centres, radii : (K, 3) and (K,) the spheres that hold them.
    """

    starts: np.ndarray
    nodes: np.ndarray
    grades: np.ndarray
    centres: np.ndarray
    radii: np.ndarray

    def __len__(self) -> int:
        return len(self.grades)

    def __getitem__(self, seed: int) -> np.ndarray:
        return self.nodes[self.starts[seed] : self.starts[seed + 1]]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def of_grade(self) -> list[slice]:
        return [
            slice(*ends) for ends in pairwise(np.searchsorted(self.grades, [*GRADES, len(GRADES)]).tolist())
        ]

    def grade_of(self, size: int) -> int:
        """That of the seeds which are most like a sub-area of this size."""
        return int(self.grades[np.abs(np.log(self.sizes / size)).argmin()])

    def pieces(self, most: int) -> list[slice]:
        """Even runs of up to `most` seeds, each of one grade."""
        ends = [0]
        for total in np.unique(self.grades, return_counts=True)[1].tolist():
            count, first = math.ceil(total / most), ends[-1]
            ends += [first + total * (k + 1) // count for k in range(count)]
        return [slice(*piece) for piece in pairwise(ends)]


class Level(NamedTuple):
    size: int
    n_seeds: int
    grade: int


def smallest_seed(n_nodes: int) -> float:
    return max(FEWEST_NODES, n_nodes * SMALLEST_SHARE)


def seed_levels(n_nodes: int) -> list[Level]:
    """The levels that a region of this size has room for, smallest first. It always has the widest."""
    levels = []
    for factor, depth, grade in LEVELS:
        size = min(round(smallest_seed(n_nodes) * factor), n_nodes)
        if grade == WIDE or 2 * size <= n_nodes:
            levels.append(Level(size, math.ceil(depth * n_nodes / size), grade))
    return levels


def lay_seeds(graph: VoxelGraph, positions: np.ndarray) -> Seeds:
    """`positions` are the graph's nodes in mm."""
    pieces = graph.split(np.zeros(len(graph)))
    room = np.bincount(pieces)[pieces]
    found: dict[tuple[int, bytes], np.ndarray] = {}
    for size, count, grade in seed_levels(len(graph)):
        # An island gets no seeds that are far larger than itself, since each would be the whole island.
        eligible = 3 * room >= min(size, room.max())
        for centre in spread_centres(positions, *graph.neighbours, eligible, count)[0]:
            nodes = ball(positions, *graph.neighbours, centre, size)
            found[grade, np.sort(nodes).tobytes()] = nodes
    grades, seeds = [grade for grade, _ in found], list(found.values())
    centres, radii = zip(*(sphere(positions[nodes]) for nodes in seeds), strict=True)
    starts = np.cumsum([0, *map(len, seeds)])
    return Seeds(starts, np.concatenate(seeds), np.array(grades), np.array(centres), np.array(radii))


def sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The centre and radius of a sphere that holds all the points."""
    centre = points.mean(axis=0)
    return centre, float(np.sqrt(np.square(points - centre).sum(axis=1).max()))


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
