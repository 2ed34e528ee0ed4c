"""The participants table, with its JSON and the sessions tables, matched to the study's people by ID."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean

from sccn_bids._utils.messages import quoted, suggest
from sccn_bids.errors import DataError, UsageError, UserError
from sccn_bids.files.tables.codes import Codes
from sccn_bids.files.tables.columns import Column
from sccn_bids.files.tables.files import tidy
from sccn_bids.files.tables.ids import SESSION_COLUMNS, VISIT_COLUMNS, find_session
from sccn_bids.files.tables.layout import plain
from sccn_bids.files.tables.sheets import (
    Sheet,
    dataset_folders,
    first_existing,
    no_table,
    read_session_sheets,
    read_sheet,
)
from sccn_bids.files.tables.times import Times, Visit, column_times, label_times, one_value_each, visit_name
from sccn_bids.files.tables.values import Cell, is_missing, places
from sccn_bids.settings import Variables

logger = logging.getLogger(__name__)

Sessions = Mapping[str, Sequence[str]] | Sequence[str] | None
NO_OPTIONS = Variables()


@dataclass(frozen=True)
class Participants:
    """What is known about each person. `sheet` is None where the model needs no table and there is none."""

    sheet: Sheet | None
    known_ids: tuple[str, ...]
    folders: tuple[Path, ...] = ()  # where sessions tables may be
    sessions: Sessions = None
    warnings: tuple[str, ...] = ()
    times: Times | None = None  # with --slope; a person's value then comes from the visits that have one
    _columns: dict[tuple[object, ...], Column] = field(default_factory=dict, init=False, compare=False)

    @property
    def path(self) -> Path | None:
        """The table's file."""
        return self.sheet.table.path if self.sheet else None

    @cached_property
    def ids(self) -> frozenset[str]:
        """Everybody in the table, with or without data."""
        return frozenset(filter(None, self.sheet.people) if self.sheet else self.known_ids)

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(self.known_ids)

    def with_sessions(self, sessions: Sessions) -> "Participants":
        """The same table, for the sessions that each person's data really come from."""
        return replace(self, sessions=sessions)

    def has(self, name: str, sessions: bool = False) -> bool:
        """Whether `name` is a column; with `sessions`, also one of the sessions tables, or a view of one."""
        if self.sheet and _header(name, [self.sheet]):
            return True
        return sessions and any(self._locate(each) for each in (name, name.rpartition("@")[0]) if each)

    def column(
        self, name: str, flag: str, paired: Sequence[str] | None = None, variables: Variables = NO_OPTIONS
    ) -> Column:
        """The column `name`, which `flag` asked for. `variables` says which of its values mean missing."""
        key = (name, tuple(paired or ()), variables.missing_values, variables.valid_values)
        if key not in self._columns:
            self._columns[key] = self._read_column(name, flag, paired, variables)
        return self._columns[key]

    def lasting_column(self, name: str, flag: str, variables: Variables) -> Column:
        """The same for what no session changes, such as the family. Any of a person's rows may give it."""
        if not (found := self._locate(name)):
            return self.column(name, flag, None, variables)
        header, sheets = found
        rows = [
            (person, cell)
            for sheet in sheets
            for person, cell in zip(sheet.people, _cells(header, sheet), strict=True)
            if person
        ]
        column = _column(header, sheets[0], {}, Codes.among((cell for _, cell in rows), variables))
        for person, cell in rows:
            earlier, level = column.level(person), replace(column, cells={person: cell}).level(person)
            if earlier is None:
                column.cells[person] = cell
            elif level not in (None, earlier) and person in self._known:
                raise DataError(
                    f"{cell.path}: {person} has different values of {header!r}: "
                    f"{places([column.cells[person], cell])}. Correct them, or choose {header}@SESSION."
                )
        return column

    def _read_column(
        self, name: str, flag: str, paired: Sequence[str] | None, variables: Variables
    ) -> Column:
        found, view = self._locate(name), None
        if not found and "@" in name:
            base, _, view = name.rpartition("@")
            found = self._locate(base, per_session=True)
            if not found and self._locate(base):
                raise UsageError(f"{flag}: {name!r} asks for a session, but {base!r} has one value a person.")
        if not found:
            sheets = [self.sheet, *self._session_sheets] if self.sheet else []
            names = list(dict.fromkeys(each for sheet in sheets for each in sheet.table.names))
            near = suggest(name, [*names, "mean_fd", "mean_connectivity"])
            if all(map(self._locate, name.replace(",", " ").split() or [""])):
                near = " Give each column as a word of its own, without commas."
            raise UsageError(
                f"{flag}: {self.path} has no column {name!r}.{near} Its columns are {quoted(names, 12)}."
            )
        header, sheets = found
        if view is None and not sheets[0].by_session:
            return self._person_column(header, sheets[0], paired, variables)
        return self._session_column(header, view, sheets, paired, variables)

    def _person_column(
        self, header: str, sheet: Sheet, paired: Sequence[str] | None, variables: Variables
    ) -> Column:
        """From a row for each person. One that says it is of another session than the data gives no value."""
        pairs = zip(sheet.people, sheet.table.cells(header), strict=True)
        cells = {person: cell for person, cell in pairs if person}
        column = _column(header, sheet, cells, Codes.among(cells.values(), variables))
        if self.times:  # a slope may well be related to what was known at its start
            return column
        self._refuse_shadowed(column)
        for person, rows in _session_cells(header, [sheet] if sheet.sessions else []).items():
            analysed = paired or self._sessions_of(person, list(rows))
            if person in self._known and not any(find_session(label, rows) for label in analysed):
                (column.other_sessions[person],) = rows
                del column.cells[person]
        return column

    def _refuse_shadowed(self, column: Column) -> None:
        """A participants table often repeats the first visit's age or score, which a later one outdates."""
        sheets = []
        with suppress(UserError):  # a sessions table that the model does not use must not stop it
            if _header(column.name, self._first_session_sheets):
                sheets = [sheet for sheet in self._session_sheets if _header(column.name, [sheet])]
        for person, rows in _session_cells(column.name, sheets).items():
            analysed, by_session = self._sessions_of(person, list(rows)), replace(column, cells=rows)
            if len(analysed) != 1 or len(by_session.levels(rows)) < 2:
                continue
            label = find_session(analysed[0], rows) or ""
            if column.level(person) and by_session.level(label) not in (None, column.level(person)):
                raise UsageError(
                    f"{column.path} gives {person} one {column.name!r}, and {rows[label].path} another for "
                    f"the analysed session. Write {column.name}@mean for the value at the analysed session, "
                    f"or {column.name}@SESSION for that at another."
                )

    def read_times(self, name: str, visits: Sequence[Visit], variables: Variables = NO_OPTIONS) -> Times:
        """These visits' times, from a column with a value for each session or from the labels themselves."""
        if not (visits := [(person, session) for person, session in visits if session]):
            raise UsageError(
                "--slope follows each person's sessions, but none was found. Check that the files have ses- "
                "in their names, and any --session-label."
            )
        found = None if plain(name) == "sessionid" else self._locate(name, per_session=True)
        if not found:
            if plain(name) in map(plain, SESSION_COLUMNS):
                return label_times(name, visits)
            raise one_value_each(name) if self.has(name) else self._no_times(name)
        header, sheets = found
        table, rows = sheets[0].table, _session_cells(header, sheets)
        if header == table.find(*VISIT_COLUMNS):
            return label_times(name, visits)
        cells = {visit_name(who, label): cell for who, own in rows.items() for label, cell in own.items()}
        keys = {
            (person, session): visit_name(person, label)
            for person, session in visits
            if (label := find_session(session, rows.get(person, ())))
        }
        return column_times(_column(header, sheets[0], cells, Codes.among(cells.values(), variables)), keys)

    def _no_times(self, name: str) -> UsageError:
        sheets = [sheet for sheet in (self.sheet, *self._session_sheets) if sheet and sheet.by_session]
        if names := list(dict.fromkeys(each for sheet in sheets for each in sheet.table.names)):
            return UsageError(
                f"--slope: {sheets[0].table.path} has no column {name!r}.{suggest(name, names)} "
                f"The columns with a value for each session are {quoted(names, 12)}."
            )
        return UsageError(
            f"--slope: there is no table of sessions to take {name!r} from. Put it in sessions.tsv or "
            "sub-*/sub-*_sessions.tsv beside the participants table, or give --participants-file a row for "
            "each person and session. With numbered sessions, --slope session_id needs no table."
        )

    def _locate(self, name: str, per_session: bool = False) -> tuple[str, list[Sheet]] | None:
        """The participants table comes first; for a value `per_session`, only if it has a row for each."""
        own = [self.sheet] if self.sheet else []
        if (header := _header(name, own)) and (own[0].by_session or not per_session):
            return header, own
        if other := _header(name, self._session_sheets):
            return other, [sheet for sheet in self._session_sheets if _header(other, [sheet])]
        return (header, own) if header and own[0].sessions else None

    @cached_property
    def _session_sheets(self) -> list[Sheet]:
        return read_session_sheets(self.folders, self.known_ids, self.known_ids)

    @cached_property
    def _first_session_sheets(self) -> list[Sheet]:
        """Those of a few people tell which columns there are, without a file being read for everyone."""
        return read_session_sheets(self.folders, self.known_ids[:3], self.known_ids)

    def _session_column(
        self,
        header: str,
        view: str | None,
        sheets: list[Sheet],
        paired: Sequence[str] | None,
        variables: Variables,
    ) -> Column:
        """One value a person from a column that has one a session."""
        rows, name = _session_cells(header, sheets), f"{header}@{view}" if view else header
        labels = sorted({session for found in rows.values() for session in found})
        codes = Codes.among((cell for found in rows.values() for cell in found.values()), variables)
        chosen: Sequence[str] | None = None
        if view == "change" and view not in labels:
            if not paired:
                raise UsageError(f"{name} is the change between two sessions, but --paired names none.")
            chosen = paired
        elif view is not None and (view != "mean" or view in labels):
            if find_session(view, labels) is None:
                raise UsageError(f"{name}: there is no session {view!r}. The tables have {quoted(labels)}.")
            chosen, view = [view], None
        column = replace(_column(header, sheets[0], {}, codes), name=name)
        for person in sorted(set(rows).intersection(self.known_ids)):
            own = Column(header, column.path, rows[person], None, column.table_mark, codes)
            blank = Cell("", column.path, 0)
            used = chosen or paired or self._sessions_of(person, list(own.cells))
            if found := {label: own.cells.get(find_session(label, own.cells) or "", blank) for label in used}:
                analysed = replace(own, cells=found)
                analysed = _without_gaps(analysed, numeric=bool(view)) if self.times else analysed
                column.cells[person] = _one_value(analysed, view, person, paired)
            if name == header and is_missing(column.text(person)):
                column.other_sessions[person] = next(filter(own.level, own.cells), "")
        return replace(column, labels=None) if view else column

    def _sessions_of(self, person: str, listed: list[str]) -> Sequence[str]:
        if isinstance(self.sessions, Mapping) and self.sessions:
            return (list(filter(None, self.sessions[person])) or listed) if person in self.sessions else ()
        return [label for label in self.sessions or listed if find_session(label, listed)]


