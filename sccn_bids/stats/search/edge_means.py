"""People's means between seeds, from the edges of their matrices."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.stats.edges import STRIP_VALUES, Edges, Means, spans, tile_length
from sccn_bids.stats.search.layout import FINEST, Layout, Sizes
from sccn_bids.stats.search.seed_means import Margins, Networks, read_rows
from sccn_bids.stats.threads import Advance, Buffers, Empty, in_threads


class EdgeMeans:
    """The `SeedMeans` that read each person's matrix once, and keep its means over the valid edges."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._source = layout.pair.connectivity
        self.dtype = self._source.dtype
        kept = [FINEST, *layout.coarser_sizes]
        if layout.pair.has_single_edges:  # those are too many to keep, and are made anew in each pass
            kept.remove(FINEST)
        lengths = [self._source.shape[0] * int(np.prod(layout.shape(sizes))) for sizes in kept]
        self._starts = dict(zip(kept, accumulate([0, *lengths]), strict=False))
        self.n_values = sum(lengths)

    @cached_property
    def _valid_shares(self) -> dict[Sizes, np.ndarray]:
        return self.layout.shares(self.layout.valid)

    def valid(self, sizes: Sizes) -> np.ndarray:
        """A seed pair needs one valid edge."""
        return self.layout.valid if sizes == FINEST else self._valid_shares[sizes] > 0

    def networks(self, values: Any) -> tuple[Networks, ...]:
        return ()

    def means(self, values: Any, sizes: Sizes, without: tuple[Networks, ...] = ()) -> Means:
        if sizes not in self._starts:
            return Edges(self.layout.pair)
        return _StoredMeans(values, self._starts[sizes], (self._source.shape[0], *self.layout.shape(sizes)))

    def fill(self, values: Any, advance: Advance, n_threads: int) -> Margins:
        n_subjects = self._source.shape[0]
        valid, valid_shares = self.layout.valid, self._valid_shares
        counts_a, counts_b = valid.sum(axis=1), valid.sum(axis=0)
        trial_blocks, buffers = self.layout.trial_blocks, Buffers()

        def add(people: slice) -> Margins:
            matrices = buffers.named("matrices")((people.stop - people.start, *valid.shape), self.dtype)
            for person, matrix in enumerate(matrices, people.start):
                self._read(person, matrix)
            averaged = self.layout.averaged(matrices, buffers)
            for sizes, start in self._starts.items():
                means = (
                    matrices if sizes == FINEST else averaged[sizes] / np.maximum(valid_shares[sizes], 1e-30)
                )
                first = start + people.start * means[0].size
                values[first : first + means.size] = means.ravel()
            advance(len(matrices) / n_subjects)
            a, b = (matrices.sum(axis=axis).astype(float) for axis in (2, 1))
            pair_means = a.sum(axis=1) / counts_a.sum()
            trial_means = np.array([*map(trial_blocks.means, matrices)])
            return Margins(a / np.maximum(counts_a, 1), b / np.maximum(counts_b, 1), pair_means, trial_means)

        groups = in_threads(add, spans(n_subjects, max(1, STRIP_VALUES // 4 // valid.size)), n_threads)
        return Margins(*map(np.concatenate, zip(*groups, strict=True)))

    def _read(self, person: int, matrix: np.ndarray) -> None:
        """Fill the (clumps of A, clumps of B) matrix, with 0 in the cells that are not valid."""
        pair = self.layout.pair
        a, b = self.layout.sides
        order_a, order_b = (graph.order for graph in pair.graphs)
        if pair.has_single_edges:
            self._source.read(person, order_a, order_b, matrix)
        else:
            matrix[:] = 0
            for rows in spans(pair.shape[0], max(1, STRIP_VALUES // pair.shape[1])):
                strip = np.empty((rows.stop - rows.start, pair.shape[1]), self.dtype)
                self._source.read(person, order_a[rows], order_b, strip)
                matrix += a.clumps.means[:, rows] @ (strip @ b.clumps.means.T)
        if pair.within or pair.min_distance:
            matrix[~self.layout.valid] = 0
        largest = max(matrix.max(), -matrix.min())
        if not np.isfinite(largest):
            raise DataError(
                f"{pair.name}: the connectivity of person {person} has missing, masked or infinite values. "
                "Leave out that person, or those voxels for everyone."
            )
        if pair.within and not self._source.volumes and np.abs(matrix - matrix.T).max() > 1e-4 * largest:
            raise DataError(
                f"The matrix of person {person} is not symmetric, as it must be within one region. Fill in "
                "both triangles, or give the second region's coordinates."
            )


@dataclass(frozen=True, eq=False)
class _StoredMeans:
    """`Means` of (people, seeds of A, seeds of B) that lie in the flat array from `start` on."""

    values: Any
    start: int
    shape: tuple[int, int, int]

    @property
    def tile_shape(self) -> tuple[int, int]:
        return max(1, tile_length(self.shape[0]) ** 2 // 4 // self.shape[2]), self.shape[2]

    def read(self, rows: np.ndarray, columns: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        n_subjects, height, width = self.shape
        if (len(rows), len(columns)) == (height, width):
            return self.values[self.start : self.start + n_subjects * height * width].reshape(self.shape)
        out = empty((n_subjects, len(rows), len(columns)), self.values.dtype)
        for person, matrix in enumerate(out):
            found = read_rows(self.values, self.start + person * height * width, width, rows)
            matrix[:] = found if len(columns) == width else found[:, columns]
        return out
