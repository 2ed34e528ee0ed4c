"""Stored series against a later command: which it can use as they are, and which it must not replace.

Fingerprints say whether a series is current. The options in its sidecar say how its region was asked for.
"""

import filecmp
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, MissingInputError, OutputError
from sccn_bids.extraction.datasets.run import Run, lacks_content
from sccn_bids.extraction.denoising.cleaner import UnusableRunError
from sccn_bids.extraction.denoising.strategies import Recipe, describe_recipe
from sccn_bids.extraction.regions.atlas import IMAGE
from sccn_bids.extraction.regions.region import BRAIN, Region
from sccn_bids.extraction.regions.syntax import parse_rois
from sccn_bids.extraction.series.bold import VolumeBold, open_bold
from sccn_bids.extraction.series.extract import (
    DenoisedRegion,
    Extraction,
    OpenedRun,
    denoise,
    nodes_by_region,
    open_run,
)
from sccn_bids.extraction.series.sampling import first_volume_checksum
from sccn_bids.extraction.series.stored import (
    StoredRun,
    StoredSeries,
    find_series,
    find_whole_brain,
    pack,
    read_run,
    series_fingerprint,
)
from sccn_bids.settings import Regions, Selection, Settings
from sccn_bids.settings.catalogue import OPTIONS
from sccn_bids.settings.values import path

log = logging.getLogger(__name__)
ROUNDING = 0.01  # of a series' standard deviation: so much may it differ between machines
ATLAS_KEYS = tuple(item.name for item in fields(Regions) if item.name not in ("roi", "whole_brain"))
# Who is extracted, and how the images are indexed, does not decide anyone's series.
RUN_KEYS = tuple(
    item.name for item in fields(Selection) if item.name not in ("participant_label", "bids_database_dir")
)


def is_current(work: Extraction) -> bool:
    """Whether the run was extracted from these files with these settings, and all that it gave is intact."""
    record = read_run(work.files)
    if record.status not in ("done", "excluded"):
        return False
    cannot_be_compared = work.run.is_dropped() and record.denoising == work.recipe.to_json()
    if record.run_fingerprint != work.run_fingerprint and not cannot_be_compared:
        return False
    if record.status == "excluded":
        return True
    try:
        for region in work.regions:
            series = record.series(region.name)
            if not series or series.fingerprint != series_fingerprint(
                record.run_fingerprint, region.fingerprint
            ):
                return False
            series.verified_checksum()
    except DataError:
        return False
    return work.files.qc.is_file()


def would_extract_same(run: Run, record: StoredRun, names: Sequence[str]) -> bool:
    """Whether the run's files give what is stored of these regions. Reads the image, and writes nothing."""
    stored = list(filter(None, map(record.series, names)))
    if any(lacks_content(file) for file in (run.mask, *run.tables, *run.sidecars()) if file):
        return not stored or _has_first_volume(run, stored[0])
    recipe = Recipe.from_json(record.denoising)
    regions = [Region.load(series.region_path) for series in stored]
    try:
        opened = open_run(run, recipe)
        if not stored:
            return record.status == "done"
        samples = opened.bold.sample(regions, run.mask, opened.cleaner.kept, recipe.smoothing_fwhm)
    except UnusableRunError:
        return record.status == "excluded"
    except (DataError, MissingInputError):
        return False
    return all(
        _is_same_series(series, opened, denoise(samples, opened.cleaner, nodes))
        for series, nodes in zip(stored, nodes_by_region(regions), strict=True)
    )


def _has_first_volume(run: Run, series: StoredSeries) -> bool:
    """This is all that can be compared of a volume whose other files are dropped."""
    if series.first_volume_checksum is None or not isinstance(open_bold(run.images), VolumeBold):
        return True
    return first_volume_checksum(run.bold) == series.first_volume_checksum


def _is_same_series(series: StoredSeries, opened: OpenedRun, denoised: DenoisedRegion) -> bool:
    values = denoised.series
    now = pack(denoised.valid), values.shape[1], opened.tr
    if now != (series.valid_voxels, series.n_volumes, series.repetition_time):
        return False
    fd_now, fd_then = np.array([opened.confounds.mean_fd, series.mean_fd], float)
    tolerance = ROUNDING * values.std(axis=1, keepdims=True)
    values -= np.load(series.path, mmap_mode="r")
    agrees = np.abs(values, out=values) <= tolerance
    return bool(agrees.all() and np.isclose(fd_now, fd_then, equal_nan=True))


def refuse_replacing(pending: Iterable[Extraction], regions: Sequence[Region]) -> None:
    """Raise OutputError if these runs have finished series of another denoising, or of other nodes.

    Series that are only out of date are renewed freely.
    """
    load_region = cache(Region.load)
    people_by_change = defaultdict(set)
    for work in pending:
        record = read_run(work.files)
        asked = work.recipe.to_json()
        if record.status == "done" and record.denoising != asked:
            change = f"stored with {describe_recipe(record.denoising)}, not {describe_recipe(asked)}"
            people_by_change[change].add(work.run.participant_id)
        for request, region in zip(work.regions, regions, strict=True):
            with suppress(DataError):  # a damaged series is no loss
                series = record.series(request.name)
                if not series or series.region_fingerprint == request.fingerprint:
                    continue
                stored = load_region(series.region_path)
                if stored.geometry == region.geometry:  # then only the nodes' labels may change
                    is_same_region = np.array_equal(stored.voxels, region.voxels)
                else:  # new images may have brought the same region to a new grid
                    is_same_region = _has_region_options(series, request.options)
                if not is_same_region:
                    change = (
                        f"{request.name} ({series.definition}) would get other nodes ({request.definition})"
                    )
                    people_by_change[change].add(work.run.participant_id)
    if people_by_change:
        lines = [
            f"\n  {shortlist(sorted(people), 4)}: {change}" for change, people in people_by_change.items()
        ]
        raise OutputError(
            f"That would replace stored series which were made with other settings:{''.join(lines)}\n"
            "Give the settings that they were made with, keep both with another --denoise-label, or replace "
            "them with --overwrite."
        )


