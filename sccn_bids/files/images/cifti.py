"""Dense CIFTI-2 files, which nibabel writes and this module reads.

nibabel 5.5 refuses the HCP's files whose pixdim is 0, such as Glasser's atlas. With it, the participant
level also takes half as long again on a full-size run: `python -m benchmarks.participant --cases readers`.
"""

import colorsys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel as nb
import numpy as np
from nibabel import cifti2

from sccn_bids._utils.files import atomic
from sccn_bids.errors import DataError
from sccn_bids.files.images.axis import CORTEX, Axis
from sccn_bids.files.images.nifti import reading
from sccn_bids.files.tables.opening import require

HEADER_BYTES = 544  # of NIfTI-2, with the four that announce extensions
XML_CODE = 32  # of the extension that describes the axes
INTENTS = {"SERIES": "ConnDenseSeries", "SCALARS": "ConnDenseScalar", "LABELS": "ConnDenseLabel"}
BAND_BYTES = 2**21
AFFINE_TAG = "TransformationMatrixVoxelIndicesIJKtoXYZ"


@dataclass(frozen=True, eq=False)
class Cifti:
    """A file of which only the header has been read. `names` are those of its first map's labels."""

    path: Path
    header: nb.Nifti2Header
    axis: Axis
    kind: str  # a key of INTENTS
    n_maps: int
    seconds: float  # between the maps of a series; 0 if it does not say
    names: dict[int, str]

    def bands(self) -> Iterator[np.ndarray]:
        """Yield the values, (nodes, maps), of a few nodes at a time. The array may be reused for the next."""
        dtype = self.header.get_data_dtype()
        slope, intercept = self.header.get_slope_inter()
        buffer = np.empty((max(1, BAND_BYTES // (self.n_maps * dtype.itemsize)), self.n_maps), dtype)
        with reading(self.path), self.path.open("rb") as file:
            file.seek(self.header.get_data_offset())
            for start in range(0, len(self.axis), len(buffer)):
                band = buffer[: len(self.axis) - start]
                if file.readinto(band.reshape(-1).view(np.uint8).data) < band.nbytes:
                    raise EOFError("it ends early")
                yield band if (slope, intercept) in ((1, 0), (None, None)) else band * slope + intercept


def open_cifti(path: Path) -> Cifti:
    """Read the header of a dtseries, dscalar or dlabel file."""
    require(path)
    with reading(path):
        try:
            return _open(path)
        except (ElementTree.ParseError, LookupError, StopIteration) as error:
            raise ValueError("its CIFTI header cannot be read") from error


def _open(path: Path) -> Cifti:
    header, root = read_header(path)
    if root.attrib["Version"].startswith("1"):
        raise DataError(
            f"{path} is a CIFTI-1 file, and only CIFTI-2 is read. Convert it with Connectome Workbench: "
            "wb_command -file-convert -cifti-version-convert OLD 2 NEW"
        )
    dimensions = {
        element.attrib["AppliesToMatrixDimension"]: element for element in root.iter("MatrixIndicesMap")
    }
    kinds = {
        dimension: element.attrib["IndicesMapToDataType"].removeprefix("CIFTI_INDEX_TYPE_")
        for dimension, element in dimensions.items()
    }
    if kinds.get("0") not in INTENTS or kinds.get("1") != "BRAIN_MODELS":
        raise DataError(
            f"{path} has no value for each grayordinate. Give a dtseries, dlabel or dscalar file."
        )
    maps = dimensions["0"]
    axis = _read_axis(path, dimensions["1"])
    n_maps, n_nodes = header["dim"][5:7].tolist()
    if n_nodes != len(axis) or n_maps < 1:
        raise ValueError("its header gives two different sizes")
    if path.stat().st_size < header.get_data_offset() + n_maps * n_nodes * header.get_data_dtype().itemsize:
        raise EOFError("it ends early")
    step = float(maps.get("SeriesStep", 0)) * 10 ** float(maps.get("SeriesExponent", 0))
    seconds = step if maps.get("SeriesUnit") == "SECOND" else 0.0
    labels = maps.findall("NamedMap[1]/LabelTable/Label")
    names = {int(label.attrib["Key"]): (label.text or "").strip() for label in labels}
    return Cifti(path, header, axis, kinds["0"], n_maps, seconds, names)


def read_header(path: Path) -> tuple[nb.Nifti2Header, ElementTree.Element]:
    """The NIfTI header of a CIFTI file, and the XML that describes its axes."""
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
        if len(start) == HEADER_BYTES and start[4:7] == b"n+2":
            header = nb.Nifti2Header(start[:-4], check=False)
            while file.tell() + 8 <= header.get_data_offset():
                size, code = np.frombuffer(file.read(8), f"{header.endianness}i4").tolist()
                content = file.read(max(size - 8, 0))
                if code == XML_CODE:
                    return header, ElementTree.fromstring(content.rstrip(b"\0"))
    raise DataError(f"{path} is named like a CIFTI file, but is none. Copy or make it again.")


def _numbers(element: ElementTree.Element, tag: str, dtype: type = int) -> np.ndarray:
    return np.fromstring(element.findtext(tag, ""), dtype, sep=" ")


def _read_axis(path: Path, element: ElementTree.Element) -> Axis:
    models = sorted(element.iter("BrainModel"), key=lambda model: int(model.attrib["IndexOffset"]))
    structures = tuple(model.attrib["BrainStructure"] for model in models)
    shape, affine = _read_grid(element)
    all_vertices, all_voxels = [], []
    n_vertices = dict.fromkeys(CORTEX, 0)
    for structure, model in zip(structures, models, strict=True):
        if model.attrib["ModelType"].endswith("VOXELS"):
            voxels = _numbers(model, "VoxelIndicesIJK").reshape(-1, 3)
            vertices = np.full(len(voxels), -1)
            if (voxels < 0).any() or (voxels >= shape).any():
                raise ValueError("it names voxels that its grid lacks")
        elif structure in CORTEX:
            n_vertices[structure] = int(model.attrib["SurfaceNumberOfVertices"])
            vertices = _numbers(model, "VertexIndices")
            voxels = np.zeros((len(vertices), 3), int)
            if vertices.min() < 0 or vertices.max() >= n_vertices[structure]:
                raise ValueError("it names vertices that its mesh lacks")
        else:
            raise DataError(
                f"{path} has a mesh of {structure}, and only the cortex's are read. Leave it out."
            )
        all_vertices.append(vertices)
        all_voxels.append(voxels)
    owners = np.repeat(np.arange(len(models)), [len(vertices) for vertices in all_vertices])
    vertices, voxels = np.concatenate(all_vertices), np.concatenate(all_voxels)
    n_left, n_right = n_vertices.values()
    return Axis("CIFTI", structures, owners, vertices, voxels, (n_left, n_right), shape, affine)


def _read_grid(element: ElementTree.Element) -> tuple[tuple[int, ...], np.ndarray]:
    """The shape of the voxels' grid, and its affine in mm."""
    volume = element.find("Volume")
    if volume is None:
        return (1, 1, 1), np.eye(4)
    x, y, z = map(int, volume.attrib["VolumeDimensions"].split(","))
    if min(x, y, z) < 1:
        raise ValueError("its grid has no voxels")
    affine = _numbers(volume, AFFINE_TAG, float).reshape(4, 4)
    affine[:3] *= 10.0 ** (int(next(volume.iter(AFFINE_TAG)).attrib["MeterExponent"]) + 3)
    return (x, y, z), affine


def label_table(names: Mapping[int, str]) -> dict[int, tuple[str, tuple[float, ...]]]:
    """Each label's name and its red, green, blue and opacity. As in Workbench, label 0 is clear."""
    table = {}
    for label, name in {0: "???", **names}.items():
        hue = 0.618 * label % 1  # steps of the golden angle keep labels that follow each other apart
        colour = [round(part, 3) for part in colorsys.hsv_to_rgb(hue, 0.7, 0.9)]
        table[label] = name, (*colour, 1.0 if label else 0.0)
    return table


def save_cifti(
    path: Path, axis: Axis, values: np.ndarray, names: Mapping[int, str] | None = None, tr: float = 0
) -> None:
    """Write (nodes,) values as a dscalar, or with `names` as a dlabel; and (nodes, volumes) as a dtseries."""
    title = path.name.partition(".")[0]
    maps: Any
    if values.ndim == 2:
        kind, maps = "SERIES", cifti2.SeriesAxis(0, tr, values.shape[1])
    elif names:
        kind, maps = "LABELS", cifti2.LabelAxis([title], label_table(names))
    else:
        kind, maps = "SCALARS", cifti2.ScalarAxis([title])
    # A Cifti2Image would check and spell out the axis again for every mask, which takes half a second.
    xml = b'<CIFTI Version="2"><Matrix>%b%b</Matrix></CIFTI>' % (maps.to_mapping(0).to_xml(), _axis_xml(axis))
    image = nb.Nifti2Image(np.asarray(values, np.float32).T.reshape(1, 1, 1, 1, -1, len(axis)), None)
    image.header.set_intent(INTENTS[kind], name=INTENTS[kind])
    image.header.extensions.append(nb.nifti1.Nifti1Extension(XML_CODE, xml))
    with atomic(path) as temporary:
        image.to_filename(temporary)


@lru_cache(maxsize=1)
def _axis_xml(axis: Axis) -> bytes:
    mapping = cifti2.Cifti2MatrixIndicesMap([1], "CIFTI_INDEX_TYPE_BRAIN_MODELS")
    if (axis.sides < 0).any():
        to_mm = cifti2.Cifti2TransformationMatrixVoxelIndicesIJKtoXYZ(-3, axis.affine)
        mapping.volume = cifti2.Cifti2Volume(axis.grid_shape, to_mm)
    for owner, structure in enumerate(axis.structures):
        nodes = np.flatnonzero(axis.owners == owner)
        side = axis.sides[nodes[0]]
        model = cifti2.Cifti2BrainModel(nodes[0], len(nodes), brain_structure=structure)
        if side < 0:
            model.model_type = "CIFTI_MODEL_TYPE_VOXELS"
            model.voxel_indices_ijk = cifti2.Cifti2VoxelIndicesIJK(axis.voxels[nodes].tolist())
        else:
            model.model_type = "CIFTI_MODEL_TYPE_SURFACE"
            model.surface_number_of_vertices = axis.n_vertices[side]
            model.vertex_indices = cifti2.Cifti2VertexIndices(axis.vertices[nodes].tolist())
        mapping.append(model)
    return mapping.to_xml()
