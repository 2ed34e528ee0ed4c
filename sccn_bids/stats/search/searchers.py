"""The two kinds of store behind one face: a search of maps of every edge, and one of the series."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sccn_bids.stats.blocks import Block, EdgeSample
from sccn_bids.stats.edges import EdgeStore
from sccn_bids.stats.job import Job
from sccn_bids.stats.maps import EdgeMap, steps_for, t_maps
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.brainwide.candidates import find_candidates, score_by_series, with_best_sharpened
from sccn_bids.stats.search.brainwide.observed import sample_edges
from sccn_bids.stats.search.brainwide.store import SeriesStore
from sccn_bids.stats.search.methods import METHODS
from sccn_bids.stats.search.resampled import SKETCH, sketch
from sccn_bids.stats.search.score import Candidates, score_by_means

Store = EdgeStore | SeriesStore  # what a search reads: `brainwide` the second, all other methods the first
Advance = Callable[[float], None]
RESAMPLE = -1  # stands for a resample among the numbers of draws. Its candidates come with `samples`


class EdgeSearcher:
    """`model` is the pair's own, as the search fits it."""

    def __init__(self, job: Job, store: EdgeStore) -> None:
        self._search, self._store = job.search, store
        self.model = job.model.for_pair(store.pair_means)

    def find(
        self, draws: Sequence[int], regressors: np.ndarray, advance: Advance
    ) -> tuple[list[Candidates], np.ndarray]:
        """The scored candidates and the largest |t| of each draw. `advance` is told of each that is done."""
        store, pair, dof = self._store, self._store.pair, self.model.dof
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
        return method.score(store, self.model, regressors, found) if method.score else found, max_t

    def score(self, model: Model, candidates: Candidates) -> Candidates:
        """The same blocks, scored by people's means under another model."""
        return score_by_means(self._store, model, model.unit[None], [candidates])[0]

    def observed_edges(self, blocks: Sequence[Block]) -> tuple[np.ndarray | None, tuple[EdgeSample, ...]]:
        """Every edge's t in the caller's order; or, where no edge is fitted, a sample of each block's."""
        pair, t = self._store.pair, np.concatenate([strip.t for strip in self._store.strips])
        if pair.within:
            t = np.triu(t) + np.triu(t).T
        if pair.valid is not None:
            t[pair.valid == 0] = np.nan
        return t[np.ix_(*(np.argsort(graph.order) for graph in pair.graphs))], ()

    def _sketches(self, t_map: np.ndarray, steps: float, blocks: Sequence[Block]) -> tuple[EdgeSample, ...]:
        pair, samples = self._store.pair, []
        mean = t_map.sum(dtype=np.int64) / steps / (pair.n_edges * (1 + pair.within))
        for block in blocks:
            nodes, cells = sketch(block, pair)
            t = t_map[nodes.a[:, None], nodes.b][cells] / np.float32(steps)
            samples.append(EdgeSample(nodes, t, round(cells.mean() * block.size), mean))
        return tuple(samples)


class SeriesSearcher:
    """The same for `brainwide`, whose `model` weighs people."""

    def __init__(self, job: Job, store: SeriesStore) -> None:
        self._store = store
        self.model = store.weigh(job.model.for_pair(store.pair_means))

    def find(
        self, draws: Sequence[int], regressors: np.ndarray, advance: Advance
    ) -> tuple[list[Candidates], np.ndarray]:
        found = find_candidates(self._store, self.model, draws, regressors, advance)
        for k in np.flatnonzero(np.equal(draws, RESAMPLE)):
            found[k] = self._sketched(
                with_best_sharpened(self._store, regressors[k], found[k]), regressors[k]
            )
        return found, np.full(len(draws), np.nan)

    def score(self, model: Model, candidates: Candidates) -> Candidates:
        return score_by_series(self._store, model, model.unit[None], [candidates])[0]

    def observed_edges(self, blocks: Sequence[Block]) -> tuple[np.ndarray | None, tuple[EdgeSample, ...]]:
        return None, tuple(sample_edges(self._store, self.model, self.model.unit, block) for block in blocks)

    def _sketched(self, candidates: Candidates, regressor: np.ndarray) -> Candidates:
        samples = (
            sample_edges(self._store, self.model, regressor, block, SKETCH) for block in candidates.blocks
        )
        return replace(candidates, samples=tuple(samples))


Searcher = EdgeSearcher | SeriesSearcher


def searcher_of(job: Job, store: Store) -> Searcher:
    return SeriesSearcher(job, store) if isinstance(store, SeriesStore) else EdgeSearcher(job, store)
