"""Exact sums and products of rows of bytes, with 16-bit factors."""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.vectors import (
    BYTE,
    INT,
    LONG,
    SHORT,
    WIDTH,
    paired_products,
    pick,
    spelt_out,
    vector_at,
)

RUN = 8192  # so many products of a byte and a factor below 2¹¹ stay below 2³¹
_FOUR = types.UniTuple(types.intp, 4)


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[list[Any], Any]:
    """Where four rows of a matrix begin, and where a vector does: the first three arguments."""
    matrix, vector = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2))
    length, rows = builder.extract_value(matrix.shape, 1), cgutils.unpack_tuple(builder, arguments[1])
    return [builder.gep(matrix.data, [builder.mul(row, length)]) for row in rows], vector.data


def _fit(matrix: Any, vector: Any, kind: Any) -> bool:
    return bool(matrix.layout == vector.layout == "C" and (matrix.dtype, vector.dtype) == (types.int8, kind))


@spelt_out
def _dot_four(typing_context: Any, matrix: Any, rows: Any, factors: Any, start: Any, stop: Any) -> Any:
    """Four rows' products with the factors, over whole vectors from `start` to `stop`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lines, given = _operands(context, builder, signature, arguments)
        totals = [cgutils.alloca_once_value(builder, ir.VectorType(INT, WIDTH // 2)(None)) for _ in lines]
        with cgutils.for_range_slice(builder, arguments[3], arguments[4], LONG(WIDTH)) as (place, _):
            own = builder.load(vector_at(builder, given, place, SHORT, WIDTH), align=1)
            for line, total in zip(lines, totals, strict=True):
                values = builder.load(vector_at(builder, line, place, BYTE, WIDTH), align=1)
                builder.store(builder.add(builder.load(total), paired_products(builder, values, own)), total)
        sums = []
        for lanes in map(builder.load, totals):
            parts = (builder.extract_element(lanes, INT(k)) for k in range(WIDTH // 2))
            sums.append(builder.sext(reduce(builder.add, parts), LONG))
        return context.make_tuple(builder, _FOUR, sums)

    signature = _FOUR(matrix, _FOUR, factors, types.intp, types.intp)
    return (signature, generate) if _fit(matrix, factors, types.int16) else None


@spelt_out
def _add_four(typing_context: Any, matrix: Any, rows: Any, sums: Any, times: Any, stop: Any) -> Any:
    """Add four rows, each so many times, to the sums, over whole vectors up to `stop`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lines, target = _operands(context, builder, signature, arguments)
        given, half = ir.VectorType(SHORT, 4)(None), WIDTH // 2
        for k, factor in enumerate(cgutils.unpack_tuple(builder, arguments[3])):
            given = builder.insert_element(given, builder.trunc(factor, SHORT), INT(k))
        in_turn = [k // 2 + k % 2 * half for k in range(WIDTH)]
        with cgutils.for_range_slice(builder, LONG(0), arguments[4], LONG(half)) as (place, _):
            total = builder.load(pointer := vector_at(builder, target, place, INT, half), align=1)
            for k in (0, 2):
                one, other = (
                    builder.load(vector_at(builder, line, place, BYTE, half), align=1)
                    for line in lines[k : k + 2]
                )
                factors = pick(builder, given, given, [k, k + 1] * half)
                total = builder.add(
                    total, paired_products(builder, pick(builder, one, other, in_turn), factors)
                )
            builder.store(total, pointer, align=1)

    signature = types.void(matrix, _FOUR, sums, _FOUR, types.intp)
    return (signature, generate) if _fit(matrix, sums, types.int32) else None


@kernel
def _four(values: np.ndarray, first: int, beyond: int) -> tuple[np.intp, ...]:
    """The values from `first` on, and `beyond` for those that lack."""
    left = len(values) - first
    return (
        np.intp(values[first]),
        np.intp(values[first + 1] if left > 1 else beyond),
        np.intp(values[first + 2] if left > 2 else beyond),
        np.intp(values[first + 3] if left > 3 else beyond),
    )


@kernel
def row_products(matrix: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`matrix[rows] @ factors` in int64, for int16 factors below 2¹¹."""
    products, whole = np.zeros(len(rows) + 3, np.int64), len(factors) // WIDTH * WIDTH
    for first in range(0, len(rows), 4):
        four = _four(rows, first, rows[first])
        for start in range(0, whole, RUN):
            for k, part in enumerate(_dot_four(matrix, four, factors, start, min(start + RUN, whole))):
                products[first + k] += part
    for k, row in enumerate(rows):
        for j in range(whole, len(factors)):
            products[k] += matrix[row, j] * factors[j]
    return products[: len(rows)]


@kernel
def add_rows(matrix: np.ndarray, rows: np.ndarray, times: np.ndarray, sums: np.ndarray) -> None:
    """`sums += times @ matrix[rows]`, for int32 sums and times below 2¹⁵."""
    whole = len(sums) // WIDTH * WIDTH
    for first in range(0, len(rows), 4):
        _add_four(matrix, _four(rows, first, rows[first]), sums, _four(times, first, 0), whole)
    for k, row in enumerate(rows):
        for j in range(whole, len(sums)):
            sums[j] += times[k] * matrix[row, j]


@kernel
def products_by_part(a: np.ndarray, b: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """(parts, len(a), len(b)) float32 `a[:, part] @ b[:, part].T`, for the parts between the bounds."""
    products = np.empty((len(bounds) - 1, len(a), len(b)), np.float32)
    padded, rows = np.zeros((len(b), b.shape[1] + WIDTH), np.int8), np.arange(len(b))
    factors = np.empty(padded.shape[1], np.int16)
    for j in rows:
        _copy(b[j], padded[j])
    for part in range(len(products)):
        start, stop = bounds[part], bounds[part + 1]
        factors[stop : stop + WIDTH] = 0  # the last vector reaches past the part
        for i in range(len(a)):
            _copy(a[i, start:stop], factors[start:stop])
            for first in range(0, len(b), 4):
                four = _dot_four(padded, _four(rows, first, first), factors, start, stop)
                for k in range(min(4, len(b) - first)):
                    products[part, i, first + k] = four[k]
    return products


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """numba's own assignment of a slice is not vectorised."""
    for k in range(len(source)):
        target[k] = source[k]
