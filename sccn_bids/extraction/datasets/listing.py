"""From the cells of an --images-table to runs with BIDS names and whole paths."""

import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from sccn_bids._utils.messages import clip, quoted, suggest
from sccn_bids.errors import DataError
from sccn_bids.extraction.datasets.run import LONGEST_TR
from sccn_bids.files.bids.entities import join_entities
from sccn_bids.files.images.gifti import hemisphere_of, other_hemisphere
from sccn_bids.files.tables.ids import (
    ID_COLUMNS,
    SESSION_COLUMNS,
    bare_label,
    bids_label,
    id_column,
    loose_label,
)
from sccn_bids.files.tables.reader import Table, read_table
from sccn_bids.files.tables.values import is_missing

LABELS = {"ses": SESSION_COLUMNS, "task": ("task", "task_id"), "run": ("run", "run_id")}
TR_COLUMNS = ("repetition_time", "tr")
FILE_COLUMNS = ("bold", "confounds", "mask")
FORMATS = {".dtseries.nii": "CIFTI", ".gii": "GIFTI", ".nii": "NIfTI", ".nii.gz": "NIfTI"}
LONGEST_LABEL = 40


@dataclass(frozen=True)
class Entry:
    """One run. `name` is its entities, such as `sub-01_ses-1_run-2`."""

    name: str
    images: tuple[Path, ...]  # one, or the left and the right
    format: str
    repetition_time: float | None
    confounds: Path | None
    mask: Path | None
    line: int = field(compare=False)

    @property
    def files(self) -> list[Path]:
        """All that it names."""
        return [path for path in (*self.images, self.confounds, self.mask) if path]


def read_listing(path: Path, root: Path) -> list[Entry]:
    """The runs of the table at `path`, each once and sorted by name. No other file is opened."""
    table = read_table(path, ID_COLUMNS)
    if not table.find("bold"):
        raise DataError(
            f"{path} has no column 'bold'; its columns are {quoted(table.names)}. "
            "Give that name to the column of image files."
        )
    _refuse_misspelt_columns(table)
    labels = {"sub": _labels(table, id_column(table), "sub")}
    labels |= {
        key: _labels(table, name, key) for key, names in LABELS.items() if (name := table.find(*names))
    }
    files = {name: _paths(table, name, root) for name in FILE_COLUMNS}
    times, entries = _repetition_times(table), []
    for index, row in enumerate(table.rows):
        where, bold = f"{path}, line {row.line}", files["bold"][index]
        entities = {key: column[index] for key, column in labels.items() if column[index]}
        if not bold or "sub" not in entities:
            lacking = "participant_id" if bold else "bold file"
            raise DataError(f"{where} has no {lacking}. Fill it in, or take the row out.")
        if "task" not in entities and any(labels.get("task", ())):
            raise DataError(f"{where} has no task, while other rows have one. Fill it in.")
        images, kind = _images(bold, where)
        confounds, mask = files["confounds"][index], files["mask"][index]
        entries.append(Entry(join_entities(entities), images, kind, times[index], confounds, mask, row.line))
    if len(formats := {entry.format: entry.line for entry in reversed(entries)}) > 1:
        found = " and ".join(f"{name} (line {line})" for name, line in reversed(formats.items()))
        raise DataError(f"{path} lists {found}. Make a table for each format.")
    return sorted(_each_once(path, entries), key=lambda entry: entry.name)


def _refuse_misspelt_columns(table: Table) -> None:
    """Other columns are allowed, so `confound` would otherwise turn the denoising off without a word."""
    for name, *aliases in (("confounds",), ("mask",), TR_COLUMNS):
        alike = [other for other in table.names if name[:4] in other.casefold() and suggest(name, [other])]
        if alike and not table.find(name, *aliases):
            raise DataError(
                f"{table.path} has a column {alike[0]!r}. Name it {name!r} to have it used, or else "
                "something less alike."
            )


def _labels(table: Table, column: str, key: str) -> list[str]:
    """A column as labels of BIDS, empty where there is none. Two spellings never become one, nor one two."""
    labels, spelt = [], dict[str, tuple[str, int]]()
    for cell in table.cells(column):
        text = "" if is_missing(cell.text) else re.sub(r"^(\d+)[.,]0+$", r"\1", bare_label(cell.text, key))
        label = bids_label(text)
        if text and not re.fullmatch(rf"[A-Za-z0-9]{{1,{LONGEST_LABEL}}}", label):
            raise DataError(
                f"{table.path}, line {cell.line}: the {column} {clip(cell.text)!r} cannot go into file "
                f"names. Use up to {LONGEST_LABEL} letters from A to Z and digits."
            )
        first, line = spelt.setdefault(loose_label(label, key), (text, cell.line))
        if first != text and key != "run":
            raise DataError(
                f"{table.path}: the {column} is {first!r} in line {line} and {text!r} in line {cell.line}. "
                "Spell them alike if they are the same, and otherwise less alike."
            )
        labels.append(label)
    return labels


def _paths(table: Table, name: str, root: Path) -> list[Path | None]:
    if not (column := table.find(name)):
        return [None] * len(table.rows)
    texts = (text.replace("\\", "/") for text in table.text(column))  # as a table made on Windows has them
    return [
        None if is_missing(text) or text.casefold() == "none" else root / os.path.expanduser(text)  # noqa: PTH111 (never raises)
        for text in texts
    ]


def _repetition_times(table: Table) -> list[float | None]:
    if not (column := table.find(*TR_COLUMNS)):
        return [None] * len(table.rows)
    times = table.numbers(column)
    for row, seconds in zip(table.rows, times, strict=True):
        if seconds <= 0 or seconds > LONGEST_TR:
            raise DataError(
                f"{table.path}, line {row.line}: the {column} is {seconds:g}. "
                f"Give it in seconds, above 0 and up to {LONGEST_TR}."
            )
    return [None if math.isnan(seconds) else seconds for seconds in times]


def _images(bold: Path, where: str) -> tuple[tuple[Path, ...], str]:
    """The files of a run, and their format."""
    kind = next((name for ending, name in FORMATS.items() if bold.name.endswith(ending)), None)
    if kind is None:
        raise DataError(
            f"{where}: {clip(bold.name)!r} is no .nii, .nii.gz, .dtseries.nii or .gii file. "
            "Name one file that holds the whole run."
        )
    if kind != "GIFTI":
        return (bold,), kind
    if not (other := other_hemisphere(bold)):
        raise DataError(
            f"{where}: the other hemisphere of {bold.name} cannot be told from its name. "
            "Name the two files alike, with hemi-L and hemi-R, lh and rh, or L and R."
        )
    return (other, bold) if hemisphere_of(bold, None) else (bold, other), kind


def _each_once(path: Path, entries: list[Entry]) -> list[Entry]:
    """The two hemispheres of a run may have a row each."""
    by_file: dict[str, Entry] = {}
    by_name: dict[str, Entry] = {}
    for entry in entries:
        first = by_file.setdefault(os.path.normpath(entry.images[0]), entry)
        if first is not entry:
            if first == entry and entry.format == "GIFTI":
                continue
            raise DataError(
                f"{path} lists {entry.images[0].name} twice, in lines {first.line} and {entry.line}. "
                "Keep one row for each run."
            )
        first = by_name.setdefault(re.sub(r"_run-0+(?=\d)", "_run-", entry.name), entry)
        if first is not entry:
            raise DataError(
                f"{path} lists the run {entry.name} twice, in lines {first.line} and {entry.line}. If these "
                "are two runs, tell them apart in a column run, session_id or task."
            )
    return list(by_name.values())
