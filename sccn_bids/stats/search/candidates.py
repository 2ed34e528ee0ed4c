"""Candidates for findings, one at a time: take the best seed pair, draw its borders, subtract its effect.

This sees the observed labels alone. So it only ever lowers a seed pair's score, or drops it.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.edges import t_of
from sccn_bids.stats.p_values import Calibration
from sccn_bids.stats.search.batch import Candidates
from sccn_bids.stats.search.borders import Effect, EffectMap, Ends, Term
from sccn_bids.stats.search.partitioned import ScoredBlock
from sccn_bids.stats.search.scan import SHORTLISTED
from sccn_bids.stats.search.store import MeanKind, Store

WEAK_FINDINGS = 5  # are taken below the pilots' 90th percentile, as runners-up and for their resamples
LEAST_MARGIN = 1 / 3  # of a relative effect. A true one has all of it, and an artefact of centring none
HEIGHTS = 0.5, 0.7  # at which borders are drawn: half, or else half the power
# For each kind of score, the means that its borders are tried with. Networks would drown an effect that was
# found without them.
BORDER_KINDS = {
    MeanKind.PLAIN: (MeanKind.PLAIN, MeanKind.CENTRED),
    MeanKind.CENTRED: (MeanKind.CENTRED, MeanKind.PLAIN),
    MeanKind.NETWORK_FREE: (MeanKind.NETWORK_FREE,),
}


class Shortlist:
    """The seed pairs and blocks of one sample that may still become findings.

    Attributes
    ----------
    unexplained : (entries,) the share of each effect that no finding accounts for.
    """

    def __init__(
        self, store: Store, dof: np.ndarray, seed_pairs: np.ndarray, blocks: Sequence[ScoredBlock]
    ) -> None:
        """`seed_pairs` are `SHORTLISTED` records, and `dof` has each scale's degrees of freedom."""
        side_a, side_b = store.layout.sides
        self._dof = dof
        self._networks = store.prepared.networks
        self._kind_of_scale = np.array([scale.kind for scale in store.scales])
        # The blocks' ends count as further seeds.
        self._seeds = (
            side_a.seeds_and([side_a.parts.nodes(block.a) for block in blocks]),
            side_b.seeds_and([side_b.parts.nodes(block.b) for block in blocks]),
        )
        first_a, first_b = side_a.all_seeds.shape[0], side_b.all_seeds.shape[0]
        block_records = [
            (0, block.scale, first_a + k, first_b + k, block.r, block.effect)
            for k, block in enumerate(blocks)
            if block.passes_guard and block.r
        ]
        self._records = np.append(seed_pairs, np.array(block_records, SHORTLISTED))
        self.unexplained = np.ones(len(self._records), np.float32)

    def __len__(self) -> int:
        return len(self._records)

    @property
    def scales(self) -> np.ndarray:
        return self._records["scale"]

    @property
    def kinds(self) -> np.ndarray:
        return self._kind_of_scale[self.scales]

    @property
    def directions(self) -> np.ndarray:
        return np.sign(self._records["r"])

    def scores(self) -> np.ndarray:
        """(entries,) the scores of the unexplained effects, with the same residuals."""
        whole_scores = t_of(np.abs(self._records["r"], dtype=float), self._dof[self.scales])
        return np.minimum(self.unexplained, 1) * whole_scores

    def ends(self, entry: int) -> Ends:
        """The clumps of its two seeds."""
        ends = []
        for seeds, row in zip(self._seeds, self._records[["a", "b"]][entry], strict=True):
            ends.append(np.sort(seeds.indices[seeds.indptr[row] : seeds.indptr[row + 1]]).astype(np.intp))
        return ends[0], ends[1]

    def explained_by(self, term: Term) -> np.ndarray:
        """(entries,) the share of each effect that is due to this term, in the entry's kind of mean."""
        explained = term.size / self._records["effect"]
        for side, shares in enumerate((term.shares_a, term.shares_b)):
            by_kind = [shares, shares - shares.mean()]
            if self._networks:
                by_kind.append(self._networks[side].free(shares))
            seed_shares = self._seeds[side] @ np.column_stack(by_kind)
            explained *= seed_shares[self._records["ab"[side]], self.kinds]
        return explained

    def drop(self, dropped: np.ndarray) -> None:
        self._records = self._records[~dropped]
        self.unexplained = self.unexplained[~dropped]


