"""Which nodes of a region touch: voxels within √3 grid steps, or any nodes that an adjacency joins."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sccn_bids.errors import DataError


@dataclass(frozen=True, eq=False)
class NodeGraph:
    """The nodes of one region: voxels, vertices or parcels.

    Attributes
    ----------
    coords : (nodes, 2 or 3) in lexicographic order, so that nothing depends on the caller's order.
    order : (nodes,) the caller's index of each node.
    adjacency : in the caller's order; None for voxels on a grid.
    """

    coords: np.ndarray
    order: np.ndarray
    adjacency: sparse.csr_array | None = None

    @classmethod
    def of(cls, coords: np.ndarray, adjacency: sparse.csr_array | None = None) -> "NodeGraph":
        order = np.lexsort(coords.T[::-1])
        return cls(coords[order], order, adjacency)

    def __len__(self) -> int:
        return len(self.coords)

    @cached_property
    def links(self) -> np.ndarray:
        """(links, 2) each pair of neighbours once, sorted."""
        if self.adjacency is None:
            pairs = KDTree(self.coords).query_pairs(1.5, p=np.inf, output_type="ndarray")
        else:
            pairs = np.column_stack(sparse.triu(self.adjacency[self.order][:, self.order], 1).nonzero())
        return np.ascontiguousarray(pairs[np.lexsort(pairs.T[::-1])], dtype=np.int32)

    @cached_property
    def touching(self) -> sparse.csr_array:
        """(nodes, nodes) 1 for neighbours."""
        return self.matrix(np.ones(len(self.links), np.float32))

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Starts and indices: node i touches `indices[starts[i]:starts[i + 1]]`."""
        return self.touching.indptr.astype(np.int32), self.touching.indices.astype(np.int32)

    @cached_property
    def pieces(self) -> np.ndarray:
        """(nodes,) each node's connected piece."""
        return self.split(np.zeros(len(self)))

    @property
    def n_pieces(self) -> int:
        return int(self.pieces.max()) + 1

    def at(self, positions: np.ndarray) -> "NodeGraph":
        """The same nodes and links, with these coordinates."""
        back = np.argsort(self.order)
        return NodeGraph(positions, self.order, self.touching[back][:, back])

    def positions(self, affine: np.ndarray) -> np.ndarray:
        """(nodes, 3) in mm. `affine` places a grid; nodes with an adjacency are in mm already."""
        points = np.pad(self.coords, ((0, 0), (0, 3 - self.coords.shape[1])))
        return points @ affine[:3, :3].T + affine[:3, 3] if self.adjacency is None else points

    def matrix(self, weights: np.ndarray) -> sparse.csr_array:
        """The symmetric matrix with one weight for each link."""
        upper = sparse.csr_array((weights, tuple(self.links.T)), shape=(len(self), len(self)))
        return upper + upper.T

    def split(self, labels: np.ndarray) -> np.ndarray:
        """Give each connected piece of each cluster a separate label."""
        inside = self.links[labels[self.links[:, 0]] == labels[self.links[:, 1]]]
        matrix = sparse.csr_array((np.ones(len(inside)), tuple(inside.T)), shape=(len(self), len(self)))
        return connected_components(matrix, directed=False)[1].astype(np.int32)


def members_of(labels: np.ndarray) -> list[np.ndarray]:
    """The sorted nodes of each cluster."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def checked_nodes(coords: ArrayLike, adjacency: Any, what: str) -> tuple[np.ndarray, sparse.csr_array | None]:
    """A caller's grid indices, or positions in mm with their adjacency. `what` names the region."""
    array = np.asarray(coords)
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not len(array) or array.dtype.kind not in "iuf":
        raise DataError(
            f"{what}: coordinates must be numbers in the shape (voxels, 2 or 3), not {array.shape}."
        )
    if not np.isfinite(array).all():
        raise DataError(f"{what}: a coordinate is missing or infinite.")
    if adjacency is None:
        return _grid_indices(array, what), None
    return array.astype(float), checked_adjacency(adjacency, len(array), what)


def checked_adjacency(adjacency: Any, n_nodes: int, what: str) -> sparse.csr_array:
    """A dense or sparse matrix of zeros and ones, as sparse booleans. Its diagonal is of no account."""
    try:
        matrix = adjacency if sparse.issparse(adjacency) else np.asarray(adjacency)
    except ValueError as error:
        raise DataError(f"{what}: the adjacency must be a matrix of zeros and ones ({error}).") from None
    if matrix.dtype.kind not in "biuf":
        raise DataError(f"{what}: the adjacency must be a matrix of zeros and ones, not of {matrix.dtype}.")
    shape = n_nodes, n_nodes
    if matrix.shape != shape:
        raise DataError(
            f"{what} has {n_nodes} nodes, so its adjacency must have the shape {shape}, not {matrix.shape}."
        )
    if sparse.issparse(matrix):
        rows, columns, values = sparse.find(sparse.coo_array(matrix, copy=True))
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    off_diagonal = rows != columns
    weights = values[off_diagonal & (values != 1)]
    if len(weights):
        raise DataError(
            f"{what}: the adjacency holds {weights[0]:g}, but only 0 and 1 say which nodes touch. "
            "Threshold weights or distances first."
        )
    ends = rows[off_diagonal], columns[off_diagonal]
    touching = sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=shape)
    one_way = np.column_stack((touching > touching.T).nonzero())
    if len(one_way):
        row, column = one_way[0]
        raise DataError(
            f"{what}: the adjacency is not symmetric. Counting from 0, node {row} touches {column}, but "
            f"{column} does not touch {row}. Fill in both triangles."
        )
    return touching


def _grid_indices(array: np.ndarray, what: str) -> np.ndarray:
    advice = "For parcels or vertices in mm, give an adjacency."
    if (array != np.rint(array)).any():
        raise DataError(
            f"{what}: coordinates must be whole grid indices. Divide mm by the voxel size. {advice}"
        )
    grid = array.astype(np.int64)
    if len(np.unique(grid, axis=0)) < len(grid):
        raise DataError(f"{what}: two voxels have the same coordinates.")
    step = np.gcd.reduce((grid - grid[0]).ravel())
    if step > 1 and len(grid) > 8:
        raise DataError(
            f"{what}: no two voxels touch, since all coordinates step by {step}. Give grid indices, not mm. "
            f"{advice}"
        )
    return grid
