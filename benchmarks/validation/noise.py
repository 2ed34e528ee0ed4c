"""Samples of spatially correlated noise: pieces of the Sherlock recordings, or a simulated stand-in."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.planted_edges import grow
from sccn_bids.stats.graph import NodeGraph


@dataclass(frozen=True, eq=False)
class Noise:
    """(people, voxels, volumes) standardised series of two regions."""

    series: tuple[np.ndarray, np.ndarray]
    graphs: tuple[NodeGraph, NodeGraph]

    @cached_property
    def edges(self) -> np.ndarray:
        return fisher(*self.series)

    @cached_property
    def sd(self) -> np.ndarray:
        return self.edges.std(axis=0, ddof=1)

    def ball(self, side: int, size: int, rng: np.random.Generator, stretch=1.0) -> np.ndarray:
        graph = self.graphs[side]
        return grow(graph, rng.integers(len(graph)), size, stretch)


def standardised(series: np.ndarray) -> np.ndarray:
    centred = series - series.mean(axis=-1, keepdims=True)
    return (centred / centred.std(axis=-1, keepdims=True)).astype(np.float32)


def fisher(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(a @ b.swapaxes(1, 2) / a.shape[2], -0.999999, 0.999999))


@cache
def load_noise(data: Path | None, volumes: int = 100) -> Noise:
    """Each of the 13 people's 400 volumes, cut into pieces of this length."""
    series, coords = _sherlock(data / "sherlock") if data else _simulated()
    cuts = range(0, 400 - volumes + 1, volumes)
    a, b = (standardised(np.concatenate([whole[:, :, k : k + volumes] for k in cuts])) for whole in series)
    return Noise((a, b), (NodeGraph.of(coords[0]), NodeGraph.of(coords[1])))


def _sherlock(folder: Path):
    atlas = nib.load(folder / "regions_dseg.nii.gz")
    coords = [np.argwhere(np.asarray(atlas.dataobj) == label) for label in (1, 2)]
    people = []
    for path in sorted(folder.glob("fmriprep/sub-*/func/*_bold.nii.gz")):
        image = nib.load(path)
        corner = np.rint(np.linalg.solve(atlas.affine, image.affine[:, 3])[:3]).astype(int)
        bold = np.asarray(image.dataobj, dtype=np.float32)
        people.append([bold[tuple((voxels - corner).T)] for voxels in coords])
    return [np.array(region) for region in zip(*people, strict=True)], coords


def _simulated():
    rng, shapes = np.random.default_rng(0), ((6, 8, 10), (8, 8, 16))
    shared = rng.standard_normal((13, 1, 400)) * np.repeat(rng.uniform(0.2, 1, (13, 1, 4)), 100, axis=2)
    series = []
    for shape in shapes:
        field = ndimage.gaussian_filter(rng.standard_normal((13, *shape, 400)), (0, 1.2, 1.2, 1.2, 1))
        series.append(standardised(field.reshape(13, -1, 400)) + shared)
    return series, [np.argwhere(np.ones(shape)) for shape in shapes]
