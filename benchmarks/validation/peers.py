"""What else one could run on the same edges. Each returns the mask of the edges that it reports."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special
from sklearn.cluster import SpectralCoclustering

from sccn_bids.results.result import Result
from sccn_bids.stats.edges import Edges
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.job import Job
from sccn_bids.stats.partition.maps import TMap, t_maps
from sccn_bids.stats.partition.normalised_cut import root_of

PEERS = ("region means", "BH-FDR", "max-T", "NBS", "cluster mass", "BSGP")
FORMING_P = (0.001, 0.01)
BSGP_CLUSTERS = 5


def run_peers(job: Job, result: Result, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Of `PEERS`, those that are named. The nodes must be in the order of their graphs."""
    model, (pair,) = job.model, job.pairs
    graph_a, graph_b = pair.graphs
    regressors = job.permutations.regressors(model, range(job.permutations.count + 1))
    maps = list(t_maps(Edges(pair), pair.valid, pair.within, model, regressors))
    t = np.nan_to_num(np.abs(result.t))
    edge_t = t[np.triu_indices_from(t, 1)] if pair.within else t.ravel()
    ranked = np.append(np.inf, np.sort(edge_t)[::-1])
    masks = {
        "region means": np.full(t.shape, result.whole_pair.p <= job.alpha),
        "BH-FDR": t >= ranked[result.n_fdr],
        "max-T": t >= ranked[result.n_max_t],
    }
    masks = {name: mask for name, mask in masks.items() if name in names}

    def nbs(permutation, cutoff):
        t_map = maps[permutation]
        return components(t_map.t, cutoff * t_map.steps, pair.within)

    def mass(permutation, cutoff):
        t_map = maps[permutation]
        labels, masses = clusters(t_map.t, cutoff * t_map.steps, *graph_a.neighbours, *graph_b.neighbours)
        return labels, masses / t_map.steps

    for p in FORMING_P:
        cutoff = -special.stdtrit(model.dof, p / 2)
        for name, label in (("NBS", nbs), ("cluster mass", mass)):
            if name in names:
                masks[f"{name} {p}"] = _tested(
                    partial(label, cutoff=cutoff), job.permutations.count, job.alpha
                )
    if "BSGP" in names:
        masks["BSGP, untested"] = bsgp(maps[0])
    return masks


def _tested(label, n_permutations: int, alpha: float) -> np.ndarray:
    """The edges whose cluster beats the permutations' largest. Stops once none can."""
    labels, masses = label(0)
    allowed, null = int(alpha * (n_permutations + 1) + 1e-9), []
    for permutation in range(1, n_permutations + 1):
        null.append(label(permutation)[1].max())
        if sum(value >= masses.max() for value in null) >= allowed:
            return np.zeros(labels.shape, dtype=bool)
    return (masses > sorted(null)[-allowed])[labels]


@kernel
def components(t_map, cutoff, within):
    """NBS: edges of one sign that share a voxel are joined, and counted. Label 0 is none."""
    n, m = t_map.shape
    parent, labels = np.arange(1 + 2 * (n + m)), np.zeros((n, m), np.int32)
    sizes = np.zeros(len(parent))
    for counting in (False, True):
        for i in range(n):
            for j in range(m):
                if abs(t_map[i, j]) >= cutoff:
                    offset = 1 + (n + m) * (t_map[i, j] < 0)
                    root = root_of(parent, offset + i)
                    parent[root_of(parent, offset + (0 if within else n) + j)] = root
                    labels[i, j] = root
                    sizes[root] += counting
    return labels, sizes


@kernel
def clusters(t_map, cutoff, starts_a, neighbours_a, starts_b, neighbours_b):
    """Edges of one sign are neighbours if they share one end and their other ends touch. Mass is Σ|t|."""
    n, m = t_map.shape
    labels, masses = np.zeros((n, m), np.int32), [0.0]
    for first in range(n):
        for second in range(m):
            if abs(t_map[first, second]) < cutoff or labels[first, second]:
                continue
            sign, mass, stack = np.sign(t_map[first, second]), 0.0, [(first, second)]
            labels[first, second] = len(masses)
            while stack:
                i, j = stack.pop()
                mass += abs(t_map[i, j])
                for k in neighbours_a[starts_a[i] : starts_a[i + 1]]:
                    if not labels[k, j] and sign * t_map[k, j] >= cutoff:
                        labels[k, j] = len(masses)
                        stack.append((np.int64(k), j))
                for k in neighbours_b[starts_b[j] : starts_b[j + 1]]:
                    if not labels[i, k] and sign * t_map[i, k] >= cutoff:
                        labels[i, k] = len(masses)
                        stack.append((i, np.int64(k)))
            masses.append(mass)
    return labels, np.array(masses)


def bsgp(t_map: TMap):
    """The densest co-cluster of the screened W. BSGP itself has no test."""
    w = t_map.screened_w().astype(np.float32) + 0.004
    with warnings.catch_warnings(action="ignore"):
        fit = SpectralCoclustering(BSGP_CLUSTERS, n_init=3, random_state=0).fit(w)
    blocks = [np.outer(rows, columns) for rows, columns in zip(fit.rows_, fit.columns_, strict=True)]
    return max((block for block in blocks if block.any()), key=lambda block: w[block].mean())
