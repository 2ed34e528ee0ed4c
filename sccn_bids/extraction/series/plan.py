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
from sccn_bids.extraction.datasets.dataset import Dataset, is_like
from sccn_bids.extraction.datasets.find import open_dataset
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.denoising.strategies import make_recipe
from sccn_bids.extraction.regions.atlas import atlas_spaces, surface_spaces
from sccn_bids.extraction.regions.brain import coarser_share
from sccn_bids.extraction.regions.checks import check_apart
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.regions.pairs import choose_pairs
from sccn_bids.extraction.regions.resolve import check_regions, make_regions
from sccn_bids.extraction.regions.voxels import Region
from sccn_bids.extraction.series.extract import WRITERS, Extraction
from sccn_bids.extraction.series.options import options_by_region
from sccn_bids.extraction.series.replacing import refuse_dropped, refuse_replacing, stored_brain_for
from sccn_bids.extraction.series.scans import VolumeScan, open_scan
from sccn_bids.extraction.series.stored import (
    EXTRACTION_VERSION,
    RunFiles,
    check_label,
    find_runs,
    read_run,
    region_path,
    run_fingerprint,
    stored_kind,
)
from sccn_bids.files.bids.derivative import IGNORED_ON_SURFACES, add_to_bidsignore
from sccn_bids.files.bids.entities import join_entities, parse_entities, template_of
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid, choose_grid
from sccn_bids.settings import Settings

log = logging.getLogger(__name__)
VOTERS = 50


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

    def only(self, people: Collection[str]) -> "ExtractionPlan":
        """The part of the plan that is theirs."""
        runs, pending = (
            [work for work in own if work.run.participant_id in people] for own in (self.runs, self.pending)
        )
        return replace(self, runs=runs, pending=pending)

    def begin(self) -> None:
        """Write what the runs' extractions need, and mark them unfinished, in case this job is killed."""
        self._save_regions()
        if not isinstance(self.geometry, Grid):
            add_to_bidsignore(self.runs[0].files.output_dir, IGNORED_ON_SURFACES)
        for work in self.pending:
            work.record("unfinished").save()
        for work in {work.files.folder: work for work in self.runs}.values():
            _forget_failed(work, self.dataset)

    def _save_regions(self) -> None:
        first = self.runs[0]
        for region in self.regions:
            path = region_path(first.files.output_dir, region.name, first.regions[region.name][0])
            try:
                Region.load(path)
            except DataError:
                region.save(path)

    @property
    def whole_brain(self) -> bool:
        return any(region.whole_brain for region in self.regions)

    def _sizes(self, voxel_mm: float | None) -> list[int]:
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
                n_volumes += open_scan(work.run.images).n_volumes
            stored = (work.files.of_region(name, "timeseries.npy") for name in work.regions)
            replaced += sum(path.stat().st_size for path in stored if path.is_file())
        return n_volumes, replaced

    def memory_mb(self, work: Extraction, voxel_mm: float | None = None) -> int:
        """An upper estimate for one worker: the program, the sampled series and those being written."""
        try:
            scan = open_scan(work.run.images)
        except UserError:
            return 200
        sizes, n_volumes = self._sizes(voxel_mm), scan.n_volumes
        if isinstance(scan, VolumeScan) and (voxel_mm or self.regions[0].finer_mm):
            held = scan.values_averaged(
                voxel_mm or np.linalg.norm(self.geometry.affine[:3, 0]).item(), sum(sizes)
            )
        else:
            held = scan.values_held(self.geometry, sum(sizes), work.recipe.smoothing_fwhm)
        filtering = 6 * n_volumes**2 if work.recipe.high_pass or work.recipe.low_pass else 0
        values = held + (sum(sorted(sizes)[-WRITERS - 1 :]) + 30_000) * n_volumes + 2 * filtering
        return 200 + (4 * values + 600 * sum(sizes)) // MB


class OwnRegions(Protocol):
    """Regions that no flag names, such as the sub-areas of saved findings."""

    @property
    def spaces(self) -> list[str]:
        """The templates to prefer."""

    def make(self, layout: Grid | Axis, space: str) -> dict[Region, str]:
        """Each region for such data, with its definition in words."""


