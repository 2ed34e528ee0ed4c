"""Everything about the observed labels that needs the store."""

from dataclasses import dataclass, replace

import numpy as np

from sccn_bids.stats.blocks import EdgeSample
from sccn_bids.stats.job import Job
from sccn_bids.stats.result import Partition
from sccn_bids.stats.search.score import Candidates
from sccn_bids.stats.search.searchers import Batch, Searcher, Store, searcher_of


@dataclass(frozen=True, eq=False)
class Observed:
    """What draw 0 gave for one contrast.

    Attributes
    ----------
    candidates : their voxels are in the order of the graphs. `t` and `partition` are in the caller's.
    largest, max_t : the observed labels' entries in the nulls.
    t, samples : every edge's t; or, where no edge is fitted, a sample of each candidate's.
    pair_means, variances : (S,) as in the store.
    """

    candidates: Candidates
    largest: np.ndarray
    max_t: float
    partition: Partition | None
    t: np.ndarray | None
    pair_means: np.ndarray
    variances: np.ndarray
    samples: tuple[EdgeSample, ...] = ()


def observe(job: Job, store: Store) -> tuple[Observed, ...]:
    """For each contrast."""
    searcher, seen = searcher_of(job, store), []
    own = zip(job.each, searcher.models, strict=True)
    batches = [Batch([0], one.draws.regressors(model, [0])) for one, model in own]
    for contrast, ((candidates,), max_t) in enumerate(searcher.find(batches, lambda done: None)):
        lowered = replace(_without_extremes(job, searcher, contrast, candidates), partition=None)
        if partition := candidates.partition:
            rank_a, rank_b = (np.argsort(graph.order) for graph in store.pair.graphs)
            partition = replace(
                partition, labels_a=partition.labels_a[rank_a], labels_b=partition.labels_b[rank_b]
            )
        t, samples = searcher.observed_edges(contrast, lowered.blocks)
        by_person = store.pair_means, searcher.stores[contrast].variances
        seen.append(Observed(lowered, candidates.largest, float(max_t[0]), partition, t, *by_person, samples))
    return tuple(seen)


def _without_extremes(job: Job, searcher: Searcher, contrast: int, candidates: Candidates) -> Candidates:
    """Lower each score as far as the test of its means falls without the people far out in the variable.

    Such a person alone settles a fit, and permuting cannot tell an effect from that person's noise.
    """
    model, extremes = searcher.models[contrast], job.each[contrast].model.extremes
    if not extremes:
        return candidates
    before, after = (searcher.score(contrast, own, candidates) for own in (model, model.without(extremes)))

    def lowered(scores: np.ndarray, whole: np.ndarray, left: np.ndarray) -> np.ndarray:
        return np.minimum(scores, scores * np.clip(left / np.maximum(whole, 1e-9), 0, 1))

    return replace(
        candidates,
        own=lowered(candidates.own, before.own, after.own),
        local=lowered(candidates.local, before.local, after.local),
    )
