"""Where a dataset's tables of people and of sessions are, and whose each of their rows is."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.files.tables.columns import read_levels
from sccn_bids.files.tables.ids import ID_COLUMNS, VISIT_COLUMNS, bare_label, row_ids
from sccn_bids.files.tables.reader import Table, read_table
from sccn_bids.files.tables.values import is_missing


@dataclass(frozen=True)
class Sheet:
    """A table with each row's person (None: no ID) and session (None: it has no column of sessions).

    It is `by_session` if it has a row for each person and session, and not one for each person.
    """

    table: Table
    people: list[str | None]
    sessions: list[str] | None
    levels: dict[str, dict[str, str]]
    by_session: bool = False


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


def no_table(bids_dir: Path | None) -> MissingInputError:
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
    return _checked(Sheet(table, people, sessions, read_levels(path), by_session))


def read_session_sheets(
    folders: Sequence[Path], people: Sequence[str], known_ids: Sequence[str]
) -> list[Sheet]:
    """One sessions.tsv for all `known_ids`, or else the sessions table of each of `people`."""
    if path := first_existing(folder / "sessions.tsv" for folder in folders):
        return [read_sheet(path, known_ids, by_session=True)]
    shared = {
        name: levels
        for folder in reversed(folders)
        for name, levels in read_levels(folder / "sessions.tsv").items()
    }
    sheets = []
    for person in people:
        if path := first_existing(folder / person / f"{person}_sessions.tsv" for folder in folders):
            table = read_table(path, VISIT_COLUMNS)
            rows: list[str | None] = [person] * len(table.rows)
            sheet = Sheet(table, rows, _row_sessions(table), shared | read_levels(path), by_session=True)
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
            who = person if is_missing(session) else f"{person}, ses-{session}"
            lines.setdefault(who, []).append(sheet.table.rows[index].line)
    if repeated := [f"{who} (lines {quoted(at, 4)})" for who, at in lines.items() if len(at) > 1]:
        more = f" and {len(repeated) - 3} more" if len(repeated) > 3 else ""
        way_out = "person or, if the rows are visits, name the column of visits 'session_id'."
        raise DataError(
            f"{sheet.table.path} has duplicate IDs: {', '.join(repeated[:3])}{more}. Keep one row for each "
            + ("session." if sheet.sessions else way_out)
        )
    return sheet
