"""How strong an effect the search would have found: blocks are planted in the study's own residuals.

A planted block adds a known amount to the score of each seed pair near it. So nothing is searched again: for
each draw of the noise, the weakest effect that lifts one of those over its threshold follows by division.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sccn_bids.stats.jit import kernel
from sccn_bids.stats.power import DOF_LEVELS, POWER_SCORES, Sensitivity
from sccn_bids.stats.search.scan import GUARD
from sccn_bids.stats.search.trial_blocks import PLACES

REACH = 0.4  # a seed pair that an effect lifts by less than this share of the best one's way is passed over
INDEPENDENT = 8  # neighbours share noise, so the near seed pairs of a scale count as about so many draws


@dataclass(frozen=True, eq=False)
class Trials:
    """What planted blocks add to one contrast's scores in the scales of the seeds, and what chance adds.

    Within a region, the places come a second time, with their two ends swapped.

    Attributes
    ----------
    sizes : for each side, (sizes,) the nodes of the blocks' ends.
    effects : (places, sizes of A, sizes of B) the coefficient that is a d of 1; or 0 where there is no block.
    shares : for each side, (places, sizes, scales, near) how much of an end's effect each near seed has.
    multiples : for each side, (places, sizes, scales) how many seeds in an end each near one stands for.
    gains : (places, scales, near, near) a seed pair's score for a coefficient of 1.
    chance : (places, scales, near, near, draws) its scores in some permutations.
    plain : (scales,) the plain scale of the same sizes.
    dof, prior_dof : the model's degrees of freedom, and (scales,) what moderation adds to them.
    """

    sizes: tuple[np.ndarray, np.ndarray]
    effects: np.ndarray
    shares: tuple[np.ndarray, np.ndarray]
    multiples: tuple[np.ndarray, np.ndarray]
    gains: np.ndarray
    chance: np.ndarray
    plain: np.ndarray
    dof: int
    prior_dof: np.ndarray

    def sensitivity(self, thresholds: np.ndarray) -> Sensitivity | None:
        """From the (scales,) scores that are just significant. None if no block would ever be found."""
        # As a z, a threshold is much the same with any number of people.
        tails = special.stdtr(self.dof + self.prior_dof, -thresholds[: len(self.plain)].clip(min=GUARD))
        by_level = -special.stdtrit(DOF_LEVELS + self.prior_dof[:, None], tails[:, None]).astype(np.float32)
        either_way = np.concatenate([self.chance, -self.chance], axis=-1, dtype=np.float32)
        # A large block holds more seed pairs than the near ones, and the luckiest counts. The largest of n
        # normal draws grows as √ln n, so the near ones' differences are widened by as much.
        in_block = INDEPENDENT * self.multiples[0][:, :, None] * self.multiples[1][:, None]
        widening = np.sqrt(np.log(in_block) / np.log(INDEPENDENT), dtype=np.float32)
        common = either_way.mean(axis=(2, 3))
        own = either_way - common[:, :, None, None]
        least = _least_effects(*self.shares, self.gains, common, own, widening, self.plain, by_level)
        if len(least) > PLACES:
            least = np.minimum(least[:PLACES], least[PLACES:].swapaxes(1, 2))

        d = np.full((*self.effects.shape[1:], len(DOF_LEVELS), len(POWER_SCORES)), np.nan, np.float32)
        for a, b in np.ndindex(d.shape[:2]):
            effects, found = self.effects[:, a, b], least[:, a, b]
            if (usable := (effects > 0) & np.isfinite(found[:, 0, 0])).any():
                by_place = found[usable] / effects[usable, None, None]
                draws = np.sort(by_place.swapaxes(0, 1).reshape(len(DOF_LEVELS), -1))
                d[a, b] = draws[:, (special.ndtr(POWER_SCORES) * draws.shape[1]).astype(int)]
        return Sensitivity(*self.sizes, d, self.dof) if np.isfinite(d).any() else None


@kernel
def _least_effects(
    shares_a: np.ndarray,
    shares_b: np.ndarray,
    gains: np.ndarray,
    common: np.ndarray,
    own: np.ndarray,
    widening: np.ndarray,
    plain: np.ndarray,
    thresholds: np.ndarray,
) -> np.ndarray:
    """(places, sizes of A, sizes of B, levels, draws) the least coefficient that is found, or infinity.

    A score's noise is the `common` one of its place and scale, plus its `own` times the block's `widening`.
    `thresholds` is (scales, levels). A plain score passes the guard whenever it passes its threshold.
    """
    n_places, n_scales, n_near, _, n_draws = own.shape
    n_a, n_b, n_levels = shares_a.shape[1], shares_b.shape[1], thresholds.shape[1]
    least = np.full((n_places, n_a, n_b, n_levels, n_draws), np.inf, np.float32)
    lifts = np.empty((n_scales, n_near, n_near), np.float32)  # of the scores, by a coefficient of 1
    ways = np.empty_like(lifts)  # the same as shares of the way to being found, without noise
    chance, to_guard = np.empty((2, n_draws), np.float32)
    one, guard = np.float32(1), np.float32(GUARD)
    for place, a, b in np.ndindex(n_places, n_a, n_b):
        if not (shares_a[place, a].any() and shares_b[place, b].any()):
            continue
        for scale, i in np.ndindex(n_scales, n_near):
            per_threshold, share = one / thresholds[scale, 1], shares_a[place, a, scale, i]
            for j in range(n_near):
                lifts[scale, i, j] = lift = share * shares_b[place, b, scale, j] * gains[place, scale, i, j]
                ways[scale, i, j] = min(lift * per_threshold, lifts[plain[scale], i, j] * (one / guard))
        cutoff = np.float32(REACH) * ways.max()
        for scale, i, j in np.ndindex(ways.shape):
            if ways[scale, i, j] <= cutoff:
                continue
            guarding, factor = plain[scale], widening[place, a, b, scale]
            step, plain_step = one / lifts[scale, i, j], one / lifts[guarding, i, j]
            for draw in range(n_draws):
                chance[draw] = common[place, scale, draw] + factor * own[place, scale, i, j, draw]
                plain_chance = common[place, guarding, draw] + factor * own[place, guarding, i, j, draw]
                to_guard[draw] = (guard - plain_chance) * plain_step
            for level in range(n_levels):
                for draw in range(n_draws):
                    needed = max((thresholds[scale, level] - chance[draw]) * step, to_guard[draw])
                    least[place, a, b, level, draw] = min(least[place, a, b, level, draw], needed)
    return least
