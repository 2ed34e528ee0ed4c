"""Which reader BIDS_DIR and the flags call for, and what to tell the user if none does."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.extraction.datasets.dataset import Dataset, PipelineOutput
from sccn_bids.extraction.datasets.fmriprep import Fmriprep
from sccn_bids.extraction.datasets.images_table import ImagesTable
from sccn_bids.extraction.datasets.xcpd import DENOISED, Xcpd
from sccn_bids.settings import Selection

# Where several kinds are found, the first wins.
PIPELINES: tuple[type[PipelineOutput], ...] = (Fmriprep, Xcpd)

MOST_FILES = 20_000  # that are looked at, to describe a folder that no reader takes
# What a file is, and which program's output a folder is, by a pattern of the paths in it.
READABLE = {
    r"\.dtseries\.nii$": "CIFTI series",
    r"\.func\.gii$": "GIFTI",
    r"(?<!scalar)(?<!label)(?<!conn)(?<!series)\.nii(\.gz)?$": "NIfTI",
}
UNREADABLE = {
    r"\.(pconn|dconn)\.nii$|_relmat\.tsv$": "connectivity matrices",
    r"\.ptseries\.nii$|_timeseries\.(tsv|1D)$": "series of parcels",
    r"\.(dcm|ima)$": "DICOM",
    r"\.img$": "Analyze",
    r"\.brik(\.gz)?$": "AFNI",
    r"\.(mgz|mgh|mnc)$": "MGH or MINC",
}
LAYOUTS = {
    r"MNINonLinear/": "the HCP pipelines' output",
    r"_reg-\w+_desc-preproc_bold\.": "C-PAC's output",
    r"(^|/)conn_[^/]*\.mat$": "a CONN project",
    r"^sub-[^/]+/(ses-[^/]+/)?func/(?!.*_(space|desc)-).*_bold\.nii": "a raw BIDS dataset",
}
PIPELINE_FOLDER = (
    "the folder that holds sub-*/func/*_desc-preproc_bold.nii.gz, *_desc-denoised_bold.nii.gz, "
    "*_bold.dtseries.nii or *_bold.func.gii"
)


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
        + _describe_folder(bids_dir)
    )


def find_dataset(bids_dir: Path, selection: Selection, kind: str | None = None) -> Dataset | None:
    """Like `open_dataset`, but None if it is gone or not of this `kind`. Refuses several of one kind."""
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


def dataset_if_present(bids_dir: Path, selection: Selection, kind: str | None = None) -> Dataset | None:
    """Like `find_dataset`, but None also where there are several, since the group level works without it."""
    try:
        return find_dataset(bids_dir, selection, kind)
    except UsageError:
        return None


def dataset_of(image: Path, bids_dir: Path, selection: Selection) -> Dataset:
    """The dataset that holds this image, even where `open_dataset` would prefer another beside it."""
    if selection.images_table:
        return open_dataset(bids_dir, selection)
    if not image.is_relative_to(bids_dir):
        raise UsageError(f"{image} is not inside {bids_dir}. Give the dataset that holds it as bids_dir.")
    xcpd = _find_output(bids_dir, Xcpd) if DENOISED.match(image.name) else None
    return xcpd or open_dataset(bids_dir, selection)


def _find_output(bids_dir: Path, reader: type[PipelineOutput]) -> Dataset | None:
    if reader(bids_dir).is_there():
        return reader(bids_dir)
    folders = sorted({path for pattern in reader.FOLDERS for path in bids_dir.glob(pattern)})
    found = [dataset for dataset in map(reader, folders) if dataset.is_there()]
    found = [dataset for dataset in found if dataset.has_images()] or found
    if len(found) > 1:
        raise UsageError(
            f"There are several preprocessed datasets: {shortlist(dataset.root for dataset in found)}. "
            "Give one as BIDS_DIR."
        )
    return found[0] if found else None


def _describe_folder(folder: Path) -> str:
    """A few sentences on what it holds and how to go on, from the names of its first files."""
    names = list(islice(_file_names(folder), MOST_FILES))
    by_kind = {}
    for pattern, kind in (READABLE | UNREADABLE).items():
        if matches := [name for name in names if re.search(pattern, name, re.IGNORECASE)]:
            by_kind[kind] = matches
    if not by_kind:
        return f"It holds no images. Give {PIPELINE_FOLDER}, or list other images in an --images-table."
    layouts = [layout for pattern, layout in LAYOUTS.items() if any(map(re.compile(pattern).search, names))]
    guess = f"It looks like {layouts[0]}. " if layouts else ""
    among = f"Among its first {MOST_FILES:,} files are" if len(names) == MOST_FILES else "Its files are"
    lines = "".join(f"\n  {kind}: {len(files):,}, such as {files[0]}" for kind, files in by_kind.items())
    convert = "" if by_kind.keys() & READABLE.values() else ", once they are saved as NIfTI, CIFTI or GIFTI"
    matrices = " `sccn matrices` analyses ready matrices." if "connectivity matrices" in by_kind else ""
    return (
        f"{guess}{among}:{lines}\n"
        f"List preprocessed runs in an --images-table{convert}. Or give {PIPELINE_FOLDER}, or run fMRIPrep "
        f"first.{matrices}"
    )


def _file_names(folder: Path) -> Iterator[str]:
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        start = Path(parent).relative_to(folder)
        yield from ((start / name).as_posix() for name in sorted(files) if not name.startswith("."))
