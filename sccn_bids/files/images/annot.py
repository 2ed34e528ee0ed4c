"""FreeSurfer's annot files: a colour for each vertex, and a table that numbers and names the colours.

They are read here because nibabel drops the numbers of the table's entries, and gives a vertex of an unlisted
colour to the label whose colour sorts next.
"""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.files.images.axis import side_in_name
from sccn_bids.files.images.nifti import reading
from sccn_bids.files.tables.opening import require

NO_LABEL = -1


class _TableRow(NamedTuple):
    label: int
    name: str
    colour: int  # red, green and blue in one number, as the vertices have it
    transparency: int


def read_annot(path: Path, side: int) -> tuple[np.ndarray, dict[int, str]]:
    """Each vertex's label, or `NO_LABEL`, and the labels' names. `side` is the file's hemisphere."""
    require(path)
    with reading(path), path.open("rb") as file:
        try:
            colours = _colours(file, path.stat().st_size)
            table = _table(file)
        except struct.error:
            raise EOFError("it ends early") from None
    by_colour: dict[int, list[_TableRow]] = {}
    for row in table:
        # MATLAB's writer counts the transparency as a fourth byte of the colour.
        for colour in {row.colour, row.colour + 2**24 * row.transparency}:
            by_colour.setdefault(colour, []).append(row)
    by_colour.pop(0, None)  # black marks the vertices without a label
    used, which = np.unique(colours, return_inverse=True)
    labels = [_label(path, by_colour.get(colour, []), side) for colour in used.tolist()]
    return np.array(labels)[which], {row.label: row.name for row in table}


def _label(path: Path, rows: list[_TableRow], side: int) -> int:
    """The label of one colour. A table for both hemispheres may give it to an area in each."""
    rows = [row for row in rows if side_in_name(row.name) != 1 - side] or rows
    names = sorted({row.name for row in rows})
    if len(names) > 1:
        raise DataError(
            f"{path} gives {names[0]!r} and {names[1]!r} the same colour, and an annot file knows its labels "
            "by colour alone. Save it with a colour for each label, or give the atlas as .label.gii."
        )
    return rows[0].label if rows else NO_LABEL


def _colours(file: BinaryIO, file_bytes: int) -> np.ndarray:
    n_vertices = _integer(file)
    if not 0 < 8 * n_vertices < file_bytes - 4:
        raise ValueError("it lacks the vertices that it announces")
    vertices, colours = np.frombuffer(file.read(8 * n_vertices), ">u4").reshape(-1, 2).T
    order = np.argsort(vertices)
    if not np.array_equal(vertices[order], np.arange(n_vertices)):
        raise ValueError("it does not list each vertex once")
    return colours[order]


def _table(file: BinaryIO) -> list[_TableRow]:
    if not _integer(file):
        raise ValueError("it has no colour table")
    n_entries = _integer(file)
    numbered = n_entries < 0  # the newer format has its version here, and numbers its entries
    if numbered:
        _integer(file)  # the highest number
    _text(file)  # the file that the table came from
    if numbered:
        n_entries = _integer(file)
    table = []
    for position in range(n_entries):
        label = _integer(file) if numbered else position
        name = _text(file)
        red, green, blue, transparency = struct.unpack(">4i", file.read(16))
        table.append(_TableRow(label, name, red + 2**8 * green + 2**16 * blue, transparency))
    return table


def _integer(file: BinaryIO) -> int:
    return int(struct.unpack(">i", file.read(4))[0])


def _text(file: BinaryIO) -> str:
    return file.read(_integer(file)).partition(b"\0")[0].decode(errors="replace").strip()
