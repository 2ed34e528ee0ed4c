"""Whether the rows and columns of ready matrices are an image's voxels or its parcels: their size says."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from sccn_bids.errors import UsageError
from sccn_bids.files.matrices.arrays import ArrayFile, shape_of
from sccn_bids.study.matrices.images import RegionImage
from sccn_bids.study.matrices.sources import Pair
from sccn_bids.study.matrices.stack import fitting_axes


class Sample(NamedTuple):
    """One file of a region pair, and how many people it should hold if it is a stack."""

    file: ArrayFile
    n_people: int | None


def parcellated(
    images: Mapping[str, RegionImage],
    table_rows: Mapping[str, int],
    samples: Mapping[Pair, Sample],
    axes: str | None,
) -> set[str]:
    """The label images, less those whose voxels fit their matrices."""
    sizes = {name: {rows} for name, rows in table_rows.items()}
    sizes |= {name: {image.n_voxels, len(image.labels)} - {0} for name, image in images.items()}
    for (a, b), (file, n_people) in samples.items():
        if len(sizes[a]) == len(sizes[b]) == 1:
            continue
        shape = shape_of(file, (3 if n_people else 2,))
        people = {"s": n_people} if n_people else {}
        orders = {
            (n, m): fitting_axes(shape, people | {"a": n, "b": m})
            for n, m in itertools.product(sizes[a], sizes[b])
            if a != b or n == m
        }
        wanted = axes if n_people else axes and axes.replace("s", "")
        fits = [fit for fit in orders if wanted in orders[fit]] or [fit for fit in orders if orders[fit]]
        if not fits:  # a header may name other parcels than the image has; if not, reading it says so
            fits = [(min(sizes[a]), min(sizes[b]))]
        if len(fits) > 1:
            held = "; ".join(images[name].describe(name) for name in (a, b))
            raise UsageError(
                f"{file} has shape {shape}, so either region could be the one of parcels: {held}. "
                "Say which axis is which with --axes."
            )
        sizes[a], sizes[b] = {fits[0][0]}, {fits[0][1]}
    return {name for name, image in images.items() if image.n_voxels not in sizes[name]}


def parcellated_series(
    images: Mapping[str, RegionImage], table_rows: Mapping[str, int], sample: Sample
) -> set[str]:
    """The same for series, one axis of which holds the nodes of all regions."""
    labelled = {name for name, image in images.items() if 0 < len(image.labels) < image.n_voxels}
    n_voxels = sum(table_rows.values()) + sum(image.n_voxels for image in images.values())
    n_parcels = n_voxels - sum(images[name].n_voxels - len(images[name].labels) for name in labelled)
    shape = shape_of(sample.file, (3 if sample.n_people else 2,))
    return set() if n_voxels in shape and n_parcels not in shape else labelled
