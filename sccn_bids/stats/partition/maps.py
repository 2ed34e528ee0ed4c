"""Maps of t at one byte a cell, and the paper's screened W = −ln p that follows from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from sccn_bids.stats.edges import Means, residuals_of, t_of, tiles, unit_factors
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.job import SCREENING_P, Search
from sccn_bids.stats.model import Model
from sccn_bids.stats.products import Regressors, keep_largest

STEPS = 8  # a map holds t in eighths
TOP = 127  # up to |t| = 15.9; a map with a larger t takes longer steps
LARGEST_EFFECT = 2.5  # but not for a t above this times √dof (Cohen's d = 5), which is left to saturate
W_STEPS = 4  # W is held in quarters, in one byte


@dataclass(frozen=True, eq=False)
class TMap:
    """One regressor's map of t.

    Attributes
    ----------
    t : (rows, columns) int8, with `steps` to the unit; 0 in the cells that are not valid.
    valid : (rows, columns) the cells that are tested.
    dof : the degrees of freedom of t.
    max_t : its largest size, not rounded.
    """

    t: np.ndarray
    valid: np.ndarray
    dof: int
    steps: float
    max_t: float

    def _p_table(self) -> np.ndarray:
        """The two-sided p of each |t| that the map can hold."""
        return np.maximum(2 * special.stdtr(self.dof, -np.arange(TOP + 1) / self.steps), 1e-300)

    def screened_w(self) -> np.ndarray:
        """(rows, columns) W in `W_STEPS`, and 0 where p is above `SCREENING_P`."""
        p = self._p_table()
        w = np.where(p > SCREENING_P, 0, np.minimum(np.rint(-np.log(p) * W_STEPS), 255))
        return w.astype(np.uint8)[np.abs(self.t)]

    def normal_scores(self) -> np.ndarray:
        """(rows, columns) the signed z of each t."""
        z = -special.ndtri(self._p_table() / 2)
        return np.concatenate([z, [0], -z[:0:-1]])[self.t]  # a negative t counts from the end

    def cutoffs(self, search: Search) -> np.ndarray:
        """(thresholds,) the least |t|, in steps, that passes each threshold r."""
        p = self._p_table()
        levels = np.array(search.levels)[:, None]
        if search.threshold_type == "fdr":
            histogram = np.bincount(np.abs(self.t).ravel(), minlength=TOP + 1)
            at_least = np.cumsum(histogram[::-1])[::-1]
            passes = p <= levels * at_least / self.valid.sum()
        else:
            passes = p < levels
        return np.where(passes & (p <= SCREENING_P), np.arange(TOP + 1), TOP + 1).min(axis=1)


def t_maps(
    means: Means, valid: np.ndarray, within: bool, model: Model, regressors: np.ndarray
) -> Iterator[TMap]:
    """For (regressors, people) rows of length 1. `within` one region, the maps are symmetric."""
    fitted = np.triu(valid) if within else valid
    maps, max_t = _rounded(means, fitted, model, regressors, STEPS)
    excess = np.clip(np.minimum(max_t, LARGEST_EFFECT * np.sqrt(model.dof)) * STEPS / TOP, 1, 16)
    for k, steps in enumerate(STEPS / 2 ** np.ceil(np.log2(excess))):
        t = maps[k]
        if steps != STEPS:
            (t,), _ = _rounded(means, fitted, model, regressors[[k]], steps)
        yield TMap(np.where(fitted, t, t.T) if within else t, valid, model.dof, steps, max_t[k])


def _rounded(
    means: Means, fitted: np.ndarray, model: Model, regressors: np.ndarray, steps: float
) -> tuple[np.ndarray, np.ndarray]:
    """(regressors, rows, columns) maps of the `fitted` cells in these steps, and each map's largest |t|."""
    maps = np.zeros((len(regressors), fitted.size), np.int8)
    largest = np.zeros(len(regressors), np.float32)
    rounded = Regressors(regressors)
    to_r, to_t = np.float32(1 / rounded.unit), np.float32(steps * np.sqrt(model.dof))
    for tile in tiles(means, fitted):
        places = np.ravel_multi_index(tile.cells(), fitted.shape)
        for chunk, (values,) in tile.chunks(means):
            residuals, squares = residuals_of(model, values)
            products = rounded.times(residuals, unit_factors(squares))
            keep_largest(products, largest)
            _write_t(products, to_r, to_t, places[chunk], maps)
    return maps.reshape(-1, *fitted.shape), t_of(largest.astype(float) / rounded.unit, model.dof)


@kernel
def _write_t(
    products: np.ndarray, to_r: np.float32, to_t: np.float32, places: np.ndarray, maps: np.ndarray
) -> None:
    """Turn (regressors, cells) products into t, and put them at these places of the flat maps."""
    least, top = np.float32(1e-9), np.float32(TOP)
    line = np.empty(len(places), np.int8)
    for k in range(len(maps)):
        row, out = products[k], maps[k]
        for cell in range(len(line)):
            r = row[cell] * to_r
            t = to_t * r / np.sqrt(max(np.float32(1) - r * r, least))
            line[cell] = np.int32(np.rint(min(max(t, -top), top)))
        for cell in range(len(line)):
            out[np.uint64(places[cell])] = line[cell]
