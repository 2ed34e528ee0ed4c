"""One column of the participants table, by person: its levels or its numbers."""

import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from sccn_bids._utils.messages import quoted, suggest
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.codes import Codes
from sccn_bids.files.tables.files import read_text, tidy
from sccn_bids.files.tables.values import (
    Cell,
    is_missing,
    is_no_number,
    is_number,
    parse_numbers,
    places,
    readings,
)

_LONGEST_LABEL = 40


def read_levels(table_path: Path) -> dict[str, dict[str, str]]:
    """`Levels` from the JSON file beside a table: for each column that has them, each code's label."""
    path = next(filter(os.path.lexists, map(table_path.with_suffix, (".json", ".JSON"))), None)
    if path is None or path == table_path:
        return {}
    text = read_text(path)
    try:
        content = json.loads(text.strip() or "{}", strict=False)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid JSON ({error}). Mend it, or move it away.") from None
    if not isinstance(content, dict):
        raise DataError(f"{path} should hold one JSON object, with an entry for each column. Mend it.")
    found = {}
    for name, entry in content.items():
        levels = {key.casefold(): value for key, value in entry.items()} if isinstance(entry, dict) else {}
        if given := levels.get("levels"):
            codes = dict.fromkeys(map(str, given)) if isinstance(given, list) else given
            pairs = codes.items() if isinstance(codes, dict) else ()
            found[tidy(name)] = {_level(tidy(code)): _label(label) for code, label in pairs}
    return found


def _label(entry: object) -> str:
    label = entry.get("Description") if isinstance(entry, dict) else entry
    return tidy(label) if isinstance(label, str) else ""


def _level(text: str) -> str:
    """Programs write the code 1 as 1.0 once a column has a missing value."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+)\.0+$", lambda match: match[1] or match[2], text)


def _likeness(text: str) -> str | float:
    """Equal for texts that were probably meant as one level."""
    if values := readings(text):
        return next(iter(values.values()))
    letters = unicodedata.normalize("NFKD", text.casefold().replace("–", "-").replace("−", "-"))
    return re.sub(r"""[\s_"'\u0300-\u036f]|[.,;]$""", "", letters)


def level_order(level: str) -> tuple[int, float, str]:
    """Sorts numbers by value, then words."""
    value = _likeness(level)
    return (0, value, level) if isinstance(value, float) else (1, 0, level)


