"""Sources of connectivity. Each gives any part of one person's matrix, so the whole is never needed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats._kernels.jit import kernel

MAX_CORRELATION = np.float32(1 - 1e-6)
MIN_VOLUMES = 4

Voxels = Sequence[tuple[np.ndarray, np.ndarray]]


class Source(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]:
        """People, voxels of A, voxels of B."""

    @property
    def dtype(self) -> type[np.floating]:
        """The precision of the values."""

    @property
    def volumes(self) -> int:
        """The length of the longest series behind a matrix; 0 for ready matrices."""

    def read(self, subject: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        """Fill the contiguous (len(rows), len(columns)) array `out`."""

    def blocks(self, subject: int, voxels: Voxels) -> Iterator[np.ndarray]:
        """The matrix at each pair of rows and columns, reading the person's data only once."""


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Voxel series, from which Fisher z connectivity is made in tiles as it is needed.

    Parameters
    ----------
    series_a : S arrays of shape (n, T_s). Memory maps keep them on disk.
    series_b : S arrays of shape (m, T_s); None for the analysis within region A.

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
        for subject, (a, b) in enumerate(zip(self.series_a, self._other, strict=True)):
            shapes = getattr(a, "shape", ()), getattr(b, "shape", ())
            if (
                [len(shape) for shape in shapes] != [2, 2]
                or (a.shape[0], b.shape[0]) != self.shape[1:]
                or a.shape[1] != b.shape[1]
                or a.shape[1] < MIN_VOLUMES
            ):
                raise DataError(
                    f"The series of person {subject} have shapes {shapes[0]} and {shapes[1]}. Each must be "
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

    def standardised(self, subject: int, side: int, voxels: np.ndarray) -> np.ndarray:
        """Some series of region A (side 0) or B (1), in float32 with mean 0 and length 1."""
        series = (self.series_a, self._other)[side][subject]
        return _standardised(series, voxels, f"{'AB'[side]} of person {subject}")

    def read(self, subject: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        a, b = self.standardised(subject, 0, rows), self.standardised(subject, 1, columns)
        _fisher(np.matmul(a, b.T, out=out))

    def blocks(self, subject: int, voxels: Voxels) -> Iterator[np.ndarray]:
        used_a, used_b = (np.unique(np.concatenate(side)) for side in zip(*voxels, strict=True))
        a, b = self.standardised(subject, 0, used_a), self.standardised(subject, 1, used_b)
        for rows, columns in voxels:
            yield _fisher(a[np.searchsorted(used_a, rows)] @ b[np.searchsorted(used_b, columns)].T)


@dataclass(frozen=True, eq=False)
class Matrices:
    """Ready connectivity: anything with a shape (S, n, m) whose items are matrices."""

    stack: Any
    volumes = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        subjects, n, m = self.stack.shape
        return subjects, n, m

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if getattr(self.stack, "dtype", None) in (np.float32, np.float16) else np.float64

    def read(self, subject: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        out[:] = _unmasked(self.stack[subject][_index(rows)])[:, _index(columns)]

    def blocks(self, subject: int, voxels: Voxels) -> Iterator[np.ndarray]:
        matrix = np.asarray(_unmasked(self.stack[subject][:]), dtype=self.dtype)
        return (matrix[np.ix_(rows, columns)] for rows, columns in voxels)


class Difference:
    """Each person's connectivity in one session, less that in a reference session.

    Parameters
    ----------
    session, reference : two `TimeSeries`, or two (S, n, m) arrays, with the people in the same order.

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

    def read(self, subject: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        before = np.empty(out.shape, self.reference.dtype)
        self.session.read(subject, rows, columns, out)
        self.reference.read(subject, rows, columns, before)
        with np.errstate(invalid="ignore"):  # a diagonal may be infinite
            out -= before

    def blocks(self, subject: int, voxels: Voxels) -> Iterator[np.ndarray]:
        sessions = self.session.blocks(subject, voxels), self.reference.blocks(subject, voxels)
        for after, before in zip(*sessions, strict=True):
            with np.errstate(invalid="ignore"):
                change = after - before
            yield change


def as_source(connectivity: Any) -> Source:
    """Check what a caller gave as connectivity."""
    if isinstance(connectivity, TimeSeries | Difference | Matrices):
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


def sessions_of(source: Source) -> list[TimeSeries]:
    """The series behind the connectivity: of one session, or of two. Refuses ready matrices."""
    sessions = [source.session, source.reference] if isinstance(source, Difference) else [source]
    series = [session for session in sessions if isinstance(session, TimeSeries)]
    if len(series) < len(sessions):
        raise UsageError(
            "The method 'brainwide' works on time series, which ready matrices no longer hold. "
            "Use 'scan' for large matrices."
        )
    return series


def _unmasked(values: Any) -> np.ndarray:
    """A plain array, in which what was masked is missing."""
    return np.where(values.mask, np.nan, values.data) if np.ma.is_masked(values) else np.asarray(values)


def _index(voxels: np.ndarray) -> slice | np.ndarray:
    """A slice where the voxels are consecutive, which spares a copy or a scattered read."""
    if (voxels[1:] - voxels[:-1] == 1).all():
        return slice(int(voxels[0]), int(voxels[-1]) + 1)
    return voxels


def standardise(series: np.ndarray, length: float = 1.0) -> np.ndarray:
    """Give each float32 row mean 0 and this length, in place. Returns the rows for which that fails."""
    _centre(series)
    lengths = np.sqrt(np.vecdot(series, series))
    failed = np.flatnonzero(~(np.isfinite(lengths) & (lengths > 0)))
    if not len(failed):
        _scale(series, np.float32(length) / lengths)
    return failed


@kernel
def _centre(series: np.ndarray) -> None:
    for row in series:
        # Taking the first volume away first is exact for a constant series, and for a large mean.
        first, a, b, c, d = row[0], 0.0, 0.0, 0.0, 0.0
        for k in range(len(row) // 4):
            a, b, c, d = a + row[4 * k], b + row[4 * k + 1], c + row[4 * k + 2], d + row[4 * k + 3]
        for value in row[len(row) // 4 * 4 :]:
            a += value
        rest = np.float32((a + b + c + d) / len(row) - first)
        for k in range(len(row)):
            row[k] = row[k] - first - rest


@kernel
def _scale(series: np.ndarray, factors: np.ndarray) -> None:
    for voxel in range(len(series)):
        row, factor = series[voxel], factors[voxel]
        for k in range(len(row)):
            row[k] *= factor


def _standardised(series: Any, voxels: np.ndarray, where: str) -> np.ndarray:
    values = _unmasked(series[_index(voxels)])
    if values.dtype != np.float32:  # a large mean would take up the digits
        with np.errstate(invalid="ignore"):
            values = np.subtract(values, values[:, :1], dtype=np.float64)
    copy = np.array(values, dtype=np.float32, order="C")
    if len(failed := standardise(copy)):
        raise DataError(
            f"Voxel {voxels[failed[0]]} in region {where} is constant, masked or not finite, so it has no "
            "correlation. Leave that voxel out for everyone."
        )
    return copy


def _fisher(correlations: np.ndarray) -> np.ndarray:
    _arctanh(correlations.reshape(-1))
    return correlations


@kernel
def _arctanh(values: np.ndarray) -> None:
    """In place, to float32 precision. NumPy's own is vectorised on few processors, and is ten times slower.

    With (1 + r) / (1 - r) = 2ᵏq and q near 1, arctanh r = k ln(2) / 2 + arctanh s for the small
    s = (q - 1) / (q + 1), whose series needs five terms.
    """
    f = np.float32
    for index in range(len(values)):
        r = min(max(values[index], -MAX_CORRELATION), MAX_CORRELATION)
        above, below = f(1) + r, f(1) - r
        k = (f(above).view(np.int32) - f(below).view(np.int32) + np.int32(1 << 22)) >> 23
        below *= np.int32((k + 127) << 23).view(np.float32)
        s = (above - below) / (above + below) if k else r
        x = s * s
        values[index] = f(k) * f(0.34657359) + s * (
            f(1) + x * (f(1 / 3) + x * (f(1 / 5) + x * (f(1 / 7) + x * f(1 / 9))))
        )
