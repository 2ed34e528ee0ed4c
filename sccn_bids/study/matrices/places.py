"""Whose each matrix is: the file, and the place in a stack, of every person or of every visit."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.matrices.arrays import ArrayFile
from sccn_bids.files.tables.ids import (
    ID_COLUMNS,
    VISIT_COLUMNS,
    bare_label,
    find_session,
    id_column,
    loose_label,
    match_ids,
)
from sccn_bids.files.tables.reader import read_rows, read_table
from sccn_bids.files.tables.times import Visit, visit_name
from sccn_bids.files.tables.values import is_missing

logger = logging.getLogger(__name__)

_RUN = re.compile(r"_(run|dir)-[A-Za-z0-9]+")


class Place(NamedTuple):
    """A file that holds one person's values, or else a stack of `n_stacked`. Series may have several runs."""

    file: ArrayFile
    position: int = 0
    n_stacked: int | None = None
    further_runs: tuple[ArrayFile, ...] = ()

    @property
    def files(self) -> tuple[ArrayFile, ...]:
        return self.file, *self.further_runs

    @property
    def session(self) -> str:
        """The one that the file's name gives, if any."""
        return _entity(self.file, "ses") or ""


Places = dict[Visit, Place]  # without --slope, a visit's session is empty


@dataclass(frozen=True)
class StackOrder:
    """Whose matrices the stacks hold, by --matrix-ids."""

    matrix_ids: Path | None
    by_visit: bool
    stacks: list[ArrayFile] = field(default_factory=list)  # those that were asked about

    @cached_property
    def _rows(self) -> list[Visit]:
        if not self.matrix_ids:
            raise UsageError(
                f"{self.stacks[0]} does not say whose matrices it holds. Give --matrix-ids FILE, with their "
                "IDs in the stack's order: one a line, or as a table's column. If the rows of the "
                "participants table are in that order, FILE can be that table. In a settings file, the key "
                "is input_matrix_ids."
            )
        return read_stack_rows(self.matrix_ids, by_visit=self.by_visit)

    def places(self, stack: ArrayFile, session: str = "") -> Places:
        """Of a stack that holds one `session` of a slope, or else all that is listed."""
        self.stacks.append(stack)
        rows, listed = self._rows, {label for _, label in self._rows}
        if session:
            label = find_session(session, listed) if any(listed) else ""
            rows = [(person, session) for person, own in rows if own == label]
            if not rows:
                raise DataError(f"{self.matrix_ids} lists nobody of session {session}, which {stack} holds.")
        elif self.by_visit and not any(listed):
            raise UsageError(
                f"--slope: {stack} is the only stack, so {self.matrix_ids} needs a row for each of its "
                "matrices, with participant_id and session_id. Or give a stack for each session, with ses- "
                "in its name."
            )
        return {visit: Place(stack, position, len(rows)) for position, visit in enumerate(rows)}

    def check_used(self) -> None:
        """Once all files are placed."""
        if self.matrix_ids and not self.stacks:
            raise UsageError("--matrix-ids is for a stack; these files are matched by name. Leave it out.")


