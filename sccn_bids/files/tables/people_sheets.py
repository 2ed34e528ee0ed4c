"""A dataset's tables of people and of sessions: where they are, whose each row is, and their JSON files."""

import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sccn_bids._utils.messages import quoted, shortlist
from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.files.tables.cell_values import Cell, is_missing, tidy
from sccn_bids.files.tables.columns import Column, as_level
from sccn_bids.files.tables.ids import ID_COLUMNS, VISIT_COLUMNS, bare_label, row_ids
from sccn_bids.files.tables.missing_codes import MissingCodes
from sccn_bids.files.tables.opening import read_text
from sccn_bids.files.tables.reader import Table, read_table


@dataclass(frozen=True)
class Sheet:
    """A table with each row's person (None: no ID) and session (None: it has no column of sessions).

    It is `by_session` if it has a row for each person and session, and not one for each person.
    """

    table: Table
    people: list[str | None]
    sessions: list[str] | None
    levels: dict[str, dict[str, str]]  # for each column that declares its levels, each code's label
    levels_source: str  # for messages: where levels are declared
    by_session: bool = False

    def cells(self, header: str) -> list[Cell]:
        """A cell for each row. One person's sessions table may spell the header otherwise than the next."""
        return self.table.cells(match_name(header, self.table.names) or header)

    def person_cells(self, header: str) -> list[tuple[str, Cell]]:
        """The person and the cell of each row that has an ID."""
        return [
            (person, cell) for person, cell in zip(self.people, self.cells(header), strict=True) if person
        ]

    def column(self, header: str, cells: dict[str, Cell], codes: MissingCodes) -> Column:
        """These cells, with what the sheet knows of their column."""
        labels = self.levels.get(match_name(header, self.levels) or "")
        table = self.table
        return Column(
            header, table.path, cells, labels, lambda: table.decimal_mark, codes, self.levels_source
        )


def match_name(name: str, names: Iterable[str]) -> str | None:
    """`name` itself, else the only one that differs from it just in case, spaces or underscores."""
    name = tidy(name)
    names = set(names)
    if name in names:
        return name
    alike = [other for other in names if folded_name(other) == folded_name(name)]
    return alike[0] if len(alike) == 1 else None


def folded_name(name: str) -> str:
    """A column's name without what may differ between two spellings of it: case, spaces and underscores."""
    return re.sub(r"[\s_]", "", name.casefold())


def column_names(sheets: Iterable[Sheet]) -> list[str]:
    """The names of these sheets' columns, each once."""
    return list(dict.fromkeys(name for sheet in sheets for name in sheet.table.names))


def session_cells(header: str, sheets: Iterable[Sheet]) -> dict[str, dict[str, Cell]]:
    """A column's cells by person and session."""
    by_person: dict[str, dict[str, Cell]] = {}
    for sheet in sheets:
        for person, session, cell in zip(
            sheet.people, sheet.sessions or (), sheet.cells(header), strict=True
        ):
            if person and not is_missing(session):
                by_person.setdefault(person, {})[session] = cell
    return by_person


def dataset_folders(bids_dir: Path) -> list[Path]:
    """`bids_dir`, and where the raw dataset of a derivative usually is."""
    folders = [bids_dir]
    for start in (Path(os.path.normpath(bids_dir.absolute())), bids_dir.resolve()):
        folders += [above.parent for above in (start, *start.parents)[:4] if above.name == "derivatives"][:1]
        folders.append(start / "sourcedata" / "raw")
        if (start.parent / "dataset_description.json").exists():
            folders.append(start.parent)
    return list(dict.fromkeys(folders))


def first_existing(paths: Iterable[Path]) -> Path | None:
    """A link without its content counts, so that reading it can say what is wrong."""
    return next(filter(os.path.lexists, paths), None)


def no_table_error(bids_dir: Path | None) -> MissingInputError:
    """The error for a model without its table. One that merely lies nearby may be another study's."""
    if bids_dir is None:
        return MissingInputError("No table given. Name the participants table with --participants-file.")
    folders = [*dataset_folders(bids_dir), bids_dir.resolve().parent]
    nearby = [path for folder in folders for path in sorted(folder.glob("participants.[tcx]*"))]
    return MissingInputError(
        f"{bids_dir} has no participants.tsv, nor has a BIDS dataset above it. Name the participants table "
        f"with --participants-file{f', perhaps {nearby[0]}' if nearby else ''}."
    )


