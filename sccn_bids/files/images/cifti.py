"""Dense CIFTI-2 files.

The XML is read and written here, since nibabel takes longer over the header of 91,282 grayordinates than
the disk does over a run, and since its newer releases refuse the files of HCP whose pixdim is 0.
"""

import colorsys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import nibabel as nb
import numpy as np

from sccn_bids._utils.files import atomic
from sccn_bids.errors import DataError
from sccn_bids.files.images.axis import CORTEX, Axis
from sccn_bids.files.images.nifti import reading, require

HEADER_BYTES = 544  # of NIfTI-2, with the four that announce extensions
XML_CODE = 32
INTENTS = {"SERIES": "ConnDenseSeries", "SCALARS": "ConnDenseScalar", "LABELS": "ConnDenseLabel"}
BAND_BYTES = 2**21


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
        """(nodes, maps) for a few nodes at a time, as the file stores them, in a buffer that is reused."""
        dtype, (slope, intercept) = self.header.get_data_dtype(), self.header.get_slope_inter()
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
    maps = {one.attrib["AppliesToMatrixDimension"]: one for one in root.iter("MatrixIndicesMap")}
    kinds = {
        key: one.attrib["IndicesMapToDataType"].removeprefix("CIFTI_INDEX_TYPE_") for key, one in maps.items()
    }
    if kinds.get("0") not in INTENTS or kinds.get("1") != "BRAIN_MODELS":
        raise DataError(
            f"{path} has no value for each grayordinate. Give a dtseries, dlabel or dscalar file."
        )
    axis, (n_maps, n_nodes) = _axis(path, maps["1"]), header["dim"][5:7].tolist()
    if n_nodes != len(axis) or n_maps < 1:
        raise ValueError("its header gives two different sizes")
    if path.stat().st_size < header.get_data_offset() + n_maps * n_nodes * header.get_data_dtype().itemsize:
        raise EOFError("it ends early")
    series = maps["0"].attrib
    seconds = float(series.get("SeriesStep", 0)) * 10 ** float(series.get("SeriesExponent", 0))
    labels = maps["0"].findall("NamedMap[1]/LabelTable/Label")
    names = {int(label.attrib["Key"]): (label.text or "").strip() for label in labels}
    return Cifti(
        path, header, axis, kinds["0"], n_maps, seconds * (series.get("SeriesUnit") == "SECOND"), names
    )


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


def _axis(path: Path, element: ElementTree.Element) -> Axis:
    models = sorted(element.iter("BrainModel"), key=lambda model: int(model.attrib["IndexOffset"]))
    names = tuple(model.attrib["BrainStructure"] for model in models)
    vertices, voxels, n_vertices = [], [], [0, 0]
    for name, model in zip(names, models, strict=True):
        if model.attrib["ModelType"].endswith("VOXELS"):
            voxels.append(_numbers(model, "VoxelIndicesIJK").reshape(-1, 3))
            vertices.append(np.full(len(voxels[-1]), -1))
            continue
        if name not in CORTEX:
            raise DataError(f"{path} has a mesh of {name}, and only the cortex's are read. Leave it out.")
        n_vertices[CORTEX.index(name)] = total = int(model.attrib["SurfaceNumberOfVertices"])
        vertices.append(_numbers(model, "VertexIndices"))
        voxels.append(np.zeros((len(vertices[-1]), 3), int))
        if vertices[-1].min() < 0 or vertices[-1].max() >= total:
            raise ValueError("it names vertices that its mesh lacks")
    shape, affine = (1, 1, 1), np.eye(4)
    if (volume := element.find("Volume")) is not None:
        x, y, z = map(int, volume.attrib["VolumeDimensions"].split(","))
        tag = "TransformationMatrixVoxelIndicesIJKtoXYZ"
        shape, affine = (x, y, z), _numbers(volume, tag, float).reshape(4, 4)
        affine[:3] *= 10.0 ** (int(next(volume.iter(tag)).attrib["MeterExponent"]) + 3)
    owners = np.repeat(np.arange(len(models)), [len(own) for own in vertices])
    indices = np.concatenate(vertices), np.concatenate(voxels)
    if indices[1].min() < 0 or (indices[1] >= shape).any():
        raise ValueError("it names voxels that its grid lacks")
    return Axis("CIFTI", names, owners, *indices, (n_vertices[0], n_vertices[1]), shape, affine)


