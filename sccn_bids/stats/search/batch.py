"""What either method is given to search with, and what it gives back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.model import COLLINEAR, Model
from sccn_bids.stats.resamples import tested_among
from sccn_bids.stats.result import Partition

# A scale has two maxima in each permutation: of the scores that count, and of all, whether or not they pass
# the guard. The first is tested. It is often 0, so the second puts the scales on one footing.
GUARDED, UNGUARDED = 0, 1


class Batch(NamedTuple):
    """One contrast's labels.

    Attributes
    ----------
    model : the region pair's own.
    drawn : (D, S) the tested column as each permutation has it. These give their maxima.
    inside : (R, S) who takes part in each search that gives findings, with the observed labels.
    pilots : (K, S) some more permutations, by whose maxima those findings are put in order.
    """

    model: Model
    drawn: np.ndarray
    inside: np.ndarray
    pilots: np.ndarray

    @property
    def listing(self) -> slice:
        """The rows of `regressors` that give findings."""
        return slice(len(self.drawn), len(self.drawn) + len(self.inside))

    def regressors(self, model: Model, pilots: bool = False) -> np.ndarray:
        """(D + R, S) or (D + R + K, S) with length 1, for the `model` with or without weights."""
        tested = tested_among(model, self.inside)
        lengths = np.linalg.norm(tested, axis=1, keepdims=True)
        tested /= np.where(lengths > COLLINEAR * np.linalg.norm(model.tested), lengths, np.inf)
        last = model.unit_regressors(self.pilots if pilots else self.pilots[:0])
        return np.concatenate([model.unit_regressors(self.drawn), tested, last])


@dataclass(frozen=True, eq=False)
class Candidates:
    """K findings that have no p-value yet, packed so that those of many resamples are quick to store.

    Attributes
    ----------
    nodes, bounds : their sub-areas end to end, in the graphs' order; and (2K + 1,) where each begins.
    directions : (K,)
    scores : (K, scales) the best score that each has in each scale, or -inf.
    """

    nodes: np.ndarray
    bounds: np.ndarray
    directions: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, blocks: Sequence[Block], scores: np.ndarray) -> "Candidates":
        ends = [np.empty(0, np.int32), *(end for block in blocks for end in (block.a, block.b))]
        directions = np.array([block.direction for block in blocks], int)
        return cls(np.concatenate(ends, dtype=np.int32), np.cumsum([*map(len, ends)]), directions, scores)

    def block(self, k: int) -> Block:
        first, middle, last = self.bounds[2 * k : 2 * k + 3]
        nodes = self.nodes[first:last].astype(np.intp)
        return Block(nodes[: middle - first], nodes[middle - first :], int(self.directions[k]))

    def __iter__(self) -> Iterator[Block]:
        return map(self.block, range(len(self.directions)))


class Searched(NamedTuple):
    """One contrast's batch, searched.

    Attributes
    ----------
    largest : (D, 2, scales) each permutation's maxima.
    max_t : (D,) its largest |t| of an edge; NaN where there are no single edges.
    candidates : those of each of the R searches.
    partition : the first permutation's, in the order of the graphs.
    """

    largest: np.ndarray
    max_t: np.ndarray
    candidates: list[Candidates]
    partition: Partition
