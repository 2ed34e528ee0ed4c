"""Permutation p-values, and how statistics with different nulls come to share one."""

from dataclasses import dataclass

import numpy as np

TIE = 1e-9  # statistics this close are equal: mirrored labellings differ by rounding alone


def p_value(null: np.ndarray, statistic: float) -> float:
    """(1 + the number of permutations that reach the statistic) / (1 + H)."""
    return float(1 + np.count_nonzero(null >= statistic - TIE * max(1, abs(statistic)))) / (1 + len(null))


@dataclass(frozen=True, eq=False)
class Calibration:
    """Makes K statistics comparable, by the median and 90th percentile of each one's maxima over the draws.

    The observed labels count as one more draw there, which keeps them exchangeable with the others.
    """

    centres: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, maxima: np.ndarray, handicaps: np.ndarray | float = 0) -> "Calibration":
        """From the (1 + H, K) maxima of all draws. One with a handicap must be so many units higher."""
        centres, high = np.percentile(maxima, [50, 90], axis=0)
        units, spread = high - centres, np.ptp(maxima, axis=0)
        least = TIE * np.maximum(1, np.abs(centres))
        units = np.where(units > least, units, np.where(spread > least, spread, 1))
        return cls(centres + handicaps * units, units)

    def convert(self, values: np.ndarray, source: np.ndarray | int, target: int = 0) -> np.ndarray:
        """Values of the statistics `source`, in the units of `target`."""
        gain = self.units[target] / self.units[source]
        return gain * values + (self.centres[target] - gain * self.centres[source])

    def largest(self, maxima: np.ndarray, target: int = 0) -> np.ndarray:
        """Each draw's maximum over the K statistics, in the units of `target`."""
        return self.convert(maxima, np.arange(len(self.units)), target).max(axis=1)


def family_nulls(calibration: Calibration, largest: np.ndarray) -> list[np.ndarray]:
    """From (1 + H, pairs) maxima and their calibration: the null over all pairs, in each pair's units."""
    overall = calibration.largest(largest[1:])
    return [calibration.convert(overall, 0, pair) for pair in range(largest.shape[1])]
