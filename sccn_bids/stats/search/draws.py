"""Run the whole search on a batch of draws. The observed labels take the very same path as the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sccn_bids.stats.edges import EdgeStore
from sccn_bids.stats.job import Job
from sccn_bids.stats.maps import EdgeMap, steps_for, t_maps
from sccn_bids.stats.search.brainwide.candidates import find_candidates
from sccn_bids.stats.search.brainwide.store import SeriesStore
from sccn_bids.stats.search.methods import METHODS
from sccn_bids.stats.search.score import Candidates

Store = EdgeStore | SeriesStore  # what a search reads: `brainwide` the second, all other methods the first


@dataclass(frozen=True, eq=False)
class NullBatch:
    """For each of some draws: the largest score of each scale, and the largest |t| of an edge, or NaN."""

    draws: np.ndarray
    largest: np.ndarray
    max_t: np.ndarray


def search(
    job: Job, store: Store, draws: Sequence[int], advance: Callable[[float], None] = lambda draws: None
) -> tuple[list[Candidates], np.ndarray]:
    """The scored candidates and the largest |t| of each draw. `advance` is told of each draw that is done."""
    model = job.model.for_pair(store.pair_means)
    if isinstance(store, SeriesStore):
        model = store.weigh(model)
        found = find_candidates(store, model, draws, job.draws.regressors(model, draws), advance)
        return found, np.full(len(draws), np.nan)
    regressors = job.draws.regressors(model, draws)
    pair, method = store.pair, METHODS[job.search.method]
    maps, max_t = t_maps(store, regressors, model.dof)
    valid_a = pair.mask
    valid_b = valid_a if pair.within else np.ascontiguousarray(valid_a.T)
    found = []
    for draw, t_map, steps in zip(draws, maps, steps_for(max_t, model.dof), strict=True):
        candidates = method.find(EdgeMap(t_map, valid_a, valid_b, steps), pair, job.search, model.dof)
        found.append(replace(candidates, partition=None) if draw else candidates)
        advance(1)
    del maps, t_map
    return method.score(store, model, regressors, found) if method.score else found, max_t


def null_batch(
    job: Job, store: Store, draws: Sequence[int], advance: Callable[[float], None] = lambda draws: None
) -> NullBatch:
    found, max_t = search(job, store, draws, advance)
    return NullBatch(np.array(draws), np.array([candidates.largest for candidates in found]), max_t)
