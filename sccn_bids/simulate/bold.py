"""Made-up anatomy, head motion and BOLD images for `simulate_dataset`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel.affines import from_matvec
from scipy.ndimage import binary_dilation, binary_fill_holes, gaussian_filter, gaussian_filter1d

from sccn_bids.extraction.denoising.confound_tables import FD, HEAD_RADIUS
from sccn_bids.extraction.denoising.strategies import MOTION
from sccn_bids.extraction.regions.brain import whole_brain
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import save_image

SPACE = "MNI152NLin2009cAsym"
TR = 2.0
TIME_SMOOTHNESS = 0.7  # the SD of the Gaussian that smooths noise and signals in time, in volumes
VOXEL_MM, SHAPE = 3.0, (65, 77, 65)
COARSE_MM, COARSE_SHAPE = 6.0, (33, 39, 31)  # for the whole brain
ORIGIN = np.array([-96.0, -132.0, -78.0])
# Each region is an ellipsoid: its centre in MNI mm, and the proportions of its axes.
REGIONS = {
    "insula": ((-39, 4, 2), (0.6, 1.5, 1.1)),
    "cingulate": ((-3, 28, 24), (0.8, 1.4, 1.0)),
    "thalamus": ((-9, -20, 7), (0.9, 1.2, 0.9)),
    "precuneus": ((-3, -60, 40), (0.9, 1.1, 1.1)),
    "putamen": ((26, 3, 1), (0.7, 1.4, 1.0)),
    "motor": ((-38, -20, 52), (1.3, 0.8, 1.0)),
}


@dataclass(frozen=True)
class Signals:
    """What a simulated series is made of. Sizes are in SDs of a node's noise."""

    one_in: int = 6  # one in so many of a region's nodes carries its planted signal
    planted: float = 0.7  # the size of that signal
    in_controls: float = -0.25  # the two planted signals' correlation, for an effect of 1
    in_patients: float = 0.75
    shared: float = 0.35  # the size of a signal in all regions
    smoothness: float = 0.7  # the SD of the Gaussian that smooths a volume's noise, in voxels

    def n_planted(self, region_size: int) -> int:
        return max(region_size // self.one_in, 6)


PLAIN = Signals()  # single edges show the effect


@dataclass(frozen=True)
class Anatomy:
    """Images that everyone shares, on one grid."""

    geometry: Geometry
    template: str
    names: tuple[str, ...]  # of the atlas's labels, from 1
    brain: np.ndarray
    baseline: np.ndarray
    atlas: np.ndarray
    planted: tuple[np.ndarray, ...]
    signals: Signals = PLAIN

    def noise(self, n_volumes: int, rng: np.random.Generator) -> np.ndarray:
        """Slightly smooth in space and time, with a variance of 1."""
        data = rng.standard_normal((*self.brain.shape, n_volumes), np.float32)
        data = gaussian_filter(data, (*[self.signals.smoothness] * 3, TIME_SMOOTHNESS), truncate=3)
        return data / data.std()

    def artefact_maps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Broad patterns, one for each source of artefacts."""
        return gaussian_filter(rng.standard_normal((*self.brain.shape, count)), (3, 3, 3, 0), mode="wrap")

    def save_run(self, start: Path, bold: np.ndarray) -> list[Path]:
        """Write a run's images, whose names begin with `start`, and return where their sidecars belong."""
        stem = f"{start}_space-{self.template}"
        affine = self.geometry.affine
        save_image(Path(f"{stem}_desc-brain_mask.nii.gz"), self.brain, affine)
        save_image(Path(f"{stem}_desc-preproc_bold.nii.gz"), bold, affine, tr=TR)
        return [Path(f"{stem}_desc-preproc_bold.json")]


def make_anatomy(n_regions: int, region_size: int, signals: Signals) -> Anatomy:
    """Lay the regions out in an ellipsoid brain, and crop to them."""
    mm = np.moveaxis(np.indices(SHAPE), 0, -1) * VOXEL_MM + ORIGIN
    depth = 1 - np.linalg.norm((mm - (0, -18, 10)) / (72, 92, 72), axis=-1)
    names = tuple(REGIONS)[:n_regions]
    atlas, planted = _lay_out(names, region_size, mm, depth > 0, signals)
    voxels = np.argwhere(atlas)
    low, high = np.maximum(voxels.min(axis=0) - 2, 0), voxels.max(axis=0) + 3
    box = tuple(map(slice, low, high))
    affine = from_matvec(VOXEL_MM * np.eye(3), ORIGIN + low * VOXEL_MM)
    baseline = 800 + 250 * np.exp(-4 * depth) + 350 * gaussian_filter((atlas > 0).astype(float), 1.2)
    return Anatomy(
        Grid.of(atlas[box].shape, affine),
        SPACE,
        names,
        depth[box] > 0,
        baseline[box].astype(np.float32),
        atlas[box],
        tuple(mask[box] for mask in planted),
        signals,
    )


def make_whole_anatomy(n_regions: int, region_size: int) -> Anatomy:
    """Lay the regions out in the template's grey matter, on a coarse grid. The first two lie far apart."""
    grid = Grid.of(COARSE_SHAPE, from_matvec(COARSE_MM * np.eye(3), ORIGIN))
    grey = np.zeros(COARSE_SHAPE, bool)
    grey[tuple(whole_brain(grid, SPACE)[0].T)] = True
    names = tuple(dict.fromkeys(("insula", "precuneus", *REGIONS)))[:n_regions]
    mm = grid.to_mm(np.moveaxis(np.indices(grey.shape), 0, -1))
    atlas, planted = _lay_out(names, region_size, mm, grey, PLAIN)
    baseline = (800 + 350 * grey).astype(np.float32)
    return Anatomy(grid, SPACE, names, binary_fill_holes(binary_dilation(grey)), baseline, atlas, planted)


def _lay_out(
    names: tuple[str, ...], region_size: int, mm: np.ndarray, allowed: np.ndarray, signals: Signals
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The atlas, and the planted front parts of its first two regions."""
    atlas = np.zeros(allowed.shape, np.int16)
    planted = []
    for label, name in enumerate(names, 1):
        region = ellipsoid(name, mm, allowed & (atlas == 0), region_size)
        atlas[region] = label
        if label <= 2:
            front = mm[region].mean(axis=0) + np.array([0, 1.5 * mm[region][:, 1].std(), 0])
            distance = np.linalg.norm(mm - front, axis=-1)
            planted.append(closest(distance, region, signals.n_planted(region_size)))
    return atlas, tuple(planted)


def ellipsoid(name: str, mm: np.ndarray, allowed: np.ndarray, count: int) -> np.ndarray:
    """A mask of `count` allowed voxels, in the place and the shape of one of the `REGIONS`."""
    centre, axes = REGIONS[name]
    return closest(np.linalg.norm((mm - centre) / axes, axis=-1), allowed, count)


def closest(distance: np.ndarray, allowed: np.ndarray, count: int) -> np.ndarray:
    """A mask of the `count` allowed nodes with the smallest distance."""
    chosen = np.zeros(distance.shape, bool)
    chosen.flat[np.argsort(np.where(allowed, distance, np.inf), axis=None, kind="stable")[:count]] = True
    return chosen


def _slow_series(rng: np.random.Generator, *shape: int, width: float = TIME_SMOOTHNESS) -> np.ndarray:
    """Autocorrelated series of unit variance, along the last axis."""
    series = gaussian_filter1d(rng.standard_normal(shape), width, axis=-1)
    return (series - series.mean(axis=-1, keepdims=True)) / series.std(axis=-1, keepdims=True)


def make_confounds(
    n_volumes: int, restlessness: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A confounds table with fMRIPrep's columns, and its sidecar. The first volume is not steady."""
    steps = rng.standard_normal((6, n_volumes)) * 0.02 * restlessness * rng.lognormal(0, 0.25)
    steps[:, rng.random(n_volumes) < 0.012 * restlessness] *= 8  # sudden movements
    fd = np.abs(steps).sum(axis=0)
    steps[3:] /= HEAD_RADIUS  # from mm to radians
    signals = dict(zip(MOTION, steps.cumsum(axis=1), strict=True))
    csf, white_matter, rest = _slow_series(rng, 3, n_volumes, width=1.5)
    signals |= {"csf": 1200 + 6 * csf, "white_matter": 800 + 3 * white_matter}
    signals["global_signal"] = 1000 + 2 * csf + 2 * white_matter + rest
    columns: dict[str, np.ndarray] = {}
    for name, values in signals.items():
        change = np.diff(values, prepend=np.nan)
        columns |= {name: values, f"{name}_derivative1": change}
        columns |= {f"{name}_power2": values**2, f"{name}_derivative1_power2": change**2}
    fd[0] = np.nan
    columns |= {FD: fd, "std_dvars": 0.9 + 0.5 * fd + rng.normal(0, 0.04, n_volumes)}
    metadata = {}
    for prefix, mask, first in (("c", "CSF", csf), ("w", "WM", white_matter)):
        for index, values in enumerate([first, *_slow_series(rng, 4, n_volumes)]):
            columns[f"{prefix}_comp_cor_{index:02}"] = values / np.sqrt(n_volumes)
            metadata[f"{prefix}_comp_cor_{index:02}"] = {"Method": "aCompCor", "Mask": mask, "Retained": True}
    time = np.arange(n_volumes)
    for order in range(1, int(2 * n_volumes * TR / 128) + 1):
        cosine = np.cos(np.pi * order * (time + 0.5) / n_volumes)
        columns[f"cosine{order - 1:02}"] = np.sqrt(2 / n_volumes) * cosine
    columns["non_steady_state_outlier00"] = (time == 0).astype(int)
    return pd.DataFrame(columns), metadata


def make_bold(
    anatomy: Anatomy, confounds: pd.DataFrame, coupling: float, shared: float, rng: np.random.Generator
) -> np.ndarray:
    """One run, (*shape, volumes) int16: smooth noise, signals, and artefacts that follow the confounds.

    `coupling` is the correlation of the two planted signals; `shared` the size of a signal in all regions.
    """
    size = anatomy.signals.planted
    data = anatomy.noise(len(confounds), rng)
    first, other, common = _slow_series(rng, 3, len(confounds))
    data[anatomy.atlas > 0] += shared * common
    data[anatomy.planted[0]] += size * first
    data[anatomy.planted[1]] += size * (coupling * first + np.sqrt(1 - coupling**2) * other)

    sizes = {"csf": 0.1, "white_matter": 0.15, "cosine00": 8.0}
    for name in MOTION:
        per_mm = HEAD_RADIUS if name.startswith("rot") else 1
        sizes |= {name: 2.0 * per_mm, f"{name}_derivative1": 6.0 * per_mm}
    sources = (confounds[list(sizes)] - confounds[list(sizes)].mean()).fillna(0) * pd.Series(sizes)
    maps = anatomy.artefact_maps(len(sizes), rng)
    data += (0.7 * maps / maps.std() + 0.6).astype(np.float32) @ sources.to_numpy(np.float32).T

    data = anatomy.baseline[..., None] + 12 * data
    data[..., 0] *= 1.15
    return np.rint(data * anatomy.brain[..., None]).astype(np.int16)