def find_candidates(
    store: Store, effects: np.ndarray, shortlist: Shortlist, pilots: Calibration
) -> Candidates:
    """The candidates of one sample. The steps are numbered as under "Findings" in docs/methods.md.

    Parameters
    ----------
    effects : (clumps of A, clumps of B) the sample's map, which is used up.
    shortlist : its best seed pairs and blocks, which are too.
    pilots : how high chance takes the best score of each scale.
    """
    clumps_a, clumps_b = (side.clumps for side in store.layout.sides)
    neighbours = clumps_a.graph.neighbours, clumps_b.graph.neighbours
    effect_map = EffectMap(effects, neighbours, networks=store.prepared.networks)
    blocks, block_scores = [], []
    n_weak = 0
    while len(shortlist) and n_weak < WEAK_FINDINGS:
        # 1. Take the best seed pair.
        scores = shortlist.scores()
        strengths = (scores - pilots.centres[shortlist.scales]) / pilots.units[shortlist.scales]
        best = int(strengths.argmax())
        direction = int(shortlist.directions[best])
        kind = MeanKind(shortlist.kinds[best])

        # 2 and 3. Draw and check its borders. Then see which seed pairs the effect within them explains.
        effect = _checked_borders(effect_map, shortlist.ends(best), direction, kind)
        terms = _terms(store, Term(direction * effect.size, *effect_map.shares(effect)))
        unexplained = shortlist.unexplained - sum(map(shortlist.explained_by, terms))
        explained = unexplained < 0.5
        explained[best] = True
        supporting = explained & (shortlist.directions == direction)
        is_plain = shortlist.kinds == MeanKind.PLAIN

        # 4. Drop artefacts of centring.
        if kind != MeanKind.PLAIN and _is_artefact(effect_map, effect, direction):
            shortlist.drop(supporting & ~is_plain)
            continue

        # 5. Give the candidate the scores that it explains, and subtract its effect.
        if effect.is_wide:
            supporting &= is_plain
        if supporting.any():
            blocks.append(Block(clumps_a.nodes(effect.ends[0]), clumps_b.nodes(effect.ends[1]), direction))
            block_scores.append(np.full(len(store.scales), -np.inf))
            np.maximum.at(block_scores[-1], shortlist.scales[supporting], scores[supporting])
            if strengths[best] < 1:
                n_weak += 1
        for term in terms:
            effect_map.subtract(term)
        shortlist.unexplained = unexplained
        shortlist.drop(explained)
    return Candidates.of(blocks, np.reshape(block_scores, (-1, len(store.scales))))


def _checked_borders(effect_map: EffectMap, seeds: Ends, direction: int, seed_kind: MeanKind) -> Effect:
    """The effect within the first borders that keep half of the seeds' effect, or else within the seeds.

    As borders widen their half height sinks, and can sink until they hold a whole network that barely moves.
    """
    in_seeds = effect_map.effect(seeds, direction, seed_kind)
    for height, kind in product(HEIGHTS, BORDER_KINDS[seed_kind]):
        effect = effect_map.borders(seeds, direction, kind, height)
        if effect.size >= in_seeds.size / 2 and (kind == MeanKind.PLAIN or not effect.is_wide):
            return effect
    return in_seeds


def _is_artefact(effect_map: EffectMap, effect: Effect, direction: int) -> bool:
    """Where all around a block changes and the block does not, its centred score is high too.

    But then it does not lie beyond 0, or not beyond the rest of its rows, or not beyond that of its columns.
    """
    if effect.kind == MeanKind.PLAIN:
        return False
    margin = min(effect.margin, direction * effect_map.plain_mean(effect.ends))
    return margin < LEAST_MARGIN * effect.size


def _terms(store: Store, effect: Term) -> list[Term]:
    """All that an effect adds to the map."""
    terms = [effect]
    if store.pair.within:  # it is mirrored, but never doubled
        size, a, b = effect
        both = np.minimum(a, b)
        terms += [Term(size, b, a), Term(-size, both, both)]
    if store.prepared.slopes:  # it moves the pair's mean, and as a covariate that moves all else back
        moved = sum(size * a.mean() * b.mean() for size, a, b in terms)
        terms.append(Term(-moved, *store.prepared.slopes))
    return terms
