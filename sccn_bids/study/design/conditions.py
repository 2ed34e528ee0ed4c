"""The conditions of --where: from their text to the people whom they leave out."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sccn_bids._utils.messages import suggest
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.cell_values import Cell, decimal_mark, is_number, parse_numbers, tidy
from sccn_bids.files.tables.columns import Column
from sccn_bids.files.tables.ids import match_ids
from sccn_bids.files.tables.participants import Participants

ID = "participant_id"
LEFT_OUT = "left out by --where"


class Order(NamedTuple):
    """A comparison with a number, with its words in a sentence and those for its opposite."""

    holds: Callable[[float, float], bool]
    words: str
    otherwise: str


ORDERS = {
    "<": Order(operator.lt, "below", "at least"),
    "<=": Order(operator.le, "at most", "above"),
    ">": Order(operator.gt, "above", "at most"),
    ">=": Order(operator.ge, "at least", "below"),
}


@dataclass(frozen=True)
class Condition:
    """`values` are levels after = and !=, and one plainly written number after an order."""

    column: Column
    sign: str
    values: tuple[str, ...]
    numeric: bool = False  # whether a cell is missing by the rules for numbers

    def __str__(self) -> str:
        return f"{self.column.name}{self.sign}{','.join(self.shown)}"

    @property
    def shown(self) -> list[str]:
        """The values, by the names that results give them."""
        return list(self.values if self.sign in ORDERS else map(self.column.shown, self.values))

    def left_out(self, people: Sequence[str]) -> dict[str, str]:
        """Those who do not meet it, with the reason. No one with a missing value does."""
        column = self.column
        reasons = {
            person: column.why_missing(person)
            for person in people
            if column.lacks_value(person, self.numeric)
        }
        people = [person for person in people if person not in reasons]
        if order := ORDERS.get(self.sign):
            (bound,) = self.values
            for person, number in zip(people, column.numbers(people), strict=True):
                if not order.holds(number, float(bound)):
                    reasons[person] = f"{column.name} is {order.otherwise} {bound}: {LEFT_OUT}"
            return reasons
        for person in people:
            level = column.level(person) or ""
            meets = level in self.values if self.sign == "=" else level not in self.values
            if not meets:
                by_id = self.sign == "!=" and column.name == ID
                reasons[person] = LEFT_OUT if by_id else f"{column.name} is {column.shown(level)}: {LEFT_OUT}"
        return reasons


def read_condition(
    text: str, participants: Participants, find: Callable[[str], Column], categorical: frozenset[str]
) -> Condition:
    """The condition that `text` states. `find` gives the column of a name."""
    name, sign, asked = _split(text, participants)
    if name == ID and (sign == "!=" or (sign == "=" and not participants.has(ID))):
        return _about_people(participants, sign, asked)
    column = find(name)
    cells = [cell.text for person, cell in column.cells.items() if not column.lacks_number(person)]
    if sign in ORDERS:
        if cells and not any(map(is_number, cells)):
            raise UsageError(
                f"--where {text!r}: {sign} needs numbers, but column {column.name!r} holds text: "
                f"{column.describe()}. Choose levels with = or !=."
            )
        return Condition(column, sign, (f"{_bound(text, asked, column):.15g}",), numeric=True)
    column.refuse_lookalikes(participants.known_ids)
    levels = (column.find_level(piece, "--where") for piece in column.split_levels(asked))
    has_declared_levels = column.labels or column.name in categorical
    numeric = sign == "!=" and all(map(is_number, cells)) and not has_declared_levels
    return Condition(column, sign, tuple(dict.fromkeys(levels)), numeric)


def _split(text: str, participants: Participants) -> tuple[str, str, str]:
    """Names and levels may hold any sign, so the table's columns decide. COLUMN=LEVEL comes first."""

    def cuts(signs: str) -> list[tuple[str, str, str]]:
        """Each way to cut the text at one of `signs`, as (name, sign, values)."""
        matches = re.finditer(signs, text)
        found = [(text[: sign.start()].strip(), sign[0], text[sign.end() :].strip()) for sign in matches]
        return [cut for cut in found if all(cut)]

    def exists(name: str) -> bool:
        cut_in_sign = "@" in name and name[-1] in "<>!"  # score@pre>=5 names no session "pre>"
        return name == ID or participants.has(name, sessions=not cut_in_sign)

    known = [cut for cut in (*cuts("="), *cuts("!=|[<>]=?")) if exists(cut[0])]
    fitting = [cut for cut in known if cut[1] not in ORDERS or is_number(cut[2])]
    if choices := fitting or known or cuts("[!<>]?=|[<>]"):
        return choices[0]
    raise UsageError(
        f"--where {text!r}: write COLUMN=LEVEL, COLUMN=LEVEL,LEVEL or COLUMN!=LEVEL, or compare with a "
        "number as in 'age>25'. The shell needs those quotes."
    )


def _bound(text: str, asked: str, column: Column) -> float:
    """The number in a comparison. The column's decimal mark, or else the table's, settles 1,250."""
    if not is_number(asked):
        raise UsageError(
            f"--where {text!r}: {asked!r} is not a number. Give one number; a range takes two conditions."
        )
    marks = {decimal_mark(cell.text) for cell in column.cells.values()} - {None}
    mark = marks.pop() if len(marks) == 1 else column.table_mark()
    try:
        return parse_numbers(column.name, [Cell(asked, column.path, 0)], lambda: mark)[0]
    except DataError:
        raise UsageError(
            f"--where {text!r}: {asked!r} could have a decimal mark or a thousands separator. Write "
            f"{asked}0 or {re.sub('[.,]', '', asked)}."
        ) from None


def _about_people(participants: Participants, sign: str, asked: str) -> Condition:
    """People by the IDs that results give them, however the table heads and writes those."""
    path = participants.path or Path()
    people = sorted(participants.ids.union(participants.known_ids))
    cells = participants.column(ID, "--where").cells if participants.has(ID) else {}
    written = {cell.text: person for person, cell in cells.items()} | {person: person for person in people}
    named = []
    for piece in map(tidy, asked.split(",")):
        person = written.get(piece) or match_ids([piece], people, "--where")[piece]
        if person not in people:
            raise UsageError(f"--where: {path} has no participant {piece!r}.{suggest(piece, people)}")
        named.append(person)
    column = Column(ID, path, {person: Cell(person, path, 0) for person in people})
    return Condition(column, sign, tuple(dict.fromkeys(named)))
