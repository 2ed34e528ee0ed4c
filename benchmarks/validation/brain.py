"""The search between clumps, on the cortex with a real covariance: its errors, strays and power."""

from dataclasses import dataclass
from functools import cache
from unittest import mock

import numpy as np
from scipy import signal, sparse, special
from scipy.spatial.distance import cdist

from benchmarks.planted_edges import grow
from benchmarks.validation.analysis import analyse, errors
from benchmarks.validation.noise import standardised
from benchmarks.validation.strays import load_cortex, located
from sccn_bids.api.arrays import analyze_pairs
from sccn_bids.stats.connectivity import Difference, TimeSeries
from sccn_bids.stats.graph import NodeGraph
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.region_pair import RegionPair

MIN_DISTANCE = 20
LARGE, SMALL = (1000, 1000), (400, 400)  # a patch of each hemisphere
WHOLE = None, None
CLUMP_NODES = 7.5  # as on the whole cortex
CASES = {
    "unequal": ("12 people with 1.5 times the noise, from slower signals, against 28", LARGE),
    "short": ("12 people with 50 volumes against 28 with 110", LARGE),
    "covariate": ("A covariate drives connectivity and correlates 0.6 with the group", LARGE),
    "random": ("Random labels, 20 against 20", SMALL),
    "sites": ("Three sites as blocks, unequal in connectivity, scan length and share of patients", SMALL),
    "paired": ("Paired, 16 people", SMALL),
    "mean": ("Random labels, with `mean_connectivity`", SMALL),
    "extreme": ("A score; one of 40 people is 3 to 30 SD out in it, with a quarter of the volumes", SMALL),
    "whole short": ("12 people with 50 volumes against 28 with 110, on the whole cortex", WHOLE),
    "seed": ("Random labels; a region of 60 vertices against one of 1,000", (60, 1000)),
}
# For strays: the patches, whether they are searched as one region, and the effect's share of each.
LAYOUTS = {
    "cortex": (LARGE, True, (0.01, 0.1)),
    "two regions": ((120, 150), False, (0.1, 0.45)),
    "two regions, `mean_connectivity`": ((120, 150), False, (0.1, 0.45)),
}
# For power: the edge t, and each effect's two sizes and direction. None is the first effect's sub-area again.
EFFECTS = {
    "40 × 60": (3, [(40, 60, 1)]),
    "weaker": (2.5, [(40, 60, 1)]),
    "small": (5, [(10, 12, 1)]),
    "large": (2, [(300, 400, 1)]),
    "several": (3, [(40, 60, 1)] * 5),
    "opposite": (3, [(40, 60, 1), (None, 60, -1)]),
    "network": (3, [(40, 60, 1), *[(None, 60, 1)] * 4]),
}
CLUSTER_Z = 5  # BWAS's threshold


@dataclass(frozen=True, eq=False)
class Patches:
    """Some of the cortex. The first `split` vertices are of the left hemisphere."""

    graph: NodeGraph
    positions: np.ndarray
    loadings: np.ndarray
    split: int

    def series(self, volumes, rng, memory=0.0):
        """One person's. Each weighs the components anew, and has fresh time courses."""
        courses = signal.lfilter([1], [1, -memory], rng.standard_normal((300, volumes + 20)))[:, 20:]
        courses *= np.exp(0.2 * rng.standard_normal((300, 1)))
        return standardised(self.loadings @ courses.astype(np.float32))

    def pair(self, series, within=True, reference=None):
        sides = [slice(None)] if within else [slice(self.split), slice(self.split, None)]
        sessions = [
            TimeSeries(*([scan[side] for scan in session] for side in sides))
            for session in (series, reference)
            if session
        ]
        nodes = [(self.positions[side], self.graph.adjacency[side][:, side]) for side in sides]
        (a, adjacency_a), (b, adjacency_b) = [*nodes, (None, None)][:2]
        source = Difference(*sessions) if reference else sessions[0]
        return RegionPair(source, a, b, "A:B", MIN_DISTANCE * within, None, adjacency_a, adjacency_b)

    def apart(self, size, others, rng):
        """A round sub-area that lies beyond the minimum distance from the others."""
        while True:
            nodes = grow(self.graph, rng.integers(len(self.graph)), size)
            if all(cdist(self.positions[nodes], self.positions[end]).min() > MIN_DISTANCE for end in others):
                return nodes


