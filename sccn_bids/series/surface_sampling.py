"""Reading the series of chosen vertices and subcortical voxels in one pass over a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from sccn_bids.images.surface import Surface
from sccn_bids.images.surface_maps import read_surface_map
from sccn_bids.series.checksums import volume_checksum
from sccn_bids.series.sampling import averaged_volumes, over_valid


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
    surface: Surface,
    voxels: np.ndarray,
    mask: Path | None,
    kept: np.ndarray,
    fwhm: float | None,
) -> SurfaceSamples:
    """`bands` are (nodes, volumes), and together the whole axis. Smoothing gives invalid nodes no weight."""
    nodes, n_nodes = voxels[:, 0], len(surface.axis)
    if fwhm:
        weights = surface.smoothing(voxels, fwhm)
    else:
        ones = np.ones(len(nodes), np.float32)
        weights = sparse.csr_array((ones, (np.arange(len(nodes)), nodes)), (len(nodes), n_nodes))
    sources = np.union1d(weights.indices, nodes)
    series, valid = np.empty((len(sources), len(kept)), np.float32), np.zeros(n_nodes, bool)
    mean, first = np.empty((2, n_nodes), np.float32)
    start, averaged = 0, averaged_volumes(kept)
    with np.errstate(invalid="ignore", over="ignore"):
        for band in bands:
            stop = start + len(band)
            own = slice(*np.searchsorted(sources, [start, stop]))
            series[own] = band[sources[own] - start]
            spread = np.ptp(series[own][:, kept], axis=1)
            valid[sources[own]] = np.isfinite(spread) & (spread > 0)
            mean[start:stop], first[start:stop] = band[:, averaged].mean(axis=1), band[:, 0]
            start = stop
    if mask:
        valid &= read_surface_map(mask).on(surface.axis) > 0.5
    weights = weights[:, sources]
    weights, _ = over_valid(weights, valid[sources])
    mean = np.nan_to_num(mean, posinf=0, neginf=0)
    return SurfaceSamples(series, weights, valid[nodes], mean, volume_checksum(first))
