"""The one-sided test that findings and signatures both get, corrected for all that are tested together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sccn_bids.replication.original import Original
from sccn_bids.replication.scores import pair_mean
from sccn_bids.settings import Analysis
from sccn_bids.stats.given_blocks import BlockTest, run_block_tests
from sccn_bids.stats.model import Model
from sccn_bids.stats.permutations import Permutations
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.design import Design


class Claim(NamedTuple):
    """That these (people,) scores of a region pair have this sign in a contrast of the new model."""

    scores: np.ndarray
    sign: int
    pair: str
    contrast: str


@dataclass(frozen=True, eq=False)
class TestedClaims:
    """The `tests` and their `models` by the claims' names, in the people of `design`.

    `pair_means` has (people,) each tested region pair's mean connectivity, where that is a covariate.
    """

    design: Design
    permutations: Permutations
    pair_means: dict[str, np.ndarray]
    models: dict[str, Model]
    tests: dict[str, BlockTest]


def run_tests(
    original: Original, claims: Mapping[str, Claim], data: Cohort, design: Design, analysis: Analysis
) -> TestedClaims:
    """Test the claims, if there are any."""
    names = list(design.contrasts)
    by_contrast = dict(zip(names, design.model.by_contrast, strict=True))
    permutations = {
        name: Permutations(model, analysis.n_permutations, analysis.random_seed)
        for name, model in by_contrast.items()
    }
    pairs = dict.fromkeys(claim.pair for claim in claims.values()) if design.model.mean_connectivity else {}
    pair_means = {pair: pair_mean(original, pair, data) for pair in pairs}

    @cache  # claims that have the very same model are fitted together
    def model_of(contrast: str, pair: str) -> Model:
        model = by_contrast[contrast]
        return model.for_pair(pair_means[pair]) if pair_means else model

    models = {name: model_of(claim.contrast, claim.pair) for name, claim in claims.items()}
    tests = []
    if claims:
        tests = run_block_tests(
            [claim.scores for claim in claims.values()],
            [claim.sign for claim in claims.values()],
            list(models.values()),
            [permutations[claim.contrast] for claim in claims.values()],
        )
    by_name = dict(zip(claims, tests, strict=True))
    return TestedClaims(design, permutations[names[0]], pair_means, models, by_name)
