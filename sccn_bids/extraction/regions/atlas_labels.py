"""The names in an atlas's lookup table, without the colours and codes that stand beside them."""

import logging
import re
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError
from sccn_bids.files.tables.cell_values import is_number
from sccn_bids.files.tables.opening import is_workbook
from sccn_bids.files.tables.reader import read_rows, read_table
from sccn_bids.files.tables.rows import Row, keyed_header

log = logging.getLogger(__name__)
# What atlases call label 0 when it is no area.
NO_AREA = re.compile(
    r"medial.?wall|unknown|back.?ground|un(label|assign|defin|classif|used)|outside|exterior"
    r"|^([LR]H?_)?(none|null|clear.*|bg|n/?a|nan|air|empty|void|no[nt]?[ _-].*|\W*|0)$",
    re.IGNORECASE,
)
INDEX_COLUMNS = ("index", "id", "label_id", "roi_id", "value", "number", "label", "roi", "roi_label")
NAME_COLUMNS = ("name", "label_name", "roi_name", "region_name", "label", "region", "abbreviation")
_WAY_OUT = "Give --atlas-labels a tab-separated table with the columns `index` and `name`."


def read_label_names(path: Path) -> dict[int, str]:
    """From a table with `index` and `name`, lines that start with a label's number, or Workbench's list."""
    names: dict[int, str] = {}
    for text, name in _indices_and_names(path):
        index = _index(text)
        if index is None:
            raise DataError(f"{path}: the index of {name!r} is {text!r}. It must be a whole number.")
        if names.setdefault(index, name) != name:
            raise DataError(f"{path} names label {index} twice, {names[index]!r} and {name!r}. Keep one.")
    return names


def without_background(names: dict[int, str], highest: Collection[int], title: str) -> dict[int, str]:
    """The names of all labels but 0. `highest` is the last label of the image, or of either hemisphere.

    Lists made from FSL's atlases count from 0 although 0 is the image's background.
    """
    if 0 not in names or NO_AREA.search(names[0]):
        return {label: name for label, name in names.items() if label != 0}
    if max(names) + 1 not in highest:
        raise DataError(
            f"The names of {title} call label 0 {names[0]!r}, but 0 is the background, so all names may be "
            "one label off. Give --atlas-labels a table with the image's own numbers, and no row for 0."
        )
    log.info("The names of %s count from 0 and its image from 1, so %r is label 1.", title, names[0])
    return {label + 1: name for label, name in names.items()}


def _indices_and_names(path: Path) -> list[tuple[str, str]]:
    lines = read_rows(path, " ")
    if _is_workbench_list(lines):
        names, keys = lines[::2], lines[1::2]
        return [(_numbers(key)[0], " ".join(name.cells)) for name, key in zip(names, keys, strict=True)]
    rows = read_rows(path)
    if _are_numbered(rows) and (rows != lines or is_workbook(path)):
        return [(row.cells[0], _name_among_cells(path, row)) for row in rows]
    if _are_numbered(lines):
        return list(zip((line.cells[0] for line in lines), _names_among_words(path, lines), strict=True))
    if keyed_header(rows, INDEX_COLUMNS) is None:
        raise DataError(f"{path} has no column `index`, nor does each line start with a number. {_WAY_OUT}")
    return _names_under_header(path)


def _numbers(row: Row) -> list[str]:
    """The numbers of a line that holds nothing else."""
    words = re.findall(r"[^ ,;]+", " ".join(row.cells))
    return words if all(map(is_number, words)) else []