def label_colour(label: int) -> tuple[float, ...]:
    """Red, green, blue and opacity. Steps of the golden angle keep labels that follow each other apart."""
    return (*(round(part, 3) for part in colorsys.hsv_to_rgb(0.618 * label % 1, 0.7, 0.9)), float(label != 0))


def save_cifti(
    path: Path, axis: Axis, values: np.ndarray, names: Mapping[int, str] | None = None, tr: float = 0
) -> None:
    """Write (N,) values as a dscalar, or with their labels' `names` as a dlabel; (N, T) as a dtseries."""
    kind = "SERIES" if values.ndim == 2 else "LABELS" if names else "SCALARS"
    start = f'<MatrixIndicesMap AppliesToMatrixDimension="0" IndicesMapToDataType="CIFTI_INDEX_TYPE_{kind}"'
    if kind == "SERIES":
        maps = (
            f'{start} NumberOfSeriesPoints="{values.shape[1]}" SeriesExponent="0" SeriesStart="0" '
            f'SeriesStep="{tr}" SeriesUnit="SECOND">'
        )
    else:
        title = escape(path.name.partition(".")[0])
        maps = f"{start}><NamedMap><MapName>{title}</MapName>{_label_table(names or {})}</NamedMap>"
    xml = f'<CIFTI Version="2"><Matrix>{maps}</MatrixIndicesMap>{_models(axis)}</Matrix></CIFTI>'.encode()
    xml += b"\0" * (-(len(xml) + 8) % 16)
    header = nb.Nifti2Header(endianness="<")
    header.set_data_shape((1, 1, 1, 1, values.size // len(axis), len(axis)))
    header.set_intent(INTENTS[kind], name=INTENTS[kind])
    header.set_slope_inter(1, 0)
    header.set_data_offset(HEADER_BYTES + 8 + len(xml))
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(header.binaryblock + np.array([1, len(xml) + 8, XML_CODE], "<i4").tobytes() + xml)
        file.write(np.ascontiguousarray(values, "<f4").data)


def _label_table(names: Mapping[int, str]) -> str:
    rows = (
        '<Label Key="{}" Red="{}" Green="{}" Blue="{}" Alpha="{}">{}</Label>'.format(
            label, *label_colour(label), escape(name)
        )
        for label, name in {0: "???", **names}.items()
    )
    return f"<LabelTable>{''.join(rows)}</LabelTable>" if names else ""


@lru_cache(maxsize=1)
def _models(axis: Axis) -> str:
    """Made once for all images of a study."""

    def text(values: np.ndarray) -> str:
        return " ".join(map(str, values.ravel().tolist()))

    parts = [
        '<MatrixIndicesMap AppliesToMatrixDimension="1" IndicesMapToDataType="CIFTI_INDEX_TYPE_BRAIN_MODELS">'
    ]
    if (axis.sides < 0).any():
        tag = "TransformationMatrixVoxelIndicesIJKtoXYZ"
        parts.append(
            f'<Volume VolumeDimensions="{",".join(map(str, axis.grid_shape))}">'
            f'<{tag} MeterExponent="-3">{text(axis.affine)}</{tag}></Volume>'
        )
    for owner, name in enumerate(axis.structures):
        own = np.flatnonzero(axis.owners == owner)
        parts.append(f'<BrainModel IndexOffset="{own[0]}" IndexCount="{len(own)}" BrainStructure="{name}" ')
        if (side := axis.sides[own[0]]) < 0:
            parts.append('ModelType="CIFTI_MODEL_TYPE_VOXELS">')
            parts.append(f"<VoxelIndicesIJK>{text(axis.voxels[own])}</VoxelIndicesIJK>")
        else:
            parts.append(
                f'ModelType="CIFTI_MODEL_TYPE_SURFACE" SurfaceNumberOfVertices="{axis.n_vertices[side]}">'
            )
            parts.append(f"<VertexIndices>{text(axis.vertices[own])}</VertexIndices>")
        parts.append("</BrainModel>")
    return "".join([*parts, "</MatrixIndicesMap>"])
