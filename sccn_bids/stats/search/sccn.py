"""The search `sccn`, from top to bottom: seed pairs, the partition's blocks, and candidates for findings."""

from collections.abc import Sequence
from itertools import chain, islice

import numpy as np

from sccn_bids.stats.edges import t_of
from sccn_bids.stats.job import Search
from sccn_bids.stats.p_values import Calibration
from sccn_bids.stats.search.batch import GUARDED, UNGUARDED, Batch, Candidates, Searched
from sccn_bids.stats.search.candidates import WEAK_FINDINGS, Shortlist, find_candidates
from sccn_bids.stats.search.layout import IN_PARTS
from sccn_bids.stats.search.node_borders import with_node_borders
from sccn_bids.stats.search.partitioned import PartMeans, ScoredBlock
from sccn_bids.stats.search.scan import ContrastBatch, SampleEffects, Scanned, Watcher, scan
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import Advance, in_threads

SCANNING = 0.8  # of the time, roughly, for the progress bar


def search_sccn(
    store: Store,
    search: Search,
    batches: Sequence[Batch],
    observed_t: Sequence[np.ndarray | None],
    watcher: Watcher | None,
    advance: Advance,
    n_threads: int,
) -> list[Searched]:
    """Search each contrast's batch, and fill its (clumps of A, clumps of B) map `observed_t` if given."""
    contrasts = [
        ContrastBatch(batch, noise, t, SampleEffects(store, len(batch.samples)))
        for batch, noise, t in zip(batches, store.prepared.noise, observed_t, strict=True)
    ]
    scans = scan(store, contrasts, watcher, lambda share: advance(SCANNING * share), n_threads)

    parts = PartMeans.of(store)
    time_share = (1 - SCANNING) / len(contrasts)
    searches = []
    for contrast, scanned in zip(contrasts, scans, strict=True):
        blocks, partition = parts.search(
            search, contrast, lambda share: advance(time_share * share), n_threads
        )
        for regressor, best_blocks in enumerate(blocks):
            for block in best_blocks:
                score = t_of(abs(block.r), contrast.dof[block.scale])
                scanned.largest[regressor, UNGUARDED, block.scale] = score
                scanned.largest[regressor, GUARDED, block.scale] = score if block.passes_guard else 0
        candidates = _candidates(store, contrast, scanned, blocks[contrast.batch.sample_rows], n_threads)
        largest = scanned.largest[: len(contrast.batch.permuted)]
        searches.append(Searched(largest, scanned.max_t, candidates, partition))
    return searches


def _candidates(
    store: Store,
    contrast: ContrastBatch,
    scanned: Scanned,
    blocks: Sequence[list[ScoredBlock]],
    n_threads: int,
) -> list[Candidates]:
    """Those of each sample, which has its partition's best `blocks`."""
    if not blocks:
        return []
    pilots = scanned.largest[contrast.batch.sample_rows.stop :, UNGUARDED]
    # The pilots have no partition. Its blocks are put in order as if they were pairs of the smallest seeds.
    pilots[:, store.scales_of(IN_PARTS)] = pilots[:, :1]
    calibration = Calibration.of(pilots, store.penalties)

    def candidates_of(sample: int) -> Candidates:
        seed_pairs = scanned.shortlisted[scanned.shortlisted["sample"] == sample]
        shortlist = Shortlist(store, contrast.dof, seed_pairs, blocks[sample])
        return find_candidates(store, contrast.effects.read(sample), shortlist, calibration)

    by_sample = in_threads(candidates_of, range(len(blocks)), n_threads)
    return by_sample if store.pair.has_single_edges else _by_nodes(store, contrast, by_sample, n_threads)


def _by_nodes(
    store: Store, contrast: ContrastBatch, by_sample: Sequence[Candidates], n_threads: int
) -> list[Candidates]:
    """The same with borders that follow nodes. A resample's weak ones keep their clumps, but for its best."""
    model = contrast.models[0]
    regressors = contrast.batch.regressors(model)[contrast.batch.sample_rows]
    to_effects = model.weighted(regressors) / np.maximum(regressors @ model.tested, 1e-300)[:, None]
    strong, weak = [], []
    for sample, candidates in enumerate(by_sample):
        blocks = list(candidates)
        count = max(1, len(blocks) - WEAK_FINDINGS) if contrast.is_resample(sample) else len(blocks)
        strong.append(blocks[:count])
        weak.append(blocks[count:])
    counts = [len(blocks) for blocks in strong]
    redrawn = iter(with_node_borders(store, [*chain(*strong)], to_effects.repeat(counts, axis=0), n_threads))
    return [
        Candidates.of([*islice(redrawn, counts[sample]), *weak[sample]], candidates.scores)
        for sample, candidates in enumerate(by_sample)
    ]
