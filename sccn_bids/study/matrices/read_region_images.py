"""An image given as --coords is a mask of voxels, or has labelled parcels. The matrices' size says which."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sccn_bids.errors import DataError, UsageError, UserError
from sccn_bids.extraction.regions.atlas import load_atlas
from sccn_bids.extraction.regions.cohort_regions import Nodes
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import read_volume
from sccn_bids.files.matrices.array_files import ArrayFile, shape_of
from sccn_bids.settings import Regions
from sccn_bids.study.matrices.match_headers import NodeList
from sccn_bids.study.matrices.match_people import MatrixLocation
from sccn_bids.study.matrices.stack import fitting_axes

IMAGE_SUFFIXES = (".nii", ".nii.gz", ".img", ".hdr", ".mgz")
LABEL_ERROR = 0.05  # what a scale factor in the header can do to a whole number


@dataclass(frozen=True, eq=False)
class RegionImage:
    """A region's image, which can be read in either way."""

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
        text = f"{name} ({self.file.path.name}) has {self.n_voxels:,} non-zero voxels"
        labels = self.labels
        return f"{text} and {len(labels):,} labels, from {labels[0]} to {labels[-1]}" if len(labels) else text

    def mask_voxels(self, order: str | None, from_matlab: bool) -> np.ndarray:
        """(voxels, 3) the voxels that are not zero, in the order of the matrices."""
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
            links=np.searchsorted(self.labels, _touching_labels(image)) if links is None else links,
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
        present = [names.pop(label, "") for label in labels]
        return NodeList(self.describe(name), len(labels), labels, present if any(present) else (), names)


def _touching_labels(image: np.ndarray) -> np.ndarray:
    """(links, 2) each pair of labels, lower first, whose voxels meet at a face, an edge or a corner."""
    cuts = {-1: slice(None, -1), 0: slice(None), 1: slice(1, None)}
    pairs = []
    for step in itertools.product(cuts, repeat=3):
        if step > (0, 0, 0):  # the other thirteen directions meet the same pairs
            here = image[tuple(cuts[-along] for along in step)]
            there = image[tuple(cuts[along] for along in step)]
            meet = (here != there) & (here != 0) & (there != 0)
            pairs.append(np.unique(np.sort(np.column_stack([here[meet], there[meet]])), axis=0))
    return np.unique(np.concatenate(pairs), axis=0)


def label_images(
    images: Mapping[str, RegionImage],
    table_rows: Mapping[str, int],
    examples: Mapping[Pair, MatrixLocation],
    axes: str | None,
) -> set[str]:
    """The regions whose matrices have a row for each label, and not for each voxel."""
    sizes = {name: {rows} for name, rows in table_rows.items()}
    sizes |= {name: {image.n_voxels, len(image.labels)} - {0} for name, image in images.items()}
    for (a, b), example in examples.items():
        if len(sizes[a]) == len(sizes[b]) == 1:
            continue
        shape = _shape(example)
        people = {"s": example.n_stacked} if example.n_stacked else {}
        orders = {
            (n_a, n_b): fitting_axes(shape, people | {"a": n_a, "b": n_b})
            for n_a, n_b in itertools.product(sizes[a], sizes[b])
            if a != b or n_a == n_b
        }
        wanted = axes if people else axes and axes.replace("s", "")
        fits = [fit for fit in orders if wanted in orders[fit]] or [fit for fit in orders if orders[fit]]
        if len(fits) > 1:
            held = "; ".join(images[name].describe(name) for name in (a, b))
            raise UsageError(
                f"{example.file} has shape {shape}, so either region could be the one of parcels: {held}. "
                "Say which axis is which with --axes."
            )
        # Without a fit, a header may name other parcels than the image has. If not, reading it says so.
        n_a, n_b = fits[0] if fits else (min(sizes[a]), min(sizes[b]))
        sizes |= {a: {n_a}, b: {n_b}}
    return {name for name, image in images.items() if image.n_voxels not in sizes[name]}


def label_images_of_series(
    images: Mapping[str, RegionImage], table_rows: Mapping[str, int], example: MatrixLocation
) -> set[str]:
    """The same for series, one axis of which holds the nodes of all regions."""
    labelled = {name for name, image in images.items() if 0 < len(image.labels) < image.n_voxels}
    n_voxels = sum(table_rows.values()) + sum(image.n_voxels for image in images.values())
    n_parcels = n_voxels - sum(images[name].n_voxels - len(images[name].labels) for name in labelled)
    shape = _shape(example)
    return set() if n_voxels in shape and n_parcels not in shape else labelled


def _shape(location: MatrixLocation) -> tuple[int, ...]:
    return shape_of(location.file, (3 if location.n_stacked else 2,))
