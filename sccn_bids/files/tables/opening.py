"""From a path to its text, or to the reason why it has none: absent, too large, or in another format."""

import json
import logging
import math
import re
from pathlib import Path

from sccn_bids.errors import DataError, MissingInputError

logger = logging.getLogger(__name__)

MAX_MB = 100
MAX_UNPACKED_MB = 300
MAX_ROWS = 1_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000
SAVE_AS = "Save it as tab-separated text, CSV or .xlsx."

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "a compressed file",
    b"$FL2": "an SPSS file",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def first_bytes(path: Path) -> bytes:
    """The start of a file, after making sure that the file and its content are really there."""
    fetch = f"{path} is a link without its content. Fetch it with `datalad get {path}`."
    if path.is_symlink() and not path.exists():
        raise MissingInputError(fetch)
    if path.is_dir():
        raise MissingInputError(f"{path} is a folder. Name a file.")
    try:
        with path.open("rb") as file:
            start = file.read(128)
    except (FileNotFoundError, NotADirectoryError):
        raise MissingInputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise MissingInputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    if start.startswith(_POINTERS):
        raise MissingInputError(fetch)
    return start


def require(path: Path) -> None:
    """Refuse a file that is absent, or whose content DataLad has not fetched."""
    first_bytes(path)


def is_workbook(path: Path) -> bool:
    """Tell a workbook from text by content, not by extension; refuse other formats and huge files."""
    start = first_bytes(path)
    check_limit(path, path.stat().st_size // 10**6, MAX_MB, "MB")
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise DataError(f"{path} is {description}. {SAVE_AS}")
    return start.startswith(b"PK\x03\x04")


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, or else in Windows-1252, with newlines as line ends."""
    from charset_normalizer import from_bytes

    require(path)
    data = path.read_bytes()
    # Left to judge by letter frequencies, the library garbles 4 in 10 short Windows-1252 tables, and 1 in 40
    # in UTF-8. With a sample of one byte it only checks validity, and prefers Unicode. It would then miss
    # UTF-16 without a byte order mark, so the standard library names the kind of Unicode.
    decoded = from_bytes(
        data,
        cp_isolation=[json.detect_encoding(data).removesuffix("-sig"), "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    if decoded is None or "\0" in str(decoded):
        raise DataError(f"{path} is not text, or is cut off, or has an unknown encoding. Save it as UTF-8.")
    text = re.sub(r"\r+\n|\r", "\n", str(decoded))
    if decoded.encoding == "cp1252":
        _refuse_utf8_lines(path, text)
        logger.info("%s is not UTF-8; reading it as Windows-1252.", path)
    return text.lstrip("\ufeff")


def _refuse_utf8_lines(path: Path, text: str) -> None:
    """In a table that was joined from two files, `Zürich` and `ZÃ¼rich` would pass for two sites."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.isascii() and "\ufffd" not in line.encode("cp1252").decode(errors="replace"):
            raise DataError(
                f"{path} mixes two encodings: line {number} is in UTF-8, and others are not. Open it, "
                "correct the garbled letters, and save it as UTF-8."
            )


def check_limit(path: Path, count: int, limit: int, unit: str) -> None:
    """Refuse a table that has more than `limit` rows, cells or the like."""
    if count > limit:
        raise DataError(
            f"{path} is too large: a table may have at most {limit:,} {unit}. "
            "Save a copy with only the rows and columns that you need."
        )
