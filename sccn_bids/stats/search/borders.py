"""Where an effect ends, in a map of it: at half its height."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.blocks import spread
from sccn_bids.stats.search.multiplied import Networks
from sccn_bids.stats.search.store import Baseline

ROUNDS = 8  # borders mostly settle in three or four; a few swing between two states for ever
PARTNERS = 256  # evenly spread nodes stand for a larger end, which bounds the cost of a round
MOST_SHARE = 1.5  # is room for the centre of a soft effect. A higher spot is an effect of its own

Ends = tuple[np.ndarray, np.ndarray]  # sorted nodes of A and of B
Neighbours = tuple[np.ndarray, np.ndarray]  # as in `VoxelGraph.neighbours`


def is_most(n_nodes: Any, n_in_region: int) -> Any:
    """Whether an end is most of its region, and so of its own baseline. Then it has no relative effect."""
    return 2 * n_nodes > n_in_region


class Effect(NamedTuple):
    """An effect within its borders.

    Attributes
    ----------
    baseline : what it is measured from.
    heights : for each side, every node's effect towards the other end, where its own end has a mean of 1 and
        the baseline is 0. NaN for a node that has no edge to the other end.
    size : what 1 stands for, in the effect's direction; 0 if it does not rise above its baseline.
    margin : by how much its plain mean exceeds both that of its rows' other cells and that of its columns'.
    """

    ends: Ends
    baseline: Baseline
    heights: tuple[np.ndarray, np.ndarray]
    size: float
    margin: float

    @property
    def is_wide(self) -> bool:
        return any(is_most(len(self.ends[side]), len(self.heights[side])) for side in (0, 1))


class EffectMap:
    """One search's effect in each cell, from which findings are taken one at a time."""

    def __init__(
        self,
        effects: np.ndarray,
        neighbours: Sequence[Neighbours],
        levels: Ends | None = None,
        networks: Sequence[Networks] = (),
    ) -> None:
        """`effects` is (n, m), with NaN in the cells that do not count. `levels` default to its margins."""
        # For each side, the map with that side's nodes as columns. Whole rows are far quicker to read.
        self._maps, self._neighbours = (effects.T.copy(), effects), neighbours
        self._taken: list[tuple[float, np.ndarray, np.ndarray]] = []
        a, b = levels or (_column_means(own, np.arange(len(own))) for own in self._maps)
        self.levels, self._networks = (a, b), networks
        # For each side, (k, nodes) every node's effect towards the other side's networks.
        self._to_networks = [networks[1 - side].filtered(self._maps[side]) for side in (0, 1) if networks]

    def borders(self, seeds: Ends, direction: int, baseline: Baseline, height: float = 0.5) -> Effect:
        """Move both ends until each holds the nodes around its seed that reach this share of its effect."""
        effect = self.effect(seeds, direction, baseline)
        for _ in range(ROUNDS):
            a, b = (_piece(effect.heights[k] >= height, seeds[k], *self._neighbours[k]) for k in (0, 1))
            if not (len(a) and len(b)) or all(map(np.array_equal, (a, b), effect.ends)):
                break
            if not (moved := self.effect((a, b), direction, baseline)).size:
                break
            effect = moved
        return effect

    def shares(self, effect: Effect) -> Ends:
        """Every node's share in the effect: its height, in the end and down the slopes around it."""
        a, b = (_slopes(effect.heights[k], effect.ends[k], *self._neighbours[k]) for k in (0, 1))
        return a, b

    def take_out(self, effect: float, shares_a: np.ndarray, shares_b: np.ndarray) -> None:
        """Subtract the effect, times the product of its nodes' shares."""
        self._taken.append((effect, shares_a, shares_b))
        for side, (own, other) in enumerate([(shares_a, shares_b), (shares_b, shares_a)]):
            _subtract_outer(self._maps[side], np.float32(effect) * other, own)
            self.levels[side][:] -= effect * other.mean() * own
            if self._networks:
                self._to_networks[side] -= effect * np.outer(self._networks[1 - side].filters @ other, own)

    def plain_mean(self, ends: Ends) -> float:
        """The mean effect between these ends, before any was taken out."""
        a, b = ends
        taken = sum(
            size * shares_a[a].mean() * shares_b[b].mean() for size, shares_a, shares_b in self._taken
        )
        return float(np.nanmean(self._towards(ends, 0)[a]) + taken)

    def effect(self, ends: Ends, direction: int, baseline: Baseline) -> Effect:
        """That between these ends, as they are."""
        heights, sizes, margins = [], [], []
        for side, end in enumerate(ends):
            plain = direction * self._towards(ends, side)
            if baseline == Baseline.NETWORKS:
                near, far = self._networks[side], self._networks[1 - side]
                level = far.loadings[ends[1 - side]].mean(axis=0) @ self._to_networks[side]
                beyond = (plain - direction * level) / far.spared(ends[1 - side])
                means = near.free(beyond) / near.spared(end)
            else:
                # The other end is part of a node's level, so only the rest of that region makes a difference.
                rest = max(1 - len(ends[1 - side]) / len(self.levels[1 - side]), 1e-6)
                beyond = (plain - direction * self.levels[side]) / rest
                means = plain if baseline == Baseline.ZERO else beyond
            own, size = _heights(means, end, baseline == Baseline.ENDS)
            heights.append(own)
            sizes.append(size)
            margins.append(_heights(beyond, end, False)[1])
        size = sum(sizes) / 2 if all(sizes) else 0
        return Effect(ends, baseline, (heights[0], heights[1]), size, min(margins))

    def _towards(self, ends: Ends, side: int) -> np.ndarray:
        """Each node's mean effect towards the other end."""
        return _column_means(self._maps[side], spread(ends[1 - side], PARTNERS))