def _column(header: str, sheet: Sheet, cells: dict[str, Cell], codes: Codes) -> Column:
    """These cells, with what the sheet knows of their column."""
    labels = sheet.levels.get(_match(header, sheet.levels) or "")
    return Column(header, sheet.table.path, cells, labels, lambda: sheet.table.decimal_mark, codes)


def _cells(header: str, sheet: Sheet) -> list[Cell]:
    return sheet.table.cells(_header(header, [sheet]) or header)


def _session_cells(header: str, sheets: Iterable[Sheet]) -> dict[str, dict[str, Cell]]:
    """A column's cells by person and session."""
    rows: dict[str, dict[str, Cell]] = {}
    for sheet in sheets:
        cells = _cells(header, sheet)
        for person, session, cell in zip(sheet.people, sheet.sessions or (), cells, strict=True):
            if person and not is_missing(session):
                rows.setdefault(person, {})[session] = cell
    return rows


def _without_gaps(column: Column, numeric: bool) -> Column:
    """One person's visits that have a value, if any has. A study of many visits seldom asks at each."""
    cells = {
        session: cell
        for session, cell in column.cells.items()
        if not (column.lacks_number(session) if numeric else column.level(session) is None)
    }
    return replace(column, cells=cells or column.cells)


def _one_value(column: Column, view: str | None, person: str, paired: Sequence[str] | None) -> Cell:
    """`column` holds one person's cells by session."""
    sessions = list(column.cells)
    first = column.cells[sessions[0]]
    if view:
        numbers = column.numbers(sessions)
        if lacking := next(filter(column.lacks_number, sessions), None):
            return column.cells[lacking]
        value = numbers[0] - numbers[-1] if view == "change" else fmean(numbers)
        return first._replace(text=f"{value:.12e}")
    if len(set(map(column.level, sessions))) > 1:
        views = [*sessions, "mean", *(["change"] if paired else [])]
        raise UsageError(
            f"{first.path}: {person} has different values of {column.name!r} in {quoted(sessions)}. "
            f"Choose: {', '.join(f'{column.name}@{each}' for each in views)}."
        )
    return first


