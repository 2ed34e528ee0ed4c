"""What the participant level has to do: which runs and regions, and which of them are not yet current."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from sccn_bids._utils.memory import MB
from sccn_bids.errors import DataError, UsageError, UserError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.datasets.find import open_dataset
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.denoising.strategies import make_recipe
from sccn_bids.extraction.regions.atlas import atlas_spaces, surface_spaces
from sccn_bids.extraction.regions.brain import coarser_share
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.regions.pairs import check_apart, choose_pairs, names_in_pair
from sccn_bids.extraction.regions.region import Region
from sccn_bids.extraction.regions.resolve import check_regions, make_regions
from sccn_bids.extraction.series.bold import open_bold
from sccn_bids.extraction.series.extract import CHUNK_NODES, Extraction, RegionRequest
from sccn_bids.extraction.series.reuse import (
    is_current,
    options_by_region,
    refuse_dropped,
    refuse_replacing,
    stored_brain_for,
)
from sccn_bids.extraction.series.stored import RunFiles, check_label, find_runs, stored_kind
from sccn_bids.files.bids.derivative import IGNORED_ON_SURFACES, add_to_bidsignore
from sccn_bids.files.bids.names import is_like, join_entities, parse_entities, resolution_of, template_of
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid, choose_grid
from sccn_bids.settings import Settings

log = logging.getLogger(__name__)
GRID_PEOPLE = 50  # so many participants decide the analysis grid
# The memory of a process that extracts, apart from its arrays of series, as measured.
PROGRAM_MB = 180
FILTER_MB = 50  # nilearn and SciPy's filters
NODE_BYTES = 300  # a region's nodes and labels, as read from JSON


@dataclass(frozen=True)
class ExtractionPlan:
    """`runs` holds every chosen run, and `pending` those whose stored series are absent or out of date."""

    dataset: Dataset
    space: str
    geometry: Geometry
    regions: list[Region]
    runs: list[Extraction]
    pending: list[Extraction]

    @property
    def people(self) -> list[str]:
        """The participants of all runs, sorted."""
        return sorted({work.run.participant_id for work in self.runs})

    @property
    def whole_brain(self) -> bool:
        return any(region.whole_brain for region in self.regions)

    def only(self, people: Collection[str]) -> "ExtractionPlan":
        """The part of the plan that is theirs."""
        runs = [work for work in self.runs if work.run.participant_id in people]
        pending = [work for work in self.pending if work.run.participant_id in people]
        return replace(self, runs=runs, pending=pending)

    def begin(self) -> None:
        """Write what the runs' extractions need, and mark them unfinished, in case this job is killed."""
        output_dir = self.runs[0].files.output_dir
        for request, region in zip(self.runs[0].regions, self.regions, strict=True):
            try:
                Region.load(request.path(output_dir))
            except DataError:
                region.save(request.path(output_dir))
        if not isinstance(self.geometry, Grid):
            add_to_bidsignore(output_dir, IGNORED_ON_SURFACES)
        for work in self.pending:
            work.record("unfinished").save()
        for work in {work.files.folder: work for work in self.runs}.values():
            _forget_failed(work)

    def _sizes(self, voxel_mm: float | None) -> list[int]:
        """Each region's number of nodes, as planned or with voxels of this size."""
        share = 1.0 if voxel_mm is None else coarser_share(self.geometry, voxel_mm)
        return [int(share * len(region.voxels)) for region in self.regions]

    def disk_mb(self, voxel_mm: float | None = None) -> float:
        """How much the pending runs add to the stored series, as planned or with voxels of this size."""
        n_volumes, replaced = self._pending_on_disk
        return max(4 * n_volumes * sum(self._sizes(voxel_mm)) - replaced, 0) / MB

    @cached_property
    def _pending_on_disk(self) -> tuple[int, int]:
        """Their volumes, and the bytes of the series that they replace."""
        n_volumes = replaced = 0
        for work in self.pending:
            with suppress(UserError):  # reported when the run is extracted
                n_volumes += open_bold(work.run.images).n_volumes
            stored = (work.files.of_region(region.name, "timeseries.npy") for region in work.regions)
            replaced += sum(path.stat().st_size for path in stored if path.is_file())
        return n_volumes, replaced

    def memory_mb(self, work: Extraction, voxel_mm: float | None = None) -> int:
        """The peak of the process that extracts this run, as planned or with voxels of this size."""
        try:
            bold = open_bold(work.run.images)
        except UserError:  # reported when the run is extracted
            return PROGRAM_MB
        sizes = self._sizes(voxel_mm)
        if not voxel_mm and self.regions[0].finer_mm:
            voxel_mm = float(np.linalg.norm(self.geometry.affine[:3, 0]))
        sampling = bold.sampling_bytes(self.geometry, sum(sizes), work.recipe.smoothing_fwhm, voxel_mm)
        n_denoised = max(sizes) + 4 * min(max(sizes), CHUNK_NODES)  # a region, and the copies of one chunk
        arrays = sampling + 4 * n_denoised * bold.n_volumes
        program = PROGRAM_MB * MB + NODE_BYTES * sum(sizes)
        if work.recipe.filters:
            # The filter's matrix is made before any series is read, which takes 24 times its size.
            matrix = 4 * bold.n_volumes**2
            arrays = max(24 * matrix, arrays + matrix)
            program += FILTER_MB * MB
        return round((program + arrays) / MB)


class RegionMaker(Protocol):
    """Makes regions that no flag names, such as the sub-areas of saved findings."""

    @property
    def spaces(self) -> list[str]:
        """The templates to prefer."""

    def make(self, layout: Grid | Axis, space: str) -> dict[Region, str]:
        """Each region for such data, with its definition in words."""


