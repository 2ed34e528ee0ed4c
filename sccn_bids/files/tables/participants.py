"""The participants table, with its JSON and the sessions tables, matched to the study's people by ID."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean

from sccn_bids._utils.messages import quoted, suggest
from sccn_bids.errors import DataError, UsageError, UserError
from sccn_bids.files.tables.cell_values import Cell, is_missing, places, plain_name
from sccn_bids.files.tables.columns import Column
from sccn_bids.files.tables.ids import SESSION_COLUMNS, VISIT_COLUMNS, find_session
from sccn_bids.files.tables.missing_codes import MissingCodes
from sccn_bids.files.tables.people_sheets import (
    Sheet,
    column_names,
    dataset_folders,
    first_existing,
    match_name,
    no_table_error,
    read_session_sheets,
    read_sheet,
    session_cells,
)
from sccn_bids.files.tables.times import (
    Times,
    Visit,
    column_times,
    constant_time_error,
    label_times,
    visit_name,
)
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

    @property
    def names(self) -> list[str]:
        """The names of the table's columns."""
        return self.sheet.table.names if self.sheet else []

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
        if match_name(name, self.names):
            return True
        return sessions and any(map(self._locate, filter(None, (name, name.rpartition("@")[0]))))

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
        rows = []
        for sheet in sheets:
            rows += sheet.person_cells(header)
        column = sheets[0].column(header, {}, MissingCodes.among((cell for _, cell in rows), variables))
        for person, cell in rows:
            earlier = column.level(person)
            level = replace(column, cells={person: cell}).level(person)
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
        found = self._locate(name)
        view = None  # what follows the @: a session, `mean` or `change`
        if not found and "@" in name:
            base, _, view = name.rpartition("@")
            found = self._locate(base, per_session=True)
            if not found and self._locate(base):
                raise UsageError(f"{flag}: {name!r} asks for a session, but {base!r} has one value a person.")
        if not found:
            names = column_names([self.sheet, *self._session_sheets] if self.sheet else [])
            near = suggest(name, [*names, "mean_fd", "mean_connectivity"])
            if all(map(self._locate, name.replace(",", " ").split() or [""])):
                near = " That names several columns: give each separately."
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
        cells = dict(sheet.person_cells(header))
        column = sheet.column(header, cells, MissingCodes.among(cells.values(), variables))
        if self.times:  # a slope may well be related to what was known at its start
            return column
        self._refuse_shadowed(column)
        for person, rows in session_cells(header, [sheet] if sheet.sessions else []).items():
            analysed = paired or self._sessions_of(person, list(rows))
            if person in self._known and not any(find_session(label, rows) for label in analysed):
                (column.other_sessions[person],) = rows
                del column.cells[person]
        return column

    def _refuse_shadowed(self, column: Column) -> None:
        """A participants table often repeats the first visit's age or score, which a later one outdates."""
        sheets = []
        with suppress(UserError):  # a sessions table that the model does not use must not stop it
            if match_name(column.name, column_names(self._first_session_sheets)):
                sheets = self._session_sheets_with(column.name)
        for person, rows in session_cells(column.name, sheets).items():
            analysed = self._sessions_of(person, list(rows))
            by_session = replace(column, cells=rows)
            if len(analysed) != 1 or len(by_session.all_levels) < 2:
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
        visits = [(person, session) for person, session in visits if session]
        if not visits:
            raise UsageError(
                "--slope follows each person's sessions, but none was found. Check that the files have ses- "
                "in their names, and any --session-label."
            )
        found = None if plain_name(name) == "sessionid" else self._locate(name, per_session=True)
        if not found:
            if plain_name(name) in map(plain_name, SESSION_COLUMNS):
                return label_times(name, visits)
            raise constant_time_error(name) if self.has(name) else self._no_times_error(name)
        header, sheets = found
        if header == sheets[0].table.find(*VISIT_COLUMNS):
            return label_times(name, visits)
        by_person = session_cells(header, sheets)
        cells = {
            visit_name(person, label): cell
            for person, by_session in by_person.items()
            for label, cell in by_session.items()
        }
        keys = {
            (person, session): visit_name(person, label)
            for person, session in visits
            if (label := find_session(session, by_person.get(person, ())))
        }
        codes = MissingCodes.among(cells.values(), variables)
        return column_times(sheets[0].column(header, cells, codes), keys)

    def _no_times_error(self, name: str) -> UsageError:
        sheets = [sheet for sheet in (self.sheet, *self._session_sheets) if sheet and sheet.by_session]
        if names := column_names(sheets):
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
        sheet = self.sheet
        header = match_name(name, self.names)
        if sheet and header and (sheet.by_session or not per_session):
            return header, [sheet]
        if session_header := match_name(name, column_names(self._session_sheets)):
            return session_header, self._session_sheets_with(session_header)
        return (header, [sheet]) if sheet and header and sheet.sessions else None

    def _session_sheets_with(self, header: str) -> list[Sheet]:
        return [sheet for sheet in self._session_sheets if match_name(header, sheet.table.names)]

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
        by_person = session_cells(header, sheets)
        name = f"{header}@{view}" if view else header
        labels = sorted({session for cells in by_person.values() for session in cells})
        all_cells = [cell for cells in by_person.values() for cell in cells.values()]
        codes = MissingCodes.among(all_cells, variables)
        chosen: Sequence[str] | None = None
        if view == "change" and view not in labels:
            if not paired:
                raise UsageError(f"{name} is the change between two sessions, but --paired names none.")
            chosen = paired
        elif view is not None and (view != "mean" or view in labels):
            if find_session(view, labels) is None:
                raise UsageError(f"{name}: there is no session {view!r}. The tables have {quoted(labels)}.")
            chosen = [view]
            view = None
        column = replace(sheets[0].column(header, {}, codes), name=name)
        blank = Cell("", column.path, 0)
        for person in sorted(self._known.intersection(by_person)):
            cells = by_person[person]
            by_session = Column(header, column.path, cells, None, column.table_mark, codes)
            sessions = chosen or paired or self._sessions_of(person, list(cells))
            if sessions:
                used = {label: cells.get(find_session(label, cells) or "", blank) for label in sessions}
                analysed = replace(by_session, cells=used)
                if self.times:
                    analysed = _without_gaps(analysed, numeric=bool(view))
                column.cells[person] = _across_sessions(analysed, view, person, paired)
            if name == header and is_missing(column.text(person)):
                column.other_sessions[person] = next(filter(by_session.level, cells), "")
        return replace(column, labels=None) if view else column

    def _sessions_of(self, person: str, listed: list[str]) -> Sequence[str]:
        """The sessions that a person's data come from. Where that is not known, all that are `listed`."""
        if not (isinstance(self.sessions, Mapping) and self.sessions):
            return [label for label in self.sessions or listed if find_session(label, listed)]
        if person not in self.sessions:
            return []
        return list(filter(None, self.sessions[person])) or listed


def _without_gaps(column: Column, numeric: bool) -> Column:
    """One person's visits that have a value, if any has. A study of many visits seldom asks at each."""
    cells = {label: cell for label, cell in column.cells.items() if not column.lacks_value(label, numeric)}
    return replace(column, cells=cells or column.cells)


def _across_sessions(column: Column, view: str | None, person: str, paired: Sequence[str] | None) -> Cell:
    """A person's mean, change or single value. `column` holds their cells by session."""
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
            f"Choose: {', '.join(f'{column.name}@{choice}' for choice in views)}."
        )
    return first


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
            raise no_table_error(bids_dir)
        return Participants(None, known, tuple(folders), sessions)
    sheet = read_sheet(path, known)
    logger.info("Participants table: %s", path)
    warnings = list(sheet.table.warnings)
    if lines := [row.line for row, person in zip(sheet.table.rows, sheet.people, strict=True) if not person]:
        warnings.append(f"{path}: line(s) {quoted(lines)} have no participant ID and are not used.")
        logger.warning(warnings[-1])
    folders = list(dict.fromkeys([path.parent, *folders]))
    return Participants(sheet, known, tuple(folders), sessions, tuple(warnings))
