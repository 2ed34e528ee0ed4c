"""From the observed statistics and the nulls to p-values, within each region pair and over the analysis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sccn_bids.stats import cautions
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.effects import coefficient
from sccn_bids.stats.held_out import Choices, with_held_out
from sccn_bids.stats.job import Job
from sccn_bids.stats.matching import Choice
from sccn_bids.stats.model import Model
from sccn_bids.stats.nulls import TIE, Calibration, family_nulls, p_value
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.result import ContrastResult, Finding, Inference, MeanTest
from sccn_bids.stats.robust import fit_means, robust_t
from sccn_bids.stats.scores import exact_scores, strong_shares
from sccn_bids.stats.search.batch import GUARDED, UNGUARDED, Candidates
from sccn_bids.stats.search.run import NullBatch, Observed

# Beyond the significant findings, a few more are listed if their p is at most a half. The rest are no better
# than chance, and some are so large that their exact scores would take as long as the whole search.
RUNNERS_UP, RUNNER_UP_P = 5, 0.5
SPARE = 2  # a resample lists this many findings more than its region pair does


class Ranked(NamedTuple):
    """A candidate's block, its statistic, and the statistic that its plain scores alone would give it."""

    block: Block
    statistic: float
    plain: float


class PairNull(NamedTuple):
    """One pair's nulls. `largest` has the observed value first, and is in the units of the first scale."""

    calibration: Calibration
    largest: np.ndarray
    max_t: np.ndarray


def pair_null(observed: Sequence[Observed], batches: Iterable[NullBatch], n_permutations: int) -> PairNull:
    """From what each contrast gave with the observed labels, and batches in any order that may overlap."""
    maxima = np.tile(np.hstack([one.largest for one in observed]), (n_permutations + 1, 1, 1))
    max_t = np.full(n_permutations + 1, np.nan)
    maxima[1:] = np.nan
    for batch in batches:
        maxima[batch.permutations], max_t[batch.permutations] = batch.largest, batch.max_t
    if missing := np.isnan(maxima).any(axis=(1, 2)).sum():
        raise ValueError(f"{missing} of the {n_permutations} permutations are missing.")
    handicaps = np.concatenate([one.handicaps for one in observed])
    calibration = Calibration.of(maxima[:, UNGUARDED], handicaps)
    return PairNull(calibration, calibration.largest(maxima[:, GUARDED]), max_t[1:])


@dataclass(frozen=True, eq=False)
class _Judge:
    """Ranks one contrast's candidates in the region pair at `index`, for the observed labels and resamples.

    `job` is that contrast's. To the calibration, a further contrast's scales are just further scales.
    `family` is the null over all pairs, in this pair's units, and `across` converts between pairs' units.
    """

    job: Job
    contrast: int
    index: int
    null: PairNull
    family: np.ndarray
    across: Calibration

    @property
    def pair(self) -> RegionPair:
        return self.job.pairs[self.index]

    def ranked(self, candidates: Candidates, relative: np.ndarray, count: int | None = None) -> list[Ranked]:
        """All, or the best `count`, best first. `relative` marks the scales that are not plain."""
        scales = np.arange(len(relative)) + self.contrast * len(relative)
        statistics = self.null.calibration.convert(candidates.scores, scales)
        best, plain = statistics.max(axis=1), statistics[:, ~relative].max(axis=1)
        order = np.argsort(-best, kind="stable")[:count]
        return [Ranked(candidates.block(k), best[k], plain[k]) for k in order]

    def choices(self, ranked: Sequence[Ranked]) -> list[Choice]:
        strengths = self.across.convert(np.array([one.statistic for one in ranked]), self.index)
        return [Choice(self.index, one.block, own) for one, own in zip(ranked, strengths, strict=True)]

    def resampled(self, batches: Iterable[NullBatch], relative: np.ndarray, count: int) -> list[list[Choice]]:
        """The best `count` findings of each resample."""
        found = {
            one.number: one.candidates
            for batch in batches
            for one in batch.resampled
            if one.contrast == self.contrast
        }
        return [self.choices(self.ranked(found[k], relative, count)) for k in range(self.job.resamples.count)]


def infer(
    job: Job,
    observed: Sequence[Sequence[Observed]],
    batches: Sequence[Iterable[NullBatch]],
    warnings: Sequence[str] = (),
) -> list[Inference]:
    """From what each pair's contrasts gave. `batches` are gone through again, so need not be in memory.

    `warnings` are those of `check_assumptions`, which every result then carries.
    """
    nulls = [
        pair_null(seen, own, job.permutations.count) for seen, own in zip(observed, batches, strict=True)
    ]
    largest = np.column_stack([null.largest for null in nulls])
    across, by_contrast = Calibration.of(largest), []
    families = family_nulls(across, largest)
    for contrast, own in enumerate(job.by_contrast):
        judges = (_Judge(own, contrast, k, null, families[k], across) for k, null in enumerate(nulls))
        by_contrast.append(_results(own, judges, [seen[contrast] for seen in observed], batches))
    return [_joined(job, results, warnings) for results in zip(*by_contrast, strict=True)]


def _results(
    job: Job, judges: Iterable[_Judge], observed: Sequence[Observed], batches: Sequence[Iterable[NullBatch]]
) -> list[Inference]:
    """One contrast's, for each region pair."""
    results, choices = [], []
    for judge, seen, own in zip(judges, observed, batches, strict=True):
        ranked = judge.ranked(seen.candidates, seen.relative)
        results.append(result := _result(job, judge.pair, seen, ranked, judge.null, judge.family))
        if job.resamples.count:
            listed = judge.choices(ranked[: len(result.findings)])
            choices.append(Choices(listed, judge.resampled(own, seen.relative, len(listed) + SPARE)))
    return with_held_out(job, results, choices) if choices else results


