"""Atlases by name, and meshes, from TemplateFlow.

Its client is used only to download. What exists is read from the zip file in its package, because with
templateflow 25.1.2:

- importing it writes 2,540 files into a new folder, and its first `ls` takes 3.6 seconds in each process;
- it lists only what the folder holds, which is too little if a person or an older client filled it;
- not even `update` replaces a table that an older client left, with 26 of Harvard-Oxford's 48 names.
"""

import os
import tempfile
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

from platformdirs import user_cache_dir

from sccn_bids._utils.files import atomic
from sccn_bids._utils.messages import shortlist, suggest_longer
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.extraction.regions.atlas_labels import read_label_names
from sccn_bids.files.bids.names import parse_entities, template_of, unpadded
from sccn_bids.files.images.templates import package_folder


@dataclass(frozen=True)
class ArchiveFile:
    """One image, table or mesh, by its path inside the archive."""

    path: PurePosixPath

    @property
    def entities(self) -> dict[str, str]:
        """Those of its file name."""
        return parse_entities(self.path.name)

    @property
    def name(self) -> str:
        """What `--atlas` calls it, such as `HOCPAL:th25`."""
        entities = self.entities
        return ":".join(entities[key] for key in ("atlas", "seg", "scale", "desc") if key in entities)

    @property
    def template(self) -> str:
        """With its cohort, if it has one."""
        return str(template_of(self.entities | {"space": self.entities["tpl"]}))

    @property
    def local_path(self) -> Path:
        """Where it is, or will be, on this machine."""
        return home() / self.path

    @property
    def is_fetched(self) -> bool:
        """Files that TemplateFlow has not downloaded are empty, or links without content."""
        readable = os.path.isfile(self.local_path)  # noqa: PTH113 (False if it may not be read)
        return readable and self.local_path.stat().st_size > 0


def home() -> Path:
    """TemplateFlow's folder."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))


@cache
def _packaged() -> dict[str, bytes]:
    """Every path that the package lists, with the content of the atlases' tables."""
    with zipfile.ZipFile(package_folder("templateflow") / "conf" / "templateflow-skel.zip") as archive:
        return {name: archive.read(name) if "_dseg." in name else b"" for name in archive.namelist()}


def is_listed(name: str) -> bool:
    """Whether TemplateFlow has a file of that name."""
    return name.startswith("tpl-") and any(path.endswith(f"/{name}") for path in _packaged())


def _atlas_files(extension: str) -> list[ArchiveFile]:
    """Those that the package lists, and any others in the folder."""
    paths = set(_packaged())
    if os.access(home(), os.R_OK):
        for folder in ("tpl-*", "tpl-*/cohort-*"):
            paths |= {path.relative_to(home()).as_posix() for path in home().glob(f"{folder}/tpl-*_dseg.*")}
    files = [ArchiveFile(PurePosixPath(path)) for path in sorted(paths) if path.endswith(f"_dseg{extension}")]
    return [file for file in files if file.name and not {"hemi", "stat"} & set(file.entities)]


def find_images(name: str) -> list[ArchiveFile]:
    """The atlas in each template and resolution."""
    images = _atlas_files(".nii.gz")
    if found := [image for image in images if image.name.casefold() == name.casefold()]:
        return found
    names = sorted({image.name for image in images})
    if variants := [other for other in names if other.casefold().startswith(f"{name.casefold()}:")]:
        raise UsageError(f"--atlas {name} has several versions: {shortlist(variants, 30)}. Name one in full.")
    raise UsageError(
        f"--atlas {name} is neither a file nor a TemplateFlow atlas.{suggest_longer(name, names)} "
        "Give a label image (.nii, .nii.gz, .dlabel.nii, .label.gii, .annot), or a name such as HOCPAL:th25."
    )


def image_called(name: str) -> ArchiveFile | None:
    """The atlas whose image has that file name."""
    if not is_listed(name):
        return None
    return next((image for image in _atlas_files(".nii.gz") if image.path.name == name), None)


def fetch_image(name: str, template: str | None) -> ArchiveFile:
    """Fetch the atlas in that template. A resolution that is here already comes first, then 2 mm."""
    images = find_images(name)
    resolutions = [image for image in images if image.template == template]
    if not resolutions:
        choices = shortlist(sorted({image.template for image in images}))
        raise UsageError(f"TemplateFlow has no {name} in --atlas-space {template}, only in {choices}.")
    fetched = [image for image in resolutions if image.is_fetched]
    image = min(fetched or resolutions, key=lambda image: unpadded(image.entities.get("res", "")) != "2")
    way_out = (
        "Fetch it beforehand on a machine with a network:\n"
        f"  TEMPLATEFLOW_HOME=/shared/templateflow sccn regions {image.name} --atlas-space {template}\n"
        "and set TEMPLATEFLOW_HOME to that folder here."
    )
    fetch(image, f"The atlas {image.name}", way_out)
    return image


def fetch(file: ArchiveFile, title: str, way_out: str) -> Path:
    """Download a file unless it is there. `title` and `way_out` start and end the message if that fails."""
    cause = "the file is still empty"
    if not file.is_fetched:
        try:
            _download(file)
        except Exception as error:  # from requests, DataLad, or a folder that cannot be written
            cause = type(error).__name__
    if not file.is_fetched:
        raise MissingInputError(
            f"{title} is not in {home()}, and could not be downloaded ({cause}). {way_out}"
        )
    return file.local_path


def _download(file: ArchiveFile) -> None:
    from templateflow import TemplateFlowClient

    local = file.local_path
    if not os.path.lexists(local):  # TemplateFlow fetches only what it has a placeholder for
        local.parent.mkdir(parents=True, exist_ok=True)
        local.touch()
    spelt_out = {"res": "resolution", "den": "density"}
    query = {spelt_out.get(key, key): value for key, value in file.entities.items()}
    suffix, _, extension = file.path.name.rpartition("_")[2].partition(".")
    try:
        TemplateFlowClient(home()).get(query.pop("tpl"), suffix=suffix, extension=f".{extension}", **query)
    except BaseException:
        if not local.is_symlink():
            with atomic(local) as placeholder:  # half a download must not look fetched
                placeholder.touch()
        raise


def label_names(image: ArchiveFile) -> dict[int, str]:
    """The names in the atlas's table. The package's copy comes first, since the folder's may be old."""
    tables = [table for table in _atlas_files(".tsv") if _describes(table, image)]
    tables.sort(key=lambda table: (table.template != image.template, -len(table.entities)))
    for table in tables:
        if content := _packaged().get(str(table.path)):
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, table.path.name)
                copy.write_bytes(content)
                return read_label_names(copy)
    fetched = [table for table in tables if table.is_fetched]
    return read_label_names(fetched[0].local_path) if fetched else {}


def _describes(table: ArchiveFile, image: ArchiveFile) -> bool:
    """A table with an `atlas` entity may be listed under one template for all."""
    if table.template != image.template and "atlas" not in table.entities:
        return False
    return all(image.entities.get(key) == value for key, value in table.entities.items() if key != "tpl")
