"""From series to Fisher's z, quickly and in float32."""

import numpy as np

from sccn_bids.stats.jit import kernel

MAX_CORRELATION = np.float32(1 - 1e-6)


def standardise(series: np.ndarray, length: float = 1.0) -> np.ndarray:
    """Give float32 (nodes, volumes) series mean 0 and this length, in place. Returns the nodes that fail."""
    _centre(series)
    lengths = np.sqrt(np.vecdot(series, series))
    failed = np.flatnonzero(~(np.isfinite(lengths) & (lengths > 0)))
    if not len(failed):
        series *= (np.float32(length) / lengths)[:, None]
    return failed


@kernel
def _centre(series: np.ndarray) -> None:
    for row in series:
        # Taking the first volume away first is exact for a constant series, and for a large mean.
        first = row[0]
        a = b = c = d = 0.0  # four sums that do not wait for each other
        for k in range(len(row) // 4):
            a, b, c, d = a + row[4 * k], b + row[4 * k + 1], c + row[4 * k + 2], d + row[4 * k + 3]
        for value in row[len(row) // 4 * 4 :]:
            a += value
        rest = np.float32((a + b + c + d) / len(row) - first)
        for k in range(len(row)):
            row[k] = row[k] - first - rest


def fisher(correlations: np.ndarray) -> np.ndarray:
    """Turn contiguous float32 correlations into Fisher's z, in place."""
    _arctanh(correlations.reshape(-1))
    return correlations


@kernel
def _arctanh(values: np.ndarray) -> None:
    """In place, to float32 precision. NumPy's is vectorised on few processors, and rounds otherwise.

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
