"""Findings, one at a time: take the best seed pair, draw its borders, take its effect out, and look again.

This sees the observed labels alone. So it only ever lowers a seed pair's score, or drops it.
"""

from itertools import product

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.nulls import Calibration
from sccn_bids.stats.search.batch import Candidates
from sccn_bids.stats.search.borders import Effect, EffectMap, Ends
from sccn_bids.stats.search.leads import Leads
from sccn_bids.stats.search.store import Baseline, Store

WEAK_FINDINGS = 5  # are drawn below the pilots' 90th percentile, as runners-up and for their resamples
LEAST_MARGIN = 1 / 3  # of a relative effect. A true one has all of it, and a shadow none
HEIGHTS = 0.5, 0.7  # at which borders are drawn: half, or else half the power


def find(store: Store, effects: np.ndarray, leads: Leads, chance: Calibration) -> Candidates:
    """The findings of one search.

    Parameters
    ----------
    effects : (C, D) its map, which is used up.
    leads : its best seed pairs and blocks, which are too.
    chance : how high the pilots' best scores are in each scale.
    """
    side_a, side_b = store.layout.sides
    effect_map = EffectMap(effects, [side_a.clumps.graph.neighbours, side_b.clumps.graph.neighbours])
    blocks, scores, n_weak = [], [], 0
    while len(leads.scales) and n_weak < WEAK_FINDINGS:
        own_scores = leads.scores()
        strengths = (own_scores - chance.centres[leads.scales]) / chance.units[leads.scales]
        best = int(strengths.argmax())
        direction, relative = int(leads.directions[best]), bool(leads.baselines[best])
        effect = _drawn(effect_map, leads.ends(best), direction, relative)
        terms = _outer_products(direction * effect.size, *effect_map.shares(effect), store.pair.within)
        if slopes := store.prepared.slopes:
            terms.append((-sum(size * a.mean() * b.mean() for size, a, b in terms), *slopes))
        left = leads.left - sum(leads.explained_by(*term) for term in terms)
        explained = left < 0.5
        explained[best] = True
        same = explained & (leads.directions == direction)

        if relative and _is_shadow(effect_map, effect, direction):
            leads.drop(same & (leads.baselines != Baseline.ZERO))
            continue
        evidence = same & (leads.baselines == Baseline.ZERO) if effect.is_wide else same
        if evidence.any():
            blocks.append(
                Block(side_a.clumps.nodes(effect.ends[0]), side_b.clumps.nodes(effect.ends[1]), direction)
            )
            scores.append(np.full(len(store.scales), -np.inf))
            np.maximum.at(scores[-1], leads.scales[evidence], own_scores[evidence])
            n_weak += strengths[best] < 1
        for term in terms:
            effect_map.take_out(*term)
        leads.left = left
        leads.drop(explained)
    return Candidates.of(blocks, np.reshape(scores, (-1, len(store.scales))))


def _drawn(effect_map: EffectMap, seeds: Ends, direction: int, relative: bool) -> Effect:
    """The first borders that keep half of the seeds' effect, or else those of the seeds.

    As borders widen their half height sinks, and can sink until they hold a whole network that barely moves.
    """
    start = effect_map.effect(seeds, direction, relative)
    for height, baseline in product(HEIGHTS, (relative, not relative)):
        effect = effect_map.borders(seeds, direction, baseline, height)
        if effect.size >= start.size / 2 and not (baseline and effect.is_wide):
            return effect
    return start


def _is_shadow(effect_map: EffectMap, effect: Effect, direction: int) -> bool:
    """Where all around a block changes and the block does not, its centred score is high too.

    But then it does not lie beyond 0, or not beyond the rest of its rows, or not beyond that of its columns.
    """
    margin = min(effect.margin, direction * effect_map.plain_mean(effect.ends))
    return effect.relative and margin < LEAST_MARGIN * effect.size


def _outer_products(
    size: float, a: np.ndarray, b: np.ndarray, within: bool
) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """An effect as a sum of such products. Within a region it is mirrored, but never doubled."""
    if not within:
        return [(size, a, b)]
    both = np.minimum(a, b)
    return [(size, a, b), (size, b, a), (-size, both, both)]
