"""Studies with a planted truth, and what each method and peer recovers of it."""

from dataclasses import replace

import numpy as np

from benchmarks.planted_edges import (
    Planted,
    PlantedData,
    dice,
    edge_mask,
    effect_map,
    paper_study,
)
from benchmarks.validation.analysis import analyse
from benchmarks.validation.noise import fisher, load_noise, standardised
from benchmarks.validation.peers import PEERS, run_peers
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.search.store import make_store

SHAPES = ("ball", "rod", "fading", "small", "large")
SIZES = {"tiny": (2, 2), "small": (15, 20), "large": (100, 200), "strip": (3, 150), "wide": (400, 450)}
BELL_RADIUS = 2  # voxels, at half the height


def planted_study(data, scenario, edge_t, rng):
    """52 samples with random labels. The effect is sized to give `edge_t` at the block's mean noise."""
    noise = load_noise(data)
    tested = rng.permutation(np.arange(52) % 2)
    if scenario == "wandering":
        edges, truth = _wandering(noise, tested, edge_t, rng)
    else:
        truth = [_sized(noise, a, b, weight * edge_t) for a, b, weight in _blocks(noise, scenario, rng)]
        if scenario == "series":
            edges = fisher(*_planted_in_series(noise, truth[0], tested, rng))
        else:
            edges = noise.edges + tested[:, None, None].astype(np.float32) * effect_map(noise.sd.shape, truth)
    return PlantedData(edges, *(graph.coords for graph in noise.graphs), tested, None, tuple(truth))


def _sized(noise, a, b, edge_t):
    return Planted(a, b, edge_t * noise.sd[np.ix_(a, b)].mean() * np.sqrt(4 / 52))


def _blocks(noise, scenario, rng):
    if scenario == "whole":
        return [(*map(np.arange, noise.sd.shape), 1)]
    if scenario == "twelve":
        rows, columns = _apart(noise, 0, 4, 20, rng), _apart(noise, 1, 12, 20, rng)
        return [(rows[k % 4], columns[k], 1) for k in range(12)]
    stretches = [np.roll([5, 1, 1], rng.integers(3)) if scenario == "rod" else 1 for _ in range(2)]
    a, b = (
        noise.ball(side, size, rng, stretches[side])
        for side, size in enumerate(SIZES.get(scenario, (40, 60)))
    )
    if scenario == "opposite":  # one ball in B, cut in two across its longest axis
        b = noise.ball(1, 120, rng)
        coords = noise.graphs[1].coords[b]
        b = b[np.argsort(coords[:, np.ptp(coords, axis=0).argmax()], kind="stable")]
        return [(a, b[:60], 1), (a, b[60:], -1)]
    if scenario == "fading":  # from twice the mean effect at the centres to a third of it at the rims
        return [(a, b, np.outer(np.linspace(1.4, 0.6, len(a)), np.linspace(1.4, 0.6, len(b))))]
    return [(a, b, 1)]


def _apart(noise, side, count, size, rng):
    """Balls that do not touch."""
    coords, balls = noise.graphs[side].coords, []
    for attempt in range(100_000):
        if attempt % 200 == 0:
            balls = []
        ball = noise.ball(side, size, rng)
        if all(np.abs(coords[ball][:, None] - coords[other]).max(axis=2).min() > 1 for other in balls):
            balls.append(ball)
        if len(balls) == count:
            return balls
    raise RuntimeError("The region is too small for so many separate sub-areas.")


def _wandering(noise, tested, edge_t, rng):
    """Each patient's effect is a bell on each side, whose centre strays by a voxel along each axis (one SD).

    The true sub-areas are where the patients' mean bell is at least half its height.
    """
    bells = []
    for graph in noise.graphs:
        centres = graph.coords[rng.integers(len(graph))] + rng.standard_normal((len(tested), 1, 3))
        bells.append(np.float32(0.5 ** (np.square(graph.coords - centres).sum(axis=2) / BELL_RADIUS**2)))
    a, b = (np.flatnonzero(mean >= mean.max() / 2) for mean in (bell[tested == 1].mean(0) for bell in bells))
    effects, block = bells[0][:, :, None] * bells[1][:, None], _sized(noise, a, b, edge_t)
    effects *= np.float32(block.effect / effects[np.ix_(tested == 1, a, b)].mean())
    effects[tested == 0] = 0
    return noise.edges + effects, [block]


def _planted_in_series(noise, block, tested, rng):
    """One slow signal is added to both sub-areas. That also weakens their other edges a little."""
    signal = rng.standard_normal((52, 1, 104))
    signal = standardised(sum(signal[:, :, k : k + 100] for k in range(5)))
    before = np.tanh(noise.edges[:, block.voxels_a][:, :, block.voxels_b].mean())
    after = np.tanh(np.arctanh(before) + block.effect)
    amplitude = np.sqrt((after - before) / (1 - after)) * tested[:, None, None]
    series = [region.copy() for region in noise.series]
    for region, voxels in zip(series, (block.voxels_a, block.voxels_b), strict=True):
        region[:, voxels] = standardised(region[:, voxels] + amplitude * signal)
    return series


def _edge_measures(found, study):
    true = edge_mask(found.shape, study.truth)
    measures = {"any": float(found.any()), "fpr": float(found[~true].mean()) if not true.all() else 0.0}
    if study.truth:
        measures |= {"dice": dice(found, true), "tpr": float(found[true].mean())}
    return measures


def _finding_measures(findings, study, shape):
    """`once`: true blocks that just one finding matches. `stray`: a finding has no true edge of its sign."""
    effects = effect_map(shape, study.truth)
    masks = [edge_mask(shape, [finding]) for finding in findings]
    matches = [
        sum(
            dice(mask, edge_mask(shape, [block])) >= 0.5
            and finding.direction == np.sign(np.mean(block.effect))
            for mask, finding in zip(masks, findings, strict=True)
        )
        for block in study.truth
    ]
    stray = any(
        (finding.direction * effects[mask]).max() <= 0 for mask, finding in zip(masks, findings, strict=True)
    )
    return {"once": float(matches.count(1)), "findings": float(len(findings)), "stray": float(stray)}


def measure(study, methods, n_permutations, seed):
    """`methods` may also hold "peers"."""
    pair = RegionPair(study.connectivity, study.coords_a, study.coords_b)
    model = make_model(study.tested, study.covariates)
    base = Job([pair], model, Search(), n_permutations, random_seed=seed)
    store, rows = make_store(pair, model), {}
    for name in (name for name in methods if name != "peers"):
        result = analyse(replace(base, search=Search(name)), store)
        findings = [finding for finding in result.findings if finding.significant]
        rows[name] = _edge_measures(edge_mask(pair.shape, findings), study)
        rows[name] |= _finding_measures(findings, study, pair.shape)
    if "peers" in methods:
        masks = run_peers(base, result, PEERS)
        rows |= {name: _edge_measures(mask, study) for name, mask in masks.items()}
    return rows


def run(data, seed, scenario, edge_t, methods, n_permutations):
    study = planted_study(data, scenario, edge_t, np.random.default_rng(seed))
    return measure(study, methods, n_permutations, seed)


def run_paper(data, seed, n_subjects, variance, methods, n_permutations):
    study = paper_study(n_subjects, variance, seed)
    return measure(study, methods, n_permutations, seed)
