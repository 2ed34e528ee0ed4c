"""From the searches of the observed labels and of the permutations to findings with p-values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sccn_bids.stats import cautions
from sccn_bids.stats.block_scores import exact_scores, strong_shares
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.effects import coefficient, fit_given_pair_mean, fit_rows, robust_t
from sccn_bids.stats.findings import ContrastResult, Finding, Inference, MeanTest, Pattern
from sccn_bids.stats.held_out import PairChoices, with_held_out
from sccn_bids.stats.job import Job
from sccn_bids.stats.matching import Choice
from sccn_bids.stats.model import Model
from sccn_bids.stats.p_values import (
    Calibration,
    count_fdr,
    count_max_t,
    critical_value,
    nulls_over_pairs,
    p_value,
)
from sccn_bids.stats.pattern.corrected import corrected_patterns
from sccn_bids.stats.power import Sensitivity
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.run import NullBatch, Observed
from sccn_bids.stats.search.batch import GUARDED, UNGUARDED, Candidates
from sccn_bids.stats.signature.accuracy import Signature

# Beyond the significant findings, a few more are listed if their p is at most a half. The rest are no better
# than chance, and some are so large that their exact scores would take as long as the whole search.
RUNNERS_UP = 5
RUNNER_UP_P = 0.5
SPARE_FINDINGS = 2  # a resample lists this many more than its region pair does


def infer(
    job: Job,
    observed: Sequence[Sequence[Observed]],
    batches: Sequence[Iterable[NullBatch]],
    warnings: Sequence[str] = (),
) -> list[Inference]:
    """Test the candidates of every region pair and contrast, and estimate their held-out effects.

    Parameters
    ----------
    observed : for each region pair, what the observed labels gave in each contrast.
    batches : for each region pair, its permutations. They are read several times, and need not be in memory.
    warnings : those of `check_assumptions`, which every result then carries.
    """
    nulls = [
        PairNull.of(pair_observed, pair_batches, job.permutations.count)
        for pair_observed, pair_batches in zip(observed, batches, strict=True)
    ]
    largest = np.column_stack([null.largest for null in nulls])
    pair_calibration = Calibration.of(largest)
    overall_nulls = nulls_over_pairs(pair_calibration, largest)
    pieces = [(piece for batch in pair_batches for piece in batch.patterns) for pair_batches in batches]
    patterns = corrected_patterns(job, pieces)
    sensitivities = [
        _sensitivities(job, *of_pair) for of_pair in zip(batches, nulls, overall_nulls, strict=True)
    ]

    by_contrast = []
    for contrast, contrast_job in enumerate(job.by_contrast):
        results, choices = [], []
        for index, (pair, null) in enumerate(zip(job.pairs, nulls, strict=True)):
            searched = observed[index][contrast]
            ranked = null.ranked(searched.candidates, contrast)
            result = _tested(
                contrast_job, pair, searched, ranked, null, overall_nulls[index], *patterns[index, contrast]
            )
            totals = replace(result.by_contrast[0], sensitivity=sensitivities[index].get(contrast))
            results.append(replace(result, by_contrast=(totals,)))
            if contrast_job.resamples.count:
                n_listed = len(result.findings)
                resampled = _ranked_resamples(batches[index], null, contrast, n_listed + SPARE_FINDINGS)
                choices.append(_pair_choices(ranked[:n_listed], resampled, index, pair_calibration))
        by_contrast.append(with_held_out(contrast_job, results, choices) if choices else results)
    return [_joined(job, results, warnings) for results in zip(*by_contrast, strict=True)]


class Ranked(NamedTuple):
    """A candidate's block, its statistic, and the statistic that its plain scores alone would give it."""

    block: Block
    statistic: float
    plain_statistic: float


