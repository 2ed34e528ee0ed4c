"""The search `sccn`, from top to bottom: seed pairs, the partition's blocks, and findings."""

from collections.abc import Sequence
from itertools import chain, islice

import numpy as np

from sccn_bids.stats.edges import t_of
from sccn_bids.stats.job import Search
from sccn_bids.stats.nulls import Calibration
from sccn_bids.stats.search.batch import GUARDED, UNGUARDED, Candidates, Searched
from sccn_bids.stats.search.findings import WEAK_FINDINGS, find
from sccn_bids.stats.search.layout import IN_PARTS
from sccn_bids.stats.search.leads import Leads
from sccn_bids.stats.search.node_borders import with_node_borders
from sccn_bids.stats.search.partitioned import Parts, ScoredBlock
from sccn_bids.stats.search.scan import Contrast, EffectMaps, Scanned, scan
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import Advance, in_threads

SCANNING = 0.8  # of the time, roughly, for the progress bar


def search_sccn(
    store: Store,
    search: Search,
    contrasts: Sequence[Contrast],
    advance: Advance,
    n_threads: int,
) -> list[Searched]:
    """For each contrast. `advance` is told each further share of the work."""
    maps = [EffectMaps(store, len(contrast.batch.inside)) for contrast in contrasts]
    scans = scan(store, contrasts, maps, lambda share: advance(SCANNING * share), n_threads)
    parts, rest, searched = Parts.of(store), (1 - SCANNING) / len(contrasts), []
    for contrast, scanned, own_maps in zip(contrasts, scans, maps, strict=True):
        blocks, partition = parts.search(search, contrast, lambda share: advance(rest * share), n_threads)
        for largest, own in zip(scanned.largest, blocks, strict=False):
            for block in own:
                score = t_of(abs(block.r), contrast.dof[block.scale])
                largest[GUARDED, block.scale], largest[UNGUARDED, block.scale] = score * block.counts, score
        candidates = _findings(store, contrast, scanned, own_maps, blocks[contrast.batch.listing], n_threads)
        searched.append(
            Searched(scanned.largest[: len(contrast.batch.drawn)], scanned.max_t, candidates, partition)
        )
    return searched


def _findings(
    store: Store,
    contrast: Contrast,
    scanned: Scanned,
    maps: EffectMaps,
    blocks: Sequence[list[ScoredBlock]],
    n_threads: int,
) -> list[Candidates]:
    if not blocks:
        return []
    pilots = scanned.largest[contrast.batch.listing.stop :, UNGUARDED]
    # The pilots have no partition. Its blocks are put in order as if they were pairs of the smallest seeds.
    pilots[:, store.scales_of(IN_PARTS)] = pilots[:, :1]
    chance = Calibration.of(pilots, store.handicaps)

    def of_search(number: int) -> Candidates:
        leads = Leads(store, contrast.dof, scanned.leads[scanned.leads["search"] == number], blocks[number])
        return find(store, maps.read(number), leads, chance)

    found = in_threads(of_search, range(len(blocks)), n_threads)
    return found if store.pair.has_single_edges else _by_nodes(store, contrast, found, n_threads)


def _by_nodes(
    store: Store, contrast: Contrast, found: Sequence[Candidates], n_threads: int
) -> list[Candidates]:
    """With borders that follow nodes. A resample's weak findings keep their clumps, but for its best."""
    model = contrast.models[0]
    regressors = contrast.batch.regressors(model)[contrast.batch.listing]
    to_effects = model.weighted(regressors) / np.maximum(regressors @ model.tested, 1e-300)[:, None]
    blocks = [list(own) for own in found]
    chosen = [
        own[: max(1, len(own) - WEAK_FINDINGS)] if contrast.is_resample(search) else own
        for search, own in enumerate(blocks)
    ]
    factors = np.repeat(to_effects, [*map(len, chosen)], axis=0)
    moved = iter(with_node_borders(store, list(chain(*chosen)), factors, n_threads))
    return [
        Candidates.of([*islice(moved, len(first)), *own[len(first) :]], candidates.scores)
        for first, own, candidates in zip(chosen, blocks, found, strict=True)
    ]
