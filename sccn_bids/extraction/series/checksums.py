"""What identifies the content of a stored series, and of the image that it came from."""

import hashlib
import io
import os
from functools import cache
from pathlib import Path

import numpy as np

from sccn_bids.files.images.nifti import open_image, reading

_known: dict[str, tuple[tuple[int, ...], str]] = {}  # by path: the file's state, and its checksum then


def file_checksum(file: io.BufferedReader) -> str:
    """The SHA-256 of a file just opened. A process reads it through only once, unless it changes."""
    status = os.fstat(file.fileno())
    state = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if file.name not in _known or _known[file.name][0] != state:
        _known[file.name] = state, hashlib.file_digest(file, "sha256").hexdigest()
        file.seek(0)
    return _known[file.name][1]


def first_volume_checksum(bold: Path) -> str | None:
    """The same for copies of a scan, however they are compressed. None if the volume is blank."""
    image = open_image(bold)
    with reading(bold):
        return volume_checksum(image.dataobj[:, :, :, 0])


@cache
def node_index_checksums() -> set[str | None]:
    """Those of a GIFTI node index on each standard mesh, which release 0.2.0 read as a first volume."""
    return {volume_checksum(np.tile(np.arange(n), 2)) for n in (2_562, 10_242, 32_492, 40_962, 163_842)}


def volume_checksum(values: np.ndarray) -> str | None:
    """Of one volume's values as float32. None if it is blank."""
    volume = np.asarray(values, "<f4")
    return hashlib.sha256(volume.tobytes()).hexdigest() if np.ptp(np.nan_to_num(volume)) else None
