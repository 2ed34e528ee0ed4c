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
# For a score's baseline, those that borders are drawn from. Networks would drown a network-free effect.
DRAWN_FROM = {
    Baseline.ZERO: (Baseline.ZERO, Baseline.ENDS),
    Baseline.ENDS: (Baseline.ENDS, Baseline.ZERO),
    Baseline.NETWORKS: (Baseline.NETWORKS,),
}

Term = tuple[float, np.ndarray, np.ndarray]  # a size, times a share of each row and of each column


def find(store: Store, effects: np.ndarray, leads: Leads, chance: Calibration) -> Candidates:
    """The findings of one search.

    Parameters
    ----------
    effects : (C, D) its map, which is used up.
    leads : its best seed pairs and blocks, which are too.
    chance : how high the pilots' best scores are in each scale.
    """
    side_a, side_b = store.layout.sides
    effect_map = EffectMap(
        effects,
        [side_a.clumps.graph.neighbours, side_b.clumps.graph.neighbours],
        networks=store.prepared.networks,
    )
    blocks, scores, n_weak = [], [], 0
    while len(leads.scales) and n_weak < WEAK_FINDINGS:
        own_scores = leads.scores()
        strengths = (own_scores - chance.centres[leads.scales]) / chance.units[leads.scales]
        best = int(strengths.argmax())
        direction, baseline = int(leads.directions[best]), Baseline(leads.baselines[best])
        effect = _drawn(effect_map, leads.ends(best), direction, baseline)
        terms = _outer_products(store, direction * effect.size, *effect_map.shares(effect))
        left = leads.left - sum(leads.explained_by(*term) for term in terms)
        explained = left < 0.5
        explained[best] = True
        same = explained & (leads.directions == direction)

        if baseline != Baseline.ZERO and _is_shadow(effect_map, effect, direction):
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


def _drawn(effect_map: EffectMap, seeds: Ends, direction: int, own: Baseline) -> Effect:
    """The first borders that keep half of the seeds' effect, or else those of the seeds.

    As borders widen their half height sinks, and can sink until they hold a whole network that barely moves.
    """
    start = effect_map.effect(seeds, direction, own)
    for height, baseline in product(HEIGHTS, DRAWN_FROM[own]):
        effect = effect_map.borders(seeds, direction, baseline, height)
        if effect.size >= start.size / 2 and (baseline == Baseline.ZERO or not effect.is_wide):
            return effect
    return start


def _is_shadow(effect_map: EffectMap, effect: Effect, direction: int) -> bool:
    """Where all around a block changes and the block does not, its centred score is high too.

    But then it does not lie beyond 0, or not beyond the rest of its rows, or not beyond that of its columns.
    """
    if effect.baseline == Baseline.ZERO:
        return False
    margin = min(effect.margin, direction * effect_map.plain_mean(effect.ends))
    return margin < LEAST_MARGIN * effect.size


def _outer_products(store: Store, size: float, a: np.ndarray, b: np.ndarray) -> list[Term]:
    """What an effect with these shares adds to the map."""
    terms = [(size, a, b)]
    if store.pair.within:  # it is mirrored, but never doubled
        both = np.minimum(a, b)
        terms += [(size, b, a), (-size, both, both)]
    if store.prepared.slopes:  # it moves the pair's mean, and as a covariate that moves all else back
        moved = sum(own * rows.mean() * columns.mean() for own, rows, columns in terms)
        terms.append((-moved, store.prepared.slopes[0], store.prepared.slopes[1]))
    return terms
