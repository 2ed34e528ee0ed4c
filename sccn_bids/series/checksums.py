"""What identifies the content of a stored series, and of the image that it came from."""

import hashlib
import io
import os
from pathlib import Path

import numpy as np

from sccn_bids.images.nifti import open_image, reading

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


def volume_checksum(values: np.ndarray) -> str | None:
    """Of one volume's values as float32. None if it is blank."""
    volume = np.asarray(values, "<f4")
    return hashlib.sha256(volume.tobytes()).hexdigest() if np.ptp(np.nan_to_num(volume)) else None
