"""Learns the signature by ridge regression on people's patterns, and scores those who were left out."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sccn_bids.stats.model import COLLINEAR, Model
from sccn_bids.stats.resamples import FOLDS, Resamples, ordinary_people
from sccn_bids.stats.signature.accuracy import Signature, accuracy_of
from sccn_bids.stats.signature.weights import PatternWeights


class Fitted(NamedTuple):
    """(people,) each one's coefficient in the weights, and each one's score less what the covariates add."""

    coefficients: np.ndarray
    scores: np.ndarray


class Ridge:
    """One contrast's regression. Each group of people is fitted alone, from its products of patterns."""

    def __init__(
        self, model: Model, groups: Sequence[np.ndarray], similarities: Sequence[np.ndarray]
    ) -> None:
        self._model, self._groups, self._similarities = model, groups, similarities
        self._tested = model.matrix[:, model.tested_column]
        covariates = model.other_columns(model.tested_column)
        self._covariates = covariates / np.linalg.norm(covariates, axis=0)

    def fit(self, inside: np.ndarray) -> Fitted:
        """Learn from the (people,) who are `inside`. The others have no part in anything that is fitted."""
        inside = inside & ordinary_people(self._model)
        fitted = Fitted(np.zeros(len(inside)), np.zeros(len(inside)))
        for people, products in zip(self._groups, self._similarities, strict=True):
            training = np.flatnonzero(inside[people])
            if len(training):
                coefficients, fitted.scores[people] = self._fit_group(people, products, training)
                fitted.coefficients[people[training]] = coefficients / len(self._groups)
        return fitted

    def _fit_group(self, people: np.ndarray, products: np.ndarray, training: np.ndarray) -> Fitted:
        covariates = self._covariates[people]
        to_slopes = linalg.pinv(covariates[training], atol=COLLINEAR)
        # Without one site, the others' indicators add up to a constant. They must not explain a mean change.
        constant = to_slopes.sum(axis=1)
        if self._model.flips_signs and np.allclose(covariates[training] @ constant, 1):
            covariates = covariates - constant / (constant @ constant)
            to_slopes = linalg.pinv(covariates[training], atol=COLLINEAR)

        def residual(values: np.ndarray) -> np.ndarray:
            return np.asarray(values - covariates[training] @ (to_slopes @ values))

        kernel = residual(residual(products[np.ix_(training, training)]).T)
        penalty = np.median(np.diag(kernel))
        if penalty <= COLLINEAR * np.trace(products) / len(products):
            return Fitted(np.zeros(len(training)), np.zeros(len(people)))
        kernel[np.diag_indices_from(kernel)] += penalty
        coefficients = residual(np.linalg.solve(kernel, residual(self._tested[people[training]])))
        scores = products[:, training] @ coefficients
        return Fitted(coefficients, scores - covariates @ (to_slopes @ scores[training]))

    def signature(self, resamples: Resamples, weights: PatternWeights) -> Signature:
        """The `weights` of everyone's fit, with how well such fits do in people whom they have not seen."""
        model = self._model
        scores = np.zeros(model.n_subjects)
        for left_out in map(resamples.left_out, range(resamples.count)):
            scores[left_out] += self.fit(~left_out).scores[left_out] * FOLDS / resamples.count
        site_scores = self._scores_between_sites()
        between_sites = None if site_scores is None else accuracy_of(model, site_scores)
        return Signature(
            **asdict(accuracy_of(model, scores)),
            scores=scores,
            between_sites=between_sites,
            site_scores=site_scores,
            weights=weights,
        )

    def _scores_between_sites(self) -> np.ndarray | None:
        """(people,) each one's score from the other sites, without any relatives there."""
        sites, families = self._model.sites, self._model.relatives.of_person
        if sites is None or not self._model.has_sites:
            return None
        scores = np.zeros(len(sites))
        for site in range(sites.max() + 1):
            here = sites == site
            scores[here] = self.fit(~np.isin(families, families[here])).scores[here]
        return scores
