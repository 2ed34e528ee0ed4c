"""An extraction never replaces series of other settings unasked."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, MissingInputError, OutputError
from sccn_bids.extraction.denoising.strategies import describe_recipe
from sccn_bids.extraction.regions.voxels import Region
from sccn_bids.extraction.series.extract import Extraction
from sccn_bids.extraction.series.options import has_region_options
from sccn_bids.extraction.series.stored import find_whole_brain, read_run

log = logging.getLogger(__name__)


def refuse_replacing(pending: Iterable[Extraction], regions: Iterable[Region]) -> None:
    """Raise OutputError if these runs have finished series of another denoising, or of other nodes.

    Series that are only out of date are renewed freely.
    """
    load, people = cache(Region.load), defaultdict(set)
    by_name = {region.name: region for region in regions}
    for work in pending:
        record, recipe, person = read_run(work.files), work.recipe.to_json(), work.run.participant_id
        if record.status == "done" and record.denoising != recipe:
            people[f"stored with {describe_recipe(record.denoising)}, not {describe_recipe(recipe)}"].add(
                person
            )
        for name, (digest, definition) in work.regions.items():
            with suppress(DataError):  # a damaged series is no loss
                series = record.series(name)
                if not series or series.region_fingerprint == digest:
                    continue
                same_options = has_region_options(series, work.options[name])
                if not _renews(load(series.region_path), by_name[name], same_options):
                    people[f"{name} ({series.definition}) would get other nodes ({definition})"].add(person)
    if people:
        lines = "".join(f"\n  {shortlist(sorted(own), 4)}: {change}" for change, own in people.items())
        raise OutputError(
            f"That would replace stored series which were made with other settings:{lines}\n"
            "Give the settings that they were made with, keep both with another --denoise-label, or replace "
            "them with --overwrite."
        )


def _renews(stored: Region, asked: Region, same_options: bool) -> bool:
    """Whether only the nodes' labels change, or new images have brought the same region to a new grid."""
    if stored.geometry != asked.geometry:
        return same_options
    return np.array_equal(stored.voxels, asked.voxels)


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
    then, now = (np.ravel_multi_index(region.voxels.T, brain.geometry.shape) for region in (stored, brain))
    _, in_stored, in_brain = np.intersect1d(then, now, return_indices=True)
    if not np.array_equal(stored.labels[in_stored], brain.labels[in_brain]):
        return None
    log.info(
        "The whole brain stays as it is stored, with %s nodes. --overwrite extracts this release's %s.",
        *(f"{len(region.voxels):,}" for region in (stored, brain)),
    )
    return stored, series.definition
