"""A region cut into clumps of touching nodes. Borders move by whole clumps, which is many times quicker."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sccn_bids.stats.graph import VoxelGraph, members_of
from sccn_bids.stats.search.brainwide.seeds import smallest_seed, sphere, spread_centres

FEWEST_CLUMPS = 200  # a small region has smaller clumps, down to single nodes


@dataclass(frozen=True, eq=False)
class Clumps:
    """C clumps. Nodes are in the order of the graph.

    Attributes
    ----------
    of_node : (n,) each node's clump.
    centres, radii : (C, 3) and (C,) the spheres that hold them.
    starts, neighbours : which clumps touch, as in `VoxelGraph.neighbours`.
    """

    of_node: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    starts: np.ndarray
    neighbours: np.ndarray

    def __len__(self) -> int:
        return len(self.radii)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.of_node).astype(np.int32)

    @cached_property
    def members(self) -> list[np.ndarray]:
        return members_of(self.of_node)

    def nodes(self, clumps: np.ndarray) -> np.ndarray:
        """Those of these clumps, sorted."""
        return np.sort(np.concatenate([self.members[clump] for clump in clumps.tolist()]))

    def shares(self, nodes: np.ndarray) -> np.ndarray:
        """(C,) how much of each clump is among these nodes."""
        return np.bincount(self.of_node[nodes], minlength=len(self)) / self.sizes

    def make_up(self, nodes: np.ndarray) -> bool:
        """Whether these nodes are just some whole clumps."""
        return bool((self.shares(nodes)[self.of_node[nodes]] == 1).all())

    def contacts(self, clumps: np.ndarray) -> np.ndarray:
        """(C,) how many of these clumps each one touches."""
        touched = [self.neighbours[self.starts[clump] : self.starts[clump + 1]] for clump in clumps.tolist()]
        return np.bincount(np.concatenate(touched), minlength=len(self))


def clump_count(n_nodes: int) -> int:
    """For a region of one piece. Each further piece adds one."""
    return min(n_nodes, max(FEWEST_CLUMPS, math.ceil(n_nodes / smallest_seed(n_nodes))))


def cut_clumps(graph: VoxelGraph, positions: np.ndarray) -> Clumps:
    """Each node joins the nearest of some evenly spread ones. `positions` are in mm."""
    count = clump_count(len(graph)) + graph.n_pieces - 1
    of_node = graph.split(spread_centres(positions, *graph.neighbours, np.ones(len(graph), bool), count)[1])
    centres, radii = zip(*(sphere(positions[nodes]) for nodes in members_of(of_node)), strict=True)
    one, other = of_node[graph.links].T
    ends = np.r_[one, other], np.r_[other, one]
    touching = sparse.csr_array((ends[0] != ends[1], ends), shape=(len(radii), len(radii)))
    touching.eliminate_zeros()
    links = touching.indptr.astype(np.int32), touching.indices.astype(np.int32)
    return Clumps(of_node, np.array(centres), np.array(radii), *links)
