"""Whose each matrix is, and who therefore has all the matrices that the analysis needs."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.matrices.array_files import ArrayFile, open_array
from sccn_bids.files.tables.cell_values import is_missing, plain_name
from sccn_bids.files.tables.ids import (
    ID_COLUMNS,
    VISIT_COLUMNS,
    bare_label,
    find_session,
    id_column,
    loose_label,
    match_ids,
)
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.files.tables.reader import read_rows, read_table
from sccn_bids.files.tables.times import Visit, visit_name
from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.study.design.eligibility import needs_table
from sccn_bids.study.roster import Roster

log = logging.getLogger(__name__)

_RUN = re.compile(r"_(run|dir)-[A-Za-z0-9]+")


class MatrixLocation(NamedTuple):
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


Locations = dict[Visit, MatrixLocation]  # without --slope, a visit's session is empty


def locate_matrices(
    files: Mapping[Pair, list[ArrayFile]], inputs: MatrixInputs, settings: Settings
) -> dict[Pair, list[Locations]]:
    """Where everyone's values are, for each region pair and each paired condition."""
    matcher = _PeopleMatcher(inputs, settings)
    located = {}
    for pair, of_pair in files.items():
        located[pair] = [matcher.visits(of_pair)] if settings.inclusion.slope else matcher.people(of_pair)
    if inputs.matrix_ids and matcher.stack_rows is None:
        raise UsageError("--matrix-ids is for a stack; these files are matched by name. Leave it out.")
    return located


class _PeopleMatcher:
    """Says whose each file is by its name, and whose the matrices of a stack are by --matrix-ids."""

    def __init__(self, inputs: MatrixInputs, settings: Settings) -> None:
        self.inputs = inputs
        self.settings = settings
        self.stack_rows: list[Visit] | None = None  # read at the first stack

    def people(self, files: Sequence[ArrayFile]) -> list[Locations]:
        """One set, or with --paired two, told apart by `ses-` or `task-` in the path; the reference last."""
        key, labels = Pairing.of(self.settings.inclusion.paired)
        conditions = []
        for label in labels:
            conditions.append([file for file in files if _entity(file, key) == label])
            if not conditions[-1]:
                raise UsageError(
                    f"--paired: none of the --matrices has {key}-{label} in its name. Rename the files."
                )
        return [
            self._in_stack(condition[0]) if self._is_stack(condition) else self._by_name(condition)
            for condition in conditions or [list(files)]
        ]

    def visits(self, files: Sequence[ArrayFile]) -> Locations:
        """For --slope: one stack of all visits, a stack for each session, or a file for each visit."""
        if len(files) == 1:
            return self._in_stack(files[0])
        by_session: dict[str, list[ArrayFile]] = {}
        for file in files:
            if not (session := _entity(file, "ses")):
                raise UsageError(f"--slope: {file} has no ses- in its name. Rename it, or leave it out.")
            by_session.setdefault(session, []).append(file)
        stacked = len(by_session) == len(files) and not any(_entity(file, "sub") for file in files)
        found: Locations = {}
        for session, of_session in by_session.items():
            found |= self._in_stack(of_session[0], session) if stacked else self._by_name(of_session, session)
        return found

    def _is_stack(self, files: Sequence[ArrayFile]) -> bool:
        if len(files) > 1 or (_entity(files[0], "sub") and not self.inputs.matrix_ids):
            return False
        return not (self.settings.score_only and _has_two_axes(files[0]))  # one person's, whatever its name

    def _in_stack(self, stack: ArrayFile, session: str = "") -> Locations:
        """The stack holds one `session` of a slope, or else all that --matrix-ids lists."""
        matrix_ids = self.inputs.matrix_ids
        by_visit = bool(self.settings.inclusion.slope)
        if not matrix_ids:
            raise UsageError(
                f"{stack} does not say whose matrices it holds. Give --matrix-ids FILE, with their IDs in "
                "the stack's order: one a line, or as a table's column. If the rows of the participants "
                "table are in that order, FILE can be that table. In a settings file, the key is "
                "input_matrix_ids."
            )
        rows = self.stack_rows = self.stack_rows or _read_stack_rows(matrix_ids, by_visit)
        listed = {label for _, label in rows}
        if session:
            wanted = find_session(session, listed) if any(listed) else ""
            rows = [(person, session) for person, label in rows if label == wanted]
            if not rows:
                raise DataError(f"{matrix_ids} lists nobody of session {session}, which {stack} holds.")
        elif by_visit and not any(listed):
            raise UsageError(
                f"--slope: {stack} is the only stack, so {matrix_ids} needs a row for each of its matrices, "
                "with participant_id and session_id. Or give a stack for each session, with ses- in its name."
            )
        return {visit: MatrixLocation(stack, position, len(rows)) for position, visit in enumerate(rows)}

    def _by_name(self, files: Sequence[ArrayFile], session: str = "") -> Locations:
        labels = _person_labels(files, self.settings.variables.participants_file)
        by_visit: dict[Visit, list[ArrayFile]] = {}
        for file, label in zip(files, labels, strict=True):
            by_visit.setdefault((f"sub-{label}", session), []).append(file)
        joins_runs = self.inputs.values == "series"
        return {visit: _one_location(visit, found, joins_runs) for visit, found in by_visit.items()}


