"""What the rows and columns of ready matrices are: voxels of one grid, or nodes with neighbours."""

import hashlib
import zipfile
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass

import numpy as np
from scipy import sparse

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions.cohort_regions import Nodes
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import grid_of, open_image
from sccn_bids.files.matrices.array_files import (
    ArrayFile,
    is_old_matlab,
    load_matlab,
    open_array,
    read_labelled,
    reading,
)
from sccn_bids.files.tables.opening import require
from sccn_bids.settings import MatrixInputs
from sccn_bids.stats.graph import checked_adjacency
from sccn_bids.study.matrices.find_files import parse_adjacency
from sccn_bids.study.matrices.match_headers import NodeList, match_matrix
from sccn_bids.study.matrices.match_people import MatrixLocation
from sccn_bids.study.matrices.read_coordinates import Coordinates, on_one_grid, read_coordinates
from sccn_bids.study.matrices.read_region_images import (
    IMAGE_SUFFIXES,
    RegionImage,
    label_images,
    label_images_of_series,
)

ROWS_AT_ONCE = 256
NO_GRID = Grid.of((), np.eye(4))


@dataclass(frozen=True)
class NodeLayout:
    """The nodes of all regions, in the order of the matrices."""

    grid: Grid
    regions: dict[str, Nodes | np.ndarray]  # voxels are just their (voxels, 3) indices on the grid
    lists: dict[str, NodeList]  # what a header may call them
    in_mm: bool
    warnings: list[str]

    def unit(self, name: str) -> str:
        """What one node of a region is called."""
        region = self.regions[name]
        return region.unit if isinstance(region, Nodes) else "voxel"

    def filled(self, name: str) -> np.ndarray:
        """(positions, 3) the centres of the voxels that a region fills, or else its bare positions."""
        region = self.regions[name]
        if not isinstance(region, Nodes):
            return self.grid.to_mm(region)
        return self.grid.to_mm(region.voxels) if region.has_image else region.positions

    @property
    def fingerprint(self) -> str:
        """Of the positions, the parcels and the neighbours, whatever files they came in."""
        digests = {}
        for name, region in self.regions.items():
            parts = astuple(region) if isinstance(region, Nodes) else [region]
            digests[name] = list(map(_digest, parts))
        return fingerprint([digests, self.grid.rows, self.in_mm])


def _digest(part: np.ndarray | str) -> str:
    array = np.asarray(part)
    if array.dtype.kind == "U":
        return fingerprint(array.tolist())
    # Rounded, so that shards on processors that round differently agree.
    return hashlib.sha256((array.astype("<f8").round(6) + 0.0).tobytes()).hexdigest()


def read_nodes(
    files: Mapping[str, ArrayFile],
    inputs: MatrixInputs,
    examples: Mapping[Pair, MatrixLocation],
    from_matlab: bool,
    mem_mb: int,
) -> NodeLayout:
    """Read each region's coordinates or image, and its neighbours. All voxels go onto one grid.

    The `examples`, a matrix of each region pair, tell masks from label images.
    """
    adjacency = parse_adjacency(inputs.adjacency, list(files))
    images = {
        name: RegionImage.read(file)
        for name, file in files.items()
        if file.path.name.lower().endswith(IMAGE_SUFFIXES)
    }
    tables = {
        name: read_coordinates(file, "mm" if name in adjacency else inputs.coords_units)
        for name, file in files.items()
        if name not in images
    }
    grid = _shared_grid(images, inputs)
    rows = {name: len(points.coords) for name, points in tables.items()}
    if inputs.values == "series":
        of_parcels = label_images_of_series(images, rows, next(iter(examples.values())))
    else:
        of_parcels = label_images(images, rows, examples, inputs.axes)
    if not inputs.mask_order:
        of_parcels |= _of_single_voxels(images, adjacency)
    lists = {name: _point_list(name, files[name], points) for name, points in tables.items()}
    for name, image in images.items():
        is_mask = name not in of_parcels
        lists[name] = NodeList(image.describe(name), image.n_voxels) if is_mask else image.parcel_list(name)
    links = {name: _read_links(file, lists[name], name, mem_mb) for name, file in adjacency.items()}

    warnings = [
        f"The parcels of {name} have no names: {nodes.fault}" for name, nodes in lists.items() if nodes.fault
    ]
    regions: dict[str, Nodes | np.ndarray] = {}
    for name, image in images.items():
        if name in of_parcels:
            regions[name] = image.parcels(lists[name].names, links.get(name))
        else:
            voxels = image.mask_voxels(inputs.mask_order, from_matlab)
            regions[name] = _voxel_nodes(voxels, image.grid, links[name]) if name in links else voxels
    on_grid = {}
    for name, points in tables.items():
        if name not in links:
            on_grid[name] = points.coords
            continue
        regions[name] = _point_nodes(points, files[name], links[name])
        if repeated := len(points.coords) - len(np.unique(points.coords, axis=0)):
            warnings.append(
                f"{files[name]} repeats {repeated} position(s). Check that each node is there once."
            )
    in_mm = True
    if on_grid:
        indices, grid, in_mm = on_one_grid(on_grid, files, inputs.coords_units, grid)
        regions |= indices
    _check_units(inputs, list(on_grid), in_mm, has_image=bool(images))
    return NodeLayout(grid or NO_GRID, {name: regions[name] for name in files}, lists, in_mm, warnings)


