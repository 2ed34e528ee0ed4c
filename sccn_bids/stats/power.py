"""The chance that each test finds an effect, in a study like the pilot but with another number of people.

All of it goes by degrees of freedom, so that a model's columns cost as many people in any study.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import interpn

from sccn_bids.stats.model import MIN_DOF
from sccn_bids.stats.p_values import critical_value

DOF_LEVELS = np.array([10_000, 100, 25, 10, MIN_DOF])
POWER_SCORES = np.linspace(-2, 2, 9)  # the normal scores of a power from 2% to 98%
PATTERN_CONFIDENCE = 0.9  # so the interval leaves out zero about where the test is significant at 0.05

# The pattern's excess grows as the people to a power between these: 0.85, 0.9 and 1 in three real effects.
SLOW_GROWTH, FAST_GROWTH = 0.8, 1.0


class Interval(NamedTuple):
    """An estimate, and the two ends of its interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How strong a block must be for the search to find it.

    Attributes
    ----------
    sizes_a, sizes_b : the nodes of the blocks' two ends.
    d : (sizes of A, sizes of B, `DOF_LEVELS`, `POWER_SCORES`) the d that gives each power with the pilot's
        people, but the thresholds of so many degrees of freedom. NaN where no such block had room.
    dof : the pilot's.
    """

    sizes_a: np.ndarray
    sizes_b: np.ndarray
    d: np.ndarray
    dof: int

    def power(self, dof: ArrayLike, d: ArrayLike, size_a: ArrayLike, size_b: ArrayLike) -> np.ndarray:
        """The arguments broadcast, and `dof` is at least `MIN_DOF`. NaN for sizes that were not tried."""
        needed = self._needed(dof, size_a, size_b)
        d, needed = np.broadcast_arrays(np.abs(d)[..., None], needed)
        # The power's normal score is linear in d between two levels, and beyond the outermost ones.
        below = np.clip(np.sum(needed < d, axis=-1, keepdims=True) - 1, 0, len(POWER_SCORES) - 2)
        low, high = (np.take_along_axis(needed, below + step, axis=-1) for step in (0, 1))
        share = (d[..., :1] - low) / np.maximum(high - low, 1e-9)
        return special.ndtr(POWER_SCORES[below] + share * np.diff(POWER_SCORES)[below])[..., 0]

    def detectable_d(self, power: float, sizes: tuple[int, int]) -> float:
        """The d that the pilot itself finds with this power."""
        return float(np.interp(special.ndtri(power), POWER_SCORES, self._needed(self.dof, *sizes)))

    def _needed(self, dof: ArrayLike, size_a: ArrayLike, size_b: ArrayLike) -> np.ndarray:
        """(..., `POWER_SCORES`) the d that gives each power."""
        dof, size_a, size_b = np.broadcast_arrays(dof, size_a, size_b)
        grid = np.log(self.sizes_a), np.log(self.sizes_b), 1 / DOF_LEVELS
        points = np.stack([np.log(size_a), np.log(size_b), 1 / np.minimum(dof, DOF_LEVELS[0])], axis=-1)
        tried = np.isfinite(self.d)
        d, weight = (
            interpn(grid, table, points, bounds_error=False) for table in (np.nan_to_num(self.d), 1.0 * tried)
        )
        at_pilot = np.where(weight > 1 - 1e-6, d, np.nan).reshape(*dof.shape, -1)
        return np.asarray(at_pilot * np.sqrt((self.dof + 1) / (dof[..., None] + 1)))


@dataclass(frozen=True)
class PatternExcess:
    """How far the pattern test's statistic lies above its null, in SDs of that null.

    Attributes
    ----------
    z, critical : the observed excess, and the one that is just significant.
    skewness : the null's. The statistic is a sum of squares, whose variance grows by so much with each unit
        of true excess (as that of a non-central chi-square does).
    """

    z: float
    critical: float
    skewness: float

    @classmethod
    def of(cls, statistics: np.ndarray, corrected_null: np.ndarray, alpha: float) -> "PatternExcess | None":
        """From (1 + permutations,) statistics. None where nothing could be significant."""
        null, critical = statistics[1:], critical_value(corrected_null, alpha)
        if np.isinf(critical) or not null.std():
            return None
        z = (np.append(statistics, critical) - null.mean()) / null.std()
        return cls(float(z[0]), float(z[-1]), float(np.clip(np.mean(z[1:-1] ** 3), 0, None)))

    @property
    def true_excess(self) -> Interval:
        """Its interval has each excess that the observed one is not too far from, given that one's own SD."""
        quantile = special.ndtri((1 + PATTERN_CONFIDENCE) / 2)
        z, shift = max(self.z, -quantile), quantile**2 * self.skewness / 2
        margin = np.sqrt(max(quantile**2 + 2 * shift * z + shift**2, 0))
        return Interval(*np.clip([z, z + shift - margin, z + shift + margin], 0, None).tolist())

    def grown(self, multiples: np.ndarray) -> np.ndarray:
        """(3, studies) the `true_excess` in so many times the people. Its ends allow for either growth."""
        estimate, low, high = self.true_excess
        slow, fast = multiples**SLOW_GROWTH, multiples**FAST_GROWTH
        return np.array(
            [estimate * np.sqrt(slow * fast), low * np.minimum(slow, fast), high * np.maximum(slow, fast)]
        )

    def power(self, excess: ArrayLike) -> np.ndarray:
        """In a study that has this true excess."""
        return special.ndtr(
            np.subtract(excess, self.critical) / np.sqrt(1 + self.skewness * np.asarray(excess))
        )


def effect_to_expect(direction: int, in_sample: float, held_out: Sequence[float]) -> Interval:
    """Of a finding, along its direction. `held_out` is that effect and the two ends of its interval.

    The search has inflated the effect in the sample. One that is held out can be larger only where the
    resamples found other blocks, so it is cut back.
    """
    effect, *ends = (direction * value for value in held_out)
    effect = min(effect, direction * in_sample)
    return Interval(effect, min(effect, *ends), max(ends))


def one_sided_power(t: ArrayLike, dof: ArrayLike, alpha: float) -> np.ndarray:
    """Of a t test, where the true effect is `t` standard errors. Few people's SD is itself unsure."""
    critical = -special.stdtrit(dof, alpha)
    dof = np.asarray(dof)
    return special.ndtr((t - critical * (1 - 1 / (4 * dof))) / np.sqrt(1 + critical**2 / (2 * dof)))