def plan_extraction(settings: Settings, own: OwnRegions | None = None) -> ExtractionPlan:
    """Check the flags and the inputs, and compare with what is stored. Writes nothing."""
    make_recipe(settings.denoising)  # a mistake in the flags is named before one in the files
    check_label(label := settings.denoising.denoise_label)
    if not own:
        check_regions(settings.regions)
    spaces = own.spaces if own else [*atlas_spaces(settings.regions), *surface_spaces(settings.regions)]
    dataset = open_dataset(settings.bids_dir, settings.selection)
    _refuse_other_kind(dataset, settings)
    tasks = Pairing.of(settings.inclusion.paired).tasks
    runs = dataset.choose(settings.selection, spaces, tasks)
    recipe = make_recipe(settings.denoising, dataset.default_strategy)
    space = str(template_of(parse_entities(runs[0].stem)))
    layout = _common_layout(dataset, runs[0], settings.selection.resolution, tasks)
    if own:
        regions = own.make(layout, space)
    else:
        regions = make_regions(
            settings.regions, make_geometry(layout, space, settings.regions.surface), space
        )
        _check_overlaps(list(regions), settings)
        if not settings.running.overwrite:
            regions = _with_stored_brain(regions, settings)
    geometry = next(iter(regions)).geometry
    described = {region.name: (region.fingerprint, definition) for region, definition in regions.items()}
    output_dir, bids_dir = settings.output_dir.absolute(), settings.bids_dir.absolute()
    options, work = options_by_region(settings), []
    made_by = dataset.KIND, dataset.versions()
    for run in runs:
        files = RunFiles(output_dir, run.stem, label)
        digest = run_fingerprint(EXTRACTION_VERSION, recipe.to_json(), run.source_digests())
        work.append(Extraction(run, files, recipe, described, digest, bids_dir, options, *made_by))
    pending = [one for one in work if not _is_current(one)]
    if not own:  # whoever brings regions of their own has a folder of their own for them
        refuse_dropped(pending)
        if not settings.running.overwrite:
            refuse_replacing(pending, regions)
    return ExtractionPlan(dataset, space, geometry, list(regions), work, pending)


def _with_stored_brain(regions: dict[Region, str], settings: Settings) -> dict[Region, str]:
    where = settings.output_dir, settings.denoising.denoise_label
    return dict(
        (stored_brain_for(region, *where) if region.whole_brain else None) or (region, definition)
        for region, definition in regions.items()
    )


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
    stem = join_entities(parse_entities(example.stem) | {"task": min(tasks)}) if tasks else example.stem
    votes, n_voters = list[Grid | Axis](), 0
    for runs in dataset.everyones_like(stem, resolution):
        own = {}
        for run in runs:
            with suppress(UserError):  # reported when the run is extracted
                own[open_scan(run.images).layout] = run
        votes += own
        n_voters += bool(own)
        if n_voters == VOTERS:
            break
    if grids := [one for one in votes if isinstance(one, Grid)]:
        return choose_grid(grids)
    return Counter(votes).most_common(1)[0][0] if votes else open_scan(example.images).layout


def _forget_failed(work: Extraction, dataset: Dataset) -> None:
    """Remove the records of runs like this one that gave no series, and that the dataset no longer has."""
    files, person = work.files, work.run.participant_id
    images = {run.stem for run in dataset.like(person, files.stem)}
    for record in find_runs(files.output_dir, files.label, person):
        own = record.files
        if own.folder != files.folder or own.stem in images or not is_like(own.stem, files.stem):
            continue
        if record.status in ("failed", "unfinished") and not record.regions():
            with suppress(OSError):
                own.record.unlink()


def _is_current(work: Extraction) -> bool:
    record = read_run(work.files)
    if work.run.is_dropped() and record.denoising == work.recipe.to_json():
        work = replace(work, run_fingerprint=record.run_fingerprint)
    if record.run_fingerprint != work.run_fingerprint or record.status not in ("done", "excluded"):
        return False
    if record.status == "excluded":
        return True
    try:
        return work.files.qc.is_file() and all(
            (series := record.series(name))
            and series.fingerprint == work.series_fingerprint(name)
            and series.verified_checksum()
            for name in work.regions
        )
    except DataError:
        return False


def _check_overlaps(regions: list[Region], settings: Settings) -> None:
    """Refuse an overlap in a pair that is known to be analysed; the pairs may also be named only later."""
    if settings.regions.whole_brain:  # it gives way to any region, and by default no others are paired
        regions = [region for region in regions if not region.whole_brain]
        if not (regions and settings.analysis.pair):
            return
    shape = regions[0].geometry.shape
    flat = np.concatenate([np.ravel_multi_index(region.voxels.T, shape) for region in regions])
    if np.bincount(flat).max() == 1:
        return
    if settings.analysis_level != "group" and not settings.analysis.pair:
        log.warning("Some regions overlap. At the group level, name with --pair only regions that do not.")
        return
    voxels = {region.name: region.voxels for region in regions}
    named = [text for text in settings.analysis.pair if {*map(str.strip, text.split(":"))} <= set(voxels)]
    for pair in choose_pairs(named, list(voxels)) if named or not settings.analysis.pair else []:
        check_apart({name: voxels[name] for name in pair})
