"""Two regions, their connectivity, and which of their edges are valid, and so tested."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats.connectivity import as_source
from sccn_bids.stats.graph import NodeGraph, checked_nodes

SINGLE_EDGES = 2**24  # the most of a pair that every permutation fits one by one
MARGIN = 1e-6  # a distance this little under the minimum reaches it


def has_single_edges(shape: tuple[int, int], within: bool) -> bool:
    return shape[0] * shape[1] <= (2 * SINGLE_EDGES if within else SINGLE_EDGES)


class RegionPair:
    """Two regions, or one, and everyone's connectivity between their voxels.

    Parameters
    ----------
    connectivity : an array or memory map of (people, nodes of A, nodes of B), a `TimeSeries`, a `Difference`
        or a `Slope`.
    coords_a, coords_b : integer grid coordinates, each (nodes, 2 or 3). None for `coords_b` asks for the
        analysis within region A.
    name : names the pair in results and messages.
    min_distance : edges between voxels closer than this are left out.
    affine : (4, 4) from the grid to mm. Without it, `min_distance` is in grid steps.
    adjacency_a, adjacency_b : which nodes touch, for parcels or vertices: a symmetric boolean matrix, dense
        or sparse. With it, that region's coordinates are positions in mm, and so is `min_distance`.

    Examples
    --------
    >>> coords = np.argwhere(np.ones((4, 4, 4)))
    >>> RegionPair(np.zeros((30, 64, 64)), coords, name="within").n_edges
    2016
    """

    def __init__(
        self,
        connectivity: Any,
        coords_a: ArrayLike,
        coords_b: ArrayLike | None = None,
        name: str = "A:B",
        min_distance: float = 0.0,
        affine: ArrayLike | None = None,
        adjacency_a: Any = None,
        adjacency_b: Any = None,
    ) -> None:
        self.connectivity = as_source(connectivity)
        self.name = name
        self.min_distance = min_distance
        self.within = coords_b is None
        self.affine = np.eye(4) if affine is None else np.asarray(affine, dtype=float)
        first = checked_nodes(coords_a, adjacency_a, f"{name}, first region")
        second = first if coords_b is None else checked_nodes(coords_b, adjacency_b, f"{name}, second region")
        self.coords_a, self.adjacency_a = first
        self.coords_b, self.adjacency_b = second
        self.on_grid = self.adjacency_a is None, self.adjacency_b is None
        self.shape = len(self.coords_a), len(self.coords_b)
        if self.connectivity.shape[1:] != self.shape:
            raise DataError(
                f"{name}: the connectivity is between {self.connectivity.shape[1]} and "
                f"{self.connectivity.shape[2]} voxels, but the coordinates are of {self.shape[0]} and "
                f"{self.shape[1]}. Give one row of coordinates for each voxel."
            )
        if not 0 <= min_distance < np.inf:
            raise UsageError(f"The minimum distance must be 0 or more, not {min_distance}.")
        if self.affine.shape != (4, 4):
            raise UsageError(f"The affine must have the shape (4, 4), not {self.affine.shape}.")
        if self.within and adjacency_b is not None:
            raise UsageError(f"{name} is within one region: give its adjacency as adjacency_a alone.")
        if min_distance and affine is None and self.on_grid[0] != self.on_grid[1]:
            raise UsageError(
                f"{name} has one region on a grid and one in mm: a minimum distance needs the grid's affine."
            )

    @cached_property
    def graphs(self) -> tuple[NodeGraph, NodeGraph]:
        graph_a = NodeGraph.of(self.coords_a, self.adjacency_a)
        return graph_a, graph_a if self.within else NodeGraph.of(self.coords_b, self.adjacency_b)

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each region's (nodes, 3) in mm, in the graphs' order."""
        graph_a, graph_b = self.graphs
        return graph_a.positions(self.affine), graph_b.positions(self.affine)

    def valid_between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(nodes of a, nodes of b) which edges are tested between these nodes, in the graphs' order."""
        far = self.far_enough(self.positions[0][a], self.positions[1][b], np.zeros(len(a)), np.zeros(len(b)))
        return far & (a[:, None] != b) if self.within else far

    def far_enough(
        self, a: np.ndarray, b: np.ndarray, radii_a: np.ndarray, radii_b: np.ndarray
    ) -> np.ndarray:
        """(balls of a, balls of b) which of them lie wholly beyond the minimum distance."""
        far = np.ones((len(a), len(b)), bool)
        if self.min_distance:
            for start in range(0, len(a), 256):  # all distances at once would take eight times the memory
                rows = slice(start, start + 256)
                far[rows] = cdist(a[rows], b) - radii_a[rows, None] - radii_b >= self.min_distance - MARGIN
        return far

    @property
    def has_single_edges(self) -> bool:
        """Whether every edge is fitted. If they are too many, the search is between clumps of nodes."""
        return has_single_edges(self.shape, self.within)

    @cached_property
    def valid(self) -> np.ndarray:
        """(nodes of A, nodes of B) the edges that are tested, in the graphs' order."""
        return self.valid_between(*map(np.arange, self.shape))

    @cached_property
    def n_edges(self) -> int:
        """How many edges are tested. Within a region, each counts once."""
        n_valid = self.count_valid(*map(np.arange, self.shape))
        return n_valid // 2 if self.within else n_valid

    def count_valid(self, a: np.ndarray, b: np.ndarray) -> int:
        """The sum of `valid_between`, without making it."""
        if self.min_distance > MARGIN:
            rows, columns = KDTree(self.positions[0][a]), KDTree(self.positions[1][b])
            left_out = int(rows.count_neighbors(columns, self.min_distance - MARGIN))
        else:
            left_out = len(np.intersect1d(a, b)) if self.within else 0
        return len(a) * len(b) - left_out

    def check_edges(self) -> None:
        """Refuse a pair that has none. A few nodes mostly settle that, while counting can take seconds."""
        few = (np.arange(0, length, 1 + length // 50) for length in self.shape)
        if not (self.valid_between(*few).any() or self.n_edges):
            raise DataError(
                f"{self.name} has no edge between distinct voxels {self.min_distance:g} or more apart. "
                "Lower the minimum distance, or use larger regions."
            )