def _joined(job: Job, results: Sequence[Inference], warnings: Sequence[str]) -> Inference:
    """One region pair's result, from those of its contrasts and the `warnings` of the whole job."""
    findings = sorted((one for result in results for one in result.findings), key=lambda one: -one.statistic)
    return replace(
        results[0],
        findings=tuple(findings),
        warnings=tuple(
            dict.fromkeys([*job.warnings, *warnings, *(text for one in results for text in one.warnings)])
        ),
        by_contrast=tuple(result.by_contrast[0] for result in results),
    )


def _result(
    job: Job,
    pair: RegionPair,
    seen: Observed,
    ranked: Sequence[Ranked],
    null: PairNull,
    family: np.ndarray,
) -> Inference:
    model = job.model.for_pair(seen.pair_means)
    findings = _findings(job, pair, model, seen, ranked, null.largest[1:], family)
    (whole_pair,) = _mean_tests(job, job.model, seen.pair_means[None])
    warnings = [
        *cautions.far_people(pair, model, seen.spreads),
        *map(model.about, cautions.resting_findings(pair, job.model, findings)),
    ]
    if job.model.mean_connectivity and whole_pair.p <= job.alpha:
        warnings.append(
            model.about(
                f"The mean connectivity of {pair.name} itself follows the tested variable "
                f"(p = {whole_pair.p:.3g}). With it as a covariate, a wide effect can show as an opposite "
                "one elsewhere."
            )
        )
    n_fdr = n_max_t = None
    if seen.t is not None:
        edge_t = np.abs(seen.t[np.triu_indices_from(seen.t, 1)] if pair.within else seen.t.ravel())
        n_fdr = None if model.families else count_fdr(edge_t, pair.n_edges, model.dof, job.alpha)
        n_max_t = count_max_t(np.minimum(edge_t, seen.max_t, dtype=float), null.max_t, job.alpha)
    contrast = ContrastResult(
        name=model.contrasts[0].name,
        t=seen.t,
        partition=seen.partition,
        whole_pair=whole_pair,
        n_fdr=n_fdr,
        n_max_t=n_max_t,
        evidence=seen.evidence,
        n_resamples=job.resamples.count,
    )
    return Inference(findings, (contrast,), null.largest[1:], model.dof, seen.pair_means, tuple(warnings))


def _findings(
    job: Job,
    pair: RegionPair,
    model: Model,
    seen: Observed,
    ranked: Sequence[Ranked],
    null: np.ndarray,
    family: np.ndarray,
) -> tuple[Finding, ...]:
    p_pair = np.array([p_value(null, one.statistic) for one in ranked])
    significant, plausible = (int(np.sum(p_pair <= p)) for p in (job.alpha, max(RUNNER_UP_P, job.alpha)))
    listed = ranked[: max(1, min(significant + RUNNERS_UP, plausible))]
    if not listed:
        return ()
    blocks, pair_means = [one.block for one in listed], seen.pair_means
    scores = exact_scores(pair, blocks, job.n_threads)
    sizes = np.array([[block.n_edges(pair)] for block in blocks])
    rest = (pair_means * pair.n_edges - scores * sizes) / np.maximum(pair.n_edges - sizes, 1)
    # Never with the pair's mean as a covariate: given that, the rest is just the finding negated.
    outside = _mean_tests(job, job.model, rest)
    z, z_local = (fit.z() for fit in fit_means(model, model.unit, scores, pair_means)[:2])
    shares = strong_shares(pair, model, blocks, seen.t, job.n_threads)
    findings = []
    for k, (block, statistic, plain) in enumerate(listed):
        p_fwe, (voxels_a, voxels_b) = p_value(family, statistic), block.for_caller(pair)
        findings.append(
            Finding(
                voxels_a=np.sort(voxels_a),
                voxels_b=np.sort(voxels_b),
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
                basis="absolute" if plain == statistic or p_value(family, plain) <= job.alpha else "relative",
            )
        )
    return tuple(findings)


def _mean_tests(job: Job, model: Model, means: np.ndarray) -> list[MeanTest]:
    residuals, t = model.residual(means), np.empty((len(means), job.permutations.count + 1))
    for start in range(0, t.shape[1], 256):
        regressors = job.permutations.regressors(model, range(start, min(start + 256, t.shape[1])))
        t[:, start : start + 256] = [robust_t(model, regressors, residual) for residual in residuals]
    return [
        MeanTest(coefficient(model, values), float(row[0]), p_value(np.abs(row[1:]), abs(row[0])))
        for values, row in zip(means, t, strict=True)
    ]


def count_fdr(edge_t: np.ndarray, n_edges: int, dof: int, alpha: float) -> int:
    """How many of the |t| Benjamini and Hochberg's procedure keeps."""
    ranked, count = np.sort(edge_t[edge_t >= -special.stdtrit(dof, alpha / 2)]), n_edges
    while count:  # step down to the largest count that as many edges pass; no p is needed for each edge
        cutoff = -special.stdtrit(dof, alpha * count / n_edges / 2)
        passing = len(ranked) - int(np.searchsorted(ranked, ranked.dtype.type(cutoff)))
        if passing >= count:
            break
        count = passing
    return count


def count_max_t(edge_t: np.ndarray, null: np.ndarray, alpha: float) -> int:
    """How many of the |t| have a p of at most alpha against the permutations' maxima."""
    allowed = int(np.floor(alpha * (len(null) + 1) + TIE))
    return int(np.count_nonzero(edge_t > np.sort(null)[-allowed] * (1 + TIE))) if allowed else 0
