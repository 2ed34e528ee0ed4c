"""Sources of connectivity. Each gives any part of one person's matrix, so the whole is never needed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.errors import DataError
from sccn_bids.stats.correlation import fisher, standardise
from sccn_bids.stats.input_columns import labels_of, numbers

MIN_VOLUMES = 4

BlockNodes = Sequence[tuple[np.ndarray, np.ndarray]]  # the rows and the columns of some blocks


class Source(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]:
        """People, nodes of A, nodes of B."""

    @property
    def dtype(self) -> type[np.floating]:
        """The precision of the values."""

    @property
    def volumes(self) -> int:
        """The length of the longest series behind a matrix; 0 for ready matrices."""

    def read(self, person: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        """Fill the contiguous (rows, columns) array `out`."""

    def blocks(self, person: int, nodes: BlockNodes) -> Iterator[np.ndarray]:
        """The matrix at each pair of rows and columns, reading the person's data only once."""


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Voxel series, from which Fisher z connectivity is made in tiles as it is needed.

    Parameters
    ----------
    series_a : for each person, an array of (voxels, volumes). Memory maps keep them on disk.
    series_b : the same for region B; None for the analysis within region A.

    Examples
    --------
    >>> insula, cingulate = np.random.default_rng(0).normal(size=(2, 30, 64, 150))
    >>> TimeSeries(insula, cingulate[:, :40]).shape
    (30, 64, 40)
    """

    series_a: Sequence[Any]
    series_b: Sequence[Any] | None = None
    dtype = np.float32

    def __post_init__(self) -> None:
        if len(self.series_a) != len(self._other) or not len(self.series_a):
            raise DataError(
                f"Both regions need one series per person, but A has {len(self.series_a)} and B "
                f"{len(self._other)}."
            )
        for person, (a, b) in enumerate(zip(self.series_a, self._other, strict=True)):
            shapes = getattr(a, "shape", ()), getattr(b, "shape", ())
            if (
                [len(shape) for shape in shapes] != [2, 2]
                or (a.shape[0], b.shape[0]) != self.shape[1:]
                or a.shape[1] != b.shape[1]
                or a.shape[1] < MIN_VOLUMES
            ):
                raise DataError(
                    f"The series of person {person} have shapes {shapes[0]} and {shapes[1]}. Each must be "
                    f"an array of voxels × volumes, with everyone's voxels and the same {MIN_VOLUMES} or "
                    "more volumes in both regions."
                )

    @property
    def _other(self) -> Sequence[Any]:
        return self.series_a if self.series_b is None else self.series_b

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.series_a), self.series_a[0].shape[0], self._other[0].shape[0]

    @property
    def volumes(self) -> int:
        return int(max(series.shape[1] for series in self.series_a))

    def standardised(self, person: int, side: int, nodes: np.ndarray) -> np.ndarray:
        """(nodes, volumes) series of region A (side 0) or B (1), in float32 with mean 0 and length 1."""
        series = (self.series_a, self._other)[side][person]
        return _standardised(series, nodes, f"{'AB'[side]} of person {person}")

    def read(self, person: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        a, b = self.standardised(person, 0, rows), self.standardised(person, 1, columns)
        fisher(np.matmul(a, b.T, out=out))

    def blocks(self, person: int, nodes: BlockNodes) -> Iterator[np.ndarray]:
        used_a, used_b = (np.bincount(np.concatenate(side)) > 0 for side in zip(*nodes, strict=True))
        a = self.standardised(person, 0, np.flatnonzero(used_a))
        b = self.standardised(person, 1, np.flatnonzero(used_b))
        place_a, place_b = np.cumsum(used_a) - 1, np.cumsum(used_b) - 1
        for rows, columns in nodes:
            yield fisher(a[place_a[rows]] @ b[place_b[columns]].T)


@dataclass(frozen=True, eq=False)
class Matrices:
    """Ready connectivity: anything with a shape (people, nodes of A, nodes of B) whose items are matrices."""

    stack: Any
    volumes = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        n_subjects, n, m = self.stack.shape
        return n_subjects, n, m

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if getattr(self.stack, "dtype", None) in (np.float32, np.float16) else np.float64

    def read(self, person: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        out[:] = _unmasked(self.stack[person][_index(rows)])[:, _index(columns)]

    def blocks(self, person: int, nodes: BlockNodes) -> Iterator[np.ndarray]:
        matrix = np.asarray(_unmasked(self.stack[person][:]), dtype=self.dtype)
        return (matrix[np.ix_(rows, columns)] for rows, columns in nodes)


class Difference:
    """Each person's connectivity in one session, less that in a reference session.

    Parameters
    ----------
    session, reference : two `TimeSeries`, or two arrays of (people, nodes of A, nodes of B), with the people
        in the same order.

    Examples
    --------
    >>> after, before = np.random.default_rng(0).normal(size=(2, 30, 64, 40))
    >>> Difference(after, before).shape
    (30, 64, 40)
    """

    def __init__(self, session: Any, reference: Any) -> None:
        self.session, self.reference = as_source(session), as_source(reference)
        self.shape = self.session.shape
        self.dtype = self.session.dtype
        self.volumes = self.session.volumes + self.reference.volumes
        if self.reference.shape != self.shape:
            raise DataError(f"The two sessions differ in shape: {self.shape} and {self.reference.shape}.")

    def read(self, person: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        before = np.empty(out.shape, self.reference.dtype)
        self.session.read(person, rows, columns, out)
        self.reference.read(person, rows, columns, before)
        with np.errstate(invalid="ignore"):  # a diagonal may be infinite
            out -= before

    def blocks(self, person: int, nodes: BlockNodes) -> Iterator[np.ndarray]:
        sessions = self.session.blocks(person, nodes), self.reference.blocks(person, nodes)
        for after, before in zip(*sessions, strict=True):
            with np.errstate(invalid="ignore"):
                change = after - before
            yield change


class Slope:
    """Each person's least-squares slope of connectivity over their visits.

    Parameters
    ----------
    visits : a `TimeSeries`, or an array of (visits, nodes of A, nodes of B), with everyone's in any order.
    people : (visits,) whose visit each is. The model's rows follow the order in which they first appear.
    times : (visits,) when it took place, or any other number to take the slope over.

    Examples
    --------
    >>> visits = np.random.default_rng(0).normal(size=(5, 64, 40))
    >>> Slope(visits, ["ann", "ann", "ann", "bo", "bo"], [0, 6, 12, 0, 12]).shape
    (2, 64, 40)
    """

    def __init__(self, visits: Any, people: ArrayLike, times: ArrayLike) -> None:
        self.visits = as_source(visits)
        count, n, m = self.visits.shape
        if np.shape(people) != (count,) or np.shape(times) != (count,):
            raise DataError(f"A Slope needs one person and one time for each of its {count} visits.")
        self.people = labels_of(people, "The person", count)
        self.times = numbers(times, "The times", count)[:, 0]
        by_person: dict[str, list[int]] = {}
        for visit, person in enumerate(self.people.tolist()):
            by_person.setdefault(person, []).append(visit)
        self.terms = [self._terms(person, visits) for person, visits in by_person.items()]
        self.shape = len(by_person), n, m
        self.dtype = self.visits.dtype
        self.volumes = self.visits.volumes * max(map(len, self.terms), default=0)

    @property
    def variances(self) -> np.ndarray:
        """(people,) those of people's slopes, if every visit has a variance of 1."""
        return np.array([sum(factor**2 for _, factor in terms) for terms in self.terms])

    def _terms(self, person: str, visits: list[int]) -> list[tuple[int, float]]:
        """Each visit with its factor in the slope."""
        times = self.times[visits]
        if not np.ptp(times):
            raise DataError(f"{person} has no slope: it needs visits at two different times. Leave them out.")
        times = times - times.mean()
        return list(zip(visits, (times / (times @ times)).tolist(), strict=True))

    def read(self, person: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0
        values = np.empty_like(out)
        for visit, factor in self.terms[person]:
            self.visits.read(visit, rows, columns, values)
            with np.errstate(invalid="ignore"):  # a diagonal may be infinite
                out += np.multiply(values, factor, out=values)

    def blocks(self, person: int, nodes: BlockNodes) -> Iterator[np.ndarray]:
        visits, factors = zip(*self.terms[person], strict=True)
        for matrices in zip(*(self.visits.blocks(visit, nodes) for visit in visits), strict=True):
            with np.errstate(invalid="ignore"):
                slope = np.sum([factor * matrices[k] for k, factor in enumerate(factors)], axis=0)
            yield slope


def as_source(connectivity: Any) -> Source:
    """Check what a caller gave as connectivity."""
    if isinstance(connectivity, TimeSeries | Difference | Slope | Matrices):
        return connectivity
    try:
        stack = connectivity if hasattr(connectivity, "shape") else _unmasked(np.ma.asarray(connectivity))
    except ValueError as error:
        raise DataError(f"The people's matrices differ in shape ({error}).") from None
    if len(stack.shape) != 3 or np.dtype(getattr(stack, "dtype", float)).kind not in "biuf":
        raise DataError(
            f"Connectivity must be a TimeSeries or real numbers shaped (people, n, m), not {stack.shape}."
        )
    return Matrices(stack)


class Scan(NamedTuple):
    """An entry of some series, and the factor with which its correlations enter a person's connectivity."""

    series: TimeSeries
    entry: int
    factor: float

    @property
    def n_volumes(self) -> int:
        return int(self.series.series_a[self.entry].shape[1])


def scans_of(source: Source) -> list[list[Scan]]:
    """The scans behind each person's connectivity. Empty where ready matrices are part of it."""

    def scaled(scans: list[Scan], factor: float) -> list[Scan]:
        return [scan._replace(factor=factor * scan.factor) for scan in scans]

    if isinstance(source, TimeSeries):
        return [[Scan(source, person, 1.0)] for person in range(source.shape[0])]
    if isinstance(source, Difference):
        both = zip(scans_of(source.session), scans_of(source.reference), strict=False)
        return [after + scaled(before, -1) for after, before in both]
    if isinstance(source, Slope) and (visits := scans_of(source.visits)):
        return [[scan for k, factor in terms for scan in scaled(visits[k], factor)] for terms in source.terms]
    return []


def _unmasked(values: Any) -> np.ndarray:
    """A plain array, in which what was masked is missing."""
    return np.where(values.mask, np.nan, values.data) if np.ma.is_masked(values) else np.asarray(values)


def _index(nodes: np.ndarray) -> slice | np.ndarray:
    """A slice where the nodes are consecutive, which spares a copy or a scattered read."""
    if (nodes[1:] - nodes[:-1] == 1).all():
        return slice(int(nodes[0]), int(nodes[-1]) + 1)
    return nodes


def _standardised(series: Any, nodes: np.ndarray, where: str) -> np.ndarray:
    values = _unmasked(series[_index(nodes)])
    if values.dtype != np.float32:  # a large mean would take up the digits
        with np.errstate(invalid="ignore"):
            values = np.subtract(values, values[:, :1], dtype=np.float64)
    copy = np.array(values, dtype=np.float32, order="C")
    failed = standardise(copy)
    if len(failed):
        raise DataError(
            f"Voxel {nodes[failed[0]]} in region {where} is constant, masked or not finite, so it has no "
            "correlation. Leave that voxel out for everyone."
        )
    return copy
