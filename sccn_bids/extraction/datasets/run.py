"""What the extraction needs of a run, whichever program made it."""

import hashlib
import json
import math
import os
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from sccn_bids.errors import DataError
from sccn_bids.extraction.denoising.confounds import Confounds
from sccn_bids.extraction.denoising.strategies import Recipe
from sccn_bids.files.bids.entities import parse_entities
from sccn_bids.files.images.nifti import reading, require

LONGEST_TR = 30
ANNEX_POINTER = b"/annex/objects/"


@dataclass(frozen=True)
class Run(ABC):
    """A BOLD image in a template's space, of the dataset in `root`. Of a GIFTI pair, `bold` is the left."""

    root: Path
    bold: Path

    HOW_TO_GIVE_TR: ClassVar[str]
    EXPECTS_MASK: ClassVar[bool] = False

    @property
    @abstractmethod
    def stem(self) -> str:
        """What its outputs' names start with: BIDS entities, from `sub-` to the template's."""

    @property
    def participant_id(self) -> str:
        """With its `sub-`."""
        return self.stem.split("_")[0]

    @property
    def images(self) -> list[Path]:
        """The files that hold the series: one, or the left and the right."""
        return [self.bold]

    @property
    def mask(self) -> Path | None:
        """The brain mask in the same space."""
        return None

    @property
    @abstractmethod
    def tables(self) -> list[Path]:
        """The files that `load_confounds` reads."""

    @abstractmethod
    def load_confounds(self, recipe: Recipe, n_volumes: int) -> Confounds:
        """The regressors, the motion and the volumes to keep, for an image of this length."""

    def sidecars(self) -> list[Path]:
        """The image's own sidecar if it has one, then those that it inherits, the nearest first.

        pybids' `get_metadata` does not name the files, which `source_digests` needs, and one damaged sidecar
        would stop its index for everyone. Its `get_nearest` also returns sidecars with entities that the
        image lacks, such as another `res-`, and is 70 times slower for 330 runs.
        """
        own = parse_entities(self.bold.name).items()
        folders = [folder for folder in self.bold.parents if folder.is_relative_to(self.root)]
        return [
            path
            for folder in folders
            for path in sorted(folder.glob("*bold.json"), key=lambda path: -len(path.name))
            if parse_entities(path.name).items() <= own and not path.name.startswith(".")
        ]

    def repetition_time(self) -> float | None:
        """In seconds, from the sidecars."""
        for path in self.sidecars():
            if (value := read_sidecar(path).get("RepetitionTime")) is not None:
                with suppress(TypeError, ValueError):
                    if math.isfinite(tr := float(value)) and 0 < tr <= LONGEST_TR:
                        return tr
                raise DataError(
                    f"{path} has RepetitionTime {value!r}. Give it in seconds, up to {LONGEST_TR}."
                )
        return None

    def is_dropped(self) -> bool:
        """After `datalad drop` an image cannot be compared, which is no reason to give up its series."""
        return any(map(lacks_content, self.images))

    def source_digests(self) -> list[str]:
        """What identifies the content of each input, wherever the dataset is mounted or copied."""
        images = [_digest(path, whole=False) for path in self.images]
        return [*images, *(_digest(path, whole=True) for path in self._small_files() if path)]

    def _small_files(self) -> list[Path | None]:
        """All but the images that decides the series. Stored fingerprints depend on the order."""
        return [self.mask, *self.tables, *self.sidecars()]


def lacks_content(path: Path) -> bool:
    """Whether git-annex has left a broken link in the file's place or, if it was unlocked, a pointer."""
    try:
        with path.open("rb") as file:
            return file.read(len(ANNEX_POINTER)) == ANNEX_POINTER
    except OSError:
        return path.is_symlink() and not path.exists()


def read_sidecar(path: Path) -> dict[str, Any]:
    """A JSON file's object."""
    require(path)
    with reading(path):
        content = json.loads(path.read_bytes())
    return content if isinstance(content, dict) else {}


def _digest(path: Path, whole: bool) -> str:
    """A gzip file ends with a checksum of all its content, so its two ends and its size identify it."""
    try:
        with path.open("rb") as file:
            if whole:
                return hashlib.file_digest(file, "sha256").hexdigest()
            status, start = os.fstat(file.fileno()), file.read(2**16)
            file.seek(max(status.st_size - 2**16, 0))
            changed = "" if path.suffix == ".gz" else status.st_mtime_ns
            return f"{hashlib.sha256(start + file.read()).hexdigest()}:{status.st_size}:{changed}"
    except OSError:
        return "unreadable"
