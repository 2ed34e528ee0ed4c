"""What the statistics find in one region pair. Nodes are numbered as the caller's coordinates are."""

from dataclasses import dataclass

import numpy as np

from sccn_bids.stats.contrasts import UNNAMED
from sccn_bids.stats.power import PatternExcess, Sensitivity
from sccn_bids.stats.signature.accuracy import Signature

STRONG_EDGE_P = 0.005  # of `share_p005`


@dataclass(frozen=True)
class MeanTest:
    """The test of each person's mean over a fixed set of edges.

    Attributes
    ----------
    effect : the tested variable's coefficient, in units of connectivity.
    statistic : its t, with a sandwich variance.
    p : two-sided, from the study's permutations, not corrected for anything.
    """

    effect: float
    statistic: float
    p: float


@dataclass(frozen=True)
class HeldOut:
    """A finding's effect in people who had no part in choosing the block.

    Attributes
    ----------
    effect : the tested variable's coefficient, in units of connectivity.
    low, high : its 95% interval.
    d : the effect in SDs of people's residuals: between the groups, or for one SD of a tested number.
    """

    effect: float
    low: float
    high: float
    d: float


@dataclass(frozen=True, eq=False)
class Finding:
    """A tested pair of contiguous sub-areas.

    Attributes
    ----------
    voxels_a, voxels_b : sorted indices into the two regions (both into the one region, within a region).
    direction : +1 where connectivity rises with the tested variable, else -1.
    statistic : larger is stronger, in either direction.
    p_fwe : corrected for the search in all region pairs and contrasts of the analysis.
    p_fwe_pair : corrected for the search in this region pair only, over all contrasts.
    significant : whether `p_fwe` is at most alpha.
    scores : (people,) each person's mean connectivity over the finding's edges, unadjusted.
    effect : the tested variable's coefficient on `scores`. The search inflates it.
    outside : the test of the mean over all other edges of the pair, never adjusted for the pair's mean;
        None if there are none.
    share_p005 : the share of the finding's edges with p < 0.005.
    z, z_local : the signed z of `scores`, and the same with the pair's mean as one more covariate.
        The search inflates both.
    rests_on : the index of a person without whom less than half of the effect, or of its t, is left.
    held_out : the effect size to quote. None without resamples.
    held_out_scores : (people,) scores on the blocks that were chosen without them, free of the covariates.
    stability_a, stability_b : each (nodes,): the share of resamples that put a node in this sub-area.
    contrast : which contrast it is of: a tested number's name, or LEVEL-vs-REFERENCE.
    basis : "absolute"; or "relative", where it stands out only against its two ends' overall connectivity.
        None in a result of a release that did not record it.
    """

    voxels_a: np.ndarray
    voxels_b: np.ndarray
    direction: int
    statistic: float
    p_fwe: float
    p_fwe_pair: float
    significant: bool
    scores: np.ndarray
    effect: float
    outside: MeanTest | None
    share_p005: float
    z: float = np.nan
    z_local: float = np.nan
    rests_on: int | None = None
    held_out: HeldOut | None = None
    stability_a: np.ndarray | None = None
    stability_b: np.ndarray | None = None
    contrast: str = UNNAMED
    basis: str | None = None
    held_out_scores: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Partition:
    """The partition that Algorithms 1 and 2 chose for the observed labels, and the curves behind it.

    Attributes
    ----------
    labels_a, labels_b : each (nodes,): a node's contiguous cluster, from 0.
    lambda_ : the chosen λ.
    n_clusters : the chosen C and D. Splitting into connected pieces can leave more labels than these.
    grid_a, grid_b : the values of C and of D that were tried.
    objective : (values of C, values of D) Algorithm 1's objective at the chosen λ; NaN where not tried.
    lambdas, likelihood : the values of λ that were tried, and Algorithm 2's criterion at each.
    """

    labels_a: np.ndarray
    labels_b: np.ndarray
    lambda_: float
    n_clusters: tuple[int, int]
    grid_a: np.ndarray
    grid_b: np.ndarray
    objective: np.ndarray
    lambdas: np.ndarray
    likelihood: np.ndarray


@dataclass(frozen=True, eq=False)
class Pattern:
    """Whether a region pair's centred connectivity follows the tested variable at all, and whose does.

    Attributes
    ----------
    statistic : near 0 without an effect, with an SD of about 1. Larger is stronger.
    p, p_fwe : for this region pair and contrast alone, and corrected for all of the analysis.
    profiles_a, profiles_b : each (nodes,): the p that a node's connections with the other region differ,
        corrected for all nodes of all region pairs and contrasts. The same array within a region.
    profile_statistics_a, profile_statistics_b : the statistics behind those.
    excess : what its power is worked out from. None where it could not have been significant.
    """

    statistic: float
    p: float
    p_fwe: float
    profiles_a: np.ndarray
    profiles_b: np.ndarray
    profile_statistics_a: np.ndarray
    profile_statistics_b: np.ndarray
    excess: PatternExcess | None = None


@dataclass(frozen=True, eq=False)
class ContrastResult:
    """What one contrast shows in a region pair, beside its findings.

    Attributes
    ----------
    name : a tested number's name, or LEVEL-vs-REFERENCE.
    t : (nodes of a, nodes of b) edge-wise t; NaN on edges that were left out. Symmetric within a region.
        None for a large pair, which is searched between clumps of nodes.
    partition : None in some results of earlier releases.
    whole_pair : the test of each person's mean over the pair: what region averaging would have said.
    n_fdr, n_max_t : how many edges BH-FDR and max-T keep at alpha, within this pair; max-T is corrected
        for all contrasts. None without `t`, and FDR also with families, whom its p-values ignore.
    evidence : for a large pair, (nodes of a,) and (nodes of b,): the signed t of each node's clump with its
        strongest partner. It shows where to look, and is not tested.
    n_resamples : how many searches in a part of the people the held-out effects and stability rest on.
    pattern : the pattern test and the profile map. None in a result of a release that had neither.
    signature : None there too, and without resamples.
    max_t : (1 + permutations,) the largest |t| of an edge: of this contrast, and then of all contrasts in
        each permutation. None without `t`, and in a result of a release that did not keep it.
    sensitivity : how strong a block the search would have found. None there too, for `published`, and where
        nothing could have been significant.
    """

    name: str
    t: np.ndarray | None
    partition: Partition | None
    whole_pair: MeanTest
    n_fdr: int | None
    n_max_t: int | None
    evidence: tuple[np.ndarray, np.ndarray] | None = None
    n_resamples: int = 0
    pattern: Pattern | None = None
    signature: Signature | None = None
    max_t: np.ndarray | None = None
    sensitivity: Sensitivity | None = None


@dataclass(frozen=True, eq=False)
class Inference:
    """What the permutation test adds to a job's region pair. `Result` explains each field."""

    findings: tuple[Finding, ...]
    by_contrast: tuple[ContrastResult, ...]
    null: np.ndarray
    dof: int
    pair_means: np.ndarray
    warnings: tuple[str, ...]
