"""Volumes as a caller gives them, by path or as nibabel images, for the readers that the command uses."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.spatialimages import SpatialImage

from sccn_bids.errors import DataError, OutputError, UsageError, UserError
from sccn_bids.files.images.nifti import (
    check_checksum,
    check_real,
    check_sides,
    is_valid_affine,
    open_image,
    reading,
)
from sccn_bids.files.images.surface_maps import SURFACE_FILE

_SURFACE_TYPES = ("Cifti2Image", "GiftiImage", "SurfaceImage")  # the last is nilearn's


@dataclass(frozen=True, eq=False)
class GivenImage:
    """An image of which only the header has been looked at. `path` is a file that holds just the same."""

    title: str
    image: Any
    path: Path | None

    @classmethod
    def of(cls, given: Any, title: str) -> "GivenImage":
        """`title` names it in messages."""
        path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
        is_surface_file = path and SURFACE_FILE.search(path.name.removesuffix(".gz"))
        if is_surface_file or type(given).__name__ in _SURFACE_TYPES:
            raise UsageError(
                f"{title} is on a surface, and analyze_images takes volumes only. Give the vertices' series "
                "to analyze, with their neighbours as adjacency_a and adjacency_b."
            )
        if path:
            return cls(title, open_image(path), path)
        if not isinstance(given, SpatialImage):
            raise UsageError(f"{title} must be a nibabel volume or its path, not a {type(given).__name__}.")
        if given.affine is None or not is_valid_affine(given.affine):
            raise DataError(f"{title} does not say where its voxels lie. Give it a valid affine.")
        check_sides(given, title)
        return cls(title, given, _unchanged_file(given))

    @contextmanager
    def file(self, work_dir: str | Path | None) -> Iterator[Path]:
        """A NIfTI file of it. One that is only in memory, or in another format, is written for a while."""
        if self.path and self.path.name.endswith((".nii", ".nii.gz")):
            yield self.path
            return
        with reading(self.path or Path(self.title)):
            data = np.asarray(self.image.dataobj)
            if isinstance(name := getattr(self.image.dataobj, "file_like", None), str):
                check_checksum(Path(name))
        check_real(data.dtype, self.title)
        with tempfile.TemporaryDirectory(prefix="sccn-", dir=work_dir) as folder:
            path = Path(folder, "image.nii")
            try:
                nb.Nifti2Image(data, self.image.affine, dtype=np.float32).to_filename(path)
            except OSError as error:
                raise OutputError(f"Cannot write {path}: {error}. Give a work_dir with more room.") from error
            del data
            try:
                yield path
            except UserError as error:
                raise type(error)(str(error).replace(str(path), self.title)) from None


def _unchanged_file(image: Any) -> Path | None:
    """The file that an image was loaded from, unless it has been given other values or another affine."""
    name = image.get_filename()
    if name is None or getattr(image.dataobj, "file_like", None) != name:
        return None
    with reading(Path(name)):
        stored: Any = nb.load(name)
    return Path(name) if np.array_equal(stored.affine, image.affine) else None
