"""Effects in people who had no part in choosing the block, and how firm each finding's borders are."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.block_scores import SAMPLED_NODES, shared_scores
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.effects import EffectSize, coefficient, residuals, standard_error
from sccn_bids.stats.findings import Finding, HeldOut, Inference
from sccn_bids.stats.job import Job
from sccn_bids.stats.matching import Choice, Matcher, stability
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.resamples import FOLDS, tested_among

BLOCKS_AT_ONCE = 500  # whose scores are in memory together
# Where the choice of the block is unsure, everyone's data move the others' scores, and that doubles the
# variance. It has doubled once those who chose show an effect so many standard errors above the rest's.
UNSURE = 0.5


class PairChoices(NamedTuple):
    """One region pair's findings, and those of each resample."""

    reported: Sequence[Choice]
    resampled: Sequence[Sequence[Choice]]


class _MatchedBlock(NamedTuple):
    """The block that stands for the study's finding of this rank in one resample.

    Where the resample `found` none, it counts as no effect, and the reported block lends its variance.
    """

    rank: int
    resample: int
    block: Block
    found: bool


class _Ratios(NamedTuple):
    """A finding's figures. Each is a numerator and a denominator, which are summed over the resamples.

    Attributes
    ----------
    held_out, in_choosers, in_all : the blocks' effect in those left out, in those who chose, and in everyone.
    variance : that of the effect of one fixed block.
    """

    held_out: Sequence[float]
    in_choosers: Sequence[float]
    in_all: Sequence[float]
    in_all_squared: Sequence[float]
    variance: Sequence[float]
    residual_variance: Sequence[float]


def with_held_out(job: Job, results: Sequence[Inference], choices: Sequence[PairChoices]) -> list[Inference]:
    """The same result for each region pair, whose findings now have their `held_out` and stability.

    Findings are ranked over all region pairs, since the choice of a pair inflates an effect as well.
    The job has one contrast: another's effects are in other units, and cannot stand for this one's.
    """
    reported = [choice for pair_choices in choices for choice in pair_choices.reported]
    best_first = np.argsort([-choice.strength for choice in reported], kind="stable")
    n_significant = sum(finding.significant for result in results for finding in result.findings)
    matches = _matched_blocks(job, [reported[k] for k in best_first], n_significant, choices)

    models = [job.model.for_pair(result.pair_means).without(job.model.extremes) for result in results]
    sums = np.zeros((len(reported), len(_Ratios._fields), 2))
    scores = np.zeros((len(reported), job.model.n_subjects))
    for pair, model, pair_matches in zip(job.pairs, models, matches, strict=True):
        if pair_matches:
            for rank, ratios, left_out_scores in _contributions(job, pair, model, pair_matches):
                sums[rank] += ratios
                scores[rank] += left_out_scores * FOLDS / job.resamples.count

    completed = []
    ranks = iter(np.argsort(best_first))
    for pair, model, result, pair_choices in zip(job.pairs, models, results, choices, strict=True):
        stabilities = stability(pair, pair_choices.reported, pair_choices.resampled)
        findings = []
        for finding, a, b in zip(result.findings, *stabilities, strict=True):
            rank = next(ranks)
            held_out = _held_out(model, finding, sums[rank])
            people = _with_effect(model, finding.direction * scores[rank], held_out.effect)
            findings.append(
                replace(finding, held_out=held_out, held_out_scores=people, stability_a=a, stability_b=b)
            )
        completed.append(replace(result, findings=tuple(findings)))
    return completed


def _matched_blocks(
    job: Job, reported: Sequence[Choice], n_significant: int, choices: Sequence[PairChoices]
) -> list[list[_MatchedBlock]]:
    """A block for every reported finding and resample, listed under the region pair that it lies in."""
    matcher = Matcher(job.pairs, reported, n_significant)
    by_pair: list[list[_MatchedBlock]] = [[] for _ in job.pairs]
    for resample in range(job.resamples.count):
        by_rank = matcher.match([choice for pair in choices for choice in pair.resampled[resample]])
        for rank, finding in enumerate(reported):
            choice = by_rank.get(rank, finding)
            by_pair[choice.pair].append(_MatchedBlock(rank, resample, choice.block, rank in by_rank))
    return [sorted(matches, key=lambda match: (match.rank, match.resample)) for matches in by_pair]


def _contributions(
    job: Job, pair: RegionPair, model: Model, matches: Sequence[_MatchedBlock]
) -> Iterator[tuple[int, _Ratios, np.ndarray]]:
    """Each block's rank, what it adds to that finding's sums, and the scores of those who were left out.

    The fit to everyone is the fit to those who chose the block, and what the others add to it. That second
    part is orthogonal to the first, and needs no covariates fitted within a fold of a few people.
    """
    x = model.tested
    x_by_resample = tested_among(model, job.resamples.inside(range(job.resamples.count)))
    free = np.maximum(1 - model.leverages, 1e-6)
    for match, scores in _with_scores(pair, matches, job.n_threads):
        y = match.block.direction * scores
        x_choosers = x_by_resample[match.resample]
        x_added = x - x_choosers
        left_out = job.resamples.left_out(match.resample)
        errors = left_out * residuals(model, y)
        by_family = model.relatives.sums(x * errors / np.sqrt(free))
        in_all = coefficient(model, y) if match.found else 0
        ratios = _Ratios(
            held_out=(x_added @ y if match.found else 0, x_added @ x_added),
            in_choosers=(x_choosers @ y, x_choosers @ x_choosers),
            in_all=(in_all, 1),
            in_all_squared=(in_all**2, 1),
            variance=(by_family @ by_family, (x[left_out] @ x[left_out]) * (x @ x)),
            residual_variance=(errors @ errors, free[left_out].sum()),
        )
        yield match.rank, ratios, left_out * model.residual(y) if match.found else errors


def _with_scores(
    pair: RegionPair, matches: Sequence[_MatchedBlock], n_threads: int
) -> Iterator[tuple[_MatchedBlock, np.ndarray]]:
    """Each match with its (people,) scores. A block that several resamples found is read once."""
    by_block = defaultdict(list)
    for match in matches:
        by_block[match.block.a.tobytes(), match.block.b.tobytes()].append(match)
    all_groups = list(by_block.values())
    for start in range(0, len(all_groups), BLOCKS_AT_ONCE):
        groups = all_groups[start : start + BLOCKS_AT_ONCE]
        blocks = [group[0].block.thinned(pair, SAMPLED_NODES)[0] for group in groups]
        for group, scores in zip(groups, shared_scores(pair, blocks, n_threads), strict=True):
            for match in group:
                yield match, scores


def _with_effect(model: Model, scores: np.ndarray, effect: float) -> np.ndarray:
    """Scores free of the covariates, whose effect is exactly this one. The folds move it a little."""
    return np.asarray(residuals(model, scores) + effect * model.tested)


def _held_out(model: Model, finding: Finding, sums: np.ndarray) -> HeldOut:
    """From the summed `_Ratios`. The interval widens for an unsure choice or for unlike blocks."""
    effect, in_choosers, in_all, in_all_squared, variance, residual_variance = sums[:, 0] / sums[:, 1]
    unsure = np.clip((in_choosers - effect) / max(UNSURE * np.sqrt(variance), 1e-300), 0, 1)
    between_blocks = in_all_squared - in_all**2
    error = float(np.sqrt(variance + max(unsure * variance, between_blocks)))
    dof = standard_error(model, finding.scores)[1]
    sd = float(np.sqrt(residual_variance))
    return HeldOut(*EffectSize.of(model, float(finding.direction * effect), error, dof, sd))
