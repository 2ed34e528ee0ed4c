"""Reading the series of chosen vertices and subcortical voxels in one pass over a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from sccn_bids.extraction.series.checksums import volume_checksum
from sccn_bids.extraction.series.sampling import averaged_volumes, over_valid
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import read_surface_map


@dataclass(frozen=True)
class SurfaceSamples:
    """What one pass gave; see `Sampled`."""

    series: np.ndarray  # (m, volumes) of the nodes that were read
    weights: sparse.csr_array  # (n, m) what each wanted node is made of; valid sources only
    usable: np.ndarray
    mean: np.ndarray  # (N,)
    first_volume: str | None
    interpolated: bool = False

    def at(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        valid = self.usable[wanted]
        return valid, self.weights[wanted[valid]] @ self.series

    def picture(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, np.eye(4)


def read_surface_samples(
    bands: Iterable[np.ndarray],
    places: np.ndarray,
    surface: Surface,
    voxels: np.ndarray,
    mask: Path | None,
    kept: np.ndarray,
    fwhm: float | None,
) -> SurfaceSamples:
    """Smoothing gives invalid nodes no weight.

    `bands` are (nodes, volumes). Their rows, one after another, lie at `places` on the surface's axis.
    """
    nodes, n_nodes = voxels[:, 0], len(surface.axis)
    if fwhm:
        weights = surface.smoothing(voxels, fwhm)
    else:
        ones = np.ones(len(nodes), np.float32)
        weights = sparse.csr_array((ones, (np.arange(len(nodes)), nodes)), (len(nodes), n_nodes))
    sources = np.union1d(weights.indices, nodes)
    series, valid = np.empty((len(sources), len(kept)), np.float32), np.zeros(n_nodes, bool)
    mean, first = np.empty((2, n_nodes), np.float32)
    row_of = np.full(n_nodes, -1)
    row_of[sources] = np.arange(len(sources))
    start, averaged = 0, averaged_volumes(kept)
    with np.errstate(invalid="ignore", over="ignore"):
        for band in bands:
            own = places[start : start + len(band)]
            wanted = row_of[own] >= 0
            series[row_of[own[wanted]]] = values = band[wanted].astype(np.float32, copy=False)
            spread = np.ptp(values[:, kept], axis=1)
            valid[own[wanted]] = np.isfinite(spread) & (spread > 0)
            mean[own], first[own] = band[:, averaged].mean(axis=1), band[:, 0]
            start += len(band)
    if mask:
        valid &= read_surface_map(mask).on(surface.axis) > 0.5
    weights = weights[:, sources]
    weights, _ = over_valid(weights, valid[sources])
    mean = np.nan_to_num(mean, posinf=0, neginf=0)
    return SurfaceSamples(series, weights, valid[nodes], mean, volume_checksum(first))
