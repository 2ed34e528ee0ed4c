"""Whole-brain studies: grey matter or grayordinates, with one planted sub-area pair."""

from typing import NamedTuple

import numpy as np
from nilearn.datasets import load_mni152_gm_template
from scipy import sparse

from benchmarks.data import MESHES, SURFACE_ATLAS
from benchmarks.planted_edges import grow
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.regions.region import Region
from sccn_bids.files.images.cifti import open_cifti
from sccn_bids.files.images.grid import Grid
from sccn_bids.stats.graph import NodeGraph

GRAYORDINATES = 91_282
FIELDS = 600  # smooth spatial patterns, from which everyone's volumes are drawn
PLANTED = 1 / 1000  # of the brain, at each end


class Brain(NamedTuple):
    """The `n` greyest voxels of `mm`; or, without `mm`, the grayordinates."""

    people: int
    n: int
    mm: int = 0
    volumes: int = 150
    permutations: int = 1000

    def __str__(self) -> str:
        nodes = f"voxels of {self.mm} mm" if self.mm else "grayordinates"
        return f"{self.people:,} × {self.n:,} {nodes}, T = {self.volumes}, H = {self.permutations:,}"

    @property
    def operations(self) -> int:
        """Of the bare matrix products, with each pair of nodes once."""
        return self.people * self.n * (self.n - 1) * (self.volumes + self.permutations)


def brain_region(size: Brain) -> Region:
    if size.mm:
        grey = load_mni152_gm_template(size.mm)
        greyest = np.sort(np.argsort(-grey.get_fdata().ravel(), kind="stable")[: size.n])
        geometry = Grid.of(grey.shape, grey.affine)
        voxels = np.column_stack(np.unravel_index(greyest, grey.shape))
    else:
        geometry = make_geometry(open_cifti(SURFACE_ATLAS).axis, "fsLR", MESHES)
        voxels = np.arange(size.n)[:, None]
    return Region("brain", geometry, voxels, np.full(size.n, ""))


def brain_series(size: Brain, region: Region):
    """Yield each person's (nodes, volumes) array, in a list. Odd-numbered people are the patients."""
    rng, graph = np.random.default_rng(0), NodeGraph.of(*region.geometry.for_search(region.voxels))
    blur = graph.matrix(np.ones(len(graph.links), np.float32)) + sparse.eye_array(size.n, dtype=np.float32)
    fields = (blur @ (blur @ rng.standard_normal((size.n, FIELDS), np.float32)))[np.argsort(graph.order)]
    fields /= fields.std(axis=1, keepdims=True)
    ends = [grow(graph, size.n * fifth // 5, max(20, round(PLANTED * size.n))) for fifth in (1, 4)]
    for person in range(size.people):
        series = fields.take(rng.choice(FIELDS, size.volumes, replace=False), axis=1)
        shared, signal = rng.standard_normal((2, size.volumes), np.float32)
        series += np.float32(rng.uniform(0.1, 0.7)) * shared
        series[np.concatenate(ends)] += 0.4 * signal * (person % 2)
        yield [series]
