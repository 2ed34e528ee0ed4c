"""The product's analysis of one region pair, from a store that several methods and peers can share."""

from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Finding
from sccn_bids.stats.inference import infer
from sccn_bids.stats.job import Job
from sccn_bids.stats.search.run import search_permutations
from sccn_bids.stats.search.store import Store, make_store


def analyse(job: Job, store: Store | None = None) -> Result:
    store = store or make_store(job.pairs[0], job.model)
    observed, null = search_permutations(job, store, range(1, job.permutations.count + 1), observed=True)
    return Result.of(job, job.pairs[0], infer(job, [observed], [[null]])[0])


def significant(job: Job, store: Store | None = None) -> list[Finding]:
    return [finding for finding in analyse(job, store).findings if finding.significant]
