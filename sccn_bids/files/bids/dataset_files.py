"""Finding a dataset's files: its BOLD images, and their sidecars.

pybids walks the dataset, keeps the index of --bids-database-dir, and finds the images. It is asked only for
what it reads from the end of a path. It takes any other entity from its first match in the absolute path,
so under a folder `sub-study_task-x` all files have that subject and task. A layout could be configured
otherwise, but a saved index may be anyone's.
"""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, OutputError, UsageError
from sccn_bids.files.bids.names import parse_entities
from sccn_bids.files.images.nifti import reading
from sccn_bids.files.tables.opening import require

DATABASE = "layout_index.sqlite"
# fMRIPrep 20.2 writes `part-` after `desc-`.
VOLUME_ENDING = r"_desc-preproc(_part-[a-z]+)?_bold\.nii(\.gz)?"
SURFACE_ENDING = r"(_desc-preproc)?_bold\.(dtseries\.nii|func\.gii)"
BOLD_NAME = re.compile(rf"sub-([^/]*{VOLUME_ENDING}|((?!_desc-)[^/])*{SURFACE_ENDING})$")
EXTENSIONS = [".nii", ".nii.gz", ".dtseries.nii", ".func.gii"]


def is_surface(path: Path) -> bool:
    """Whether this is the name of a CIFTI or GIFTI run."""
    return bool(re.search(f"{SURFACE_ENDING}$", path.name))


def func_files(root: Path, pattern: str, participant_id: str = "sub-*") -> Iterator[Path]:
    """The files in `func` folders that match a glob."""
    for folder in ("func", "ses-*/func"):
        yield from root.glob(f"{participant_id}/{folder}/{pattern}")


def bold_files(root: Path, participant_id: str = "sub-*") -> Iterator[Path]:
    """The preprocessed BOLD images, found without an index, which takes seconds in a large dataset."""
    return (path for path in func_files(root, "sub-*_bold.*", participant_id) if BOLD_NAME.match(path.name))


def sidecars_of(bold: Path, root: Path) -> list[Path]:
    """The image's sidecar if it has one, then those that it inherits, the nearest first.

    pybids' `get_metadata` does not name the files, which fingerprints need, and one damaged sidecar would
    stop its index for everyone. Its `get_nearest` also returns sidecars with entities that the image lacks,
    such as another `res-`, and is 70 times slower for 330 runs.
    """
    entities = parse_entities(bold.name).items()
    folders = [folder for folder in bold.parents if folder.is_relative_to(root)]
    return [
        path
        for folder in folders
        for path in sorted(folder.glob("*bold.json"), key=lambda path: -len(path.name))
        if parse_entities(path.name).items() <= entities and not path.name.startswith(".")
    ]


def read_sidecar(path: Path) -> dict[str, Any]:
    """The object in a JSON file; empty if the file holds anything else."""
    require(path)
    with reading(path):
        content = json.loads(path.read_bytes())
    return content if isinstance(content, dict) else {}


def index_bold(root: Path, people: list[str], database_dir: Path | None) -> list[Path]:
    """These people's preprocessed BOLD images, in any space. A database is made if it is not there."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about dataset_description.json, which nothing here depends on
        layout = _index(root, people) if database_dir is None else _from_database(root, database_dir)
        found = layout.get(suffix="bold", extension=EXTENSIONS, return_type="filename")
    relative = [Path(name).relative_to(layout.root) for name in found]
    wanted = set(people)
    images = sorted(
        root / path for path in relative if path.parts[0] in wanted and BOLD_NAME.match(path.name)
    )
    if database_dir is not None:
        on_disk = {path for person in people for path in bold_files(root, person)}
        if not any(map(is_surface, images)):  # release 0.1.0 indexed none, and its index is still good
            images = sorted([*images, *filter(is_surface, on_disk)])
        if changed := sorted(path.name for path in on_disk.symmetric_difference(images)):
            raise DataError(
                f"The index in {database_dir} is out of date for {shortlist(changed, 3)}. "
                f"Delete {database_dir / DATABASE} to have it made again."
            )
    return images


def _index(root: Path, people: list[str] | None, database_dir: Path | None = None) -> Any:
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    # pybids matches these against paths that start with a slash at the root, and skips whole folders.
    subjects = "|".join(map(re.escape, people)) if people else "sub-[^/]+"
    ignore = [
        re.compile(rf"^/(?!({subjects})(/|$))[^/]"),
        re.compile(r"^/[^/]+/(ses-[^/]+/)?(?!ses-|func(/|$))[^/]"),
        re.compile(rf"/func/(?!{BOLD_NAME.pattern})"),
    ]
    indexer = BIDSLayoutIndexer(validate=False, ignore=ignore, index_metadata=False)
    try:
        return BIDSLayout(root, validate=False, config=["bids"], indexer=indexer, database_path=database_dir)
    except (ValueError, OSError) as error:
        raise DataError(
            f"Cannot index {root}: {error}. Check it and its dataset_description.json."
        ) from error


def _from_database(root: Path, folder: Path) -> Any:
    from bids.layout import BIDSLayout

    if not (folder / DATABASE).exists():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Other jobs may be indexing too, so the database appears whole.
            with TemporaryDirectory(prefix=".tmp-", dir=folder, ignore_cleanup_errors=True) as temporary:
                _index(root, None, Path(temporary)).connection_manager.engine.dispose()
                Path(temporary, DATABASE).replace(folder / DATABASE)
        except OSError as error:
            raise OutputError(f"Cannot write --bids-database-dir {folder}: {error.strerror}.") from error
    try:
        layout = BIDSLayout(database_path=folder, validate=False)
    except Exception as error:  # SQLAlchemy's, or pybids' if the indexed folder has gone
        raise DataError(
            f"Cannot use the index in {folder}. Name an empty folder to make a new one."
        ) from error
    if Path(layout.root).resolve() != root.resolve():
        raise UsageError(
            f"--bids-database-dir {folder} indexes {layout.root}, not {root}. Name an empty folder."
        )
    return layout
