"""The two statistics of a block: from people's means over it, or the paper's description length."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sccn_bids.stats.blocks import Block, EdgeSample, block_sizes, block_sums
from sccn_bids.stats.edges import EdgeStore
from sccn_bids.stats.graph import members_of
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.maps import EdgeMap
from sccn_bids.stats.model import Model
from sccn_bids.stats.result import Partition
from sccn_bids.stats.robust import Fit, fit_means
from sccn_bids.stats.search.block_means import block_means
from sccn_bids.stats.search.partition import naming_cost
from sccn_bids.stats.search.weights import z_table

OWN_EVIDENCE = 1.96  # standing out counts only for a block whose own mean reaches this z
MAX_DESCRIBED = 500
BLOCKS, PEAKS = 0, 1  # the scales of `sccn` and `scan`


@dataclass(frozen=True, eq=False)
class Candidates:
    """What the search found in one map.

    Attributes
    ----------
    scales : the scale of each block. Each scale has a null of its own.
    n_scales : how many the method has, whether or not this map has a block of each.
    own : each block's score, once scored.
    local : its score for standing out from the rest of the pair; 0 where that earns it nothing.
    evidence : as in `Result`. Like `partition`, only some methods have it, and only draw 0 keeps it.
    samples : in a resample, a few of each block's edges.
    """

    blocks: tuple[Block, ...]
    scales: np.ndarray
    n_scales: int
    partition: Partition | None
    own: np.ndarray = field(default_factory=lambda: np.empty(0))
    local: np.ndarray = field(default_factory=lambda: np.empty(0))
    evidence: tuple[np.ndarray, np.ndarray] | None = None
    samples: tuple[EdgeSample, ...] = ()

    @classmethod
    def of(cls, by_scale: Sequence[Sequence[Block]], partition: Partition | None) -> "Candidates":
        scales = np.repeat(np.arange(len(by_scale)), [*map(len, by_scale)])
        return cls(tuple(block for blocks in by_scale for block in blocks), scales, len(by_scale), partition)

    @property
    def are_peaks(self) -> np.ndarray:
        return np.array([block.core is not None for block in self.blocks], bool)

    @property
    def scores(self) -> np.ndarray:
        return np.maximum(self.own, self.local)

    @property
    def largest(self) -> np.ndarray:
        """The best score of each scale."""
        best = self.scores
        return np.array([max(best[self.scales == scale], default=0.0) for scale in range(self.n_scales)])


def score_by_means(
    store: EdgeStore, model: Model, regressors: np.ndarray, found: Sequence[Candidates]
) -> list[Candidates]:
    """Score the blocks of a batch of permutations, in one pass through the store."""
    everyone = block_means(store, [block.core or block for one in found for block in one.blocks])
    per_draw = np.split(everyone, np.cumsum([len(candidates.blocks) for candidates in found])[:-1])
    return [
        scored(candidates, *fit_means(model, regressor, means, store.pair_means), store.variances)
        for regressor, candidates, means in zip(regressors, found, per_draw, strict=True)
    ]


def scored(candidates: Candidates, own: Fit, local: Fit, whole: float, variances: np.ndarray) -> Candidates:
    """From the fits of the blocks' means, as they are and against their surroundings, and the pair's z."""
    signs = np.array([block.direction for block in candidates.blocks])
    score, relative = (signs * moderated(fit, variances) for fit in (own, local))
    # A block also stands out when all around it changes and it does not. It is credited with the
    # difference only if it shows the effect itself, and more than the pair shows the opposite.
    credited = ~candidates.are_peaks & (signs * own.z() >= np.maximum(OWN_EVIDENCE, -signs * whole))
    return replace(candidates, own=score, local=np.where(credited, relative, 0))


def moderated(fit: Fit, variances: np.ndarray) -> np.ndarray:
    """The z of effect / √(se · (se + an edge's se)).

    Averaging many edges leaves little variance, so a search finds faint blocks with a large t by chance.
    Drawing the standard error towards that of a single edge makes the size of the effect count too.

    The degrees of freedom are cut, since the best of a search lies far out in the tail, where unequal
    variances matter more than Satterthwaite's approximation allows for.
    """
    edge_error = np.sqrt(fit.regressor**2 @ variances)
    return fit._replace(error=np.sqrt(fit.error * (fit.error + edge_error)), dof=2 + fit.dof / 6).z()


def describe(edges: EdgeMap, pair: RegionPair, dof: int, partition: Partition) -> Candidates:
    """Algorithm 3: the bits saved by giving a block of the partition a mean of its own. Keeps the best."""
    labels_a, labels_b = partition.labels_a, partition.labels_b
    sizes = block_sizes(edges.valid_a, labels_a, labels_b)
    means = block_sums(edges.by_a, z_table(dof, edges.steps), labels_a, labels_b) / np.maximum(sizes, 1)
    cost = naming_cost(labels_a)[:, None] + naming_cost(labels_b)
    if pair.within:
        sizes = np.triu(sizes) - np.diag(np.diag(sizes)) / 2
        cost -= np.diag(np.diag(cost)) / 2
    bits = (means**2 * sizes / 2 - cost) / np.log(2)
    tested = np.flatnonzero(sizes)
    best = tested[np.argsort(-bits.ravel()[tested], kind="stable")[:MAX_DESCRIBED]]
    members_a, members_b = members_of(labels_a), members_of(labels_b)
    blocks = [
        Block(members_a[c], members_b[d], 1 if means[c, d] >= 0 else -1)
        for c, d in zip(*np.unravel_index(best, bits.shape), strict=True)
    ]
    return replace(Candidates.of([blocks], partition), own=bits.ravel()[best], local=bits.ravel()[best])
