"""The effect in one number per person: its size, and a test that allows for unequal noise and relatives."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sccn_bids.stats.families import Families
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.model import COLLINEAR, Model

CONFIDENCE = 0.95


class EffectSize(NamedTuple):
    """The tested variable's coefficient, its 95% interval, and the coefficient in SDs of the residuals."""

    effect: float
    low: float
    high: float
    d: float

    @classmethod
    def of(cls, model: Model, effect: float, error: float, dof: float, sd: float) -> "EffectSize":
        """From a coefficient, its standard error and degrees of freedom, and the SD of the residuals."""
        margin = error * float(margin_in_errors(dof))
        return cls(effect, effect - margin, effect + margin, effect * d_step(model) / sd if sd else np.nan)


def margin_in_errors(dof: float | np.ndarray) -> np.ndarray:
    """How many standard errors an interval reaches to either side."""
    return special.stdtrit(dof, (1 + CONFIDENCE) / 2)


def d_step(model: Model) -> float:
    """The change that d is for: a paired difference, that between two groups, or one SD of a number."""
    if model.flips_signs:
        return 1.0
    column = model.matrix[:, model.tested_column]
    return float(np.ptp(column) if len(np.unique(column)) == 2 else column.std(ddof=1))


def block_effect(model: Model, scores: np.ndarray) -> EffectSize:
    """The effect in (people,) scores. Its interval is Welch's, and holds unless they chose the block."""
    sd = float(residual_sd(model, scores))
    return EffectSize.of(model, coefficient(model, scores), *standard_error(model, scores), sd)


def standard_error(model: Model, scores: np.ndarray) -> tuple[float, float]:
    """That of the coefficient in (people,) scores, and its degrees of freedom."""
    fit = fit_rows(model, model.unit, model.residual(scores)[None])
    return float(fit.error[0] / np.linalg.norm(model.tested)), float(fit.dof[0])


def coefficient(model: Model, scores: np.ndarray) -> float:
    """The tested variable's, in (people,) scores."""
    return float(scores @ model.tested / (model.tested @ model.tested))


def residuals(model: Model, scores: np.ndarray) -> np.ndarray:
    """What the whole model, with the tested variable, leaves of (..., people) scores."""
    adjusted = model.residual(scores)
    return adjusted - (adjusted @ model.unit)[..., None] * model.unit


def residual_sd(model: Model, scores: np.ndarray) -> np.ndarray:
    return np.linalg.norm(residuals(model, scores), axis=-1) / np.sqrt(model.dof)


