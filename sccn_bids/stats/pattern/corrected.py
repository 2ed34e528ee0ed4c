"""From the pieces of all region pairs and contrasts to the p-values of patterns and profiles."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sccn_bids.stats.findings import Pattern
from sccn_bids.stats.job import Job
from sccn_bids.stats.p_values import Calibration, nulls_over_pairs, p_value
from sccn_bids.stats.pattern.pieces import Piece, WholePattern
from sccn_bids.stats.power import PatternExcess
from sccn_bids.stats.signature.accuracy import Signature

PROFILE_TIE = 1e-3  # profiles are in float32, where equal labellings differ by up to this


def corrected_patterns(
    job: Job, pieces: Sequence[Iterable[Piece]]
) -> dict[tuple[int, int], tuple[Pattern, Signature | None]]:
    """By the places of region pair and contrast. Each pair's pieces may come in any order, and repeat."""
    wholes = {}
    observed = {}
    largest: dict[tuple[int, int, int], np.ndarray] = {}
    for pair, pair_pieces in enumerate(pieces):
        for piece in pair_pieces:
            if isinstance(piece, WholePattern):
                wholes[pair, piece.contrast] = piece
                continue
            key = pair, piece.contrast, piece.side
            if key not in observed:
                observed[key] = np.full(job.pairs[pair].shape[piece.side], np.nan)
            observed[key][piece.nodes] = piece.observed
            largest[key] = np.maximum(largest.get(key, piece.largest), piece.largest)

    pattern_nulls = _nulls({key: whole.statistics for key, whole in wholes.items()})
    profiles = {}
    for key, null in _nulls(largest).items():
        n_below = np.searchsorted(np.sort(null), observed[key] - PROFILE_TIE)
        profiles[key] = (1 + len(null) - n_below) / (1 + len(null))

    results = {}
    for (pair, contrast), whole in wholes.items():
        statistic = float(whole.statistics[0])
        a, b = (pair, contrast, 0), (pair, contrast, 0 if job.pairs[pair].within else 1)
        p = p_value(whole.statistics[1:], statistic)
        p_fwe = p_value(pattern_nulls[pair, contrast], statistic)
        excess = PatternExcess.of(whole.statistics, pattern_nulls[pair, contrast], job.alpha)
        pattern = Pattern(statistic, p, p_fwe, profiles[a], profiles[b], observed[a], observed[b], excess)
        results[pair, contrast] = pattern, whole.signature
    return results


def _nulls(statistics: dict[Any, np.ndarray]) -> dict[Any, np.ndarray]:
    """From each test's (1 + permutations,) statistics to the null of the largest of all, in its units."""
    tests = sorted(statistics)
    table = np.column_stack([statistics[test] for test in tests])
    return dict(zip(tests, nulls_over_pairs(Calibration.of(table), table), strict=True))
