"""The resamples of a study: each leaves out a tenth of the people, whom the seed and its number choose."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sccn_bids.stats.model import COLLINEAR, MIN_DOF, SMALL_GROUP, Model

FOLDS = 10


class Resamples:
    """Rounds of `FOLDS` resamples, numbered from 0. A round leaves out everyone once, with their family.

    People who are extreme in the tested variable take no part: one of them would settle any fit alone.

    Attributes
    ----------
    count : how many there are: whole rounds, or none where the design is too small.
    obstacle : why there are none, if some were asked for.
    """

    def __init__(self, model: Model, n_resamples: int, seed: int) -> None:
        self._model, self._seed = model, seed
        self._folds: dict[int, np.ndarray] = {}
        self.obstacle = _obstacle(model) if n_resamples else None
        self.count = 0 if self.obstacle else FOLDS * math.ceil(n_resamples / FOLDS)

    def beside(self, permutations: Sequence[int], n_permutations: int) -> list[int]:
        """The resamples that are searched with these permutations. So any batch or shard has its share."""
        permutation_of_resample = 1 + np.arange(self.count) * n_permutations // max(self.count, 1)
        return np.flatnonzero(np.isin(permutation_of_resample, permutations)).tolist()

    def left_out(self, number: int) -> np.ndarray:
        """(people,) whether each person is left out."""
        round_, fold = divmod(number, FOLDS)
        if round_ not in self._folds:
            self._folds[round_] = self._make_folds(round_)
        return self._folds[round_] == fold

    def _make_folds(self, round_: int) -> np.ndarray:
        """(people,) folds, with like shares of each exchange block and each group or range of a score."""
        model, families = self._model, self._model.relatives
        rng = np.random.default_rng([self._seed, round_, 1])
        keys = [rng.random(len(families))]
        for column in model.matrix[:, model.tested_columns].T[::-1]:
            values = column - column[0]
            values *= np.sign(values[np.argmax(values != 0)])  # so the reverse contrast has the same folds
            keys.append(families.sums(values) / families.sizes)
        order = np.lexsort((*keys, families.sums(model.exchange_blocks) / families.sizes))
        folds = rng.random((math.ceil(len(families) / FOLDS), FOLDS)).argsort().ravel()
        return folds[np.argsort(order)][families.of_person]

    def inside(self, numbers: Iterable[int]) -> np.ndarray:
        """(resamples, people) who takes part in each resample."""
        left_out = np.reshape([*map(self.left_out, numbers)], (-1, self._model.n_subjects))
        return ordinary_people(self._model) & ~left_out.astype(bool)


def ordinary_people(model: Model) -> np.ndarray:
    """(people,) who is not extreme in the tested variable."""
    return ~np.isin(np.arange(model.n_subjects), model.extremes)


def tested_among(model: Model, inside: np.ndarray) -> np.ndarray:
    """(samples, people) the tested column, freed of the covariates among those `inside`, and else 0."""
    nuisance = model.basis * inside[:, None]
    inverses = np.linalg.pinv(nuisance @ model.basis.T, COLLINEAR, hermitian=True)
    coefficients = inverses @ (nuisance @ model.tested)[..., None]
    return model.tested * inside - (coefficients.mT @ nuisance)[:, 0]


def _obstacle(model: Model) -> str | None:
    """Why this design is too small for resamples, if it is."""
    sizes = np.sort(model.relatives.sizes)
    spare = model.dof - len(model.extremes) - sizes[-math.ceil(len(sizes) / FOLDS) :].sum()
    if len(sizes) < FOLDS:
        return f"they need {FOLDS} {'families' if model.families else 'people'}, and there are {len(sizes)}"
    if spare < MIN_DOF:
        return "without a tenth of the people, too few are left for this model"
    if model.has_small_group:
        return f"they need {SMALL_GROUP} people in each group"
    return None
