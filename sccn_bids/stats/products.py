"""Products of regressors with columns of data, which no batch, thread count or BLAS can change.

Both are rounded to whole numbers, in vectors shorter than 2¹². No partial sum can then pass 2²⁴, so the
product is exact in float32 and in integers alike. An x86 processor multiplies 16-bit numbers and adds
neighbouring products in one step, which is quicker than BLAS, but only if the vectors are spelt out.
`benchmarks/kernels.py` measures by how much.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from sccn_bids.stats.jit import kernel
from sccn_bids.stats.threads import Empty

_FEATURES = codegen.get_host_cpu_features().split(",")
IN_SHORTS = "+avx2" in _FEATURES  # other processors are left to BLAS
# A piece of the product stays in the registers: ROWS by VECTORS of them, each with LANES sums.
ROWS, VECTORS, LANES = (6, 4, 16) if "+avx512bw" in _FEATURES else (5, 2, 8)
PANEL = VECTORS * LANES
SHORT, INT, LONG = map(ir.IntType, (16, 32, 64))


class Regressors:
    """(regressors, people) rows of length 1, ready for many products.

    Attributes
    ----------
    unit : the product that stands for 1.
    """

    def __init__(self, regressors: np.ndarray) -> None:
        self._count, n_subjects = regressors.shape
        self._length = 4095 - math.sqrt(n_subjects) / 2  # stays under 2¹² however rounding falls
        self.unit = self._length**2
        rounded = np.rint(regressors * self._length)
        if IN_SHORTS:
            padded = np.zeros((ROWS * math.ceil(self._count / ROWS), n_subjects + n_subjects % 2), np.int16)
            padded[: self._count, :n_subjects] = rounded
            self._values = padded.view(np.int32)
        else:
            self._values = rounded.astype(np.float32)

    def times(self, columns: np.ndarray, factors: np.ndarray, empty: Empty = np.empty) -> np.ndarray:
        """(regressors, cells) products with (people, cells) columns, all in float32.

        Each column is first multiplied by its factor, which must leave it no longer than 1.
        """
        factors = (factors * self._length).astype(np.float32)
        width = len(factors)
        if not IN_SHORTS:
            out = empty((self._count, width), np.float32)
            return np.matmul(self._values, np.rint(columns * factors), out=out)
        out = empty((len(self._values) * width + PANEL,), np.float32)
        _multiply(self._values, _packed(columns, factors), out, width)
        return out[: self._count * width].reshape(self._count, width)


def keep_largest(products: np.ndarray, largest: np.ndarray) -> None:
    """Raise (regressors,) float32 values to the largest size in their rows of `products`."""
    _keep_largest(products.view(np.int32), largest.view(np.int32))


@kernel
def _keep_largest(products: np.ndarray, largest: np.ndarray) -> None:
    """Floats without their sign sort as their bits do, and only a maximum of integers is vectorised."""
    for k in range(len(products)):
        row, top = products[k], largest[k]
        for j in range(len(row)):
            top = max(top, np.int32(row[j] & 0x7FFFFFFF))
        largest[k] = top


@kernel
def _packed(columns: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(panels, people / 2, `PANEL`) the rounded columns, with two people's 16-bit values in each entry."""
    n_subjects, count = columns.shape
    panels = np.zeros((-(-count // PANEL), (n_subjects + 1) // 2, PANEL), np.int32)
    for panel in range(len(panels)):
        scale = factors[panel * PANEL : (panel + 1) * PANEL]
        for person in range(n_subjects):
            given = columns[person, panel * PANEL : (panel + 1) * PANEL]
            line = panels[panel, person // 2]
            shift = np.int32(16 * (person % 2))
            for j in range(len(scale)):
                line[j] |= np.int32(np.int32(np.int32(np.rint(given[j] * scale[j])) & 0xFFFF) << shift)
    return panels


def _vector_at(builder: Any, data: Any, place: Any, kind: Any, count: int) -> Any:
    return builder.bitcast(builder.gep(data, [place]), ir.VectorType(kind, count).as_pointer())


def _pick(builder: Any, vector: Any, places: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT, len(places)), list(places)))


def _paired_products(builder: Any, values: Any, factors: Any) -> Any:
    """From 2 × `LANES` values and factors to `LANES` sums of two products."""
    wide = ir.VectorType(INT, 2 * LANES)
    products = builder.mul(*(builder.sext(shorts, wide) for shorts in (values, factors)))
    return builder.add(*(_pick(builder, products, range(k, 2 * LANES, 2)) for k in (0, 1)))


@intrinsic
def _piece(typing_context: Any, rows: Any, panel: Any, out: Any, place: Any, stride: Any) -> Any:
    """`ROWS` rows times one panel, into the flat `out` from `place` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, target = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3)
        )
        depth = builder.extract_value(left.shape, 1)
        words, shorts = ir.VectorType(INT, LANES), ir.VectorType(SHORT, 2 * LANES)
        totals = [
            [cgutils.alloca_once_value(builder, words(None)) for _ in range(VECTORS)] for _ in range(ROWS)
        ]
        with cgutils.for_range(builder, depth) as loop:
            line = builder.gep(right.data, [builder.mul(loop.index, LONG(PANEL))])
            values = [
                builder.load(_vector_at(builder, line, LONG(LANES * k), SHORT, 2 * LANES), align=1)
                for k in range(VECTORS)
            ]
            for row, row_totals in enumerate(totals):
                place = builder.add(builder.mul(depth, LONG(row)), loop.index)
                word = builder.load(_vector_at(builder, left.data, place, INT, 1), align=1)
                factors = builder.bitcast(_pick(builder, word, [0] * LANES), shorts)
                for total, vector in zip(row_totals, values, strict=True):
                    products = _paired_products(builder, vector, factors)
                    builder.store(builder.add(builder.load(total), products), total)
        for row, row_totals in enumerate(totals):
            start = builder.add(arguments[3], builder.mul(arguments[4], LONG(row)))
            for k, total in enumerate(row_totals):
                place = builder.add(start, LONG(LANES * k))
                sums = builder.sitofp(builder.load(total), ir.VectorType(ir.FloatType(), LANES))
                builder.store(sums, _vector_at(builder, target.data, place, ir.FloatType(), LANES), align=1)

    if rows.layout == panel.layout == out.layout == "C":
        return types.void(rows, panel, out, types.intp, types.intp), generate
    return None


@kernel
def _multiply(rows: np.ndarray, panels: np.ndarray, out: np.ndarray, width: int) -> None:
    """Fill the flat `out` with the (regressors, `width`) product of packed rows and panels."""
    for first in range(0, len(rows), ROWS):
        strip = rows[first : first + ROWS]
        for panel in range(len(panels) - 1, -1, -1):  # backwards, since the last spills into the next rows
            _piece(strip, panels[panel], out, first * width + panel * PANEL, width)  # type: ignore[call-arg]
