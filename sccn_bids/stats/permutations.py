"""The permutations of a study. Draw 0 is the observed labelling; draw h depends on the seed and h alone."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from sccn_bids.stats.model import Model


class Draws:
    """Random permutations within blocks or sign flips; all distinct ones, where there are few."""

    def __init__(self, model: Model, n_permutations: int, seed: int) -> None:
        self._model, self._seed = model, seed
        labels = model.exchange_blocks
        self._members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self.n_distinct = (
            2**model.n_subjects
            if model.flips_signs
            else math.prod(_arrangements(np.bincount(self._ties[members])) for members in self._members)
        )
        self.exhaustive = self.n_distinct <= n_permutations + 1
        self.count = self.n_distinct - 1 if self.exhaustive else n_permutations

    @cached_property
    def _ties(self) -> np.ndarray:
        """People with the same number can swap places without changing the tested residual."""
        model = self._model
        order = np.argsort(model.tested, kind="stable")
        steps = np.diff(model.tested[order]) > 1e-9 * np.abs(model.tested).max()
        classes = np.empty(model.n_subjects, dtype=np.intp)
        classes[order] = np.concatenate([[0], np.cumsum(steps)])
        # Numbered by first appearance, so that flipping the contrast lists the same draws.
        return np.unique(classes, return_index=True)[1][classes]

    @property
    def smallest_p(self) -> float:
        """The least p that a two-sided test can reach."""
        tested = self._model.tested
        mirrored = self._model.flips_signs or all(
            np.allclose(np.sort(tested[members]), np.sort(-tested[members])) for members in self._members
        )
        return (2 if self.exhaustive and mirrored else 1) / (self.count + 1)

    def regressors(self, model: Model, draws: Iterable[int]) -> np.ndarray:
        """(len(draws), S) the tested residual as drawn, freed of the covariates again, with length 1.

        This is Smith's method in Winkler et al. (2014). A draw that the covariates explain gives zeros.
        What is drawn comes from the design alone: a pair's mean, in `model`, is data and stays with the data.
        """
        unit = self._model.unit
        drawn = (unit * self._signs(draw) if model.flips_signs else unit[self._order(draw)] for draw in draws)
        return np.array([model.unit_regressor(column) for column in drawn])

    def _signs(self, draw: int) -> np.ndarray:
        n = self._model.n_subjects
        if draw == 0:
            return np.ones(n)
        if self.exhaustive:
            return 1 - 2 * ((draw >> np.arange(n)) & 1)
        return 1 - 2 * np.random.default_rng([self._seed, draw]).integers(2, size=n)

    def _order(self, draw: int) -> np.ndarray:
        order = np.arange(self._model.n_subjects)
        if draw == 0:
            return order
        if self.exhaustive:
            for members in self._members:
                ties = self._ties[members]
                draw, rank = divmod(draw, _arrangements(np.bincount(ties)))
                order[members] = _arrangement(ties, rank)
            return order
        keys = np.random.default_rng([self._seed, draw]).random(len(order))
        blocks = self._model.exchange_blocks
        order[np.argsort(blocks, kind="stable")] = np.lexsort((keys, blocks))
        return order


def _arrangements(counts: np.ndarray) -> int:
    """The multinomial coefficient."""
    return math.factorial(int(counts.sum())) // math.prod(math.factorial(int(k)) for k in counts[counts > 1])


def _arrangement(items: np.ndarray, steps: int) -> list[int]:
    """The distinct arrangement that comes `steps` after `items` in lexicographic order, wrapping round."""
    counts = np.bincount(items)
    total = _arrangements(counts)
    rank, following, left = 0, total, counts.copy()
    for item in items:
        rank += following * int(left[:item].sum()) // int(left.sum())
        following = following * int(left[item]) // int(left.sum())
        left[item] -= 1
    rank, following, chosen = (rank + steps) % total, total, []
    for remaining in range(len(items), 0, -1):
        for item in np.flatnonzero(counts):
            starting = following * int(counts[item]) // remaining
            if rank < starting:
                break
            rank -= starting
        chosen.append(int(item))
        following = starting
        counts[item] -= 1
    return chosen
