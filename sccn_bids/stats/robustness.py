"""Whether an effect in people's scores holds in every site, and in those who moved least."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special

from sccn_bids.stats.effects import fit_free, margin_in_errors
from sccn_bids.stats.families import Families
from sccn_bids.stats.model import COLLINEAR, MIN_DOF, SMALLEST_SITE, Model
from sccn_bids.stats.partial_correlation import Correlation, correlate

MOST_OF_ONE = 0.5  # an estimate of which one person or family has a larger share has no honest error
PRIOR_DOF = 2  # the weight of all sites' variance, where it moderates each one's


class Estimates(NamedTuple):
    """The tested variable's coefficient in each row of scores. All are NaN where it cannot be estimated."""

    effect: np.ndarray
    error: np.ndarray
    dof: np.ndarray
    sd: np.ndarray  # of people's noise, as the error implies it

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        margin = self.error * margin_in_errors(self.dof)
        return self.effect - margin, self.effect + margin


@dataclass(frozen=True, eq=False)
class _Regression:
    """(rows, people) scores, the (people,) tested column and families, and (people, columns) covariates."""

    scores: np.ndarray
    tested: np.ndarray
    families: np.ndarray
    covariates: np.ndarray
    centred: np.ndarray  # which covariates have a mean of 0. They keep it, or they could pass for a change

    @classmethod
    def of(cls, model: Model, scores: np.ndarray) -> Self:
        model = model.without(model.extremes)
        tested, covariates = model.matrix[:, model.tested_column], model.basis.T
        return cls(
            scores, tested, model.relatives.of_person, covariates, abs(covariates.sum(axis=0)) < COLLINEAR
        )

    def given(self, columns: np.ndarray) -> Self:
        """With these (people, columns) as further covariates."""
        return replace(
            self,
            covariates=np.column_stack([self.covariates, columns / np.linalg.norm(columns, axis=0)]),
            centred=np.append(self.centred, np.zeros(columns.shape[1], bool)),
        )

    def centred_within(self, groups: np.ndarray) -> Self:
        """`groups` is (people, groups), and says who is in each."""
        means = groups @ (groups.T @ self.covariates / groups.sum(axis=0)[:, None].clip(1))
        return replace(self, covariates=self.covariates - self.centred * means)

    def among(self, people: np.ndarray) -> Self:
        return replace(
            self,
            scores=self.scores[:, people],
            tested=self.tested[people],
            families=self.families[people],
            covariates=self.centred_within(people[:, None]).covariates[people],
        )

    def fit(self) -> Estimates:
        vectors, lengths, _ = linalg.svd(self.covariates, full_matrices=False)
        basis = np.ascontiguousarray(vectors.T[lengths > COLLINEAR])
        x, values = (array - array @ basis.T @ basis for array in (self.tested, self.scores))
        families = Families(np.unique(self.families, return_inverse=True)[1])
        length = np.linalg.norm(x)
        if (
            length <= COLLINEAR * np.linalg.norm(self.tested)
            or len(x) - len(basis) <= MIN_DOF
            or families.sums(x**2).max() > MOST_OF_ONE * length**2
        ):
            return Estimates(*np.full((4, len(values)), np.nan))
        fit = fit_free(basis, x / length, values, families)
        return Estimates(fit.effect / length, fit.error / length, fit.dof, fit.error)


class SiteChecks(NamedTuple):
    """For (rows, people) scores.

    Attributes
    ----------
    by_site : each (sites, rows): the effect in one site, in a model where every site has its own.
    heterogeneity_p : (rows,) for the hypothesis that all sites have the same.
    without_site : (sites, rows) the effect in all other sites, adjusted for site.
    """

    by_site: Estimates
    heterogeneity_p: np.ndarray
    without_site: np.ndarray


def check_sites(model: Model, scores: np.ndarray) -> SiteChecks:
    """Of a model that `has_sites`."""
    assert model.sites is not None
    members = model.sites[:, None] == np.arange(model.sites.max() + 1)
    regression = _Regression.of(model, scores)
    if not model.flips_signs:  # there, a site's level is its effect
        regression = regression.given(members)
    tested = regression.tested[:, None] * members
    within = regression.centred_within(members)
    by_site = []
    for site, inside in enumerate(members.T):
        others = np.delete(tested, site, axis=1)
        fit = replace(within.given(others[:, others.any(axis=0)]), tested=tested[:, site]).fit()
        by_site.append(np.where(inside.sum() >= SMALLEST_SITE, fit, np.nan))
    estimates = Estimates(*np.swapaxes(by_site, 0, 1))
    without_site = np.array([regression.among(~inside).fit().effect for inside in members.T])
    return SiteChecks(estimates, _heterogeneity_p(estimates), without_site)


def _heterogeneity_p(by_site: Estimates) -> np.ndarray:
    """The larger p of two tests, since each alone errs too often in one case.

    With each site's variance as it is, that is among many small sites. With moderated variances, it is where
    the small sites are the noisy ones.
    """
    known = np.isfinite(by_site.effect).all(axis=1)
    effect, error, dof, sd = (values[known] for values in by_site)
    if len(effect) < 2:
        return np.full(effect.shape[1], np.nan)
    pooled = np.average(sd**2, axis=0, weights=dof)
    moderated = error**2 * (dof + PRIOR_DOF * pooled / sd**2) / (dof + PRIOR_DOF)
    return np.maximum(_welch_p(effect, error**2, dof), _welch_p(effect, moderated, dof + PRIOR_DOF))


def _welch_p(effect: np.ndarray, variance: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Of (sites, rows) arrays: Cochran's Q, with Welch's allowance for unsure variances."""
    k = len(effect)
    shares = 1 / variance / np.sum(1 / variance, axis=0)
    q = np.sum((effect - np.sum(shares * effect, axis=0)) ** 2 / variance, axis=0)
    unsure = np.sum((1 - shares) ** 2 / dof, axis=0) / (k**2 - 1)
    return np.asarray(special.fdtrc(k - 1, 1 / (3 * unsure), q / (k - 1) / (1 + 2 * (k - 2) * unsure)))


class MotionEffects(NamedTuple):
    """(rows,) the effect with motion as a covariate, and that in the half who moved least."""

    adjusted: np.ndarray
    in_still_half: Estimates


def motion_effects(model: Model, scores: np.ndarray, motion: np.ndarray) -> MotionEffects:
    """Where `motion` is a change, the stiller half is that whose motion changed least, in either way."""
    regression = _Regression.of(model, scores)
    still = np.abs(motion) <= np.median(np.abs(motion))
    return MotionEffects(regression.given(motion[:, None]).fit().effect, regression.among(still).fit())


def motion_link(model: Model, scores: np.ndarray, motion: np.ndarray) -> Correlation:
    """The correlation of (people,) scores with motion, given all other columns of the model."""
    others = model.matrix[:, ~is_motion(model, motion)]
    return correlate(scores, motion, others, model.families.of_person if model.families else None)


def is_motion(model: Model, motion: np.ndarray) -> np.ndarray:
    """(columns,) which of the model's columns are this measure, whatever they are called."""
    centred = motion - motion.mean()
    columns = model.matrix - model.matrix.mean(axis=0)
    lengths = np.linalg.norm(columns, axis=0) * np.linalg.norm(centred)
    return np.asarray(np.abs(centred @ columns) > (1 - COLLINEAR) * lengths)
