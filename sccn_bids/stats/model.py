"""The linear model that every edge and every sub-area pair is fitted with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.errors import DataError
from sccn_bids.stats import input_columns
from sccn_bids.stats.contrasts import UNNAMED, Contrast, checked_contrasts, level_pairs, versus
from sccn_bids.stats.families import MIN_FAMILIES, Families

MIN_DOF = 3
SMALL_GROUP = 5
SMALLEST_SITE = 5  # people. Exchange blocks that are smaller on average are matched sets
EXTREME_SD = 4  # a person is extreme in the tested variable this far from the others, in their SDs,
EXTREME_SHARE = 0.1  # and with this share of all its variance
MOSTLY_FIXED = 0.5
MAX_NAMED = 5
COLLINEAR = 1e-7  # a column with less than this share of its length left is explained by the others


@dataclass(frozen=True, eq=False)
class Model:
    """A checked design.

    With several tested columns it fits the first, and has the others as covariates. `by_contrast` has the
    model of every contrast.

    Attributes
    ----------
    matrix : (people, columns) the design as fitted, with one name in `names` for each column.
    tested_column : the first tested column. In a paired test alone it is the intercept.
    exchange_blocks : (people,) each person's exchange block, from 0.
    flips_signs : whether the null comes from sign flips and not from permutations.
    mean_connectivity : whether each region pair still has to add its mean as a covariate.
    people : what messages call each person.
    weights : (people,) the factor of each person's row, and of their values. None for all alike.
    contrasts : what is asked of the tested columns.
    families : None where nobody has a relative.
    compared : (people,) who is in the contrast's two levels, where there are more.
    declared_unrelated : whether the caller gave families, and put nobody in one with another.
    sites : (people,) each person's site, from 0. They serve only the checks of signatures and findings.
    """

    matrix: np.ndarray
    names: tuple[str, ...]
    tested_column: int
    exchange_blocks: np.ndarray
    flips_signs: bool
    mean_connectivity: bool
    people: tuple[str, ...]
    weights: np.ndarray | None = None
    contrasts: tuple[Contrast, ...] = (Contrast(UNNAMED, (1,)),)
    families: Families | None = None
    compared: np.ndarray | None = None
    declared_unrelated: bool = False
    sites: np.ndarray | None = None

    @property
    def n_subjects(self) -> int:
        return len(self.matrix)

    @property
    def dof(self) -> int:
        return self.n_subjects - self.matrix.shape[1] - self.mean_connectivity

    @property
    def has_sites(self) -> bool:
        """Whether there are several, and large enough to be left out in turn."""
        return self.sites is not None and 2 <= self.sites.max() + 1 <= self.n_subjects / SMALLEST_SITE

    @property
    def tested_columns(self) -> slice:
        return slice(self.tested_column, self.tested_column + len(self.contrasts[0].weights))

    @cached_property
    def by_contrast(self) -> tuple["Model", ...]:
        """For each contrast, the same fit with that contrast as its first tested column."""
        tested = self.tested_columns
        first_only = (1, *[0] * (tested.stop - tested.start - 1))
        if [contrast.weights for contrast in self.contrasts] == [first_only]:
            return (self,)
        models = []
        for contrast in self.contrasts:
            matrix, names = self.matrix.copy(), list(self.names)
            matrix[:, tested] = contrast.rewritten(self.matrix[:, tested])
            names[tested] = [self.names[tested][k] for k in contrast.order]
            compared = contrast.compared(self.matrix[:, tested], self.contrasts)
            contrasts = (Contrast(contrast.name, first_only),)
            models.append(
                replace(self, matrix=matrix, names=(*names,), contrasts=contrasts, compared=compared)
            )
        return tuple(models)

    @cached_property
    def relatives(self) -> Families:
        """The families; or everyone as a family of one."""
        return self.families or Families(np.arange(self.n_subjects))

    @cached_property
    def basis(self) -> np.ndarray:
        """(columns - 1, people) orthonormal rows that span everything but the tested column."""
        return self._basis(self.tested_column)

    @cached_property
    def shared_basis(self) -> np.ndarray:
        """The same for what all contrasts are adjusted for."""
        return self._basis(self.tested_columns)

    def other_columns(self, left_out: int | slice) -> np.ndarray:
        """(people, columns) the design without these. If it keeps an intercept, the others are centred."""
        others = np.delete(self.matrix, left_out, axis=1)
        if not self.flips_signs:
            others[:, 1:] -= others[:, 1:].mean(axis=0)
        return others

    def _basis(self, left_out: int | slice) -> np.ndarray:
        nuisance = self.other_columns(left_out)
        return np.ascontiguousarray(np.linalg.qr(self.weighted(nuisance.T).T)[0].T)

    @cached_property
    def free_columns(self) -> np.ndarray:
        """(tested, people) the tested columns, free of the `shared_basis`."""
        free = self.weighted(self.matrix[:, self.tested_columns].T)
        for _ in range(2):  # the second time takes out what rounding has left
            free = free - (free @ self.shared_basis.T) @ self.shared_basis
        return free

    @cached_property
    def tested(self) -> np.ndarray:
        """(people,) the tested column, free of the others."""
        return self.residual(self.residual(self.weighted(self.matrix[:, self.tested_column])))

    @cached_property
    def unit(self) -> np.ndarray:
        """`tested`, with length 1."""
        return self.tested / np.linalg.norm(self.tested)

    @cached_property
    def leverages(self) -> np.ndarray:
        return self.unit**2 + np.square(self.basis).sum(axis=0)

    @cached_property
    def group_sizes(self) -> np.ndarray:
        """How many people have each value of the tested column."""
        people = slice(None) if self.compared is None else self.compared
        return np.unique(self.matrix[people, self.tested_column], return_counts=True)[1]

    @property
    def has_small_group(self) -> bool:
        """Whether two groups are compared, of which one has fewer than `SMALL_GROUP` people."""
        return len(self.group_sizes) == 2 and bool(self.group_sizes.min() < SMALL_GROUP)

    @cached_property
    def extremes(self) -> tuple[int, ...]:
        """The people far out in a tested number, once the covariates are taken out of it."""
        if len(self.group_sizes) <= 2 or self.dof <= MIN_DOF:
            return ()
        shares = self.unit**2
        far = shares * self.dof > EXTREME_SD**2 * (1 - shares)
        return tuple(np.flatnonzero(far & (shares > EXTREME_SHARE)).tolist())

    @property
    def warnings(self) -> tuple[str, ...]:
        """A doubt that holds for several contrasts is given once."""
        doubted: dict[str, list[str]] = {}
        for model in self.by_contrast:
            for text in model._doubts():
                doubted.setdefault(text, []).append(model.contrasts[0].name)
        return tuple(self.about(text, names) for text, names in doubted.items())

    def about(self, sentence: str, contrasts: Sequence[str] = ()) -> str:
        """A message on these contrasts, or on the first. With several tested columns, it names them."""
        if len(self.free_columns) == 1:
            return sentence
        names = contrasts or [self.contrasts[0].name]
        return f"{'Contrasts' if len(names) > 1 else 'Contrast'} {', '.join(names)}: {sentence}"

    def _doubts(self) -> Iterator[str]:
        name = self.names[self.tested_column]
        if self.has_small_group:
            yield (
                f"The smaller group has only {self.group_sizes.min()} member(s). If the groups differ in "
                "noise, the p-values cannot be trusted."
            )
        if self.extremes:
            yield (
                f"High leverage: {np.square(self.unit[list(self.extremes)]).sum():.0%} of the variance of "
                f"'{name}' comes from {self.named(self.extremes)}, so the p-values "
                "depend on very few people. Check those values, or test ranks or logarithms."
            )
        if self.families and not self.flips_signs and (fixed := _fixed_share(self, self.unit)) > MOSTLY_FIXED:
            yield (
                f"{fixed:.0%} of the variance of '{name}' lies between families of different sizes, which "
                "never change places. The test holds, but has little power."
            )

    def named(self, people: Sequence[int]) -> str:
        """Some people, as a message lists them."""
        *first, last = [self.people[person] for person in people[:MAX_NAMED]]
        if len(people) > MAX_NAMED:
            first, last = [*first, last], f"{len(people) - MAX_NAMED} more"
        return f"{', '.join(first)} and {last}" if first else last

    def without(self, people: Sequence[int]) -> "Model":
        """The model in which these people count for nothing, since each has an indicator as a covariate."""
        if not people:
            return self
        indicators = np.arange(self.n_subjects)[:, None] == people
        names = *self.names, *(self.people[person] for person in people)
        return replace(self, matrix=np.column_stack([self.matrix, indicators]), names=names)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """(..., people) values, times each person's weight."""
        return values if self.weights is None else values * self.weights

    def unit_regressors(self, columns: np.ndarray) -> np.ndarray:
        """What the covariates leave of (regressors, people) rows, with length 1; 0 if they leave nothing."""
        rows = self.residual(self.weighted(columns))
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        return rows / np.where(lengths > COLLINEAR, lengths, np.inf)

    def residual(self, values: np.ndarray) -> np.ndarray:
        """What the covariates leave of (..., people) values."""
        return values - (values @ self.basis.T) @ self.basis

    def for_pair(self, pair_means: np.ndarray) -> "Model":
        """The model of one region pair: with its mean as a covariate, if that was asked for."""
        if not self.mean_connectivity:
            return self
        # Centred, it would leave the intercept with all the noise of the mean, and the residuals with none.
        centre = 0 if self.flips_signs else pair_means.mean()
        matrix = np.column_stack([self.matrix, pair_means - centre])
        model = replace(
            self, matrix=matrix, names=(*self.names, "mean_connectivity"), mean_connectivity=False
        )
        _check_rank(model)
        return model