@dataclass(frozen=True)
class Finder:
    """Says whose each file is. With `joins_runs`, a person may have a file for each run."""

    order: StackOrder
    participants_file: Path | None
    joins_runs: bool

    def people(self, files: Sequence[ArrayFile], paired: Sequence[str] | None) -> list[Places]:
        """One set, or with `paired` two, told apart by `ses-` or `task-` in the path; the reference last."""
        key, labels = Pairing.of(paired)
        conditions = [[file for file in files if _entity(file, key) == label] for label in labels]
        for label, own in zip(labels, conditions, strict=True):
            if not own:
                raise UsageError(
                    f"--paired: none of the --matrices has {key}-{label} in its name. Rename the files."
                )
        return [
            self.order.places(own[0]) if self._is_stack(own) else self._by_person(own)
            for own in conditions or [list(files)]
        ]

    def visits(self, files: Sequence[ArrayFile]) -> Places:
        """For --slope: one stack of all visits, a stack for each session, or a file for each visit."""
        if len(files) == 1:
            return self.order.places(files[0])
        sessions: dict[str, list[ArrayFile]] = {}
        for file in files:
            if not (session := _entity(file, "ses")):
                raise UsageError(f"--slope: {file} has no ses- in its name. Rename it, or leave it out.")
            sessions.setdefault(session, []).append(file)
        stacked = len(sessions) == len(files) and not any(_entity(file, "sub") for file in files)
        found: Places = {}
        for session, own in sessions.items():
            found |= self.order.places(own[0], session) if stacked else self._by_person(own, session)
        return found

    def _is_stack(self, files: Sequence[ArrayFile]) -> bool:
        return len(files) == 1 and bool(self.order.matrix_ids or not _entity(files[0], "sub"))

    def _by_person(self, files: Sequence[ArrayFile], session: str = "") -> Places:
        own: dict[Visit, list[ArrayFile]] = {}
        for file, label in zip(files, self._labels(files), strict=True):
            own.setdefault((f"sub-{label}", session), []).append(file)
        return {visit: self._place(visit, found) for visit, found in own.items()}

    def _labels(self, files: Sequence[ArrayFile]) -> list[str]:
        """From `sub-`. Without that, the part of their paths that the participants table has most of."""
        labels = [_entity(file, "sub") for file in files]
        if all(labels):
            return list(map(str, labels))
        names = [re.sub(r"_(ses|task|run|dir)-.*", "", file.name) for file in files]
        parts = [name.split("_") for name in names]
        shared = set(parts[0]).intersection(*parts)
        distinct = ["_".join(part for part in own if part not in shared) for own in parts]
        readings = [
            names,
            distinct,
            [max(re.findall(r"\d+", text), key=len, default=text) for text in distinct],
            [file.path.parent.name for file in files],
        ]
        rows = read_rows(self.participants_file) if self.participants_file else []
        # Column by column, or ages and scores could pass for the numbers in the names.
        columns = [
            {loose_label(bare_label(cell)) for cell in column}
            for column in itertools.zip_longest(*(row.cells for row in rows), fillvalue="")
        ]

        def n_in_table(reading: list[str]) -> int:
            written = {loose_label(bare_label(text)) for text in reading}
            return max((len(written & column) for column in columns), default=0)

        best = max(readings, key=n_in_table) if 2 * n_in_table(names) <= len(set(names)) else names
        return [label or bare_label(text) for label, text in zip(labels, best, strict=True)]

    def _place(self, visit: Visit, files: list[ArrayFile]) -> Place:
        if len(files) == 1:
            return Place(files[0])
        runs = [file for file in files if _RUN.search(file.name)]
        other = next((file for file in files if _RUN.sub("", str(file)) != _RUN.sub("", str(files[0]))), None)
        if self.joins_runs and not other:
            if len(runs) < len(files):
                logger.info("Where a person has a file for each run, the one that joins them is not used.")
            return Place(runs[0], further_runs=tuple(runs[1:]))
        way_out = (
            "a visit with a pattern."
            if visit[1]
            else "a person with a pattern, compare two sessions or tasks with --paired, or follow sessions "
            "with --slope."
        )
        if not other:
            way_out += " The series of several runs are joined with --values series."
        raise UsageError(
            f"{files[0]} and {other or files[1]} both belong to {visit_name(*visit)}. "
            f"Choose one file {way_out}"
        )


def _entity(file: ArrayFile, key: str) -> str | None:
    """From the file's key or name, else from the two folders above it."""
    pattern = re.compile(rf"(?:^|[_.\- ]){key}-([A-Za-z0-9+]+)")
    parts = (file.variable or "", *file.path.parts[:-4:-1])
    return next((match[1] for part in parts if (match := pattern.search(part))), None)


def read_stack_rows(path: Path, *, by_visit: bool = False) -> list[Visit]:
    """The people in the order of a stack, from a list of IDs or a table's ID column.

    With `by_visit`, a table that repeats people gives their sessions too.
    """
    rows = [list(filter(None, row.cells)) for row in read_rows(path)]
    headings, table = {name.replace("_", "") for name in ID_COLUMNS}, None
    if any(re.sub(r"[\W_]", "", cell.casefold()) in headings for row in rows[:100] for cell in row):
        table = read_table(path, ID_COLUMNS)
        written = table.text(id_column(table))
    elif len(rows) == 1 or all(len(row) == 1 for row in rows):
        written = [cell for row in rows for cell in row]
    else:
        raise DataError(f"{path} should list one ID a line, or be a table with a column 'participant_id'.")
    ids = list(map(match_ids(written, (), path).__getitem__, written))
    sessions = [""] * len(ids)
    if by_visit and table and len(set(ids)) < len(ids) and (name := table.find(*VISIT_COLUMNS)):
        sessions = [bare_label(text, "ses") for text in table.text(name)]
        if any(map(is_missing, sessions)):
            raise DataError(f"{path} has a row without a {name}. Name each matrix's session.")
    visits = list(zip(ids, sessions, strict=True))
    repeated = sorted(visit_name(*visit) for visit, count in Counter(visits).items() if count > 1)
    if repeated or not all(written):
        fault = f"duplicate IDs: {quoted(repeated)}" if all(written) else "a row without an ID"
        visit = ", or each visit once, with a column 'session_id'" * by_visit
        raise DataError(f"{path} has {fault}. List each matrix's person once{visit}.")
    return visits
