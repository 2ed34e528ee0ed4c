"""The signature as users get it, and the measures of how well scores follow the tested variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.stats.effects import fit_rows, margin_in_errors, residuals
from sccn_bids.stats.model import COLLINEAR, Model
from sccn_bids.stats.signature.weights import PatternWeights, SeedNodes

# In cross-validation each person also helps to score the others, which can double the variance of r.
CROSS_VALIDATED_VARIANCE = 2
NEARLY_ONE = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Accuracy:
    """How well scores follow the tested variable.

    Attributes
    ----------
    r : their partial correlation with it, given the covariates. Where a change is tested alone, the
        correlation is taken around zero: the mean score over the root of the mean square.
    low, high : its 95% interval.
    auc : the chance that a person of the tested group scores above one of the reference group, once the
        covariates are taken out of the scores. None unless two groups are compared.
    """

    r: float
    low: float
    high: float
    auc: float | None


@dataclass(frozen=True, eq=False)
class Signature(Accuracy):
    """A weighted sum of all connections that follows the tested variable, with its cross-validated accuracy.

    Attributes
    ----------
    scores : (people,) each one's score from the folds that left them out, less what the covariates add.
    between_sites, site_scores : the accuracy and the scores with each site left out; or None.
    weights : those learnt from everyone, which `score` uses.
    """

    scores: np.ndarray
    between_sites: Accuracy | None
    site_scores: np.ndarray | None
    weights: PatternWeights

    def score(
        self, connectivity: Any, nodes_a: ArrayLike | None = None, nodes_b: ArrayLike | None = None
    ) -> np.ndarray:
        """Score new people. Higher means more of the tested variable.

        Parameters
        ----------
        connectivity : an array (people, nodes of A, nodes of B), a `TimeSeries`, a `Difference` or a `Slope`,
            with the result's nodes in its order, and made as the result's connectivity was.
        nodes_a, nodes_b : where only some of the result's nodes are there, their indices in it. A row of NaN
            or of zeros is missing too. Someone who has under 80% of the signature is refused.

        Returns
        -------
        numpy.ndarray : (people,) in the tested variable's units, with 0 for the study's average person. Where
            a change is tested alone, 0 is no change. No covariate is taken out.

        Examples
        --------
        >>> scores = result.signature.score(new_connectivity)
        """
        return self.weights.score(connectivity, nodes_a, nodes_b)


SIGNATURE_TYPES = Signature, Accuracy, PatternWeights, SeedNodes  # for an archive


def accuracy_of(model: Model, scores: np.ndarray, *, cross_validated: bool = True) -> Accuracy:
    """Of (people,) scores. People who are extreme in the tested variable do not count."""
    model = model.without(model.extremes)
    adjusted, errors = model.residual(scores), residuals(model, scores)
    least = COLLINEAR * float(np.linalg.norm(scores))
    if np.linalg.norm(adjusted) <= least:  # the scores say nothing
        return Accuracy(0.0, -1.0, 1.0, None)
    length = max(float(np.linalg.norm(errors)), least)
    fit = fit_rows(model, model.unit, adjusted[None])
    effect = float(adjusted @ model.unit)
    variance = CROSS_VALIDATED_VARIANCE if cross_validated else 1
    margin = margin_in_errors(fit.dof[0]) * np.sqrt(variance) * fit.error[0] / length
    r, low, high = np.tanh(np.arcsinh(effect / length) + np.array([0, -margin, margin])).tolist()
    tested = model.matrix[:, model.tested_column]
    return Accuracy(r, low, high, _auc(model, errors + effect / np.linalg.norm(model.tested) * tested))


def in_errors(r: ArrayLike, measured: Accuracy, dof: float, *, cross_validated: bool) -> np.ndarray:
    """The t that these values of r would have, in the sample that `measured` is of."""
    low, high, *wanted = np.arctanh(
        np.clip([measured.low, measured.high, *np.ravel(r)], -NEARLY_ONE, NEARLY_ONE)
    )
    variance = CROSS_VALIDATED_VARIANCE if cross_validated else 1
    error = (high - low) / 2 / margin_in_errors(dof) / np.sqrt(variance)
    return np.asarray(np.sinh(wanted) / max(error, COLLINEAR))


def _auc(model: Model, scores: np.ndarray) -> float | None:
    if len(model.group_sizes) != 2:
        return None
    compared = slice(None) if model.compared is None else model.compared
    tested, scores = model.matrix[compared, model.tested_column], scores[compared]
    reference = np.sort(scores[tested == tested.min()])
    others = scores[tested > tested.min()]
    below = [np.searchsorted(reference, others, side) for side in ("left", "right")]  # a tie counts half
    return float(np.mean(below) / len(reference))
