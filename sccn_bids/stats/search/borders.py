"""Where an effect ends, in a map of it: at half its height."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sccn_bids.stats.blocks import spread
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.search.seed_means import Networks
from sccn_bids.stats.search.store import MeanKind

ROUNDS = 8  # borders mostly settle in three or four; a few swing between two states for ever
SAMPLED_NODES = 256  # evenly spread ones stand for a larger end, which bounds the cost of a round
MOST_SHARE = 1.5  # is room for the centre of a soft effect. A higher spot is a separate effect

Ends = tuple[np.ndarray, np.ndarray]  # sorted nodes of A and of B
Neighbours = tuple[np.ndarray, np.ndarray]  # as in `NodeGraph.neighbours`


def is_over_half(n_nodes: Any, n_in_region: int) -> Any:
    """Whether an end is most of its region. Centring would take it from itself, and leave no effect."""
    return 2 * n_nodes > n_in_region


class Effect(NamedTuple):
    """An effect within its borders.

    Attributes
    ----------
    kind : the mean that it is measured in.
    heights : for each side, (nodes,) every node's effect towards the other end, scaled so that this side's
        end has a mean of 1 and no effect is 0. NaN for a node that has no edge to the other end.
    size : what 1 stands for, in the effect's direction; 0 if there is no effect in that direction.
    margin : by how much its plain mean exceeds both that of its rows' other cells and that of its columns'.
    """

    ends: Ends
    kind: MeanKind
    heights: tuple[np.ndarray, np.ndarray]
    size: float
    margin: float

    @property
    def is_wide(self) -> bool:
        return any(is_over_half(len(self.ends[side]), len(self.heights[side])) for side in (0, 1))


class Term(NamedTuple):
    """A part of a map: a signed size, times the outer product of (nodes of A,) and (nodes of B,) shares."""

    size: float
    shares_a: np.ndarray
    shares_b: np.ndarray


class EffectMap:
    """One sample's effect in each cell, from which findings are subtracted one at a time.

    Its nodes may be clumps. Side 0 is region A, and side 1 is region B.

    Parameters
    ----------
    effects : (nodes of A, nodes of B), with NaN in the cells that are not valid. It is changed in place.
    levels : for each side, (nodes,) the effect in a node's overall connectivity. By default, the map's means.
    """

    def __init__(
        self,
        effects: np.ndarray,
        neighbours: Sequence[Neighbours],
        levels: Sequence[np.ndarray] = (),
        networks: Sequence[Networks] = (),
    ) -> None:
        # For each side, the map with that side's nodes as columns. Whole rows are far quicker to read.
        self._maps = effects.T.copy(), effects
        self._neighbours, self._networks = neighbours, networks
        self._levels = levels or [_column_means(values, np.arange(len(values))) for values in self._maps]
        # For each side, (networks, nodes) every node's effect towards the other side's networks.
        self._to_networks = [networks[1 - side].filtered(self._maps[side]) for side in (0, 1) if networks]
        self._subtracted: list[Term] = []

    def borders(self, seeds: Ends, direction: int, kind: MeanKind, height: float = 0.5) -> Effect:
        """Move both ends until each holds the nodes around its seed that reach this share of its effect."""
        effect = self.effect(seeds, direction, kind)
        for _ in range(ROUNDS):
            a, b = (_piece(effect.heights[k] >= height, seeds[k], *self._neighbours[k]) for k in (0, 1))
            has_settled = np.array_equal(a, effect.ends[0]) and np.array_equal(b, effect.ends[1])
            if has_settled or not len(a) or not len(b):
                break
            moved = self.effect((a, b), direction, kind)
            if not moved.size:
                break
            effect = moved
        return effect

    def effect(self, ends: Ends, direction: int, kind: MeanKind) -> Effect:
        """The effect between these ends, as they are."""
        heights, sizes, margins = [], [], []
        for side, end in enumerate(ends):
            other_end = ends[1 - side]
            plain = direction * self._towards(ends, side)
            if kind == MeanKind.NETWORK_FREE:
                networks, other_networks = self._networks[side], self._networks[1 - side]
                level = other_networks.loadings[other_end].mean(axis=0) @ self._to_networks[side]
                above_level = (plain - direction * level) / other_networks.share_left(other_end)
                means = networks.free(above_level) / networks.share_left(end)
            else:
                # The other end is part of a node's level, so only the rest of that region makes a difference.
                rest = max(1 - len(other_end) / len(self._levels[1 - side]), 1e-6)
                above_level = (plain - direction * self._levels[side]) / rest
                means = plain if kind == MeanKind.PLAIN else above_level
            side_heights, size = _heights(means, end, kind == MeanKind.CENTRED)
            heights.append(side_heights)
            sizes.append(size)
            margins.append(_heights(above_level, end, False)[1])
        size = sum(sizes) / 2 if all(sizes) else 0
        return Effect(ends, kind, (heights[0], heights[1]), size, min(margins))

    def shares(self, effect: Effect) -> tuple[np.ndarray, np.ndarray]:
        """For each side, (nodes,) a node's share in the effect: its height, in the end and in its rim."""
        a, b = (_with_rim(effect.heights[k], effect.ends[k], *self._neighbours[k]) for k in (0, 1))
        return a, b

    def subtract(self, term: Term) -> None:
        self._subtracted.append(term)
        size, a, b = term
        for side, (shares, other_shares) in enumerate([(a, b), (b, a)]):
            _subtract_outer(self._maps[side], np.float32(size) * other_shares, shares)
            self._levels[side][:] -= size * other_shares.mean() * shares
            if self._networks:
                in_networks = self._networks[1 - side].filters @ other_shares  # a share is never NaN
                self._to_networks[side] -= size * np.outer(in_networks, shares)

    def plain_mean(self, ends: Ends) -> float:
        """The mean effect between these ends, before any was subtracted."""
        subtracted = sum(size * a[ends[0]].mean() * b[ends[1]].mean() for size, a, b in self._subtracted)
        return float(np.nanmean(self._towards(ends, 0)[ends[0]]) + subtracted)

    def _towards(self, ends: Ends, side: int) -> np.ndarray:
        """(nodes,) the mean effect of each of this side's nodes towards the other end."""
        return _column_means(self._maps[side], spread(ends[1 - side], SAMPLED_NODES))


