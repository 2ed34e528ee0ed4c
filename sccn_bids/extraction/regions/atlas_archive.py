"""Atlases by name, and meshes, from TemplateFlow.

Importing TemplateFlow writes thousands of files under the home folder, so it is imported only to
download. What exists is read from its folder and from the file list that comes with the package.
"""

import importlib.util
import os
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

from platformdirs import user_cache_dir

from sccn_bids._utils.files import atomic
from sccn_bids._utils.messages import shortlist, suggest_longer
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.files.bids.entities import parse_entities, template_of, unpadded


@dataclass(frozen=True)
class Entry:
    """One image, table or mesh, by its path inside the archive."""

    path: PurePosixPath

    @property
    def entities(self) -> dict[str, str]:
        """Those of its file name."""
        return parse_entities(self.path.name)

    @property
    def name(self) -> str:
        """What `--atlas` calls it, such as `HOCPAL:th25`."""
        own = self.entities
        return ":".join(own[key] for key in ("atlas", "seg", "scale", "desc") if key in own)

    @property
    def template(self) -> str:
        """With its cohort, if it has one."""
        return str(template_of(self.entities | {"space": self.entities["tpl"]}))

    @property
    def is_fetched(self) -> bool:
        """Files that TemplateFlow has not downloaded are empty, or links without content."""
        local = home() / self.path
        return os.path.isfile(local) and local.stat().st_size > 0  # noqa: PTH113 (False if it may not be read)


def home() -> Path:
    """TemplateFlow's folder."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))


@cache
def _packaged() -> dict[str, bytes]:
    spec = importlib.util.find_spec("templateflow")
    skeleton = Path(spec.origin).parent / "conf" / "templateflow-skel.zip" if spec and spec.origin else None
    if skeleton is None or not skeleton.is_file():
        return {}
    with zipfile.ZipFile(skeleton) as archive:
        return {name: archive.read(name) if "_dseg." in name else b"" for name in archive.namelist()}


def is_listed(name: str) -> bool:
    """Whether TemplateFlow has a file or folder of that name, such as `tpl-MNI152Lin`."""
    return any(name in path.split("/") for path in _packaged())


def _entries(extension: str) -> list[Entry]:
    names = set(_packaged())
    if os.access(home(), os.R_OK):
        for folder in ("tpl-*", "tpl-*/cohort-*"):
            names |= {path.relative_to(home()).as_posix() for path in home().glob(f"{folder}/tpl-*_dseg.*")}
    entries = [Entry(PurePosixPath(name)) for name in sorted(names) if name.endswith(f"_dseg{extension}")]
    return [entry for entry in entries if entry.name and not {"hemi", "stat"} & set(entry.entities)]


def find_images(name: str) -> list[Entry]:
    """The atlas in each template and resolution."""
    images = _entries(".nii.gz")
    if found := [entry for entry in images if entry.name.casefold() == name.casefold()]:
        return found
    names = sorted({entry.name for entry in images})
    if variants := [other for other in names if other.casefold().startswith(f"{name.casefold()}:")]:
        raise UsageError(f"--atlas {name} has several versions: {shortlist(variants, 30)}. Name one in full.")
    raise UsageError(
        f"--atlas {name} is neither a file nor a TemplateFlow atlas.{suggest_longer(name, names)} "
        "Give a label image (.nii, .nii.gz, .dlabel.nii, .label.gii, .annot), or a name such as HOCPAL:th25."
    )


def image_called(name: str) -> Entry | None:
    """The atlas whose image has that file name."""
    return next((entry for entry in _entries(".nii.gz") if entry.path.name == name and is_listed(name)), None)


def fetch_image(images: list[Entry]) -> tuple[Entry, Path]:
    """One of a template's resolutions: a fetched one before others, and 2 mm before others."""
    entry = min(images, key=lambda one: (not one.is_fetched, unpadded(one.entities.get("res", "")) != "2"))
    if cause := fetch(entry):
        raise MissingInputError(
            f"The atlas {entry.name} is not in {home()}, and could not be downloaded ({cause}). "
            "Fetch it beforehand on a machine with a network:\n"
            f"  TEMPLATEFLOW_HOME=/shared/templateflow sccn regions {entry.name} "
            f"--atlas-space {entry.template}\n"
            "and set TEMPLATEFLOW_HOME to that folder here."
        )
    return entry, home() / entry.path


def fetch(entry: Entry) -> str:
    """Download a file unless it is there. Returns why it is still not there, or nothing."""
    cause = "the file is still empty"
    try:
        if not entry.is_fetched:
            _download(entry)
    except Exception as error:  # from requests, DataLad, or a folder that cannot be written
        cause = type(error).__name__
    return "" if entry.is_fetched else cause


def _download(entry: Entry) -> None:
    from templateflow import TemplateFlowClient

    local = home() / entry.path
    if not os.path.lexists(local):  # TemplateFlow fetches only what it has a placeholder for
        local.parent.mkdir(parents=True, exist_ok=True)
        local.touch()
    spelt_out = {"res": "resolution", "den": "density"}
    query = {spelt_out.get(key, key): value for key, value in entry.entities.items()}
    suffix, _, extension = entry.path.name.rpartition("_")[2].partition(".")
    try:
        TemplateFlowClient(home()).get(query.pop("tpl"), suffix=suffix, extension=f".{extension}", **query)
    except BaseException:
        if not local.is_symlink():
            with atomic(local) as placeholder:  # half a download must not look fetched
                placeholder.touch()
        raise


def label_table(image: Entry) -> Path | bytes | None:
    """The atlas's names: a file, or its content. Some are listed under one template for all.

    The package's copy comes first, because TemplateFlow never replaces a table that an older client left.
    """
    own = {key: value for key, value in image.entities.items() if key != "tpl"}
    tables = [
        table
        for table in _entries(".tsv")
        if all(own.get(key) == value for key, value in table.entities.items() if key != "tpl")
        and (table.template == image.template or "atlas" in table.entities)
    ]
    tables.sort(key=lambda one: (one.template != image.template, -len(one.entities)))
    for table in tables:
        if content := _packaged().get(str(table.path)):
            return content
    return next((home() / table.path for table in tables if table.is_fetched), None)