def _has_two_axes(file: ArrayFile) -> bool:
    if file.may_have_header:
        return True
    with open_array(file, (3, 2)) as stored:
        return len(stored.shape) == 2


def _person_labels(files: Sequence[ArrayFile], participants_file: Path | None) -> list[str]:
    """From `sub-`. Without that, the part of their paths that the participants table has most of."""
    labels = [_entity(file, "sub") for file in files]
    if all(labels):
        return list(map(str, labels))
    names = [re.sub(r"_(ses|task|run|dir)-.*", "", file.name) for file in files]
    split_names = [name.split("_") for name in names]
    shared = set(split_names[0]).intersection(*split_names)
    distinct = ["_".join(part for part in parts if part not in shared) for parts in split_names]
    numbers = [max(re.findall(r"\d+", text), key=len, default=text) for text in distinct]
    folders = [file.path.parent.name for file in files]

    rows = read_rows(participants_file) if participants_file else []
    # Column by column, or ages and scores could pass for the numbers in the names.
    columns = list(map(_loose_labels, itertools.zip_longest(*(row.cells for row in rows), fillvalue="")))

    def n_in_table(reading: list[str]) -> int:
        written = _loose_labels(reading)
        return max((len(written & column) for column in columns), default=0)

    best = names
    if 2 * n_in_table(names) <= len(set(names)):
        best = max(names, distinct, numbers, folders, key=n_in_table)
    return [label or bare_label(text) for label, text in zip(labels, best, strict=True)]


def _loose_labels(texts: Iterable[str]) -> set[str]:
    return {loose_label(bare_label(text)) for text in texts}


def _one_location(visit: Visit, files: list[ArrayFile], joins_runs: bool) -> MatrixLocation:
    """A visit has one file or, with `joins_runs`, a file for each run."""
    if len(files) == 1:
        return MatrixLocation(files[0])
    without_run = _RUN.sub("", str(files[0]))
    other = next((file for file in files if _RUN.sub("", str(file)) != without_run), None)
    if joins_runs and not other:
        runs = [file for file in files if _RUN.search(file.name)]
        if len(runs) < len(files):
            log.info("Where a person has a file for each run, the one that joins them is not used.")
        return MatrixLocation(runs[0], further_runs=tuple(runs[1:]))
    if visit[1]:
        way_out = "Choose one file a visit with a pattern."
    else:
        way_out = (
            "Choose one file a person with a pattern, compare two sessions or tasks with --paired, or follow "
            "sessions with --slope."
        )
    if not other:
        way_out += " The series of several runs are joined with --values series."
    raise UsageError(f"{files[0]} and {other or files[1]} both belong to {visit_name(*visit)}. {way_out}")


def _entity(file: ArrayFile, key: str) -> str | None:
    """From the file's key or name, else from the two folders above it."""
    pattern = re.compile(rf"(?:^|[_.\- ]){key}-([A-Za-z0-9+]+)")
    parts = (file.variable or "", *file.path.parts[:-4:-1])
    return next((match[1] for part in parts if (match := pattern.search(part))), None)


