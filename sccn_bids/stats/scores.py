"""Each person's mean over blocks, from the connectivity itself."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse, special

from sccn_bids.stats.blocks import Block
from sccn_bids.stats.edges import observed_t, residuals_of
from sccn_bids.stats.model import Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.threads import in_threads

CALL = 4000  # reading a further part of a matrix takes about as long as reading so many more edges
LARGEST_PART = 2**20
MOST_NODES = 2048  # of each end: half of a brain against the other would take gigabytes for each person
SAMPLED_NODES = 48  # of each end stand for all, where edges are too many to fit


def exact_scores(pair: RegionPair, blocks: Sequence[Block], n_threads: int = 1) -> np.ndarray:
    """(len(blocks), S) for a few blocks of any size. Only the widest of a large pair are sampled."""
    source, voxels, masks = pair.connectivity, [], []
    for block in blocks:
        if pair.has_single_edges or block.size <= MOST_NODES**2:
            cells = block.cells(pair)
        else:
            block, cells = block.thinned(pair, MOST_NODES)
        voxels.append(block.for_caller(pair))
        masks.append(... if cells.all() else cells)

    def of(subject: int) -> list[float]:
        read = zip(source.blocks(subject, voxels), masks, strict=True)
        return [values[mask].mean(dtype=float) for values, mask in read]

    return np.column_stack(in_threads(of, range(source.shape[0]), n_threads))


def strong_shares(
    pair: RegionPair, model: Model, blocks: Sequence[Block], t: np.ndarray | None, n_threads: int = 1
) -> list[float]:
    """Each block's share of edges with p < 0.005: from the caller's map `t`, or else from a sample."""
    if t is not None:
        edges = [t[np.ix_(*block.for_caller(pair))][block.cells(pair)] for block in blocks]
    else:
        samples = [block.thinned(pair, SAMPLED_NODES) for block in blocks]
        voxels = [block.for_caller(pair) for block, _ in samples]

        def of(subject: int) -> list[np.ndarray]:
            read = zip(pair.connectivity.blocks(subject, voxels), samples, strict=True)
            return [values[cells] for values, (_, cells) in read]

        by_block = zip(*in_threads(of, range(model.n_subjects), n_threads), strict=True)
        edges = [observed_t(model, *residuals_of(model, np.array(values))) for values in by_block]
    return [float(np.mean(np.abs(own) > -special.stdtrit(model.dof, 0.005 / 2))) for own in edges]


def shared_scores(pair: RegionPair, blocks: Sequence[Block], n_threads: int = 1) -> np.ndarray:
    """The same for many small blocks. Those that follow each other and lie close are read together."""
    source, parts = pair.connectivity, list(_parts(blocks))
    voxels = [whole.for_caller(pair) for whole, _ in parts]
    averages = [_averages(pair, *part) for part in parts]

    def of(subject: int) -> np.ndarray:
        read = zip(averages, source.blocks(subject, voxels), strict=True)
        return np.concatenate([average @ values.ravel() for average, values in read])

    return np.column_stack(in_threads(of, range(source.shape[0]), n_threads))


def _parts(blocks: Sequence[Block]) -> Iterator[tuple[Block, list[Block]]]:
    """Runs of blocks, each with the block that holds them all."""
    whole, members = blocks[0], [blocks[0]]
    for block in blocks[1:]:
        joined = Block(np.union1d(whole.a, block.a), np.union1d(whole.b, block.b), 0)
        if joined.size > min(whole.size + block.size + CALL, LARGEST_PART):
            yield whole, members
            joined, members = block, []
        whole = joined
        members.append(block)
    yield whole, members


def _averages(pair: RegionPair, whole: Block, blocks: Sequence[Block]) -> sparse.csr_array:
    """From the flattened cells of `whole` to each block's mean."""
    places = []
    for block in blocks:
        rows, columns = np.searchsorted(whole.a, block.a), np.searchsorted(whole.b, block.b)
        places.append((rows[:, None] * len(whole.b) + columns)[block.cells(pair)])
    counts = np.array([len(own) for own in places])
    content = np.repeat(1 / counts, counts), np.concatenate(places), np.cumsum([0, *counts])
    return sparse.csr_array(content, (len(blocks), whole.size))
