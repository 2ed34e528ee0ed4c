"""Permutation p-values, the calibration that lets several statistics share a null, and counts of edges."""

from dataclasses import dataclass

import numpy as np
from scipy import special

TIE = 1e-9  # statistics this close are equal: mirrored labellings differ by rounding alone

Places = np.ndarray | int  # among the statistics of a calibration


def p_value(null: np.ndarray, statistic: float) -> float:
    """(1 + the number of permutations that reach the statistic) / (1 + the number of permutations)."""
    return float(1 + np.count_nonzero(null >= statistic - TIE * max(1, abs(statistic)))) / (1 + len(null))


def critical_value(null: np.ndarray, alpha: float) -> float:
    """What a statistic must pass to be significant; infinite where the permutations are too few."""
    allowed = int(np.floor(alpha * (len(null) + 1) + TIE))
    return float(np.sort(null)[-allowed]) if allowed else np.inf


@dataclass(frozen=True, eq=False)
class Calibration:
    """Makes statistics comparable: the median of their maxima becomes 0, and the 90th percentile 1.

    The observed labels count as one more permutation there, which keeps them exchangeable with the others.
    """

    centres: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, maxima: np.ndarray, penalties: np.ndarray | float = 0) -> "Calibration":
        """From (permutations, statistics) maxima. A statistic with a penalty must be so many units higher."""
        centres, high = np.percentile(maxima, [50, 90], axis=0)
        units = high - centres
        # Where most maxima tie, their whole range is the unit; and 1 where all of them do.
        least = TIE * np.maximum(1, np.abs(centres))
        ranges = np.ptp(maxima, axis=0)
        units = np.where(units > least, units, np.where(ranges > least, ranges, 1))
        return cls(centres + penalties * units, units)

    def convert(self, values: np.ndarray | float, source: Places, target: Places = 0) -> np.ndarray:
        """Values of the statistics `source`, in the units of the statistic `target`."""
        gain = self.units[target] / self.units[source]
        return gain * values + (self.centres[target] - gain * self.centres[source])

    def largest(self, maxima: np.ndarray) -> np.ndarray:
        """(permutations,) the largest of (permutations, statistics) maxima, in the units of the first."""
        return self.convert(maxima, np.arange(len(self.units))).max(axis=1)


def nulls_over_pairs(calibration: Calibration, largest: np.ndarray) -> list[np.ndarray]:
    """The null of the maximum over all region pairs, in the units of each pair in turn.

    `largest` is (1 + permutations, pairs) with the observed labels first, and `calibration` is made of it.
    """
    overall = calibration.largest(largest[1:])
    return [calibration.convert(overall, 0, pair) for pair in range(largest.shape[1])]


def count_fdr(edge_t: np.ndarray, n_edges: int, dof: int, alpha: float) -> int:
    """How many of the (edges,) |t| the procedure of Benjamini and Hochberg keeps."""
    ranked = np.sort(edge_t[edge_t >= -special.stdtrit(dof, alpha / 2)])
    count = n_edges
    while count:  # step down to the largest count that as many edges pass; no p is needed for each edge
        cutoff = -special.stdtrit(dof, alpha * count / n_edges / 2)
        passing = len(ranked) - int(np.searchsorted(ranked, ranked.dtype.type(cutoff)))
        if passing >= count:
            break
        count = passing
    return count


def fdr_q(strongest: np.ndarray, n_edges: int, dof: int) -> np.ndarray:
    """The q of the edges with these t, from the largest |t| down. A weaker one could only lower it."""
    p = 2 * special.stdtr(dof, -np.abs(strongest))
    return np.minimum.accumulate((p * n_edges / np.arange(1, len(p) + 1))[::-1])[::-1].clip(max=1)


def max_t_p(edge_t: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The p of each of the (edges,) |t| against the permutations' maxima."""
    return (1 + len(null) - np.searchsorted(np.sort(null) * (1 + TIE), edge_t)) / (1 + len(null))


def count_max_t(edge_t: np.ndarray, null: np.ndarray, alpha: float) -> int:
    """How many of those p are at most alpha, without making them."""
    return int(np.count_nonzero(edge_t > critical_value(null, alpha) * (1 + TIE)))