def _of_single_voxels(images: Mapping[str, RegionImage], linked: Collection[str]) -> set[str]:
    """With a label for each voxel, the size fits a mask too. Given neighbours, they are parcels."""
    either = {name: image for name, image in images.items() if len(image.labels) == image.n_voxels}
    for name, image in either.items():
        if name not in linked and (np.diff(image.values[image.values != 0].astype(float)) < 0).any():
            raise UsageError(
                f"Each voxel of {image.file} has a different label, so the matrices could follow the voxels "
                "or the labels. For the order of data[mask] give --mask-order C, for MATLAB's find(mask) "
                "--mask-order F, and for that of the labels --adjacency."
            )
    return set(either).intersection(linked)


def _point_list(name: str, file: ArrayFile, points: Coordinates) -> NodeList:
    size = len(points.coords)
    names = points.names().tolist()
    # A column of networks or regions names no node, so no header could be matched to it.
    if 2 * len(set(names)) <= max(size, 2):
        names = []
    return NodeList(f"{name} ({file.path.name}) has {size:,} positions", size, names=names)


def _shared_grid(images: Mapping[str, RegionImage], inputs: MatrixInputs) -> Grid | None:
    grid = grid_of(open_image(inputs.affine_from)) if inputs.affine_from else None
    for image in images.values():
        grid = grid or image.grid
        if grid.shape != image.grid.shape or not np.allclose(grid.affine, image.grid.affine, atol=1e-3):
            raise DataError(
                f"{image.file} is on another grid ({image.grid}) than the other images ({grid}). "
                "Use one grid."
            )
    return grid


def _voxel_nodes(voxels: np.ndarray, grid: Grid, links: np.ndarray) -> Nodes:
    """A mask's voxels with the neighbours of --adjacency."""
    index = np.arange(len(voxels))
    return Nodes(
        "node", index + 1, np.full(len(index), ""), grid.to_mm(voxels), links, "given", voxels, index
    )


def _point_nodes(points: Coordinates, file: ArrayFile, links: np.ndarray) -> Nodes:
    if points.axes == "ijk":
        raise DataError(f"{file} has indices (i, j, k), but --adjacency needs positions in mm (x, y, z).")
    return Nodes("node", np.arange(len(points.coords)) + 1, points.names(), points.coords, links, "given")


def _check_units(inputs: MatrixInputs, voxel_tables: list[str], in_mm: bool, has_image: bool) -> None:
    """A template and nodes with an adjacency are in mm, so nothing beside them may say otherwise."""
    if inputs.adjacency and not in_mm:
        raise UsageError(
            f"Nodes with --adjacency are in mm, but the coordinates of {voxel_tables[0]} are grid indices. "
            "Name their image with --affine-from, or give them in mm."
        )
    if inputs.space and not in_mm:
        raise UsageError(
            "--space needs positions in mm, but the coordinates are grid indices. Name their image with "
            "--affine-from, or add --coords-units mm if they are millimetres."
        )
    if voxel_tables or not inputs.adjacency:
        return
    if inputs.coords_units in ("grid", "grid1"):
        raise UsageError("With --adjacency, positions are in mm. Give them so, without --coords-units.")
    if not has_image and inputs.affine_from:
        raise UsageError(
            "Positions with --adjacency lie on no grid, so leave out --affine-from. For images of the "
            "results, give the parcels' label image as --coords."
        )


def _read_links(file: ArrayFile, nodes: NodeList, region: str, mem_mb: int) -> np.ndarray:
    """(links, 2) each pair of neighbours in an --adjacency once, sorted."""
    if file.may_have_header:
        table = read_labelled(file)
        matched = match_matrix(file, table, (nodes, nodes), "ab")
        matrix = matched[0] if matched else table.values
    else:
        matrix = _read_sparse(file, mem_mb)
    adjacency = checked_adjacency(matrix, nodes.size, f"--adjacency {file}: {region}")
    links = np.column_stack(sparse.triu(adjacency, 1).nonzero())
    return links[np.lexsort(links.T[::-1])]


def _read_sparse(file: ArrayFile, mem_mb: int) -> np.ndarray | sparse.sparray:
    require(file.path)
    with reading(file):
        if is_old_matlab(file):
            return load_matlab(file, (2,), mem_mb, as_dense=False)
        if _is_scipy_sparse(file):
            matrix = sparse.load_npz(file.path)
            if hasattr(matrix, "check_format"):
                matrix.check_format()  # SciPy follows wrong indices out of bounds
            return matrix
        with open_array(file, (2,)) as stored:
            starts = range(0, stored.data.shape[0], ROWS_AT_ONCE)
            bands = (stored.data[start : start + ROWS_AT_ONCE].astype(float) for start in starts)
            matrix = sparse.vstack(list(map(sparse.csr_array, bands)))
            return matrix.T if stored.reversed else matrix


def _is_scipy_sparse(file: ArrayFile) -> bool:
    if file.path.suffix.lower() != ".npz" or not zipfile.is_zipfile(file.path):
        return False
    with zipfile.ZipFile(file.path) as archive:
        return {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist())
