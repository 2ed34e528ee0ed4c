"""Which of a resample's findings stands for each reported one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.region_pair import RegionPair


class Choice(NamedTuple):
    """The index of a finding's region pair, its block, and its statistic in units that all pairs share."""

    pair: int
    block: Block
    strength: float


class Overlaps:
    """Compares blocks with some reported ones of the same region pair."""

    def __init__(self, pair: RegionPair, reported: Sequence[Choice]) -> None:
        blocks = [choice.block for choice in reported]
        self._within = pair.within
        self._directions = np.array([block.direction for block in blocks])
        self._sizes = np.array([block.size for block in blocks])
        self._in_a, self._in_b = (np.zeros((n_nodes, len(blocks)), bool) for n_nodes in pair.shape)
        for k, block in enumerate(blocks):
            self._in_a[block.a, k] = self._in_b[block.b, k] = True

    def dice(self, block: Block) -> np.ndarray:
        """(2, reported) the Dice of this block's edges with theirs, as it lies and with its ends swapped.

        It is 0 for the other direction, and for swapped ends unless they are of one region.
        """
        shared = np.zeros((2, len(self._sizes)))
        shared[0] = self._in_a[block.a].sum(axis=0) * self._in_b[block.b].sum(axis=0)
        if self._within:
            shared[1] = self._in_a[block.b].sum(axis=0) * self._in_b[block.a].sum(axis=0)
        shared[:, self._directions != block.direction] = 0
        return 2 * shared / (self._sizes + block.size)


def stability(
    pair: RegionPair, reported: Sequence[Choice], resampled: Sequence[Sequence[Choice]]
) -> tuple[np.ndarray, np.ndarray]:
    """The share of resamples in which a node is in the block that is most like a reported one.

    Returns (reported, nodes of A) and (reported, nodes of B), in the caller's order.
    """
    overlaps = Overlaps(pair, reported)
    counts_a, counts_b = (np.zeros((len(reported), n_nodes), np.float32) for n_nodes in pair.shape)
    for choices in filter(len, resampled):
        dice = np.concatenate([overlaps.dice(choice.block) for choice in choices])
        for k in np.flatnonzero(dice.any(axis=0)):
            best, swapped = divmod(int(dice[:, k].argmax()), 2)
            a, b = choices[best].block.for_caller(pair)
            if swapped:
                a, b = b, a
            counts_a[k, a] += 1
            counts_b[k, b] += 1
    return counts_a / len(resampled), counts_b / len(resampled)


class Matcher:
    """Pairs the findings of a study, which come best first, with those of each resample.

    Nothing but the rank says which block stands for a finding. Only among the significant ones, where effects
    of like strength change places, does overlap decide; and then among as many of the resample's best.
    """

    def __init__(self, pairs: Sequence[RegionPair], reported: Sequence[Choice], n_significant: int) -> None:
        self._n_reported, self._n_significant = len(reported), n_significant
        self._ranks: dict[int, list[int]] = {}  # of each region pair's significant findings
        for rank, choice in enumerate(reported[:n_significant]):
            self._ranks.setdefault(choice.pair, []).append(rank)
        self._overlaps = {
            pair: Overlaps(pairs[pair], [reported[rank] for rank in ranks])
            for pair, ranks in self._ranks.items()
        }

    def match(self, choices: Sequence[Choice]) -> dict[int, Choice]:
        """A resample's choices by the reported ranks. The lowest go without if it has fewer."""
        ranked = sorted(choices, key=lambda choice: -choice.strength)[: self._n_reported]
        overlapping = []
        for place, choice in enumerate(ranked[: self._n_significant]):
            if choice.pair in self._ranks:
                dice = self._overlaps[choice.pair].dice(choice.block).max(axis=0)
                overlapping += [(-dice[k], self._ranks[choice.pair][k], place) for k in np.flatnonzero(dice)]
        matched = {}
        unused = dict(enumerate(ranked))
        for _, rank, place in sorted(overlapping):
            if rank not in matched and place in unused:
                matched[rank] = unused.pop(place)
        unmatched = [rank for rank in range(self._n_reported) if rank not in matched]
        return matched | dict(zip(unmatched, unused.values(), strict=False))
