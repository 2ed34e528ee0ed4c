"""The disk, memory and time that the search of one region pair takes, from its sizes alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.connectivity import scans_of
from sccn_bids.stats.edges import tile_length
from sccn_bids.stats.job import Job
from sccn_bids.stats.region_pair import RegionPair, has_single_edges
from sccn_bids.stats.search.flat import STRIP_VALUES
from sccn_bids.stats.search.layout import FINEST, PARTS, Sizes, clump_counts, part_count, searched_sizes

NODE_BYTES = 900  # its coordinates, its links while they are found, and its place in seeds and blocks
PUBLISHED_BYTES_PER_EDGE = 20  # in one search: its map of W, turned, and its normal scores
FINDING_BYTES = 10  # for each cell of a search's map: that, its turned copy, and a strip without NaN
CHUNK_BYTES = 50_000  # for each regressor: its products with one chunk of seed pairs, in every scale
SLOW_PASS = 2.0  # seconds
# Rough figures from profiles, on a core whose BLAS multiplies at REFERENCE_RATE.
REFERENCE_RATE = 70e9
SHORTS_GAIN = 2.2  # of the 16-bit products, with their maxima, over BLAS
FIT_SECONDS = 2.4e-9  # for each person and seed pair in one scale: weighting, least squares and rounding
SUM_SECONDS = 1.5e-8  # for each person and edge: adding it to its seed pairs
SERIES_SECONDS = 2e-8  # for each node and volume: reading it, and adding it to its clump
OPEN_SECONDS = 2e-4  # for each person and pair: opening the data
SCALE_SECONDS = 2e-3  # for each scale of a batch, however small
PARTITION_SECONDS = {"sccn": (4e-4, 2e-8), "published": (4e-3, 4e-7)}  # for each search, and each cell
FINDING_SECONDS = 2e-2, 4e-8  # for each search that gives findings, and each cell of its map


class Seconds(NamedTuple):
    """On one core, for all contrasts."""

    store: float
    batch: float  # however few its permutations are
    permutation: float  # a permutation, with its share of the resamples
    observed: float


class Bytes(NamedTuple):
    """Of a worker's memory."""

    fixed: int
    thread: int
    permutation: int  # for each thread, and each permutation of a batch with its share of the resamples


