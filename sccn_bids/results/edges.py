"""edges.tsv: the single edges that max-T or BH-FDR keeps."""

from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.results.anatomy.names import StudyNames
from sccn_bids.results.columns import CONTRAST
from sccn_bids.results.result import Result
from sccn_bids.stats.p_values import fdr_q, max_t_p
from sccn_bids.study.study import Study

MOST_EDGES = 100_000


def _end(side: str) -> dict[str, Any]:
    return {
        f"roi_{side}": f"The region of end {side}.",
        f"node_{side}": "A parcel's label; else the node's number in that region, from 1.",
        f"label_{side}": "Its name in your atlas.",
        f"anatomy_{side}": "The structure that holds most of it.",
        f"network_{side}": "Its network.",
        **{f"{axis}_{side}": {"Description": f"Its {axis} coordinate.", "Units": "mm"} for axis in "xyz"},
    }


EDGE_COLUMNS: dict[str, Any] = {
    "contrast": CONTRAST,
    "t": f"The edge's t. The rows are sorted by its size, and end after {MOST_EDGES:,}.",
    "p_fwe": "Its max-T p, corrected for the single edges of all region pairs and contrasts.",
    "p_fwe_pair": "The same within its region pair. An edge is listed if this or q is at most alpha.",
    "q": "Its BH-FDR q among the edges of its region pair and contrast; n/a with families.",
    **_end("a"),
    **_end("b"),
}


class KeptEdges:
    """Gathers them pair by pair, since only one pair's t is in memory at a time."""

    def __init__(self, study: Study, names: StudyNames) -> None:
        self._study, self._names = study, names
        self._table: pd.DataFrame | None = None
        self._nulls: list[np.ndarray] = []

    def add(self, pair: Pair, result: Result) -> None:
        for contrast in result.by_contrast:
            if contrast.t is None or contrast.max_t is None:
                continue
            largest, null = contrast.max_t[0], contrast.max_t[1:]
            self._nulls.append(null)
            n_kept = min(max(contrast.n_fdr or 0, contrast.n_max_t or 0), MOST_EDGES)
            if not n_kept:
                continue
            rows, columns = _strongest(contrast.t, result.within)
            t = contrast.t[rows, columns].astype(float)
            q = np.nan if contrast.n_fdr is None else fdr_q(t, result.n_edges, result.dof)[:n_kept]
            # The null is made of rounded products, so no edge may pass the observed maximum that they give.
            sizes = np.minimum(np.abs(t[:n_kept]), largest)
            cells = {"contrast": contrast.name, "t": t[:n_kept], "size": sizes, "q": q}
            for side, region, nodes in zip("ab", self._study.sides(pair), (rows, columns), strict=True):
                cells |= {f"{name}_{side}": cell for name, cell in self._ends(region, nodes[:n_kept]).items()}
            table = pd.concat([self._table, pd.DataFrame(cells).assign(p_fwe_pair=max_t_p(sizes, null))])
            self._table = table.sort_values("t", key=abs, ascending=False, kind="stable")[:MOST_EDGES]

    def _ends(self, region: CohortRegion | NodeRegion, nodes: np.ndarray) -> dict[str, Any]:
        chosen = np.flatnonzero(region.kept)[nodes]
        names = self._names.regions[region.name]
        if isinstance(region, NodeRegion):
            numbers, labels = region.nodes.numbers[chosen], region.nodes.names[chosen]
            positions = region.nodes.positions[chosen]
        else:
            numbers, labels = chosen + 1, region.all_labels[chosen]
            positions = self._study.data.geometry.to_mm(region.all_voxels[chosen])
        return {
            "roi": region.name,
            "node": numbers,
            "label": [label or None for label in labels.tolist()],
            "anatomy": names.main_structures(chosen),
            "network": [name or None for name in names.networks[chosen].tolist()],
            **dict(zip("xyz", positions.round(2).T + 0.0, strict=True)),
        }

    @property
    def table(self) -> pd.DataFrame:
        if self._table is None:
            return pd.DataFrame(columns=list(EDGE_COLUMNS))
        p_fwe = max_t_p(self._table["size"].to_numpy(), np.max(self._nulls, axis=0))
        return self._table.assign(p_fwe=p_fwe, t=self._table["t"].round(4))[list(EDGE_COLUMNS)]


def _strongest(t: np.ndarray, within: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of up to `MOST_EDGES` tested edges, from the largest |t| down."""
    sizes = np.nan_to_num(np.abs(t), copy=False, nan=-1)
    if within:
        sizes[np.tri(len(t), dtype=bool)] = -1
    count = min(MOST_EDGES, int(np.count_nonzero(sizes >= 0)))
    cells = np.flatnonzero(sizes >= np.partition(sizes, -count, axis=None)[-count])
    rows, columns = np.unravel_index(cells[np.argsort(-sizes.flat[cells], kind="stable")], t.shape)
    return rows, columns