def robust_t(model: Model, regressors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σx̃m / √Σ(a family's Σx̃e)², for (..., people) regressors of length 1 and values free of covariates."""
    products = np.vecdot(regressors, values)
    errors = model.relatives.sums(regressors * (values - products[..., None] * regressors))
    variance = np.vecdot(errors, errors)
    return products / np.sqrt(np.maximum(variance, 1e-16 * products**2) + 1e-300)


class Fit(NamedTuple):
    """One regressor of length 1, fitted to some rows of values. Each field is (rows,).

    The sandwich standard error is corrected for leverage (HC2). Its degrees of freedom are Satterthwaite's,
    for a variance that may rise or fall with the regressor. For two groups, that makes Welch's test. Under
    sign flips they are the residual ones: Satterthwaite's would give the observed signs more than any flip.
    A family counts as one person, who has its part of the fit.
    """

    effect: np.ndarray
    error: np.ndarray
    dof: np.ndarray

    def z(self) -> np.ndarray:
        """The signed normal score of the effect."""
        t = self.effect / np.maximum(self.error, 1e-300)
        tail = special.stdtr(self.dof, -np.abs(t))
        far_out = np.sqrt(self.dof * np.log1p(t**2 / self.dof))  # where the tail underflows
        return np.sign(t) * np.where(tail > 1e-300, -special.ndtri(tail), far_out)


def fit_rows(model: Model, x: np.ndarray, values: np.ndarray, covariate: np.ndarray | None = None) -> Fit:
    """Fit the (people,) regressor `x` to (rows, people) values.

    Both must be free of the model's covariates, and of one more `covariate` of length 1 if that is given.
    """
    basis = model.basis if covariate is None else np.vstack([model.basis, covariate])
    fit = fit_free(basis, x, values, model.families)
    if model.flips_signs:
        fit.dof[:] = max(len(model.relatives) - len(basis) - 1, 1)
    return fit


def fit_free(basis: np.ndarray, x: np.ndarray, values: np.ndarray, families: Families | None) -> Fit:
    """The same for any covariates, of which `basis` has (covariates, people) orthonormal rows."""
    position = x
    if families:
        basis, x, position, values = _by_family(families, basis, x, values)
    return Fit(*_welch(basis, x, position, values))


def fit_given_pair_mean(model: Model, scores: np.ndarray, pair_means: np.ndarray) -> Fit:
    """The fit of (blocks, people) scores, with the (people,) means of the whole pair as a covariate."""
    scores = model.residual(scores)
    covariate = model.residual(pair_means)
    if np.linalg.norm(covariate) <= COLLINEAR * np.linalg.norm(pair_means):  # it is a covariate already
        return fit_rows(model, model.unit, scores)
    covariate /= np.linalg.norm(covariate)
    adjusted = scores - np.outer(scores @ covariate, covariate)
    is_whole_pair = np.linalg.norm(adjusted, axis=1) < 1e-4 * np.linalg.norm(scores, axis=1)
    adjusted[is_whole_pair] = 0
    x = model.unit - (model.unit @ covariate) * covariate
    length = np.linalg.norm(x)
    return fit_rows(model, x / length if length > COLLINEAR else 0 * x, adjusted, covariate)


def _by_family(families: Families, basis: np.ndarray, x: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """The arguments of `_welch`, with each family's people projected on their piece of the regressor.

    That keeps the effect, makes a family's error its Σx̃e, and gives it the leverage of that sum.
    """
    along = np.where(families.sums(x**2)[families.of_person] > 1e-20, x, 1)
    along /= np.sqrt(families.sums(along**2))[families.of_person]
    position = x / np.sqrt(families.sizes)[families.of_person]
    by_person = basis * along, x * along, position, values * along
    return [np.ascontiguousarray(families.sums(array)) for array in by_person]


@kernel
def _welch(
    basis: np.ndarray, x: np.ndarray, position: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Fit`, for (rows, people) values that are free of the (covariates, people) basis.

    The degrees of freedom take the variance to be linear in the (people,) positions along the regressor.
    """
    n = len(x)
    free = np.ones(n)  # 1 - leverage
    centre = spread = 0.0
    for person in range(n):
        free[person] -= x[person] ** 2
        for k in range(len(basis)):
            free[person] -= basis[k, person] ** 2
        free[person] = max(free[person], 1e-6)
        centre += position[person] / n
    for person in range(n):
        spread += (position[person] - centre) ** 2

    effects, errors, dof = np.zeros(len(values)), np.zeros(len(values)), np.ones(len(values))
    for row, y in enumerate(values):
        effect = variance = mean = slope = 0.0
        for person in range(n):
            effect += x[person] * y[person]
        for person in range(n):
            square = (y[person] - effect * x[person]) ** 2 / free[person]
            variance += x[person] ** 2 * square
            mean += square / n
            slope += (position[person] - centre) * square / max(spread, 1e-12)
        effects[row] = effect
        errors[row] = np.sqrt(max(variance, 1e-16 * effect**2))
        total = scatter = 0.0
        for person in range(n):
            share = x[person] ** 2 * max(mean + slope * (position[person] - centre), 0.0)
            total += share
            scatter += share**2 / free[person]
        dof[row] = max(total**2 / scatter, 1.0) if scatter > 0 else 1.0
    return effects, errors, dof
