"""The disk, memory and time that a job takes, foreseen from its sizes alone.

docs/performance.md compares these estimates with real runs.
"""

import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids.stats.connectivity import scans_of
from sccn_bids.stats.edges import STRIP_VALUES, spans, tile_length
from sccn_bids.stats.job import Job
from sccn_bids.stats.pattern.pieces import MOST_PEOPLE
from sccn_bids.stats.region_pair import RegionPair, has_single_edges
from sccn_bids.stats.search.layout import (
    FINEST,
    PARTS,
    Sizes,
    clump_counts,
    pair_count,
    part_count,
    pattern_sizes,
    profile_sizes,
    searched_sizes,
)
from sccn_bids.stats.search.trial_blocks import PLACES, end_sizes

NODE_BYTES = 900  # its coordinates, its links while they are found, and its place in seeds and blocks
PUBLISHED_BYTES_PER_EDGE = 20  # in one search: its map of W, turned, and its normal scores
FINDING_BYTES = 10  # for each cell of a search's map: that, its turned copy, and a strip without NaN
CHUNK_BYTES = 50_000  # for each regressor: its products with one chunk of seed pairs, in every scale
TILE_BYTES = 10  # for each cell of a tile, in a search that gives findings: its plain and centred product
REPORT_BYTES = 24  # for each cell of the largest map, while it is drawn
SIMILARITY_BYTES = 64  # for each two people: the product of their patterns, and what is made of it
RESAMPLE_BYTES = 5000  # the few blocks that inference keeps of a resample

# Rough figures from profiles, on a core whose BLAS does so many float32 operations a second.
REFERENCE_RATE = 70e9
INT16_GAIN = 2.2  # of the 16-bit products, with their maxima, over BLAS
FIT_SECONDS = 2.4e-9  # for each person and seed pair in one scale: weighting, least squares and rounding
SUM_SECONDS = 1.5e-8  # for each person and edge: adding it to its seed pairs
SERIES_SECONDS = 2e-8  # for each node and volume: reading it, and adding it to its clump
PROFILE_SECONDS = 4e-8  # for each person, clump and partner: reading, fitting and damping a profile
OPEN_SECONDS = 2e-4  # for each person and pair: opening the data
SCALE_SECONDS = 2e-3  # for each scale of a pass, however small
PARTITION_SECONDS = {"sccn": (4e-4, 2e-8), "published": (4e-3, 4e-7)}  # for each search, and each cell
FINDING_SECONDS = 2e-2, 4e-8  # for each search that gives findings, and each cell of its map
OUTPUT_SECONDS = 0.1  # for each pair: its result, images and rows
MEAN_TEST_SECONDS = 1e-4  # for each pair and permutation: testing its means
RESAMPLE_SECONDS = 2e-3  # for each pair and resample: ranking its candidates, and scoring the best
FIGURE_SECONDS = 0.6  # for each pair that the report draws
N_FIGURED = 12  # about how many those are, in an analysis of many pairs
REPORT_SECONDS = 3.5  # the parts of the report that belong to no pair
SLOW_PASS_SECONDS = 2.0


class Seconds(NamedTuple):
    """The time of one region pair on one core, for all contrasts."""

    store: float
    per_pass: float  # over the data, however few its permutations are
    per_permutation: float  # with its share of the resamples and the patterns
    observed: float  # what the observed labels add to a pass

    def of_pass(self, n_permutations: int, observed: bool) -> float:
        return self.per_pass + n_permutations * self.per_permutation + (self.observed if observed else 0)


class Bytes(NamedTuple):
    """The memory that one worker takes to search a region pair."""

    fixed: int
    per_thread: int
    per_permutation: int  # of a pass, in each thread, with its share of the resamples

    def total(self, n_threads: int, n_permutations: int) -> int:
        return self.fixed + n_threads * (self.per_thread + n_permutations * self.per_permutation)


