"""Pieces for kernels whose vectors are spelt out.

Processors multiply 16-bit numbers and add neighbouring products in one step. The compiler uses that step at
its full width only where the vectors are given, which is about twice as quick as its own loops.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

WIDTH = 16  # products in a vector
BYTE, SHORT, INT, LONG = map(ir.IntType, (8, 16, 32, 64))
spelt_out: Callable[[Any], Callable[..., Any]] = intrinsic  # kernels call these without the first argument


def vector_at(builder: Any, data: Any, place: Any, kind: Any, count: int) -> Any:
    return builder.bitcast(builder.gep(data, [place]), ir.VectorType(kind, count).as_pointer())


def pick(builder: Any, one: Any, other: Any, places: Any) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(INT, len(places)), list(places)))


def paired_products(builder: Any, values: Any, factors: Any) -> Any:
    """From `WIDTH` values and factors to half as many sums of two products."""
    products = builder.mul(*(builder.sext(own, ir.VectorType(INT, WIDTH)) for own in (values, factors)))
    return builder.add(*(pick(builder, products, products, range(k, WIDTH, 2)) for k in (0, 1)))
