"""The best finding's held-out effect, against the true effect of the block that was reported."""

import numpy as np

from benchmarks.planted_edges import grow
from benchmarks.validation import brain, strays
from benchmarks.validation.abide import load_abide
from benchmarks.validation.validity import null_study
from sccn_bids.api.arrays import analyze_pairs
from sccn_bids.stats.effects import block_effect, residual_sd
from sccn_bids.stats.model import make_model
from sccn_bids.stats.region_pair import RegionPair

EDGE_T = {"none": 0, "faint": 1, "weak": 2, "strong": 5}
N_PERMUTATIONS = 19
# The noises are those of `strays`, and the designs lie in Sherlock's.
NOISES = "random", "ABIDE", "surface", "weakly shared"
DESIGNS = "paired 20", "score", "sites", "within", "three", "published", "series"
CASES = NOISES + DESIGNS


def _without_effect(data, case, rng):
    if case in strays.NOISES:
        edges, ((a, adjacency_a), (b, adjacency_b)) = strays.NOISES[case](data, rng)
        pair = RegionPair(edges, a, b, adjacency_a=adjacency_a, adjacency_b=adjacency_b)
        return [pair], make_model(rng.permutation(np.arange(len(edges)) % 2))
    pairs, model = null_study(data, {"three": "six"}.get(case, case), rng)
    if case == "score":
        score, other = rng.standard_normal((2, model.n_subjects))
        model = make_model(score, 0.5 * score + other)
    return pairs[1:4] if case == "three" else pairs, model


def _in_edges(data, case, edge_t, rng):
    """The pairs, the model, and the first pair's true effects."""
    pairs, model = _without_effect(data, case, rng)
    pair, edges = pairs[0], pairs[0].connectivity.stack
    truth = np.zeros(pair.shape)
    a, b = (
        grow(graph, rng.integers(len(graph)), round(rng.uniform(*strays.SIDES) * len(graph)))
        for graph in pair.graphs
    )
    truth[np.ix_(a, b)] = 1
    if pair.within:
        truth = np.maximum(truth, truth.T) * (1 - np.eye(len(truth)))
    error = residual_sd(model, edges[:, truth > 0].T).mean() / np.linalg.norm(model.tested)
    truth *= rng.choice([-1, 1]) * edge_t * error
    edges += model.matrix[:, model.tested_column, None, None] * truth
    return pairs, model, truth


def _in_series(data, edge_t, rng):
    """The same on two patches of cortex. The true effects follow from the noise's covariance."""
    cortex, tested = brain.patches(data, (150, 150), rng), np.arange(40) % 2
    series = [cortex.series(80, rng) for _ in tested]
    pair = cortex.pair(series, within=False)
    a, b = (grow(graph, rng.integers(len(graph)), 30) for graph in pair.graphs)
    share = edge_t * brain.edge_error(series, a, b + cortex.split)
    brain.plant(series, tested, a, b + cortex.split, [share] * 2, 1, rng)
    loadings = cortex.loadings / np.linalg.norm(cortex.loadings, axis=1, keepdims=True)
    unlinked, truth = (1 - share) * loadings[a] @ loadings[b + cortex.split].T, np.zeros(pair.shape)
    truth[np.ix_(a, b)] = np.arctanh(unlinked + share) - np.arctanh(unlinked)
    return [pair], make_model(tested), truth


def _study(data, case, size, rng):
    if case == "series":
        return _in_series(data, EDGE_T[size], rng)
    return _in_edges(data, case, EDGE_T[size], rng)


def _best(pairs, model, method, seed):
    """The study's best finding, and its pair's index."""
    tested = None if model.flips_signs else model.matrix[:, 1]
    first = model.tested_column + 1
    covariates = model.matrix[:, first : model.matrix.shape[1] - model.exchange_blocks.max()]
    results = analyze_pairs(
        pairs, tested, covariates, exchange_blocks=model.exchange_blocks, method=method,
        n_permutations=N_PERMUTATIONS, random_seed=seed,
    )  # fmt: skip
    found = [(result.findings[0], k) for k, result in enumerate(results) if result.findings]
    return min(found, key=lambda best: (best[0].p_fwe, best[0].p_fwe_pair, -best[0].statistic))


def _mean_over(finding, values, within):
    """(...) the mean of (..., n, m) values over a finding's edges."""
    edges = np.zeros(values.shape[-2:], bool)
    edges[np.ix_(finding.voxels_a, finding.voxels_b)] = True
    return values[..., np.triu(edges | edges.T, 1) if within else edges].mean(axis=-1, dtype=float)


def run(data, seed, case, size):
    """Errors are in SDs of the reported scores, and positive where the effect is overstated."""
    rng, method = np.random.default_rng(seed), "published" if case == "published" else "sccn"
    pairs, model, truth = _study(data, case, size, rng)
    best, index = _best(pairs, model, method, seed)
    true = 0 if index else _mean_over(best, truth, pairs[0].within)
    held, sd = best.held_out, best.direction * residual_sd(model, best.scores)
    measures = {
        "significant": best.significant,
        "in_sample": (best.effect - true) / sd,
        "bias": (held.effect - true) / sd,
        "covered": held.low <= true <= held.high,
        "stability": (best.stability_a[best.voxels_a].mean() + best.stability_b[best.voxels_b].mean()) / 2,
    }
    return {method: {name: float(value) for name, value in measures.items()}}


def run_abide(data, seed, size):
    """The best finding's d in the sample, held out, and in the other people; each in its direction."""
    abide = load_abide(data)
    people, others = abide.split(size, np.random.default_rng(seed))
    model = abide.model(people)
    best, _ = _best([abide.pair(people)], model, "sccn", seed)
    elsewhere = block_effect(abide.model(others), _mean_over(best, abide.edges, True)[others])
    d = {"in_sample": block_effect(model, best.scores).d, "held_out": best.held_out.d, "others": elsewhere.d}
    measures = {name: best.direction * value for name, value in d.items()}
    return {"sccn": measures | {"significant": float(best.significant)}}
