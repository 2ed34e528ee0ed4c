"""Maps of t for a batch of regressors, at one byte a cell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sccn_bids.stats._kernels.jit import kernel
from sccn_bids.stats._kernels.products import Regressors
from sccn_bids.stats.edges import Means, residuals_of, t_of, tiles, unit_factors
from sccn_bids.stats.model import Model

STEPS = 8  # a map holds t in eighths
TOP = 127  # up to |t| = 15.9; a map with a larger t takes longer steps
LARGEST_EFFECT = 2.5  # but not for a t above this times √dof (Cohen's d = 5), which is left to saturate


@dataclass(frozen=True, eq=False)
class EdgeMap:
    """One regressor's map.

    Attributes
    ----------
    t : (n, m) int8, with `steps` to the unit; 0 in the cells that do not count.
    valid : (n, m) the cells that count.
    dof : the degrees of freedom of t.
    max_t : its largest size, not rounded.
    """

    t: np.ndarray
    valid: np.ndarray
    dof: int
    steps: float = STEPS
    max_t: float = np.nan


def t_maps(
    means: Means, valid: np.ndarray, within: bool, model: Model, regressors: np.ndarray
) -> Iterator[EdgeMap]:
    """For (B, S) regressors of length 1. `within` one region, the maps are symmetric."""
    cells = np.triu(valid) if within else valid
    maps, max_t = _rounded(means, cells, model, regressors, STEPS)
    excess = np.clip(np.minimum(max_t, LARGEST_EFFECT * np.sqrt(model.dof)) * STEPS / TOP, 1, 16)
    for k, steps in enumerate(STEPS / 2 ** np.ceil(np.log2(excess))):
        t = maps[k] if steps == STEPS else _rounded(means, cells, model, regressors[[k]], steps)[0][0]
        yield EdgeMap(np.where(cells, t, t.T) if within else t, valid, model.dof, steps, max_t[k])


def _rounded(
    means: Means, cells: np.ndarray, model: Model, regressors: np.ndarray, steps: float
) -> tuple[np.ndarray, np.ndarray]:
    """(B, n, m) maps in these steps, and each one's largest |t|."""
    maps, largest = np.zeros((len(regressors), cells.size), np.int8), np.zeros(len(regressors), np.float32)
    rounded = Regressors(regressors)
    to_r, to_t = np.float32(1 / rounded.unit), np.float32(steps * np.sqrt(model.dof))
    for tile in tiles(means, cells):
        places = np.ravel_multi_index(tile.cells(), cells.shape)
        for chunk, (values,) in tile.chunks(means):
            residuals, squares = residuals_of(model, values)
            products = rounded.times(residuals, unit_factors(squares))
            rounded.keep_largest(products, largest)
            _write_t(products, to_r, to_t, places[chunk], maps)
    return maps.reshape(-1, *cells.shape), t_of(largest.astype(float) / rounded.unit, model.dof)


@kernel
def _write_t(
    products: np.ndarray, to_r: np.float32, to_t: np.float32, places: np.ndarray, maps: np.ndarray
) -> None:
    """Turn (B, P) products into t, and put them at these places of the flat maps."""
    one, least, top = np.float32(1), np.float32(1e-9), np.float32(TOP)
    line = np.empty(len(places), np.int8)
    for k in range(len(maps)):
        row, out = products[k], maps[k]
        for cell in range(len(line)):
            r = row[cell] * to_r
            t = to_t * r / np.sqrt(max(one - r * r, least))
            line[cell] = np.int32(np.rint(min(max(t, -top), top)))
        for cell in range(len(line)):
            out[np.uint64(places[cell])] = line[cell]
