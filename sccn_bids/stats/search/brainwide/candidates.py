"""From draws to scored candidates: screen the seeds, refine the best pairs, and score people's means."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sccn_bids.stats.model import Model
from sccn_bids.stats.robust import fit_means
from sccn_bids.stats.search.brainwide.observed import evidence
from sccn_bids.stats.search.brainwide.refine import sharpen
from sccn_bids.stats.search.brainwide.screen import screen
from sccn_bids.stats.search.brainwide.starts import find_blocks
from sccn_bids.stats.search.brainwide.store import SeriesStore
from sccn_bids.stats.search.score import Candidates, scored

SCREENING = 0.7  # about this share of the time, for the progress bar


def find_candidates(
    store: SeriesStore,
    model: Model,
    draws: Sequence[int],
    regressors: np.ndarray,
    advance: Callable[[float], None],
) -> list[Candidates]:
    """Blocks that began with two fine seeds are one scale, and all others the second."""
    everyone = screen(store, model, regressors, lambda share: advance(SCREENING * share * len(draws)))
    found = []
    for draw, regressor, partners in zip(draws, regressors, everyone, strict=True):
        fine, *others = find_blocks(store, regressor, partners)
        wider = [block for blocks in others for block in blocks]
        candidates = Candidates.of([fine, wider], None)
        (candidates,) = score_by_series(store, model, regressor[None], [candidates])
        if draw == 0:  # neither has a bearing on a score, so the permutations need neither
            blocks = *fine, *(sharpen(store, regressor, block) for block in wider)
            maps = [evidence(store, model, side, best) for side, best in enumerate(partners)]
            candidates = replace(candidates, blocks=blocks, evidence=(maps[0], maps[-1]))
        found.append(candidates)
        advance(1 - SCREENING)
    return found


def score_by_series(
    store: SeriesStore, model: Model, regressors: np.ndarray, found: Sequence[Candidates]
) -> list[Candidates]:
    """A block stands out if it changes more than its two ends do with all of the other region."""
    rescored, pair_means = [], model.weighted(store.pair_means)
    for regressor, candidates in zip(regressors, found, strict=True):
        means = np.reshape(
            [store.block_means(block) for block in candidates.blocks], (-1, 2, model.n_subjects)
        )
        own, _, whole = fit_means(model, regressor, means[:, 0], pair_means)
        local = fit_means(model, regressor, means[:, 1], pair_means)[0]
        rescored.append(scored(candidates, own, local, whole, store.weighted_variances))
    return rescored
