"""What no permutation needs: the t of the candidates' edges, and each node's strongest evidence."""

import numpy as np

from sccn_bids.stats.blocks import MAX_SAMPLED, Block, EdgeSample, spread
from sccn_bids.stats.model import Model
from sccn_bids.stats.search.brainwide.screen import Partners
from sccn_bids.stats.search.brainwide.store import SEEDS_AT_ONCE, SeriesStore, edge_values


def sample_edges(
    store: SeriesStore, model: Model, regressor: np.ndarray, block: Block, most: int = MAX_SAMPLED
) -> EdgeSample:
    """A candidate's edges, between evenly spread nodes if it has more than `most`."""
    nodes = Block(spread(block.a, most), spread(block.b, most), block.direction)
    values = edge_values(store.sides, store.timeline, nodes.a, nodes.b)
    effects, errors = _fit(model, regressor, values.reshape(len(values), -1).T)
    whole, centred = store.block_means(block)
    baseline = float((whole - centred) @ regressor / errors.mean())
    return EdgeSample(nodes, (effects / errors).astype(np.float32), block.size, baseline)


def evidence(store: SeriesStore, model: Model, side: int, partners: Partners) -> np.ndarray:
    """(n,) in the caller's order: the strongest t that a node's seeds have with their best partners."""
    own, other = store.sides[side], store.sides[-1 - side]
    t = np.zeros(partners.keys.shape)
    for piece in own.seeds.pieces(SEEDS_AT_ONCE):
        series = own.seed_series[piece]
        for grade, seeds in enumerate(partners.seeds):
            effects, errors = _fit(
                model, model.unit, store.timeline.mean_products(series * other.seed_series[seeds[piece]])
            )
            t[grade, piece] = effects / errors
    t[partners.scores == 0] = 0
    highest, lowest = np.zeros((2, len(own.order)), np.float32)
    np.maximum.at(highest, own.order[own.seeds.nodes], np.repeat(t.max(axis=0), own.seeds.sizes))
    np.minimum.at(lowest, own.order[own.seeds.nodes], np.repeat(t.min(axis=0), own.seeds.sizes))
    return np.where(highest >= -lowest, highest, lowest)


def _fit(model: Model, regressor: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The effect in each row of (k, S) values, and its standard error."""
    residuals = model.residual(values)
    effects, squares = residuals @ regressor, np.vecdot(residuals, residuals)
    return effects, np.sqrt(np.maximum(squares - effects**2, 1e-16 * squares + 1e-300) / model.dof)
