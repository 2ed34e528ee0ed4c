"""Whether the people can be permuted: no copies, no unnamed twins, and no tiny group of noisier people."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.stats.blocks import spread
from sccn_bids.stats.connectivity import Source
from sccn_bids.stats.model import SMALL_GROUP, Model

SAMPLED_NODES = 64  # of each region
FEWEST_VALUES = 10  # two people can share fewer distinct values by chance
ALIKE = 0.7  # the correlation between the residuals of twins
SAME = 0.99  # and that of copies
FAR = 8  # robust SDs above the correlation of the usual pair of people, as Fisher z
SD_PER_MAD = 1.4826  # in a normal distribution
MOST_INFLATION = 0.2  # of the tested effect's variance, through people who are alike
NOISIER = 1.2  # times the SD of the others' residuals
PEOPLE_AT_ONCE = 512


class Alike(NamedTuple):
    """Two people, and the correlation of their residuals."""

    first: int
    second: int
    r: float


def check_assumptions(sources: Iterable[Source], model: Model) -> list[str]:
    """Refuse people who would make the test too liberal. Returns a warning about harmless look-alikes.

    It goes by a sample of the largest region pair's edges, where chance resemblances are weakest.
    """
    edges = _sampled_edges(max(sources, key=lambda source: source.shape[1] * source.shape[2]))
    _refuse_copies(_identical(edges), model)
    edges = edges[:, np.ptp(edges, axis=0) > 0]  # one that never varies makes nobody alike
    if edges.shape[1] < FEWEST_VALUES:
        return []
    basis = np.linalg.qr(model.matrix)[0]
    residuals = edges - basis @ (basis.T @ edges)
    for contrast_model in model.by_contrast:
        _refuse_noisy_few(residuals, basis, contrast_model)
    return [] if model.declared_unrelated else _check_strangers(_look_alikes(residuals, basis), model)


def _check_strangers(alike: Sequence[Alike], model: Model) -> list[str]:
    """Refuse look-alikes of different families, or warn about them if they hardly change the test."""
    _refuse_copies([(first, second) for first, second, r in alike if r > SAME], model)
    family = model.relatives.of_person
    strangers = [people for people in alike if family[people.first] != family[people.second]]
    if not strangers:
        return []
    closest = max(strangers, key=lambda people: people.r)
    others = f", and so do {len(strangers) - 1} more pairs of people" if len(strangers) > 1 else ""
    text = (
        f"{model.named(closest[:2])} have nearly the same connectivity (r = {closest.r:.2f}){others}, "
        "as twins, two scans of one person, or a group that the model lacks would."
    )
    if max(_inflation(strangers, contrast_model) for contrast_model in model.by_contrast) > MOST_INFLATION:
        raise DataError(
            f"{text} Taken for strangers, they would give false findings. Name a column that joins them "
            "with --family COLUMN, or add --family none if they are unrelated. In Python, give `families`."
        )
    return [f"{text} That hardly changes this test, but check whether they are independent."]


def _sampled_edges(source: Source) -> np.ndarray:
    """(people, edges) between evenly spread nodes, off the diagonal."""
    n_people, *lengths = source.shape
    a, b = (spread(np.arange(length), SAMPLED_NODES) for length in lengths)
    blocks = (next(source.blocks(person, [(a, b)])) for person in range(n_people))
    edges = np.array([block[a[:, None] != b] for block in blocks], float)
    return edges[:, np.isfinite(edges).all(axis=0)]


def _identical(edges: np.ndarray) -> list[list[int]]:
    """The sets of people who have the same row of (people, edges) values."""
    owners = defaultdict(list)
    for person, values in enumerate(edges):
        owners[values.tobytes()].append(person)
    copies = (people for people in owners.values() if len(people) > 1)
    return [people for people in copies if len(np.unique(edges[people[0]])) >= FEWEST_VALUES]


def _refuse_copies(copies: Sequence[Sequence[int]], model: Model) -> None:
    if copies:
        others = f", and so it is in {len(copies) - 1} more set(s) of people" if len(copies) > 1 else ""
        raise DataError(
            f"The connectivity of {model.named(copies[0])} is the same{others}. The test needs independent "
            "people: keep one of each set, and leave out the copies, such as with --where participant_id!=ID."
        )


def _refuse_noisy_few(residuals: np.ndarray, basis: np.ndarray, model: Model) -> None:
    """A robust standard error cannot be had from so few, so their noise would pass for an effect.

    `residuals` is (people, edges), and `basis` has orthonormal columns that span the model.
    """
    sizes = model.group_sizes
    if not model.has_small_group or sizes.max() < 2 * sizes.min():
        return
    compared = np.arange(model.n_subjects) if model.compared is None else np.flatnonzero(model.compared)
    group = np.unique(model.matrix[compared, model.tested_column], return_inverse=True)[1]
    few, others = compared[group == sizes.argmin()], compared[group != sizes.argmin()]
    squares = np.square(residuals).sum(axis=1)
    free = 1 - np.square(basis).sum(axis=1)
    if len(few) == 1:
        cause = "One person's noise cannot be told from an effect"
    elif squares[few].sum() * free[others].sum() > NOISIER**2 * squares[others].sum() * free[few].sum():
        cause = "They are noisier than the others, which would pass for an effect"
    else:
        return
    raise DataError(
        model.about(
            f"The smaller group is only {model.named(few.tolist())}. {cause}. Include at least {SMALL_GROUP} "
            "people in it, or pool it with another level, as in --compare A,B C."
        )
    )


def _look_alikes(residuals: np.ndarray, basis: np.ndarray) -> list[Alike]:
    """The pairs of people whose residuals correlate highly, and far more than the other pairs' do."""
    residuals = residuals - residuals.mean(axis=1, keepdims=True)
    free = 1 - np.square(basis).sum(axis=1)
    people = np.flatnonzero((free > 1e-6) & residuals.any(axis=1))
    patterns = residuals[people] / np.linalg.norm(residuals[people], axis=1, keepdims=True)
    fitted = basis[people] / np.sqrt(free[people, None])

    def compared(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With everyone: the correlation, and by how much it exceeds what the fit gives to strangers."""
        observed, expected = patterns[rows] @ patterns.T, -fitted[rows] @ fitted.T
        return observed, _fisher(observed) - _fisher(expected)

    everyone = np.arange(len(people))
    if len(everyone) < 2:
        return []
    sample = spread(everyone, PEOPLE_AT_ONCE)
    usual = compared(sample)[1][sample[:, None] != everyone]
    centre = np.median(usual)
    least = centre + FAR * SD_PER_MAD * np.median(np.abs(usual - centre))
    alike = []
    for rows in np.split(everyone, range(PEOPLE_AT_ONCE, len(everyone), PEOPLE_AT_ONCE)):
        r, excess = compared(rows)
        for row, column in np.argwhere((r > ALIKE) & (excess > least) & (rows[:, None] < everyone)):
            alike.append(Alike(int(people[rows[row]]), int(people[column]), float(r[row, column])))
    return alike


def _fisher(r: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(r, -1 + 1e-9, 1 - 1e-9))


def _inflation(alike: Sequence[Alike], model: Model) -> float:
    """The share that these correlations add to the variance of the tested effect."""
    return sum(2 * r * model.unit[first] * model.unit[second] for first, second, r in alike)
