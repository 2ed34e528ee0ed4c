"""The power that a pilot predicts, against the rate at which studies really find their effects."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.planted_edges import edge_mask, grow
from benchmarks.validation import brain, real
from benchmarks.validation.abide import load_abide
from benchmarks.validation.analysis import analyse, without_power
from benchmarks.validation.noise import fisher, load_noise
from sccn_bids import power
from sccn_bids.planning.curves import (
    Curve,
    finding_forecast,
    pattern_curve,
    pattern_forecast,
    signature_forecast,
)
from sccn_bids.stats.effects import d_step, residual_sd
from sccn_bids.stats.given_blocks import run_block_tests
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.permutations import Permutations
from sccn_bids.stats.region_pair import RegionPair

MULTIPLES = 0.5, 1, 2, 4  # of the pilot's people
AIMS = 0.2, 0.5, 0.8, 0.95  # each setting's d is the one that a first pilot gives about this power
PILOT_PERMUTATIONS, PERMUTATIONS = 499, 59
VOLUMES = 80
PATTERN_PEOPLE, PATTERN_PILOTS, PATTERN_PERMUTATIONS = (50, 100, 200, 400), (100, 200), 199
REPLICATIONS = {"signature": (50, 80), "best finding": (100, 200)}  # the people of the new sample


class Noise:
    """A population without an effect, in which blocks are planted."""

    def pair(self, edges):
        (a, adjacency_a), (b, adjacency_b) = [*self.nodes, (None, None)][:2]
        return RegionPair(edges, a, b, adjacency_a=adjacency_a, adjacency_b=adjacency_b)

    def block(self, sizes, rng):
        graphs = [NodeGraph.of(*self.nodes[side]) for side in (0, -1)]
        return [
            grow(graph, rng.integers(len(graph)), size) for graph, size in zip(graphs, sizes, strict=True)
        ]

    def analyse(self, n_people, rng, n_permutations, block=None, d=0):
        people = rng.permutation(len(self.edges))[:n_people]
        edges, model = self.edges[people], self.model(people, rng)
        if block:
            mask = np.zeros(edges.shape[1:], bool)
            mask[np.ix_(*block)] = True
            if len(self.nodes) == 1:
                mask = (mask | mask.T) & ~np.eye(len(mask), dtype=bool)
            means = self.edges[:, mask].mean(axis=1) if mask.any() else np.zeros(len(self.edges))
            sd = residual_sd(self.model(np.arange(len(self.edges)), rng), means)
            edges[:, mask] += (d * sd / d_step(model) * model.matrix[:, model.tested_column, None]).astype(
                np.float32
            )
        return analyse(
            Job([self.pair(edges)], model, Search(), n_permutations, random_seed=rng.integers(2**31))
        )


class Abide(Noise):
    def __init__(self, data):
        self.abide = load_abide(data)
        self.edges, self.nodes = self.abide.edges, [(self.abide.positions, self.abide.adjacency)]

    def model(self, people, rng):
        return self.abide.model(people, shuffle=rng)


class Sherlock(Noise):
    def __init__(self, data):
        noise, rng = load_noise(data, 50), np.random.default_rng(0)
        regions = [noise.ball(side, size, rng) for side, size in enumerate((150, 200))]
        self.edges = fisher(
            *(series[:, voxels] for series, voxels in zip(noise.series, regions, strict=True))
        )
        self.nodes = [
            (graph.coords[voxels], None) for graph, voxels in zip(noise.graphs, regions, strict=True)
        ]

    def model(self, people, rng):
        return make_model(rng.standard_normal(len(people)))


class Patches(Noise):
    def __init__(self, data):
        rng = np.random.default_rng(0)
        cortex = brain.patches(data, (120, 150), rng)
        sides = slice(cortex.split), slice(cortex.split, None)
        series = np.array([cortex.series(VOLUMES, rng) for _ in range(1200)])
        self.edges = np.subtract(*np.split(fisher(*(series[:, side] for side in sides)), 2))
        self.nodes = [(cortex.positions[side], cortex.graph.adjacency[side][:, side]) for side in sides]

    def model(self, people, rng):
        return make_model(None, n_subjects=len(people))


class Clumps:
    """Series, which are searched as those of the whole cortex are.

    The effect lies in two more volumes. There a block's ends move together in one group, and against each
    other in the other.
    """

    def __init__(self, data):
        rng = np.random.default_rng(0)
        self.cortex = brain.patches(data, brain.LARGE, rng)
        self.series = np.array([self.cortex.series(VOLUMES, rng) for _ in range(400)])

    def block(self, sizes, rng):
        a = self.cortex.apart(sizes[0], [], rng)
        return a, self.cortex.apart(sizes[1], [a], rng)

    def analyse(self, n_people, rng, n_permutations, block=None, d=0):
        series, tested = self.series[rng.permutation(len(self.series))[:n_people]], np.arange(n_people) % 2
        series = np.pad(series, ((0, 0), (0, 0), (0, 2)))
        if block:
            a, b = (self.series[:, end].mean(axis=1) for end in block)
            shift = d * np.vecdot(a, b).std() / VOLUMES / 2
            series[:, block[0], VOLUMES:] = np.sqrt(shift * VOLUMES / 2) * np.array([1, -1])
            series[:, block[1], VOLUMES:] = (
                series[:, block[0][:1], VOLUMES:] * (2 * tested - 1)[:, None, None]
            )
        return brain.in_clumps(
            self.cortex.pair(list(series)), make_model(tested), rng.integers(2**31), n_permutations
        )


class Case(NamedTuple):
    title: str
    noise: type
    pilot: int
    blocks: tuple[tuple[int, int], ...]


CASES = {
    "abide": Case("ABIDE: two groups, with covariates and sites", Abide, 80, ((2, 4), (12, 12), (25, 40))),
    "sherlock": Case("Sherlock: a score", Sherlock, 26, ((4, 4), (10, 20), (40, 60))),
    "patches": Case("Two patches of cortex: paired", Patches, 30, ((3, 6), (14, 14), (30, 50))),
    "clumps": Case("The cortex in clumps: two groups", Clumps, 30, ((10, 12), (40, 60), (120, 150))),
}


@cache
def _noise(data, case):
    return CASES[case].noise(data)


def _pilot(data, case, seed):
    return _noise(data, case).analyse(CASES[case].pilot, np.random.default_rng(seed), PILOT_PERMUTATIONS)


@cache
def settings(data, case):
    """Each one's people, d and sizes. Each has its own d, since at a power of 0 or 1 any pilot is right."""
    pilot, found = _pilot(data, case, 0), []
    for row, multiple in enumerate(MULTIPLES):
        for column, sizes in enumerate(CASES[case].blocks):
            people, aim = round(multiple * CASES[case].pilot), AIMS[(row + column) % len(AIMS)]
            d = optimize.brentq(
                lambda d, *given: power(pilot, given[0], d, given[1]) - given[2], 0, 20, (people, sizes, aim)
            )
            found.append((people, round(d, 2), sizes))
    return found


