"""What the two ways to people's means between seeds have in common.

Each keeps its values in one flat array, in memory or on disk, of which only runs are read and written.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sccn_bids.stats.edges import Means, spans
from sccn_bids.stats.search.layout import Layout, Sizes
from sccn_bids.stats.threads import Advance


class Margins(NamedTuple):
    """People's mean connectivity: of each clump of A and of B, over the pair, and over each trial block."""

    a: np.ndarray
    b: np.ndarray
    pair: np.ndarray
    trial_blocks: np.ndarray


@dataclass(frozen=True, eq=False)
class Networks:
    """The patterns that much of a region's signal follows. The first is the region's mean.

    Attributes
    ----------
    filters : (networks, clumps) from the clumps' series to each network's.
    loadings : (clumps, networks) how much of each network is in each clump.
    courses : (networks, volumes) the networks' series, with all scans end to end.
    """

    filters: np.ndarray
    loadings: np.ndarray
    courses: np.ndarray

    def filtered(self, values: np.ndarray) -> np.ndarray:
        """From (clumps, ...) values to (networks, ...), with 0 for NaN. Strips spare a whole copy."""
        strips = spans(len(values), 512)
        return np.sum([self.filters[:, rows] @ np.nan_to_num(values[rows]) for rows in strips], axis=0)

    def free(self, values: np.ndarray) -> np.ndarray:
        """What the networks leave of (clumps,) values, some of which may be NaN."""
        return values - self.loadings @ self.filtered(values)

    def share_left(self, clumps: np.ndarray) -> float:
        """The share that they leave of what these clumps, and no others, have in common."""
        return max(1 - float(self.loadings[clumps].mean(axis=0) @ self.filters[:, clumps].sum(axis=1)), 1e-6)


class SeedMeans(Protocol):
    """Fills a flat array of `n_values` numbers from the connectivity, and reads seed pairs' means from it."""

    layout: Layout
    dtype: type[np.floating]
    n_values: int

    def fill(self, values: Any, advance: Advance, n_threads: int) -> Margins:
        """Read everyone's data once."""

    def networks(self, values: Any) -> tuple[Networks, ...]:
        """Those of both sides, once `values` are filled; or none, if no series are kept."""

    def valid(self, sizes: Sizes) -> np.ndarray:
        """(seeds of A, seeds of B) which seed pairs of these sizes have a mean."""

    def means(self, values: Any, sizes: Sizes, without: tuple[Networks, ...] = ()) -> Means:
        """Those between the seeds of these sizes, in series `without` the `networks` if those are given."""


def read_rows(values: Any, start: int, width: int, rows: np.ndarray) -> np.ndarray:
    """(rows, width) some ascending rows of the matrix that begins at `start`, in one read."""
    span = values[start + int(rows[0]) * width : start + (int(rows[-1]) + 1) * width].reshape(-1, width)
    return span if len(span) == len(rows) else span[rows - rows[0]]
