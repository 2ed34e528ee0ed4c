"""People's scores: their means over blocks, from the connectivity itself."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse, special

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.edges import observed_t, residuals_of
from sccn_bids.stats.findings import STRONG_EDGE_P
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.threads import in_threads

EDGES_PER_READ = 4000  # one more read of a matrix takes about as long as so many more edges
LARGEST_READ = 2**20  # edges
MOST_NODES = 2048  # of each end: half of a brain against the other would take gigabytes for each person
SAMPLED_NODES = 48  # of each end stand for all: in a resample's block, and where edges are too many to fit


def exact_scores(pair: RegionPair, blocks: Sequence[Block], n_threads: int = 1) -> np.ndarray:
    """(blocks, people) for a few blocks of any size. Only the widest of a large pair are sampled."""
    ends, masks = [], []
    for block in blocks:
        if pair.has_single_edges or block.size <= MOST_NODES**2:
            mask = block.edge_mask(pair)
        else:
            block, mask = block.thinned(pair, MOST_NODES)
        ends.append(block.for_caller(pair))
        masks.append(... if mask.all() else mask)

    def scores_of(person: int) -> list[float]:
        matrices = pair.connectivity.blocks(person, ends)
        return [matrix[mask].mean(dtype=float) for matrix, mask in zip(matrices, masks, strict=True)]

    return np.column_stack(in_threads(scores_of, range(pair.connectivity.shape[0]), n_threads))


def strong_shares(
    pair: RegionPair, model: Model, blocks: Sequence[Block], t: np.ndarray | None, n_threads: int = 1
) -> list[float]:
    """Each block's share of edges with p < 0.005: from the map `t` in the caller's order, or a sample."""
    if t is not None:
        t_by_block = [t[np.ix_(*block.for_caller(pair))][block.edge_mask(pair)] for block in blocks]
    else:
        samples, masks = zip(*(block.thinned(pair, SAMPLED_NODES) for block in blocks), strict=True)
        ends = [sample.for_caller(pair) for sample in samples]

        def edges_of(person: int) -> list[np.ndarray]:
            matrices = pair.connectivity.blocks(person, ends)
            return [matrix[mask] for matrix, mask in zip(matrices, masks, strict=True)]

        by_block = zip(*in_threads(edges_of, range(model.n_subjects), n_threads), strict=True)
        t_by_block = [observed_t(model, *residuals_of(model, np.array(edges))) for edges in by_block]
    cutoff = -special.stdtrit(model.dof, STRONG_EDGE_P / 2)
    return [float(np.mean(np.abs(edge_t) > cutoff)) for edge_t in t_by_block]


def shared_scores(pair: RegionPair, blocks: Sequence[Block], n_threads: int = 1) -> np.ndarray:
    """(blocks, people) for many small blocks. Those that follow each other and lie close share a read."""
    reads = list(_reads(blocks))
    ends = [union.for_caller(pair) for union, _ in reads]
    averages = [_averages(pair, union, members) for union, members in reads]

    def scores_of(person: int) -> np.ndarray:
        matrices = pair.connectivity.blocks(person, ends)
        return np.concatenate(
            [mean @ matrix.ravel() for mean, matrix in zip(averages, matrices, strict=True)]
        )

    return np.column_stack(in_threads(scores_of, range(pair.connectivity.shape[0]), n_threads))


def _reads(blocks: Sequence[Block]) -> Iterator[tuple[Block, list[Block]]]:
    """Runs of blocks that are quicker to read together, each after the block that holds them all."""
    union, members = blocks[0], [blocks[0]]
    for block in blocks[1:]:
        widened = Block(np.union1d(union.a, block.a), np.union1d(union.b, block.b), 0)
        if widened.size > min(union.size + block.size + EDGES_PER_READ, LARGEST_READ):
            yield union, members
            union, members = block, [block]
        else:
            union = widened
            members.append(block)
    yield union, members


def _averages(pair: RegionPair, union: Block, blocks: Sequence[Block]) -> sparse.csr_array:
    """(blocks, cells) from the flattened cells of the `union` to each block's mean."""
    cells_by_block = []
    for block in blocks:
        rows, columns = np.searchsorted(union.a, block.a), np.searchsorted(union.b, block.b)
        cells_by_block.append((rows[:, None] * len(union.b) + columns)[block.edge_mask(pair)])
    sizes = np.array([len(cells) for cells in cells_by_block])
    content = np.repeat(1 / sizes, sizes), np.concatenate(cells_by_block), np.cumsum([0, *sizes])
    return sparse.csr_array(content, (len(blocks), union.size))