@dataclass(frozen=True, eq=False)
class PairNull:
    """One region pair's null, over all its scales and contrasts.

    Attributes
    ----------
    calibration : of the scales of one contrast after another.
    relative : (scales,) which scales of a contrast are not plain.
    largest : (1 + permutations,) the largest statistic of the observed labels, then of each permutation.
    max_t : (permutations,) the largest |t| of an edge.
    """

    calibration: Calibration
    relative: np.ndarray
    largest: np.ndarray
    max_t: np.ndarray

    @classmethod
    def of(
        cls, observed: Sequence[Observed], batches: Iterable[NullBatch], n_permutations: int
    ) -> "PairNull":
        """`observed` has an entry for each contrast. The batches may come in any order, and may overlap."""
        observed_maxima = np.hstack([contrast.largest for contrast in observed])
        maxima = np.full((1 + n_permutations, *observed_maxima.shape), np.nan)
        maxima[0] = observed_maxima
        max_t = np.full(1 + n_permutations, np.nan)
        for batch in batches:
            maxima[batch.permutations] = batch.largest
            max_t[batch.permutations] = batch.max_t
        if missing := np.isnan(maxima).any(axis=(1, 2)).sum():
            raise ValueError(f"{missing} of the {n_permutations} permutations are missing.")
        penalties = np.concatenate([contrast.penalties for contrast in observed])
        calibration = Calibration.of(maxima[:, UNGUARDED], penalties)
        return cls(calibration, observed[0].relative, calibration.largest(maxima[:, GUARDED]), max_t[1:])

    def _scales(self, contrast: int) -> np.ndarray:
        return np.arange(len(self.relative)) + contrast * len(self.relative)

    def scores_of(self, statistic: float, contrast: int) -> np.ndarray:
        """(scales,) the score that gives this statistic, in each scale of a contrast."""
        return self.calibration.convert(statistic, 0, self._scales(contrast))

    def ranked(self, candidates: Candidates, contrast: int, count: int | None = None) -> list[Ranked]:
        """One contrast's candidates with their statistics, best first: all of them, or the best `count`."""
        statistics = self.calibration.convert(candidates.scores, self._scales(contrast))
        best = statistics.max(axis=1)
        best_plain = statistics[:, ~self.relative].max(axis=1)
        order = np.argsort(-best, kind="stable")[:count]
        return [Ranked(candidates.block(k), best[k], best_plain[k]) for k in order]


def _sensitivities(
    job: Job, batches: Iterable[NullBatch], null: PairNull, overall_null: np.ndarray
) -> dict[int, Sensitivity | None]:
    """One region pair's, by the places of its contrasts. There are none where nothing can be significant."""
    critical = critical_value(overall_null, job.alpha)
    by_contrast = next((batch.trials for batch in batches if batch.trials), ())
    return {
        contrast: trials.sensitivity(null.scores_of(critical, contrast))
        for contrast, trials in enumerate(by_contrast)
        if job.by_contrast[contrast].permutations.smallest_p <= job.alpha
    }


def _tested(
    job: Job,
    pair: RegionPair,
    observed: Observed,
    ranked: Sequence[Ranked],
    null: PairNull,
    overall_null: np.ndarray,
    pattern: Pattern,
    signature: Signature | None,
) -> Inference:
    """The result of the job's one contrast in one region pair: its findings, and the simpler tests."""
    model = job.model.for_pair(observed.pair_means)
    findings = _findings(job, pair, model, observed, ranked, null.largest[1:], overall_null)
    (whole_pair,) = _mean_tests(job, observed.pair_means[None])
    n_fdr = n_max_t = None
    if observed.t is not None:
        edge_t = np.abs(
            observed.t[np.triu_indices_from(observed.t, 1)] if pair.within else observed.t.ravel()
        )
        n_fdr = None if model.families else count_fdr(edge_t, pair.n_edges, model.dof, job.alpha)
        # The null is made of rounded products, so no edge may pass the observed maximum that they give.
        n_max_t = count_max_t(np.minimum(edge_t, observed.max_t, dtype=float), null.max_t, job.alpha)
    contrast = ContrastResult(
        name=model.contrasts[0].name,
        t=observed.t,
        partition=observed.partition,
        whole_pair=whole_pair,
        n_fdr=n_fdr,
        n_max_t=n_max_t,
        evidence=observed.evidence,
        n_resamples=job.resamples.count,
        pattern=pattern,
        signature=signature,
        max_t=None if observed.t is None else np.append(observed.max_t, null.max_t),
    )
    warnings = (
        *cautions.far_people(pair, model, observed.residual_sds),
        *cautions.resting_findings(pair, model, findings),
        *cautions.mean_with_effect(pair, job.model, whole_pair, job.alpha),
    )
    return Inference(findings, (contrast,), null.largest[1:], model.dof, observed.pair_means, warnings)


