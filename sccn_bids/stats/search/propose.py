"""Where to start looking: the strongest blocks of a partition, or of fixed overlapping seeds.

A block's rise is how far its mean t lies from a baseline, away from zero. See `EdgeMap.baselines`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.transpose import transpose_into
from sccn_bids.stats.blocks import strongest
from sccn_bids.stats.graph import VoxelGraph, ball
from sccn_bids.stats.maps import EdgeMap

SEED_SIZES = (9, 30, 100)  # about a factor of three apart, which refining can bridge
GROUP = 32  # sets of A that are summed at once, so that their rows stay in the cache
FINE_STEP = 3  # the fine partitions are the grid's last, and the one this many steps before it
# For each of a map's three baselines: how many starts are kept, and how much their size counts. Independent
# edges would call for the power 0.5. Neighbouring edges of BOLD are nearly copies, so a compact effect gains
# less from size, and with 0.5 large, faint blocks of noise would outrank it.
N_STARTS = (1000, 20, 200)
SIZE_POWERS = np.array([0.25, 0.4, 0.5])
# A start is outstanding if it scores this many times the lower quartile of the sets' best scores. Few do in
# noise, so most permutations refine few blocks, while a map with many effects gets many.
OUTSTANDING = 3.0


class Sets(NamedTuple):
    """Sets of voxels: set k is `voxels[starts[k]:starts[k + 1]]`."""

    starts: np.ndarray
    voxels: np.ndarray

    @classmethod
    def of(cls, partitions: np.ndarray) -> "Sets":
        """The clusters of (k, n) labels, one partition after another."""
        sizes = np.concatenate([[0], *map(np.bincount, partitions)])
        return cls(np.cumsum(sizes), np.argsort(partitions, kind="stable").ravel().astype(np.int32))

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each set's mean of (k, n) values."""
        return np.add.reduceat(values[:, self.voxels], self.starts[:-1], axis=1) / self.sizes


@dataclass(frozen=True, eq=False)
class Proposals:
    """Blocks to start from, for each baseline.

    Attributes
    ----------
    starts : flat indices into (sets of A) × (sets of B), best first.
    sums, counts : each block's sum of t, and its number of edges; `counts` is empty where all edges count.
    n_outstanding : how many of them, from the first, score far above the rest of the map.
    """

    sets_a: Sets
    sets_b: Sets
    starts: list[np.ndarray]
    sums: np.ndarray
    counts: np.ndarray
    n_outstanding: list[int]


def clusters_of(levels: np.ndarray, chosen: np.ndarray) -> Sets:
    """The clusters of the chosen partition, and of two fine ones from the same hierarchy.

    The strongest effect settles the choice, which may then be too coarse to show a weaker one.
    """
    finer = [labels for labels in levels[::-FINE_STEP][:2] if labels.max() > chosen.max()]
    return Sets.of(np.array([chosen, *finer]))


