"""Run the whole search on a batch of draws. The observed labels take the very same path as the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sccn_bids.stats.job import Job
from sccn_bids.stats.search.resampled import Resampled
from sccn_bids.stats.search.searchers import RESAMPLE, Advance, Store, searcher_of


@dataclass(frozen=True, eq=False)
class NullBatch:
    """For each of some draws: the largest score of each scale, and the largest |t| of an edge, or NaN.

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
    searcher, numbers, count = searcher_of(job, store), job.resamples.beside(draws, job.n_draws), len(draws)
    regressors = (
        job.draws.regressors(searcher.model, draws),
        job.resamples.regressors(searcher.model, numbers),
    )
    found, max_t = searcher.find(
        [*draws, *[RESAMPLE] * len(numbers)],
        np.concatenate(regressors),
        lambda done: advance(done * count / (count + len(numbers))),
    )
    largest = np.array([candidates.largest for candidates in found[:count]])
    return NullBatch(
        np.array(draws), largest, max_t[:count], tuple(map(Resampled.of, numbers, found[count:]))
    )