def _match(name: str, names: Iterable[str]) -> str | None:
    """`name` itself, else the only one that differs from it just in case, spaces or underscores."""
    name, names = tidy(name), set(names)
    if name in names:
        return name
    folded = re.sub(r"[\s_]", "", name.casefold())
    alike = [other for other in names if re.sub(r"[\s_]", "", other.casefold()) == folded]
    return alike[0] if len(alike) == 1 else None


def _header(name: str, sheets: Iterable[Sheet]) -> str | None:
    return _match(name, (each for sheet in sheets for each in sheet.table.names))


def load_participants(
    bids_dir: Path | None,
    participants_file: Path | None,
    known_ids: Iterable[str],
    sessions: Sessions = None,
    *,
    required: bool = True,
) -> Participants:
    """Read `participants_file`, or else the dataset's own table, and match its rows to `known_ids`.

    `sessions` are the session labels in use, for each person or for all; they pick the rows of per-session
    columns. Without `required`, a dataset that has no table gives a table without columns.
    """
    known = tuple(sorted(known_ids))
    folders = dataset_folders(bids_dir) if bids_dir else []
    path = participants_file or first_existing(folder / "participants.tsv" for folder in folders)
    if path is None:
        if required:
            raise no_table(bids_dir)
        return Participants(None, known, tuple(folders), sessions)
    sheet = read_sheet(path, known)
    logger.info("Participants table: %s", path)
    notes = list(sheet.table.warnings)
    if lines := [row.line for row, person in zip(sheet.table.rows, sheet.people, strict=True) if not person]:
        notes.append(f"{path}: line(s) {quoted(lines)} have no participant ID and are not used.")
        logger.warning(notes[-1])
    return Participants(sheet, known, tuple(dict.fromkeys([path.parent, *folders])), sessions, tuple(notes))
