"""How a job starts Apptainer: cut off from the host but for the study's folders, at the same paths."""

import os
import re
import shlex
from collections.abc import Iterable
from pathlib import Path

from sccn_bids.cli.slurm.cluster import Cluster
from sccn_bids.extraction.datasets.images_table import ImagesTable
from sccn_bids.extraction.regions import atlas_archive, meshes
from sccn_bids.extraction.regions.surface_atlas import atlas_files
from sccn_bids.extraction.regions.syntax import parse_rois
from sccn_bids.extraction.series.stored import find_runs
from sccn_bids.settings import Settings, values
from sccn_bids.study.series.check_dataset import stored_tables

IMAGE_ATLASES = Path("/opt/templateflow")
MOST_LISTED = 16  # mounts for the files of an --images-table


def image_command(cluster: Cluster, settings: Settings, table_folders: list[Path]) -> list[str]:
    """The quoted lines of the command, up to the program's name."""
    readable = [
        settings.bids_dir,
        *_input_folders(settings),
        *_listed_folders(settings),
        *table_folders,
        *cluster.bind,
    ]
    program = ["sccn-bids"]
    atlas = settings.regions.atlas
    archive = atlas_archive.home().absolute()
    named_atlas = atlas and not os.path.isfile(values.path(atlas))  # noqa: PTH113 (never raises)
    default_meshes = settings.regions.named and not settings.regions.surface and meshes.any_is_fetched()
    if (named_atlas or default_meshes) and archive != IMAGE_ATLASES:
        readable.append(archive)  # planning has fetched what the jobs need into it
        program = ["env", f"TEMPLATEFLOW_HOME={archive}", *program]
    database = settings.selection.bids_database_dir  # planning has made it, if the jobs need it
    databases = [database] if database and database.is_dir() else []
    writable = _outermost([settings.output_dir, *databases])
    readable = [folder for folder in _outermost(readable) if not any(map(folder.is_relative_to, writable))]
    mounts = [_mount(folder, read_only=True) for folder in readable]
    mounts += [_mount(folder, read_only=False) for folder in writable]
    work = settings.running.work_dir
    if cluster.scratch_variable:
        mounts.append('--bind "$work"')
    elif work and not work.is_relative_to(settings.output_dir):
        mounts.append(_mount(work, read_only=False))
    start = "apptainer exec --cleanenv --containall --no-eval --pwd /"
    return [start, *mounts, shlex.join([str(cluster.image), *program])]


def _input_folders(settings: Settings) -> list[Path]:
    """The folders of the files that options name."""
    regions = settings.regions
    atlases = atlas_files(values.path(regions.atlas)) if regions.atlas else []
    named = [*atlases, regions.atlas_labels, *(regions.surface or ()), settings.selection.bids_filter_file]
    named += parse_rois(regions.roi).values()
    return _folders_of(values.path(str(name)) for name in named if name)


def _folders_of(paths: Iterable[Path]) -> list[Path]:
    """Whole folders, because an atlas's names and a table's sidecar lie beside it, or beside its target."""
    files = filter(os.path.isfile, paths)
    return [folder for file in files for folder in (file.parent, file.resolve().parent)]


def _listed_folders(settings: Settings) -> list[Path]:
    """The folders of an --images-table's files outside BIDS_DIR; if those are many, folders above them."""
    if settings.selection.images_table:
        tables = [settings.selection.images_table]
    else:
        tables = list(stored_tables(find_runs(settings.output_dir, settings.denoising.denoise_label)))
    named: list[Path] = []
    for table in filter(os.path.isfile, tables):
        named += ImagesTable(settings.bids_dir.absolute(), table.absolute()).named_files()
    mounted = _outermost([settings.bids_dir])
    found = _outermost(set(_folders_of(named)))
    folders = {folder for folder in found if not any(map(folder.is_relative_to, mounted))}
    # Never a folder at the top, such as /opt or /usr, which would hide the image's.
    while len(folders) > MOST_LISTED and (depth := max(len(folder.parts) for folder in folders)) > 3:
        folders = {folder.parent if len(folder.parts) == depth else folder for folder in folders}
    return list(folders)


def _outermost(folders: Iterable[Path]) -> list[Path]:
    """The folders and what they link to, less those that another one holds."""
    both = {form for folder in folders for form in (Path(os.path.normpath(folder)), folder.resolve())}
    both.discard(Path("/"))
    return sorted(folder for folder in both if both.isdisjoint(folder.parents))


def _mount(folder: Path, *, read_only: bool) -> str:
    if not re.search(r'[,:"\\]', str(folder)):
        return shlex.join(["--bind", f"{folder}:{folder}:{'ro' if read_only else 'rw'}"])
    field = str(folder).replace('"', '""')  # --bind cannot hold these characters, and --mount takes CSV
    return shlex.join(["--mount", f'type=bind,"src={field}","dst={field}"' + (",ro" if read_only else "")])
