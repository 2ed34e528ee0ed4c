"""Edge-wise t for a batch of permutations, at one byte an edge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.products import Factors
from sccn_bids.stats._kernels.transpose import transposed
from sccn_bids.stats.edges import UNIT_GAIN, EdgeStore, integer_length

STEPS = 8  # a map holds t in eighths
TOP = 127  # up to |t| = 15.9; a map with a larger t takes longer steps
LARGEST_EFFECT = 2.5  # but not for a t above this times √dof (Cohen's d = 5), which is left to saturate
CHUNK = 512  # edges in one product, which keeps its input and output in the cache


@dataclass(frozen=True, eq=False)
class EdgeMap:
    """One permutation's map, as both regions see it.

    Attributes
    ----------
    by_a : (n, m) int8 t, with `steps` to the unit.
    valid_a, valid_b : (n, m) and (m, n) int8 masks of the edges that count; empty where all do.
    """

    by_a: np.ndarray
    valid_a: np.ndarray
    valid_b: np.ndarray
    steps: float = STEPS

    @cached_property
    def by_b(self) -> np.ndarray:
        return transposed(self.by_a)

    @cached_property
    def baselines(self) -> tuple[np.ndarray, np.ndarray]:
        """(3, n) and (3, m): edge (i, j) is measured from `a[k, i] + b[k, j]`, in three ways.

        A compact effect stands out from what its row and column would predict (k = 0); one that fills whole
        rows, from the map's mean (1); and one that fills the map, only from zero (2).
        """
        (sums_a, counts_a), (sums_b, counts_b) = (
            _row_sums(self.by_a, self.valid_a),
            _row_sums(self.by_b, self.valid_b),
        )
        half = sums_a.sum() / counts_a.sum() / 2
        a, b = np.zeros((3, len(sums_a))), np.zeros((3, len(sums_b)))
        a[0], b[0] = sums_a / np.maximum(counts_a, 1) - half, sums_b / np.maximum(counts_b, 1) - half
        a[1] = b[1] = half
        return a, b


@kernel
def _row_sums(t_map: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sums, counts = np.zeros(len(t_map), np.int64), np.full(len(t_map), t_map.shape[1])
    for i in range(len(t_map)):
        sums[i] = _total(t_map[i])
        if valid.size:
            counts[i] = _total(valid[i])
    return sums, counts


@kernel
def _total(row: np.ndarray) -> np.int32:
    total = np.int32(0)
    for j in range(len(row)):
        total = np.int32(total + row[j])
    return total


def steps_for(max_t: np.ndarray, dof: int) -> np.ndarray:
    """Each map's steps to a unit of t: `STEPS`, halved up to four times until its largest |t| fits."""
    excess = np.clip(np.minimum(max_t, LARGEST_EFFECT * np.sqrt(dof)) * STEPS / TOP, 1, 16)
    return STEPS / 2 ** np.ceil(np.log2(excess))


def t_maps(store: EdgeStore, regressors: np.ndarray, dof: int) -> tuple[np.ndarray, np.ndarray]:
    """(B, n, m) maps, in the steps of `steps_for`, and (B,) largest |t| for (B, S) regressors of length 1."""
    maps = np.empty((len(regressors), *store.pair.shape), np.int8)
    max_t = _fill(maps, store, regressors, dof, STEPS)
    for draw, steps in enumerate(steps_for(max_t, dof)):
        if steps != STEPS:
            _fill(maps[draw : draw + 1], store, regressors[draw : draw + 1], dof, steps)
    return maps, max_t


def _fill(maps: np.ndarray, store: EdgeStore, regressors: np.ndarray, dof: int, steps: float) -> np.ndarray:
    """Write the maps in these steps, and return each one's largest |t|.

    An edge's product with a regressor, over both their lengths, is their partial correlation r.
    """
    (n, m), (n_draws, n_subjects) = store.pair.shape, regressors.shape
    length = integer_length(n_subjects)
    weights = np.rint(regressors * length)
    to_r = (1 / (length * np.maximum(np.linalg.norm(weights, axis=1), 1))).astype(np.float32)
    factors = Factors(weights)
    to_t = np.float32(steps * np.sqrt(dof))
    lines = maps.reshape(n_draws, n * m)
    largest, gains = np.zeros(n_draws, np.int32), store.gains.ravel()
    for row, band in store.bands():
        edges = band.reshape(-1, n_subjects)
        for start in range(0, len(edges), CHUNK):
            products = factors.times_rows(edges[start : start + CHUNK])
            first = row * m + start
            if gains.size:
                products *= gains[first : first + products.shape[1]] / np.float32(UNIT_GAIN)
            _write_t(products, to_r, to_t, lines, first, largest)
    r = np.minimum(largest * to_r.astype(float), 1 - 1e-12)
    return r * np.sqrt(dof / (1 - r * r))


@kernel
def _write_t(
    products: np.ndarray,
    to_r: np.ndarray,
    to_t: np.float32,
    maps: np.ndarray,
    start: int,
    largest: np.ndarray,
) -> None:
    """Turn (draws, edges) products into t, and put them into the maps from edge `start` on."""
    one, least, top = np.float32(1), np.float32(1e-9), np.float32(TOP)
    for draw in range(len(maps)):
        row, line = products[draw], maps[draw, start : start + products.shape[1]]
        factor, highest = to_r[draw], largest[draw]
        for edge in range(len(line)):
            r = row[edge] * factor
            t = to_t * r / np.sqrt(max(one - r * r, least))
            line[edge] = np.int32(np.rint(min(max(t, -top), top)))
            highest = max(highest, np.int32(abs(row[edge])))
        largest[draw] = highest
