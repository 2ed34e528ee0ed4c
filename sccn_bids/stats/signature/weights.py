"""A signature's weights, and the scores that they give to new people."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats.connectivity import Source, as_source, scans_of
from sccn_bids.stats.edges import STRIP_VALUES, spans

LEAST_OF_SEED = 0.5  # of its nodes. With fewer, a seed is missing
LEAST_COVERAGE = 0.8  # of the squared weights
MOST_UNLIKE = 2  # times stronger or weaker than in the study, the typical pattern is not of such data
CENTRING_ROUNDS = 10  # cells that are missing keep one round from being exact


@dataclass(frozen=True, eq=False)
class SeedNodes:
    """One region's seeds, as the arrays of a sparse (seeds, nodes) matrix, which a result can store."""

    shares: np.ndarray
    nodes: np.ndarray
    starts: np.ndarray
    n_nodes: int

    @classmethod
    def of(cls, means: sparse.sparray) -> "SeedNodes":
        rows = means.tocsr().sorted_indices()
        return cls(rows.data, rows.indices, rows.indptr, rows.shape[1])

    def means(self, present: ArrayLike | None) -> sparse.csr_array:
        """(seeds, present nodes) from those nodes' values to the seeds' means. A missing seed has none."""
        means = sparse.csr_array((self.shares, self.nodes, self.starts), (len(self.starts) - 1, self.n_nodes))
        if present is None:
            return means
        nodes = np.asarray(present)
        if not (nodes.ndim == 1 and nodes.dtype.kind in "iu" and np.isin(nodes, range(self.n_nodes)).all()):
            raise UsageError(f"Name the signature's nodes by their indices, from 0 to {self.n_nodes - 1}.")
        if len(np.unique(nodes)) < len(nodes):
            raise UsageError("Name each of the signature's nodes only once.")
        means = means[:, nodes]
        shares = means.sum(axis=1)
        factors = 1 / np.where(shares >= LEAST_OF_SEED, shares, np.inf)
        return sparse.csr_array(sparse.diags_array(factors) @ means)


@dataclass(frozen=True, eq=False)
class PatternWeights:
    """What turns a person's connectivity into one number. The weights are no map of the effect.

    Attributes
    ----------
    weights : (seeds of A, seeds of B), and NaN for a pair with an edge that was not tested.
    means : the same shape: the mean connectivity of the people whom the weights come from.
    centred : whether a score ignores the level of each seed's connectivity.
    around_mean : whether those people's mean has the score 0. If not, as in a paired design, no change has.
    from_mean_series : whether a seed pair's value is its mean correlation, and not its mean Fisher z.
    means_are_typical : whether every person's connectivity must resemble the `means`.
    """

    seeds_a: SeedNodes
    seeds_b: SeedNodes
    weights: np.ndarray
    means: np.ndarray
    centred: bool
    around_mean: bool
    from_mean_series: bool
    means_are_typical: bool

    def coverage(self, nodes_a: ArrayLike | None = None, nodes_b: ArrayLike | None = None) -> float:
        """The share of the squared weights that these of the nodes hold."""
        return self._coverage(self._present(self.seeds_a.means(nodes_a), self.seeds_b.means(nodes_b)))

    def _present(self, means_a: sparse.csr_array, means_b: sparse.csr_array) -> np.ndarray:
        return np.outer(means_a.sum(axis=1) > 0, means_b.sum(axis=1) > 0) & ~np.isnan(self.weights)

    def _coverage(self, present: np.ndarray) -> float:
        squares = np.square(self.weights, dtype=float)
        return float(squares[present].sum() / (np.nansum(squares) or 1))

    def score(self, connectivity: Any, nodes_a: ArrayLike | None, nodes_b: ArrayLike | None) -> np.ndarray:
        """(people,) as `Signature.score` gives them."""
        source = as_source(connectivity)
        means_a, means_b = self.seeds_a.means(nodes_a), self.seeds_b.means(nodes_b)
        if source.shape[1:] != (means_a.shape[1], means_b.shape[1]):
            raise DataError(
                f"The signature is between {means_a.shape[1]} and {means_b.shape[1]} nodes, and this "
                f"connectivity between {source.shape[1]} and {source.shape[2]}. Give the same nodes in the "
                "same order. If some are missing, name the others with nodes_a and nodes_b."
            )
        if self.from_mean_series and not scans_of(source):
            raise DataError("This signature is of the series of large regions. Give series, not matrices.")

        present = self._present(means_a, means_b)
        known = None
        scores, likenesses = np.zeros((2, source.shape[0]))
        for person in range(len(scores)):
            values = self._seed_means(source, person, means_a, means_b)
            with_data = present & _has_data(values, present)
            if known is None or not np.array_equal(with_data, known):
                known = with_data
                self._check_coverage(person, known)
                weights, typical = self._centred(self.weights, known), self._centred(self.means, known)
            # A change is tested against 0, so there a missing cell must count as no change.
            scores[person] = weights @ (values[known] - self.around_mean * self.means[known])
            likenesses[person] = typical @ values[known] / (typical @ typical or 1)
        self._check_likeness(float(np.median(likenesses)))
        return np.asarray(scores)

    def _check_coverage(self, person: int, known: np.ndarray) -> None:
        if (coverage := self._coverage(known)) < LEAST_COVERAGE:
            raise DataError(
                f"Person {person} has data for {math.floor(100 * coverage)}% of the signature, and a score "
                f"needs {LEAST_COVERAGE:.0%}. Give data that cover more of its nodes."
            )

    def _check_likeness(self, likeness: float) -> None:
        """`likeness` is the slope of people's connectivity on the typical one. No noise lowers it."""
        if self.means_are_typical and not 1 / MOST_UNLIKE <= likeness <= MOST_UNLIKE:
            raise DataError(
                f"This connectivity shows the typical pattern of the signature's people {likeness:.2f} times "
                "as strongly as they did. It is probably of another atlas, order of nodes or measure, so "
                "scores would mean nothing. Give connectivity that was made as theirs was."
            )

    def _centred(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The values of the known cells, with rows and columns that sum to 0 there. So no level counts."""
        values = np.where(known, values, 0).astype(float)
        counts = [known.sum(axis=axis, keepdims=True).clip(1) for axis in (0, 1)]
        for _ in range(CENTRING_ROUNDS if self.centred else 0):
            for axis in (0, 1):
                values -= known * (values.sum(axis=axis, keepdims=True) / counts[axis])
        return np.asarray(values[known])

    def _seed_means(
        self, source: Source, person: int, means_a: sparse.csr_array, means_b: sparse.csr_array
    ) -> np.ndarray:
        """(seeds of A, seeds of B) one person's mean connectivity."""
        rows, columns = (np.arange(length) for length in source.shape[1:])
        values = np.zeros(self.weights.shape)
        if self.from_mean_series:
            for series, entry, factor in scans_of(source)[person]:
                a = means_a @ series.standardised(entry, 0, rows)
                values += factor * a @ (means_b @ series.standardised(entry, 1, columns)).T
            return values
        for part in spans(len(rows), max(1, STRIP_VALUES // len(columns))):
            strip = np.empty((len(rows[part]), len(columns)), source.dtype)
            source.read(person, rows[part], columns, strip)
            values += means_a[:, part] @ (strip @ means_b.T)
        return values


def _has_data(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Which cells do. Programs mark a node without data by a row that is not finite, or is all 0."""
    finite = np.isfinite(values)
    filled = present & finite & (values != 0)
    return finite & np.outer(filled.any(axis=1), filled.any(axis=0))
