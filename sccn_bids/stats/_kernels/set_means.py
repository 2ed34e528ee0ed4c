"""Means over many overlapping sets of a matrix's rows, for which the matrix is read once."""

import numpy as np
from scipy import sparse

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.threads import Empty

BAND = 64  # columns, which stay in the cache while every set is summed
SETS_AT_ONCE = 16  # whose means fill a cache line of the result


def turned_means(values: np.ndarray, sets: sparse.csr_array, empty: Empty = np.empty) -> np.ndarray:
    """From (k, n, m) values to (k, m, K) their means over the rows that each of (K, n) `sets` holds."""
    out = empty((len(values), values.shape[2], sets.shape[0]), values.dtype)
    _turned_means(values, sets.indptr, sets.indices, out)
    return out


@kernel
def _turned_means(values: np.ndarray, starts: np.ndarray, members: np.ndarray, out: np.ndarray) -> None:
    band = np.zeros((values.shape[1], BAND), values.dtype)
    sums, shares = np.empty((SETS_AT_ONCE, BAND), values.dtype), np.empty(SETS_AT_ONCE, values.dtype)
    for k in range(len(values)):
        for column in range(0, values.shape[2], BAND):
            given = values[k, :, column : column + BAND]
            for i in range(given.shape[0]):
                for j in range(given.shape[1]):
                    band[i, j] = given[i, j]
            for first in range(0, len(starts) - 1, SETS_AT_ONCE):
                count = min(SETS_AT_ONCE, len(starts) - 1 - first)
                sums[:] = 0
                for own in range(count):
                    start, stop = starts[first + own], starts[first + own + 1]
                    shares[own] = 1 / (stop - start)
                    for place in range(start, stop):
                        row = np.uint64(members[place])
                        for j in range(BAND):
                            sums[own, j] += band[row, j]
                turned = out[k, column : column + BAND, first : first + count]
                for j in range(len(turned)):
                    for own in range(count):
                        turned[j, own] = sums[own, j] * shares[own]
