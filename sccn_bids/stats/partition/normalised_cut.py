"""Contiguous partitions by the normalised cut, for every number of clusters in one pass.

The cut is least where Σ (weight inside a cluster / its volume) is greatest. Starting from single nodes,
the two touching clusters whose union raises that sum most are joined, again and again. This needs no
eigenvectors and no random start, and its clusters are connected and nested.
"""

import numpy as np

from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.jit import kernel

FLOOR = 0.01  # this share of the mean weight is added to every link, so that silent nodes cluster by place


def normalised_cut(graph: NodeGraph, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """(grid, nodes) labels for each number of clusters in the rising `grid`; never fewer than the pieces."""
    floor = FLOOR * weights.mean() if weights.any() else 1.0
    return _agglomerate(len(graph), graph.links, weights + floor, grid)


@kernel
def root_of(parent: np.ndarray, node: int) -> int:
    """The node that stands for this one's cluster, in a union-find forest."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _replay(winner: np.ndarray, gain: np.ndarray, cluster: int) -> None:
    """Replay a tournament tree above one leaf, so that `winner[1]` has the greatest gain."""
    branch = (len(gain) + cluster) // 2
    while branch:
        left, right = winner[2 * branch], winner[2 * branch + 1]
        winner[branch] = left if gain[left] >= gain[right] else right
        branch //= 2


@kernel
def _best_partner(
    cluster: int, parent: np.ndarray, head: np.ndarray, tail: np.ndarray, following: np.ndarray,
    target: np.ndarray, weight: np.ndarray, inside: np.ndarray, volume: np.ndarray, link_to: np.ndarray,
) -> tuple[float, int]:  # fmt: skip
    """Pool the cluster's list of links by neighbour, and return the best gain and its link."""
    link, last = head[cluster], -1
    while link >= 0:
        other = target[link] = root_of(parent, target[link])
        if other != cluster and link_to[other] < 0:
            link_to[other] = link
            if last < 0:
                head[cluster] = link
            else:
                following[last] = link
            last = link
        elif other != cluster:
            weight[link_to[other]] += weight[link]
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
        link_to[other] = -1
        joined = (inside[cluster] + inside[other] + 2 * weight[link]) / (volume[cluster] + volume[other])
        gain = joined - (inside[cluster] / volume[cluster] + inside[other] / volume[other])
        if gain > best:
            best, best_link = gain, link
        link = following[link]
    return best, best_link


@kernel
def _agglomerate(n: int, links: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Join the n nodes along (links, 2) neighbours with these weights.

    Each cluster has a list of its outgoing links, from `head` through `following` to `tail`.
    """
    parent = np.arange(n)
    head, tail = np.full(n, -1), np.full(n, -1)
    following, target = np.full(2 * len(links), -1), np.full(2 * len(links), -1)
    weight = np.zeros(2 * len(links))
    inside, volume = np.zeros(n), np.zeros(n)
    link_to = np.full(n, -1)  # while a cluster's list is pooled, its first link to each neighbour
    for link in range(2 * len(links)):
        node = links[link // 2, link % 2]
        target[link], weight[link] = links[link // 2, 1 - link % 2], weights[link // 2]
        following[link], head[node] = head[node], link
        volume[node] += weight[link]
    # A stored gain may be out of date, but every pair is covered by the gain of the side that changed last.
    gain, winner = np.full(n, np.inf), np.full(2 * n, 0)
    for node in range(n):
        winner[n + node] = node
    for node in range(n):
        _replay(winner, gain, node)
    labels = np.empty((len(grid), n), np.int32)
    count = n
    for level in range(len(grid) - 1, -1, -1):
        while count > grid[level] and gain[winner[1]] > -np.inf:
            cluster = winner[1]
            fresh, link = _best_partner(
                cluster, parent, head, tail, following, target, weight, inside, volume, link_to
            )
            if fresh == gain[cluster]:
                other = target[link]
                parent[other] = cluster
                gain[other] = -np.inf
                fresh = np.inf
                inside[cluster] += inside[other] + 2 * weight[link]
                volume[cluster] += volume[other]
                following[tail[cluster]] = head[other]
                count -= 1
                _replay(winner, gain, other)
            gain[cluster] = fresh
            _replay(winner, gain, cluster)
        numbers = np.full(n, -1)
        used = 0
        for node in range(n):
            root = root_of(parent, node)
            if numbers[root] < 0:
                numbers[root] = used
                used += 1
            labels[level, node] = numbers[root]
    return labels
