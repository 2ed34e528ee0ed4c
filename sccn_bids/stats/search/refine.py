"""Move the borders of proposed blocks to where the effect ends."""

from typing import NamedTuple

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.maps import EdgeMap
from sccn_bids.stats.search.propose import Proposals

# A voxel stays if it rises above the baseline by this share of the block's rise. A half lies midway between
# the voxels inside an even effect and those outside, so it errs to neither side.
LEVEL = 0.5
ROUNDS = 6  # both sides move at once, so a border can swing for ever
USUAL_BLOCKS = (8, 2, 2)  # for each baseline. A map has room for many compact effects, but few wide ones
MAX_BLOCKS = (64, 4, 4)  # reached only while the starts are outstanding
# A start inside a known block would end as that block, unless it rises this many times as far.
STANDS_OUT = 1.5


class Side(NamedTuple):
    """One region's view of the map."""

    t_map: np.ndarray
    valid: np.ndarray
    starts: np.ndarray
    neighbours: np.ndarray
    set_starts: np.ndarray
    set_voxels: np.ndarray
    baseline: np.ndarray


class Starts(NamedTuple):
    """The proposals for one baseline."""

    places: np.ndarray
    n_outstanding: int
    sums: np.ndarray
    counts: np.ndarray


def refine(edges: EdgeMap, pair: RegionPair, proposals: Proposals) -> list[Block]:
    """The distinct blocks that the proposals lead to, against each of the map's baselines."""
    graph_a, graph_b = pair.graphs
    blocks = {}
    for k, (base_a, base_b) in enumerate(zip(*edges.baselines, strict=True)):
        side_a = Side(edges.by_a, edges.valid_a, *graph_a.neighbours, *proposals.sets_a, base_a)
        side_b = Side(edges.by_b, edges.valid_b, *graph_b.neighbours, *proposals.sets_b, base_b)
        starts = Starts(proposals.starts[k], proposals.n_outstanding[k], proposals.sums, proposals.counts)
        found = _refine_all(side_a, side_b, starts, USUAL_BLOCKS[k], MAX_BLOCKS[k], pair.within)
        for in_a, in_b, sign in zip(*found, strict=True):
            blocks[in_a.tobytes(), in_b.tobytes()] = Block(in_a.nonzero()[0], in_b.nonzero()[0], int(sign))
    return list(blocks.values())


