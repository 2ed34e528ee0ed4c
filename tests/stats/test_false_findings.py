"""Studies that tempt the search to report what is not there. Benchmarks measure the rates closely."""

import numpy as np
import pytest
from scipy import ndimage, stats

import sccn_bids
from benchmarks.validation.analysis import without_power
from tests.stats import made

SQUARE, CUBE, BOX = (np.argwhere(np.ones(shape)) for shape in ((4, 4), (3, 3, 3), (4, 4, 3)))


def significant(*arguments, **options):
    result = sccn_bids.analyze(*arguments, n_permutations=19, n_resamples=0, **options)
    return [finding for finding in result.findings if finding.significant]


def paired_with_mean_connectivity(rng):
    changes = rng.normal(size=(20, 16, 16)) + 1.15 * rng.normal(size=(20, 1, 1))
    return significant(changes, SQUARE, SQUARE, None, mean_connectivity=True)


def one_extreme_noisy_person(rng):
    """That person's noise is smooth, so it looks like an effect. Weights alone would tame white noise."""
    tested, edges = rng.normal(size=40), rng.normal(size=(40, 27, 27))
    noise = ndimage.gaussian_filter(rng.normal(size=(3,) * 6), 1).reshape(27, 27)
    tested[3] = 50
    edges[3] = 3 * noise / noise.std()
    return significant(edges, CUBE, CUBE, tested)


def opposite_sign_beside_a_true_block(rng, **options):
    noise = ndimage.gaussian_filter(rng.normal(size=(30, 2, 4, 4, 3, 100)), 0.7, mode="wrap", axes=(2, 3, 4))
    shared = rng.uniform(0.1, 0.3, (30, 1, 1)) * rng.normal(size=(30, 1, 100))
    series, group = noise.reshape(30, 96, 100) / noise.std() + shared, np.arange(30) % 2
    edges = made.fisher(series[:, :48], series[:, 48:])
    a, b = (np.argsort(np.square(BOX - centre).sum(axis=1))[:12] for centre in ((1, 1, 1), (2, 2, 1)))
    edges[np.ix_(group == 1, a, b)] += 0.3
    findings = significant(edges, BOX, BOX, group, **options)
    assert findings[0].direction == 1
    return [finding for finding in findings if finding.direction < 0]


def opposite_sign_through_the_mean_as_a_covariate(rng):
    return opposite_sign_beside_a_true_block(rng, mean_connectivity=True)


@pytest.mark.parametrize(
    "study",
    [
        paired_with_mean_connectivity,
        one_extreme_noisy_person,
        opposite_sign_beside_a_true_block,
        opposite_sign_through_the_mean_as_a_covariate,
    ],
)
def test_false_findings_are_no_commoner_than_alpha(study):
    with without_power():
        false = sum(bool(study(np.random.default_rng([10, seed]))) for seed in range(60))
    assert false <= stats.binom.ppf(0.99, 60, 0.05)


def test_under_mean_connectivity_the_rest_is_not_the_finding_negated():
    study = made.study(effect=0.5)
    best = study.analyze(mean_connectivity=True).findings[0]
    assert (best.voxels_a.tolist(), best.voxels_b.tolist()) == (study.a.tolist(), study.b.tolist())
    rest = np.ones(study.edges.shape[1:], bool)
    rest[np.ix_(study.a, study.b)] = False
    design = np.column_stack([study.group, np.ones(31), study.covariates])
    assert best.outside.effect == pytest.approx(np.linalg.lstsq(design, study.edges[:, rest].mean(1))[0][0])
    assert abs(best.outside.statistic) < 3
