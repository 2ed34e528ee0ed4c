"""The product's analysis of one region pair, from a store that several methods and peers can share."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from unittest import mock

from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Finding, Pattern
from sccn_bids.stats.inference import infer
from sccn_bids.stats.job import Job
from sccn_bids.stats.pattern.corrected import corrected_patterns
from sccn_bids.stats.pattern.pieces import pattern_pieces
from sccn_bids.stats.run import search_permutations
from sccn_bids.stats.search.store import Store, make_store
from sccn_bids.stats.signature.accuracy import Signature


def without_power() -> AbstractContextManager:
    """Analyses then skip their own power, which changes no test and takes a third of a tiny study's time."""
    return mock.patch("sccn_bids.stats.run.Planting", lambda *_: None)  # a Mock would keep every store


def analyse(job: Job, store: Store | None = None) -> Result:
    store = store or make_store(job.pairs[0], job.model)
    observed, null = search_permutations(job, store, range(1, job.permutations.count + 1), observed=True)
    return Result.of(job, job.pairs[0], infer(job, [observed], [[null]])[0])


def significant(job: Job, store: Store | None = None) -> list[Finding]:
    return [finding for finding in analyse(job, store).findings if finding.significant]


def analyse_patterns(job: Job) -> tuple[Pattern, Signature | None]:
    """The first contrast's, without the search."""
    pieces = pattern_pieces(job, make_store(job.pairs[0], job.model), range(1, job.permutations.count + 1))
    return corrected_patterns(job, [pieces])[0, 0]


def errors(results: Sequence[Result]) -> dict[str, float]:
    """Whether a finding, a pattern and a profile are significant, in results that should have none."""
    alpha = results[0].alpha
    patterns = [contrast.pattern for result in results for contrast in result.by_contrast]
    return {
        "error": float(any(finding.significant for result in results for finding in result.findings)),
        "pattern": float(any(pattern.p_fwe <= alpha for pattern in patterns)),
        "profiles": float(
            any(min(*pattern.profiles_a, *pattern.profiles_b) <= alpha for pattern in patterns)
        ),
    }