def patches(data, sizes, rng):
    halves = []
    for graph, loadings, size in zip(*load_cortex(data), sizes, strict=True):
        nodes = (
            np.arange(len(graph)) if size is None else np.sort(grow(graph, rng.integers(len(graph)), size))
        )
        halves.append(
            (graph.coords[np.argsort(graph.order)[nodes]], graph.adjacency[nodes][:, nodes], loadings[nodes])
        )
    points, links, loadings = zip(*halves, strict=True)
    positions, adjacency = np.concatenate(points), sparse.csr_array(sparse.block_diag(links))
    return Patches(NodeGraph.of(positions, adjacency), positions, np.concatenate(loadings), len(points[0]))


@cache
def whole_cortex(data):
    return patches(data, WHOLE, None)


def mix_in(series, nodes, shares, course):
    """Make `course` these shares of the nodes' variance."""
    shares = np.reshape(shares, (-1, 1)).astype(np.float32)
    series[nodes] = np.sqrt(1 - shares) * series[nodes] + np.sqrt(shares) * course


def plant(series, tested, a, b, shares, sign, rng):
    """Give each end a separate signal, which the tested people share. No other edge follows them."""
    for scan, linked in zip(series, tested, strict=True):
        first, second = standardised(rng.standard_normal((2, scan.shape[1])))
        mix_in(scan, a, shares[0], first)
        mix_in(scan, b, shares[1], sign * first if linked else second)


def edge_error(series, a, b):
    """The standard error of a difference between two equal groups, in a typical edge of the block."""
    edges = [np.arctanh(scan[a[:30]] @ scan[b[:30]].T / scan.shape[1]) for scan in series]
    return np.std(edges, axis=0, ddof=1).mean() * np.sqrt(4 / len(series))


def in_clumps(pair, model, seed, n_permutations=39):
    """A patch is cut into clumps as the whole cortex is, though it would have room for single edges."""
    with (
        mock.patch("sccn_bids.stats.region_pair.SINGLE_EDGES", 0),
        mock.patch("sccn_bids.stats.search.layout.CLUMPS", round(max(pair.shape) / CLUMP_NODES)),
    ):
        return analyse(Job([pair], model, Search(), n_permutations, random_seed=seed))


def run_null(data, seed, case):
    """Whether anything is significant at α = 0.05."""
    rng, n = np.random.default_rng(seed), 16 if case == "paired" else 40
    cortex = whole_cortex(data) if CASES[case][1] == WHOLE else patches(data, CASES[case][1], rng)
    tested, volumes, memory = np.arange(n) % 2, np.full(n, 80), np.zeros(n)
    covariate = blocks = drive = reference = None
    if case == "covariate":
        covariate = 0.6 * (2 * tested - 1) + 0.8 * rng.standard_normal(n)
        drive = np.clip(covariate / 6 + 0.5, 0, 1)
    elif case == "unequal":
        tested = np.arange(n) < 12
        memory = 0.62 * tested  # an edge's variance grows by (1 + 0.62²) / (1 - 0.62²)
    elif case.endswith("short"):
        tested = np.arange(n) < 12
        volumes = np.where(tested, 50, 110)
    elif case == "sites":
        blocks = np.arange(n) * 3 // n
        tested, volumes, drive = np.arange(n) % 4 <= blocks, np.array([120, 80, 50])[blocks], blocks / 2
    elif case == "extreme":
        tested = rng.standard_normal(n)
        tested[0], volumes[0] = 3 * 10 ** rng.random(), 20
    series = [cortex.series(length, rng, slow) for length, slow in zip(volumes, memory, strict=True)]
    if case == "paired":
        tested, reference = None, [cortex.series(80, rng) for _ in range(n)]
    if drive is not None:
        a, b = (grow(cortex.graph, centre, 100) for centre in (0, len(cortex.graph) - 1))
        for scan, correlation in zip(series, drive, strict=True):
            first, second = standardised(rng.standard_normal((2, scan.shape[1])))
            mix_in(scan, a, 0.3, first)
            mix_in(scan, b, 0.3, correlation * first + np.sqrt(1 - correlation**2) * second)
    model = make_model(tested, covariate, blocks, n_subjects=n, mean_connectivity=case == "mean")
    pair = cortex.pair(series, case != "seed", reference)
    return {"sccn": errors([in_clumps(pair, model, seed)])}


