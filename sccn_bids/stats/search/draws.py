"""Run the whole search on a batch of draws. The observed labels take the very same path as the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sccn_bids.stats.edges import EdgeStore
from sccn_bids.stats.job import Job
from sccn_bids.stats.maps import EdgeMap, steps_for, t_maps
from sccn_bids.stats.search.methods import METHODS
from sccn_bids.stats.search.score import Candidates


@dataclass(frozen=True, eq=False)
class NullBatch:
    """For each of some draws: the largest score of each scale, and the largest |t| of an edge."""

    draws: np.ndarray
    largest: np.ndarray
    max_t: np.ndarray


def search(
    job: Job, store: EdgeStore, draws: Sequence[int], on_draw: Callable[[], None] = lambda: None
) -> tuple[list[Candidates], np.ndarray]:
    """The scored candidates and the largest |t| of each draw. Only draw 0 keeps its partition."""
    pair, method = store.pair, METHODS[job.search.method]
    model = job.model.for_pair(store.pair_means)
    regressors = job.draws.regressors(model, draws)
    maps, max_t = t_maps(store, regressors, model.dof)
    valid_a = pair.mask
    valid_b = valid_a if pair.within else np.ascontiguousarray(valid_a.T)
    found = []
    for draw, t_map, steps in zip(draws, maps, steps_for(max_t, model.dof), strict=True):
        candidates = method.find(EdgeMap(t_map, valid_a, valid_b, steps), pair, job.search, model.dof)
        found.append(replace(candidates, partition=None) if draw else candidates)
        on_draw()
    del maps, t_map
    return method.score(store, model, regressors, found) if method.score else found, max_t


def null_batch(
    job: Job, store: EdgeStore, draws: Sequence[int], on_draw: Callable[[], None] = lambda: None
) -> NullBatch:
    found, max_t = search(job, store, draws, on_draw)
    return NullBatch(np.array(draws), np.array([candidates.largest for candidates in found]), max_t)
