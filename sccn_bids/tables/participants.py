"""The participants table, with its JSON and the sessions tables, matched to the study's people by ID."""

import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean

from sccn_bids._utils.messages import quoted, suggest
from sccn_bids.errors import DataError, MissingInputError, UsageError, UserError
from sccn_bids.tables.columns import Codes, Column, read_levels
from sccn_bids.tables.files import tidy
from sccn_bids.tables.ids import ID_COLUMNS, SESSION_COLUMNS, bare_label, find_session, row_ids
from sccn_bids.tables.layout import plain
from sccn_bids.tables.reader import Table, read_table
from sccn_bids.tables.times import Times, Visit, column_times, label_times, one_value_each, visit_name
from sccn_bids.tables.values import Cell, is_missing

logger = logging.getLogger(__name__)

Sessions = Mapping[str, Sequence[str]] | Sequence[str] | None


@dataclass(frozen=True)
class Sheet:
    """A table with each row's person (None: no ID) and session (None: the table has a row per person)."""

    table: Table
    people: list[str | None]
    sessions: list[str] | None
    levels: dict[str, dict[str, str]]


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

    def with_sessions(self, sessions: Sessions) -> "Participants":
        """The same table, for the sessions that each person's data really come from."""
        return replace(self, sessions=sessions)

    def has(self, name: str, sessions: bool = False) -> bool:
        """Whether `name` is a column; with `sessions`, also one of the sessions tables, or a view of one."""
        if self.sheet and _header(name, [self.sheet]):
            return True
        return sessions and any(self._locate(each) for each in (name, name.rpartition("@")[0]) if each)

    def column(
        self, name: str, flag: str, paired: Sequence[str] | None = None, missing_values: Sequence[str] = ()
    ) -> Column:
        """The column called `name`; `flag` is the option that asked for it."""
        key = (name, tuple(paired or ()), tuple(missing_values))
        if key not in self._columns:
            self._columns[key] = self._read_column(name, flag, paired, missing_values)
        return self._columns[key]

    def is_shadowed(self, name: str) -> bool:
        """Whether a column of the participants table hides one in the sessions tables."""
        if self.sheet and self.sheet.sessions is None and _header(name, [self.sheet]):
            with suppress(UserError):  # a sessions table that the model does not use must not stop it
                return bool(_header(name, self._read_sessions(self.known_ids[:3])))
        return False

    def _read_column(
        self, name: str, flag: str, paired: Sequence[str] | None, missing_values: Sequence[str]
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
        first = sheets[0]
        declared = first.levels.get(_match(header, first.levels) or "")
        if first.sessions is None:
            pairs = zip(first.people, first.table.cells(header), strict=True)
            cells = {person: cell for person, cell in pairs if person}
            codes = Codes.among(cells.values(), missing_values)
            return Column(header, first.table.path, cells, declared, lambda: first.table.decimal_mark, codes)
        return self._session_column(header, view, sheets, declared, paired, missing_values)

    def read_times(self, name: str, visits: Sequence[Visit], missing_values: Sequence[str] = ()) -> Times:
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
        if header == table.find(*SESSION_COLUMNS):
            return label_times(name, visits)
        cells = {visit_name(who, label): cell for who, own in rows.items() for label, cell in own.items()}
        codes = Codes.among(cells.values(), missing_values)
        keys = {
            (person, session): visit_name(person, label)
            for person, session in visits
            if (label := find_session(session, rows.get(person, ())))
        }
        return column_times(Column(header, table.path, cells, None, lambda: table.decimal_mark, codes), keys)

    def _no_times(self, name: str) -> UsageError:
        sheets = [sheet for sheet in (self.sheet, *self._session_sheets) if sheet and sheet.sessions]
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
        usable = self.sheet and not (per_session and self.sheet.sessions is None)
        if self.sheet and usable and (header := _header(name, [self.sheet])):
            return header, [self.sheet]
        if header := _header(name, self._session_sheets):
            return header, [sheet for sheet in self._session_sheets if _header(header, [sheet])]
        return None

    @cached_property
    def _session_sheets(self) -> list[Sheet]:
        return self._read_sessions(self.known_ids)

    def _read_sessions(self, people: Sequence[str]) -> list[Sheet]:
        for folder in self.folders:
            if os.path.lexists(folder / "sessions.tsv"):
                return [_read_sheet(folder / "sessions.tsv", self.known_ids, need_sessions=True)]
        shared = {
            name: levels
            for folder in reversed(self.folders)
            for name, levels in read_levels(folder / "sessions.tsv").items()
        }
        sheets = []
        for person in people:
            paths = (folder / person / f"{person}_sessions.tsv" for folder in self.folders)
            if path := next(filter(os.path.lexists, paths), None):
                table = read_table(path, SESSION_COLUMNS)
                rows: list[str | None] = [person] * len(table.rows)
                sheets.append(_checked(Sheet(table, rows, _row_sessions(table), shared | read_levels(path))))
        return sheets

    def _session_column(
        self,
        header: str,
        view: str | None,
        sheets: list[Sheet],
        declared: dict[str, str] | None,
        paired: Sequence[str] | None,
        missing_values: Sequence[str],
    ) -> Column:
        """One value a person from a column that has one a session."""
        rows = _session_cells(header, sheets)
        table, name = sheets[0].table, f"{header}@{view}" if view else header
        labels = sorted({session for found in rows.values() for session in found})
        codes = Codes.among((cell for found in rows.values() for cell in found.values()), missing_values)
        chosen: Sequence[str] | None = None
        if view == "change" and view not in labels:
            if not paired:
                raise UsageError(f"{name} is the change between two sessions, but --paired names none.")
            chosen = paired
        elif view is not None and (view != "mean" or view in labels):
            if find_session(view, labels) is None:
                raise UsageError(f"{name}: there is no session {view!r}. The tables have {quoted(labels)}.")
            chosen, view = [view], None
        values = {}
        for person in sorted(set(rows).intersection(self.known_ids)):
            used = chosen or paired or self._sessions_of(person, list(rows[person]))
            blank = Cell("", table.path, 0)
            found = {
                label: rows[person].get(find_session(label, rows[person]) or "", blank) for label in used
            }
            if found:
                column = Column(header, table.path, found, None, lambda: table.decimal_mark, codes)
                column = _without_gaps(column, numeric=bool(view)) if self.times else column
                values[person] = _one_value(column, view, person, paired)
        return Column(name, table.path, values, None if view else declared, lambda: table.decimal_mark, codes)

    def _sessions_of(self, person: str, listed: list[str]) -> Sequence[str]:
        if isinstance(self.sessions, Mapping) and self.sessions:
            return (list(filter(None, self.sessions[person])) or listed) if person in self.sessions else ()
        return [label for label in self.sessions or listed if find_session(label, listed)]


def _session_cells(header: str, sheets: Iterable[Sheet]) -> dict[str, dict[str, Cell]]:
    """A column's cells by person and session."""
    rows: dict[str, dict[str, Cell]] = {}
    for sheet in sheets:
        cells = sheet.table.cells(_header(header, [sheet]) or header)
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
    folders = _dataset_folders(bids_dir) if bids_dir else []
    defaults = filter(os.path.lexists, (folder / "participants.tsv" for folder in folders))
    path = participants_file or next(defaults, None)
    if path is None:
        if not required:
            return Participants(None, known, tuple(folders), sessions)
        others = [other for folder in folders for other in sorted(folder.glob("participants.[cx]*"))]
        place = (
            f"{bids_dir} has no participants.tsv, nor has a dataset above it"
            if bids_dir
            else "No table given"
        )
        hint = f", perhaps {others[0]}" if others else ""
        raise MissingInputError(f"{place}. Name the participants table with --participants-file{hint}.")
    sheet = _read_sheet(path, known)
    logger.info("Participants table: %s", path)
    notes = list(sheet.table.warnings)
    if bids_dir and not participants_file and _is_stray(path, bids_dir):
        notes.append(
            f"{path} lies outside any BIDS dataset. If it is not this study's, give --participants-file."
        )
        logger.warning(notes[-1])
    if lines := [row.line for row, person in zip(sheet.table.rows, sheet.people, strict=True) if not person]:
        notes.append(f"{path}: line(s) {quoted(lines)} have no participant ID and are not used.")
        logger.warning(notes[-1])
    return Participants(sheet, known, tuple(dict.fromkeys([path.parent, *folders])), sessions, tuple(notes))


def _is_stray(path: Path, bids_dir: Path) -> bool:
    """Whether a table was found only because it happens to lie beside `bids_dir`."""
    above = path.parent.resolve() == bids_dir.resolve().parent and bids_dir.resolve().name != "derivatives"
    return above and not (path.parent / "dataset_description.json").exists()


def _dataset_folders(bids_dir: Path) -> list[Path]:
    """`bids_dir`, and where the raw dataset of a derivative usually is."""
    folders = [bids_dir]
    for start in (Path(os.path.normpath(bids_dir.absolute())), bids_dir.resolve()):
        folders += [above.parent for above in (start, *start.parents)[:4] if above.name == "derivatives"][:1]
        folders += [start / "sourcedata" / "raw", start.parent]
    return list(dict.fromkeys(folders))


def _read_sheet(path: Path, known_ids: Sequence[str], need_sessions: bool = False) -> Sheet:
    table = read_table(path, ID_COLUMNS)
    people = row_ids(table, known_ids)
    named = [person for person in people if person]
    long = need_sessions or (len(set(named)) < len(named) and table.find(*SESSION_COLUMNS))
    return _checked(Sheet(table, people, _row_sessions(table) if long else None, read_levels(path)))


def _row_sessions(table: Table) -> list[str]:
    if not (name := table.find(*SESSION_COLUMNS)):
        raise DataError(f"{table.path} has no column 'session_id'. Give that name to the column of sessions.")
    return [bare_label(text, "ses") for text in table.text(name)]


def _checked(sheet: Sheet) -> Sheet:
    """Refuse a person who has several rows, or several for one session."""
    lines: dict[str, list[int]] = {}
    for index, person in enumerate(sheet.people):
        if person:
            session = sheet.sessions[index] if sheet.sessions else ""
            who = person if is_missing(session) else f"{person}, ses-{session}"
            lines.setdefault(who, []).append(sheet.table.rows[index].line)
    if repeated := [f"{who} (lines {quoted(at, 4)})" for who, at in lines.items() if len(at) > 1]:
        more = f" and {len(repeated) - 3} more" if len(repeated) > 3 else ""
        raise DataError(
            f"{sheet.table.path} has duplicate IDs: {', '.join(repeated[:3])}{more}. Keep one row for each "
            + ("session." if sheet.sessions else "person.")
        )
    return sheet
