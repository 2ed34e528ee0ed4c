"""What either method is given to search with, and what it gives back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.findings import Partition
from sccn_bids.stats.model import COLLINEAR, Model
from sccn_bids.stats.resamples import tested_among

# A scale has two maxima in each permutation: of the scores that pass the guard, and of all scores.
# The first is tested. It is often 0, so the second calibrates the scales.
GUARDED, UNGUARDED = 0, 1


class Batch(NamedTuple):
    """The regressors of one contrast that are searched in one pass over the data.

    Attributes
    ----------
    model : the region pair's.
    permuted : (permutations, people) the tested column as each permutation has it. These give their maxima.
    samples : (samples, people) who is in the whole sample or in a resample. These keep the observed labels,
        and give candidates.
    pilots : (pilots, people) some more permutations, by whose maxima those candidates are put in order.
    """

    model: Model
    permuted: np.ndarray
    samples: np.ndarray
    pilots: np.ndarray

    @property
    def sample_rows(self) -> slice:
        """Where the samples stand among the `regressors`."""
        return slice(len(self.permuted), len(self.permuted) + len(self.samples))

    def regressors(self, model: Model, with_pilots: bool = False) -> np.ndarray:
        """(regressors, people) with length 1: the permutations, the samples, and last any pilots.

        `model` is the batch's, with or without people's weights.
        """
        samples = tested_among(model, self.samples)
        lengths = np.linalg.norm(samples, axis=1, keepdims=True)
        samples /= np.where(lengths > COLLINEAR * np.linalg.norm(model.tested), lengths, np.inf)
        pilots = model.unit_regressors(self.pilots if with_pilots else self.pilots[:0])
        return np.concatenate([model.unit_regressors(self.permuted), samples, pilots])


@dataclass(frozen=True, eq=False)
class Candidates:
    """Findings that have no p-value yet, packed so that those of many resamples are quick to store.

    Attributes
    ----------
    nodes : their sub-areas end to end, in the graphs' order.
    bounds : (2 × candidates + 1,) where each sub-area begins.
    directions : (candidates,) the signs of their effects.
    scores : (candidates, scales) the best score that each has in each scale, or -inf.
    """

    nodes: np.ndarray
    bounds: np.ndarray
    directions: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, blocks: Sequence[Block], scores: np.ndarray) -> "Candidates":
        ends = [np.empty(0, np.int32)]
        for block in blocks:
            ends += [block.a, block.b]
        directions = np.array([block.direction for block in blocks], int)
        return cls(np.concatenate(ends, dtype=np.int32), np.cumsum([*map(len, ends)]), directions, scores)

    def block(self, k: int) -> Block:
        first, middle, last = self.bounds[2 * k : 2 * k + 3]
        nodes = self.nodes[first:last].astype(np.intp)
        return Block(nodes[: middle - first], nodes[middle - first :], int(self.directions[k]))

    def __iter__(self) -> Iterator[Block]:
        return map(self.block, range(len(self.directions)))


class Searched(NamedTuple):
    """What the search of one contrast's batch gave.

    Attributes
    ----------
    largest : (permutations, 2, scales) the largest `GUARDED` and `UNGUARDED` scores.
    max_t : (permutations,) the largest |t| of an edge; NaN where there are no single edges.
    candidates : those of each sample.
    partition : the first permutation's, in the order of the graphs.
    """

    largest: np.ndarray
    max_t: np.ndarray
    candidates: list[Candidates]
    partition: Partition
