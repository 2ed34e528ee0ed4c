"""From one draw's best seed pairs to its blocks."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from sccn_bids.stats.blocks import strongest
from sccn_bids.stats.search.brainwide.refine import Refined, Start, refine
from sccn_bids.stats.search.brainwide.screen import Partners
from sccn_bids.stats.search.brainwide.seeds import FINE, MIDDLE, WIDE
from sccn_bids.stats.search.brainwide.store import SeriesStore

# For each pair of grades: how many starts are always refined, and how many at most. The search goes past the
# first number only for outstanding starts, of which noise makes few.
TRIES = {
    (FINE, FINE): (3, 48),
    (FINE, MIDDLE): (1, 12),
    (MIDDLE, MIDDLE): (2, 16),
    (FINE, WIDE): (1, 6),
    (MIDDLE, WIDE): (1, 4),
    (WIDE, WIDE): (1, 4),
}
CONSIDERED = 2000  # of a list's best starts
KNOWN = 0.25  # a start with this share of its edges in a block of its direction would end as that block


def find_blocks(
    store: SeriesStore, regressor: np.ndarray, partners: Sequence[Partners]
) -> list[list[Refined]]:
    """The blocks that each pair of grades leads to."""
    weights = store.timeline.spread_over(regressor)
    return [
        _refine_all(store, weights, _starts(store, partners, grades), *tries)
        for grades, tries in TRIES.items()
    ]


def _starts(store: SeriesStore, partners: Sequence[Partners], grades: tuple[int, int]) -> Iterator[Start]:
    """Each seed of either grade with its best partner of the other, best first."""
    lists, scores, limits = [], [], []
    for number, (side, best) in enumerate(zip(store.sides, partners, strict=True)):
        for own, other in sorted({grades, grades[::-1]}):
            seeds = side.seeds.of_grade[own]
            lists.append((number, seeds.start, best.keys[other, seeds]))
            scores.append((lists[-1][2] >> 16).astype(np.int16))
            limits.append(_highest_by_chance(scores[-1][scores[-1] > 0]))
    firsts, met = [0, *accumulate(map(len, scores))], set()
    for place in strongest(np.concatenate(scores), CONSIDERED):
        which = bisect_right(firsts, place) - 1
        (number, first, keys), at = lists[which], int(place) - firsts[which]
        named = Partners(keys[at])
        a, b = first + at, int(named.seeds)
        ends = (b, a) if (b < a if store.pair.within else number) else (a, b)
        if ends not in met:
            met.add(ends)
            yield Start(ends, int(named.directions), bool(scores[which][at] > limits[which]))


def _highest_by_chance(scores: np.ndarray) -> float:
    """Of so many seeds' best scores. One that passes this is outstanding.

    Each is a maximum, so they follow Gumbel's law in noise. Its median and scale come from the quartiles.
    """
    if not len(scores):
        return 0.0
    ranked = np.sort(scores)
    low, median, high = (int(ranked[k * len(scores) // 4]) for k in (1, 2, 3))
    return median + (high - low) / 1.57 * math.log(len(scores) * math.log(2))


def _refine_all(
    store: SeriesStore, weights: np.ndarray, starts: Iterator[Start], usual: int, most: int
) -> list[Refined]:
    """One strong effect makes hundreds of good starts. Those inside it cost no try, so others get theirs."""
    blocks: list[Refined] = []
    in_a, in_b = (np.zeros((2 * most, length), bool) for length in store.pair.shape)
    directions, tries, spare = np.zeros(2 * most), 0, usual
    for start in starts:
        a, b = store.sides[0].seeds[start.seeds[0]], store.sides[-1].seeds[start.seeds[1]]
        known = slice(len(blocks))
        shared = in_a[known, a].sum(axis=1) * in_b[known, b].sum(axis=1)
        if store.pair.within:
            shared = np.maximum(shared, in_a[known, b].sum(axis=1) * in_b[known, a].sum(axis=1))
        if (shared[directions[known] == start.direction] > KNOWN * len(a) * len(b)).any():
            continue
        for refined in refine(store, weights, start):
            k, block = len(blocks), refined.block
            in_a[k, block.a], in_b[k, block.b], directions[k] = True, True, block.direction
            blocks.append(refined)
        tries, spare = tries + 1, spare - (not start.outstanding)
        if tries == most or not spare:
            break
    return blocks
