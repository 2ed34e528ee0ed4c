"""Contiguous partitions by the normalised cut, for every number of clusters in one pass.

The cut is least where Σ (weight inside a cluster / its volume) is greatest. Starting from single voxels,
the two touching clusters whose union raises that sum most are joined, again and again. This needs no
eigenvectors and no random start, and its clusters are connected and nested.
"""

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.graph import VoxelGraph

FLOOR = 0.01  # this share of the mean weight is added to every link, so that silent voxels cluster by place


def normalised_cut(graph: VoxelGraph, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """(len(grid), n) labels for each number of clusters in the rising `grid`; never fewer than the pieces."""
    floor = FLOOR * weights.mean() if weights.any() else 1.0
    return _agglomerate(len(graph), graph.links, weights + floor, grid)


@kernel
def _root(parent: np.ndarray, voxel: int) -> int:
    while parent[voxel] != voxel:
        parent[voxel] = parent[parent[voxel]]
        voxel = parent[voxel]
    return voxel


@kernel
def _rank(winner: np.ndarray, gain: np.ndarray, cluster: int) -> None:
    """Replay a tournament tree above one leaf, so that `winner[1]` has the greatest gain."""
    node = (len(gain) + cluster) // 2
    while node:
        left, right = winner[2 * node], winner[2 * node + 1]
        winner[node] = left if gain[left] >= gain[right] else right
        node //= 2


@kernel
def _best_partner(
    cluster: int, parent: np.ndarray, head: np.ndarray, tail: np.ndarray, following: np.ndarray,
    target: np.ndarray, weight: np.ndarray, inside: np.ndarray, volume: np.ndarray, seen: np.ndarray,
) -> tuple[float, int]:  # fmt: skip
    """Pool the cluster's list of links by neighbour, and return the best gain and its link."""
    link, last = head[cluster], -1
    while link >= 0:
        other = target[link] = _root(parent, target[link])
        if other != cluster and seen[other] < 0:
            seen[other] = link
            if last < 0:
                head[cluster] = link
            else:
                following[last] = link
            last = link
        elif other != cluster:
            weight[seen[other]] += weight[link]
        link = following[link]
    tail[cluster] = last
    best, best_link = -np.inf, -1
    if last < 0:
        head[cluster] = -1
        return best, best_link
    following[last] = -1
    link = head[cluster]
    while link >= 0:
        other = target[link]
        seen[other] = -1
        joined = (inside[cluster] + inside[other] + 2 * weight[link]) / (volume[cluster] + volume[other])
        gain = joined - (inside[cluster] / volume[cluster] + inside[other] / volume[other])
        if gain > best:
            best, best_link = gain, link
        link = following[link]
    return best, best_link


@kernel
def _agglomerate(n: int, links: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    parent, seen, head, tail = np.arange(n), np.full(n, -1), np.full(n, -1), np.full(n, -1)
    following, target = np.full(2 * len(links), -1), np.full(2 * len(links), -1)
    weight, inside, volume = np.zeros(2 * len(links)), np.zeros(n), np.zeros(n)
    for link in range(2 * len(links)):
        voxel = links[link // 2, link % 2]
        target[link], weight[link] = links[link // 2, 1 - link % 2], weights[link // 2]
        following[link], head[voxel] = head[voxel], link
        volume[voxel] += weight[link]
    # A stored gain may be out of date, but every pair is covered by the gain of the side that changed last.
    gain, winner = np.full(n, np.inf), np.full(2 * n, 0)
    for voxel in range(n):
        winner[n + voxel] = voxel
    for voxel in range(n):
        _rank(winner, gain, voxel)
    labels, count = np.empty((len(grid), n), np.int32), n
    for level in range(len(grid) - 1, -1, -1):
        while count > grid[level] and gain[winner[1]] > -np.inf:
            cluster = winner[1]
            fresh, link = _best_partner(
                cluster, parent, head, tail, following, target, weight, inside, volume, seen
            )
            if fresh == gain[cluster]:
                other = target[link]
                parent[other], gain[other], fresh = cluster, -np.inf, np.inf
                inside[cluster] += inside[other] + 2 * weight[link]
                volume[cluster] += volume[other]
                following[tail[cluster]] = head[other]
                count -= 1
                _rank(winner, gain, other)
            gain[cluster] = fresh
            _rank(winner, gain, cluster)
        numbers, used = np.full(n, -1), 0
        for voxel in range(n):
            root = _root(parent, voxel)
            if numbers[root] < 0:
                numbers[root], used = used, used + 1
            labels[level, voxel] = numbers[root]
    return labels