MODEL_TYPES = Model, Contrast, Families  # for an archive that holds a model


def make_model(
    tested: ArrayLike | None,
    covariates: ArrayLike | None = None,
    exchange_blocks: ArrayLike | None = None,
    *,
    names: Sequence[str] | None = None,
    n_subjects: int | None = None,
    mean_connectivity: bool = False,
    people: Sequence[str] | None = None,
    contrasts: Mapping[str, ArrayLike] | None = None,
    families: ArrayLike | None = None,
    sites: ArrayLike | None = None,
) -> Model:
    """Build the design, or say why it cannot be tested.

    Parameters
    ----------
    tested : (people,) or (people, tested) numbers; (people,) words for three or more levels; or None to test
        the mean of paired differences by sign flips.
    covariates : (people, covariates), without the intercept.
    exchange_blocks : (people,) labels. People are permuted within blocks, which also enter as indicators.
    names : the tested columns' names, then the covariates'.
    n_subjects : the number of people, needed where `tested` is None.
    people : their names. Without them, messages count people from 0.
    contrasts : weights on the tested columns, by name. By default each column, or each pair of levels.
    families : (people,) labels.
    sites : (people,) labels; by default the exchange blocks.
    """
    levels, tested = input_columns.several_levels(tested) or ([], tested)
    variables = None if tested is None else input_columns.numbers(tested, "The tested variable", n_subjects)
    n = n_subjects if variables is None else len(variables)
    if n is None:
        raise DataError("A paired test without a tested variable needs n_subjects.")
    nuisance = np.empty((n, 0))
    if covariates is not None:
        nuisance = input_columns.numbers(covariates, "The covariates", n)

    n_tested = 1 if variables is None or levels else variables.shape[1]
    n_covariates = nuisance.shape[1]
    labels = _default_names(n_tested, n_covariates) if names is None else list(names)
    if variables is None and len(labels) == n_covariates:
        labels.insert(0, UNNAMED)
    people = tuple(f"person {k}" for k in range(n)) if people is None else tuple(map(str, people))
    if len(labels) != n_tested + n_covariates or len(people) != n:
        raise DataError(
            f"Give a name for each of the {n_tested} tested variable(s) and {n_covariates} covariate(s), and "
            f"one for each of the {n} people, not {len(labels)} and {len(people)}."
        )
    if levels:
        labels[:1] = [f"{labels[0]}[{level}]" for level in levels[1:]]
        n_tested = len(levels) - 1
        pairs = {versus(level, reference): weights for level, reference, weights in level_pairs(levels)}
        contrasts = contrasts or pairs
    asked = checked_contrasts(contrasts, labels[:n_tested])

    block_names, blocks = input_columns.exchange_blocks_of(exchange_blocks, n)
    nuisance = np.column_stack([nuisance, blocks[:, None] == np.arange(1, len(block_names))])
    labels += [f"block {name}" for name in block_names[1:]]
    if variables is None:
        matrix = np.column_stack([np.ones(n), nuisance - nuisance.mean(axis=0)])
        labels[0] = "intercept"
    else:
        matrix = np.column_stack([np.ones(n), variables, nuisance])
        labels.insert(0, "intercept")
    relatives = input_columns.families_of(families, n)
    model = Model(
        matrix=matrix,
        names=tuple(labels),
        tested_column=0 if variables is None else 1,
        exchange_blocks=blocks,
        flips_signs=variables is None,
        mean_connectivity=mean_connectivity,
        people=people,
        contrasts=asked,
        families=relatives,
        declared_unrelated=families is not None and relatives is None,
        sites=blocks
        if sites is None
        else np.unique(input_columns.labels_of(sites, "A site", n), return_inverse=True)[1],
    )
    _check_size(model)
    _check_movable(model)
    _check_rank(model)
    return model