def run_pilot(data, seed, case):
    """What one more pilot predicts for each setting."""
    pilot = _pilot(data, case, seed)
    return {
        str(number): {"people": people, "predicted": float(power(pilot, people, d, sizes))}
        for number, (people, d, sizes) in enumerate(settings(data, case))
    }


def run_search(data, seed, case):
    """For each setting, whether a significant finding has the block's direction and one of its edges."""
    rng, noise, rows = np.random.default_rng(seed), _noise(data, case), {}
    for number, (people, d, sizes) in enumerate(settings(data, case)):
        a, b = noise.block(sizes, rng)
        with without_power():
            result = noise.analyse(people, rng, PERMUTATIONS, (a, b), d)
        offset = 0 if result.within else len(result.coords_a)
        found = any(
            finding.significant
            and finding.direction > 0
            and brain.shared_edges(finding.voxels_a, finding.voxels_b + offset, a, b + offset)
            for finding in result.findings
        )
        rows[str(number)] = {"found": float(found)}
    return rows


def run_pattern(data, seed, n_people):
    """Whether a sample of ABIDE shows autism's pattern, and what it says as a pilot of other samples."""
    pair, model = real.sample(data, "autism", np.random.default_rng(seed), n_people)
    result = analyse(Job([pair], model, Search(), PATTERN_PERMUTATIONS, random_seed=seed))
    estimates, lows, highs = pattern_curve(result).at(PATTERN_PEOPLE).tolist()
    own = {
        "found": float(result.pattern.p_fwe <= result.alpha),
        "told": float(isinstance(pattern_forecast(result), Curve)),
    }
    return {
        str(people): {"predicted": estimates[k], "low": lows[k], "high": highs[k], **own}
        for k, people in enumerate(PATTERN_PEOPLE)
    }


def run_replication(data, seed, n_pilot):
    """The power for a pilot's signature and best finding, and how often other people confirm them."""
    rng, abide = np.random.default_rng(seed), load_abide(data)
    people, others = abide.split(n_pilot, rng)
    pair = abide.pair(people)
    result = analyse(Job([pair], abide.model(people), Search(), 99, random_seed=seed, n_resamples=50))
    best, edges = result.findings[0], abide.edges[others]
    claims = {"signature": (signature_forecast(result, result.alpha), result.signature.score(edges), 1)}
    if best.significant:
        means = edges[:, edge_mask(pair.shape, [best]) & ~np.eye(pair.shape[0], dtype=bool)].mean(axis=1)
        claims["best finding"] = finding_forecast(result, best, result.alpha), means, best.direction

    rows = {}
    for name, (forecast, scores, direction) in claims.items():
        for size in REPLICATIONS[name] if isinstance(forecast, Curve) else ():
            samples = [np.sort(rng.permutation(len(others))[:size]) for _ in range(20)]
            confirmed = [
                _confirms(abide.model(others[sample]), scores[sample], direction) for sample in samples
            ]
            rows[f"{name}, {size}"] = {
                "predicted": float(forecast.at([size])[0, 0]),
                "found": np.mean(confirmed),
            }
    return rows


def _confirms(model, scores, direction):
    (test,) = run_block_tests([scores.astype(float)], [direction], [model], [Permutations(model, 99, 0)])
    return test.p_fwe <= 0.05
