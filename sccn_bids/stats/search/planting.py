"""Gathers the `Trials` while the scan goes over the data, so that nothing is read for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from sccn_bids.stats.edges import Tile, residual_squares, residuals_of
from sccn_bids.stats.model import Model
from sccn_bids.stats.permutations import Permutations
from sccn_bids.stats.search.layout import Sizes
from sccn_bids.stats.search.store import MeanKind, Store
from sccn_bids.stats.search.trial_blocks import PLACES
from sccn_bids.stats.search.trials import Trials

NEAR = 8  # seeds of each size around a place. Twelve cost twice as much, and raise the power by about 0.02
DRAWS, ALL_DRAWS = 4, 48  # permutations stand for the noise: so many at each place, and over all places


class Planting:
    """The `Watcher` of the seed pairs near the trial blocks, for all contrasts."""

    def __init__(self, store: Store, models: Sequence[Model]) -> None:
        self._store = store
        self._scales = [scale for scale in store.scales if scale.sizes in store.layout.sizes]
        self._models = [model.for_pair(store.prepared.pair_means) for model in models]
        permutations = [Permutations(model, ALL_DRAWS, seed=0) for model in models]
        self._permuted = [each.columns(1 + np.arange(ALL_DRAWS) % each.count) for each in permutations]

        a, b = store.layout.trial_blocks.a, store.layout.trial_blocks.b
        # Within a region, only one order of two unequal sizes is searched. So each end stands on both sides.
        self._ends = ([a, b], [b, a]) if store.pair.within else ([a], [b])
        self._near = self._near_seeds(0), self._near_seeds(1)
        shape = len(models), PLACES * len(self._ends[0]), len(self._scales), NEAR, NEAR
        self._gains = np.zeros(shape, np.float32)
        self._chance = np.zeros((*shape, DRAWS), np.float16)

    def _near_seeds(self, side: int) -> dict[int, np.ndarray]:
        """For each size, (places, NEAR) the seeds that hold most of a place's ends, summed over those."""
        by_place = sparse.vstack(
            [
                sparse.kron(sparse.eye_array(PLACES), [1 / ends.sizes]) @ ends.covered
                for ends in self._ends[side]
            ]
        )
        near = {}
        for size in {scale.sizes[side] for scale in self._scales}:
            held = (by_place @ self._store.layout.sides[side].seeds[size].T).toarray()
            near[size] = np.argsort(-held, kind="stable").take(range(NEAR), axis=1, mode="wrap")
        return near

    def _numbers(self, sizes: Sizes, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Of the tile's (cells,), in ascending order; and of the (places, NEAR, NEAR) that are wanted."""
        a, b = self._near[0][sizes[0]][:, :, None], self._near[1][sizes[1]][:, None]
        if self._store.pair.within and sizes[0] == sizes[1]:
            a, b = np.minimum(a, b), np.maximum(a, b)
        rows, columns = tile.cells()
        width = self._store.layout.shape(sizes)[1]
        return rows * width + columns, a * width + b

    def watches(self, sizes: Sizes, tile: Tile) -> np.ndarray:
        return np.isin(*self._numbers(sizes, tile))

    def see(self, sizes: Sizes, tile: Tile, watched: np.ndarray, by_scale: Sequence[np.ndarray]) -> None:
        in_tile, wanted = self._numbers(sizes, tile)
        places, i, j = np.nonzero(np.isin(wanted, in_tile[watched]))
        cells = np.searchsorted(in_tile[watched], wanted[places, i, j])
        draws = (places[:, None] % PLACES * DRAWS + np.arange(DRAWS)) % ALL_DRAWS
        for scale, values in zip(self._store.scales_of(sizes), by_scale, strict=True):
            for contrast in range(len(self._models)):
                gains, chance = self._scores(contrast, scale, values)
                self._gains[contrast, places, scale, i, j] = gains[cells]
                self._chance[contrast, places, scale, i, j] = chance[draws, cells[:, None]]

    def _scores(self, contrast: int, scale: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of (people, cells) means: (cells,) for a coefficient of 1, and (ALL_DRAWS, cells) by chance."""
        noise = self._store.prepared.noise[contrast][scale]
        model = replace(self._models[contrast], weights=noise.weights)
        residuals, squares = residuals_of(model, values)
        # The study's own effect is no noise. It is taken out of the squares, and of the permutations.
        left = residual_squares(model, residuals, squares) + noise.prior_squares
        permuted = model.unit_regressors(self._permuted[contrast])
        permuted -= np.outer(permuted @ model.unit, model.unit)
        sds = np.sqrt(np.where(squares > 0, left, np.inf) / noise.dof)
        return np.linalg.norm(model.tested) / sds, permuted.astype(np.float32) @ residuals / sds

    def trials(self) -> tuple[Trials, ...]:
        """Each contrast's, once the scan is done."""
        store, blocks = self._store, self._store.layout.trial_blocks
        effects = np.zeros((len(self._models), *blocks.tried.shape), np.float32)
        effects[:, blocks.tried] = store.prepared.trial_effects
        shares, multiples = zip(self._shares(0), self._shares(1), strict=True)
        return tuple(
            Trials(
                sizes=(blocks.a.sizes, blocks.b.sizes),
                effects=effects[contrast],
                shares=shares,
                multiples=multiples,
                gains=self._gains[contrast],
                chance=self._chance[contrast],
                plain=np.array([store.scales_of(scale.sizes)[0] for scale in self._scales]),
                dof=model.dof,
                prior_dof=np.array([scale.dof for scale in noise[: len(self._scales)]]) - model.dof,
            )
            for contrast, (model, noise) in enumerate(zip(self._models, store.prepared.noise, strict=True))
        )

    def _shares(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """One side's `shares` and `multiples`."""
        covered = sparse.vstack([ends.covered for ends in self._ends[side]], format="csr")
        shares, multiples = {}, {}
        for size, near in self._near[side].items():
            seeds = self._store.layout.sides[side].seeds[size]
            used, columns = np.unique(near, return_inverse=True)
            for kind, of_used in self._by_kind(side, covered, seeds[used]).items():
                by_place = of_used.reshape(len(near), -1, len(used))
                shares[size, kind] = np.take_along_axis(by_place, columns[:, None], axis=2).clip(min=0)
            of_near = shares[size, MeanKind.PLAIN].sum(axis=2)
            of_all = (covered @ seeds.sum(axis=0)).reshape(of_near.shape)
            multiples[size] = np.maximum(of_all / np.maximum(of_near, 1e-6), 1)
        return (
            np.stack([shares[scale.sizes[side], scale.kind] for scale in self._scales], 2, dtype=np.float32),
            np.stack([multiples[scale.sizes[side]] for scale in self._scales], 2, dtype=np.float32),
        )

    def _by_kind(
        self, side: int, covered: sparse.csr_array, seeds: sparse.csr_array
    ) -> dict[MeanKind, np.ndarray]:
        """(ends, seeds) what an effect of 1 on each end adds to each kind of mean."""
        plain = (covered @ seeds.T).toarray()
        added = {MeanKind.PLAIN: plain, MeanKind.CENTRED: plain - covered.mean(axis=1)[:, None]}
        if self._store.prepared.networks:
            networks = self._store.prepared.networks[side]
            in_networks = (covered @ networks.filters.T) @ (seeds @ networks.loadings).T
            added[MeanKind.NETWORK_FREE] = plain - in_networks
        return added
