"""Which series `sccn apply` reads: those that are stored already, or its own of just the sub-areas."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import DataError
from sccn_bids.extraction.denoising.strategies import make_recipe
from sccn_bids.extraction.regions.brain import analysis_grid
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.regions.voxels import Region
from sccn_bids.extraction.series.plan import ExtractionPlan, plan_extraction
from sccn_bids.extraction.series.stored import find_series, stored_kind
from sccn_bids.files.bids.entities import template_of
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.surface import Surface
from sccn_bids.replication.areas import Area, places_of
from sccn_bids.replication.saved import Original
from sccn_bids.settings import Settings

log = logging.getLogger(__name__)
# Its own series lie apart. Among the study's, they would be one more region in each later analysis.
FOLDER, REGION = "applied", "subareas"


@dataclass(frozen=True)
class SubAreas:
    """The `OwnRegions` that hold some areas: those of `stored` if they do, else one region of them all."""

    original: Original
    areas: Sequence[Area]
    settings: Settings
    stored: Sequence[Region] = ()

    @property
    def spaces(self) -> list[str]:
        return [self.original.saved.space] if self.original.saved.space else []

    def make(self, layout: Grid | Axis, space: str) -> dict[Region, str]:
        self.original.check_fits(space, on_surface=isinstance(layout, Axis))
        geometry = self._geometry(layout, space)
        needed = [area.on(geometry).nodes for area in self.areas]
        if not len(everything := np.unique(np.concatenate(needed))):
            raise DataError(
                f"No sub-area of {self.original.folder} lies in the images' field of view ({geometry}), so "
                "there is nothing to test."
            )
        holders = [next((one for one in self.stored if _holds(one, geometry, own)), None) for own in needed]
        if all(holders):
            return {region: "" for region in holders if region}
        voxels = np.column_stack(np.unravel_index(everything, geometry.shape))
        region = Region(REGION, geometry, voxels, np.full(len(voxels), ""))
        if isinstance(layout, Grid) and layout != geometry:
            region = replace(region, finer_mm=tuple(layout.voxel_mm.round(3).tolist()))
        return {region: f"the significant sub-areas of {self.original.summary['label']}"}

    def _geometry(self, layout: Grid | Axis, space: str) -> Geometry:
        """With the original's meshes or larger voxels, unless flags name others."""
        asked, then = self.settings.regions, self.original.geometry
        size, earlier = asked.voxel_size, self.original.settings.get("voxel_size")
        if isinstance(layout, Grid):
            if not size and earlier and earlier > layout.voxel_mm.max():
                log.info("As in the original analysis: --voxel-size %g", size := earlier)
        elif isinstance(then, Surface) and not asked.surface and layout.n_vertices == then.axis.n_vertices:
            return analysis_grid(Surface(layout, then.meshes, then.source), size)
        return analysis_grid(make_geometry(layout, space, asked.surface), size)


def _holds(region: Region, geometry: Geometry, places: np.ndarray) -> bool:
    return region.geometry == geometry and bool(np.isin(places, places_of(region.voxels, geometry)).all())


def stored_regions(settings: Settings, original: Original) -> dict[Region, str]:
    """The output folder's regions with their templates, smallest first. The original's template wins."""
    series = find_series(settings.output_dir, settings.denoising.denoise_label)
    spaces = {one.region_path: str(template_of(one.files.entities)) for one in series}
    wanted = settings.selection.space or original.saved.space
    paths = [path for path in spaces if spaces[path] == wanted] or list(spaces)
    regions = {Region.load(path): spaces[path] for path in paths}
    return dict(sorted(regions.items(), key=lambda item: len(item[0].voxels)))


def plan_series(
    settings: Settings, original: Original, areas: Sequence[Area], people: Sequence[str], kind: str
) -> tuple[Settings, ExtractionPlan]:
    """The settings with the folder of the series as their output folder, and what is to do for `people`."""
    regions = SubAreas(original, areas, settings)
    if stored_kind(settings.output_dir, settings.denoising.denoise_label) == kind:
        stored = replace(regions, stored=list(stored_regions(settings, original)))
        plan = plan_extraction(settings, stored).only(people)
        if plan.runs and not plan.pending:  # each of them is of this very image, denoised as asked
            log.info("The series in %s hold all sub-areas, and are used as they are.", settings.output_dir)
            return settings, plan
    own = replace(settings, output_dir=_own_folder(settings, areas, kind))
    return own, plan_extraction(own, regions).only(people)


def _own_folder(settings: Settings, areas: Sequence[Area], kind: str) -> Path:
    """One for each dataset, denoising and set of findings, so that none replaces another's series."""
    source = [str(settings.bids_dir.resolve()), str(settings.selection.images_table), kind]
    made = [make_recipe(settings.denoising).to_json(), settings.regions.voxel_size]
    return (
        settings.output_dir / FOLDER / fingerprint([source, made, [one.voxels.tolist() for one in areas]])[:8]
    )