@kernel
def _refine_all(
    side_a: Side, side_b: Side, starts: Starts, usual: int, most: int, within: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Membership in A and in B, and direction, of up to `most` blocks.

    One strong effect makes hundreds of good starts. Those that lie in a block already found are skipped and
    cost no try, so that weaker effects get their turn.
    """
    n, m = side_a.t_map.shape
    in_a, in_b = np.zeros((most, n), np.bool_), np.zeros((most, m), np.bool_)
    rises, count, tries = np.zeros(most), 0, 0
    spare = usual  # tries left for starts that are not outstanding
    for rank, start in enumerate(starts.places):
        c, d = divmod(start, len(side_b.set_starts) - 1)
        a = side_a.set_voxels[side_a.set_starts[c] : side_a.set_starts[c + 1]]
        b = side_b.set_voxels[side_b.set_starts[d] : side_b.set_starts[d + 1]]
        size = starts.counts[c, d] if starts.counts.size else len(a) * len(b)
        rise = starts.sums[c, d] / max(size, 1) - (_mean(side_a.baseline, a) + _mean(side_b.baseline, b))
        known = False
        for k in range(count):
            shared = _count(in_a[k], a) * _count(in_b[k], b)
            if within:
                shared = max(shared, _count(in_a[k], b) * _count(in_b[k], a))
            known |= 4 * shared > len(a) * len(b) and 0 < rise / rises[k] < STANDS_OUT
        if known:
            continue
        rises[count] = _grow(side_a, side_b, a, b, in_a[count], in_b[count])
        repeated = False  # the very same rise means the very same block
        for k in range(count):
            repeated |= rises[k] == rises[count]
        count, tries = count + (rises[count] != 0 and not repeated), tries + 1
        spare -= rank >= starts.n_outstanding
        if count == most or tries == 2 * most or not spare:
            break
    return in_a[:count], in_b[:count], np.sign(rises[:count])


@kernel
def _count(member: np.ndarray, voxels: np.ndarray) -> int:
    total = 0
    for voxel in voxels:
        total += member[np.uint32(voxel)]
    return total


@kernel
def _mean(values: np.ndarray, voxels: np.ndarray) -> float:
    total = 0.0
    for voxel in voxels:
        total += values[np.uint32(voxel)]
    return total / len(voxels)


@kernel
def _grow(
    side_a: Side,
    side_b: Side,
    a: np.ndarray,
    b: np.ndarray,
    in_a: np.ndarray,
    in_b: np.ndarray,
) -> float:
    """Refine one block into `in_a` and `in_b`; return its signed rise, or 0 if nothing is left of it.

    Both sides move at once, each by its means to the other side as it was, so swapping the regions
    changes nothing. Sums are integers, kept up to date as voxels come and go.
    """
    next_a, next_b = np.zeros(len(in_a), np.bool_), np.zeros(len(in_b), np.bool_)
    sums_a, sums_b = np.zeros((2, len(in_a)), np.int32), np.zeros((2, len(in_b)), np.int32)
    in_a[:], in_b[:], rise, direction = False, False, 0.0, 0
    for voxel in a:
        next_a[voxel] = True
    for voxel in b:
        next_b[voxel] = True
    for turn in range(ROUNDS + 1):
        moves_a, base_a = _move(side_a, in_a, next_a, sums_b)
        moves_b, base_b = _move(side_b, in_b, next_b, sums_a)
        total = size = 0
        for voxel in range(len(in_a)):
            total += in_a[voxel] * sums_a[0, voxel]
            size += in_a[voxel] * sums_a[1, voxel]
        rise = total / max(size, 1) - (base_a + base_b)
        direction = direction or (1 if total > 0 else -1)
        if direction * total <= 0 or direction * rise <= 0:
            return 0.0
        if moves_a + moves_b == 0 or turn == ROUNDS:
            break
        _select(side_a, sums_a, direction, base_b + LEVEL * rise, in_a, next_a)
        _select(side_b, sums_b, direction, base_a + LEVEL * rise, in_b, next_b)
    return rise


@kernel
def _move(side: Side, member: np.ndarray, wanted: np.ndarray, sums: np.ndarray) -> tuple[int, float]:
    """Make `member` equal `wanted`, and update the other side's sums of t and numbers of edges.

    Returns how many voxels moved, and the members' mean baseline.
    """
    moved, steps = np.zeros(len(member) + 3, np.int32), np.zeros(len(member) + 3, np.int16)
    moves, net, size, base = 0, 0, 0, 0.0
    for voxel in range(len(member)):
        if wanted[voxel]:
            size, base = size + 1, base + side.baseline[voxel]
        if member[voxel] != wanted[voxel]:
            member[voxel], moved[moves], steps[moves] = wanted[voxel], voxel, 1 if wanted[voxel] else -1
            moves, net = moves + 1, net + steps[moves]
    _add_rows(sums[0], side.t_map, moved, steps, moves)
    if side.valid.size:
        _add_rows(sums[1], side.valid, moved, steps, moves)
    else:
        for j in range(sums.shape[1]):
            sums[1, j] += net
    return moves, base / max(size, 1)


@kernel
def _add_rows(
    totals: np.ndarray, matrix: np.ndarray, rows: np.ndarray, steps: np.ndarray, count: int
) -> None:
    """Add each row times its step, four at a time; `steps` goes on with zeros."""
    for k in range(0, count, 4):
        a, b, c, d = matrix[rows[k]], matrix[rows[k + 1]], matrix[rows[k + 2]], matrix[rows[k + 3]]
        p, q, r, s = steps[k], steps[k + 1], steps[k + 2], steps[k + 3]
        for j in range(len(totals)):
            totals[j] += np.int16(p * a[j] + q * b[j] + r * c[j] + s * d[j])


@kernel
def _select(
    side: Side, sums: np.ndarray, direction: int, border: float, member: np.ndarray, chosen: np.ndarray
) -> None:
    """A voxel's excess is how far its summed t to the other side passes the border."""
    excess = np.empty(len(member))
    for voxel in range(len(member)):
        excess[voxel] = direction * (sums[0, voxel] - (border + side.baseline[voxel]) * sums[1, voxel])
    best_piece(excess, side.starts, side.neighbours, member, chosen)


@kernel
def best_piece(
    excess: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, member: np.ndarray, chosen: np.ndarray
) -> None:
    """Choose the connected piece, of the voxels with an excess above 0, that holds most of the members'.

    Pieces are flooded only from members, so a block can grow and shrink but never jumps to another effect.
    """
    n = len(member)
    waiting, queue = excess > 0, np.empty(n + 1, np.int32)
    end, best, best_start, best_end = 0, 0.0, 0, 0
    for origin in range(n):
        if not (member[origin] and waiting[origin]):
            continue
        start = place = end
        queue[end], waiting[origin], end, held = origin, False, end + 1, 0.0
        while place < end:
            voxel, place = queue[place], place + 1
            held += member[voxel] * excess[voxel]
            for other in neighbours[starts[voxel] : starts[voxel + 1]]:
                queue[np.uint32(end)] = other  # kept only if it was waiting, which spares a branch
                end += waiting[np.uint32(other)]
                waiting[np.uint32(other)] = False
        if held > best:
            best, best_start, best_end = held, start, end
    chosen[:] = False
    for voxel in queue[best_start:best_end]:
        chosen[voxel] = True
