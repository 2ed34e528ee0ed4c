"""Run the whole search on a batch of draws. The observed labels take the very same path as the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sccn_bids.stats.job import Job
from sccn_bids.stats.search.resampled import Resampled
from sccn_bids.stats.search.searchers import RESAMPLE, Advance, Batch, Store, searcher_of


@dataclass(frozen=True, eq=False)
class NullBatch:
    """For each of some draws: the largest score of each contrast's scales, and of all |t| of edges, or NaN.

    `resampled` has the resamples that were searched beside them, which spares those a pass through the store.
    """

    draws: np.ndarray
    largest: np.ndarray
    max_t: np.ndarray
    resampled: tuple[Resampled, ...] = ()


def null_batch(
    job: Job, store: Store, draws: Sequence[int], advance: Advance = lambda draws: None
) -> NullBatch:
    """`advance` is told how many further draws are done."""
    searcher, count = searcher_of(job, store), len(draws)
    beside, batches = [one.resamples.beside(draws, job.n_draws) for one in job.each], []
    for one, model, numbers in zip(job.each, searcher.models, beside, strict=True):
        regressors = one.draws.regressors(model, draws), one.resamples.regressors(model, numbers)
        batches.append(Batch([*draws, *[RESAMPLE] * len(numbers)], np.concatenate(regressors)))
    share = count / sum(len(batch.draws) for batch in batches)
    largest, max_t = [], []
    resampled: list[Resampled] = []
    for contrast, (found, own_t) in enumerate(searcher.find(batches, lambda done: advance(done * share))):
        largest.append([candidates.largest for candidates in found[:count]])
        max_t.append(own_t[:count])
        resampled += map(partial(Resampled.of, contrast), beside[contrast], found[count:])
    return NullBatch(np.array(draws), np.hstack(largest), np.max(max_t, axis=0), tuple(resampled))
