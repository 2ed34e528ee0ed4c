"""From a file to rows of text: encodings, separators, quotes and workbooks."""

import codecs
import logging
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from sccn_bids.errors import DataError, MissingInputError

logger = logging.getLogger(__name__)

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 300_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "a compressed file",
    b"$FL2": "an SPSS file",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_AS_TYPED: dict[int, int | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a")),
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width letters and digits
    **str.maketrans("‘’“”", "''\"\""),
}
_SAVE_AS = "Save it as tab-separated text, CSV or .xlsx."


class Row(NamedTuple):
    """The cells of one row, and its line in the file (from 1)."""

    line: int
    cells: list[str]


def tidy(text: str) -> str:
    """Text as one would type it: no outer or repeated spaces, zero-width marks or curly quotes."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_AS_TYPED))
    return " ".join(text.split())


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


def is_workbook(path: Path) -> bool:
    """Tell a workbook from text by content, not by extension; refuse other formats and huge files."""
    start = first_bytes(path)
    check_limit(path, path.stat().st_size // 10**6, MAX_BYTES // 10**6, "MB")
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise DataError(f"{path} is {description}. {_SAVE_AS}")
    return start.startswith(b"PK\x03\x04")


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with line ends as newlines."""
    first_bytes(path)
    try:
        text = _decode(path, path.read_bytes())
    except UnicodeDecodeError:
        raise DataError(f"{path} is cut off, or in an unknown encoding. Save it again as UTF-8.") from None
    if "\0" in text:
        raise DataError(f"{path} is not text: it is binary or damaged. {_SAVE_AS}")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff")) if "\r" in text else text.lstrip("\ufeff")


def _decode(path: Path, data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[offset:8:2] == b"\0" * 4:
            return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError:
        logger.info("%s is not UTF-8; reading it as Windows-1252.", path)
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Line by line, since rows appended to a table may be in another encoding than the rest."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252")


def split_rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """The rows of `text` that hold anything. A quote counts only where it encloses a whole cell."""
    check_limit(path, text.count("\n"), MAX_ROWS + 100, "rows", MAX_ROWS)
    if separator != " ":
        check_limit(path, text.count(separator), MAX_CELLS, "cells")
    mark = re.escape(separator)
    gap = " ++" if separator == " " else mark
    trail = "" if separator == " " else " *+"
    cell = re.compile(rf' *+(?:"((?:[^"]|"")*+)"{trail}|([^{mark}\n]*+))({gap}|\n|\Z)')
    position, line = 0, 1
    while position < len(text):
        end = text.find("\n", position)
        end = len(text) if end < 0 else end
        plain = text[position:end]
        if '"' in plain:
            cells, following = _quoted_cells(cell, text, position)
            _check_quotes(path, line, cells, separator)
        else:
            cells, following = plain.split(None if separator == " " else separator), end + 1
        check_limit(path, len(cells), MAX_COLUMNS, "columns")
        cells = [tidy(value) for value in cells]
        if any(cells):
            yield Row(line, cells)
        line += text.count("\n", position, following)
        position = following


def _quoted_cells(cell: re.Pattern[str], text: str, position: int) -> tuple[list[str], int]:
    cells: list[str] = []
    while len(cells) <= MAX_COLUMNS and (match := cell.match(text, position)):
        quoted, bare, ending = match.groups()
        cells.append(bare if quoted is None else quoted.replace('""', '"'))
        position = match.end()
        if ending in ("\n", ""):
            break
    return cells, position


def _check_quotes(path: Path, line: int, cells: list[str], separator: str) -> None:
    """Two stray quotes look like one cell of several lines, and would swallow the rows between them."""
    for cell in cells:
        if "\n" in cell and len(cells) > 1 and cell.count(separator) >= (len(cells) - 1) * cell.count("\n"):
            if separator == "," and cell.count(", ") == cell.count(","):
                continue  # the commas of prose
            raise DataError(
                f'{path}, line {line}: a quote (") opens here and seems to swallow the next '
                f"{cell.count(chr(10))} row(s). Close it, or remove it."
            )


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each visible sheet. A formula gives its saved value, or else its own text."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(path, unpacked // 10**6, MAX_UNPACKED_BYTES // 10**6, "MB once unpacked")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that openpyxl skips
            return _visible_sheets(path)
    except DataError:
        raise
    except Exception as error:  # a damaged archive can fail in zipfile, zlib, the XML parser or openpyxl
        raise DataError(f"{path} is damaged, or is not an .xlsx workbook. {_SAVE_AS}") from error


def _visible_sheets(path: Path) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with (
        path.open("rb") as first,
        path.open("rb") as second,
        closing(load_workbook(first, read_only=True, data_only=True)) as values,
        closing(load_workbook(second, read_only=True)) as formulas,
    ):
        return {
            sheet.title: list(_sheet_rows(path, sheet, formulas[sheet.title]))
            for sheet in values.worksheets
            if sheet.sheet_state == "visible"
        }


def _sheet_rows(path: Path, values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    formulas.reset_dimensions()
    n_cells = 0
    rows: Iterable[Any] = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for line, (saved, written) in enumerate(rows, 1):
        n_cells += len(saved)
        check_limit(path, n_cells, MAX_CELLS, "cells")
        cells = [
            _cell_text(formula if cell.value is None and cell.data_type == "n" else cell.value)
            for cell, formula in zip(saved, written, strict=True)
        ]
        if any(cells):
            check_limit(path, line, MAX_ROWS + 100, "rows", MAX_ROWS)
            yield Row(line, cells)


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return tidy(str(value))


def check_limit(path: Path, count: int, limit: int, unit: str, stated: int | None = None) -> None:
    """`stated` is the limit that users know, where `limit` also leaves room for a header and a title."""
    if count > limit:
        raise DataError(
            f"{path} is too large: a table may have at most {stated or limit:,} {unit}. "
            "Save a copy with only the rows and columns that you need."
        )
