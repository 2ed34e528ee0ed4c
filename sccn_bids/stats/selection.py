"""From the observed candidates to findings: each effect once, and none that another finding explains.

This sees the observed labels alone, so it may only drop a candidate or lower its statistic.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block, EdgeSample
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.nulls import Calibration
from sccn_bids.stats.search.score import Candidates

# These shares were chosen on planted effects in four kinds of noise; docs/validation.md has their errors.
NEW = 1 / 3  # the least share of a candidate's summed t that earlier findings must leave unexplained
SAME_PLACE = 0.1  # with more of its edges in earlier findings, a candidate is listed only if significant
# A part gives way to a block that holds this share of its edges, if that is nearly as strong:
INSIDE = 0.75
AS_STRONG = 0.75  # in score,
AS_EVEN = 0.6, 0.9  # and in mean t outside the part, if it has twice the part's edges and if it has fewer;
AS_HIGH = 0.4  # or, where the part is a peak, in mean t alone
SKIRTS = 4  # an effect with soft edges has about this many times the summed t that lies within its border


class Selected(NamedTuple):
    """A finding that has no p-value yet."""

    block: Block
    statistic: float
    edges: EdgeSample


def select(
    candidates: Candidates,
    samples: Sequence[EdgeSample],
    pair: RegionPair,
    calibration: Calibration,
    significant: Callable[[float], bool],
    relative: bool,
    centred: bool,
) -> list[Selected]:
    """The findings, best first.

    Parameters
    ----------
    samples : each candidate's edges.
    relative : whether the pair's mean is a covariate, so that every score leans on it.
    centred : whether a block stands out from its own rows and columns, and not from the pair's mean.
    """
    blocks, scores, ledger = candidates.blocks, candidates.scores, _Ledger(pair, centred, len(samples))
    passing = np.array([*map(significant, calibration.convert(scores, candidates.scales))], bool)
    gives_way = _gives_way(candidates, passing, samples, pair)
    waiting, kept = np.ones(len(blocks), bool), []
    while waiting.any():
        # By score, not by statistic: far beyond their nulls, the scales' statistics are no fair match.
        ready = np.flatnonzero(waiting & ~gives_way[:, waiting].any(axis=1))
        k = ready[np.lexsort((-scores[ready], ~passing[ready]))[0]]
        overlap, new, new_rise = ledger.unexplained(samples[k])
        own, local = candidates.own[k], candidates.local[k]
        score = min(scores[k], max(own * (new_rise if relative else new), local * new_rise))
        statistic = float(calibration.convert(score, candidates.scales[k]))
        passing[k] = significant(statistic)
        if new < NEW or (overlap > SAME_PLACE and not passing[k]):
            waiting[k] = False
        elif score < scores[k]:  # others may now come first
            scores[k] = score
        else:
            waiting[k] = False
            kept.append(Selected(blocks[k], statistic, samples[k]))
            ledger.enter(blocks[k], samples[k], passing[k])
    return sorted(kept, key=lambda one: -one.statistic)


def samples_of(t: np.ndarray, pair: RegionPair, blocks: Sequence[Block]) -> list[EdgeSample]:
    """All edges of each block, from the whole observed t in the caller's order."""
    mean = float(np.nansum(t, dtype=float)) / (pair.n_edges * (1 + pair.within))
    edges = [t[np.ix_(*block.for_caller(pair))][block.cells(pair)] for block in blocks]
    return [EdgeSample(block, own, len(own), mean) for block, own in zip(blocks, edges, strict=True)]


class _Entry(NamedTuple):
    """A finding: its voxels as masks (in one region, both ways round), mean t, and share of the edges."""

    ends: list[tuple[np.ndarray, np.ndarray]]
    level: float
    significant: bool
    weight: float


