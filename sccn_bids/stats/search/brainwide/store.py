"""What the search keeps of the data: the series of each node, clump and seed, with all people end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sccn_bids.stats._kernels.byte_rows import add_rows, products_by_part
from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.connectivity import scans_of
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.brainwide.clumps import Clumps
from sccn_bids.stats.search.brainwide.seeds import Seeds
from sccn_bids.stats.search.brainwide.timeline import Timeline

STEPS = 24  # to one SD, so a byte holds ±5.3 SD, and rounding adds 0.01% to a series' variance
SEEDS_AT_ONCE = 192  # whose series are in memory together, outside the screening


@dataclass(frozen=True, eq=False)
class Side:
    """One region.

    Attributes
    ----------
    nodes : (n, V) int8 standardised series in `STEPS`, in the caller's order; in memory or on disk.
    order : (n,) the row of `nodes` for each node of the graph.
    mean : (V,) float32 the mean of them all, in `STEPS`.
    clump_series : (C, V) int8 each clump's mean series, in `STEPS`.
    seed_series : (K, V) float32 each seed's mean series in SDs, less what its grade takes from it.
    """

    nodes: Any
    order: np.ndarray
    mean: np.ndarray
    clumps: Clumps
    clump_series: Any
    seeds: Seeds
    seed_series: Any

    def rows(self, nodes: np.ndarray) -> np.ndarray:
        """The series of these nodes of the graph."""
        return self.nodes[self.order[nodes]]

    def sum_of(self, nodes: np.ndarray) -> np.ndarray:
        """(V,) int32 their sum, in `STEPS`. A clump that is wholly among them is read as one row."""
        whole = self.clumps.shares(nodes) == 1
        clumps, rest = np.flatnonzero(whole), nodes[~whole[self.clumps.of_node[nodes]]]
        sums = np.zeros(len(self.mean), np.int32)
        add_rows(*at_hand(self.clump_series, clumps), self.clumps.sizes[clumps], sums)
        add_rows(*at_hand(self.nodes, self.order[rest]), np.ones(len(rest), np.int32), sums)
        return sums

    def mean_of(self, nodes: np.ndarray) -> np.ndarray:
        """(V,) float32 their mean."""
        return np.divide(self.sum_of(nodes), len(nodes), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class SeriesStore:
    """A region pair's series, as one contrast sees them. `sides` has one entry within a region.

    Attributes
    ----------
    pair_means : (S,) each person's mean Fisher z, over an even sample of the edges that count.
    noise : (C, 2, S) each contrast's `variances` and `weights`.
    """

    pair: RegionPair
    sides: tuple[Side, ...]
    pair_means: np.ndarray
    noise: np.ndarray
    contrast: int = 0

    @property
    def variances(self) -> np.ndarray:
        """(S,) each person's squared residual in an edge, on average."""
        return self.noise[self.contrast, 0]

    @property
    def weights(self) -> np.ndarray:
        """(S,) the factors that make everyone equally noisy. The search is by weighted least squares."""
        return self.noise[self.contrast, 1]

    @cached_property
    def timeline(self) -> Timeline:
        return replace(Timeline.of(scans_of(self.pair.connectivity)), weights=self.weights)

    @property
    def weighted_variances(self) -> np.ndarray:
        return self.variances * self.weights**2

    def weigh(self, model: Model) -> Model:
        """The pair's model, as the search fits it."""
        return replace(model, weights=self.weights)

    def block_means(self, block: Block, sums: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
        """(2, S) people's mean correlations over a block: as they are, and without each region's mean.

        `sums` are those of its ends' series, if they are at hand.
        """
        a, b = self.sides[0], self.sides[-1]
        sums = sums or (a.sum_of(block.a), b.sum_of(block.b))
        products = _products(*sums, np.float32(len(block.a)), np.float32(len(block.b)), a.mean, b.mean)
        return self.timeline.mean_products(products) / STEPS**2


@kernel
def _products(
    sums_a: np.ndarray, sums_b: np.ndarray, size_a: np.float32, size_b: np.float32,
    mean_a: np.ndarray, mean_b: np.ndarray,
) -> np.ndarray:  # fmt: skip
    products = np.empty((2, len(sums_a)), np.float32)
    whole, centred = products[0], products[1]
    for k in range(len(sums_a)):
        a, b = np.float32(sums_a[k]) / size_a, np.float32(sums_b[k]) / size_b
        whole[k], centred[k] = a * b, (a - mean_a[k]) * (b - mean_b[k])
    return products


def at_hand(series: Any, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array in memory that has these rows, and their places in it. Nothing is copied that need not be."""
    if isinstance(series, np.ndarray):
        return series, rows.astype(np.intp)
    ascending, places = np.unique(rows, return_inverse=True)
    return series[ascending], places


def edge_values(sides: Sequence[Side], timeline: Timeline, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(S, len(a), len(b)) the correlations between a few nodes of each graph."""
    sums = products_by_part(sides[0].rows(a), sides[-1].rows(b), timeline.bounds)
    return timeline.by_person(sums.reshape(len(sums), -1) / STEPS**2).reshape(-1, len(a), len(b))