def propose(edges: EdgeMap, sets_a: Sets, sets_b: Sets) -> Proposals:
    """Rank the blocks between any set of A and any of B."""

    sums = _set_sums(edges.by_a, sets_a, sets_b)
    counts = _set_sums(edges.valid_a, sets_a, sets_b) if edges.valid_a.size else sums[:0]
    bases_a, bases_b = sets_a.means(edges.baselines[0]), sets_b.means(edges.baselines[1])
    starts, n_outstanding = [], []
    for base_a, base_b, power, most in zip(bases_a, bases_b, SIZE_POWERS, N_STARTS, strict=True):
        scores, places = _best_partners(sums, counts, sets_a.sizes, sets_b.sizes, base_a, base_b, power)
        best = strongest(scores, 2 * most)
        ranked = dict(zip(places.ravel()[best].tolist(), scores.ravel()[best].tolist(), strict=True))
        starts.append(np.fromiter(ranked, np.int64)[:most])
        usual = np.sort(scores.max(axis=0))[scores.shape[1] // 4]
        n_outstanding.append(int(np.count_nonzero(np.fromiter(ranked.values(), float) > OUTSTANDING * usual)))
    return Proposals(sets_a, sets_b, starts, sums, counts, n_outstanding)


@lru_cache(maxsize=8)
def seeds_of(graph: VoxelGraph) -> Sets:
    """Connected, roughly round seeds of each size that cover the region and overlap. They know no labels."""
    seeds, coords = {}, graph.coords.astype(float)
    for size in SEED_SIZES:
        covered = np.zeros(len(graph), bool)
        for centre in range(len(graph)):
            if not covered[centre]:
                seed = np.sort(ball(coords, *graph.neighbours, centre, size))
                covered[seed], seeds[seed.tobytes()] = True, seed
    return Sets(np.cumsum([0, *map(len, seeds.values())]), np.concatenate(list(seeds.values())))


@kernel
def _set_sums(matrix: np.ndarray, sets_a: Sets, sets_b: Sets) -> np.ndarray:
    """Sums over all blocks, for a few sets of A at a time so that the steps between stay in the cache."""
    n_a, n_b, m = len(sets_a.starts) - 1, len(sets_b.starts) - 1, matrix.shape[1]
    sums = np.empty((n_a + GROUP, n_b), np.float32)
    rows, columns = np.zeros((GROUP, m), np.int32), np.empty((m, GROUP), np.int32)
    cells = np.empty((n_b, GROUP), np.float32)
    for first in range(0, n_a, GROUP):
        for c in range(first, min(first + GROUP, n_a)):
            _sum_rows(matrix, sets_a.voxels[sets_a.starts[c] : sets_a.starts[c + 1]], rows[c - first])
        transpose_into(rows, columns, m)
        for d in range(n_b):
            _sum_rows(columns, sets_b.voxels[sets_b.starts[d] : sets_b.starts[d + 1]], cells[d])
        transpose_into(cells, sums[first : first + GROUP], GROUP)
    return sums[:n_a]


@kernel
def _sum_rows(matrix: np.ndarray, members: np.ndarray, total: np.ndarray) -> None:
    for j in range(len(total)):
        total[j] = 0
    for k in range(0, len(members) - 3, 4):  # four at a time, to store the total less often
        a, b, c, d = members[k], members[k + 1], members[k + 2], members[k + 3]
        for j in range(len(total)):
            total[j] += total.dtype.type(np.int32(matrix[a, j] + matrix[b, j] + matrix[c, j] + matrix[d, j]))
    for k in range(len(members) // 4 * 4, len(members)):
        a = members[k]
        for j in range(len(total)):
            total[j] += total.dtype.type(matrix[a, j])


@kernel
def _best_partners(
    sums: np.ndarray, counts: np.ndarray, sizes_a: np.ndarray, sizes_b: np.ndarray,
    base_a: np.ndarray, base_b: np.ndarray, power: float,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """The score and flat index of each set's best block in each direction.

    Every set, of either region, names one partner, so that one strong effect cannot fill the whole list.
    A block scores by its rise, times its size to the given power. `way` is 0 for rises and 1 for falls.
    """
    n, m = sums.shape
    scores, places = np.zeros((2, n + m), np.float32), np.zeros((2, n + m), np.int64)
    inverse, weight, level = np.empty(m, np.float32), np.empty(m, np.float32), np.empty(m, np.float32)
    partner, signed = np.zeros((2, m), np.int32), np.empty(m, np.float32)
    for j in range(m):
        inverse[j], weight[j], level[j] = 1 / sizes_b[j], sizes_b[j] ** power, base_b[j]
    for i in range(n):
        row, share, own = sums[i], np.float32(1 / sizes_a[i]), np.float32(base_a[i])
        own_weight = np.float32(sizes_a[i] ** power)
        for j in range(m):
            signed[j] = row[j] * (share * inverse[j])
        for j in range(m if counts.size else 0):
            signed[j] = row[j] / max(counts[i, j], sizes_a[i] * sizes_b[j] / 2)
        for j in range(m):
            rise = (signed[j] - (own + level[j])) * (own_weight * weight[j])
            signed[j] = rise if rise * signed[j] > 0 else np.float32(0)
        for way in range(2):
            sign, best, chosen = np.float32(1 - 2 * way), scores[way, n:], partner[way]
            for j in range(m):
                chosen[j] = np.int32(i) if sign * signed[j] > best[j] else chosen[j]
                best[j] = max(best[j], sign * signed[j])
        # Floats above 0 sort as their bits do, and a maximum of integers is vectorised.
        bits = signed.view(np.int32)
        for way in range(2):
            flip, peak = np.int32(-way << 31), np.int32(0)
            for j in range(m):
                peak = max(peak, np.int32(bits[j] ^ flip))
            at = np.int32(m)
            for j in range(m):
                at = min(at, np.int32(j if np.int32(bits[j] ^ flip) == peak else m))
            scores[way, i], places[way, i] = np.int32(peak).view(np.float32), i * m + at
    for way in range(2):
        for j in range(m):
            places[way, n + j] = partner[way, j] * m + j
    return scores, places
