"""Run the whole search on a batch of permutations. The observed labels take the very same path as those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sccn_bids.stats.edges import EdgeFit, Edges, tiles
from sccn_bids.stats.job import Job
from sccn_bids.stats.model import Model
from sccn_bids.stats.permutations import Permutations
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.resamples import ordinary_people
from sccn_bids.stats.result import Partition
from sccn_bids.stats.search.batch import GUARDED, Batch, Candidates, Searched
from sccn_bids.stats.search.published import search_as_published
from sccn_bids.stats.search.scan import Contrast
from sccn_bids.stats.search.sccn import search_sccn
from sccn_bids.stats.search.store import Baseline, Store
from sccn_bids.stats.threads import Advance

N_PILOTS = 30  # enough for a rough median and 90th percentile, at 3% of the usual permutations


@dataclass(frozen=True, eq=False)
class Observed:
    """What the observed labels gave for one contrast.

    Attributes
    ----------
    candidates : their nodes are in the order of the graphs. All other maps are in the caller's.
    largest, max_t : their entries in the nulls.
    relative, handicaps : (scales,) which scores are not plain ones, and what each loses against the others.
    t, evidence, partition, pair_means : as in `Result`.
    spreads : (S,) the SD of each person's residuals.
    """

    candidates: Candidates
    largest: np.ndarray
    max_t: float
    relative: np.ndarray
    handicaps: np.ndarray
    t: np.ndarray | None
    evidence: tuple[np.ndarray, np.ndarray] | None
    partition: Partition
    pair_means: np.ndarray
    spreads: np.ndarray


@dataclass(frozen=True, eq=False)
class Resampled:
    """The findings of one resample of one contrast."""

    contrast: int
    number: int
    candidates: Candidates


@dataclass(frozen=True, eq=False)
class NullBatch:
    """Some permutations' maxima, as in `Searched`, with the scales of one contrast after another.

    `resampled` has the resamples that were searched beside them, which spares those a pass over the data.
    """

    permutations: np.ndarray
    largest: np.ndarray
    max_t: np.ndarray
    resampled: tuple[Resampled, ...] = ()


def search_permutations(
    job: Job, store: Store, permutations: Sequence[int], observed: bool, advance: Advance = lambda share: None
) -> tuple[tuple[Observed, ...], NullBatch]:
    """In one pass over the data: the observed labels if asked for, for each contrast; and these permutations.

    Findings are looked for without the people who are extreme in the tested variable. One of those settles a
    fit alone, and permuting cannot tell an effect from that person's noise.
    """
    beside = [own.resamples.beside(permutations, job.permutations.count) for own in job.by_contrast]
    batches = [
        _batch(own, store, permutations, numbers, observed)
        for own, numbers in zip(job.by_contrast, beside, strict=True)
    ]
    shape = store.pair.shape if job.search.method == "published" else store.layout.valid.shape
    maps = [np.full(shape, np.nan, np.float32) if observed else None for _ in batches]
    searched = _search(job, store, batches, maps, advance)

    seen = [
        _observed(job, store, own, t, spreads)
        for own, t, spreads in zip(searched, maps, store.prepared.spreads, strict=True)
        if t is not None
    ]
    permuted = slice(int(observed), None)
    resampled = [
        Resampled(contrast, number, candidates)
        for contrast, own in enumerate(searched)
        for number, candidates in zip(beside[contrast], own.candidates[permuted], strict=True)
    ]
    largest = np.dstack([own.largest[permuted] for own in searched])
    max_t = np.max([own.max_t[permuted] for own in searched], axis=0)
    return tuple(seen), NullBatch(np.array(permutations), largest, max_t, tuple(resampled))


def observe(job: Job, store: Store) -> tuple[Observed, ...]:
    return search_permutations(job, store, [], observed=True)[0]


def _observed(job: Job, store: Store, searched: Searched, t: np.ndarray, spreads: np.ndarray) -> Observed:
    """From a batch that the observed labels lead, with the maps in the caller's order."""
    pair, is_published = store.pair, job.search.method == "published"
    candidates, largest, partition = searched.candidates[0], searched.largest[0], searched.partition
    rank_a, rank_b = (np.argsort(graph.order) for graph in pair.graphs)
    t = np.fmax(t, t.T) if pair.within else t
    edge_t, evidence = None, None
    if is_published or pair.has_single_edges:
        edge_t = t[np.ix_(rank_a, rank_b)]
    else:
        clumps_a, clumps_b = (side.clumps.of_node for side in store.layout.sides)
        evidence = _strongest(t)[clumps_a[rank_a]], _strongest(t.T)[clumps_b[rank_b]]
    baselines = [Baseline.ZERO] if is_published else [scale.baseline for scale in store.scales]
    return Observed(
        candidates=replace(candidates, scores=np.minimum(candidates.scores, largest[GUARDED])),
        largest=largest,
        max_t=float(searched.max_t[0]),
        relative=np.array(baselines) != Baseline.ZERO,
        handicaps=np.zeros(1) if is_published else store.handicaps,
        t=edge_t,
        evidence=evidence,
        partition=replace(
            partition, labels_a=partition.labels_a[rank_a], labels_b=partition.labels_b[rank_b]
        ),
        pair_means=store.prepared.pair_means,
        spreads=spreads,
    )


def _batch(
    job: Job, store: Store, permutations: Sequence[int], resamples: Sequence[int], observed: bool
) -> Batch:
    """Of one contrast. The pilots depend on the design alone, so every batch has the same."""
    inside = job.resamples.inside(resamples)
    if observed:
        permutations, inside = [0, *permutations], np.vstack([ordinary_people(job.model), inside])
    pilots = Permutations(job.model, N_PILOTS, seed=0)
    numbers = range(1, 1 + pilots.count * bool(len(inside)))
    model = job.model.for_pair(store.prepared.pair_means)
    return Batch(model, job.permutations.columns(permutations), inside, pilots.columns(numbers))


def _search(
    job: Job, store: Store, batches: Sequence[Batch], maps: Sequence[np.ndarray | None], advance: Advance
) -> list[Searched]:
    """`maps` has, for each contrast, the one to fill with the observed t; or None."""
    if job.search.method == "sccn":
        contrasts = [Contrast(*own) for own in zip(batches, store.prepared.noise, maps, strict=True)]
        return search_sccn(store, job.search, contrasts, advance, job.n_threads)
    for batch, t in zip(batches, maps, strict=True):
        if t is not None:
            _fit_edges(store.pair, batch.model, t)
    return [
        search_as_published(store.pair, job.search, own, lambda share: advance(share / len(batches)))
        for own in batches
    ]


def _fit_edges(pair: RegionPair, model: Model, t: np.ndarray) -> None:
    fit, edges = EdgeFit(model, model.unit[None], t), Edges(pair)
    for tile in tiles(edges, pair.valid):
        rows, columns = tile.cells()
        for chunk, (values,) in tile.chunks(edges):
            fit.add(values, rows[chunk], columns[chunk])


def _strongest(t: np.ndarray) -> np.ndarray:
    """Each row's t of the largest size."""
    highest, lowest = np.fmax.reduce(t, axis=1, initial=0), np.fmin.reduce(t, axis=1, initial=0)
    return np.asarray(np.where(highest >= -lowest, highest, lowest))