@kernel
def _subtract_outer(effects: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> None:
    for i in np.flatnonzero(by_row):
        row, factor = effects[i], by_row[i]
        for j in range(len(row)):
            row[j] -= factor * by_column[j]


@kernel
def _column_means(effects: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each column's mean over these rows, without its NaN."""
    totals, counts = np.zeros(effects.shape[1]), np.zeros(effects.shape[1])
    for i in rows:
        row = effects[i]
        for j in range(len(row)):
            totals[j] += row[j] if row[j] == row[j] else 0
            counts[j] += row[j] == row[j]
    return totals / counts


@kernel
def _heights(means: np.ndarray, end: np.ndarray, relative: bool) -> tuple[np.ndarray, float]:
    """One side's heights and size, as in `Effect`."""
    inside = np.zeros(len(means), np.int64)
    for node in end:
        inside[node] = 1
    totals, counts = np.zeros(2), np.zeros(2)
    for node in range(len(means)):
        if means[node] == means[node]:
            totals[inside[node]] += means[node]
            counts[inside[node]] += 1
    floor = totals[0] / counts[0] if relative and counts[0] else 0.0
    rise = totals[1] / counts[1] - floor
    return ((means - floor) / rise, rise) if rise > 0 else (np.zeros(len(means)), 0.0)


@kernel
def _piece(kept: np.ndarray, before: np.ndarray, starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The connected piece of the `kept` nodes that holds most of those `before`, sorted."""
    piece_of, queue = np.full(len(kept), -1), np.empty(len(kept), np.int64)
    held, best = np.zeros(len(before), np.int64), 0
    for number, first in enumerate(before):
        if not kept[first]:
            continue
        if piece_of[first] < 0:
            piece_of[first], queue[0], waiting = number, first, 1
            while waiting:
                waiting -= 1
                node = queue[waiting]
                for other in neighbours[starts[node] : starts[node + 1]]:
                    if kept[other] and piece_of[other] < 0:
                        piece_of[other], queue[waiting] = number, other
                        waiting += 1
        held[piece_of[first]] += 1
        if held[piece_of[first]] > held[best]:
            best = piece_of[first]
    return np.flatnonzero(piece_of == best)


@kernel
def _slopes(heights: np.ndarray, end: np.ndarray, starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Going only downhill takes in an effect's soft rim, and never climbs into another effect."""
    shares, queue = np.zeros(len(heights), np.float32), np.empty(len(heights), np.int64)
    for place, node in enumerate(end):
        shares[node], queue[place] = min(heights[node], MOST_SHARE) if heights[node] > 0.5 else 0.5, node
    first, last = 0, len(end)
    while first < last:
        node, first = queue[first], first + 1
        for other in neighbours[starts[node] : starts[node + 1]]:
            if shares[other] == 0 and 1e-6 < heights[other] < shares[node]:
                shares[other], queue[last] = heights[other], other
                last += 1
    return shares
