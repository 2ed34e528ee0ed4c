"""What the extraction needs of a run, whichever program made it."""

import hashlib
import os
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from sccn_bids.errors import DataError
from sccn_bids.extraction.denoising.confounds import Confounds
from sccn_bids.extraction.denoising.strategies import Recipe
from sccn_bids.files.bids.dataset_files import read_sidecar, sidecars_of
from sccn_bids.files.bids.names import participant_of

LONGEST_TR = 30
ANNEX_POINTER = b"/annex/objects/"
END_BYTES = 2**16  # how much of each end of an image enters its digest


@dataclass(frozen=True)
class Run(ABC):
    """A BOLD image in a template's space, of the dataset in `root`. Of a GIFTI pair, `bold` is the left."""

    root: Path
    bold: Path

    # A reader must provide these.

    HOW_TO_GIVE_TR: ClassVar[str]  # a sentence for the user whose run has no repetition time

    @property
    @abstractmethod
    def stem(self) -> str:
        """What its outputs' names start with: BIDS entities, from `sub-` to the template's."""

    @property
    @abstractmethod
    def tables(self) -> list[Path]:
        """The files that `load_confounds` reads."""

    @abstractmethod
    def load_confounds(self, recipe: Recipe, n_volumes: int) -> Confounds:
        """The regressors, the motion and the volumes to keep, for an image of this length."""

    # A reader may replace these.

    EXPECTS_MASK: ClassVar[bool] = False  # whether a volume without a brain mask deserves a warning

    @property
    def images(self) -> list[Path]:
        """The files that hold the series: one, or the left and the right."""
        return [self.bold]

    @property
    def mask(self) -> Path | None:
        """The brain mask in the same space."""
        return None

    def sidecars(self) -> list[Path]:
        """The JSON files that may state the repetition time, the nearest first."""
        return sidecars_of(self.bold, self.root)

    def repetition_time(self) -> float | None:
        """In seconds, from the sidecars."""
        for path in self.sidecars():
            if (value := read_sidecar(path).get("RepetitionTime")) is not None:
                with suppress(TypeError, ValueError):
                    if 0 < float(value) <= LONGEST_TR:
                        return float(value)
                raise DataError(
                    f"{path} has RepetitionTime {value!r}. Give it in seconds, up to {LONGEST_TR}."
                )
        return None

    def _small_files(self) -> list[Path | None]:
        """All files but the images that decide the series. Stored fingerprints depend on the order."""
        return [self.mask, *self.tables, *self.sidecars()]

    def source_digests(self) -> list[str]:
        """What identifies the content of each input, wherever the dataset is mounted or copied."""
        images = [_digest(path, whole=False) for path in self.images]
        return images + [_digest(path, whole=True) for path in self._small_files() if path]

    # These are the same for all readers.

    @property
    def participant_id(self) -> str:
        """With its `sub-`."""
        return participant_of(self.stem)

    @property
    def sources(self) -> list[Path]:
        """The files that the sidecars of its series name."""
        return [path for path in (*self.images, self.mask, *self.tables) if path]

    def is_dropped(self) -> bool:
        """After `datalad drop` an image cannot be compared, which is no reason to give up its series."""
        return any(map(lacks_content, self.images))


def lacks_content(path: Path) -> bool:
    """Whether git-annex has left a broken link in the file's place or, if it was unlocked, a pointer."""
    try:
        with path.open("rb") as file:
            return file.read(len(ANNEX_POINTER)) == ANNEX_POINTER
    except OSError:
        return path.is_symlink() and not path.exists()


def _digest(path: Path, whole: bool) -> str:
    """A gzip file ends with a checksum of all its content, so its two ends and its size identify it."""
    try:
        with path.open("rb") as file:
            if whole:
                return hashlib.file_digest(file, "sha256").hexdigest()
            status = os.fstat(file.fileno())
            start = file.read(END_BYTES)
            file.seek(max(status.st_size - END_BYTES, 0))
            modified = "" if path.suffix == ".gz" else status.st_mtime_ns
            return f"{hashlib.sha256(start + file.read()).hexdigest()}:{status.st_size}:{modified}"
    except OSError:
        return "unreadable"
