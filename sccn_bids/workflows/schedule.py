"""Which permutations of which region pair a run computes, and in which batches."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Share:
    """A run's part of one region pair: the observed search or not, and some permutations (from 1)."""

    pair: int
    observed: bool
    permutations: tuple[range, ...]

    @property
    def n_permutations(self) -> int:
        return sum(map(len, self.permutations))


def deal_shards(edges: Sequence[int], n_permutations: int, count: int) -> list[list[Share]]:
    """The work of each of `count` shards, given each pair's number of edges.

    Each shard that touches a pair has to fit its edges, so pairs are dealt out whole while there are enough
    of them. Beyond that, a pair's permutations are split among shards in proportion to its size.
    """
    everything = range(1, n_permutations + 1)
    if count <= len(edges):
        loads = [(0, shard) for shard in range(count)]  # a heap, with the lightest shard on top
        owned: list[list[int]] = [[] for _ in range(count)]
        for pair in sorted(range(len(edges)), key=lambda pair: -edges[pair]):
            load, lightest = loads[0]
            heapq.heapreplace(loads, (load + edges[pair], lightest))
            owned[lightest].append(pair)
        return [[Share(pair, True, (everything,)) for pair in sorted(own)] for own in owned]
    shards = [1] * len(edges)
    for _ in range(count - len(edges)):
        shards[max(range(len(edges)), key=lambda pair: edges[pair] / shards[pair])] += 1
    return [
        [Share(pair, place == 0, (permutations,))]
        for pair, n in enumerate(shards)
        for place, permutations in enumerate(_split(everything, n))
    ]


def remaining(share: Share, observed_done: bool, done: Iterable[range]) -> Share | None:
    """What finished batches, of any boundaries, leave of a share; None if nothing."""
    gaps = [permutations for permutations in share.permutations if permutations]
    for batch in done:
        pieces = (
            piece
            for gap in gaps
            for piece in (
                range(gap.start, min(gap.stop, batch.start)),
                range(max(gap.start, batch.stop), gap.stop),
            )
        )
        gaps = [piece for piece in pieces if piece]
    observed = share.observed and not observed_done
    return Share(share.pair, observed, tuple(gaps)) if observed or gaps else None


def batches(gaps: Sequence[range], largest: int, workers: int, late: int = 0) -> list[range]:
    """Cut into even batches of at most `largest`, a multiple of the workers in number, so none idles.

    One worker starts `late` by the time of so many permutations. The last batch falls to it, and is shorter.
    """
    counts = [math.ceil(len(gap) / largest) for gap in gaps]
    wanted = min(workers * math.ceil(sum(counts) / workers), sum(map(len, gaps)))
    for _ in range(wanted - sum(counts)):
        counts[max(range(len(gaps)), key=lambda gap: len(gaps[gap]) / counts[gap])] += 1
    cut = [_split(gap, count) for gap, count in zip(gaps, counts, strict=True)]
    if gaps and workers > 1:
        gap, count = gaps[-1], counts[-1]
        cut[-1] = _split(gap, count, min(late, count * largest - len(gap), len(gap) // count // 2))
    return [batch for own in cut for batch in own]


def _split(permutations: range, count: int, shorter: int = 0) -> list[range]:
    """Even pieces, but for a last one that is `shorter`."""
    starts = [permutations.start + (len(permutations) + shorter) * part // count for part in range(count)]
    return [range(start, stop) for start, stop in pairwise([*starts, permutations.stop])]
