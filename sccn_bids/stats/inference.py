"""From the observed statistics and the nulls to p-values, within each region pair and over all of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sccn_bids.stats import cautions
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.job import Job, RegionPair
from sccn_bids.stats.model import Model
from sccn_bids.stats.nulls import TIE, Calibration, family_nulls, p_value
from sccn_bids.stats.observed import Observed
from sccn_bids.stats.result import Finding, MeanTest, Result
from sccn_bids.stats.robust import fit_means, robust_t
from sccn_bids.stats.search.draws import NullBatch
from sccn_bids.stats.selection import Selected, samples_of, select

# Beyond the significant findings, a few more are listed if their p is at most a half. The rest are no better
# than chance, and some are so large that their exact scores would take as long as the whole edge store.
RUNNERS_UP, RUNNER_UP_P = 5, 0.5


class PairNull(NamedTuple):
    """One pair's nulls. `largest` has the observed value first, and is in the units of the first scale."""

    calibration: Calibration
    largest: np.ndarray
    max_t: np.ndarray


def pair_null(observed: np.ndarray, batches: Sequence[NullBatch], n_draws: int) -> PairNull:
    """From the observed maximum of each scale, and batches in any order that may overlap."""
    maxima, max_t = np.tile(observed, (n_draws + 1, 1)), np.full(n_draws + 1, np.nan)
    maxima[1:] = np.nan
    for batch in batches:
        maxima[batch.draws], max_t[batch.draws] = batch.largest, batch.max_t
    if missing := np.isnan(maxima).any(axis=1).sum():
        raise ValueError(f"{missing} of the {n_draws} permutations are missing.")
    calibration = Calibration.of(maxima)
    return PairNull(calibration, calibration.largest(maxima), max_t[1:])


def infer(job: Job, observed: Sequence[Observed], batches: Sequence[Sequence[NullBatch]]) -> list[Result]:
    nulls = [pair_null(seen.largest, own, job.n_draws) for seen, own in zip(observed, batches, strict=True)]
    family = family_nulls(np.column_stack([null.largest for null in nulls]))
    return [_result(job, *parts) for parts in zip(job.pairs, observed, nulls, family, strict=True)]


def _result(job: Job, pair: RegionPair, seen: Observed, null: PairNull, family: np.ndarray) -> Result:
    """`family` is the null over all pairs, in this pair's units."""
    model = job.model.for_pair(seen.pair_means)
    selected = select(
        seen.candidates,
        seen.samples if seen.t is None else samples_of(seen.t, pair, seen.candidates.blocks),
        pair,
        null.calibration,
        significant=lambda statistic: p_value(family, statistic) <= job.alpha,
        relative=job.model.mean_connectivity,
        centred=not job.search.fits_edges,
    )
    findings = _findings(job, pair, model, seen.pair_means, selected, null.largest[1:], family)
    (whole_pair,) = _mean_tests(job, job.model, seen.pair_means[None])
    warnings = (
        *job.warnings,
        *cautions.copied_people(pair, model, seen.pair_means),
        *cautions.far_people(pair, model, seen.variances),
        *cautions.resting_findings(pair, job.model, findings),
    )
    if job.model.mean_connectivity and whole_pair.p <= job.alpha:
        warnings += (
            f"The mean connectivity of {pair.name} itself follows the tested variable "
            f"(p = {whole_pair.p:.3g}). With it as a covariate, a wide effect can show as an opposite one "
            "elsewhere.",
        )
    n_fdr = n_max_t = None
    if seen.t is not None:
        edge_t = np.abs(seen.t[np.triu_indices_from(seen.t, 1)] if pair.within else seen.t.ravel())
        n_fdr = count_fdr(edge_t, pair.n_edges, model.dof, job.alpha)
        n_max_t = count_max_t(np.minimum(edge_t, seen.max_t, dtype=float), null.max_t, job.alpha)
    return Result(
        name=pair.name,
        method=job.search.method,
        alpha=job.alpha,
        findings=findings,
        null=null.largest[1:],
        exhaustive=job.draws.exhaustive,
        t=seen.t,
        dof=model.dof,
        coords_a=pair.coords_a,
        coords_b=pair.coords_b,
        within=pair.within,
        partition=seen.partition,
        n_edges=pair.n_edges,
        pair_means=seen.pair_means,
        whole_pair=whole_pair,
        n_fdr=n_fdr,
        n_max_t=n_max_t,
        warnings=warnings,
        on_grid=pair.on_grid,
        evidence=seen.candidates.evidence,
    )