@dataclass(frozen=True)
class PairEstimate:
    """The sizes that decide what the search of one region pair takes.

    Attributes
    ----------
    n_volumes : of all people together; 0 for ready matrices.
    itemsize : the bytes of one value of connectivity.
    """

    shape: tuple[int, int]
    within: bool
    n_people: int
    n_volumes: int
    itemsize: int
    method: str
    n_contrasts: int
    n_resamples: int
    n_permutations: int

    @classmethod
    def of(cls, job: Job, pair: RegionPair) -> "PairEstimate":
        connectivity = pair.connectivity
        return cls(
            shape=pair.shape,
            within=pair.within,
            n_people=connectivity.shape[0],
            n_volumes=sum(scan.n_volumes for scans in scans_of(connectivity) for scan in scans),
            itemsize=np.dtype(connectivity.dtype).itemsize,
            method=job.search.method,
            n_contrasts=len(job.by_contrast),
            n_resamples=job.most_resamples,
            n_permutations=job.permutations.count,
        )

    @property
    def resamples_per_permutation(self) -> float:
        return self.n_resamples / self.n_permutations

    @property
    def _single_edges(self) -> bool:
        return has_single_edges(self.shape, self.within)

    @property
    def _stores_series(self) -> bool:
        """Whether the store has the seeds' mean series, in place of people's means between seeds."""
        return bool(self.n_volumes) and not self._single_edges

    @property
    def _n_regions(self) -> int:
        return 1 if self.within else 2

    @property
    def _n_nodes(self) -> int:
        return sum(self.shape[: self._n_regions])

    @property
    def _clumps(self) -> tuple[int, int]:
        """How many each region has. In a pair with single edges, each node is one."""
        return clump_counts(self.shape, self._single_edges)

    @cached_property
    def _seed_pairs(self) -> dict[Sizes, int]:
        """How many there are of each pair of sizes."""
        return searched_sizes(self._clumps, self.within)

    @property
    def _profile_pairs(self) -> dict[Sizes, int]:
        """How many pairs of a clump and a partner there are, for each side."""
        by_side = profile_sizes(self._clumps, self.within, self.n_people)
        return {sizes: pair_count(self._clumps, sizes, self.within) for sizes in by_side}

    @property
    def pattern_cells(self) -> int:
        return self._seed_pairs[pattern_sizes(self._seed_pairs)]

    @property
    def _n_part_pairs(self) -> int:
        return math.prod(min(part_count(self.n_people), count) for count in self._clumps)

    @property
    def map_cells(self) -> int:
        """The size of the map of the observed t."""
        return math.prod(self.shape if self.method == "published" else self._clumps)

    @property
    def store_bytes(self) -> int:
        if self._stores_series:  # the seeds of all larger sizes are about as many as the clumps
            return 4 * self.n_volumes * sum(2 * count + PARTS for count in self._clumps[: self._n_regions])
        cells = self._n_part_pairs
        for sizes, count in (self._seed_pairs | self._profile_pairs).items():
            if sizes == FINEST and self._single_edges:
                continue  # those are made anew in each pass
            is_symmetric = self.within and sizes[0] == sizes[1]
            cells += 2 * count if is_symmetric else count
        return self.itemsize * self.n_people * cells

    @property
    def scratch_bytes(self) -> int:
        """The store, and the maps of the observed labels and of all resamples."""
        n_maps = 0 if self.method == "published" else (1 + self.n_resamples) * self.n_contrasts
        return self.store_bytes + 4 * n_maps * self._seed_pairs[FINEST]

    @property
    def memory(self) -> Bytes:
        cells = math.prod(self._clumps)
        length = tile_length(self.n_people) // (2 if self._stores_series else 1)
        tile = math.prod(spans(count, length)[0].stop for count in self._clumps)
        parts = self.itemsize * self.n_people * self._n_part_pairs
        maps = 8 * (1 + self.n_contrasts) * self.map_cells
        fixed = NODE_BYTES * self._n_nodes + 3 * cells + 3 * parts // 2 + maps

        # A thread makes the store, scans tiles, compares patterns and draws borders, one after the other.
        if self._stores_series:
            storing = 8 * STRIP_VALUES
            scanning = 2 * self.itemsize * self.n_people * tile
        else:
            storing = 4 * self.itemsize * max(cells, STRIP_VALUES // 4)
            scanning = self.itemsize * self.n_people * tile
        n_trials = PLACES * math.prod(map(len, map(end_sizes, self.shape, self._clumps)))
        storing += 2 * self.itemsize * self.n_people * n_trials
        patterns = scanning + SIMILARITY_BYTES * self.n_people * min(self.n_people, MOST_PEOPLE)
        per_thread = max(storing, patterns, FINDING_BYTES * cells) + 2 * TILE_BYTES * self.n_contrasts * tile

        if self.method == "published":
            per_thread += PUBLISHED_BYTES_PER_EDGE * self.map_cells
            per_permutation = (1 + self.resamples_per_permutation) * self.map_cells
        else:
            resamples = self.resamples_per_permutation * TILE_BYTES * tile
            per_permutation = self.n_contrasts * (CHUNK_BYTES + 60 * self.n_people + resamples)
        return Bytes(fixed, per_thread, round(per_permutation))

    @property
    def has_slow_pass(self) -> bool:
        """Whether it pays to go over the data as seldom as can be."""
        return self.method == "sccn" and self.seconds().per_pass > SLOW_PASS_SECONDS

    def seconds(self, rate: float = REFERENCE_RATE) -> Seconds:
        """On a core whose BLAS multiplies at this rate."""
        slowness = loop_slowness(rate)
        n_edges = math.prod(self.shape)
        store = self.n_people * OPEN_SECONDS * slowness
        if self._stores_series:
            store += self._n_nodes * self.n_volumes * SERIES_SECONDS * slowness
        else:
            store += n_edges * (2 * self.n_volumes / rate + self.n_people * SUM_SECONDS * slowness)

        n_correlated, n_scored = self._counts_in_a_pass()
        fitting = n_scored * self.n_people * FIT_SECONDS + 2 * len(self._seed_pairs) * SCALE_SECONDS
        per_pass = 2.5 * n_correlated * self.n_volumes / rate + self.n_contrasts * fitting * slowness

        per_search, per_cell = PARTITION_SECONDS[self.method]
        search = 2 * n_scored * self.n_people / (INT16_GAIN * rate) + per_search * slowness
        if self.method == "published":
            search += per_cell * n_edges * slowness
            with_findings = search
        else:
            search += per_cell * self._n_part_pairs * slowness
            with_findings = search + (FINDING_SECONDS[0] + FINDING_SECONDS[1] * self.map_cells) * slowness
            if not self._single_edges:  # borders between nodes read everyone again
                per_pass += store
        per_permutation = search + self.resamples_per_permutation * with_findings
        per_permutation += self._pattern_seconds(rate) / self.n_permutations
        return Seconds(store, per_pass, self.n_contrasts * per_permutation, self.n_contrasts * with_findings)

    def _pattern_seconds(self, rate: float) -> float:
        """Of the pattern test, the signature and the profile map, with all permutations."""
        n_profile_values = self.n_people * sum(self._profile_pairs.values())
        operations = self.n_people * min(self.n_people, MOST_PEOPLE) * self.pattern_cells
        operations += 2 * self.n_permutations * n_profile_values
        if self._stores_series or pattern_sizes(self._seed_pairs) == FINEST:  # they are made twice more
            operations += 5 * self.pattern_cells * self.n_volumes
        loops = 2 * self.n_people * self.pattern_cells * FIT_SECONDS + n_profile_values * PROFILE_SECONDS
        return operations / rate + loops * loop_slowness(rate)

    def _counts_in_a_pass(self) -> tuple[float, float]:
        """How many values a pass makes from each person's series, and how many it scores."""
        if self.method == "published":
            n_edges = math.prod(self.shape) / (2 if self.within else 1)
            return n_edges, n_edges
        n_seed_pairs = sum(self._seed_pairs.values())
        n_finest = self._seed_pairs[FINEST]
        n_scored = 2 * n_seed_pairs + n_finest  # plain and centred, and for max-T
        return 1.5 * n_seed_pairs if self._stores_series else n_finest, n_scored


def finishing_bytes(job: Job, pairs: list[PairEstimate]) -> int:
    """The memory of the p-values, the tables and images, and the report."""
    cells = [pair.map_cells for pair in pairs]
    # Within a region, a signature's two maps hold each cell twice.
    signatures = 2 * sum(pair.pattern_cells * (1 + pair.within) for pair in pairs)
    maps = 4 * len(job.by_contrast) * (sum(cells) + signatures)
    return maps + REPORT_BYTES * max(cells) + RESAMPLE_BYTES * job.most_resamples * len(pairs)


def finishing_seconds(job: Job, rate: float = REFERENCE_RATE) -> float:
    """The time of the same, all in one process."""
    n_results = len(job.pairs) * len(job.by_contrast)
    per_result = (
        OUTPUT_SECONDS
        + job.model.n_subjects * OPEN_SECONDS
        + job.permutations.count * MEAN_TEST_SECONDS
        + job.most_resamples * RESAMPLE_SECONDS
    )
    report = REPORT_SECONDS + min(n_results, N_FIGURED) * FIGURE_SECONDS
    return (n_results * per_result + report) * loop_slowness(rate)


def product_rate() -> float:
    """The float32 operations a second that BLAS does on one core of this machine."""
    matrix = np.ones((768, 768), np.float32)
    times = []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)


def loop_slowness(rate: float) -> float:
    """How much slower than on the reference core a loop is. Wider vectors help it less than a product."""
    return math.sqrt(REFERENCE_RATE / rate)