def read_sheet(path: Path, known_ids: Sequence[str], *, by_session: bool = False) -> Sheet:
    """A table with a column of IDs. Several rows of one person make it one of sessions."""
    table = read_table(path, ID_COLUMNS)
    people = row_ids(table, known_ids)
    named = [person for person in people if person]
    sessions = _row_sessions(table) if by_session or table.find(*VISIT_COLUMNS) else None
    by_session = by_session or (sessions is not None and len(set(named)) < len(named))
    return _checked(Sheet(table, people, sessions, _read_levels(path), _levels_source(path), by_session))


def read_session_sheets(
    folders: Sequence[Path], people: Sequence[str], known_ids: Sequence[str]
) -> list[Sheet]:
    """One sessions.tsv for all `known_ids`, or else the sessions table of each of `people`."""
    if path := first_existing(folder / "sessions.tsv" for folder in folders):
        return [read_sheet(path, known_ids, by_session=True)]
    shared_levels = {}
    for folder in reversed(folders):
        shared_levels.update(_read_levels(folder / "sessions.tsv"))
    sheets = []
    for person in people:
        if path := first_existing(folder / person / f"{person}_sessions.tsv" for folder in folders):
            table = read_table(path, VISIT_COLUMNS)
            rows: list[str | None] = [person] * len(table.rows)
            levels = shared_levels | _read_levels(path)
            sheet = Sheet(table, rows, _row_sessions(table), levels, _levels_source(path), by_session=True)
            sheets.append(_checked(sheet))
    return sheets


def _row_sessions(table: Table) -> list[str]:
    if not (name := table.find(*VISIT_COLUMNS)):
        raise DataError(f"{table.path} has no column 'session_id'. Give that name to the column of sessions.")
    return [bare_label(text, "ses") for text in table.text(name)]


def _checked(sheet: Sheet) -> Sheet:
    """Refuse a person who has several rows, or several for one session."""
    lines: dict[str, list[int]] = {}
    for index, person in enumerate(sheet.people):
        if person:
            session = sheet.sessions[index] if sheet.sessions else ""
            key = person if is_missing(session) else f"{person}, ses-{session}"
            lines.setdefault(key, []).append(sheet.table.rows[index].line)
    if repeated := [f"{key} (lines {quoted(lines[key], 4)})" for key in lines if len(lines[key]) > 1]:
        way_out = "person or, if the rows are visits, name the column of visits 'session_id'."
        raise DataError(
            f"{sheet.table.path} has duplicate IDs: {shortlist(repeated, 3)}. Keep one row for each "
            + ("session." if sheet.sessions else way_out)
        )
    return sheet


def _levels_source(table_path: Path) -> str:
    return f"Levels in {table_path.with_suffix('.json').name}"


def _read_levels(table_path: Path) -> dict[str, dict[str, str]]:
    """`Levels` from the JSON file beside a table: for each column that has them, each code's label."""
    path = first_existing(map(table_path.with_suffix, (".json", ".JSON")))
    if path is None or path == table_path:
        return {}
    text = read_text(path)
    try:
        content = json.loads(text.strip() or "{}", strict=False)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid JSON ({error}). Mend it, or move it away.") from None
    if not isinstance(content, dict):
        raise DataError(f"{path} should hold one JSON object, with an entry for each column. Mend it.")
    by_column = {}
    for name, entry in content.items():
        fields = {key.casefold(): value for key, value in entry.items()} if isinstance(entry, dict) else {}
        if levels := fields.get("levels"):
            by_column[tidy(name)] = _labels(levels)
    return by_column


def _labels(levels: object) -> dict[str, str]:
    """Each code's label. BIDS allows text or an object with a `Description`; some just list the codes."""
    if isinstance(levels, list):
        levels = dict.fromkeys(map(str, levels))
    if not isinstance(levels, dict):
        return {}
    labels = {}
    for code, entry in levels.items():
        label = entry.get("Description") if isinstance(entry, dict) else entry
        labels[as_level(tidy(code))] = tidy(label) if isinstance(label, str) else ""
    return labels
