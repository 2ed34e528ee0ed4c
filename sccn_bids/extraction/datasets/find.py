"""Which reader BIDS_DIR and the flags call for."""

import os
from contextlib import suppress
from pathlib import Path

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.datasets.fmriprep import Fmriprep
from sccn_bids.extraction.datasets.images_table import ImagesTable
from sccn_bids.extraction.datasets.survey import describe_folder
from sccn_bids.extraction.datasets.xcpd import DENOISED, Xcpd
from sccn_bids.settings import Selection

# Where several kinds are found, the first wins.
PIPELINES: tuple[type[Fmriprep | Xcpd], ...] = (Fmriprep, Xcpd)


def open_dataset(bids_dir: Path, selection: Selection) -> Dataset:
    """The runs of --images-table; else the output of a pipeline, which is `bids_dir` or lies under it."""
    if not bids_dir.is_dir():
        raise MissingInputError(
            f"BIDS_DIR {bids_dir} is not a folder. Check the path, and in a container its mounts."
        )
    if selection.images_table:
        return ImagesTable(bids_dir.absolute(), selection.images_table.absolute(), selection.space)
    if dataset := find_dataset(bids_dir, selection):
        return dataset
    raise MissingInputError(
        f"There is no fMRIPrep output in {bids_dir.absolute()} or under its derivatives folder, nor XCP-D's. "
        + describe_folder(bids_dir)
    )


def find_dataset(bids_dir: Path, selection: Selection, kind: str | None = None) -> Dataset | None:
    """The same, or None if it is gone; with `kind`, only one of that kind. Refuses several of one kind."""
    bids_dir = bids_dir.absolute()
    if table := selection.images_table:
        is_there = kind in (None, ImagesTable.KIND) and os.path.exists(table)  # noqa: PTH110 (never raises)
        return ImagesTable(bids_dir, table.absolute(), selection.space) if is_there else None
    without_images = None
    for reader in PIPELINES:
        if kind in (None, reader.KIND) and (dataset := _find_output(bids_dir, reader)):
            if dataset.has_images():
                return dataset
            without_images = without_images or dataset
    return without_images


def dataset_at_hand(bids_dir: Path | None, selection: Selection, kind: str | None = None) -> Dataset | None:
    """For the checks of the group level, which works without it, and so also where there are several."""
    with suppress(UsageError):
        return find_dataset(bids_dir, selection, kind) if bids_dir else None
    return None


def dataset_of(image: Path, bids_dir: Path, selection: Selection) -> Dataset:
    """The one that holds this image, even where `open_dataset` would prefer another beside it."""
    if selection.images_table:
        return open_dataset(bids_dir, selection)
    if not image.is_relative_to(bids_dir):
        raise UsageError(f"{image} is not inside {bids_dir}. Give the dataset that holds it as bids_dir.")
    xcpd = _find_output(bids_dir, Xcpd) if DENOISED.match(image.name) else None
    return xcpd or open_dataset(bids_dir, selection)


def _find_output(bids_dir: Path, reader: type[Fmriprep | Xcpd]) -> Dataset | None:
    if (own := reader(bids_dir)).is_there():
        return own
    folders = sorted({path for pattern in reader.FOLDERS for path in bids_dir.glob(pattern)})
    found = [reader(folder) for folder in folders if reader(folder).is_there()]
    found = [dataset for dataset in found if dataset.has_images()] or found
    if len(found) > 1:
        raise UsageError(
            f"There are several preprocessed datasets: {shortlist(one.root for one in found)}. "
            "Give one as BIDS_DIR."
        )
    return found[0] if found else None
