"""From a screened draw to scored candidates: refine the best pairs of seeds, and score people's means."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sccn_bids.stats.model import Model
from sccn_bids.stats.robust import fit_means
from sccn_bids.stats.search.brainwide.observed import evidence
from sccn_bids.stats.search.brainwide.refine import sharpen
from sccn_bids.stats.search.brainwide.screen import Partners
from sccn_bids.stats.search.brainwide.starts import find_blocks
from sccn_bids.stats.search.brainwide.store import SeriesStore
from sccn_bids.stats.search.score import Candidates, scored

REFINING = 40_000  # takes, for each volume, about as long as screening so many seed pairs of one person
SHARPENED = 2  # of a resample's blocks of clumps. Each costs about half a permutation


def find_candidates(
    store: SeriesStore, model: Model, regressor: np.ndarray, partners: Sequence[Partners], observed: bool
) -> Candidates:
    """Blocks that began with two fine seeds are one scale, and all others the second."""
    fine, *others = find_blocks(store, regressor, partners)
    by_scale = fine, [one for refined in others for one in refined]
    candidates = Candidates.of([[one.block for one in own] for own in by_scale], None)
    means = [store.block_means(*one) for own in by_scale for one in own]
    candidates = _scored(store, model, regressor, candidates, means)
    if not observed:  # what follows has no bearing on a score
        return candidates
    blocks = tuple(sharpen(store, regressor, block) for block in candidates.blocks)
    maps = [evidence(store, model, side, best) for side, best in enumerate(partners)]
    return replace(candidates, blocks=blocks, evidence=(maps[0], maps[-1]))


def screening_share(store: SeriesStore) -> float:
    """Of the time, roughly, for the progress bar."""
    pairs = len(store.sides[0].seeds) * len(store.sides[-1].seeds) / (1 + store.pair.within)
    return pairs / (pairs + REFINING * store.timeline.n_volumes / len(store.pair_means))


def with_best_sharpened(store: SeriesStore, regressor: np.ndarray, candidates: Candidates) -> Candidates:
    """For a resample. Its other blocks of clumps keep their borders."""
    blocks, (a, b) = list(candidates.blocks), (store.sides[k].clumps for k in (0, -1))
    best_first = np.argsort(-candidates.scores, kind="stable")
    for k in [k for k in best_first if a.make_up(blocks[k].a) or b.make_up(blocks[k].b)][:SHARPENED]:
        blocks[k] = sharpen(store, regressor, blocks[k])
    return replace(candidates, blocks=tuple(blocks))


def score_by_series(store: SeriesStore, model: Model, candidates: Candidates) -> Candidates:
    """The observed labels' scores."""
    return _scored(store, model, model.unit, candidates, [*map(store.block_means, candidates.blocks)])


def _scored(
    store: SeriesStore,
    model: Model,
    regressor: np.ndarray,
    candidates: Candidates,
    each: Sequence[np.ndarray],
) -> Candidates:
    """A block stands out if it changes more than its two ends do with all of the other region."""
    means, pair_means = np.reshape(each, (-1, 2, model.n_subjects)), model.weighted(store.pair_means)
    own, _, whole = fit_means(model, regressor, means[:, 0], pair_means)
    local = fit_means(model, regressor, means[:, 1], pair_means)[0]
    return scored(candidates, own, local, whole, store.weighted_variances)