def refuse_dropped(pending: Iterable[Extraction]) -> None:
    """An extraction that is bound to fail would put the run's other series out of use."""
    dropped = [work for work in pending if work.run.is_dropped() and read_run(work.files).status == "done"]
    if dropped:
        raise MissingInputError(
            f"The content of {shortlist((work.run.bold for work in dropped), 3)} is not there, so nothing "
            "more can be extracted from it. Fetch it with datalad get, or analyse the series as stored."
        )


def stored_brain_for(brain: Region, output_dir: Path, label: str) -> tuple[Region, str] | None:
    """The stored whole brain and its definition, if it differs from `brain` only in where its edge runs.

    Releases draw that edge differently, and a study goes on with the brain that it began with.
    """
    series = find_whole_brain(output_dir, label)
    if not series or series.region_fingerprint == brain.fingerprint:
        return None
    try:
        stored = Region.load(series.region_path)
    except DataError:
        return None
    if (stored.geometry, stored.finer_mm) != (brain.geometry, brain.finer_mm):
        return None
    _, in_stored, in_brain = np.intersect1d(stored.flat_indices, brain.flat_indices, return_indices=True)
    if not np.array_equal(stored.labels[in_stored], brain.labels[in_brain]):
        return None
    log.info(
        "The whole brain stays as it is stored, with %s nodes. --overwrite extracts this release's %s.",
        f"{len(stored.voxels):,}",
        f"{len(brain.voxels):,}",
    )
    return stored, series.definition


def options_by_region(settings: Settings) -> dict[str, dict[str, Any]]:
    """What each region's sidecars hold as `Options`. Files have absolute paths."""
    regions = settings.regions
    shared = {key: _as_json(getattr(regions, key)) for key in ATLAS_KEYS}
    shared |= {key: _as_json(getattr(settings.selection, key)) for key in RUN_KEYS}
    if regions.atlas and os.path.isfile(atlas := Path(regions.atlas).expanduser()):  # noqa: PTH113
        shared["atlas"] = _as_json(atlas)
    options = {}
    for name, definition in parse_rois(regions.roi).items():
        if IMAGE.search(definition):
            definition = _as_json(Path(definition).expanduser())
        options[name] = shared | {"roi": f"{name}={definition}"}
    if regions.whole_brain:
        options[BRAIN] = shared | {"roi": None, "whole_brain": True}
    return options


def _as_json(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value.absolute())
    return [_as_json(item) for item in value] if isinstance(value, tuple) else value


def common_options(stored: list[StoredSeries]) -> dict[str, Any]:
    """The options of one command that extracts all these series.

    Empty if there is no such command: the regions have different atlases, or sidecars without options.
    """
    known = [(series.region, series.options) for series in stored if series.options]
    by_region = dict(reversed(known))
    atlases = {repr([options[key] for key in ATLAS_KEYS]) for options in by_region.values()}
    if len(atlases) != 1 or set(by_region) != {series.region for series in stored}:
        return {}
    first = known[0][1]
    common = {key: first[key] for key in ATLAS_KEYS}
    for key in RUN_KEYS:
        if all(options[key] == first[key] for _, options in known):
            common[key] = first[key]
    common["roi"] = [by_region[name]["roi"] for name in sorted(by_region) if by_region[name]["roi"]]
    common["whole_brain"] = any(options["whole_brain"] for options in by_region.values())
    return common


def with_options(settings: Settings, options: dict[str, Any]) -> Settings:
    """The settings with the regions of `common_options`, and its choice of runs where they make none."""
    regions, selection = {}, {}
    for key, value in options.items():
        if value and OPTIONS[key].convert is path:
            value = list(map(Path, value)) if isinstance(value, list) else Path(value)
        if isinstance(value, list):
            value = tuple(value)
        if key not in RUN_KEYS:
            regions[key] = value
        elif not getattr(settings.selection, key):
            selection[key] = value
    return replace(settings, regions=Regions(**regions), selection=replace(settings.selection, **selection))


def regions_are_stored(settings: Settings) -> bool:
    """Whether the stored regions of these names were extracted with these very options."""
    asked = options_by_region(settings)
    stored = find_series(settings.output_dir, settings.denoising.denoise_label)
    found = {series.region for series in stored if _has_region_options(series, asked.get(series.region))}
    return bool(asked) and found == set(asked)


def _has_region_options(series: StoredSeries, asked: dict[str, Any] | None) -> bool:
    """Whether the series' region was defined by these of `options_by_region`."""
    if not (series.options and asked):
        return False
    return all(_is_same_option(series.options[key], asked[key]) for key in (*ATLAS_KEYS, "roi"))


def _is_same_option(stored: Any, asked: Any) -> bool:
    """A file stays the same when its study is moved or copied: it keeps its name, and its content."""
    if isinstance(stored, list) and isinstance(asked, list):
        return all(map(_is_same_option, stored, asked))
    then, now = (re.fullmatch(r"(?s)(\w+=)?(/.*)", str(value)) for value in (stored, asked))
    if stored == asked or not (then and now):
        return bool(stored == asked)
    old, new = Path(then[2]), Path(now[2])
    try:
        return old.name == new.name and filecmp.cmp(old, new, shallow=False)
    except OSError:
        return not os.path.exists(old)  # noqa: PTH110 (never raises)
