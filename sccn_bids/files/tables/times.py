"""When each visit took place, for --slope: a column's numbers, its dates as years, or the session labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.cell_values import is_number, places
from sccn_bids.files.tables.columns import Column

YEAR = timedelta(days=365.25)
SERIAL_DATES = (36_526, 55_153)  # a spreadsheet's numbers for the years 2000 to 2050
_DATE = re.compile(r"((?:18|19|20|21)\d\d)([-/.]?)(\d\d)\2(\d\d)[T ]?(\d\d.*)?", re.ASCII)

Visit = tuple[str, str]  # a person and the label of a session


def visit_name(person: str, session: str) -> str:
    """As the names of the visit's files begin."""
    return f"{person}_ses-{session}" if session else person


@dataclass(frozen=True)
class Times:
    """The time of each visit that has one. Dates are counted in years from each person's first."""

    name: str
    values: dict[Visit, float]
    lacking: dict[Visit, str]  # why a visit has none
    from_dates: bool

    @property
    def notes(self) -> list[str]:
        """What a result should say of their unit."""
        if self.from_dates:
            return [f"{self.name} holds dates, read as years since each person's first. Slopes are per year."]
        if all(SERIAL_DATES[0] <= time <= SERIAL_DATES[1] for time in self.values.values()):
            return [
                f"{self.name} looks like a spreadsheet's numbers for dates. If so, slopes are per day; write "
                "the dates as YYYY-MM-DD to have them per year."
            ]
        return []

    def why_missing(self, visit: Visit) -> str:
        """The reason to leave out a visit without a time, or nothing."""
        if visit in self.values:
            return ""
        return self.lacking.get(visit, f"no row with {self.name}" if visit[1] else "no session label")


def column_times(column: Column, rows: Mapping[Visit, str]) -> Times:
    """`rows` gives each visit's key in the column's cells."""
    lacking = {visit: column.why_missing(row) for visit, row in rows.items() if column.lacks_number(row)}
    cells = {visit: column.cells[row] for visit, row in rows.items() if visit not in lacking}
    if not cells:
        raise DataError(
            f"--slope: {column.path} has no value of {column.name!r} for any session with data. Check that "
            "it names the sessions as the files do."
        )
    if years := _years({visit: cell.text for visit, cell in cells.items()}):
        return _varying(Times(column.name, years, lacking, from_dates=True))
    dates = [cell for cell in cells.values() if _date(cell.text)]
    if 2 * len(dates) > len(cells):
        odd = [cell for cell in cells.values() if not _date(cell.text)]
        kind = "holds dates, but also"
    else:
        odd = [cell for cell in cells.values() if not is_number(cell.text)]
        kind = "has"
    if odd:
        raise DataError(
            f"{odd[0].path}: column {column.name!r} {kind} {places(odd)}. --slope needs plain numbers, or "
            "dates written as YYYY-MM-DD, throughout. Write n/a, or give --missing-values, for a missing one."
        )
    numbers = column.numbers([rows[visit] for visit in cells])
    return _varying(Times(column.name, dict(zip(cells, numbers, strict=True)), lacking, from_dates=False))


def label_times(name: str, visits: Sequence[Visit]) -> Times:
    """From labels such as ses-01, or ses-20240131."""
    labels = {visit: visit[1] for visit in visits}
    if years := _years(labels):
        return Times(name, years, {}, from_dates=True)
    if odd := sorted({label for label in labels.values() if not re.fullmatch(r"-?\d+(\.\d+)?", label)}):
        raise UsageError(
            f"--slope {name} takes the times from the session labels, but {quoted(odd)} are not numbers. "
            "Name a column of the sessions tables that holds each session's time, or choose the numbered "
            "sessions with --session-label."
        )
    if odd := sorted(filter(_date, set(labels.values()))):
        raise UsageError(
            f"--slope {name}: the session labels {quoted(odd, 3)} are dates, and others are not. Name a "
            "column of the sessions tables that holds each session's time."
        )
    return Times(name, {visit: float(label) for visit, label in labels.items()}, {}, from_dates=False)


def _varying(times: Times) -> Times:
    people = {person for person, _ in times.values}
    distinct_times = {(person, time) for (person, _), time in times.values.items()}
    if len(distinct_times) == len(people) < len(times.values):
        raise constant_time_error(times.name)
    return times


def constant_time_error(name: str) -> UsageError:
    """The error for a column that cannot give a slope."""
    return UsageError(
        f"--slope: {name!r} has one value a person, and a slope needs the time of each session. Give a "
        "column that has it, in the sessions tables or in a table with a row for each person and session. "
        "With numbered sessions, --slope session_id needs no table."
    )


def _years(texts: Mapping[Visit, str]) -> dict[Visit, float]:
    """Empty unless all are dates. Results thus hold no calendar date, which could identify someone."""
    dates = {visit: date for visit, text in texts.items() if (date := _date(text))}
    if len(dates) < len(texts):
        return {}
    first: dict[str, datetime] = {}
    for (person, _), date in dates.items():
        first[person] = min(date, first.get(person, date))
    return {visit: (date - first[visit[0]]) / YEAR for visit, date in dates.items()}


def _date(text: str) -> datetime | None:
    """With the year first, since 01/02/2024 has two readings."""
    if not (match := _DATE.fullmatch(text)):
        return None
    try:
        date = datetime.fromisoformat(f"{match[1]}-{match[3]}-{match[4]}T{match[5] or '00'}")
    except ValueError:
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)