@dataclass(frozen=True)
class Column:
    """A cell for each person who has one. `labels` is None unless the JSON gives the column `Levels`."""

    name: str
    path: Path
    cells: dict[str, Cell]
    labels: dict[str, str] | None = None
    table_mark: Callable[[], str | None] = field(default=lambda: None, compare=False)
    codes: Codes = field(default_factory=Codes)
    other_sessions: dict[str, str] = field(default_factory=dict)  # where those without a value do have one

    def text(self, person: str) -> str:
        """The person's cell as written."""
        return self.cells[person].text if person in self.cells else ""

    def level(self, person: str) -> str | None:
        """The person's level, or None if it is missing. The JSON can declare `NA` or -999 as a level."""
        text = self.text(person)
        label = (self.labels or {}).get(_level(text))
        coded = text in self.codes.far and text[0] in "-−–"  # 999 may well be the number of a site
        declared = (coded or text in ("NA", "-")) and label is not None and not _means_missing(label)
        missing = text in self.codes.declared or ((coded or is_missing(text)) and not declared)
        return None if missing else _level(text)

    def lacks_number(self, person: str) -> bool:
        """Whether the person's cell stands for a missing value where a number is expected."""
        text = self.text(person)
        return is_no_number(text) or text in self.codes.declared or text in self.codes.far

    def why_missing(self, person: str) -> str:
        """The reason to leave out someone without a value, with the code that stands for it."""
        text = self.text(person)
        if session := self.other_sessions.get(person):
            return f"missing value in {self.name} for the analysed session ({self.name}@{session} has one)"
        return f"missing value in {self.name}" + ("" if is_missing(text) else f" ({text})")

    def levels(self, people: Iterable[str]) -> list[str]:
        """The sorted levels among `people`."""
        return sorted(set(filter(None, map(self.level, people))), key=level_order)

    def numbers(self, people: Sequence[str]) -> list[float]:
        """The people's values, NaN where missing. Other rows' numbers help to settle the decimal mark."""
        present = {person: cell for person, cell in self.cells.items() if not self.lacks_number(person)}
        cells = [present.pop(person, Cell("", self.path, 0)) for person in people]
        self._refuse_doubtful_codes(cells)
        others = [cell for cell in present.values() if is_number(cell.text)]
        return parse_numbers(self.name, cells + others, self.table_mark)[: len(cells)]

    def _refuse_doubtful_codes(self, cells: Sequence[Cell]) -> None:
        if doubtful := [cell for cell in cells if cell.text in self.codes.doubtful]:
            codes = " ".join(sorted({_level(cell.text) for cell in doubtful}, key=level_order))
            raise DataError(
                f"{doubtful[0].path}: column {self.name!r} has {places(doubtful)}, apart from its other "
                f"values. If that is a code for a missing value, add --missing-values {codes}; if it was "
                f"measured, add --valid-values {codes}."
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
                f"cells, or write n/a or give --missing-values for a missing one; "
                f"if the values are levels, add --categorical {self.name}."
            )
        return bool(cells) and not words

    def refuse_lookalikes(self, people: Iterable[str]) -> None:
        """Levels that differ only in case, spacing or zeros may be one or two. Only the JSON can say two."""
        groups: dict[str | float, dict[str, list[Cell]]] = {}
        likeness = {level: _likeness(level) for level in self.levels(self.cells)}
        for person in people:
            if level := self.level(person):
                groups.setdefault(likeness[level], {}).setdefault(level, []).append(self.cells[person])
        for spellings in groups.values():
            if len(spellings) > 1 and not set(spellings) <= set(self.labels or ()):
                cells = [cell for same in sorted(spellings.values(), key=len) for cell in same]
                raise DataError(
                    f"{cells[0].path}: column {self.name!r} has levels that differ only in case or spelling: "
                    f"{places(cells)}. Spell them alike or, if they do differ, list each under Levels in "
                    f"{self.path.with_suffix('.json').name}."
                )

    def shown(self, level: str) -> str:
        """A level's name in results: its label where it is a number with a short label of its own."""
        return self._names.get(level, level)

    def describe(self) -> str:
        """The levels for a message, with the labels of codes."""
        levels = self.levels(self.cells)
        return quoted(f"{level} ({self.shown(level)})" if level in self._names else level for level in levels)

    def find_levels(self, asked: str) -> list[str]:
        """The levels that `asked` names: as written, else by value, else by label."""
        asked, levels = tidy(asked), self.levels(self.cells)
        if _level(asked) in levels:
            return [_level(asked)]
        by_value = [level for level in levels if is_number(asked) and _likeness(level) == _likeness(asked)]
        return by_value or [level for level in levels if asked and self._labelled.get(level) == asked]

    def find_level(self, asked: str, flag: str) -> str:
        """The one level that `asked` names."""
        found = self.find_levels(asked)
        if len(found) == 1:
            return found[0]
        if found:
            raise UsageError(f"{flag}: {asked!r} could be any of {quoted(found)} in column {self.name!r}.")
        near = suggest(asked, [*self.levels(self.cells), *filter(None, self._labelled.values())])
        raise UsageError(
            f"{flag}: column {self.name!r} of {self.path} has no level {asked!r}.{near} "
            + (
                f"Its levels are {self.describe()}."
                if self.levels(self.cells)
                else "All its values are missing."
            )
        )

    def split_levels(self, asked: str) -> list[str]:
        """The names in LEVEL,LEVEL. A level's own commas do not split it."""
        pieces, levels, names = asked.split(","), self.levels(self.cells), []
        while pieces:
            longest = range(len(pieces), 1, -1)
            count = next((n for n in longest if ",".join(pieces[:n]).strip() in levels), 1)
            names.append(",".join(pieces[:count]))
            del pieces[:count]
        return names

    def undeclared(self, people: Iterable[str]) -> list[str]:
        """Levels that the JSON's `Levels` leave out."""
        return [level for level in self.levels(people) if self.labels and level not in self._labelled]

    @cached_property
    def _labelled(self) -> dict[str, str]:
        labels = self.labels or {}
        alike = {_likeness(code): label for code, label in labels.items()}
        levels = [level for level in self.levels(self.cells) if _likeness(level) in alike]
        return {level: labels.get(level, alike[_likeness(level)]) for level in levels}

    @cached_property
    def _names(self) -> dict[str, str]:
        uses = Counter([*self._labelled.values(), *self.levels(self.cells)])
        return {
            level: label
            for level, label in self._labelled.items()
            if is_number(level) and 0 < len(label) <= _LONGEST_LABEL and uses[label] == 1
        }


def _means_missing(label: str) -> bool:
    return is_no_number(label) or bool(re.search(r"missing|unknown|\bnot\b|\bno data", label, re.IGNORECASE))
