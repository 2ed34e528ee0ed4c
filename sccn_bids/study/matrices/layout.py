"""What the rows and columns of ready matrices are: voxels of one grid, or nodes with neighbours."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass

import numpy as np

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions.nodes import Nodes
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import grid_of, open_image
from sccn_bids.files.matrices.arrays import ArrayFile
from sccn_bids.settings import MatrixInputs
from sccn_bids.study.matrices.adjacency import read_links
from sccn_bids.study.matrices.coordinates import on_one_grid
from sccn_bids.study.matrices.images import IMAGE_SUFFIXES, RegionImage
from sccn_bids.study.matrices.order import NodeList
from sccn_bids.study.matrices.points import Points, read_points
from sccn_bids.study.matrices.sources import Pair, parse_adjacency
from sccn_bids.study.matrices.units import Sample, parcellated, parcellated_series

NO_GRID = Grid.of((), np.eye(4))


@dataclass(frozen=True)
class Layout:
    """Each region's `Nodes`, or else its voxels' (n, 3) indices, and what a header may call them.

    `placed` says whether positions are in mm.
    """

    grid: Grid
    regions: dict[str, Nodes | np.ndarray]
    lists: dict[str, NodeList]
    placed: bool
    notes: list[str]

    def unit(self, name: str) -> str:
        region = self.regions[name]
        return region.unit if isinstance(region, Nodes) else "voxel"

    @property
    def fingerprint(self) -> str:
        """Of the positions, the parcels and the neighbours, whatever files they came in."""
        digests = {
            name: [_digest(part) for part in (astuple(region) if isinstance(region, Nodes) else [region])]
            for name, region in self.regions.items()
        }
        return fingerprint([digests, self.grid.rows, self.placed])


def _digest(part: np.ndarray | str) -> str:
    array = np.asarray(part)
    if array.dtype.kind == "U":
        return fingerprint(array.tolist())
    # Rounded, so that shards on processors that round differently agree.
    return hashlib.sha256((array.astype("<f8").round(6) + 0.0).tobytes()).hexdigest()


def read_layout(
    files: Mapping[str, ArrayFile],
    inputs: MatrixInputs,
    samples: Mapping[Pair, Sample],
    from_matlab: bool,
    mem_mb: int | None,
) -> Layout:
    """Read each region's coordinates or image, and its neighbours. All voxels go onto one grid."""
    adjacency = parse_adjacency(inputs.adjacency, list(files))
    images = {
        name: RegionImage.read(file)
        for name, file in files.items()
        if file.path.name.lower().endswith(IMAGE_SUFFIXES)
    }
    tables = {
        name: read_points(file, "mm" if name in adjacency else inputs.coords_units)
        for name, file in files.items()
        if name not in images
    }
    grid = _shared_grid(images, inputs)
    rows = {name: len(points.coords) for name, points in tables.items()}
    if inputs.values == "series":
        of_parcels = parcellated_series(images, rows, next(iter(samples.values())))
    else:
        of_parcels = parcellated(images, rows, samples, inputs.axes)
    if not inputs.mask_order:
        of_parcels |= _of_single_voxels(images, adjacency)
    lists = {name: _point_list(name, files[name], points) for name, points in tables.items()}
    for name, image in images.items():
        is_mask = name not in of_parcels
        lists[name] = NodeList(image.describe(name), image.n_voxels) if is_mask else image.parcel_list(name)
    links = {name: read_links(file, lists[name], name, mem_mb) for name, file in adjacency.items()}

    notes = [f"The parcels of {name} have no names: {one.fault}" for name, one in lists.items() if one.fault]
    regions: dict[str, Nodes | np.ndarray] = {}
    for name, image in images.items():
        if name in of_parcels:
            regions[name] = image.parcels(lists[name].names, links.get(name))
        else:
            voxels = image.mask_voxels(inputs.mask_order, from_matlab)
            regions[name] = _voxel_nodes(voxels, image.grid, links[name]) if name in links else voxels
    for name in [name for name in tables if name in links]:
        regions[name] = _point_nodes(tables.pop(name), files[name], links[name], notes)
    placed = True
    if tables:
        points = {name: each.coords for name, each in tables.items()}
        indices, grid, placed = on_one_grid(points, files, inputs.coords_units, grid)
        regions |= indices
    if adjacency:
        _check_units(inputs, list(tables), placed, has_image=bool(images))
    return Layout(grid or NO_GRID, {name: regions[name] for name in files}, lists, placed, notes)


