"""Made-up surface data on the fsaverage5 meshes, which nilearn installs."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.files.images.axis import CORTEX, Axis
from sccn_bids.files.images.cifti import save_cifti
from sccn_bids.files.images.gifti import save_gifti
from sccn_bids.files.images.surface import Surface
from sccn_bids.simulate.bold import (
    ORIGIN,
    PLAIN,
    REGIONS,
    SHAPE,
    TIME_SMOOTHNESS,
    TR,
    VOXEL_MM,
    Anatomy,
    closest,
    ellipsoid,
)

TEMPLATE, N_VERTICES = "fsaverage5", 10_242
# A point on the cortex for each region, in mm. The thalamus and the putamen are those of the volumes.
CENTRES = {
    "insula": (-37, 2, 0),
    "cingulate": (7, 24, 28),
    "precuneus": (-8, -58, 42),
    "motor": (40, -18, 52),
}
STRUCTURES = {"thalamus": "CIFTI_STRUCTURE_THALAMUS_LEFT", "putamen": "CIFTI_STRUCTURE_PUTAMEN_RIGHT"}
NAMES = {"CIFTI": ("insula", "thalamus", "cingulate", "precuneus", "putamen", "motor"), "GIFTI": (*CENTRES,)}
MARGIN = 1.6  # the data cover this many times a region's nodes


@dataclass(frozen=True)
class SurfaceAnatomy(Anatomy):
    """An `Anatomy` on an axis, which may be cropped to the regions and their surroundings."""

    geometry: Surface

    @cached_property
    def _spread(self) -> sparse.csr_array:
        """Each node's mean with its neighbours, in which it counts thrice."""
        touching = self.geometry.for_search(np.argwhere(self.brain))[1]
        joined = touching + 3 * sparse.eye_array(len(self.brain))
        return (sparse.diags_array(1 / joined.sum(axis=1)) @ joined).astype(np.float32).tocsr()

    def noise(self, n_volumes: int, rng: np.random.Generator) -> np.ndarray:
        data = rng.standard_normal((len(self.brain), n_volumes))
        data = self._spread @ gaussian_filter1d(data, TIME_SMOOTHNESS)
        return data / data.std(axis=1, keepdims=True)

    def artefact_maps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        maps = rng.standard_normal((len(self.brain), count))
        for _ in range(12):
            maps = self._spread @ maps
        return maps

    def save_run(self, start: Path, bold: np.ndarray) -> list[Path]:
        if self.geometry.axis.format == "CIFTI":
            stems = [f"{start}_space-{TEMPLATE}_bold"]
            save_cifti(Path(f"{stems[0]}.dtseries.nii"), self.geometry.axis, bold, tr=TR)
        else:
            stems = [f"{start}_hemi-{side}_space-{TEMPLATE}_bold" for side in "LR"]
            for side, stem in enumerate(stems):
                save_gifti(Path(f"{stem}.func.gii"), side, self.geometry.on_mesh(bold, side))
        return [Path(f"{stem}.json") for stem in stems]


def make_surface_anatomy(
    file_format: str, n_regions: int, region_size: int, whole_brain: bool
) -> SurfaceAnatomy:
    """Patches of cortex and, in CIFTI, ellipsoids of voxels. `file_format` is "CIFTI" or "GIFTI"."""
    if n_regions > len(NAMES[file_format]):
        raise UsageError(f"--n-regions must be from 2 to {len(NAMES[file_format])} in {file_format}.")
    names = NAMES[file_format][:n_regions]
    whole = make_geometry(_whole_axis(file_format, names, int(MARGIN * region_size)), TEMPLATE, None)
    assert isinstance(whole, Surface)
    atlas = np.zeros(whole.shape, np.int16)
    brain = np.full(whole.shape, whole_brain)
    planted = []
    mm = whole.to_mm(np.arange(len(atlas))[:, None])
    for label, name in enumerate(names, 1):
        distance = _distances(whole, np.array(CENTRES.get(name) or REGIONS[name][0]), name in CENTRES)
        brain |= closest(distance, np.isfinite(distance), int(MARGIN * region_size))
        region = closest(distance, atlas == 0, region_size)
        atlas[region] = label
        if label <= 2:
            front = mm[region][np.argsort(mm[region, 1])[int(0.85 * region_size)]]
            distance = _distances(whole, front, name in CENTRES)
            planted.append(closest(distance, region, PLAIN.n_planted(region_size)))
    brain |= atlas > 0
    axis = whole.axis
    present, owners = np.unique(axis.owners[brain], return_inverse=True)
    structures = tuple(axis.structures[owner] for owner in present)
    axis = replace(
        axis, structures=structures, owners=owners, vertices=axis.vertices[brain], voxels=axis.voxels[brain]
    )
    return SurfaceAnatomy(
        replace(whole, axis=axis),
        TEMPLATE,
        names,
        brain[brain],
        np.full(brain.sum(), 1000, np.float32),
        atlas[brain],
        tuple(mask[brain] for mask in planted),
    )


def _whole_axis(file_format: str, names: tuple[str, ...], n_voxels: int) -> Axis:
    cortex = Axis.of_hemispheres(N_VERTICES, N_VERTICES)
    deep = [name for name in names if name in STRUCTURES]
    if not deep:
        return cortex
    grid = np.argwhere(np.ones(SHAPE))
    mm = grid * VOXEL_MM + ORIGIN
    free = np.ones(len(grid), bool)
    voxels = [cortex.voxels]
    for name in deep:
        structure = ellipsoid(name, mm, free, n_voxels)
        voxels.append(grid[structure])
        free &= ~structure
    return Axis(
        format=file_format,
        structures=(*CORTEX, *(STRUCTURES[name] for name in deep)),
        owners=np.concatenate([cortex.owners, 2 + np.arange(len(deep)).repeat(n_voxels)]),
        vertices=np.concatenate([cortex.vertices, np.full(len(deep) * n_voxels, -1)]),
        voxels=np.concatenate(voxels),
        n_vertices=cortex.n_vertices,
        grid_shape=SHAPE,
        affine=from_matvec(VOXEL_MM * np.eye(3), ORIGIN),
    )


def _distances(surface: Surface, point: np.ndarray, on_cortex: bool) -> np.ndarray:
    """(nodes,) in mm from the vertex or voxel that is nearest to `point`, within its structure."""
    axis = surface.axis
    nodes = np.arange(len(axis))[:, None]
    straight = np.linalg.norm(surface.to_mm(nodes) - point, axis=1)
    start = np.where(surface.on_cortex(nodes) == on_cortex, straight, np.inf).argmin()
    if not on_cortex:
        return np.where(axis.owners == axis.owners[start], straight, np.inf)
    _, vertices, along = surface.meshes[axis.sides[start]].nearby(axis.vertices[[start]], 150)
    distances = np.full(len(axis), np.inf)
    distances[surface.cortex[axis.sides[start]][vertices]] = along
    return distances