def _findings(
    job: Job,
    pair: RegionPair,
    model: Model,
    pair_means: np.ndarray,
    selected: Sequence[Selected],
    null: np.ndarray,
    family: np.ndarray,
) -> tuple[Finding, ...]:
    p_pair = np.array([p_value(null, one.statistic) for one in selected])
    significant, plausible = (int(np.sum(p_pair <= p)) for p in (job.alpha, max(RUNNER_UP_P, job.alpha)))
    listed = selected[: max(1, min(significant + RUNNERS_UP, plausible))]
    if not listed:
        return ()
    scores = _scores(pair, [one.block for one in listed])
    sizes = np.array([[one.edges.n_edges] for one in listed])
    rest = (pair_means * pair.n_edges - scores * sizes) / np.maximum(pair.n_edges - sizes, 1)
    # Never with the pair's mean as a covariate: given that, the rest is just the finding negated.
    outside = _mean_tests(job, job.model, rest)
    z, z_local = (fit.z() for fit in fit_means(model, model.unit, scores, pair_means)[:2])
    cutoff = -special.stdtrit(model.dof, 0.005 / 2)
    findings = []
    for k, (block, statistic, edges) in enumerate(listed):
        p_fwe, (voxels_a, voxels_b) = p_value(family, statistic), block.for_caller(pair)
        findings.append(
            Finding(
                voxels_a=np.sort(voxels_a),
                voxels_b=np.sort(voxels_b),
                direction=block.direction,
                statistic=statistic,
                p_fwe=p_fwe,
                p_fwe_pair=float(p_pair[k]),
                significant=p_fwe <= job.alpha,
                scores=scores[k],
                effect=_effect(model, scores[k]),
                outside=outside[k] if edges.n_edges < pair.n_edges else None,
                share_p005=float(np.mean(np.abs(edges.t) > cutoff)),
                z=float(z[k]),
                z_local=float(z_local[k]),
                rests_on=cautions.mainstay(model, scores[k]),
            )
        )
    return tuple(findings)


def _scores(pair: RegionPair, blocks: Sequence[Block]) -> np.ndarray:
    """(len(blocks), S) exact means, from the connectivity itself."""
    source, voxels = pair.connectivity, [block.for_caller(pair) for block in blocks]
    masks = [... if (cells := block.cells(pair)).all() else cells for block in blocks]
    scores = np.empty((len(blocks), source.shape[0]))
    for subject in range(source.shape[0]):
        for k, values in enumerate(source.blocks(subject, voxels)):
            scores[k, subject] = values[masks[k]].mean(dtype=float)
    return scores


def _effect(model: Model, values: np.ndarray) -> float:
    return float(values @ model.tested / (model.tested @ model.tested))


def _mean_tests(job: Job, model: Model, means: np.ndarray) -> list[MeanTest]:
    residuals, t = model.residual(means), np.empty((len(means), job.n_draws + 1))
    for start in range(0, t.shape[1], 256):
        regressors = job.draws.regressors(model, range(start, min(start + 256, t.shape[1])))
        t[:, start : start + 256] = [robust_t(regressors, residual) for residual in residuals]
    return [
        MeanTest(_effect(model, values), float(row[0]), p_value(np.abs(row[1:]), abs(row[0])))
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