class _Ledger:
    """What the findings so far explain: each its mean t on its own edges, and a part of others' baselines."""

    def __init__(self, pair: RegionPair, centred: bool, most: int) -> None:
        self._pair, self._centred = pair, centred
        self._entries: list[_Entry] = []
        self._in_a, self._in_b = (np.zeros((most, length), bool) for length in pair.shape)

    def enter(self, block: Block, edges: EdgeSample, significant: bool) -> None:
        in_a, in_b = self._in_a[len(self._entries)], self._in_b[len(self._entries)]
        in_a[block.a] = in_b[block.b] = True
        ends = [(in_a, in_b), (in_b, in_a)][: 1 + self._pair.within]
        level, weight = edges.t.mean(dtype=float), edges.n_edges / self._pair.n_edges
        self._entries.append(_Entry(ends, level, significant, weight))

    def unexplained(self, edges: EdgeSample) -> tuple[float, float, float]:
        """The share of edges that findings hold; and the shares left of the mean t, and of its rise."""
        known, sign = self._known(edges), edges.block.direction
        held = ~np.isnan(known)
        overlap, level = held.mean(), edges.t.mean(dtype=float)
        left = level - known[held].sum(dtype=float) / len(known)
        pull = sum(self._pull(entry, edges.block) for entry in self._entries if entry.significant)
        if not (overlap or pull):
            return 0.0, 1.0, 1.0
        rise = left - (1 - overlap) * (edges.baseline - pull)
        return (
            float(overlap),
            _share(sign * left, sign * level),
            _share(sign * rise, sign * (level - edges.baseline)),
        )

    def _known(self, edges: EdgeSample) -> np.ndarray:
        """An edge that lies in several findings is explained by the one whose mean t is nearest its own."""
        block, t = edges.block, edges.t
        known, (in_a, in_b) = np.full(len(t), np.nan, np.float32), (self._in_a, self._in_b)
        ends = [(in_a, in_b), (in_b, in_a)][: 1 + self._pair.within]
        held = [(a[: len(self._entries), block.a], b[: len(self._entries), block.b]) for a, b in ends]
        touching = np.flatnonzero(sum(a.any(axis=1) & b.any(axis=1) for a, b in held))
        if not len(touching):
            return known
        cells = block.cells(self._pair)
        for k in touching:
            inside, level = (
                np.any([np.outer(a[k], b[k]) for a, b in held], axis=0)[cells],
                self._entries[k].level,
            )
            known[inside & ~(np.abs(t - known) < np.abs(t - level))] = level
        return known

    def _pull(self, entry: _Entry, block: Block) -> float:
        """How far a finding has moved a block's baseline against the block's direction.

        A true effect moves the pair's mean, and its own rows and columns even more. Measured from those,
        other edges seem to move the other way. Rows and columns both hold the pair's mean, which is added
        back once, so a block that shares neither seems to move the same way.
        """
        shares = [entry.weight]
        if self._centred:
            lines = sum(a[block.a].mean() * b.mean() + a.mean() * b[block.b].mean() for a, b in entry.ends)
            shares += [lines - entry.weight, -entry.weight]
        return block.direction * min(0, *(block.direction * SKIRTS * entry.level * share for share in shares))


def _share(part: float, whole: float) -> float:
    return float(np.clip(part / whole, 0, 1)) if whole > 0 else 0.0


def _gives_way(
    candidates: Candidates, passing: np.ndarray, samples: Sequence[EdgeSample], pair: RegionPair
) -> np.ndarray:
    """(K, K) whether the row's candidate is only the luckiest part of the column's, which then goes first."""
    in_a, in_b = (np.zeros((len(samples), length), np.float32) for length in pair.shape)
    sums, counts, tops = np.zeros((3, len(samples)))
    for k, (block, edges) in enumerate(zip(candidates.blocks, samples, strict=True)):
        scored = block.core or block
        in_a[k, scored.a] = in_b[k, scored.b] = 1
        sums[k], counts[k] = edges.t.sum(dtype=float) * (edges.n_edges / len(edges.t)), edges.n_edges
        tops[k] = block.direction * np.abs(edges.t).max()
    shared = (in_a @ in_a.T) * (in_b @ in_b.T)
    if pair.within:
        shared = np.maximum(shared, (in_a @ in_b.T) * (in_b @ in_a.T))
    is_block, scores, means = ~candidates.are_peaks, candidates.scores, sums / counts
    with np.errstate(divide="ignore", invalid="ignore"):
        elsewhere = (sums - sums[:, None]) / (counts - counts[:, None]) / means[:, None]
        of_peak = (means / tops[:, None] >= AS_HIGH) & passing
    even = elsewhere >= np.where(counts >= 2 * counts[:, None], *AS_EVEN)
    of_block = (counts > counts[:, None]) & even & (scores >= AS_STRONG * scores[:, None])
    inside = is_block & (shared >= INSIDE * np.diag(shared)[:, None])
    return inside & np.where(is_block[:, None], of_block, of_peak) & (passing >= passing[:, None])