def _findings(
    job: Job,
    pair: RegionPair,
    model: Model,
    observed: Observed,
    ranked: Sequence[Ranked],
    pair_null: np.ndarray,
    overall_null: np.ndarray,
) -> tuple[Finding, ...]:
    """The candidates that are listed, with their p-values against two (permutations,) nulls."""
    p_pair = np.array([p_value(pair_null, candidate.statistic) for candidate in ranked])
    n_significant = int(np.sum(p_pair <= job.alpha))
    n_plausible = int(np.sum(p_pair <= max(RUNNER_UP_P, job.alpha)))
    listed = ranked[: max(1, min(n_significant + RUNNERS_UP, n_plausible))]
    if not listed:
        return ()

    blocks = [candidate.block for candidate in listed]
    scores = exact_scores(pair, blocks, job.n_threads)
    sizes = np.array([[block.n_edges(pair)] for block in blocks])
    means_outside = (observed.pair_means * pair.n_edges - scores * sizes) / np.maximum(
        pair.n_edges - sizes, 1
    )
    outside = _mean_tests(job, means_outside)
    z = fit_rows(model, model.unit, model.residual(scores)).z()
    z_local = fit_given_pair_mean(model, scores, observed.pair_means).z()
    shares = strong_shares(pair, model, blocks, observed.t, job.n_threads)

    findings = []
    for k, (block, statistic, plain_statistic) in enumerate(listed):
        p_fwe = p_value(overall_null, statistic)
        is_absolute = plain_statistic == statistic or p_value(overall_null, plain_statistic) <= job.alpha
        nodes_a, nodes_b = block.for_caller(pair)
        findings.append(
            Finding(
                voxels_a=np.sort(nodes_a),
                voxels_b=np.sort(nodes_b),
                direction=block.direction,
                statistic=float(statistic),
                p_fwe=p_fwe,
                p_fwe_pair=float(p_pair[k]),
                significant=p_fwe <= job.alpha,
                scores=scores[k],
                effect=coefficient(model, scores[k]),
                outside=outside[k] if sizes[k, 0] < pair.n_edges else None,
                share_p005=shares[k],
                z=float(z[k]),
                z_local=float(z_local[k]),
                rests_on=cautions.decisive_person(model, scores[k]),
                contrast=model.contrasts[0].name,
                basis="absolute" if is_absolute else "relative",
            )
        )
    return tuple(findings)


def _mean_tests(job: Job, means: np.ndarray) -> list[MeanTest]:
    """The permutation test of each row of (tests, people) means.

    The pair's mean is never a covariate here: given that, all outside a finding is just the finding negated.
    """
    model = job.model
    residuals = model.residual(means)
    regressors = map(model.unit_regressors, job.permutations.all_columns())
    t = np.hstack([[robust_t(model, rows, residual) for residual in residuals] for rows in regressors])
    return [
        MeanTest(coefficient(model, values), float(row[0]), p_value(np.abs(row[1:]), abs(row[0])))
        for values, row in zip(means, t, strict=True)
    ]


def _ranked_resamples(
    batches: Iterable[NullBatch], null: PairNull, contrast: int, count: int
) -> list[list[Ranked]]:
    """The best `count` candidates in each of a contrast's resamples, which are spread over the batches."""
    by_number = {}
    for batch in batches:
        for resample in batch.resampled:
            if resample.contrast == contrast:
                by_number[resample.number] = null.ranked(resample.candidates, contrast, count)
    return [by_number[number] for number in range(len(by_number))]


def _pair_choices(
    reported: Sequence[Ranked], resampled: Sequence[Sequence[Ranked]], index: int, calibration: Calibration
) -> PairChoices:
    """The same candidates of the region pair at `index`, in the units that all pairs share."""

    def choices(ranked: Sequence[Ranked]) -> list[Choice]:
        strengths = calibration.convert(np.array([candidate.statistic for candidate in ranked]), index)
        return [Choice(index, candidate.block, strengths[k]) for k, candidate in enumerate(ranked)]

    return PairChoices(choices(reported), [choices(ranked) for ranked in resampled])


def _joined(job: Job, by_contrast: Sequence[Inference], warnings: Sequence[str]) -> Inference:
    """One region pair's result, from those of its contrasts and the `warnings` of the whole job."""
    findings = [finding for result in by_contrast for finding in result.findings]
    pair_warnings = [warning for result in by_contrast for warning in result.warnings]
    return replace(
        by_contrast[0],
        findings=tuple(sorted(findings, key=lambda finding: -finding.statistic)),
        warnings=tuple(dict.fromkeys([*job.warnings, *warnings, *pair_warnings])),
        by_contrast=tuple(result.by_contrast[0] for result in by_contrast),
    )
