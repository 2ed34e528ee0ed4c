"""`sccn regions`: what an atlas holds."""

import argparse
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sccn_bids.cli.console import last_output
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.settings import Regions, values

if TYPE_CHECKING:
    from sccn_bids.extraction.regions.atlas import Atlas
    from sccn_bids.files.images.axis import Axis
    from sccn_bids.files.images.grid import Grid

logger = logging.getLogger("sccn_bids")


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "regions",
        help="list an atlas's labels, names and voxel counts",
        description="List an atlas's labels as a tab-separated table. A TemplateFlow atlas, or the "
        "meshes for a surface atlas, are downloaded if need be, so this also fetches them for use "
        "without a network.",
    )
    parser.add_argument(
        "atlas", metavar="ATLAS", help="a label image or surface atlas, or a name such as HOCPAL:th25"
    )
    parser.add_argument("glob", metavar="GLOB", nargs="?", help="only these labels, written as in --roi")
    parser.add_argument("--atlas-labels", metavar="FILE", type=values.path, help="the labels' names")
    parser.add_argument("--atlas-space", metavar="TEMPLATE", help="the atlas's template")
    parser.add_argument(
        "--surface", nargs=2, metavar=("LEFT", "RIGHT"), type=values.path, help="a surface atlas's meshes"
    )
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> None:
    """Print each label's number, name, voxels on the atlas's grid, volume and centre."""
    from sccn_bids.extraction.regions.atlas import load_atlas
    from sccn_bids.extraction.regions.syntax import select_labels
    from sccn_bids.files.images.grid import Grid

    atlas = load_atlas(Regions(args.atlas, args.atlas_space, args.atlas_labels))
    try:
        chosen = select_labels(args.glob, atlas.names) if args.glob else list(atlas.names)
    except UsageError as error:
        raise UsageError(f"{atlas.title}: {error}") from None
    if isinstance(atlas.layout, Grid):
        _print_volume_labels(atlas, atlas.layout, chosen)
    else:
        _print_surface_labels(atlas, atlas.layout, chosen, args.surface)


@last_output()
def _print_volume_labels(atlas: "Atlas", grid: "Grid", chosen: list[int]) -> None:
    import numpy as np

    labelled = np.argwhere(atlas.labels)
    labels = atlas.labels[atlas.labels != 0]
    print("index\tname\tvoxels\tvolume_mm3\tcentre_mm")
    for label in chosen:
        voxels = labelled[labels == label]
        volume = f"{len(voxels) * grid.voxel_mm.prod():.0f}"
        centre = _position(grid.to_mm(voxels.mean(axis=0))) if len(voxels) else "n/a"
        print(label, atlas.names[label] or "n/a", len(voxels), volume, centre, sep="\t")


@last_output()
def _print_surface_labels(atlas: "Atlas", axis: "Axis", chosen: list[int], meshes: list[Path] | None) -> None:
    """The default meshes may be out of reach, which is no reason to withhold the names."""
    import numpy as np

    from sccn_bids.extraction.regions.meshes import make_geometry, template_for

    try:
        surface = make_geometry(axis, atlas.space or template_for(axis) or "this atlas", meshes)
    except (MissingInputError, UsageError) as error:
        if meshes:
            raise
        logger.warning("Areas and centres are left out. %s", error)
        surface = None
    sizes = surface.sizes(np.arange(len(axis))[:, None]) if surface else None
    print("index\tname\tvertices\tarea_mm2\tvoxels\tvolume_mm3\tcentre_mm")
    for label in chosen:
        nodes = np.flatnonzero(atlas.labels == label)
        vertices = nodes[axis.sides[nodes] >= 0]
        voxels = nodes[axis.sides[nodes] < 0]
        area = centre = "n/a"
        if surface and sizes is not None and len(nodes):
            area = f"{sizes[vertices].sum():.0f}"
            centre = _position(np.average(surface.to_mm(nodes[:, None]), axis=0, weights=sizes[nodes]))
        volume = f"{axis.grid.sizes(voxels).sum():.0f}"
        print(label, atlas.names[label] or "n/a", len(vertices), area, len(voxels), volume, centre, sep="\t")


def _position(millimetres: Iterable[float]) -> str:
    return ",".join(str(round(value)) for value in millimetres)
