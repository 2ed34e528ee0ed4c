"""What in a model's columns is probably not what the user meant."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError
from sccn_bids.files.tables.cell_values import is_no_number, is_number, places
from sccn_bids.files.tables.columns import Column
from sccn_bids.files.tables.participants import Participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.conditions import ORDERS
from sccn_bids.study.design.relatives import family_of
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY, MEAN_FD, Comparison, Terms

_MEASURE = re.compile(r"[<>~≤≥$€£( ]*[-+−]?\d[\d.,]*( ?[^\W\d_]+\.?|[ %+*)$€£°]*)|\d+[-/.:]\d+[-/.:]\d+.*")


def refuse_false_levels(column: Column, people: Sequence[str]) -> None:
    """Numbers with units, dates and names look like levels, and would each get an indicator."""
    levels = column.levels(people)
    if len(levels) > 2 and all(map(_MEASURE.fullmatch, levels)) and not all(map(is_number, levels)):
        raise DataError(
            f"{column.path}: column {column.name!r} has values such as {quoted(levels, 3)}, which are not "
            "plain numbers. Write them as numbers without units; if they are levels, give "
            f"{column.name!r} in --categorical."
        )


def column_notices(terms: Terms, variables: Variables, people: Sequence[str]) -> Iterator[str]:
    """What was settled without an option, for the log."""
    for name, column in terms.variable_columns.items():
        if terms.is_coded(name, people):
            yield (
                f"Column {name!r} is fitted as {len(column.levels(people))} levels, since its "
                f"numbers look like codes. For one slope, add --continuous {name}."
            )
        if name in (MEAN_FD, MEAN_CONNECTIVITY):
            yield f"{name} is taken from the table's column of that name, not measured from the data."
    if family := terms.family:
        if not variables.family:
            yield (
                f"People who share a value of {family.name!r} are permuted as families. If they are not "
                "related, add --family none."
            )
        families = zip(people, family_of(family, people), strict=True)
        if codes := family.levels(person for person, label in families if label is None):
            yield f"In column {family.name!r}, {quoted(codes)} stands for having no relatives."


def column_warnings(participants: Participants, terms: Terms, people: Sequence[str]) -> Iterator[str]:
    """Warnings about the columns of a model, for the people who are in it."""
    for name, column in terms.variable_columns.items():
        numeric = terms.holds_numbers(name, people)
        yield from _about_far_codes(column, participants.known_ids, numeric)
        if not numeric:
            yield from _about_levels(column, people)
    if comparison := terms.comparison:
        yield from _about_typos(comparison, participants.known_ids)
    if terms.family:
        yield from _about_families(terms.family, people)
    yield from _about_main_effects(terms)
    bounded = {condition.column.name for condition in terms.where if condition.sign in ORDERS}
    for name in sorted(bounded.difference(terms.variables)):
        yield from _about_far_codes(terms.columns[name], participants.known_ids, numeric=True)
    in_conditions = [condition.column.name for condition in terms.where]
    for name in sorted(terms.categorical.difference(terms.variables, in_conditions)):
        yield f"--categorical has no effect on {name!r}: to adjust for the column, add it to --covariates."


def _about_families(column: Column, people: Sequence[str]) -> Iterator[str]:
    named = list(filter(None, family_of(column, people)))
    if len(set(named)) == len(named):
        yield f"No two people in the analysis share a value of {column.name!r}, so --family has no effect."


def _about_main_effects(terms: Terms) -> Iterator[str]:
    for term in (*terms.tested, *terms.covariates):
        if len(set(term)) < 2:
            continue
        for name, other in (term, term[::-1]):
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
            f"If the column is a number, give it neither --categorical nor {column.levels_source}."
            if numeric
            else "Check the spelling, or merge rare levels."
        )