def _default_names(n_tested: int, n_covariates: int) -> list[str]:
    tested = [UNNAMED] if n_tested == 1 else [f"{UNNAMED} {k + 1}" for k in range(n_tested)]
    return [*tested, *(f"covariate {k + 1}" for k in range(n_covariates))]


def _check_size(model: Model) -> None:
    if model.dof < MIN_DOF:
        count = model.n_subjects - model.dof
        raise DataError(
            f"Too few people: a model with {count} column(s) needs at least {count + MIN_DOF}, and there "
            f"are {model.n_subjects}. Include more people, or use fewer covariates or blocks."
        )
    if model.families and len(model.families) < MIN_FAMILIES:
        raise DataError(
            f"Too few families: the test needs at least {MIN_FAMILIES}, and there are {len(model.families)}. "
            "Sites and other large groups are exchange blocks, not families."
        )


def _fixed_share(model: Model, column: np.ndarray) -> float:
    """The share of a column's variance that no permutation moves."""
    blocks = model.exchange_blocks
    shapes = model.relatives.shapes(blocks)[model.relatives.of_person]
    classes = np.unique(shapes * (1 + blocks.max()) + blocks, return_inverse=True)[1]
    centred = column - column.mean()
    return float(np.sum(np.bincount(classes, centred) ** 2 / np.bincount(classes)) / (centred @ centred))


