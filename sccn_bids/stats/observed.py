"""Everything about the observed labels that needs the store."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sccn_bids.stats.blocks import EdgeSample
from sccn_bids.stats.job import Job
from sccn_bids.stats.result import Partition
from sccn_bids.stats.search.brainwide.candidates import score_by_series
from sccn_bids.stats.search.brainwide.observed import sample_edges
from sccn_bids.stats.search.brainwide.store import SeriesStore
from sccn_bids.stats.search.draws import Store, search
from sccn_bids.stats.search.score import Candidates, score_by_means


@dataclass(frozen=True, eq=False)
class Observed:
    """What draw 0 gave.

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


def observe(job: Job, store: Store) -> Observed:
    (candidates,), max_t = search(job, store, [0])
    lowered = replace(_without_extremes(job, store, candidates), partition=None)
    seen = Observed(
        lowered, candidates.largest, float(max_t[0]), None, None, store.pair_means, store.variances
    )
    if isinstance(store, SeriesStore):
        model = store.weigh(job.model.for_pair(store.pair_means))
        return replace(seen, samples=tuple(sample_edges(store, model, block) for block in lowered.blocks))
    pair, t = store.pair, np.concatenate([strip.t for strip in store.strips])
    if pair.within:
        t = np.triu(t) + np.triu(t).T
    if pair.valid is not None:
        t[pair.valid == 0] = np.nan
    rank_a, rank_b = (np.argsort(graph.order) for graph in pair.graphs)
    if partition := candidates.partition:
        partition = replace(
            partition, labels_a=partition.labels_a[rank_a], labels_b=partition.labels_b[rank_b]
        )
    return replace(seen, partition=partition, t=t[np.ix_(rank_a, rank_b)])


def _without_extremes(job: Job, store: Store, candidates: Candidates) -> Candidates:
    """Lower each score as far as the test of its means falls without the people far out in the variable.

    Such a person alone settles a fit, and permuting cannot tell an effect from that person's noise.
    """
    if not job.model.extremes:
        return candidates
    everyone = job.model.for_pair(store.pair_means)
    score: Any = score_by_means
    if isinstance(store, SeriesStore):
        score, everyone = score_by_series, store.weigh(everyone)
    (before,), (after,) = (
        score(store, model, model.unit[None], [candidates])
        for model in (everyone, everyone.without(job.model.extremes))
    )

    def lowered(scores: np.ndarray, whole: np.ndarray, left: np.ndarray) -> np.ndarray:
        return np.minimum(scores, scores * np.clip(left / np.maximum(whole, 1e-9), 0, 1))

    return replace(
        candidates,
        own=lowered(candidates.own, before.own, after.own),
        local=lowered(candidates.local, before.local, after.local),
    )