def run_strays(data, seed, layout, edge_t):
    """`edge_t` holds at the effect's centre. A stray finding has no true edge of its sign."""
    rng, (sizes, within, shares) = np.random.default_rng(seed), LAYOUTS[layout]
    cortex, sign = patches(data, sizes, rng), rng.choice([-1, 1])
    series, tested = [cortex.series(80, rng) for _ in range(40)], np.arange(40) % 2
    halves = np.arange(len(cortex.graph)) >= cortex.split
    a, b = (
        grow(
            cortex.graph,
            rng.choice(np.flatnonzero(halves[cortex.graph.order] == side)),
            round(rng.uniform(*shares) * size),
        )
        for side, size in enumerate(sizes)
    )
    share = edge_t * edge_error(series, a, b)
    profiles = [np.linspace(1, 0, len(end), endpoint=False) ** 2 if seed % 2 else 1 for end in (a, b)]
    plant(series, tested, a, b, [share * profile for profile in profiles], sign, rng)
    model = make_model(tested, mean_connectivity="mean" in layout)
    result = in_clumps(cortex.pair(series, within), model, seed)
    true = [
        finding.direction == sign
        and shared_edges(finding.voxels_a, finding.voxels_b + (0 if within else cortex.split), a, b) > 0
        for finding in result.findings
        if finding.significant
    ]
    ends = [np.r_[a, b]] * 2 if within else [a, b - cortex.split]
    return {"sccn": {"any": float(any(true)), "stray": float(not all(true)), **located(result, *ends)}}


def shared_edges(found_a, found_b, a, b):
    as_they_lie = np.isin(found_a, a).sum() * np.isin(found_b, b).sum()
    return as_they_lie + np.isin(found_a, b).sum() * np.isin(found_b, a).sum()


def run_power(data, seed, name):
    """The Dice of all significant findings' edges with all true ones, on the whole cortex of 60 people."""
    rng, cortex, (edge_t, effects) = np.random.default_rng(seed), whole_cortex(data), EFFECTS[name]
    series, tested = [cortex.series(150, rng) for _ in range(60)], np.arange(60) % 2
    truth = []
    for size_a, size_b, sign in effects:
        taken = [end for block in truth for end in block[:2]]
        a = cortex.apart(size_a, taken, rng) if size_a else truth[0][0]
        truth.append((a, cortex.apart(size_b, [a, *taken], rng), sign))
    for (a, b, sign), error in [(block, edge_error(series, *block[:2])) for block in truth]:
        plant(series, tested, a, b, [edge_t * error] * 2, sign, rng)
    pair, n = cortex.pair(series), len(cortex.graph)
    true = _edge_codes(truth, n)
    (result,) = analyze_pairs([pair], tested, n_permutations=39, n_resamples=0, random_seed=seed)
    found = [finding for finding in result.findings if finding.significant]
    codes = {"sccn": _edge_codes([(f.voxels_a, f.voxels_b, f.direction) for f in found], n)}
    codes |= _peers(cortex, series, tested, truth, pair.n_edges)
    return {
        method: {
            "dice": 2 * len(np.intersect1d(reported, true)) / (len(reported) + len(true)),
            "any": float(np.isin(reported, true).any()),
        }
        for method, reported in codes.items()
    }


def _code(a, b, signs, n):
    """One number for each edge and direction, whichever end comes first."""
    return signs * (np.minimum(a, b).astype(np.int64) * n + np.maximum(a, b))


def _edge_codes(blocks, n):
    return np.unique(np.concatenate([[], *(_code(a[:, None], b, sign, n).ravel() for a, b, sign in blocks)]))


def _peers(cortex, series, tested, truth, n_edges):
    """Edge-wise tests of the true edges alone, which spares the peers all their false findings."""
    n, dof, kept = len(cortex.graph), len(series) - 2, {}
    for a, b, _ in truth:
        edges = np.array([np.arctanh(scan[a] @ scan[b].T / scan.shape[1]) for scan in series])
        groups = edges[tested == 1], edges[tested == 0]
        pooled = np.sqrt(sum(group.var(axis=0, ddof=1) / len(group) for group in groups))
        t = (groups[0].mean(axis=0) - groups[1].mean(axis=0)) / pooled
        p, codes = 2 * special.stdtr(dof, -np.abs(t)), _code(a[:, None], b, np.sign(t), n)
        kept.setdefault("Bonferroni", []).append(codes[p < 0.05 / n_edges])
        kept.setdefault("edge clusters", []).append(codes[p < 2 * special.ndtr(-CLUSTER_Z)])
    return {method: np.concatenate(codes) for method, codes in kept.items()}
