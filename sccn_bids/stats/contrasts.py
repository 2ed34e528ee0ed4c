"""What is asked of the tested columns: each contrast is one coefficient, or the difference of two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.errors import UsageError

MAX_CONTRASTS = 66  # all pairs of twelve levels
UNNAMED = "tested"


@dataclass(frozen=True)
class Contrast:
    """`weights` has an entry for each tested column: one 1, at most one -1, and 0 for the rest."""

    name: str
    weights: tuple[int, ...]

    @property
    def column(self) -> int:
        return self.weights.index(1)

    @property
    def order(self) -> list[int]:
        """The tested columns, with that of the 1 first."""
        return sorted(range(len(self.weights)), key=lambda k: k != self.column)

    def rewritten(self, columns: np.ndarray) -> np.ndarray:
        """(people, tested) columns that fit the same values, and whose first has the contrast's effect."""
        return (columns - columns[:, [self.column]] * np.minimum(self.weights, 0))[:, self.order]

    def compared(self, columns: np.ndarray, others: Sequence["Contrast"]) -> np.ndarray | None:
        """(people,) who is in its two levels, if it is one of the contrasts between three or more."""
        linked = np.any([other.weights for other in others if other.weights[self.column]], axis=0)
        if linked.sum() < 2 or not np.isin(columns[:, linked], (0, 1)).all():
            return None
        if -1 in self.weights:
            return columns @ np.abs(self.weights) > 0
        return (columns[:, self.column] == 1) | ~columns[:, linked].any(axis=1)


def level_pairs(levels: Sequence[str]) -> list[tuple[str, str, list[int]]]:
    """Each level with each earlier one as its reference, and the weights on all indicators but the first."""
    indicators = np.eye(len(levels), dtype=int)[:, 1:]
    return [
        (levels[level], levels[reference], (indicators[level] - indicators[reference]).tolist())
        for reference, level in combinations(range(len(levels)), 2)
    ]


def versus(level: str, reference: str) -> str:
    return f"{level}-vs-{reference}"


def checked_contrasts(given: Mapping[str, ArrayLike] | None, names: Sequence[str]) -> tuple[Contrast, ...]:
    """`names` are the tested columns'. By default each of them is a contrast."""
    asked = list(zip(names, np.eye(len(names)), strict=True) if given is None else given.items())
    if not 1 <= len(asked) <= MAX_CONTRASTS:
        raise UsageError(f"An analysis tests 1 to {MAX_CONTRASTS} contrasts, not {len(asked)}.")
    contrasts: list[Contrast] = []
    for name, given_weights in asked:
        weights = np.atleast_1d(given_weights).tolist()
        if len(weights) != len(names) or [w for w in weights if w != 0] not in ([1], [1, -1], [-1, 1]):
            raise UsageError(
                f"The contrast '{name}' needs a weight for each of the {len(names)} tested column(s): one 1, "
                f"at most one -1, and 0 for the rest. It has {weights}."
            )
        for other in contrasts:
            if other.name == name or list(other.weights) in (weights, [-w for w in weights]):
                raise UsageError(f"The contrasts '{other.name}' and '{name}' have one name, or are one test.")
        contrasts.append(Contrast(str(name), tuple(map(int, weights))))
    return tuple(contrasts)