def _is_workbench_list(lines: list[Row]) -> bool:
    """Two lines for each label: its name, and then its number and four for its colour."""
    is_key = [len(_numbers(line)) == 5 for line in lines]
    return bool(lines) and is_key == [False, True] * (len(lines) // 2)


def _index(text: str) -> int | None:
    match = re.fullmatch(r"(-?\d{1,15})([.,]0*)?", text)
    return int(match[1]) if match else None


def _are_numbered(rows: list[Row]) -> bool:
    return bool(rows) and all(_index(row.cells[0]) is not None and len(row.cells) > 1 for row in rows)


def _is_code(text: str) -> bool:
    """Whether `text` holds nothing but numbers and colours such as #ff0000."""
    words = re.split(r"[ ,;]+", text)
    return all(is_number(word) or re.fullmatch(r"(#[0-9A-Fa-f]{3,8})?", word) for word in words)


def _codes_ahead(words: list[str]) -> int:
    """How many words at the start are codes. The last word is never counted, so that a name remains."""
    return len(list(takewhile(_is_code, words[:-1])))


def _codes_behind(words: list[str]) -> int:
    return _codes_ahead(words[::-1])


def _names_under_header(path: Path) -> list[tuple[str, str]]:
    table = read_table(path, INDEX_COLUMNS)
    columns = [table.text(name) for name in map(table.find, NAME_COLUMNS) if name and name != table.key]
    if table.key is None or not columns:
        raise DataError(f"{path} needs the columns `index` and `name`, but has {shortlist(table.names)}.")
    names = next((column for column in columns if not all(map(_is_code, column))), columns[0])
    return list(zip(table.text(table.key), names, strict=True))


def _name_among_cells(path: Path, row: Row) -> str:
    """Tabs or commas set the name apart, so it is the one cell with a word."""
    cells = list(filter(None, row.cells[1:]))
    names = [cell for cell in cells if not _is_code(cell)] or cells
    if len(names) > 1:
        raise DataError(f"{path}, line {row.line}: any of {shortlist(names)} could be the name. {_WAY_OUT}")
    return " ".join(_without_colours([name.split() for name in names])[0]) if names else ""


def _names_among_words(path: Path, rows: list[Row]) -> list[str]:
    """Only spaces set the name apart, so what all lines have in common must tell where it ends."""
    lines = [list(takewhile(lambda word: not _is_remark(word), row.cells[1:])) for row in rows]
    if all(len(words) > 1 and _is_code(" ".join(words)) for words in lines):
        raise DataError(f"{path} has only numbers, and no names. {_WAY_OUT}")
    names = _without_codes(path, _without_colours(lines))
    if all(len(words) == 2 for words in names) and len({words[0] for words in names}) == len(names):
        joined = [words for words in names if re.search(r"\w[_-]\w", words[1])]
        if 2 * len(joined) > len(names):  # as in MRtrix's tables
            raise DataError(f"{path} gives each label two names, such as {shortlist(joined[0])}. {_WAY_OUT}")
    return [" ".join(words) for words in names]


def _is_remark(word: str) -> bool:
    return word.startswith("#") and not re.fullmatch(r"#\d{1,2}", word)  # or a colour; `Area #2` is a name


def _without_colours(lines: list[list[str]]) -> list[list[str]]:
    """Three numbers or more before the name (FSLeyes, ITK-SNAP), or three or four after it (FreeSurfer)."""
    ahead = [_codes_ahead(words) for words in lines]
    if min(ahead) >= 3:
        return [words[min(ahead) :] for words in lines]
    behind = [_codes_behind(words) for words in lines]
    width = min([4, *(count for count in behind if count >= 3)])
    return [words[:-width] if count >= 3 else words for words, count in zip(lines, behind, strict=True)]


def _without_codes(path: Path, lines: list[list[str]]) -> list[list[str]]:
    """A number after most names is a code (AAL's `Insula_L 3001`), unless it counts (`Network 1`)."""
    n_codes = [_codes_behind(words) for words in lines]
    numbered = [index for index, count in enumerate(n_codes) if count]
    if 2 * len(numbered) <= len(lines):
        return lines
    stems = [words[: len(words) - count] for words, count in zip(lines, n_codes, strict=True)]
    if len({tuple(stems[index]) for index in numbered}) == len(numbered):
        return stems
    for index in numbered:
        words = lines[index]
        if n_codes[index] > 1 or not words[-1].isdecimal() or int(words[-1]) > max(99, len(lines)):
            raise DataError(f"{path}: it is not clear where the name {' '.join(words)!r} ends. {_WAY_OUT}")
    return lines
