"""The disk, memory and time that `brainwide` takes, from the sizes alone."""

from dataclasses import dataclass

from sccn_bids.stats.blocks import MAX_SAMPLED
from sccn_bids.stats.connectivity import scans_of
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.search.brainwide.clumps import clump_count
from sccn_bids.stats.search.brainwide.fill import STRIP_BYTES, VARIANCE_NODES
from sccn_bids.stats.search.brainwide.refine import RIM, window_size
from sccn_bids.stats.search.brainwide.screen import tile_bytes, tile_length
from sccn_bids.stats.search.brainwide.seeds import FINE, GRADES, WIDE, seed_levels
from sccn_bids.stats.search.brainwide.starts import TRIES
from sccn_bids.stats.search.brainwide.store import SEEDS_AT_ONCE
from sccn_bids.stats.search.brainwide.timeline import Timeline
from sccn_bids.store.disk_array import MAPPED_BYTES

NODE_BYTES = 900  # its coordinates, its links while they are found, and its place in seeds and blocks
# Rough figures from profiles, on a core that multiplies at `cost.REFERENCE_RATE`.
STORE_SECONDS = 12e-9  # for each node and volume: reading, rounding, writing, and adding to its seeds
SCALE_SECONDS = 1.5e-9  # for each person and seed pair, in each batch
WINDOW_SECONDS = 0.27e-9  # for each row of a window and each volume, over all rounds and the extra starts
START_SECONDS = 1e-3  # for each start that is refined and scored


@dataclass(frozen=True)
class BrainwideWork:
    """`n_nodes` has one entry within a region. `n_volumes` counts everyone's, and `longest` one person's."""

    n_nodes: tuple[int, ...]
    n_subjects: int
    n_volumes: int
    longest: int
    n_contrasts: int = 1

    @property
    def _n_seeds(self) -> list[int]:
        return [sum(level.n_seeds for level in seed_levels(n)) for n in self.n_nodes]

    def _window(self, side: int, grade: int) -> int:
        """The nodes around a side's largest seed of this grade; 0 if it has none."""
        levels = seed_levels(self.n_nodes[side])
        sizes = [window_size(level.size, levels[0].size) for level in levels if level.grade == grade]
        return min(max(sizes, default=0), self.n_nodes[side])

    def _rows(self, side: int, grade: int) -> float:
        """The same window, in what moves there: nodes or clumps."""
        n = self.n_nodes[side]
        return self._window(side, grade) * (1 if grade == FINE else clump_count(n) / n)

    @property
    def _byte_arrays(self) -> list[int]:
        """The sizes of the nodes' series and of the clumps'."""
        return [rows * self.n_volumes for n in self.n_nodes for rows in (n, clump_count(n))]

    @property
    def store_bytes(self) -> int:
        return sum(self._byte_arrays) + 4 * sum(self._n_seeds) * self.n_volumes

    @property
    def memory_bytes(self) -> tuple[int, int, int]:
        """For the stages that run once, for any batch, and for each permutation in a batch."""
        people, volumes, graphs = self.n_subjects, self.n_volumes, NODE_BYTES * sum(self.n_nodes)
        a, b = (min(round(RIM * self._window(side, WIDE)), self.n_nodes[side]) for side in (0, -1))
        tile = tile_bytes(tile_length(people, volumes), people, volumes)
        mapped = sum(size for size in self._byte_arrays if size <= MAPPED_BYTES)
        fixed = graphs + mapped + max(tile, (a + b + 64) * volumes)
        strips = 2 * min(max(self.n_nodes) * volumes, STRIP_BYTES)
        scans = 12 * max(self.n_nodes) * self.longest  # a scattered sample reads all rows between its own
        seeds = 4 * 4 * SEEDS_AT_ONCE * volumes
        sampled = max(VARIANCE_NODES, MAX_SAMPLED)
        samples = 12 * sampled * volumes + 80 * people * sampled**2
        exact_scores = 10 * a * b + scans
        once = graphs + max(strips + scans, seeds, mapped + samples, exact_scores)
        each = 4 * len(GRADES) * sum(self._n_seeds) + 16 * (people + a + b) + 20_000
        return max(once, fixed), fixed, self.n_contrasts * each

    def seconds(self, rate: float, slowness: float) -> tuple[float, float, float]:
        """On one core: making the store, the seeds' correlations for a batch, and one permutation."""
        seeds = self._n_seeds
        pairs = seeds[0] * seeds[-1] / (2 if len(seeds) == 1 else 1)
        starts = [(usual, self._rows(0, a) + self._rows(-1, b)) for (a, b), (usual, _) in TRIES.items()]
        refining = sum(
            count * (START_SECONDS + rows * self.n_volumes * WINDOW_SECONDS) for count, rows in starts
        )
        return (
            sum(self.n_nodes) * self.n_volumes * STORE_SECONDS * slowness,
            pairs
            * (2.5 * self.n_volumes / rate + self.n_contrasts * self.n_subjects * SCALE_SECONDS * slowness),
            self.n_contrasts * (2 * pairs * self.n_subjects / rate + refining * slowness),
        )


def brainwide_work(pair: RegionPair, n_contrasts: int = 1) -> BrainwideWork:
    timeline = Timeline.of(scans_of(pair.connectivity))
    n_nodes = pair.shape[: 1 if pair.within else 2]
    return BrainwideWork(
        n_nodes, timeline.n_subjects, timeline.n_volumes, pair.connectivity.volumes, n_contrasts
    )
