"""What in a model's columns is probably not what the user meant."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from sccn_bids._utils.messages import quoted, shortlist
from sccn_bids.design.conditions import ORDERS
from sccn_bids.design.terms import MEAN_CONNECTIVITY, MEAN_FD, Comparison, Terms
from sccn_bids.errors import DataError
from sccn_bids.tables.columns import Column
from sccn_bids.tables.participants import Participants
from sccn_bids.tables.times import Times
from sccn_bids.tables.values import is_no_number, is_number, places

FEW_VALUES = 7
_CODE = re.compile(r"-?(9{2,}|9{2,}[78]|8{2,}|7{2,}|6{3,})|-[1-9]")
_MEASURE = re.compile(r"[<>~≤≥$€£( ]*[-+−]?\d[\d.,]*( ?[^\W\d_]+\.?|[ %+*)$€£°]*)|\d+[-/.:]\d+[-/.:]\d+.*")


def refuse_false_levels(column: Column, people: Sequence[str]) -> None:
    """Numbers with units, dates and names look like levels, and would each get an indicator."""
    levels = column.levels(people)
    if len(levels) > 2 and all(map(_MEASURE.fullmatch, levels)):
        raise DataError(
            f"{column.path}: column {column.name!r} has values such as {quoted(levels, 3)}, which are not "
            "plain numbers. Write them as numbers without units; if they are levels, add "
            f"--categorical {column.name}."
        )


def column_warnings(participants: Participants, terms: Terms, people: Sequence[str]) -> Iterator[str]:
    """Warnings about the columns of a model, for the people who are in it."""
    for name in terms.variables:
        if name not in terms.columns:
            continue
        numeric = terms.is_numeric(name, people)
        yield from _about_far_codes(terms.columns[name], participants.known_ids, numeric)
        if numeric:
            yield from _about_numbers(terms.columns[name], people, tested=name in terms.tested_variables)
        else:
            yield from _about_levels(terms.columns[name], people)
        if name in (MEAN_FD, MEAN_CONNECTIVITY):
            yield f"{name} is taken from the table's column of that name, not measured from the data."
        if participants.is_shadowed(name):
            yield (
                f"Column {name!r} is taken from {participants.path}, but the sessions tables have it too. "
                f"For their value, write {name}@SESSION or {name}@mean."
            )
    if comparison := terms.comparison:
        yield from _about_typos(comparison, participants.known_ids)
    if (times := participants.times) and not times.from_dates:
        yield from _about_times(times, people)
    if terms.family:
        yield from _about_families(terms.columns[terms.family], people)
    yield from _about_main_effects(terms)
    bounded = {one.column.name: one.column for one in terms.where if one.sign in ORDERS}
    for name in sorted(bounded.keys() - terms.variables):
        yield from _about_far_codes(bounded[name], participants.known_ids, numeric=True)
        yield from _about_likely_codes(bounded[name], people)
    for name in sorted(
        terms.categorical.difference(terms.variables, (one.column.name for one in terms.where))
    ):
        yield f"--categorical {name} has no effect: to adjust for the column, add it to --covariates."


def _about_times(times: Times, people: Sequence[str]) -> Iterator[str]:
    analysed = set(people)
    if codes := _likely_codes(sorted({time for (who, _), time in times.values.items() if who in analysed})):
        yield (
            f"Column {times.name!r} has {quoted(map(int, codes))}, which looks like a code for a missing "
            "value but is used as a time. If it is one, write n/a there, or give it in --missing-values."
        )


def _about_families(column: Column, people: Sequence[str]) -> Iterator[str]:
    sizes = Counter(map(column.level, people))
    if unknown := [person for person in people if column.level(person) is None]:
        yield (
            f"Column {column.name!r} names no family for {shortlist(unknown)}. "
            "Each is taken to have no relative in the study."
        )
    if all(size == 1 for family, size in sizes.items() if family is not None):
        yield f"No two people in the analysis share a value of {column.name!r}, so --family has no effect."


def _about_main_effects(terms: Terms) -> Iterator[str]:
    for term in (*terms.tested, *terms.covariates):
        for name, other in (term, term[::-1]) if len(set(term)) == 2 else ():
            if (name,) in terms.tested:
                yield (
                    f"The model has {':'.join(term)}, so {name!r} is tested where {other!r} is 0, or at its "
                    "first level. Centre a number in the table to test at its mean."
                )


def _about_far_codes(column: Column, people: Sequence[str], numeric: bool) -> Iterator[str]:
    coded = [person for person in people if column.text(person) in column.codes.far]
    if cells := [column.cells[person] for person in coded if numeric or column.level(person) is None]:
        yield (
            f"Column {column.name!r} has {places(cells)}, far from its other values. That is read as a code "
            f"for a missing value, which leaves out {len(cells)} of the people."
        )


def _about_typos(comparison: Comparison, people: Sequence[str]) -> Iterator[str]:
    column, compared = comparison.column, comparison.compared
    for level, count in Counter(filter(None, map(column.level, people))).items():
        near = get_close_matches(level, compared, 1, 0.8)
        if near and count <= 2 and level not in compared and level not in (column.labels or ()):
            yield (
                f"In column {column.name!r}, {level!r} is not a compared level, so {count} are left out. "
                f"If {near[0]!r} was meant, correct {column.path}."
            )


def _about_likely_codes(column: Column, people: Sequence[str]) -> Iterator[str]:
    numbers = column.numbers(people)
    if codes := _likely_codes(sorted(set(numbers))):
        cells = [
            column.cells[person] for person, value in zip(people, numbers, strict=True) if value in codes
        ]
        yield (
            f"Column {column.name!r} has {places(cells)}, which looks like a code for a missing value but is "
            f"used as a number. If it is one, write n/a in {column.path}, or give it in --missing-values."
        )


def _about_numbers(column: Column, people: Sequence[str], tested: bool) -> Iterator[str]:
    yield from _about_likely_codes(column, people)
    values = sorted(set(column.numbers(people)))
    if 1 < len(values) <= min(FEW_VALUES, len(people) // 2) and all(value.is_integer() for value in values):
        way_out = "give --compare LEVEL REFERENCE" if tested else f"add --categorical {column.name}"
        if tested and len(values) > 2:
            way_out += f", or for every pair of them add --categorical {column.name}"
        yield (
            f"Column {column.name!r} has only the whole numbers {quoted(map(int, values))} and is used as a "
            f"number. If they are codes for levels, {way_out}."
        )


def _likely_codes(values: list[float]) -> list[float]:
    """Values such as 99, 888 or -1 that stand apart from the column's others, but may be real."""
    suspects = [value for value in values if value.is_integer() and _CODE.fullmatch(str(int(value)))]
    rest = [value for value in values if value not in suspects]
    if not rest:
        return [value for value in suspects if abs(value) >= 999]
    low, high = rest[0], rest[-1]
    lone_negative = low >= 0 and sum(value < 0 for value in values) == 1 and len(rest) > 2
    return [
        value
        for value in suspects
        if (value < 0 and (lone_negative or (value <= -99 and low >= 0)))
        or (abs(value) >= 9 and max(low - value, value - high) > (high - low) / 2)
    ]


def _about_levels(column: Column, people: Sequence[str]) -> Iterator[str]:
    counts = Counter(map(column.level, people))
    levels = column.levels(people)
    codes = [level for level in levels if re.fullmatch(r"-99+|999+", level) or level.casefold() == "unknown"]
    if codes:
        yield (
            f"Column {column.name!r} has {quoted(codes)}, which looks like a code for a missing value but "
            f"is used as a level. If it is one, write n/a in {column.path}, or give it in --missing-values."
        )
    if undeclared := column.undeclared(people):
        yield (
            f"Column {column.name!r} has {quoted(undeclared)}, not among the Levels in its JSON file "
            f"({quoted(column.labels or ())}). They are used as levels as they stand."
        )
    if lonely := [level for level in levels if counts[level] == 1]:
        numeric = all(is_number(level) or is_no_number(level) for level in levels) and len(lonely) > 2
        yield f"In column {column.name!r}, only one person each has level {quoted(lonely)}. " + (
            "If the column is a number, take it out of --categorical and of the JSON's Levels."
            if numeric
            else "Check the spelling, or merge rare levels."
        )
