"""Run the search and the pattern tests on a batch of permutations, and on the observed labels alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sccn_bids.stats.findings import Partition
from sccn_bids.stats.job import Job
from sccn_bids.stats.pattern.pieces import Piece, pattern_pieces
from sccn_bids.stats.permutations import Permutations
from sccn_bids.stats.resamples import ordinary_people
from sccn_bids.stats.search.batch import GUARDED, Batch, Candidates, Searched
from sccn_bids.stats.search.planting import Planting
from sccn_bids.stats.search.published import search_as_published
from sccn_bids.stats.search.sccn import search_sccn
from sccn_bids.stats.search.store import MeanKind, Store
from sccn_bids.stats.search.trials import Trials
from sccn_bids.stats.threads import Advance

N_PILOTS = 30  # enough for a rough median and 90th percentile, at 3% of the usual permutations


@dataclass(frozen=True, eq=False)
class Observed:
    """What the observed labels gave for one contrast.

    Attributes
    ----------
    candidates : their nodes are in the order of the graphs. All other maps are in the caller's.
    largest, max_t : (2, scales) and one number, which are their entries in the nulls.
    relative, penalties : (scales,) which scores are not plain ones, and what each loses against the others.
    t, evidence, partition, pair_means : as in `Result`.
    residual_sds : (people,) how noisy each person is.
    """

    candidates: Candidates
    largest: np.ndarray
    max_t: float
    relative: np.ndarray
    penalties: np.ndarray
    t: np.ndarray | None
    evidence: tuple[np.ndarray, np.ndarray] | None
    partition: Partition
    pair_means: np.ndarray
    residual_sds: np.ndarray


@dataclass(frozen=True, eq=False)
class Resampled:
    """The candidates of one resample of one contrast."""

    contrast: int
    number: int
    candidates: Candidates


@dataclass(frozen=True, eq=False)
class NullBatch:
    """Some permutations' maxima, as in `Searched`, with the scales of one contrast after another.

    `resampled` has the resamples that were searched beside them, which spares those a pass over the data.
    `patterns` has their share of the work on patterns. `trials` has each contrast's, in the batch that holds
    the first permutation.
    """

    permutations: np.ndarray
    largest: np.ndarray
    max_t: np.ndarray
    resampled: tuple[Resampled, ...]
    patterns: tuple[Piece, ...]
    trials: tuple[Trials, ...]


def search_permutations(
    job: Job, store: Store, permutations: Sequence[int], observed: bool, advance: Advance = lambda share: None
) -> tuple[tuple[Observed, ...], NullBatch]:
    """Search these permutations, and the `observed` labels if asked for.

    The permutations bring their share of the resamples, and of the work on patterns. All contrasts share one
    pass over the data. Each has its `Observed`, where those were searched.
    """
    batches, resample_numbers = [], []
    for contrast_job in job.by_contrast:
        resample_numbers.append(contrast_job.resamples.beside(permutations, job.permutations.count))
        batches.append(_batch(contrast_job, store, permutations, resample_numbers[-1], observed))
    is_published = job.search.method == "published"
    shape = store.pair.shape if is_published else store.layout.valid.shape
    observed_t = [np.full(shape, np.nan, np.float32) if observed else None for _ in batches]
    planting = Planting(store, job.model.by_contrast) if 1 in permutations and not is_published else None
    if is_published:
        searches = [
            search_as_published(store.pair, job.search, batch, t, lambda share: advance(share / len(batches)))
            for batch, t in zip(batches, observed_t, strict=True)
        ]
    else:
        searches = search_sccn(store, job.search, batches, observed_t, planting, advance, job.n_threads)

    by_contrast, resampled = [], []
    first = 1 if observed else 0  # the observed labels come before the permutations and the resamples
    for contrast, (searched, t) in enumerate(zip(searches, observed_t, strict=True)):
        if t is not None:
            by_contrast.append(_observed(store, contrast, searched, t, is_published))
        for number, candidates in zip(resample_numbers[contrast], searched.candidates[first:], strict=True):
            resampled.append(Resampled(contrast, number, candidates))
    largest = np.dstack([searched.largest[first:] for searched in searches])
    max_t = np.max([searched.max_t[first:] for searched in searches], axis=0)
    patterns = pattern_pieces(job, store, permutations)
    trials = planting.trials() if planting else ()
    batch = NullBatch(np.array(permutations), largest, max_t, tuple(resampled), patterns, trials)
    return tuple(by_contrast), batch


def observe(job: Job, store: Store) -> tuple[Observed, ...]:
    """Search the observed labels alone, for each contrast."""
    return search_permutations(job, store, [], observed=True)[0]


def _batch(
    job: Job, store: Store, permutations: Sequence[int], resamples: Sequence[int], observed: bool
) -> Batch:
    """The batch of the job's one contrast. The pilots depend on the design alone, so all batches agree.

    No sample holds the people who are extreme in the tested variable. One of those settles a fit alone, and
    permuting cannot tell an effect from that person's noise.
    """
    samples = job.resamples.inside(resamples)
    if observed:
        permutations = [0, *permutations]
        samples = np.vstack([ordinary_people(job.model), samples])
    pilots = Permutations(job.model, N_PILOTS, seed=0)
    return Batch(
        model=job.model.for_pair(store.prepared.pair_means),
        permuted=job.permutations.columns(permutations),
        samples=samples,
        pilots=pilots.columns(range(1, 1 + pilots.count) if len(samples) else []),
    )


def _observed(store: Store, contrast: int, searched: Searched, t: np.ndarray, is_published: bool) -> Observed:
    """From a batch that begins with the observed labels, and their map of t in the order of the graphs."""
    pair = store.pair
    place_a, place_b = (np.argsort(graph.order) for graph in pair.graphs)  # of the caller's nodes
    if pair.within:
        t = np.fmax(t, t.T)
    edge_t = evidence = None
    if is_published or pair.has_single_edges:
        edge_t = t[np.ix_(place_a, place_b)]
    else:
        clump_a, clump_b = (side.clumps.of_node for side in store.layout.sides)
        evidence = _strongest(t)[clump_a[place_a]], _strongest(t.T)[clump_b[place_b]]
    candidates, partition = searched.candidates[0], searched.partition
    kinds = [MeanKind.PLAIN] if is_published else [scale.kind for scale in store.scales]
    return Observed(
        # The candidates were found without extreme people, and may not beat the best score with them.
        candidates=replace(candidates, scores=np.minimum(candidates.scores, searched.largest[0, GUARDED])),
        largest=searched.largest[0],
        max_t=float(searched.max_t[0]),
        relative=np.array(kinds) != MeanKind.PLAIN,
        penalties=np.zeros(1) if is_published else store.penalties,
        t=edge_t,
        evidence=evidence,
        partition=replace(
            partition, labels_a=partition.labels_a[place_a], labels_b=partition.labels_b[place_b]
        ),
        pair_means=store.prepared.pair_means,
        residual_sds=store.prepared.residual_sds[contrast],
    )


def _strongest(t: np.ndarray) -> np.ndarray:
    """(rows,) each row's t of the largest size."""
    highest, lowest = np.fmax.reduce(t, axis=1, initial=0), np.fmin.reduce(t, axis=1, initial=0)
    return np.asarray(np.where(highest >= -lowest, highest, lowest))
