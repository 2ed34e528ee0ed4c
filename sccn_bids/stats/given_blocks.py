"""Tests blocks that were chosen in other people, so that no search has to be allowed for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sccn_bids.stats.effects import block_effect
from sccn_bids.stats.model import Model
from sccn_bids.stats.nulls import p_value
from sccn_bids.stats.permutations import Permutations
from sccn_bids.stats.robust import fit_rows


@dataclass(frozen=True)
class BlockTest:
    """One block's effect and its test.

    Attributes
    ----------
    effect, effect_low, effect_high, d : as in `Effect`.
    z : the robust test of the effect, as a signed normal score.
    p, p_fwe : one-sided in the given direction: for this block alone, and corrected for all of them.
    """

    effect: float
    effect_low: float
    effect_high: float
    d: float
    z: float
    p: float
    p_fwe: float


def run_block_tests(
    scores: Sequence[np.ndarray],
    directions: Sequence[int],
    models: Sequence[Model],
    permutations: Sequence[Permutations],
) -> list[BlockTest]:
    """Each block has its (S,) scores, its direction, its region pair's model, and its contrast's draws."""
    signs, z = np.array(directions), _all_z(scores, models, permutations)
    p = _p_values(signs * z)
    # As in the search, no finding may rest on a person who is far out in the tested variable.
    if any(model.extremes for model in models):
        others = {model: model.without(model.extremes) if model.extremes else model for model in models}
        p = np.maximum(
            p, _p_values(signs * _all_z(scores, [others[model] for model in models], permutations))
        )
    return [
        BlockTest(*block_effect(model, scores[k]), float(z[0, k]), *p[:, k].tolist())
        for k, model in enumerate(models)
    ]


def _all_z(
    scores: Sequence[np.ndarray], models: Sequence[Model], permutations: Sequence[Permutations]
) -> np.ndarray:
    """(1 + H, blocks), with the observed labels first."""
    z = np.empty((1 + permutations[0].count, len(scores)))
    for model in dict.fromkeys(models):
        own = [k for k, other in enumerate(models) if other is model]
        values = model.residual(np.array([scores[k] for k in own]))
        for permutation in range(len(z)):
            z[permutation, own] = fit_rows(
                model, permutations[own[0]].regressors(model, [permutation])[0], values
            ).z()
    return z


def _p_values(statistics: np.ndarray) -> np.ndarray:
    """(2, blocks) each block's own p, and Westfall and Young's step-down p.

    That holds a block against the largest statistic among itself and the weaker blocks, so that true
    findings do not stand in the way of the next.
    """
    observed, null = statistics[0], statistics[1:]
    p, weakest_first = np.empty((2, len(observed))), np.argsort(observed, kind="stable")
    largest = np.maximum.accumulate(null[:, weakest_first], axis=1)
    for place, k in enumerate(weakest_first):
        p[:, k] = p_value(null[:, k], observed[k]), p_value(largest[:, place], observed[k])
    p[1, weakest_first[::-1]] = np.maximum.accumulate(p[1, weakest_first[::-1]])
    return p
