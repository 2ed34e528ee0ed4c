"""One column of the participants table, by person: its levels or its numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from sccn_bids._utils.messages import quoted, suggest
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.cell_values import (
    Cell,
    is_missing,
    is_no_number,
    is_number,
    parse_numbers,
    places,
    readings,
    tidy,
)
from sccn_bids.files.tables.missing_codes import MissingCodes

_LONGEST_LABEL = 40


def as_level(text: str) -> str:
    """A cell as a level. Programs write the code 1 as 1.0 once a column has a missing value."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+)\.0+$", lambda match: match[1] or match[2], text)


def _likeness(text: str) -> str | float:
    """Equal for texts that were probably meant as one level."""
    if values := readings(text):
        return next(iter(values.values()))
    letters = unicodedata.normalize("NFKD", text.casefold().replace("–", "-").replace("−", "-"))
    return re.sub(r"""[\s_"'\u0300-\u036f]|[.,;]$""", "", letters)


def _level_order(level: str) -> tuple[int, float, str]:
    """Sorts numbers by value, then words."""
    value = _likeness(level)
    return (0, value, level) if isinstance(value, float) else (1, 0, level)


@dataclass(frozen=True)
class Column:
    """A cell for each person who has one. `labels` is None unless the column's levels are declared."""

    name: str
    path: Path
    cells: dict[str, Cell]
    labels: dict[str, str] | None = None
    table_mark: Callable[[], str | None] = field(default=lambda: None, compare=False)
    codes: MissingCodes = field(default_factory=MissingCodes)
    levels_source: str = ""  # for messages: where levels are declared
    other_sessions: dict[str, str] = field(default_factory=dict)  # where those without a value do have one

    def text(self, person: str) -> str:
        """The person's cell as written."""
        return self.cells[person].text if person in self.cells else ""

    def level(self, person: str) -> str | None:
        """The person's level, or None if it is missing. The JSON can declare `NA` or -999 as a level."""
        text = self.text(person)
        if text in self.codes.declared:
            return None
        is_code = text in self.codes.far and text[0] in "-−–"  # 999 may well be the number of a site
        if is_code or text in ("NA", "-"):
            label = (self.labels or {}).get(as_level(text))
            return None if label is None or _means_missing(label) else as_level(text)
        return None if is_missing(text) else as_level(text)

    def lacks_number(self, person: str) -> bool:
        """Whether the person's cell stands for a missing value where a number is expected."""
        text = self.text(person)
        return is_no_number(text) or text in self.codes.declared or text in self.codes.far

    def lacks_value(self, person: str, numeric: bool) -> bool:
        """Whether the person's value is missing, by the rules for numbers or by those for levels."""
        return self.lacks_number(person) if numeric else self.level(person) is None

    def why_missing(self, person: str) -> str:
        """The reason to leave out someone without a value, with the code that stands for it."""
        text = self.text(person)
        if session := self.other_sessions.get(person):
            return f"missing value in {self.name} for the analysed session ({self.name}@{session} has one)"
        return f"missing value in {self.name}" + ("" if is_missing(text) else f" ({text})")

    def levels(self, people: Iterable[str]) -> list[str]:
        """The sorted levels among `people`."""
        return sorted(set(filter(None, map(self.level, people))), key=_level_order)

    @property
    def all_levels(self) -> list[str]:
        """The sorted levels of everybody who has a cell."""
        return self.levels(self.cells)

    def numbers(self, people: Sequence[str]) -> list[float]:
        """The people's values, NaN where missing. Other rows' numbers help to settle the decimal mark."""
        present = {person: cell for person, cell in self.cells.items() if not self.lacks_number(person)}
        cells = [present.pop(person, Cell("", self.path, 0)) for person in people]
        self._refuse_doubtful_codes(cells)
        others = [cell for cell in present.values() if is_number(cell.text)]
        return parse_numbers(self.name, cells + others, self.table_mark)[: len(cells)]

    def _refuse_doubtful_codes(self, cells: Sequence[Cell]) -> None:
        if doubtful := [cell for cell in cells if cell.text in self.codes.doubtful]:
            codes = " ".join(sorted({as_level(cell.text) for cell in doubtful}, key=_level_order))
            raise DataError(
                f"{doubtful[0].path}: column {self.name!r} has {places(doubtful)}, apart from its other "
                f"values. If that is a code for a missing value, give {codes} in --missing-values; if it was "
                "measured, give it in --valid-values."
            )

    def holds_numbers(self, people: Iterable[str]) -> bool:
        """Whether the people's cells are numbers rather than words. A mixture is refused."""
        cells = [self.cells[person] for person in people if not self.lacks_number(person)]
        words = [cell for cell in cells if not is_number(cell.text)]
        if words and len(words) < len(cells):
            numbers = [cell for cell in cells if is_number(cell.text)]
            kind, odd = ("words", numbers) if len(numbers) < len(words) else ("numbers", words)
            raise DataError(
                f"{odd[0].path}: column {self.name!r} holds {kind}, but also {places(odd)}. Correct these "
                "cells, or write n/a or give --missing-values for a missing one; "
                f"if the values are levels, give {self.name!r} in --categorical."
            )
        return bool(cells) and not words

    def refuse_lookalikes(self, people: Iterable[str]) -> None:
        """Levels that differ only in case, spacing or zeros may be one or two. Declared ones are two."""
        groups: dict[str | float, dict[str, list[Cell]]] = {}
        likeness = {level: _likeness(level) for level in self.all_levels}
        for person in people:
            if level := self.level(person):
                groups.setdefault(likeness[level], {}).setdefault(level, []).append(self.cells[person])
        for spellings in groups.values():
            if len(spellings) > 1 and not set(spellings) <= set(self.labels or ()):
                cells = [cell for alike in sorted(spellings.values(), key=len) for cell in alike]
                raise DataError(
                    f"{cells[0].path}: column {self.name!r} has levels that differ only in case or spelling: "
                    f"{places(cells)}. Spell them alike or, if they do differ, declare each with "
                    f"{self.levels_source}."
                )

    def shown(self, level: str) -> str:
        """A level's name in results: its label where it is a number with a short label that no other has."""
        return self._shown_names.get(level, level)

    def describe(self) -> str:
        """The levels for a message, with the labels of codes."""
        names = self._shown_names
        return quoted(f"{level} ({names[level]})" if level in names else level for level in self.all_levels)

    def find_levels(self, asked: str) -> list[str]:
        """The levels that `asked` names: as written, else by value, else by label."""
        asked = tidy(asked)
        levels = self.all_levels
        if as_level(asked) in levels:
            return [as_level(asked)]
        by_value = [level for level in levels if is_number(asked) and _likeness(level) == _likeness(asked)]
        return by_value or [level for level in levels if asked and self._level_labels.get(level) == asked]

    def find_level(self, asked: str, flag: str) -> str:
        """The one level that `asked` names."""
        found = self.find_levels(asked)
        if len(found) == 1:
            return found[0]
        if found:
            raise UsageError(f"{flag}: {asked!r} could be any of {quoted(found)} in column {self.name!r}.")
        near = suggest(asked, [*self.all_levels, *filter(None, self._level_labels.values())])
        choices = f"Its levels are {self.describe()}." if self.all_levels else "All its values are missing."
        raise UsageError(
            f"{flag}: column {self.name!r} of {self.path} has no level {asked!r}.{near} {choices}"
        )

    def split_levels(self, asked: str) -> list[str]:
        """The names in LEVEL,LEVEL. Commas within a level's name do not split it."""
        pieces = asked.split(",")
        levels = self.all_levels
        names = []
        while pieces:
            longest_first = range(len(pieces), 1, -1)
            count = next((n for n in longest_first if ",".join(pieces[:n]).strip() in levels), 1)
            names.append(",".join(pieces[:count]))
            del pieces[:count]
        return names

    def undeclared(self, people: Iterable[str]) -> list[str]:
        """Levels that the JSON's `Levels` leave out."""
        return [level for level in self.levels(people) if self.labels and level not in self._level_labels]

    @cached_property
    def _level_labels(self) -> dict[str, str]:
        """The label of each declared level, however the declaration spells its code."""
        labels = self.labels or {}
        alike = {_likeness(code): label for code, label in labels.items()}
        levels = [level for level in self.all_levels if _likeness(level) in alike]
        return {level: labels.get(level, alike[_likeness(level)]) for level in levels}

    @cached_property
    def _shown_names(self) -> dict[str, str]:
        uses = Counter([*self._level_labels.values(), *self.all_levels])
        return {
            level: label
            for level, label in self._level_labels.items()
            if is_number(level) and 0 < len(label) <= _LONGEST_LABEL and uses[label] == 1
        }


def _means_missing(label: str) -> bool:
    return is_no_number(label) or bool(re.search(r"missing|unknown|\bnot\b|\bno data", label, re.IGNORECASE))
