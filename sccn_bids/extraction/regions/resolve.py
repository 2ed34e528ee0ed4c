"""From `--atlas` and `--roi` to nodes of the analysis grid or surface."""

import logging
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions import schaefer
from sccn_bids.extraction.regions.atlas import IMAGE, Atlas, load_atlas
from sccn_bids.extraction.regions.brain import analysis_grid, whole_brain
from sccn_bids.extraction.regions.checks import as_mask, check_touching
from sccn_bids.extraction.regions.placing import NOTABLE, off_wall, place, subcortical, volume_space
from sccn_bids.extraction.regions.spaces import space_in_name, surface_in_name
from sccn_bids.extraction.regions.syntax import parse_rois, parse_sphere, select_labels
from sccn_bids.extraction.regions.voxels import BRAIN, Region
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import read_volume
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.surface_maps import SURFACE_FILE, read_surface_map
from sccn_bids.settings import Regions

log = logging.getLogger(__name__)


class _PlacedAtlas:
    """The atlas resampled once, however many regions come from it."""

    def __init__(self, atlas: Atlas, geometry: Geometry, space: str) -> None:
        self.atlas = atlas
        self.placed = place(
            atlas.title, atlas.labels, atlas.layout, atlas.space, geometry, space, "add --atlas-space {}"
        )
        inside = geometry.holds(self.placed.voxels)
        self.image = np.zeros(geometry.shape, np.int64)
        self.image[tuple(self.placed.voxels[inside].T)] = self.placed.values[inside]

    def select(self, spec: str) -> tuple[np.ndarray, int]:
        """The nodes of some labels, and how many more those have that surface data lack."""
        names = self.atlas.names
        labels = select_labels(spec, names)
        if not re.fullmatch(r"[\d\s,–-]+", spec):
            schaefer.check_named(labels, names, self.atlas.doubtful)
            log.info("%s matches %s.", spec, shortlist(names[label] or label for label in labels))
        if re.search(r"[*?]", spec) and (unnamed := [label for label, name in names.items() if not name]):
            log.warning("%s cannot match the labels that have no name: %s.", spec, shortlist(unnamed))
        chosen = np.flatnonzero(np.isin(self.placed.values, labels, kind="sort"))
        return self.placed.voxels[chosen], int(np.isin(self.placed.lacking, labels).sum())

    def warn_of_names(self, regions: list[Region]) -> None:
        """Findings are described by their labels' names, however the region was chosen."""
        if self.atlas.doubtful and any(
            np.isin(self.image[tuple(region.voxels.T)], list(self.atlas.doubtful)).any() for region in regions
        ):
            log.warning(
                "Findings get the names that %s had before its correction of 2019, some of which state "
                "another area. For the corrected ones, see %s",
                *(self.atlas.title, schaefer.SOURCE),
            )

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
    atlas = None
    if regions.atlas:
        atlas = _PlacedAtlas(load_atlas(regions, volume_space(geometry, space)), geometry, space)
    made = {}
    for name, spec in specs.items():
        title, layout, n_lacking = f"--roi {name}={spec}", None, 0
        if sphere := parse_sphere(spec):
            voxels, definition = off_wall(name, geometry.in_sphere(*sphere), spec, geometry)
        elif IMAGE.search(spec):
            path = Path(spec).expanduser()
            inside, layout, own_space = _mask(path)
            placed = place(path.name, inside, layout, own_space, geometry, space, "put space-{} in its name")
            voxels, definition = off_wall(name, placed.voxels, f"mask {path.name}", geometry)
            n_lacking = len(placed.lacking)
        else:
            assert atlas is not None
            layout, definition = atlas.atlas.layout, f"{spec} of {atlas.atlas.title}"
            try:
                voxels, n_lacking = atlas.select(spec)
            except UsageError as error:
                raise UsageError(
                    f"{title}: {error} `{_listing_command(regions)}` lists the labels."
                ) from None
        if isinstance(layout, Grid) and isinstance(geometry, Surface):
            voxels = subcortical(title, voxels, geometry)
        region = _region(name, title, voxels, geometry, atlas, n_lacking)
        _tell_of_lacking(region)
        made[region] = definition
    if regions.whole_brain:
        voxels, definition = off_wall(BRAIN, *whole_brain(geometry, space), geometry)
        made[replace(_region(BRAIN, "--whole-brain", voxels, geometry, atlas), whole_brain=True)] = definition
    if atlas:
        atlas.warn_of_names(list(made))
    if isinstance(own, Grid) and own != geometry:
        finer_mm = tuple(own.voxel_mm.round(3).tolist())
        return {replace(region, finer_mm=finer_mm): definition for region, definition in made.items()}
    return made


def _region(
    name: str,
    title: str,
    voxels: np.ndarray,
    geometry: Geometry,
    atlas: _PlacedAtlas | None,
    n_lacking: int = 0,
) -> Region:
    inside = voxels[geometry.holds(voxels)]
    if not len(inside) and isinstance(geometry, Surface):
        raise DataError(
            f"{title} has no vertex or voxel in the data ({geometry.axis}): it is empty, or lies "
            "on the medial wall or where they have none. Check its definition."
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
    labels = atlas.names_at(inside) if atlas else np.full(len(inside), "")
    return Region(name, geometry, inside, labels, len(voxels) - len(inside) + n_lacking)


def _tell_of_lacking(region: Region) -> None:
    """Before the extraction, what --min-coverage will hold against everyone at the group level."""
    if not region.n_outside:
        return
    total = len(region.voxels) + region.n_outside
    on_grid = isinstance(region.geometry, Grid)
    log.log(
        logging.INFO if on_grid and region.n_outside <= NOTABLE * total else logging.WARNING,
        "%d of the %d %s of %s %s. They count against --min-coverage.",
        *(region.n_outside, total, "voxels" if on_grid else "vertices and voxels", region.name),
        "lie outside the images' field of view" if on_grid else "are not in the data",
    )


def _mask(path: Path) -> tuple[np.ndarray, Grid | Axis, str | None]:
    """Where it is set, on what, and in which template its name says it is."""
    way_out = "Threshold it to zeros and ones or, if these are labels, give it as --atlas."
    if SURFACE_FILE.search(path.name):
        read = read_surface_map(path)
        return (
            as_mask(read.values, path, way_out),
            read.axis,
            surface_in_name(path, max(read.axis.n_vertices)),
        )
    values, grid = read_volume(path)
    return as_mask(values, path, way_out), grid, space_in_name(path)


def _listing_command(regions: Regions) -> str:
    names = ["--atlas-labels", str(regions.atlas_labels)] if regions.atlas_labels else []
    return shlex.join(["sccn", "regions", str(regions.atlas), *names])
