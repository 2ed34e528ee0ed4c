"""The paper's W = −ln p, screened, and the similarity of neighbouring voxels that follows from it."""

from functools import lru_cache

import numpy as np
from scipy import special

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.job import SCREENING_P, Search
from sccn_bids.stats.partition.maps import TOP, EdgeMap

W_STEPS = 4  # W is held in quarters, in one byte


@lru_cache
def p_table(dof: int, steps: float) -> np.ndarray:
    """Two-sided p for each |t| that a map can hold."""
    return np.maximum(2 * special.stdtr(dof, -np.arange(TOP + 1) / steps), 1e-300)


@lru_cache
def w_table(dof: int, steps: float) -> np.ndarray:
    p = p_table(dof, steps)
    return np.where(p > SCREENING_P, 0, np.minimum(np.rint(-np.log(p) * W_STEPS), 255)).astype(np.uint8)


@lru_cache
def z_table(dof: int, steps: float) -> np.ndarray:
    """The signed normal score of each t, indexed by the map's own (signed) values."""
    z = -special.ndtri(p_table(dof, steps) / 2)
    return np.concatenate([z, [0], -z[:0:-1]])


def cutoffs(edges: EdgeMap, search: Search) -> np.ndarray:
    """For each threshold r, the least |t| of a map that passes it. By FDR, each map has its own."""
    p, levels = p_table(edges.dof, edges.steps), np.array(search.levels)[:, None]
    passes = p < levels
    if search.threshold_type == "fdr":
        at_least = np.cumsum(_histogram(edges.t)[::-1])[::-1]
        passes = p <= levels * at_least / edges.valid.sum()
    return np.where(passes & (p <= SCREENING_P), np.arange(TOP + 1), TOP + 1).min(axis=1)


@kernel
def _histogram(t_map: np.ndarray) -> np.ndarray:
    counts = np.zeros(TOP + 1, np.int64)
    for row in t_map:
        for value in row:
            counts[abs(value)] += 1
    return counts


@kernel
def screened(t_map: np.ndarray, table: np.ndarray) -> np.ndarray:
    """W of a whole map."""
    signed = np.zeros(256, np.uint8)
    for level in range(TOP + 1):
        signed[level] = signed[(256 - level) % 256] = table[level]
    w = np.empty(t_map.shape, np.uint8)
    for i in range(len(w)):
        row, out = t_map[i], w[i]
        for j in range(len(row)):
            out[j] = signed[np.uint8(row[j])]
    return w


@kernel
def affinity(w: np.ndarray, links: np.ndarray) -> np.ndarray:
    """W Wᵀ ⊙ S, on the links alone."""
    weights = np.zeros(len(links))
    for link in range(len(links)):
        for start in range(0, w.shape[1], 32768):  # so that 32 bits hold the sum
            first, second = w[links[link, 0], start : start + 32768], w[links[link, 1], start : start + 32768]
            total = np.int32(0)
            for j in range(len(first)):
                total = np.int32(total + np.int32(np.int32(first[j]) * np.int32(second[j])))
            weights[link] += total
    return weights
