"""A region of voxels or vertices as it was asked for, and its file beside the stored series."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.files import fingerprint, write_text
from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.surface import Surface

FORMAT_VERSION = 1  # of a region's file. It is part of the region's fingerprint
SURFACE_VERSION = 2  # the same on a surface, which format 1 could not name
BRAIN_VERSION = 3  # the same for the whole brain, and for voxels that average finer ones
BRAIN = "brain"  # the name of the region that --whole-brain adds
EXTRACT_AGAIN = "Run the participant level again to replace it."


@dataclass(frozen=True, eq=False)
class Region:
    """A region on the analysis grid, or on a surface."""

    name: str
    geometry: Geometry
    voxels: np.ndarray  # (nodes, 3) in C order, or (nodes, 1) places on a surface's axis
    labels: np.ndarray  # (nodes,) each node's atlas label as text; empty without an atlas
    n_outside: int = 0  # further nodes: beyond the grid's field of view, or not on the surface's axis
    whole_brain: bool = False
    finer_mm: tuple[float, ...] = ()  # the sides of the images' voxels, if this region's are means of those

    @property
    def flat_indices(self) -> np.ndarray:
        """(nodes,) their places in the flattened geometry."""
        return np.asarray(np.ravel_multi_index(self.voxels.T, self.geometry.shape))

    @cached_property
    def _content(self) -> dict[str, Any]:
        names, which = np.unique(self.labels, return_inverse=True)
        where: dict[str, Any]
        if isinstance(self.geometry, Surface):
            where = {"FormatVersion": SURFACE_VERSION, "Surface": self.geometry.fingerprint}
        else:
            where = {
                "FormatVersion": FORMAT_VERSION,
                "Shape": self.geometry.shape,
                "Affine": self.geometry.rows,
            }
        if self.whole_brain or self.finer_mm:
            where |= {"FormatVersion": BRAIN_VERSION, "WholeBrain": self.whole_brain, "Finer": self.finer_mm}
        return {
            **where,
            "Voxels": self.flat_indices.tolist(),
            "LabelNames": names.tolist(),
            "Labels": which.tolist(),
            "NOutside": self.n_outside,
        }

    @property
    def fingerprint(self) -> str:
        """Changes with the geometry, the voxels and their labels, but not with how they were asked for."""
        return fingerprint(self._content)

    def save(self, path: Path) -> None:
        """Write the region, which every participant's series then refer to, and its surface beside it."""
        if isinstance(self.geometry, Surface):
            file = surface_path(path.parent, self.geometry.fingerprint)
            try:
                Surface.load(file)
            except (DataError, MissingInputError):
                self.geometry.save(file)
        write_text(path, json.dumps({"Name": self.name, **self._content}, separators=(",", ":")) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Region":
        """Read what `save` wrote."""
        with _reading(path) as saved:
            geometry = _geometry(saved, path.parent)
            voxels = np.column_stack(np.unravel_index(saved["Voxels"], geometry.shape))
            labels = np.array(saved["LabelNames"])[saved["Labels"]]
            whole_brain = saved.get("WholeBrain", False)
            finer_mm = tuple(saved.get("Finer", ()))
            return cls(saved["Name"], geometry, voxels, labels, saved["NOutside"], whole_brain, finer_mm)


def is_whole_brain(path: Path) -> bool:
    """Whether a saved region is the whole brain. This neither makes its arrays nor reads its surface."""
    with _reading(path) as saved:
        return bool(saved.get("WholeBrain"))


@contextmanager
def _reading(path: Path) -> Iterator[dict[str, Any]]:
    try:
        saved = json.loads(path.read_bytes())
        check_version(path, saved["FormatVersion"], BRAIN_VERSION)
        yield saved
    except DataError:
        raise
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise DataError(f"{path} is missing or damaged. {EXTRACT_AGAIN}") from error


def surface_path(folder: Path, surface_fingerprint: str) -> Path:
    """Where the regions in `folder` have their surface."""
    return folder / f"hash-{surface_fingerprint}_surface.npz"


def _geometry(saved: dict[str, Any], folder: Path) -> Geometry:
    if "Surface" not in saved:
        return Grid.of(saved["Shape"], saved["Affine"])
    path = surface_path(folder, saved["Surface"])
    try:
        return Surface.load(path)
    except (DataError, MissingInputError) as error:
        raise DataError(f"{path} is missing or damaged. {EXTRACT_AGAIN}") from error


def check_version(path: Path, version: object, newest: int) -> None:
    """Refuse a stored file of a format that this release does not know."""
    if version not in range(1, newest + 1):
        raise DataError(
            f"{path} has format {version}, but this version reads up to format {newest}. {EXTRACT_AGAIN}"
        )
