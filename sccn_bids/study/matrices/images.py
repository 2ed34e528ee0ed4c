"""An image given as --coords, read as a mask of voxels or as labelled parcels."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sccn_bids.errors import DataError, UsageError, UserError
from sccn_bids.extraction.regions.atlas import load_atlas
from sccn_bids.extraction.regions.nodes import Nodes
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import read_volume
from sccn_bids.files.matrices.arrays import ArrayFile
from sccn_bids.settings import Regions
from sccn_bids.study.matrices.order import NodeList

IMAGE_SUFFIXES = (".nii", ".nii.gz", ".img", ".hdr", ".mgz")
LABEL_ERROR = 0.05  # what a scale factor in the header can do to a whole number


@dataclass(frozen=True, eq=False)
class RegionImage:
    """A region's image, before the matrices have said which of the two it is."""

    file: ArrayFile
    values: np.ndarray
    grid: Grid

    @classmethod
    def read(cls, file: ArrayFile) -> "RegionImage":
        values, grid = read_volume(file.path)
        if not values.any():
            raise DataError(f"{file} is empty: a mask or label image needs voxels that are not zero.")
        return cls(file, values, grid)

    @property
    def n_voxels(self) -> int:
        return int(np.count_nonzero(self.values))

    @cached_property
    def labels(self) -> np.ndarray:
        """Its labels, ascending. There are none unless it holds several whole numbers besides 0."""
        distinct = np.unique(self.values).astype(float)
        labels = np.setdiff1d(np.rint(distinct), [0])
        whole = np.abs(distinct - np.rint(distinct)).max() <= LABEL_ERROR and np.abs(distinct).max() < 2**31
        return labels.astype(np.int32) if whole and len(labels) > 1 else np.empty(0, np.int32)

    def describe(self, name: str) -> str:
        """Both of its sizes, for a message."""
        text, labels = f"{name} ({self.file.path.name}) has {self.n_voxels:,} non-zero voxels", self.labels
        return f"{text} and {len(labels):,} labels, from {labels[0]} to {labels[-1]}" if len(labels) else text

    def mask_voxels(self, order: str | None, from_matlab: bool) -> np.ndarray:
        """(n, 3) the voxels that are not zero, in the order of the matrices."""
        if order is None and from_matlab:
            raise UsageError(
                f"{self.file}: say how the matrices order its voxels: --mask-order F for MATLAB's "
                "find(mask), or --mask-order C for NumPy's and nilearn's data[mask]."
            )
        return np.argwhere(self.values.T)[:, ::-1] if order == "F" else np.argwhere(self.values)

    def parcels(self, names: Sequence[str] = (), links: np.ndarray | None = None) -> Nodes:
        """Its parcels in the order of their labels. Without `links`, those that touch are neighbours."""
        image = np.rint(self.values).astype(np.int32)
        voxels = np.argwhere(image).astype(np.int32)
        owners = np.searchsorted(self.labels, image[image != 0]).astype(np.int32)
        sums = np.column_stack([np.bincount(owners, axis) for axis in voxels.T])
        return Nodes(
            unit="parcel",
            numbers=self.labels,
            names=np.array(names or [""] * len(self.labels)),
            positions=self.grid.to_mm(sums / np.bincount(owners)[:, None]),
            links=np.searchsorted(self.labels, touching_labels(image)) if links is None else links,
            neighbours="touching" if links is None else "given",
            voxels=voxels,
            owners=owners,
        )

    def parcel_list(self, name: str) -> NodeList:
        """With the names in the table beside the image, as for --atlas."""
        labels = self.labels.tolist()
        try:
            names = dict(load_atlas(Regions(atlas=str(self.file.path))).names)
        except UserError as error:
            return NodeList(self.describe(name), len(labels), labels, fault=str(error))
        own = [names.pop(label, "") for label in labels]
        return NodeList(self.describe(name), len(labels), labels, own if any(own) else (), absent=names)


def touching_labels(image: np.ndarray) -> np.ndarray:
    """(L, 2) each pair of labels, lower first, whose voxels meet at a face, an edge or a corner."""
    cuts = {-1: slice(None, -1), 0: slice(None), 1: slice(1, None)}
    pairs = []
    for step in itertools.product(cuts, repeat=3):
        if step > (0, 0, 0):  # the other thirteen directions meet the same pairs
            here, there = (image[tuple(cuts[sign * along] for along in step)] for sign in (-1, 1))
            meet = (here != there) & (here != 0) & (there != 0)
            pairs.append(np.unique(np.sort(np.column_stack([here[meet], there[meet]])), axis=0))
    return np.unique(np.concatenate(pairs), axis=0)
