"""Stored series against the dataset as it is today: which runs were deleted from it, and which replaced.

The group level needs no images. So nothing is compared where the dataset is gone, or its files are dropped.
"""

import logging
import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.datasets.find import dataset_if_present
from sccn_bids.extraction.datasets.images_table import ImagesTable
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.series.reuse import would_extract_same
from sccn_bids.extraction.series.stored import (
    EXTRACTION_VERSION,
    StoredRun,
    find_runs,
    run_fingerprint,
    stored_kind,
)
from sccn_bids.files.bids.names import bare, parse_entities, participant_of, task_and_template
from sccn_bids.settings import Selection, Settings

log = logging.getLogger(__name__)
DELETED = "the image was deleted from the dataset; --keep-deleted uses the stored series all the same"


@dataclass(frozen=True)
class CurrentRuns:
    """The stored runs that still count. The mappings are by the runs' stems."""

    records: list[StoredRun]
    dataset: Dataset | None  # that BIDS_DIR and the flags name, unless it is gone
    removed: dict[str, str]  # why the other stored runs do not count
    images: dict[str, Run]  # those that the dataset still has


def current_runs(settings: Settings) -> CurrentRuns:
    """The label's stored runs, less those that a dataset which is still there no longer has."""
    selection = settings.selection
    keep_deleted = settings.inclusion.keep_deleted
    records = find_runs(settings.output_dir, settings.denoising.denoise_label)
    kind = stored_kind(settings.output_dir, settings.denoising.denoise_label)
    if selection.images_table and records:
        _check_table(selection.images_table, kind, records)
    named = dataset_if_present(settings.bids_dir, selection, kind)
    origins = {named: records} if named else {}
    if kind == ImagesTable.KIND and not selection.images_table:
        tables = stored_tables(records)
        origins = {
            ImagesTable(settings.bids_dir.absolute(), path): tables[path] for path in filter(_exists, tables)
        }

    removed: dict[str, str] = {}
    images: dict[str, Run] = {}
    for dataset, extracted in origins.items():
        stems = [record.files.stem for record in extracted]
        found, deleted = _find_images(dataset, stems)
        images |= found
        if not keep_deleted:
            removed |= dict.fromkeys(deleted, DELETED)
        if named or not keep_deleted:
            removed |= {stem: reason for stem in stems if (reason := dataset.rules_out(stem))}
    kept = [record for record in records if record.files.stem not in removed]
    return CurrentRuns(kept, named, removed, images)


def removed_runs(current: CurrentRuns, selection: Selection, wanted: set[str]) -> dict[str, str]:
    """Those of the chosen people, sessions and task. They are logged now, as they may explain an error."""
    sessions = bare(selection.session_label, "ses")
    removed = {}
    for stem, reason in current.removed.items():
        entities = parse_entities(stem)
        in_session = not sessions or entities.get("ses") in sessions
        of_task = selection.task_id in (None, entities.get("task"))
        if participant_of(stem) in wanted and in_session and of_task:
            removed[stem] = reason
    for reason in dict.fromkeys(removed.values()):
        stems = [stem for stem in removed if removed[stem] == reason]
        log.info("Leaving out %s: %s.", shortlist(stems, 4), reason)
    return removed


def stored_tables(records: Sequence[StoredRun]) -> dict[Path, list[StoredRun]]:
    """Each --images-table that runs were extracted from, with those runs."""
    tables = defaultdict(list)
    for record in records:
        with suppress(DataError):  # the cohort reports what is damaged
            series = next(filter(None, map(record.series, record.regions())), None)
            if series and series.options and (path := series.options.get("images_table")):
                tables[Path(path)].append(record)
    if len(tables) == 1:  # then failed runs, which have no sidecar, are from that one too
        return {path: list(records) for path in tables}
    return dict(tables)


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (never raises)


def _check_table(table: Path, kind: str | None, records: Sequence[StoredRun]) -> None:
    """A table that cannot choose among the series is refused, unless it is theirs, gone with its data."""
    if not _exists(table):
        origins = stored_tables(records)
        if not origins or any(path.name != table.name or _exists(path) for path in origins):
            raise MissingInputError(
                f"--images-table {table} does not exist. Check its path. If it is gone with the images, "
                "leave the flag out."
            )
    elif kind not in (None, ImagesTable.KIND):
        raise UsageError(
            f"--images-table cannot choose among series that came from {kind}. Leave it out, or extract its "
            "runs under another --denoise-label."
        )


def _find_images(dataset: Dataset, stems: Sequence[str]) -> tuple[dict[str, Run], list[str]]:
    """The runs that the dataset has, and the stems of those that were deleted from it.

    Where nobody has an image of a task in a template, that is a dataset which is gone, and no deletion.
    """

    def images_like(example: str, people: Collection[str]) -> dict[str, Run]:
        runs = (run for person in people for run in dataset.like(person, example))
        return {run.stem: run for run in runs if os.path.lexists(run.bold)}

    alike = defaultdict(list)
    for stem in stems:
        alike[task_and_template(stem)].append(stem)
    images: dict[str, Run] = {}
    deleted = []
    for group in alike.values():
        found = images_like(group[0], set(map(participant_of, group)))
        if found or images_like(group[0], dataset.participants()):
            images |= found
            deleted += [stem for stem in group if stem not in found]
    return images, deleted


def refuse_replaced(current: CurrentRuns, regions: Sequence[str]) -> None:
    """Raise DataError if a run's files would give other series of these regions than are stored.

    A fingerprint also changes when a file is merely copied or compressed again, so the content decides.
    """
    touched = {}
    for record in current.records:
        stem = record.files.stem
        if stem in current.images and _has_other_files(record, current.images[stem]):
            touched[stem] = record
    if not touched:
        return
    log.info(
        "The files of %s were touched since the extraction, so they are read to compare them with the "
        "series. Running the participant level again spares later analyses this check.",
        shortlist(touched, 3),
    )
    for stem in list(touched):
        if not would_extract_same(current.images[stem], touched.pop(stem), regions):
            perhaps = f", and perhaps those of {shortlist(touched, 3)}" if touched else ""
            raise DataError(
                f"The series are out of date: the image, mask, sidecar or confounds of {stem} have changed "
                f"since the extraction{perhaps}. Run the participant level again with the same options; it "
                "renews only what has changed."
            )


def _has_other_files(record: StoredRun, run: Run) -> bool:
    if record.status not in ("done", "excluded") or run.is_dropped():
        return False
    now = run_fingerprint(EXTRACTION_VERSION, record.denoising, run.source_digests())
    return now != record.run_fingerprint
