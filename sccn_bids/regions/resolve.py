"""From `--atlas` and `--roi` to nodes of the analysis grid or surface."""

import logging
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.bids.selection import NATIVE_SPACES, SURFACE_TEMPLATES
from sccn_bids.errors import DataError, UsageError
from sccn_bids.images.axis import CIFTI_VOLUME, Axis
from sccn_bids.images.geometry import Geometry
from sccn_bids.images.grid import Grid, labels_on, values_at
from sccn_bids.images.nifti import read_volume
from sccn_bids.images.surface import Surface
from sccn_bids.images.surface_maps import SURFACE_FILE, SurfaceMap, read_surface_map
from sccn_bids.regions import atlas_archive
from sccn_bids.regions.atlas import IMAGE, Atlas, load_atlas, space_in_name
from sccn_bids.regions.brain import analysis_grid, whole_brain
from sccn_bids.regions.checks import as_mask, check_touching
from sccn_bids.regions.meshes import same_family
from sccn_bids.regions.syntax import parse_rois, parse_sphere, select_labels
from sccn_bids.regions.voxels import BRAIN, Region
from sccn_bids.settings import Regions

log = logging.getLogger(__name__)


class _PlacedAtlas:
    """The atlas resampled once, however many regions come from it."""

    def __init__(self, atlas: Atlas, geometry: Geometry) -> None:
        self.atlas = atlas
        self.voxels, self.values = _place(atlas.title, atlas.labels, atlas.layout, geometry)
        inside = geometry.holds(self.voxels)
        self.image = np.zeros(geometry.shape, np.int64)
        self.image[tuple(self.voxels[inside].T)] = self.values[inside]

    def select(self, spec: str) -> np.ndarray:
        names = self.atlas.names
        labels = select_labels(spec, names)
        if "*" in spec or "?" in spec:
            log.info("%s matches %s.", spec, shortlist(names[label] or label for label in labels))
            if unnamed := [label for label, name in names.items() if not name]:
                log.warning("%s cannot match the labels that have no name: %s.", spec, shortlist(unnamed))
        return self.voxels[np.flatnonzero(np.isin(self.values, labels, kind="sort"))]

    def names_at(self, voxels: np.ndarray) -> np.ndarray:
        labels, which = np.unique(self.image[tuple(voxels.T)], return_inverse=True)
        names = [self.atlas.names[label] or str(label) if label else "" for label in labels.tolist()]
        return np.array(names)[which]


def check_regions(regions: Regions) -> dict[str, str]:
    """Each region's SPEC, after the checks that need no file."""
    if not regions.named:
        example = f"; `{_listing_command(regions)}` lists the labels" if regions.atlas else ""
        raise UsageError(
            "Name the regions with --roi NAME=SPEC, such as --roi insula=163,165 with an --atlas, "
            f"--roi insula=mask.nii.gz or --roi pcc=sphere:0,-52,26,10{example}. Or search all of the "
            "brain with --whole-brain."
        )
    if regions.atlas is None and regions.atlas_labels:
        raise UsageError("--atlas-labels names the labels of an --atlas, but none is given.")
    specs = parse_rois(regions.roi)
    for name, spec in specs.items():
        if regions.whole_brain and name.casefold() == BRAIN:
            raise UsageError(f"--whole-brain adds the region {BRAIN}, so give --roi {name} another name.")
        if not parse_sphere(spec) and not IMAGE.search(spec) and regions.atlas is None:
            raise UsageError(
                f"--roi {name}={spec} is no sphere and no .nii, .nii.gz or .gii mask, so it needs an --atlas."
            )
    return specs


def make_regions(regions: Regions, own: Geometry, space: str) -> dict[Region, str]:
    """Each region for data with their `own` geometry in template `space`, with its definition in words."""
    specs, geometry = check_regions(regions), analysis_grid(own, regions.voxel_size)
    volume_space = CIFTI_VOLUME if isinstance(geometry, Surface) else space
    atlas = _PlacedAtlas(load_atlas(regions, volume_space), geometry) if regions.atlas else None
    if atlas and isinstance(atlas.atlas.layout, Grid):
        _check_space(atlas.atlas.title, atlas.atlas.space, volume_space, f"add --atlas-space {volume_space}")
    elif atlas:
        _check_surface(atlas.atlas.title, atlas.atlas.space, space)
    made = {}
    for name, spec in specs.items():
        layout = None
        if sphere := parse_sphere(spec):
            voxels, definition = geometry.in_sphere(*sphere), spec
        elif IMAGE.search(spec):
            path = Path(spec).expanduser()
            inside, layout = _mask(path)
            voxels, definition = _place(path.name, inside, layout, geometry)[0], f"mask {path.name}"
            if isinstance(layout, Grid):
                in_name = "space-" + volume_space.replace(":", "_")
                _check_space(path.name, space_in_name(path), volume_space, f"put {in_name} in its name")
            else:
                _check_surface(path.name, space_in_name(path), space)
        else:
            assert atlas is not None
            layout = atlas.atlas.layout
            try:
                voxels, definition = atlas.select(spec), f"{spec} of {atlas.atlas.title}"
            except UsageError as error:
                hint = f"`{_listing_command(regions)}` lists the labels."
                raise UsageError(f"--roi {name}={spec}: {error} {hint}") from None
        if isinstance(layout, Grid) and isinstance(geometry, Surface):
            voxels = _subcortical(f"--roi {name}={spec}", voxels, geometry)
        made[_region(name, f"--roi {name}={spec}", voxels, geometry, atlas)] = definition
    if regions.whole_brain:
        voxels, definition = whole_brain(geometry, space)
        made[replace(_region(BRAIN, "--whole-brain", voxels, geometry, atlas), whole_brain=True)] = definition
    if isinstance(own, Grid) and own != geometry:
        finer_mm = tuple(own.voxel_mm.round(3).tolist())
        return {replace(region, finer_mm=finer_mm): definition for region, definition in made.items()}
    return made


