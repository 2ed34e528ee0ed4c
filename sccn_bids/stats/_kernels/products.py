"""The exact product of two matrices of small whole numbers."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.transpose import transpose_into
from sccn_bids.stats._kernels.vectors import (
    INT,
    LONG,
    SHORT,
    WIDTH,
    paired_products,
    pick,
    spelt_out,
    vector_at,
)

ROWS, VECTORS = 5, 2  # of a piece of the product, which stays in the registers
COLUMNS = VECTORS * WIDTH // 2
# With AVX2, 16-bit products beat those of BLAS by half. Wider vectors and other processors are left to BLAS.
_FEATURES = codegen.get_host_cpu_features().split(",")
IN_SHORTS = "+avx2" in _FEATURES and "+avx512f" not in _FEATURES


class Factors:
    """(B, S) whole numbers for many products. No partial sum may pass 2²⁴, so every way is exact."""

    def __init__(self, values: np.ndarray) -> None:
        self._count = len(values)
        if IN_SHORTS:
            padding = (0, -len(values) % ROWS), (0, values.shape[1] % 2)
            self._values = np.ascontiguousarray(np.pad(values, padding), np.int16).view(np.int32)
        else:
            self._values = values.astype(np.float32)

    def times(self, columns: np.ndarray) -> np.ndarray:
        """(B, P) float32, the product with (S, P) float32 columns."""
        if not IN_SHORTS:
            return self._values @ columns
        return _multiply(self._values, _packed(columns), self._count, columns.shape[1])

    def times_rows(self, rows: np.ndarray) -> np.ndarray:
        """The same for columns that come as (P, S) int16 rows."""
        if not IN_SHORTS:
            return self._values @ rows.astype(np.float32).T
        even = np.pad(rows, ((0, 0), (0, 1))) if rows.shape[1] % 2 else rows
        return _multiply(self._values, _turned(even.view(np.int32)), self._count, len(rows))


@kernel
def _turned(rows: np.ndarray) -> np.ndarray:
    """The panels of `_packed`, from (P, S / 2) entries."""
    panels = np.empty((-(-len(rows) // COLUMNS), rows.shape[1], COLUMNS), np.int32)
    for panel in range(len(rows) // COLUMNS):
        transpose_into(rows[panel * COLUMNS : (panel + 1) * COLUMNS], panels[panel], rows.shape[1])
    for row in range(len(rows) // COLUMNS * COLUMNS, len(panels) * COLUMNS):
        for pair in range(rows.shape[1]):
            panels[-1, pair, row % COLUMNS] = rows[row, pair] if row < len(rows) else 0
    return panels


@kernel
def _packed(columns: np.ndarray) -> np.ndarray:
    """(panels, S / 2, `COLUMNS`): two people's 16-bit values in each entry."""
    (n, count), width = columns.shape, -(-columns.shape[1] // COLUMNS) * COLUMNS
    panels, line = np.empty((width // COLUMNS, (n + 1) // 2, COLUMNS), np.int32), np.zeros(width, np.int32)
    for pair in range((n + 1) // 2):
        low, high = columns[2 * pair], columns[min(2 * pair + 1, n - 1)]
        factor = np.int32((2 * pair + 1 < n) << 16)
        for j in range(count):
            line[j] = np.int32(np.int32(np.int32(low[j]) & 0xFFFF) | np.int32(np.int32(high[j]) * factor))
        for panel in range(len(panels)):
            for j in range(COLUMNS):
                panels[panel, pair, j] = line[panel * COLUMNS + j]
    return panels


@spelt_out
def _piece(typing_context: Any, rows: Any, panel: Any, out: Any, place: Any, stride: Any) -> Any:
    """`ROWS` rows times one panel, into the flat `out` from `place` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, target = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3)
        )
        half, depth = WIDTH // 2, builder.extract_value(left.shape, 1)
        words, shorts = ir.VectorType(INT, half), ir.VectorType(SHORT, WIDTH)
        totals = [
            [cgutils.alloca_once_value(builder, words(None)) for _ in range(VECTORS)] for _ in range(ROWS)
        ]
        with cgutils.for_range(builder, depth) as loop:
            line = builder.gep(right.data, [builder.mul(loop.index, LONG(COLUMNS))])
            values = [
                builder.load(vector_at(builder, line, LONG(half * k), SHORT, WIDTH), align=1)
                for k in range(VECTORS)
            ]
            for row, own in enumerate(totals):
                place = builder.add(builder.mul(depth, LONG(row)), loop.index)
                word = builder.load(vector_at(builder, left.data, place, INT, 1), align=1)
                factors = builder.bitcast(pick(builder, word, word, [0] * half), shorts)
                for total, vector in zip(own, values, strict=True):
                    builder.store(
                        builder.add(builder.load(total), paired_products(builder, vector, factors)), total
                    )
        for row, own in enumerate(totals):
            start = builder.add(arguments[3], builder.mul(arguments[4], LONG(row)))
            for k, total in enumerate(own):
                pointer = vector_at(
                    builder, target.data, builder.add(start, LONG(half * k)), ir.FloatType(), half
                )
                builder.store(
                    builder.sitofp(builder.load(total), ir.VectorType(ir.FloatType(), half)), pointer, align=1
                )

    if rows.layout == panel.layout == out.layout == "C":
        return types.void(rows, panel, out, types.intp, types.intp), generate
    return None


@kernel
def _multiply(rows: np.ndarray, panels: np.ndarray, n_rows: int, n_columns: int) -> np.ndarray:
    out = np.empty(len(rows) * n_columns + COLUMNS, np.float32)
    # Backwards, since the last panel spills into the next rows.
    for panel in range(len(panels) - 1, -1, -1):
        for first in range(0, len(rows), ROWS):
            _piece(
                rows[first : first + ROWS], panels[panel], out, first * n_columns + panel * COLUMNS, n_columns
            )
    return out[: n_rows * n_columns].reshape(n_rows, n_columns)
