"""GIFTI files, which hold one hemisphere each: its series, its maps or its mesh."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError

import nibabel as nb
import numpy as np
from nibabel.nifti1 import intent_codes

from sccn_bids._utils.files import atomic
from sccn_bids.errors import DataError
from sccn_bids.files.images.axis import HEMISPHERES
from sccn_bids.files.images.cifti import label_table
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.nifti import reading
from sccn_bids.files.tables.opening import require

STRUCTURE = "AnatomicalStructurePrimary"
SIDE_STRUCTURES = ("CortexLeft", "CortexRight")
# How names tell the hemisphere: BIDS, FreeSurfer, HCP, and in words. The first that fits counts.
MARKS = (("hemi-L", "hemi-R"), ("lh", "rh"), ("L", "R"), ("LH", "RH"), ("left", "right"), ("Left", "Right"))
UNFOLDED = ("Spherical", "Inflated", "VeryInflated", "Flat")
NODE_INDEX = "NIFTI_INTENT_NODE_INDEX"
NO_VALUES = (NODE_INDEX, "NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE")


def _side_in_file_name(path: Path) -> tuple[int, Path] | tuple[None, None]:
    """The hemisphere that a file's name states, and the other hemisphere's file."""
    for marks in MARKS:
        for side in (0, 1):
            other = re.sub(rf"(?<![^._-]){marks[side]}(?=[._-])", marks[1 - side], path.name, count=1)
            if other != path.name:
                return side, path.with_name(other)
    return None, None


def other_hemisphere(path: Path) -> Path | None:
    """The file that would belong to this one, going by its name."""
    return _side_in_file_name(path)[1]


def hemisphere_of(path: Path, structure: str | None) -> int:
    """0 or 1, from a file's name and from the `structure` that it states inside. They must agree."""
    named = _side_in_file_name(path)[0]
    if structure not in SIDE_STRUCTURES:
        if named is None:
            raise DataError(f"{path} does not say which hemisphere it is. Put hemi-L or hemi-R in its name.")
        return named
    inside = SIDE_STRUCTURES.index(structure)
    if named is not None and named != inside:
        raise DataError(
            f"{path} is named as the {HEMISPHERES[named]} hemisphere, but says inside that it is the "
            f"{HEMISPHERES[inside]}. The hemispheres may be swapped: check the files, and rename them."
        )
    return inside


def peek_gifti(path: Path) -> tuple[int, int, int]:
    """A file's hemisphere, and its numbers of vertices and maps. nibabel would decode all values to tell.

    The vertices are 0 if it has a node index, which may list only some of its mesh's.
    """
    require(path)
    structure = None
    n_arrays = 0
    indexed = False
    with reading(path), path.open("rb") as file:
        try:
            for event, element in ElementTree.iterparse(file, ("start", "end")):
                if element.tag == "GIFTI":
                    n_arrays = n_arrays or int(element.attrib["NumberOfDataArrays"])
                elif (event, element.tag) == ("end", "MD") and element.findtext("Name") == STRUCTURE:
                    structure = element.findtext("Value", "").strip()
                elif (event, element.tag) == ("end", "DataArray"):
                    if element.get("Intent") in NO_VALUES:
                        n_arrays -= 1
                        indexed |= element.get("Intent") == NODE_INDEX
                        continue
                    n_vertices = 0 if indexed else int(element.attrib["Dim0"])
                    return hemisphere_of(path, structure), n_vertices, n_arrays * int(element.get("Dim1", 1))
        except (ElementTree.ParseError, KeyError) as error:
            raise ValueError("it is not GIFTI") from error
        raise ValueError("it has no values")


def load_gifti(path: Path) -> Any:
    """The whole file, as nibabel has it."""
    require(path)
    with reading(path):
        try:
            image = nb.GiftiImage.from_filename(path)
        except (ExpatError, KeyError) as error:
            raise ValueError(str(error)) from error
        if image is None or not image.darrays:
            raise ValueError("it has no values")
    return image


def gifti_values(path: Path, image: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """A loaded file's (rows, maps) values and, if it has a node index, the vertex of each row."""
    arrays = [array.data for array in image.darrays if intent_codes.niistring[array.intent] not in NO_VALUES]
    if not arrays:
        raise DataError(f"{path} is a mesh, and has no values on it. Meshes are given with --surface.")
    with reading(path):
        values = np.column_stack(arrays)
        indices = image.get_arrays_from_intent(NODE_INDEX)
        if not indices:
            return values, None
        vertices = indices[0].data.ravel().astype(int)
        if not len(np.unique(vertices)) == len(vertices) == len(values) or vertices.min() < 0:
            raise ValueError("its node index does not name one vertex for each row")
    return values, vertices


def metadata_entry(image: Any, key: str) -> str | None:
    """An entry of the metadata, which programs put on the file or on its first array."""
    value: str | None = image.meta.get(key) or image.darrays[0].meta.get(key)
    return value


def _read_mesh(path: Path, side: int) -> Mesh:
    """The mesh of one hemisphere, as it lies in the head."""
    image = load_gifti(path)
    points, triangles = (image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle"))
    if not (points and triangles):
        raise DataError(f"{path} holds no mesh. Give a .surf.gii file, such as the midthickness.")
    mesh = Mesh(np.asarray(points[0].data, np.float32), np.asarray(triangles[0].data, np.int32))
    with reading(path):
        if not np.isfinite(mesh.coords).all() or mesh.faces.min() < 0 or mesh.faces.max() >= len(mesh):
            raise ValueError("its triangles do not fit its vertices")
    radii = np.linalg.norm(mesh.coords - mesh.coords.mean(axis=0), axis=1)
    if metadata_entry(image, "GeometricType") in UNFOLDED or radii.std() < 0.02 * radii.mean():
        raise DataError(
            f"{path} is inflated, flat or a sphere, so its positions and areas are not the brain's. "
            "Give the midthickness."
        )
    side_by_position = 1 if mesh.coords[:, 0].mean() > 0 else 0
    if side_by_position != side or metadata_entry(image, STRUCTURE) == SIDE_STRUCTURES[1 - side]:
        raise DataError(
            f"{path} is given as the {HEMISPHERES[side]} hemisphere, but is the {HEMISPHERES[1 - side]}. "
            "Give the meshes as --surface LEFT RIGHT."
        )
    return mesh


def read_midthickness(paths: Sequence[Path], side: int) -> Mesh:
    """One file's mesh, or the one halfway between the white and the pial."""
    meshes = [_read_mesh(path, side) for path in paths]
    return Mesh(np.mean([mesh.coords for mesh in meshes], axis=0), meshes[0].faces)


def save_gifti(path: Path, side: int, values: np.ndarray, names: Mapping[int, str] | None = None) -> None:
    """Write (vertices,) values as a map, or with `names` as labels; and (vertices, volumes) as a series."""
    image = nb.GiftiImage(meta=nb.gifti.GiftiMetaData({STRUCTURE: SIDE_STRUCTURES[side]}))
    intent = "time series" if values.ndim == 2 else "shape"
    if names:
        intent = "label"
        for key, (name, colour) in label_table(names).items():
            label: Any = nb.gifti.GiftiLabel(key, *colour)
            label.label = name
            image.labeltable.labels.append(label)
    for column in np.atleast_2d(values.T).astype(np.int32 if names else np.float32, order="C"):
        image.add_gifti_data_array(nb.gifti.GiftiDataArray(column, intent))
    with atomic(path) as temporary:
        temporary.write_bytes(image.to_bytes())
