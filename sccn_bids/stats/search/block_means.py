"""Each person's mean over many blocks, in one pass through the edge store."""

from collections.abc import Sequence

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats.blocks import Block, spread
from sccn_bids.stats.edges import UNIT_GAIN, EdgeStore, integer_length


def block_means(store: EdgeStore, blocks: Sequence[Block]) -> np.ndarray:
    """(len(blocks), S) means over the edges' residuals, each edge scaled to length 1."""
    pair, n_subjects = store.pair, store.pair.connectivity.shape[0]
    sums, counts = np.zeros((len(blocks), n_subjects)), np.zeros(len(blocks))
    if blocks:
        sides = [spread(voxels) for block in blocks for voxels in (block.a, block.b)]
        starts, voxels = np.cumsum([0, *map(len, sides)]), np.concatenate(sides)
        cursors, gains = starts[:-1:2].copy(), store.gains
        for row, band in store.bands():
            _add_rows(band, row, gains, pair.mask, pair.within, starts, voxels, cursors, sums, counts)
    sums /= UNIT_GAIN * integer_length(n_subjects) * np.maximum(counts, 1)[:, None]
    return sums


@kernel
def _add_rows(
    band: np.ndarray, first: int, gains: np.ndarray, valid: np.ndarray, within: bool, starts: np.ndarray,
    voxels: np.ndarray, cursors: np.ndarray, sums: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    """Add the band's rows to the blocks that hold them. `cursors` points at each block's next row."""
    line = np.zeros(band.shape[2], np.int32)
    for i in range(first, first + len(band)):
        for k in range(len(sums)):
            if cursors[k] == starts[2 * k + 1] or voxels[cursors[k]] != i:
                continue
            cursors[k] += 1
            rows, columns = (
                voxels[starts[2 * k] : starts[2 * k + 1]],
                voxels[starts[2 * k + 1] : starts[2 * k + 2]],
            )
            mirrored = within and _holds(columns, i)
            for j in columns:
                if (valid.size and not valid[i, j]) or (mirrored and j < i and _holds(rows, j)):
                    continue  # left out, or met already the other way round
                counts[k] += 1
                edge, gain = band[i - first, j], gains[i, j] if gains.size else np.int16(UNIT_GAIN)
                for s in range(len(line)):
                    line[s] = np.int32(line[s] + np.int32(np.int32(edge[s]) * np.int32(gain)))
            for s in range(len(line)):
                sums[k, s] += line[s]
                line[s] = 0


@kernel
def _holds(voxels: np.ndarray, voxel: int) -> bool:
    low, high = 0, len(voxels) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if voxels[middle] < voxel else (low, middle)
    return bool(voxels[low] == voxel)
