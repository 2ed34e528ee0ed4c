"""What the search of a resample leaves for inference: enough of its candidates to rank them as findings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sccn_bids.stats.blocks import Block, EdgeSample
from sccn_bids.stats.job import RegionPair
from sccn_bids.stats.search.score import Candidates

SKETCH = 16  # nodes of each sub-area, whose edges stand for those of a block
MOST = 64  # candidates of each scale
_ROW = np.dtype(
    [
        *((name, np.int32) for name in ("scale", "direction", "size_a", "size_b", "core_a", "core_b", "n_t")),
        *((name, float) for name in ("own", "local", "baseline")),
        ("n_edges", np.int64),
    ]
)


def sketch(block: Block, pair: RegionPair) -> tuple[Block, np.ndarray]:
    """Evenly spread nodes of a block, or all of a peak's, and their `cells`."""
    return (block, block.cells(pair)) if block.core else block.thinned(pair, SKETCH)


@dataclass(frozen=True, eq=False)
class Resampled:
    """One resample's candidates, packed so that thousands are quick to store.

    Attributes
    ----------
    rows : a record for each candidate, by scale and then best first.
    nodes : their sub-areas, end to end.
    t : the t of their edge samples, end to end.
    contrast : whose resample it is.
    """

    number: int
    n_scales: int
    rows: np.ndarray
    nodes: np.ndarray
    t: np.ndarray
    contrast: int = 0

    @classmethod
    def of(cls, contrast: int, number: int, found: Candidates) -> "Resampled":
        order = np.argsort(-found.scores, kind="stable")
        best = np.concatenate([order[found.scales[order] == scale][:MOST] for scale in range(found.n_scales)])
        rows, nodes, t = [], [np.empty(0, np.int32)], [np.empty(0, np.float16)]
        for k in best:
            block, edges = found.blocks[k], found.samples[k]
            core = (block.core.a[0], block.core.b[0]) if block.core else (-1, -1)
            shape = found.scales[k], block.direction, len(block.a), len(block.b), *core, len(edges.t)
            rows.append((*shape, found.own[k], found.local[k], edges.baseline, edges.n_edges))
            nodes += [block.a, block.b]
            t.append(np.clip(edges.t, -1e4, 1e4))
        joined = np.concatenate(nodes, dtype=np.int32), np.concatenate(t, dtype=np.float16)
        return cls(number, found.n_scales, np.array(rows, _ROW), *joined, contrast)

    def leading(self, pair: RegionPair, count: int, passes: Callable[[float, int], bool]) -> Candidates:
        """The best `count` of each scale, and all others whose score passes on their scale."""
        scales, scores = self.rows["scale"], np.maximum(self.rows["own"], self.rows["local"])
        places = np.arange(len(scales)) - np.searchsorted(scales, scales)
        chosen = [k for k, place in enumerate(places) if place < count or passes(scores[k], scales[k])]
        rows, blocks, samples = self.rows[chosen], [], []
        ends = np.cumsum(self.rows["size_a"] + self.rows["size_b"]), np.cumsum(self.rows["n_t"])
        for row, end, end_t in zip(rows.tolist(), ends[0][chosen], ends[1][chosen], strict=True):
            _, direction, size_a, size_b, core_a, core_b, n_t, _, _, baseline, n_edges = row
            nodes = self.nodes[end - size_a - size_b : end].astype(np.intp)
            core = None if core_a < 0 else Block(np.array([core_a]), np.array([core_b]), direction)
            blocks.append(block := Block(nodes[:size_a], nodes[size_a:], direction, core))
            t = self.t[end_t - n_t : end_t].astype(np.float32)
            samples.append(EdgeSample(sketch(block, pair)[0], t, n_edges, baseline))
        scores = rows["own"], rows["local"]
        return Candidates(tuple(blocks), rows["scale"], self.n_scales, None, *scores, samples=tuple(samples))
