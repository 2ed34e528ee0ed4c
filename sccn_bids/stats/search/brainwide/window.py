"""Move a block's borders within a window around each end. What moves are clumps, or single nodes."""

from typing import NamedTuple

import numpy as np

from sccn_bids.stats._kernels.byte_rows import RUN, add_rows, row_products
from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.search.refine import LEVEL, ROUNDS, best_piece

SETTLED = 0.1  # a side that moves by less than this share of its nodes hardly changes the other's effects
TOP_WEIGHT = 2047


class Window(NamedTuple):
    """Some clumps or nodes: their `rows` of `series`, what is taken from each, and the sub-area.

    `sums` is (V,) int32 and starts at zero. It ends as the sum of the series of the sub-area's nodes.
    """

    series: np.ndarray
    rows: np.ndarray
    shared: np.ndarray
    sizes: np.ndarray
    starts: np.ndarray
    neighbours: np.ndarray
    member: np.ndarray
    sums: np.ndarray


@kernel
def links_among(
    nodes: np.ndarray, starts: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The graph's `neighbours` for these nodes alone, numbered by their places."""
    places, most = np.zeros(len(starts) - 1, np.int32), 0
    for place, node in enumerate(nodes):
        places[node], most = place + 1, most + starts[node + 1] - starts[node]
    own_starts, own = np.zeros(len(nodes) + 1, np.int32), np.empty(most + 1, np.int32)
    for place, node in enumerate(nodes):
        end = own_starts[place]
        for other in neighbours[starts[node] : starts[node + 1]]:
            own[end] = places[other] - 1
            end += places[other] > 0
        own_starts[place + 1] = end
    return own_starts, own


@kernel
def move_borders(a: Window, b: Window, weights: np.ndarray) -> bool:
    """Refine both windows' `member`, each by its effects towards the other as it was; False on failure."""
    start_a, start_b = a.member.copy(), b.member.copy()
    a.member[:], b.member[:] = False, False
    moved_a, moved_b = _move(a, start_a), _move(b, start_b)
    if not (moved_a and moved_b):  # an end is empty
        return False
    effects_a, effects_b = np.zeros(len(start_a)), np.zeros(len(start_b))
    for _ in range(ROUNDS):
        if not (moved_a or moved_b):
            break
        # The window that was read last goes first, while it is in the cache.
        a, b, moved_a, moved_b, effects_a, effects_b = b, a, moved_b, moved_a, effects_b, effects_a
        towards_a = _towards(a, weights) if moved_a else np.empty(0, np.int16)
        if moved_b:
            _effects(a, _towards(b, weights), effects_a)
        if _mean(a, effects_a) <= 0:
            return False
        moved_a = _follow(a, effects_a)
        if len(towards_a):
            _effects(b, towards_a, effects_b)
        if _mean(b, effects_b) <= 0:
            return False
        moved_b = _follow(b, effects_b)
    return True


@kernel
def _follow(window: Window, effects: np.ndarray) -> bool:
    """Move to the connected piece whose effects reach their share of the sub-area's own."""
    excess, wanted = (effects - LEVEL * _mean(window, effects)) * window.sizes, np.empty_like(window.member)
    best_piece(excess, window.starts, window.neighbours, window.member, wanted)
    return _move(window, wanted)


@kernel
def _move(window: Window, wanted: np.ndarray) -> bool:
    """Make `member` equal `wanted`, and keep the sum of its series up to date. False if it has settled."""
    rows, times = np.empty(len(wanted), np.intp), np.empty(len(wanted), np.int32)
    count = moved = 0
    for k in range(len(wanted)):
        if window.member[k] != wanted[k]:
            window.member[k], size = wanted[k], window.sizes[k]
            rows[count], times[count] = window.rows[k], size if wanted[k] else -size
            count, moved = count + 1, moved + size
    add_rows(window.series, rows[:count], times[:count], window.sums)
    return bool(moved > SETTLED * _size(window))


@kernel
def _size(window: Window) -> int:
    """The sub-area's number of nodes."""
    total = 0
    for row in range(len(window.sizes)):
        total += window.member[row] * window.sizes[row]
    return total


@kernel
def _mean(window: Window, effects: np.ndarray) -> float:
    total = 0.0
    for row in range(len(effects)):
        total += window.member[row] * window.sizes[row] * effects[row]
    return total / _size(window)


@kernel
def _towards(window: Window, weights: np.ndarray) -> np.ndarray:
    """(V,) int16: what a node's series is multiplied by, for its effect towards the window's sub-area."""
    sums = window.sums
    share, exact = np.float32(1 / _size(window)), np.empty(len(sums), np.float32)
    top = np.int32(1)
    for k in range(len(sums)):  # floats sort as their bits do, and a maximum of integers is vectorised
        exact[k] = value = np.float32((np.float32(sums[k]) * share - window.shared[k]) * weights[k])
        top = max(top, np.int32(np.float32(value).view(np.int32) & 0x7FFFFFFF))
    gain = np.float32(TOP_WEIGHT / (np.int32(top).view(np.float32) + 1e-20))
    rounded = np.empty(len(sums), np.int16)
    for k in range(len(sums)):
        rounded[k] = np.int32(np.rint(exact[k] * gain))
    return rounded


@kernel
def _effects(window: Window, towards: np.ndarray, effects: np.ndarray) -> None:
    """Each row's product with `towards`, in integers, so that the order of people plays no part."""
    effects[:] = row_products(window.series, window.rows, towards)
    for start in range(0, len(towards), RUN):
        shared, factors, total = window.shared[start : start + RUN], towards[start : start + RUN], np.int32(0)
        for k in range(len(factors)):
            total = np.int32(total + np.int32(np.rint(shared[k] * np.float32(factors[k]))))
        effects -= total
