"""Tests of one number per person that let people differ in variance, and relatives be alike."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.families import Families
from sccn_bids.stats.model import COLLINEAR, Model


def robust_t(model: Model, regressor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σx̃m / √Σ(a family's Σx̃e)² on the last axis, for unit regressors and values free of covariates."""
    products = np.vecdot(regressor, values)
    errors = model.relatives.sums(regressor * (values - products[..., None] * regressor))
    variance = np.vecdot(errors, errors)
    return products / np.sqrt(np.maximum(variance, 1e-16 * products**2) + 1e-300)


class Fit(NamedTuple):
    """One regressor of length 1, fitted to each of some rows of values.

    The sandwich standard error is corrected for leverage (HC2). Its degrees of freedom are Satterthwaite's,
    for a variance that may rise or fall with the regressor. For two groups, that makes Welch's test. Under
    sign flips they are the residual ones: Satterthwaite's would give the observed signs more than any flip.
    A family counts as one person, who has its part of the fit.
    """

    regressor: np.ndarray
    effect: np.ndarray
    error: np.ndarray
    dof: np.ndarray

    def z(self) -> np.ndarray:
        """The signed normal score of the effect."""
        t = self.effect / np.maximum(self.error, 1e-300)
        tail = special.stdtr(self.dof, -np.abs(t))
        far_out = np.sqrt(self.dof * np.log1p(t**2 / self.dof))  # where the tail underflows
        return np.sign(t) * np.where(tail > 1e-300, -special.ndtri(tail), far_out)


def fit_rows(model: Model, x: np.ndarray, values: np.ndarray, further: np.ndarray | None = None) -> Fit:
    """The fit of (K, S) values that are free of the covariates, and of a `further` one of length 1."""
    basis = model.basis if further is None else np.vstack([model.basis, further])
    if model.families:
        basis, own, position, values = _by_family(model.families, basis, x, values)
    else:
        own = position = x
    effects, errors, dof = _welch(basis, own, position, values)
    if model.flips_signs:
        dof[:] = max(len(own) - len(basis) - 1, 1)
    return Fit(x, effects, errors, dof)


def _by_family(families: Families, basis: np.ndarray, x: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Each family's rows, projected on its own piece of the regressor; and where it lies along the regressor.

    That keeps the effect, makes a family's error its Σx̃e, and gives it the leverage of that sum.
    """
    along = np.where(families.sums(x**2)[families.of_person] > 1e-20, x, 1)
    along /= np.sqrt(families.sums(along**2))[families.of_person]
    sums = basis * along, x * along, x / np.sqrt(families.sizes)[families.of_person], values * along
    return [np.ascontiguousarray(families.sums(own)) for own in sums]


def fit_means(
    model: Model, regressor: np.ndarray, means: np.ndarray, pair_means: np.ndarray
) -> tuple[Fit, Fit, float]:
    """The fit of (K, S) `means`; the same with the pair's mean as a covariate; and that mean's z."""
    means, shared = model.residual(means), model.residual(pair_means)
    own = fit_rows(model, regressor, means)
    if np.linalg.norm(shared) <= COLLINEAR * np.linalg.norm(pair_means):  # it is a covariate already
        return own, own, 0.0
    shared /= np.linalg.norm(shared)
    x, left = regressor - (regressor @ shared) * shared, means - np.outer(means @ shared, shared)
    left[np.linalg.norm(left, axis=1) < 1e-4 * np.linalg.norm(means, axis=1)] = (
        0  # the block is the whole pair
    )
    length = np.linalg.norm(x)
    local = fit_rows(model, x / length if length > COLLINEAR else 0 * x, left, shared)
    return own, local, float(fit_rows(model, regressor, shared[None]).z()[0])


@kernel
def _welch(
    basis: np.ndarray, x: np.ndarray, position: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = len(x)
    free, squares = np.ones(n), np.zeros(n)  # 1 - leverage, and corrected squared errors
    centre = spread = 0.0
    for s in range(n):
        free[s] -= x[s] ** 2
        for k in range(len(basis)):
            free[s] -= basis[k, s] ** 2
        free[s] = max(free[s], 1e-6)
        centre += position[s] / n
    for s in range(n):
        spread += (position[s] - centre) ** 2
    effects, errors, dof = np.zeros(len(values)), np.zeros(len(values)), np.ones(len(values))
    for row in range(len(values)):
        y, effect, variance, mean, slope = values[row], 0.0, 0.0, 0.0, 0.0
        for s in range(n):
            effect += x[s] * y[s]
        for s in range(n):
            squares[s] = (y[s] - effect * x[s]) ** 2 / free[s]
            variance += x[s] ** 2 * squares[s]
            mean += squares[s] / n
            slope += (position[s] - centre) * squares[s] / max(spread, 1e-12)
        effects[row], errors[row] = effect, np.sqrt(max(variance, 1e-16 * effect**2))
        total = scatter = 0.0
        for s in range(n):
            share = x[s] ** 2 * max(mean + slope * (position[s] - centre), 0.0)
            total += share
            scatter += share**2 / free[s]
        dof[row] = max(total**2 / scatter, 1.0) if scatter > 0 else 1.0
    return effects, errors, dof
