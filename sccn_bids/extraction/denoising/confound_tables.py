"""Tables with a row for each volume: a pipeline's, or any that an --images-table names."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sccn_bids._utils.messages import shortlist, suggest_longer
from sccn_bids.errors import DataError
from sccn_bids.extraction.denoising.strategies import MOTION
from sccn_bids.files.tables.cell_values import is_missing, is_number
from sccn_bids.files.tables.opening import is_workbook, read_text
from sccn_bids.files.tables.reader import Table, read_rows, read_table
from sccn_bids.files.tables.rows import Row

FD = "framewise_displacement"
HEAD_RADIUS = 50  # mm, as in Power et al. (2012) and fMRIPrep


class ConfoundTable:
    """Tab-separated text as fMRIPrep writes it. A column is parsed only when it is used."""

    # The ways out, which depend on where the table came from.
    IF_ABSENT = (
        "has no confounds table (*_desc-confounds_timeseries.tsv) beside it. Copy it there, "
        "rerun fMRIPrep with --level full or, for clean images, use --denoise-strategy none."
    )
    IF_DAMAGED = "Copy it again from fMRIPrep's output."
    IF_OTHER_LENGTH = "Use both as fMRIPrep wrote them; --dummy-scans drops the first volumes."
    IF_NO_COLUMN = (
        "Choose another --denoise-strategy or other --confounds, or rerun with fMRIPrep 1.4 or later."
    )

    def __init__(self, path: Path) -> None:
        self.path = path
        self.names, self.rows = self._read()

    def _read(self) -> tuple[list[str], list[Row]]:
        lines = [] if is_workbook(self.path) else read_text(self.path).splitlines()
        while lines and not lines[-1].strip():
            lines.pop()
        if not lines:
            raise DataError(f"{self.path} is empty, or not tab-separated text. {self.IF_DAMAGED}")
        header, *rows = (
            Row(number, [cell.strip('" ') for cell in line.split("\t")])
            for number, line in enumerate(lines, 1)
        )
        # An empty line is a missing value only in a table of one column.
        rows = [row for row in rows if row.cells != [""] or len(header.cells) == 1]
        for row in rows:
            if len(row.cells) != len(header.cells):
                raise DataError(
                    f"{self.path}, line {row.line}: {len(row.cells)} cells under {len(header.cells)} names. "
                    f"{self.IF_DAMAGED}"
                )
        return header.cells, rows

    def check_length(self, n_volumes: int) -> None:
        """Refuse a table that is another run's, or of which volumes were cut."""
        if len(self.rows) != n_volumes:
            raise DataError(
                f"{self.path} has {len(self.rows)} rows, but its image has {n_volumes} volumes. "
                f"{self.IF_OTHER_LENGTH}"
            )

    def has(self, name: str) -> bool:
        """Whether `column` can give it."""
        return name in self.names

    def column(self, name: str) -> np.ndarray:
        """NaN where a value is missing."""
        if name not in self.names:
            raise DataError(
                f"{self.path} has no column {name!r}.{suggest_longer(name, self.names)} {self.IF_NO_COLUMN}"
            )
        return self._numbers(name)

    def _numbers(self, name: str) -> np.ndarray:
        index = self.names.index(name)
        values = np.full(len(self.rows), np.nan)
        for number, (line, cells) in enumerate(self.rows):
            try:
                values[number] = float(cells[index])
            except ValueError:
                if not is_missing(cells[index]):
                    raise DataError(
                        f"{self.path}, line {line}: {name} is {cells[index]!r}, not a number. Mend that cell."
                    ) from None
        return values

    def complete(self, name: str, needed: np.ndarray) -> np.ndarray:
        """A column with a value in each `needed` volume. A missing first value is taken from the second."""
        values = self.column(name)
        if len(values) > 1 and np.isnan(values[0]):
            values[0] = values[1]
        if len(gaps := np.flatnonzero(~np.isfinite(values) & needed)):
            lines = shortlist((self.rows[gap].line for gap in gaps), 5)
            raise DataError(
                f"{self.path}: {name} has no value in line {lines}. "
                "Choose another --denoise-strategy or other --confounds, or make the table again."
            )
        return values

    def starting(self, prefix: str) -> list[str]:
        """The columns whose names start so."""
        return [name for name in self.names if name.startswith(prefix)]


class _MotionFile(NamedTuple):
    """A program's motion parameters, which have no header."""

    pattern: str  # of the file's name
    columns: tuple[str, ...]
    radians: float  # in one unit of rotation


MOTION_FILES = (
    _MotionFile(  # HCP
        r"Movement_Regressors(_dt)?\.txt$",
        MOTION + tuple(f"{name}_derivative1" for name in MOTION),
        np.pi / 180,
    ),
    _MotionFile(r"^rp_.*\.txt$", MOTION, 1),  # SPM, and so CONN
    _MotionFile(r"\.par$", MOTION[3:] + MOTION[:3], 1),  # FSL's MCFLIRT
)


class UserConfoundTable(ConfoundTable):
    """Any table that `read_table` reads, or bare numbers. Of `MOTION_FILES`, the FD is worked out."""

    IF_ABSENT = (
        "has no file in the column confounds of the --images-table. Name one or, for clean images, "
        "use --denoise-strategy none."
    )
    IF_OTHER_LENGTH = "Give one row for each volume of the image; --dummy-scans drops the first of both."
    IF_NO_COLUMN = "Name columns that it has with --confounds, or take them all with --denoise-strategy all."

    _motion: _MotionFile | None = None

    def _read(self) -> tuple[list[str], list[Row]]:
        rows = read_rows(self.path)
        if rows and all(is_number(cell) or is_missing(cell) for cell in rows[0].cells):
            self._table = self._without_header(rows)
        else:
            table = read_table(self.path)
            fd = table.find(FD, "fd")
            self._table = replace(table, header=tuple(FD if name == fd else name for name in table.header))
        return self._table.names, list(self._table.rows)

    def _without_header(self, rows: list[Row]) -> Table:
        width = max(index + 1 for row in rows for index, cell in enumerate(row.cells) if cell)
        if short := next((row for row in rows if len(row.cells) < width), None):
            raise DataError(
                f"{self.path}, line {short.line}: {len(short.cells)} numbers, but other lines have {width}. "
                "Copy or make it again."
            )
        names = tuple(f"column_{number + 1}" for number in range(width))
        for known in MOTION_FILES:
            is_named_so = re.search(known.pattern, self.path.name, re.IGNORECASE)
            if is_named_so and width in (len(MOTION), len(known.columns)):
                self._motion = known
                names = known.columns[:width]
        return Table(self.path, names, tuple(rows), separator=" ")

    def has(self, name: str) -> bool:
        return super().has(name) or (name == FD and self._motion is not None)

    def column(self, name: str) -> np.ndarray:
        if name != FD or self._motion is None:
            return super().column(name)
        steps = np.abs(np.diff([self._numbers(parameter) for parameter in MOTION], prepend=np.nan))
        translation, rotation = steps[:3].sum(axis=0), steps[3:].sum(axis=0)
        return np.asarray(translation + HEAD_RADIUS * self._motion.radians * rotation)

    def _numbers(self, name: str) -> np.ndarray:
        try:
            return np.array(self._table.numbers(name))
        except DataError as error:
            raise DataError(f"{error} To leave the column out, name the others with --confounds.") from None
