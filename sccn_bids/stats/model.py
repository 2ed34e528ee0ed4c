"""The linear model that every edge and every sub-area pair is fitted with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.errors import DataError

MIN_DOF = 3
SMALL_GROUP = 5
EXTREME_SD = 4  # a person is extreme in the tested variable this far from the others, in their SDs,
EXTREME_SHARE = 0.1  # and with this share of all its variance
MAX_NAMED = 5
COLLINEAR = 1e-7  # a column with less than this share of its length left is explained by the others


@dataclass(frozen=True, eq=False)
class Model:
    """A checked design.

    Attributes
    ----------
    matrix : (S, k) the design as fitted, with one name in `names` for each column.
    tested_column : which column is tested. In a paired test alone it is the intercept.
    exchange_blocks : (S,) each person's exchange block, from 0.
    flips_signs : whether the null comes from sign flips and not from permutations.
    mean_connectivity : whether each region pair still has to add its own mean as a covariate.
    people : what messages call each person.
    weights : (S,) what each person's row is multiplied by, and their values must be. None for all alike.
    """

    matrix: np.ndarray
    names: tuple[str, ...]
    tested_column: int
    exchange_blocks: np.ndarray
    flips_signs: bool
    mean_connectivity: bool
    people: tuple[str, ...]
    weights: np.ndarray | None = None

    @property
    def n_subjects(self) -> int:
        return len(self.matrix)

    @property
    def dof(self) -> int:
        return self.n_subjects - self.matrix.shape[1] - self.mean_connectivity

    @cached_property
    def basis(self) -> np.ndarray:
        """(k - 1, S) orthonormal rows that span everything but the tested column."""
        nuisance = np.delete(self.matrix, self.tested_column, axis=1)
        if not self.flips_signs:
            nuisance[:, 1:] -= nuisance[:, 1:].mean(axis=0)
        return np.ascontiguousarray(np.linalg.qr(self.weighted(nuisance.T).T)[0].T)

    @cached_property
    def tested(self) -> np.ndarray:
        """(S,) the tested column, free of the others."""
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
        return np.unique(self.matrix[:, self.tested_column], return_counts=True)[1]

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
        if len(self.group_sizes) == 2 and self.group_sizes.min() < SMALL_GROUP:
            return (
                f"The smaller group has only {self.group_sizes.min()} member(s). If the groups differ in "
                "noise, the p-values cannot be trusted.",
            )
        if self.extremes:
            return (
                f"High leverage: {np.square(self.unit[list(self.extremes)]).sum():.0%} of the variance of "
                f"'{self.names[self.tested_column]}' comes from {self.named(self.extremes)}, so the p-values "
                "depend on very few people. Check those values, or test ranks or logarithms.",
            )
        return ()

    def named(self, people: Sequence[int]) -> str:
        """Some people, as a message lists them."""
        *first, last = [self.people[person] for person in people[:MAX_NAMED]]
        if len(people) > MAX_NAMED:
            first, last = [*first, last], f"{len(people) - MAX_NAMED} more"
        return f"{', '.join(first)} and {last}" if first else last

    def without(self, people: Sequence[int]) -> "Model":
        """The model in which these people count for nothing, since each has a covariate of their own."""
        own = np.arange(self.n_subjects)[:, None] == people
        names = *self.names, *(self.people[person] for person in people)
        return replace(self, matrix=np.column_stack([self.matrix, own]), names=names)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """(..., S) values, times each person's weight."""
        return values if self.weights is None else values * self.weights

    def unit_regressor(self, column: np.ndarray) -> np.ndarray:
        """What the nuisance columns leave of an (S,) column, with length 1; zeros if they explain it."""
        row = self.residual(self.weighted(column))
        length = np.linalg.norm(row)
        return row / length if length > COLLINEAR else np.zeros_like(row)

    def residual(self, values: np.ndarray) -> np.ndarray:
        """What the nuisance columns leave of (..., S) values."""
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


