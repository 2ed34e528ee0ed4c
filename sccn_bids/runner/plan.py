"""Which permutations of which region pair a run computes, and in which passes over the data."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from sccn_bids.runner.budget import Budget
from sccn_bids.runner.estimate import PairEstimate, finishing_seconds, loop_slowness, product_rate
from sccn_bids.stats.job import Job
from sccn_bids.study.folder import Finished

START_SECONDS = 3.0  # loading the libraries and the kernels
NODE_SECONDS = 0.03  # Nipype's work for a node, and the node's small files


class Pass(NamedTuple):
    """One pass over a region pair's data: a batch of permutations, and perhaps the observed labels too."""

    permutations: range
    observed: bool


@dataclass(frozen=True)
class Share:
    """A run's part of the region pair at index `pair`: the observed search or not, and some permutations."""

    pair: int
    observed: bool
    permutations: tuple[range, ...]

    @property
    def n_permutations(self) -> int:
        return sum(map(len, self.permutations))


@dataclass(frozen=True)
class Plan:
    """The work of one run. Python, the Nipype graph and the estimate of the time all follow it."""

    job: Job
    budget: Budget
    shares: Sequence[Share]

    def passes(self, share: Share) -> list[Pass]:
        """The observed labels join the first batch. They are searched alone only where no batch is left."""
        batches = cut_batches(share.permutations, self.budget.batch_size[share.pair], self.budget.nprocs)
        first, *others = batches or [range(0)]
        return [Pass(first, share.observed), *(Pass(batch, observed=False) for batch in others)]

    def estimate_seconds(self, *, finishes: bool) -> float:
        """The run's time on this machine. A shard never `finishes` the result."""
        rate = product_rate()
        total = START_SECONDS + (finishing_seconds(self.job, rate) if finishes else 0)
        for share in self.shares:
            seconds = PairEstimate.of(self.job, self.job.pairs[share.pair]).seconds(rate)
            passes = self.passes(share)
            searching = sum(seconds.of_pass(len(batch), observed) for batch, observed in passes)
            total += (seconds.store + searching) / self.budget.n_cores
            # Two more nodes make and release the store. Half of a node's cost falls on the parent process.
            total += (len(passes) + 2) * NODE_SECONDS * loop_slowness(rate) / min(self.budget.nprocs, 2)
        return total


def shards_of(job: Job, n_shards: int = 1) -> list[list[Share]]:
    """The work of each shard of a job; with one shard, all of it."""
    return deal_shards([math.prod(pair.shape) for pair in job.pairs], job.permutations.count, n_shards)


def deal_shards(n_edges: Sequence[int], n_permutations: int, n_shards: int) -> list[list[Share]]:
    """The work of each shard, given each region pair's number of edges.

    Each shard that touches a pair has to make its store, so pairs are dealt out whole while there are enough
    of them. Beyond that, a pair's permutations are split among shards in proportion to its size.
    """
    everything = range(1, n_permutations + 1)
    pairs = range(len(n_edges))
    if n_shards <= len(pairs):
        loads = [(0, shard) for shard in range(n_shards)]  # a heap, with the lightest shard on top
        dealt: list[list[int]] = [[] for _ in range(n_shards)]
        for pair in sorted(pairs, key=lambda pair: -n_edges[pair]):
            load, lightest = loads[0]
            heapq.heapreplace(loads, (load + n_edges[pair], lightest))
            dealt[lightest].append(pair)
        return [[Share(pair, True, (everything,)) for pair in sorted(shard)] for shard in dealt]
    counts = _apportion(n_edges, [1] * len(pairs), n_shards)
    return [
        [Share(pair, observed=place == 0, permutations=(piece,))]
        for pair in pairs
        for place, piece in enumerate(_split(everything, counts[pair]))
    ]


def unfinished(shares: Sequence[Share], finished: Sequence[Finished]) -> list[Share]:
    """What each region pair's checkpoints leave of these shares. Their batches may have any boundaries."""
    left = []
    for share in shares:
        gaps = [gap for gap in share.permutations if gap]
        for batch in finished[share.pair].batches:
            before = [range(gap.start, min(gap.stop, batch.start)) for gap in gaps]
            after = [range(max(gap.start, batch.stop), gap.stop) for gap in gaps]
            gaps = sorted(filter(None, before + after), key=lambda gap: gap.start)
        observed = share.observed and not finished[share.pair].observed
        if observed or gaps:
            left.append(Share(share.pair, observed, tuple(gaps)))
    return left


def cut_batches(gaps: Sequence[range], largest: int, n_workers: int) -> list[range]:
    """Cut into even batches of at most `largest`, a multiple of the workers in number, so none idles."""
    lengths = [len(gap) for gap in gaps]
    fewest = [math.ceil(length / largest) for length in lengths]
    n_batches = min(n_workers * math.ceil(sum(fewest) / n_workers), sum(lengths))
    counts = _apportion(lengths, fewest, n_batches)
    return [batch for gap, count in zip(gaps, counts, strict=True) for batch in _split(gap, count)]


def _apportion(sizes: Sequence[int], fewest: Sequence[int], total: int) -> list[int]:
    """Into how many pieces to cut each of these sizes. A further piece goes where the pieces are largest."""
    counts = list(fewest)
    for _ in range(total - sum(counts)):
        counts[max(range(len(sizes)), key=lambda k: sizes[k] / counts[k])] += 1
    return counts


def _split(permutations: range, n_pieces: int) -> list[range]:
    starts = [permutations.start + len(permutations) * piece // n_pieces for piece in range(n_pieces + 1)]
    return [range(start, stop) for start, stop in pairwise(starts)]
