"""The product's own analysis, cut short once it is certain to find nothing."""

from itertools import pairwise

import numpy as np

from sccn_bids.stats.edges import EdgeStore
from sccn_bids.stats.inference import infer
from sccn_bids.stats.job import Job
from sccn_bids.stats.observed import Observed, observe
from sccn_bids.stats.result import Finding, Partition
from sccn_bids.stats.search.draws import null_batch
from sccn_bids.stats.search.score import BLOCKS

ENDS = (1, 5, 9, 17, 33, 57)  # most studies without an effect are settled early


def analyse(job: Job, store: EdgeStore, watched: str | None = None) -> tuple[list[Finding], Partition | None]:
    """The significant findings of one region pair, and its first contrast's partition.

    With `watched`, it may stop once that contrast is certain to have none.
    """
    seen, batches, reached = observe(job, store), [], 0
    observed = np.concatenate([one.largest for one in seen])
    matters = np.repeat([watched in (None, one.name) for one in job.model.contrasts], len(seen[0].largest))
    for start, stop in pairwise([*(end for end in ENDS if end <= job.n_draws), job.n_draws + 1]):
        batches.append(null_batch(job, store, range(start, stop)))
        reached += np.count_nonzero(batches[-1].largest >= observed, axis=0)
        if (1 + np.min(reached[matters])) / (1 + job.n_draws) > job.alpha:  # at every scale
            return [], seen[0].partition
    findings = infer(job, [seen], [batches])[0].findings
    return [finding for finding in findings if finding.significant], seen[0].partition


def best_block(seen: Observed) -> np.ndarray:
    """(n, m) the direction of the best candidate that is no peak, on its edges, in the graphs' order."""
    found, signs = seen.candidates, np.zeros(seen.t.shape)
    block = found.blocks[np.where(found.scales == BLOCKS, found.scores, -np.inf).argmax()]
    signs[np.ix_(block.a, block.b)] = block.direction
    return signs