def plan_extraction(settings: Settings, maker: RegionMaker | None = None) -> ExtractionPlan:
    """Check the flags and the inputs, and compare with what is stored. Writes nothing."""
    label = settings.denoising.denoise_label
    make_recipe(settings.denoising)  # a mistake in the flags is named before one in the files
    check_label(label)
    if maker:
        preferred_spaces = maker.spaces
    else:
        check_regions(settings.regions)
        preferred_spaces = [*atlas_spaces(settings.regions), *surface_spaces(settings.regions)]

    dataset = open_dataset(settings.bids_dir, settings.selection)
    _refuse_other_kind(dataset, settings)
    tasks = Pairing.of(settings.inclusion.paired).tasks
    runs = dataset.choose(settings.selection, preferred_spaces, tasks)
    recipe = make_recipe(settings.denoising, dataset.default_strategy)

    space = str(template_of(parse_entities(runs[0].stem)))
    layout = _common_layout(dataset, runs[0], settings.selection.resolution, tasks)
    definitions = maker.make(layout, space) if maker else _regions_of_flags(settings, layout, space)
    regions = list(definitions)
    options = options_by_region(settings)
    requests = [
        RegionRequest(region.name, region.fingerprint, definitions[region], options.get(region.name, {}))
        for region in regions
    ]

    bids_dir, output_dir = settings.bids_dir.absolute(), settings.output_dir.absolute()
    extractions = [
        Extraction(bids_dir, dataset, run, requests, recipe, RunFiles(output_dir, run.stem, label))
        for run in runs
    ]
    pending = [work for work in extractions if not is_current(work)]
    if not maker:  # whoever brings other regions has a separate folder for them
        refuse_dropped(pending)
        if not settings.running.overwrite:
            refuse_replacing(pending, regions)
    return ExtractionPlan(dataset, space, regions[0].geometry, regions, extractions, pending)


def _regions_of_flags(settings: Settings, layout: Grid | Axis, space: str) -> dict[Region, str]:
    """The regions of --roi and --whole-brain, each with its definition."""
    regions = make_regions(settings.regions, make_geometry(layout, space, settings.regions.surface), space)
    _check_overlaps(list(regions), settings)
    definitions = {}
    for region, definition in regions.items():
        if region.whole_brain and not settings.running.overwrite:
            stored = stored_brain_for(region, settings.output_dir, settings.denoising.denoise_label)
            region, definition = stored or (region, definition)
        definitions[region] = definition
    return definitions


def _refuse_other_kind(dataset: Dataset, settings: Settings) -> None:
    """The same run has the same name in each kind of input, and the stored denoising may not suit another."""
    label = settings.denoising.denoise_label
    if (kind := stored_kind(settings.output_dir, label)) not in (None, dataset.KIND):
        raise UsageError(
            f"The series labelled {label!r} in {settings.output_dir} came from {kind}, but this command "
            f"reads {dataset.source} ({dataset.KIND}). Give the same input as then, or keep the two apart "
            "with another --denoise-label or output folder."
        )


def _common_layout(
    dataset: Dataset, example: Run, resolution: str | None, tasks: Sequence[str]
) -> Grid | Axis:
    """The commonest grid or axis among the dataset's first participants, so that all jobs agree on it.

    Of paired `tasks`, the one that sorts first decides, whichever this job's people have.
    """
    wanted = parse_entities(example.stem)
    stem = join_entities(wanted | {"task": min(tasks)}) if tasks else example.stem
    layouts: list[Grid | Axis] = []
    n_people = 0
    for person in dataset.participants():
        of_person = []
        for run in dataset.like(person, stem):
            entities = parse_entities(run.stem)
            has_resolution = resolution is None or resolution_of(entities) == resolution_of(wanted)
            if has_resolution and entities.get("den") == wanted.get("den"):
                with suppress(UserError):  # reported when the run is extracted
                    of_person.append(open_bold(run.images).layout)
        if of_person:
            layouts += dict.fromkeys(of_person)
            n_people += 1
        if n_people == GRID_PEOPLE:
            break
    if grids := [layout for layout in layouts if isinstance(layout, Grid)]:
        return choose_grid(grids)
    return Counter(layouts).most_common(1)[0][0] if layouts else open_bold(example.images).layout


def _forget_failed(work: Extraction) -> None:
    """Remove the records of runs like this one that gave no series, and that the dataset no longer has."""
    files = work.files
    present = {run.stem for run in work.dataset.like(work.run.participant_id, files.stem)}
    for record in find_runs(files.output_dir, files.label, work.run.participant_id):
        stem = record.files.stem
        if record.files.folder != files.folder or stem in present or not is_like(stem, files.stem):
            continue
        if record.status in ("failed", "unfinished") and not record.regions():
            with suppress(OSError):
                record.files.record.unlink()


def _check_overlaps(regions: list[Region], settings: Settings) -> None:
    """Refuse an overlap in a pair that is known to be analysed; the pairs may also be named only later."""
    if settings.regions.whole_brain:  # it gives way to any region, and by default no others are paired
        regions = [region for region in regions if not region.whole_brain]
        if not (regions and settings.analysis.pair):
            return
    flat = np.concatenate([region.flat_indices for region in regions])
    if np.bincount(flat).max() == 1:
        return
    if settings.analysis_level != "group" and not settings.analysis.pair:
        log.warning("Some regions overlap. At the group level, name with --pair only regions that do not.")
        return
    voxels = {region.name: region.voxels for region in regions}
    named = [text for text in settings.analysis.pair if set(names_in_pair(text)) <= set(voxels)]
    if named or not settings.analysis.pair:
        for pair in choose_pairs(named, list(voxels)):
            check_apart({name: voxels[name] for name in pair})
