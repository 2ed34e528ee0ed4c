"""Reading and writing NIfTI images, with a plain message for each way in which one can be broken."""

import io
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from sccn_bids._utils.files import atomic
from sccn_bids._utils.messages import cause_of
from sccn_bids.errors import DataError, MissingInputError, UserError
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.tables.opening import require

TEMPLATE_CODES = (3, 4, 5)  # of an sform or qform: Talairach, MNI, and any other template
SCANNER_CODE = 1
MAX_VOXELS = 2**28  # in one volume; a 0.4 mm whole-brain image has half as many
_DAMAGE: Any = (OSError, EOFError, ValueError, zlib.error, isal_zlib.error, ImageFileError, HeaderDataError)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into a message that names it."""
    try:
        yield
    except UserError:
        raise
    except PermissionError as error:
        raise MissingInputError(f"{path} may not be read. Check its permissions.") from error
    except _DAMAGE as error:
        raise DataError(
            f"{path} is cut off or damaged ({cause_of(error)}). Copy or make it again."
        ) from error


def open_image(path: Path) -> Any:
    """An image of which only the header has been read."""
    require(path)
    with reading(path):
        image: Any = nb.load(path)
    if not isinstance(image, nb.Nifti1Pair | nb.MGHImage) or len(image.shape) < 3:
        raise DataError(f"{path} is not a volume. Give a NIfTI image with three spatial axes.")
    unplaced = isinstance(image, nb.Nifti1Pair) and not (
        image.header["sform_code"] or image.header["qform_code"]
    )
    if unplaced or not is_valid_affine(image.affine):
        raise DataError(f"{path} does not say where its voxels lie. Save it with a valid sform or qform.")
    if not 0 < np.prod(image.shape[:3], dtype=float) <= MAX_VOXELS or min(image.shape) < 1:
        raise DataError(f"{path} has shape {image.shape}; a volume may have 1 to {MAX_VOXELS:,} voxels.")
    check_real(image.get_data_dtype(), path)
    check_sides(image, path)
    return image


def is_valid_affine(affine: np.ndarray) -> bool:
    """Whether it gives each voxel a place of its own."""
    return bool(np.isfinite(affine).all() and abs(np.linalg.det(affine)) >= 1e-6)


def check_real(dtype: np.dtype, title: object) -> None:
    """Refuse an image whose values are not real numbers."""
    if dtype.kind not in "biuf":
        raise DataError(f"{title} holds complex numbers or colours. Give an image of real numbers.")


def check_sides(image: Any, title: object) -> None:
    """Refuse a NIfTI image whose qform mirrors its sform, since programs differ in which they follow.

    A scanner's qform beside a template's sform is no rival: only the sform claims to be in a template.
    """
    if not isinstance(image, nb.Nifti1Pair):
        return
    header: Any = image.header
    qform_code, sform_code = int(header["qform_code"]), int(header["sform_code"])
    if not (qform_code and sform_code) or (qform_code == SCANNER_CODE and sform_code in TEMPLATE_CODES):
        return
    try:
        qform, sform = header.get_qform()[:3, :3], header.get_sform()[:3, :3]
    except _DAMAGE:  # an invalid qform says nothing, and is not used
        return
    turn = sform @ np.linalg.pinv(np.nan_to_num(qform))
    if np.linalg.det(turn) < 0 or (np.diag(turn) < -0.5 * np.linalg.norm(turn, axis=0)).any():
        raise DataError(
            f"The qform of {title} mirrors its sform, so left and right are not certain. Find out which of "
            "them is true, and copy it over the other: fslorient -copysform2qform, or -copyqform2sform."
        )


def grid_of(image: Any) -> Grid:
    """The grid of an open image."""
    return Grid.of(image.shape, image.affine)


def read_volume(path: Path) -> tuple[np.ndarray, Grid]:
    """A 3D image's values, with NaN as zero, and its grid."""
    image = open_image(path)
    if np.prod(image.shape[3:]) > 1:
        raise DataError(
            f"{path} holds {np.prod(image.shape[3:])} volumes, but a label image or mask has one. "
            "For a probabilistic atlas, give its maximum-probability (dseg) version."
        )
    with reading(path):
        data = np.asarray(image.dataobj).reshape(image.shape[:3])
        check_checksum(Path(image.get_filename()))
    return np.nan_to_num(data, posinf=0, neginf=0), grid_of(image)


def check_checksum(path: Path) -> None:
    """Read a compressed file to its end. nibabel stops before the checksum, and so returns damaged values."""
    if path.suffix.lower() in (".gz", ".mgz"):
        with igzip.open(path, "rb") as file:
            while file.read(2**20):
                pass


def stream_volumes(path: Path, image: Any) -> Iterator[np.ndarray]:
    """Yield each volume as stored (unscaled), indexed (z, y, x), in buffers that are reused.

    The next volume is read while the caller works on this one. The file is read once and to its
    end, so that its checksum is checked.
    """
    n_volumes = image.shape[3]
    volumes = np.empty((2, *image.shape[2::-1]), image.get_data_dtype())
    buffers = volumes.reshape(2, -1).view(np.uint8)
    with reading(path):
        file: io.BufferedIOBase = igzip.open(path, "rb") if path.suffix == ".gz" else path.open("rb")
        with file, ThreadPoolExecutor(1) as reader:
            file.read(image.dataobj.offset)
            ahead = reader.submit(file.readinto, buffers[0].data)
            for index in range(n_volumes):
                if ahead.result() < buffers.shape[1]:
                    raise EOFError(f"it ends in volume {index + 1} of {n_volumes}")
                ahead = reader.submit(file.readinto, buffers[(index + 1) % 2].data)
                yield volumes[index % 2]
            while ahead.result():
                ahead = reader.submit(file.readinto, buffers[0].data)


def save_image(path: Path, data: np.ndarray, affine: np.ndarray, tr: float | None = None) -> None:
    """Write a `.nii.gz` file atomically; the same image always gives the same bytes."""
    image = nb.Nifti1Image(data.view(np.uint8) if data.dtype == bool else data, affine)
    image.header.set_xyzt_units("mm", "sec")
    if tr is not None:
        image.header.set_zooms((*image.header.get_zooms()[:3], tr))
    with atomic(path) as temporary:
        temporary.write_bytes(igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))