def _check_movable(model: Model) -> None:
    """Refuse a tested column that no permutation changes."""
    tested = model.tested_columns
    strangers = replace(model, families=None)
    for name, column in zip(model.names[tested], model.matrix[:, tested].T, strict=True):
        if not np.ptp(column) or _fixed_share(model, column) < 1 - 1e-12:
            continue
        if _fixed_share(strangers, column) >= 1 - 1e-12:
            raise DataError(
                f"'{name}' is constant within every exchange block, so permuting within blocks cannot test "
                "it. Choose blocks within which it varies. Relatives who share it are families, not blocks."
            )
        alike = "one size and block" if model.exchange_blocks.any() else "one size"
        raise DataError(
            f"'{name}' is the same in all families of {alike}, and only those change places, so no "
            "permutation can test it. Keep one person of each family."
        )


def _check_rank(model: Model) -> None:
    """Name the first column that the ones before it explain."""
    matrix, names = model.matrix[:, 1:], model.names[1:]
    centred = matrix - matrix.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    for name, length, column in zip(names, lengths, matrix.T, strict=True):
        if length <= 1e-12 * np.linalg.norm(column):
            raise DataError(
                f"'{name}' is constant: it has the same value for all {model.n_subjects} people, so the "
                "design is singular. Leave it out, or include people who differ in it."
            )
    unit = centred / lengths
    left = np.abs(np.diag(np.linalg.qr(unit, mode="r")))
    if (left < COLLINEAR).any():
        k = int(np.argmax(left < COLLINEAR))
        weights = np.linalg.lstsq(unit[:, :k], unit[:, k])[0]
        partners = ", ".join(f"'{names[j]}'" for j in np.flatnonzero(np.abs(weights) > 1e-6))
        raise DataError(
            f"The design is singular: '{names[k]}' follows exactly from {partners}. Leave one of them out."
        )