@dataclass(frozen=True)
class Work:
    """`volumes` counts everyone's, and is 0 for ready matrices. `resampling` is resamples per permutation."""

    shape: tuple[int, int]
    within: bool
    n_subjects: int
    volumes: int
    itemsize: int
    method: str = "sccn"
    n_contrasts: int = 1
    n_resamples: int = 0
    resampling: float = 0

    @classmethod
    def of(cls, job: Job, pair: RegionPair) -> "Work":
        source = pair.connectivity
        volumes = sum(scan.n_volumes for scans in scans_of(source) for scan in scans)
        return cls(
            shape=pair.shape,
            within=pair.within,
            n_subjects=source.shape[0],
            volumes=volumes,
            itemsize=np.dtype(source.dtype).itemsize,
            method=job.search.method,
            n_contrasts=len(job.by_contrast),
            n_resamples=job.most_resamples,
            resampling=job.most_resamples / job.permutations.count,
        )

    @property
    def _single_edges(self) -> bool:
        return has_single_edges(self.shape, self.within)

    @property
    def _multiplied(self) -> bool:
        return bool(self.volumes) and not self._single_edges

    @property
    def _clumps(self) -> tuple[int, int]:
        return clump_counts(self.shape, self._single_edges)

    @cached_property
    def _pairs(self) -> dict[Sizes, int]:
        return searched_sizes(self._clumps, self.within)

    @property
    def _part_pairs(self) -> int:
        return math.prod(min(part_count(self.n_subjects), count) for count in self._clumps)

    @property
    def map_cells(self) -> int:
        """Of the map of the observed t."""
        return math.prod(self.shape if self.method == "published" else self._clumps)

    @property
    def store_bytes(self) -> int:
        if self._multiplied:  # the seeds of all larger sizes are about as many as the clumps
            return 4 * self.volumes * sum(2 * count + PARTS for count in self._clumps[: 2 - self.within])
        stored = {
            sizes: count for sizes, count in self._pairs.items() if sizes != FINEST or not self._single_edges
        }
        cells = sum(count * (1 + (self.within and a == b)) for (a, b), count in stored.items())
        return self.itemsize * self.n_subjects * (cells + self._part_pairs)

    @property
    def scratch_bytes(self) -> int:
        """The store, and the maps of all resamples."""
        maps = (1 + self.n_resamples) * self.n_contrasts * (self.method == "sccn")
        return self.store_bytes + 4 * maps * self._pairs[FINEST]

    @property
    def memory(self) -> Bytes:
        cells, length = math.prod(self._clumps), tile_length(self.n_subjects) // (1 + self._multiplied)
        tile = math.prod(min(length, count) for count in self._clumps)
        nodes = NODE_BYTES * sum(self.shape[: 2 - self.within])
        parts = self.itemsize * self.n_subjects * self._part_pairs
        fixed = nodes + 3 * cells + 3 * parts // 2 + 8 * (1 + self.n_contrasts) * self.map_cells
        scanning = self.itemsize * self.n_subjects * tile * (1 + self._multiplied)
        storing = 8 * STRIP_VALUES if self._multiplied else 4 * self.itemsize * max(cells, STRIP_VALUES // 4)
        thread = max(scanning, storing, FINDING_BYTES * cells) + 16 * self.n_contrasts * tile
        if self.method == "published":
            return Bytes(
                fixed,
                thread + PUBLISHED_BYTES_PER_EDGE * self.map_cells,
                round((1 + self.resampling) * self.map_cells),
            )
        permutation = self.n_contrasts * (CHUNK_BYTES + 60 * self.n_subjects + 16 * self.resampling * tile)
        return Bytes(fixed, thread, round(permutation))

    @property
    def has_slow_pass(self) -> bool:
        """Whether it pays to go over the data as seldom as can be."""
        return self.method == "sccn" and self.seconds().batch > SLOW_PASS

    def seconds(self, rate: float = REFERENCE_RATE) -> Seconds:
        """On a core whose BLAS multiplies at this rate."""
        slow, edges, finest = slowness(rate), math.prod(self.shape), self._pairs[FINEST]
        store = self.n_subjects * OPEN_SECONDS * slow
        if self._multiplied:
            store += sum(self.shape[: 2 - self.within]) * self.volumes * SERIES_SECONDS * slow
        else:
            store += edges * (2 * self.volumes / rate + self.n_subjects * SUM_SECONDS * slow)
        if self.method == "published":
            made = scored = edges / (1 + self.within)
            cells, listing = edges, 0.0
        else:
            made = 1.5 * sum(self._pairs.values()) if self._multiplied else finest * self._single_edges
            scored = 2 * sum(self._pairs.values()) + finest
            cells, listing = (
                self._part_pairs,
                (FINDING_SECONDS[0] + FINDING_SECONDS[1] * self.map_cells) * slow,
            )
        fitting = scored * self.n_subjects * FIT_SECONDS + 2 * len(self._pairs) * SCALE_SECONDS
        batch = 2.5 * made * self.volumes / rate + self.n_contrasts * fitting * slow
        if self.method == "sccn" and not self._single_edges:  # borders between nodes read everyone again
            batch += store
        each, per_cell = PARTITION_SECONDS[self.method]
        search = 2 * scored * self.n_subjects / (SHORTS_GAIN * rate) + (each + per_cell * cells) * slow
        permutation = self.n_contrasts * (search + self.resampling * (search + listing))
        return Seconds(store, batch, permutation, batch + self.n_contrasts * (search + listing))


def slowness(rate: float) -> float:
    """Wider vector units help the loops less than the products."""
    return math.sqrt(REFERENCE_RATE / rate)
