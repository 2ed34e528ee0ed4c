"""The two kinds of store behind one face: a search of maps of every edge, and one of the series."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block, EdgeSample
from sccn_bids.stats.edges import EdgeStore
from sccn_bids.stats.job import Job
from sccn_bids.stats.maps import EdgeMap, steps_for, t_maps
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.brainwide.candidates import (
    find_candidates,
    score_by_series,
    screening_share,
    with_best_sharpened,
)
from sccn_bids.stats.search.brainwide.observed import sample_edges
from sccn_bids.stats.search.brainwide.screen import screen
from sccn_bids.stats.search.brainwide.store import SeriesStore
from sccn_bids.stats.search.methods import METHODS
from sccn_bids.stats.search.resampled import SKETCH, sketch
from sccn_bids.stats.search.score import Candidates, score_by_means

Store = EdgeStore | SeriesStore  # what a search reads: `brainwide` the second, all other methods the first
Advance = Callable[[float], None]
RESAMPLE = -1  # stands for a resample among the numbers of draws. Its candidates come with `samples`


class Batch(NamedTuple):
    """What one contrast is to search: the numbers of some draws, and their (B, S) regressors."""

    draws: Sequence[int]
    regressors: np.ndarray


Found = tuple[list[Candidates], np.ndarray]  # the scored candidates and the largest |t| of each draw


class EdgeSearcher:
    """`stores` and `models` have an entry for each contrast. A model is the pair's own, as it is fitted."""

    def __init__(self, job: Job, store: EdgeStore) -> None:
        self._search, self._pair = job.search, store.pair
        self.stores = [replace(store, contrast=k) for k in range(len(job.each))]
        self.models = [one.model.for_pair(store.pair_means) for one in job.each]

    def find(self, batches: Sequence[Batch], advance: Advance) -> Iterator[Found]:
        """One contrast after another. `advance` is told of each search that is done."""
        for store, model, batch in zip(self.stores, self.models, batches, strict=True):
            yield self._find(store, model, batch, advance)

    def _find(self, store: EdgeStore, model: Model, batch: Batch, advance: Advance) -> Found:
        (draws, regressors), pair, dof = batch, store.pair, model.dof
        method = METHODS[self._search.method]
        maps, max_t = t_maps(store, regressors, dof)
        valid_a = pair.mask
        valid_b = valid_a if pair.within else np.ascontiguousarray(valid_a.T)
        found = []
        for draw, t_map, steps in zip(draws, maps, steps_for(max_t, dof), strict=True):
            candidates = method.find(EdgeMap(t_map, valid_a, valid_b, steps), pair, self._search, dof)
            if draw == RESAMPLE:
                candidates = replace(candidates, samples=self._sketches(t_map, steps, candidates.blocks))
            found.append(replace(candidates, partition=None) if draw else candidates)
            advance(1)
        del maps, t_map
        return method.score(store, model, regressors, found) if method.score else found, max_t

    def score(self, contrast: int, model: Model, candidates: Candidates) -> Candidates:
        """The same blocks, scored by people's means under another model."""
        return score_by_means(self.stores[contrast], model, model.unit[None], [candidates])[0]

    def observed_edges(
        self, contrast: int, blocks: Sequence[Block]
    ) -> tuple[np.ndarray | None, tuple[EdgeSample, ...]]:
        """Every edge's t in the caller's order; or, where no edge is fitted, a sample of each block's."""
        pair, t = self._pair, self.stores[contrast].t
        if pair.within:
            t = np.triu(t) + np.triu(t).T
        if pair.valid is not None:
            t[pair.valid == 0] = np.nan
        return t[np.ix_(*(np.argsort(graph.order) for graph in pair.graphs))], ()

    def _sketches(self, t_map: np.ndarray, steps: float, blocks: Sequence[Block]) -> tuple[EdgeSample, ...]:
        pair, samples = self._pair, []
        mean = t_map.sum(dtype=np.int64) / steps / (pair.n_edges * (1 + pair.within))
        for block in blocks:
            nodes, cells = sketch(block, pair)
            t = t_map[nodes.a[:, None], nodes.b][cells] / np.float32(steps)
            samples.append(EdgeSample(nodes, t, round(cells.mean() * block.size), mean))
        return tuple(samples)


class SeriesSearcher:
    """The same for `brainwide`, whose models weigh people. Its contrasts are screened together."""

    def __init__(self, job: Job, store: SeriesStore) -> None:
        self.stores = [replace(store, contrast=k) for k in range(len(job.each))]
        self.models = [
            own.weigh(one.model.for_pair(store.pair_means))
            for own, one in zip(self.stores, job.each, strict=True)
        ]

    def find(self, batches: Sequence[Batch], advance: Advance) -> Iterator[Found]:
        screening, count = screening_share(self.stores[0]), sum(len(batch.draws) for batch in batches)
        weights = [batch.regressors for batch in batches]
        screened = screen(self.stores, self.models, weights, lambda share: advance(screening * share * count))
        for store, model, batch, everyone in zip(self.stores, self.models, batches, screened, strict=True):
            found = []
            for draw, regressor, partners in zip(*batch, everyone, strict=True):
                candidates = find_candidates(store, model, regressor, partners, observed=draw == 0)
                found.append(
                    _sketched(store, model, regressor, candidates) if draw == RESAMPLE else candidates
                )
                advance(1 - screening)
            yield found, np.full(len(found), np.nan)

    def score(self, contrast: int, model: Model, candidates: Candidates) -> Candidates:
        return score_by_series(self.stores[contrast], model, candidates)

    def observed_edges(
        self, contrast: int, blocks: Sequence[Block]
    ) -> tuple[np.ndarray | None, tuple[EdgeSample, ...]]:
        store, model = self.stores[contrast], self.models[contrast]
        return None, tuple(sample_edges(store, model, model.unit, block) for block in blocks)


def _sketched(store: SeriesStore, model: Model, regressor: np.ndarray, candidates: Candidates) -> Candidates:
    candidates = with_best_sharpened(store, regressor, candidates)
    samples = (sample_edges(store, model, regressor, block, SKETCH) for block in candidates.blocks)
    return replace(candidates, samples=tuple(samples))


Searcher = EdgeSearcher | SeriesSearcher


def searcher_of(job: Job, store: Store) -> Searcher:
    return SeriesSearcher(job, store) if isinstance(store, SeriesStore) else EdgeSearcher(job, store)
