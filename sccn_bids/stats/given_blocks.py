"""Tests blocks that were chosen in other people, so that no search has to be allowed for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sccn_bids.stats.model import Model
from sccn_bids.stats.nulls import p_value
from sccn_bids.stats.permutations import Draws
from sccn_bids.stats.robust import Fit, fit_means


@dataclass(frozen=True)
class BlockTest:
    """One block's effect and its test.

    Attributes
    ----------
    effect, effect_low, effect_high, d : as in `HeldOut`.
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
    scores: Sequence[np.ndarray], directions: Sequence[int], models: Sequence[Model], draws: Draws
) -> list[BlockTest]:
    """Each block has its (S,) scores, its direction and the model of its region pair."""
    signs, z = np.array(directions), _all_z(scores, models, draws)
    p = _p_values(signs * z)
    # As in the search, no finding may rest on a person who is far out in the tested variable.
    if any(model.extremes for model in models):
        others = {model: model.without(model.extremes) if model.extremes else model for model in models}
        p = np.maximum(p, _p_values(signs * _all_z(scores, [others[model] for model in models], draws)))
    return [
        BlockTest(*_effect(model, scores[k]), float(z[0, k]), *p[:, k].tolist())
        for k, model in enumerate(models)
    ]


def _all_z(scores: Sequence[np.ndarray], models: Sequence[Model], draws: Draws) -> np.ndarray:
    """(1 + H, blocks), with the observed labels first."""
    z = np.empty((1 + draws.count, len(scores)))
    for model in dict.fromkeys(models):
        own = [k for k, other in enumerate(models) if other is model]
        values = np.array([scores[k] for k in own])
        for draw in range(len(z)):
            z[draw, own] = _fit(model, draws.regressors(model, [draw])[0], values).z()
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


def _fit(model: Model, regressor: np.ndarray, values: np.ndarray) -> Fit:
    return fit_means(model, regressor, values, np.zeros(model.n_subjects))[0]


def _effect(model: Model, scores: np.ndarray) -> tuple[float, float, float, float]:
    """The coefficient, the ends of its 95% sandwich interval, and d."""
    fit, length = _fit(model, model.unit, scores[None]), np.linalg.norm(model.tested)
    effect, margin = fit.effect[0] / length, special.stdtrit(fit.dof[0], 0.975) * fit.error[0] / length
    spread = np.linalg.norm(model.residual(scores) - fit.effect[0] * model.unit) / np.sqrt(model.dof)
    column = model.matrix[:, model.tested_column]
    step = (np.ptp(column) or 1) if len(np.unique(column)) <= 2 else column.std(ddof=1)
    return (
        float(effect),
        float(effect - margin),
        float(effect + margin),
        float(effect * step / max(spread, 1e-300)),
    )
