"""Connectivity with planted sub-area pairs, and how well an analysis recovers them."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sccn_bids.stats.connectivity import BlockNodes, Matrices
from sccn_bids.stats.findings import Finding
from sccn_bids.stats.graph import NodeGraph

PAPER_GRIDS = (30, 30), (40, 40)
PAPER_EFFECTS = 0.9, 0.9, 0.13
PATCH = 64  # noise is drawn in squares of this side, each from another seed


@dataclass(frozen=True, eq=False)
class Planted:
    """A true sub-area pair. `effect` is one number, or one for each of its edges."""

    voxels_a: np.ndarray
    voxels_b: np.ndarray
    effect: float | np.ndarray


@dataclass(frozen=True, eq=False)
class PlantedData:
    """The arguments of `analyze`, and the truth."""

    connectivity: object
    coords_a: np.ndarray
    coords_b: np.ndarray
    tested: np.ndarray
    covariates: np.ndarray | None
    truth: tuple[Planted, ...]


def grow(graph: NodeGraph, centre: int, size: int, stretch: Sequence[float] | float = 1.0) -> np.ndarray:
    """Up to `size` connected voxels, nearest first. A `stretch` along one axis makes a rod of the ball."""
    starts, neighbours = graph.neighbours
    distances = np.square((graph.coords - graph.coords[centre]) / np.asarray(stretch)).sum(axis=1)
    frontier = [(0.0, centre)]
    reached = {centre}
    chosen: list[int] = []
    while frontier and len(chosen) < size:
        _, voxel = heapq.heappop(frontier)
        chosen.append(voxel)
        for other in set(neighbours[starts[voxel] : starts[voxel + 1]].tolist()) - reached:
            reached.add(other)
            heapq.heappush(frontier, (distances[other], other))
    return graph.order[chosen]


def effect_map(shape: tuple[int, int], truth: Iterable[Planted]) -> np.ndarray:
    effects = np.zeros(shape, dtype=np.float32)
    for block in truth:
        effects[np.ix_(block.voxels_a, block.voxels_b)] = block.effect
    return effects


def edge_mask(shape: tuple[int, int], blocks: Iterable[Planted | Finding]) -> np.ndarray:
    mask = np.zeros(shape, dtype=bool)
    for block in blocks:
        mask[np.ix_(block.voxels_a, block.voxels_b)] = True
    return mask


def dice(found: np.ndarray, true: np.ndarray) -> float:
    return float(2 * np.count_nonzero(found & true) / (np.count_nonzero(found) + np.count_nonzero(true)))


class GaussianEdges(Matrices):
    """Independent normal edges, drawn as they are read, so that a study of any size takes no memory."""

    def __init__(
        self, effects: np.ndarray, tested: np.ndarray, offsets: np.ndarray, sd: float, seed: int
    ) -> None:
        super().__init__(np.broadcast_to(np.float32(0), (len(tested), *effects.shape)))
        self._effects = effects
        self._tested = tested.astype(np.float32)
        self._offsets = offsets.astype(np.float32)
        self._sd = np.float32(sd)
        self._seed = seed

    def read(self, person: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        down = range(rows.min() // PATCH, rows.max() // PATCH + 1)
        across = range(columns.min() // PATCH, columns.max() // PATCH + 1)
        noise = np.block([[self._patch(person, row, column) for column in across] for row in down])
        noise = noise[rows - down[0] * PATCH][:, columns - across[0] * PATCH]
        out[:] = self._sd * noise + self._offsets[person]
        if self._tested[person]:
            out += self._tested[person] * self._effects[rows][:, columns]

    def _patch(self, person: int, row: int, column: int) -> np.ndarray:
        rng = np.random.default_rng([self._seed, person, row, column])
        return rng.standard_normal((PATCH, PATCH), np.float32)

    def blocks(self, person: int, voxels: BlockNodes) -> Iterator[np.ndarray]:
        matrix = np.empty(self.shape[1:], np.float32)
        self.read(person, np.arange(self.shape[1]), np.arange(self.shape[2]), matrix)
        return (matrix[np.ix_(rows, columns)] for rows, columns in voxels)


def paper_study(n_subjects: int, variance: float, seed: int) -> PlantedData:
    """Lu et al.'s simulation: 900 × 1,600 edges, three blocks of its sizes at random places, age and sex.

    The first two blocks share their sub-area in A. No two sub-areas of a region touch.
    """
    rng = np.random.default_rng([seed, n_subjects])
    u1, u2 = _rectangles(PAPER_GRIDS[0], [(7, 12), (8, 12)], rng)
    v1, v2, v3 = _rectangles(PAPER_GRIDS[1], [(7, 10), (8, 8), (9, 13)], rng)
    truth = tuple(map(Planted, (u1, u1, u2), (v1, v2, v3), PAPER_EFFECTS))
    coords_a, coords_b = (np.argwhere(np.ones(grid)) for grid in PAPER_GRIDS)
    tested = rng.permutation(np.arange(n_subjects) % 2)
    covariates = np.column_stack([rng.normal(37, 14, n_subjects), rng.integers(2, size=n_subjects)])
    planted = effect_map((len(coords_a), len(coords_b)), truth)
    edges = GaussianEdges(planted, tested, covariates @ [0.005, 0.1], variance**0.5, seed)
    return PlantedData(edges, coords_a, coords_b, tested, covariates, truth)


def _rectangles(
    grid: tuple[int, int], sizes: list[tuple[int, int]], rng: np.random.Generator
) -> list[np.ndarray]:
    """The voxels of rectangles of these sizes, placed at random until no two touch."""
    index = np.arange(grid[0] * grid[1]).reshape(grid)
    while True:
        taken = np.zeros(grid, dtype=bool)
        placed = []
        for height, width in sizes:
            top, left = rng.integers(grid[0] - height + 1), rng.integers(grid[1] - width + 1)
            if not taken[max(top - 1, 0) : top + height + 1, max(left - 1, 0) : left + width + 1].any():
                taken[top : top + height, left : left + width] = True
                placed.append(index[top : top + height, left : left + width].ravel())
        if len(placed) == len(sizes):
            return placed
