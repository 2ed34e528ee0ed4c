"""Effects in people who had no part in choosing the block, and how firm each finding's borders are."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.effects import coefficient, residuals, sized
from sccn_bids.stats.job import Job
from sccn_bids.stats.matching import Choice, Matcher, stability
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.resamples import tested_among
from sccn_bids.stats.result import Finding, HeldOut, Inference
from sccn_bids.stats.robust import fit_rows
from sccn_bids.stats.scores import shared_scores

SCORED = 48  # nodes that stand for a larger sub-area of a resample
AT_ONCE = 500  # blocks whose scores are in memory together
# Where the choice of the block is unsure, everyone's data move the others' scores, and that doubles the
# variance. It has doubled once those who chose show an effect so many standard errors above the rest's.
UNSURE = 0.5


class Choices(NamedTuple):
    """One region pair's findings, and those of each resample."""

    reported: Sequence[Choice]
    resampled: Sequence[Sequence[Choice]]


class _Standing(NamedTuple):
    """The block that stands for the study's finding of this rank in the resample `number`.

    Where the resample `found` none, it counts as no effect, and the finding's own block lends its variance.
    """

    rank: int
    number: int
    block: Block
    found: bool


class _Sums(NamedTuple):
    """A finding's figures, each as (numerator, denominator) summed over the resamples.

    Attributes
    ----------
    held_out, chosen, in_all : the blocks' effect in those left out, in those who chose, and in everyone.
    variance, spread : that of the effect of one fixed block, and that of people's residuals.
    """

    held_out: np.ndarray
    chosen: np.ndarray
    variance: np.ndarray
    spread: np.ndarray
    in_all: np.ndarray
    in_all_squared: np.ndarray


def with_held_out(job: Job, results: Sequence[Inference], choices: Sequence[Choices]) -> list[Inference]:
    """The same results, whose findings have their `held_out` and stability.

    Findings are ranked over all region pairs, since the choice of a pair inflates an effect as well.
    The job has one contrast: another's effects are in other units, and cannot stand for its own.
    """
    reported = [choice for own in choices for choice in own.reported]
    order = np.argsort([-choice.strength for choice in reported], kind="stable")
    n_significant = sum(finding.significant for result in results for finding in result.findings)
    matcher, standing = Matcher(job.pairs, [reported[k] for k in order], n_significant), defaultdict(list)
    for number in range(job.resamples.count):
        matched = matcher.match([one for own in choices for one in own.resampled[number]])
        for rank, k in enumerate(order):
            index, block, _ = matched.get(rank, reported[k])
            standing[index].append(_Standing(rank, number, block, rank in matched))

    models = [_model(job, result) for result in results]
    sums = np.zeros((len(reported), len(_Sums._fields), 2))
    for index, blocks in sorted(standing.items()):
        for rank, terms in _terms(job, job.pairs[index], models[index], blocks):
            sums[rank] += terms

    done, totals = [], (_Sums(*sums[rank]) for rank in np.argsort(order))
    for pair, model, result, own in zip(job.pairs, models, results, choices, strict=True):
        resampled = [[choice.block for choice in found] for found in own.resampled]
        maps = stability(pair, [choice.block for choice in own.reported], resampled)
        findings = tuple(
            replace(one, held_out=_held_out(model, one, next(totals)), stability_a=a, stability_b=b)
            for one, a, b in zip(result.findings, *maps, strict=True)
        )
        done.append(replace(result, findings=findings))
    return done


def _model(job: Job, result: Inference) -> Model:
    model = job.model.for_pair(result.pair_means)
    return model.without(job.model.extremes) if job.model.extremes else model


def _terms(
    job: Job, pair: RegionPair, model: Model, standing: list[_Standing]
) -> Iterator[tuple[int, np.ndarray]]:
    """Each block's rank, and what it adds to the `_Sums`.

    The fit to everyone is the fit to those who chose the block, and what the others add to it. That second
    part is orthogonal to the first, and needs no covariates fitted within a fold of a few people.
    """
    x, free = model.tested, np.maximum(1 - model.leverages, 1e-6)
    inside = tested_among(model, job.resamples.inside(range(job.resamples.count)))
    for (rank, number, block, found), scores in _scored(
        pair, sorted(standing, key=lambda one: one[:2]), job.n_threads
    ):
        y, chose, out = block.direction * scores, inside[number], job.resamples.left_out(number)
        added, errors = x - chose, out * residuals(model, y)
        by_family = model.relatives.sums(x * errors / np.sqrt(free))
        in_all = found * coefficient(model, y)
        terms = _Sums(
            held_out=np.array([found * added @ y, added @ added]),
            chosen=np.array([chose @ y, chose @ chose]),
            variance=np.array([by_family @ by_family, (x[out] @ x[out]) * (x @ x)]),
            spread=np.array([errors @ errors, free[out].sum()]),
            in_all=np.array([in_all, 1]),
            in_all_squared=np.array([in_all**2, 1]),
        )
        yield rank, np.array(terms)


def _scored(
    pair: RegionPair, standing: Sequence[_Standing], n_threads: int
) -> Iterator[tuple[_Standing, np.ndarray]]:
    """Each with everyone's scores. A block that several resamples found is read once."""
    alike = defaultdict(list)
    for one in standing:
        alike[one.block.a.tobytes(), one.block.b.tobytes()].append(one)
    groups = list(alike.values())
    for start in range(0, len(groups), AT_ONCE):
        some = groups[start : start + AT_ONCE]
        blocks = [group[0].block.thinned(pair, SCORED)[0] for group in some]
        for group, scores in zip(some, shared_scores(pair, blocks, n_threads), strict=True):
            yield from ((one, scores) for one in group)


def _held_out(model: Model, finding: Finding, sums: _Sums) -> HeldOut:
    """The interval widens for an unsure choice or for blocks of unlike effects, whichever is more."""
    effect, chosen, variance, spread, in_all, in_all_squared = (top / bottom for top, bottom in sums)
    unsure = np.clip((chosen - effect) / max(UNSURE * np.sqrt(variance), 1e-300), 0, 1)
    error = float(np.sqrt(variance + max(unsure * variance, in_all_squared - in_all**2)))
    dof = float(fit_rows(model, model.unit, model.residual(finding.scores)[None]).dof[0])
    return HeldOut(*sized(model, float(finding.direction * effect), error, dof, float(np.sqrt(spread))))
