"""From the cells of an --images-table to runs with BIDS names and whole paths."""

import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from sccn_bids._utils.messages import clip, quoted, suggest
from sccn_bids.errors import DataError
from sccn_bids.extraction.datasets.run import LONGEST_TR
from sccn_bids.files.bids.names import LONGEST_LABEL, join_entities
from sccn_bids.files.images.gifti import hemisphere_of, other_hemisphere
from sccn_bids.files.tables.cell_values import is_missing
from sccn_bids.files.tables.ids import (
    ID_COLUMNS,
    SESSION_COLUMNS,
    bare_label,
    bids_label,
    id_column,
    loose_label,
)
from sccn_bids.files.tables.reader import Table, read_table

LABELS = {"ses": SESSION_COLUMNS, "task": ("task", "task_id"), "run": ("run", "run_id")}
TR_COLUMNS = ("repetition_time", "tr")
FORMATS = {".dtseries.nii": "CIFTI", ".gii": "GIFTI", ".nii": "NIfTI", ".nii.gz": "NIfTI"}


@dataclass(frozen=True)
class ImageRow:
    """One run as the table lists it. `name` is its entities, such as `sub-01_ses-1_run-2`."""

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


def read_image_rows(path: Path, root: Path) -> list[ImageRow]:
    """The runs of the table at `path`, each once and sorted by name. No other file is opened."""
    table = read_table(path, ID_COLUMNS)
    if not table.find("bold"):
        raise DataError(
            f"{path} has no column 'bold'; its columns are {quoted(table.names)}. "
            "Give that name to the column of image files."
        )
    _refuse_misspelt_columns(table)
    labels = {"sub": _labels(table, id_column(table), "sub")}
    for key, names in LABELS.items():
        if column := table.find(*names):
            labels[key] = _labels(table, column, key)
    bolds, confounds, masks = (_paths(table, name, root) for name in ("bold", "confounds", "mask"))
    times = _repetition_times(table)
    rows = []
    for index, line in enumerate(row.line for row in table.rows):
        where = f"{path}, line {line}"
        bold = bolds[index]
        entities = {key: values[index] for key, values in labels.items() if values[index]}
        if not bold or "sub" not in entities:
            lacking = "participant_id" if bold else "bold file"
            raise DataError(f"{where} has no {lacking}. Fill it in, or take the row out.")
        if "task" not in entities and any(labels.get("task", ())):
            raise DataError(f"{where} has no task, while other rows have one. Fill it in.")
        images, image_format = _images(bold, where)
        name = join_entities(entities)
        rows.append(ImageRow(name, images, image_format, times[index], confounds[index], masks[index], line))
    if len(first_lines := {row.format: row.line for row in reversed(rows)}) > 1:
        found = " and ".join(f"{name} (line {line})" for name, line in reversed(first_lines.items()))
        raise DataError(f"{path} lists {found}. Make a table for each format.")
    return sorted(_without_repeats(path, rows), key=lambda row: row.name)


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
    labels = []
    first_spelling: dict[str, tuple[str, int]] = {}
    for cell in table.cells(column):
        text = "" if is_missing(cell.text) else re.sub(r"^(\d+)[.,]0+$", r"\1", bare_label(cell.text, key))
        label = bids_label(text)
        if text and not re.fullmatch(rf"[A-Za-z0-9]{{1,{LONGEST_LABEL}}}", label):
            raise DataError(
                f"{table.path}, line {cell.line}: the {column} {clip(cell.text)!r} cannot go into file "
                f"names. Use up to {LONGEST_LABEL} letters from A to Z and digits."
            )
        first, line = first_spelling.setdefault(loose_label(label, key), (text, cell.line))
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
    paths: list[Path | None] = []
    for text in table.text(column):
        text = text.replace("\\", "/")  # as a table made on Windows has them
        is_empty = is_missing(text) or text.casefold() == "none"
        paths.append(None if is_empty else root / os.path.expanduser(text))  # noqa: PTH111 (never raises)
    return paths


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
    left_and_right = (other, bold) if hemisphere_of(bold, None) else (bold, other)
    return left_and_right, kind


def _without_repeats(path: Path, rows: list[ImageRow]) -> list[ImageRow]:
    """Refuse a run that is listed twice, unless its two hemispheres have a row each."""
    by_file: dict[str, ImageRow] = {}
    by_name: dict[str, ImageRow] = {}
    for row in rows:
        first = by_file.setdefault(os.path.normpath(row.images[0]), row)
        if first is not row:
            if first == row and row.format == "GIFTI":
                continue
            raise DataError(
                f"{path} lists {row.images[0].name} twice, in lines {first.line} and {row.line}. "
                "Keep one row for each run."
            )
        first = by_name.setdefault(re.sub(r"_run-0+(?=\d)", "_run-", row.name), row)
        if first is not row:
            raise DataError(
                f"{path} lists the run {row.name} twice, in lines {first.line} and {row.line}. If these "
                "are two runs, tell them apart in a column run, session_id or task."
            )
    return list(by_name.values())
