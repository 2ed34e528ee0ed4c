"""Which of a resample's own findings stands for each reported one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.region_pair import RegionPair


class Choice(NamedTuple):
    """A finding's block, the index of its region pair, and its statistic in units that all pairs share."""

    pair: int
    block: Block
    strength: float


class Overlaps:
    """Compares blocks with some others of one region pair."""

    def __init__(self, pair: RegionPair, blocks: Sequence[Block]) -> None:
        self._within, self._directions = pair.within, np.array([block.direction for block in blocks])
        self._sizes = np.array([block.size for block in blocks])
        self._in_a, self._in_b = (np.zeros((length, len(blocks)), bool) for length in pair.shape)
        for k, block in enumerate(blocks):
            self._in_a[block.a, k] = self._in_b[block.b, k] = True

    def dice(self, block: Block) -> np.ndarray:
        """(2, K) the Dice of its edges with each one's, as it lies and with its ends swapped.

        It is 0 for the other direction, and for swapped ends unless they are of one region.
        """
        shared = np.zeros((2, len(self._sizes)))
        for way, (a, b) in enumerate([(block.a, block.b), (block.b, block.a)][: 1 + self._within]):
            shared[way] = self._in_a[a].sum(axis=0) * self._in_b[b].sum(axis=0)
        return 2 * shared * (self._directions == block.direction) / (self._sizes + block.size)


def stability(
    pair: RegionPair, reported: Sequence[Block], resampled: Sequence[Sequence[Block]]
) -> tuple[np.ndarray, np.ndarray]:
    """(K, n) and (K, m) in the caller's order: how often a node is in the block most like a reported one."""
    overlaps = Overlaps(pair, reported)
    counts_a, counts_b = (np.zeros((len(reported), length), np.float32) for length in pair.shape)
    for blocks in filter(len, resampled):
        dice = np.concatenate([overlaps.dice(block) for block in blocks])
        for k in np.flatnonzero(dice.any(axis=0)):
            best, swapped = divmod(int(dice[:, k].argmax()), 2)
            a, b = blocks[best].for_caller(pair)[:: 1 - 2 * swapped]
            counts_a[k, a] += 1
            counts_b[k, b] += 1
    return counts_a / len(resampled), counts_b / len(resampled)


class Matcher:
    """Pairs the findings of a study, which come best first, with those of each resample.

    Nothing but the rank says which block stands for a finding. Only among the significant ones, where effects
    of like strength change places, does overlap decide; and then among as many of the resample's best.
    """

    def __init__(self, pairs: Sequence[RegionPair], reported: Sequence[Choice], n_significant: int) -> None:
        self._count, self._significant = len(reported), n_significant
        self._ranks: dict[int, list[int]] = {}
        for rank, choice in enumerate(reported[:n_significant]):
            self._ranks.setdefault(choice.pair, []).append(rank)
        self._overlaps = {
            pair: Overlaps(pairs[pair], [reported[rank].block for rank in ranks])
            for pair, ranks in self._ranks.items()
        }

    def match(self, choices: Sequence[Choice]) -> dict[int, Choice]:
        """By the findings' ranks. The lowest go without, if the resample has fewer."""
        ranked = sorted(choices, key=lambda choice: -choice.strength)[: self._count]
        alike = []
        for place, choice in enumerate(ranked[: self._significant]):
            if choice.pair in self._ranks:
                dice = self._overlaps[choice.pair].dice(choice.block).max(axis=0)
                alike += [(-dice[k], self._ranks[choice.pair][k], place) for k in np.flatnonzero(dice)]
        matched, spare = {}, dict(enumerate(ranked))
        for _, rank, place in sorted(alike):
            if rank not in matched and place in spare:
                matched[rank] = spare.pop(place)
        waiting = [rank for rank in range(self._count) if rank not in matched]
        return matched | dict(zip(waiting, spare.values(), strict=False))