def make_model(
    tested: ArrayLike | None,
    covariates: ArrayLike | None = None,
    exchange_blocks: ArrayLike | None = None,
    *,
    names: Sequence[str] | None = None,
    n_subjects: int | None = None,
    mean_connectivity: bool = False,
    people: Sequence[str] | None = None,
) -> Model:
    """Build the design, or say why it cannot be tested.

    Parameters
    ----------
    tested : (S,), or None to test the mean of paired differences by sign flips.
    covariates : (S, p), without the intercept.
    exchange_blocks : (S,) labels. People are permuted within blocks, which also enter as indicators.
    names : the tested column's name, then the covariates'.
    n_subjects : S, needed where `tested` is None.
    people : their names. Without them, messages count people from 0.
    """
    variable = None if tested is None else _numbers(tested, "The tested variable", n_subjects)
    if variable is not None and variable.shape[1] != 1:
        raise DataError(f"The tested variable must be one column, not {variable.shape[1]}.")
    n = n_subjects if variable is None else len(variable)
    if n is None:
        raise DataError("A paired test without a tested variable needs n_subjects.")
    others = np.empty((n, 0)) if covariates is None else _numbers(covariates, "The covariates", n)
    labels = (
        ["tested", *(f"covariate {k + 1}" for k in range(others.shape[1]))] if names is None else list(names)
    )
    if variable is None and len(labels) == others.shape[1]:
        labels.insert(0, "tested")
    who = tuple(f"person {k}" for k in range(n)) if people is None else tuple(map(str, people))
    if (len(labels), len(who)) != (1 + others.shape[1], n):
        raise DataError(
            f"Give a name for the tested variable and each of the {others.shape[1]} covariate(s), and "
            f"one for each of the {n} people, not {len(labels)} and {len(who)}."
        )
    levels, blocks = _exchange_blocks(exchange_blocks, n)
    others = np.column_stack([others, blocks[:, None] == np.arange(1, len(levels))])
    labels += [f"block {level}" for level in levels[1:]]
    if variable is None:
        matrix = np.column_stack([np.ones(n), others - others.mean(axis=0)])
        labels[0] = "intercept"
    else:
        matrix = np.column_stack([np.ones(n), variable, others])
        labels.insert(0, "intercept")
    model = Model(
        matrix, tuple(labels), int(variable is not None), blocks, variable is None, mean_connectivity, who
    )
    _check_size(model)
    if variable is not None and len(levels) > 1:
        _check_blocks(variable[:, 0], blocks, labels[1])
    _check_rank(model)
    return model


def _numbers(values: ArrayLike, what: str, n_rows: int | None) -> np.ndarray:
    try:
        array = np.ma.array(values, dtype=np.float64, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers; code levels as 0 and 1 ({error}).") from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or n_rows not in (None, len(array)):
        raise DataError(f"{what} must have one row for each of the {n_rows} people, not shape {array.shape}.")
    if not np.isfinite(array).all():
        row = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise DataError(f"{what}: row {row} is missing or infinite. Leave that person out, or fill it in.")
    return array


def _exchange_blocks(labels: ArrayLike | None, n: int) -> tuple[np.ndarray, np.ndarray]:
    if labels is None:
        return np.zeros(1), np.zeros(n, dtype=np.intp)
    array: np.ma.MaskedArray = np.ma.asarray(labels)
    if array.shape != (n,):
        raise DataError(f"The exchange blocks need one label for each of the {n} people, not {array.shape}.")
    if any(label is None or label != label for label in array.tolist()):
        raise DataError("An exchange block is missing. Leave that person out, or fill it in.")
    return np.unique(array.data.astype(str), return_inverse=True)


def _check_size(model: Model) -> None:
    if model.dof < MIN_DOF:
        columns = model.n_subjects - model.dof
        raise DataError(
            f"Too few people: a model with {columns} column(s) needs at least {columns + MIN_DOF}, and there "
            f"are {model.n_subjects}. Include more people, or use fewer covariates or blocks."
        )


def _check_blocks(variable: np.ndarray, blocks: np.ndarray, name: str) -> None:
    if np.ptp(variable) and not any(np.ptp(variable[blocks == block]) for block in np.unique(blocks)):
        raise DataError(
            f"'{name}' is constant within every exchange block, so permuting within blocks cannot test it. "
            "Choose blocks within which it varies. Families and twins are not supported."
        )


def _check_rank(model: Model) -> None:
    """Name the first column that the ones before it explain."""
    columns, names = model.matrix[:, 1:], model.names[1:]
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    for name, length, column in zip(names, lengths, columns.T, strict=True):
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