def _of_single_voxels(images: Mapping[str, RegionImage], linked: Collection[str]) -> set[str]:
    """With a label for each voxel, the size fits a mask too. Given neighbours, they are parcels."""
    either = {name: image for name, image in images.items() if len(image.labels) == image.n_voxels}
    for name, image in either.items():
        if name not in linked and (np.diff(image.values[image.values != 0].astype(float)) < 0).any():
            raise UsageError(
                f"Each voxel of {image.file} has a label of its own, so the matrices could follow the voxels "
                "or the labels. For the order of data[mask] give --mask-order C, for MATLAB's find(mask) "
                "--mask-order F, and for that of the labels --adjacency."
            )
    return set(either).intersection(linked)


def _point_list(name: str, file: ArrayFile, points: Points) -> NodeList:
    size, names = len(points.coords), points.names().tolist()
    # A column of networks or regions names no node, so no header could be matched to it.
    are_own = 2 * len(set(names)) > max(size, 2)
    return NodeList(f"{name} ({file.path.name}) has {size:,} positions", size, names=names if are_own else ())


def _shared_grid(images: Mapping[str, RegionImage], inputs: MatrixInputs) -> Grid | None:
    grid = grid_of(open_image(inputs.affine_from)) if inputs.affine_from else None
    for image in images.values():
        own = image.grid
        if grid and (grid.shape != own.shape or not np.allclose(grid.affine, own.affine, atol=1e-3)):
            raise DataError(
                f"{image.file} is on another grid ({own}) than the other images ({grid}). Use one grid."
            )
        grid = grid or own
    return grid


def _voxel_nodes(voxels: np.ndarray, grid: Grid, links: np.ndarray) -> Nodes:
    """A mask's voxels with neighbours of one's own."""
    index = np.arange(len(voxels))
    return Nodes(
        "node", index + 1, np.full(len(index), ""), grid.to_mm(voxels), links, "given", voxels, index
    )


def _point_nodes(points: Points, file: ArrayFile, links: np.ndarray, notes: list[str]) -> Nodes:
    if points.axes == "ijk":
        raise DataError(f"{file} has indices (i, j, k), but --adjacency needs positions in mm (x, y, z).")
    size = len(points.coords)
    if repeated := size - len(np.unique(points.coords, axis=0)):
        notes.append(f"{file} repeats {repeated} position(s). Check that each node is there once.")
    return Nodes("node", np.arange(1, size + 1), points.names(), points.coords, links, "given")


def _check_units(inputs: MatrixInputs, voxel_tables: list[str], placed: bool, has_image: bool) -> None:
    """Nodes with an adjacency are in mm, so nothing beside them may say otherwise."""
    if not placed:
        raise UsageError(
            f"Nodes with --adjacency are in mm, but the coordinates of {voxel_tables[0]} are grid indices. "
            "Name their image with --affine-from, or give them in mm."
        )
    if not voxel_tables and inputs.coords_units in ("grid", "grid1"):
        raise UsageError("With --adjacency, positions are in mm. Give them so, without --coords-units.")
    if not voxel_tables and not has_image and inputs.affine_from:
        raise UsageError(
            "Positions with --adjacency lie on no grid, so leave out --affine-from. For images of the "
            "results, give the parcels' label image as --coords."
        )
