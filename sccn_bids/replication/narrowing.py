"""Cuts a model of several contrasts that was taken over down to what the new sample's table can test."""

import logging
import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from sccn_bids.errors import UserError
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.tables.participants import Participants, load_participants
from sccn_bids.replication.saved import Original
from sccn_bids.settings import Settings, Variables
from sccn_bids.settings.catalogue import VARIABLES
from sccn_bids.settings.config import section_words
from sccn_bids.study.design.description import conditions_of
from sccn_bids.study.design.terms import Terms, resolve_terms

log = logging.getLogger(__name__)


def narrowed(
    settings: Settings, original: Original, imaged: Collection[str] | None
) -> tuple[Settings, dict[str, str]]:
    """The settings, and why each tested column that they have lost cannot be tested.

    `imaged` is who has images or series, and None for ready matrices.
    """
    if original.several and "test" not in settings.stated:
        with suppress(UserError):  # loading the sample reports a fault, in the words of the model as given
            variables, lacking = _narrowed(settings, original, imaged)
            if variables != settings.variables:
                flags = section_words(VARIABLES, replace(variables, participants_file=None))
                log.info("The model, cut down to what this sample has: %s", shlex.join(flags))
            return replace(settings, variables=variables), lacking
    return settings, {}


def _narrowed(
    settings: Settings, original: Original, imaged: Collection[str] | None
) -> tuple[Variables, dict[str, str]]:
    variables, inclusion = settings.variables, settings.inclusion
    sessions = Pairing.of(inclusion.paired).sessions or settings.selection.session_label
    folder = None if imaged is None else settings.bids_dir
    table = load_participants(folder, variables.participants_file, imaged or (), sessions)
    table = replace(table, known_ids=table.known_ids or tuple(sorted(table.ids)))

    def resolved() -> Terms:
        return resolve_terms(table, replace(variables, compare=None), inclusion.paired, inclusion.slope)

    names = dict.fromkeys(factor["name"] for one in original.described.values() for factor in one["factors"])
    if "where" not in settings.stated:
        variables = replace(variables, where=_conditions(settings, original, table, names))

    people = sorted(table.ids.intersection(table.known_ids))
    for condition in resolved().where:
        people = sorted(set(people).difference(condition.left_out(people)))
    # A column that is absent or empty stays, and is refused: it could still confound the other contrasts.
    lacking = {
        name: f"column {name!r} is the same in everyone"
        for name in names
        if table.has(name, sessions=True) and len(_levels(settings, table, name, people)) == 1
    }
    variables = _without(variables, original, lacking)
    if not variables.test:
        return settings.variables, {}
    if "compare" not in settings.stated:
        variables = replace(variables, compare=_comparison(resolved(), variables, original, people))
    return variables, lacking


def _without(variables: Variables, original: Original, lacking: Mapping[str, str]) -> Variables:
    if not lacking:
        return variables
    kept = (
        one
        for one in original.described.values()
        if not any(own["name"] in lacking for own in one["factors"])
    )
    return replace(variables, test=tuple(one["tested"] for one in kept))


def _levels(settings: Settings, table: Participants, name: str, people: list[str]) -> list[str]:
    sessions = Pairing.of(settings.inclusion.paired).sessions
    return table.column(name, "--test", sessions, settings.variables).levels(people)


def _conditions(
    settings: Settings, original: Original, table: Participants, tested: Collection[str]
) -> tuple[str, ...]:
    """The original's --where, less those levels of a tested column that nobody has."""
    texts, sessions = [], Pairing.of(settings.inclusion.paired).sessions
    for text, one in zip(settings.variables.where, conditions_of(original.design), strict=True):
        name, sign, values = one["column"], one["sign"], one["values"]
        if name in tested and sign in ("=", "!="):
            column = table.column(name, "--where", sessions, settings.variables)
            present = list(filter(column.find_levels, values))
            if not present and sign == "!=":
                continue
            if present and present != values:
                text = f"{name}{sign}{','.join(present)}"
        texts.append(text)
    return tuple(texts)


def _comparison(
    terms: Terms, variables: Variables, original: Original, people: list[str]
) -> tuple[str, str] | None:
    """The original's --compare if its levels are there; else that which a lone test of two levels needs."""
    columns = [terms.columns[name] for name in terms.tested_variables if not terms.is_numeric(name, people)]
    for column in columns if variables.compare else ():
        sides = (
            [side] if column.find_levels(side) else column.split_levels(side)
            for side in variables.compare or ()
        )
        levels = set(column.levels(people))
        if all(levels.intersection(column.find_levels(name)) for side in sides for name in side):
            return variables.compare
    if len(terms.tested) > 1 or not columns or any(len(one.levels(people)) > 2 for one in columns):
        return None
    reference, level = columns[0].levels(people)
    stated = {
        (own["level"], own["reference"]) for one in original.described.values() for own in one["factors"]
    }
    turned = (columns[0].shown(reference), columns[0].shown(level)) in stated
    return (reference, level) if turned else (level, reference)