def _place(
    title: str, values: np.ndarray, layout: Grid | Axis, geometry: Geometry
) -> tuple[np.ndarray, np.ndarray]:
    """The geometry's nodes at which an image is not zero, and its values there."""
    if isinstance(geometry, Grid):
        if isinstance(layout, Grid):
            return labels_on(values, layout, geometry)
        raise UsageError(
            f"{title} lies on a surface, but the data are volumes. Give its NIfTI version, or use surface "
            "data: fMRIPrep writes them with --cifti-output."
        )
    if isinstance(layout, Grid):
        placed = values_at(values, layout, geometry.to_mm(np.arange(len(geometry.axis))[:, None]))
    else:
        placed = SurfaceMap(title, layout, values, {}).on(geometry.axis)
    return np.argwhere(placed), placed[placed != 0]


def _subcortical(title: str, voxels: np.ndarray, surface: Surface) -> np.ndarray:
    """A volume chooses voxels only, since a group's mesh does not follow the folds of a volume's cortex."""
    on_cortex = surface.on_cortex(voxels)
    if 2 * on_cortex.sum() > len(voxels):
        raise UsageError(
            f"{title} is a volume that lies in the cortex, but on surface data a volume can only choose "
            "subcortical voxels. Give a .dlabel.nii, .label.gii or .annot atlas, or volume data with --space."
        )
    return voxels[~on_cortex]


def _region(
    name: str, title: str, voxels: np.ndarray, geometry: Geometry, atlas: _PlacedAtlas | None
) -> Region:
    inside = voxels[geometry.holds(voxels)]
    if not len(inside) and isinstance(geometry, Surface):
        raise DataError(
            f"{title} has no vertex or voxel in the data ({geometry.axis}): it is empty, or lies "
            "where they have none, such as on the medial wall. Check its definition."
        )
    if not len(inside):
        cause = (
            "it lies outside their field of view" if len(voxels) else "it is empty, or smaller than a voxel"
        )
        raise DataError(
            f"{title} has no voxel in the images ({geometry}): {cause}. "
            "Check its definition, and that it is in the data's template."
        )
    check_touching(title, inside)
    if outside := len(voxels) - len(inside):
        log.warning(
            "%d of the %d voxels of %s lie outside the images' field of view.", outside, len(voxels), name
        )
    labels = atlas.names_at(inside) if atlas else np.full(len(inside), "")
    return Region(name, geometry, inside, labels, outside)


def _mask(path: Path) -> tuple[np.ndarray, Grid | Axis]:
    layout: Grid | Axis
    if SURFACE_FILE.search(path.name):
        read = read_surface_map(path)
        values, layout = read.values, read.axis
    else:
        values, layout = read_volume(path)
    way_out = "Threshold it to zeros and ones or, if these are labels, give it as --atlas."
    return as_mask(values, path, way_out), layout


def _check_space(title: str, own: str | None, space: str, declare: str) -> None:
    """Refuse an image in a person's space, and warn of another template. `declare` says how to state one."""
    if own is None or own == space:
        return
    if own in NATIVE_SPACES:
        raise DataError(
            f"{title} is in one person's own space ({own}), so it does not fit data in {space}. Give an "
            f"image in that template or, if this one has been warped to it, {declare}."
        )
    can_be_made = atlas_archive.is_listed(f"tpl-{own.partition(':')[0]}")
    log.warning(
        "%s is in %s, but the data are in %s. It is used as it is, so borders may be off by a few mm%s.",
        *(title, own, space, f"; fMRIPrep's --output-spaces {own} avoids that" if can_be_made else ""),
    )


def _check_surface(title: str, own: str | None, space: str) -> None:
    """Some templates have equally many vertices, but number them otherwise."""
    if own in SURFACE_TEMPLATES and not same_family(str(own), space):
        raise DataError(
            f"{title} is on {own}, but the data are on {space}, whose vertices lie elsewhere. "
            f"Give its version for {space}."
        )


def _listing_command(regions: Regions) -> str:
    names = ["--atlas-labels", str(regions.atlas_labels)] if regions.atlas_labels else []
    return shlex.join(["sccn", "regions", str(regions.atlas), *names])
