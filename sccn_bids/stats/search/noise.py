"""What the search knows of the noise in one scale. The tested variable has no part in it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sccn_bids.stats.edges import residuals_of, unit_factors
from sccn_bids.stats.model import Model

MOST_WEIGHT = 3  # times the median person's, so that nobody with a nearly exact fit takes over
MOST_PRIOR = 10  # times the data's degrees of freedom. More would change no rank, and cost digits


@dataclass(frozen=True, eq=False)
class Noise:
    """People's weights, and a prior for each seed pair's variance (Smyth 2004, Stat Appl Genet Mol Biol 3:3).

    Attributes
    ----------
    weights : (people,) the factors that make everyone equally noisy.
    prior_squares : what is added to each seed pair's sum of squares.
    dof : the degrees of freedom of that total.
    """

    weights: np.ndarray
    prior_squares: float
    dof: float

    @classmethod
    def of(cls, model: Model, values: np.ndarray) -> "Noise":
        """From the (people, seed pairs) means of some evenly spread seeds."""
        # Weights that saw a person's overall level would favour those whom a wide effect has moved least, and
        # so bias the fit of every edge that it spares.
        around_level = values - values.sum(axis=1, keepdims=True) / max(values.shape[1], 1)
        weights = np.ones(model.n_subjects)
        for _ in range(2):  # the second fit frees the values of the covariates with the weights in place
            weights = weights * _equalising(replace(model, weights=weights), around_level)
            weights = np.minimum(weights / np.median(weights), MOST_WEIGHT)
        _, squares = residuals_of(replace(model, weights=weights), values)
        squares = squares[squares > 0]
        dof = model.dof + 1  # the tested variable is not fitted
        if not len(squares):
            return cls(weights, 0.0, dof)
        # The more alike the variances are, beyond what chance makes of them, the more their median counts.
        excess = np.log(squares, dtype=float).var() - special.polygamma(1, dof / 2)
        prior_dof = min(1 + 2 / max(float(excess), 1e-9), MOST_PRIOR * dof)
        return cls(weights, float(np.median(squares)) * prior_dof / dof, dof + prior_dof)


def residual_sds(model: Model, values: np.ndarray) -> np.ndarray:
    """(people,) the SD of each person's residuals, in (people, cells) values. All cells count the same."""
    residuals, squares = residuals_of(model, values)
    shares = np.square(residuals * unit_factors(squares)).sum(axis=1, dtype=float)
    return np.sqrt(shares / np.maximum(1 - np.square(model.basis).sum(axis=0), 0.1))


def _equalising(model: Model, values: np.ndarray) -> np.ndarray:
    """(people,) the weights that would give everyone the median person's noise."""
    noise = residual_sds(model, values)
    usual = np.median(noise)
    return usual / np.maximum(noise, usual / MOST_WEIGHT) if usual else np.ones(len(noise))
