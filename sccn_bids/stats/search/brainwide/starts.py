"""From one draw's best seed pairs to its blocks."""

from collections.abc import Iterator, Sequence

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
    lists = []
    for number, (side, best) in enumerate(zip(store.sides, partners, strict=True)):
        for own, other in sorted({grades, grades[::-1]}):
            seeds = np.flatnonzero((side.seeds.grades == own) & (best.keys[other] >> 16 > 0))
            named = Partners(best.keys[other, seeds])
            ends = np.array([seeds, named.seeds])
            ends = np.sort(ends, axis=0) if store.pair.within else ends[::-1] if number else ends
            lists.append(np.column_stack([named.scores, *ends, named.directions, _outstanding(named.scores)]))
    starts = np.concatenate(lists)
    best_first = starts[strongest(starts[:, 0], CONSIDERED)]
    met = set()
    for a, b, direction, outstanding in map(np.ndarray.tolist, best_first[:, 1:].astype(int)):
        if (a, b) not in met:
            met.add((a, b))
            yield Start((a, b), direction, bool(outstanding))


def _outstanding(scores: np.ndarray) -> np.ndarray:
    """Which seeds' best scores pass the highest that chance would give so many.

    Each is a maximum, so they follow Gumbel's law in noise. Its median and scale come from the quartiles.
    """
    if not len(scores):
        return scores > 0
    low, median, high = np.sort(scores)[np.array([1, 2, 3]) * len(scores) // 4]
    return scores > median + (high - low) / 1.57 * np.log(len(scores) * np.log(2))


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