def _read_stack_rows(path: Path, by_visit: bool) -> list[Visit]:
    """The people in the order of a stack, from a list of IDs or a table's ID column.

    With `by_visit`, a table that repeats people gives their sessions too.
    """
    rows = [list(filter(None, row.cells)) for row in read_rows(path)]
    headings = set(map(plain_name, ID_COLUMNS))
    table = None
    if any(plain_name(cell) in headings for row in rows[:100] for cell in row):
        table = read_table(path, ID_COLUMNS)
        written = table.text(id_column(table))
    elif len(rows) == 1 or all(len(row) == 1 for row in rows):
        written = [cell for row in rows for cell in row]
    else:
        raise DataError(f"{path} should list one ID a line, or be a table with a column 'participant_id'.")
    as_ids = match_ids(written, (), path)
    ids = [as_ids[text] for text in written]
    sessions = [""] * len(ids)
    if by_visit and table and len(set(ids)) < len(ids) and (name := table.find(*VISIT_COLUMNS)):
        sessions = [bare_label(text, "ses") for text in table.text(name)]
        if any(map(is_missing, sessions)):
            raise DataError(f"{path} has a row without a {name}. Name each matrix's session.")
    visits = list(zip(ids, sessions, strict=True))
    repeated = sorted(visit_name(*visit) for visit, count in Counter(visits).items() if count > 1)
    if repeated or not all(written):
        fault = f"duplicate IDs: {quoted(repeated)}" if all(written) else "a row without an ID"
        or_visit = ", or each visit once, with a column 'session_id'" if by_visit else ""
        raise DataError(f"{path} has {fault}. List each matrix's person once{or_visit}.")
    return visits


def matrix_roster(every: Sequence[Locations], settings: Settings) -> Roster:
    """Those whom the table lets in, and who have a matrix for `every` region pair and condition."""
    variables = settings.variables
    pairing = Pairing.of(settings.inclusion.paired)
    found: list[Visit] = sorted(set().union(*every))
    known = sorted({person for person, _ in found})
    in_names = {person: [location.session] for (person, _), location in every[0].items()}
    table = load_participants(
        None,
        variables.participants_file,
        known,
        pairing.sessions or in_names,
        required=needs_table(variables),
    )
    people = _chosen_people(known, settings.selection.participant_label)
    sessions: dict[str, list[str]] = {person: [] for person in people}
    labels = settings.selection.session_label if settings.inclusion.slope else ()
    wanted = _chosen_sessions({session for _, session in found}, labels)
    for person, session in found:
        if person in sessions and session in wanted:
            sessions[person].append(session)
    roster = Roster.of(table, settings, sessions)

    complete = set(found).intersection(*every)
    if complete.isdisjoint(roster.visits.values()):
        raise DataError(
            f"Nobody has a matrix for every region pair and {pairing.noun}. Check the files' names."
        )
    incomplete = [name for name, visit in roster.visits.items() if visit not in complete]
    reason = "lacks a matrix for a region pair" + (f" or {pairing.noun}" if pairing.labels else "")
    timed = roster.slopes.sessions
    roster = roster.without(dict.fromkeys(incomplete, reason))
    if gone := timed.keys() - roster.people:
        # The table may contradict itself between their visits. One visit is enough for --where's levels.
        roster = roster.with_sessions({person: timed[person][:1] for person in gone})
    return roster.eligible()


def _chosen_people(known: list[str], labels: Sequence[str]) -> list[str]:
    chosen = set(match_ids(labels, known, "--participant-label").values() if labels else known)
    if unknown := sorted(chosen.difference(known)):
        raise UsageError(f"--participant-label: {quoted(unknown)} have no matrix. There are {quoted(known)}.")
    return sorted(chosen)


def _chosen_sessions(known: set[str], labels: Sequence[str]) -> Collection[str | None]:
    if unknown := [label for label in labels if not find_session(label, known)]:
        raise UsageError(
            f"--session-label: there are no matrices of session {quoted(unknown)}, only of "
            f"{quoted(sorted(known))}."
        )
    return {find_session(label, known) for label in labels} or known