@kernel
def _subtract_outer(effects: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> None:
    """In place, since the outer product of a wide effect would take as much memory as the map."""
    for i in np.flatnonzero(by_row):
        row, factor = effects[i], by_row[i]
        for j in range(len(row)):
            row[j] -= factor * by_column[j]


@kernel
def _column_means(effects: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(columns,) each column's mean over these rows, without its NaN."""
    totals, counts = np.zeros(effects.shape[1]), np.zeros(effects.shape[1])
    for i in rows:
        row = effects[i]
        for j in range(len(row)):
            totals[j] += row[j] if row[j] == row[j] else 0
            counts[j] += row[j] == row[j]
    return totals / counts


@kernel
def _heights(means: np.ndarray, end: np.ndarray, relative: bool) -> tuple[np.ndarray, float]:
    """One side's heights and size, as in `Effect`. `relative` ones rise from the mean outside the end."""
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
def _piece(kept: np.ndarray, seed: np.ndarray, starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The connected piece of the `kept` nodes that holds most of the `seed`, sorted."""
    piece_of = np.full(len(kept), -1)
    stack = np.empty(len(kept), np.int64)
    held = np.zeros(len(seed), np.int64)  # how many of the seed's nodes each piece holds
    best = 0
    for number, first in enumerate(seed):
        if not kept[first]:
            continue
        if piece_of[first] < 0:
            piece_of[first] = number
            stack[0] = first
            waiting = 1
            while waiting:
                waiting -= 1
                node = stack[waiting]
                for other in neighbours[starts[node] : starts[node + 1]]:
                    if kept[other] and piece_of[other] < 0:
                        piece_of[other] = number
                        stack[waiting] = other
                        waiting += 1
        held[piece_of[first]] += 1
        if held[piece_of[first]] > held[best]:
            best = piece_of[first]
    return np.flatnonzero(piece_of == best)


@kernel
def _with_rim(heights: np.ndarray, end: np.ndarray, starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """(nodes,) shares. Going only downhill from the end takes in a soft rim, and never another effect."""
    shares = np.zeros(len(heights), np.float32)
    queue = np.empty(len(heights), np.int64)
    for place, node in enumerate(end):
        shares[node] = min(heights[node], MOST_SHARE) if heights[node] > 0.5 else 0.5
        queue[place] = node
    first, last = 0, len(end)
    while first < last:
        node = queue[first]
        first += 1
        for other in neighbours[starts[node] : starts[node + 1]]:
            if shares[other] == 0 and 1e-6 < heights[other] < shares[node]:
                shares[other] = heights[other]
                queue[last] = other
                last += 1
    return shares
