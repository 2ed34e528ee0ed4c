"""The size of an effect in one number per person: its coefficient, its interval and its d."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sccn_bids.stats.model import Model
from sccn_bids.stats.robust import fit_rows

CONFIDENCE = 0.95


class Effect(NamedTuple):
    """The tested variable's coefficient, its 95% interval, and the coefficient in SDs of the residuals."""

    effect: float
    low: float
    high: float
    d: float


def block_effect(model: Model, scores: np.ndarray) -> Effect:
    """The effect in (S,) scores. Its interval is Welch's, and holds unless these people chose the block."""
    fit, effect = fit_rows(model, model.unit, model.residual(scores)[None]), coefficient(model, scores)
    error = float(fit.error[0] / np.linalg.norm(model.tested))
    return sized(model, effect, error, float(fit.dof[0]), float(residual_sd(model, scores)))


def sized(model: Model, effect: float, error: float, dof: float, sd: float) -> Effect:
    """From a coefficient, its standard error with its degrees of freedom, and the SD of the residuals."""
    margin = error * float(special.stdtrit(dof, (1 + CONFIDENCE) / 2))
    return Effect(effect, effect - margin, effect + margin, effect * step(model) / sd if sd else np.nan)


def coefficient(model: Model, scores: np.ndarray) -> float:
    return float(scores @ model.tested / (model.tested @ model.tested))


def residuals(model: Model, scores: np.ndarray) -> np.ndarray:
    """What the whole model leaves of (..., S) scores."""
    free = model.residual(scores)
    return free - (free @ model.unit)[..., None] * model.unit


def residual_sd(model: Model, scores: np.ndarray) -> np.ndarray:
    return np.linalg.norm(residuals(model, scores), axis=-1) / np.sqrt(model.dof)


def step(model: Model) -> float:
    """The change that d is for: a paired difference, that between two groups, or one SD of a number."""
    column = model.matrix[:, model.tested_column]
    if model.flips_signs:
        return 1.0
    return float(np.ptp(column) if len(np.unique(column)) == 2 else column.std(ddof=1))
