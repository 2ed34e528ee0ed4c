"""The model that `sccn apply` takes over from the original, cut down to what the new sample can test."""

import logging
import shlex
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from sccn_bids.errors import UsageError, UserError
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.tables.participants import Participants, load_participants
from sccn_bids.replication.original import Original
from sccn_bids.settings import Inclusion, MatrixInputs, Settings, Variables
from sccn_bids.settings.catalogue import INCLUSION, VARIABLES
from sccn_bids.settings.command_line import section_words
from sccn_bids.settings.config_file import INPUT_PREFIX
from sccn_bids.settings.values import frozen
from sccn_bids.study.design.description import conditions_of
from sccn_bids.study.design.relatives import UNRELATED
from sccn_bids.study.design.terms import Terms, resolve_terms

logger = logging.getLogger("sccn_bids")

QUESTION = ("test", "compare", "where")  # what --test starts afresh
ADJUSTMENT = ("covariates", "exchange_blocks", "family")  # what the word none drops
READING = ("categorical", "continuous", "missing_values")
LIMITS = ("min_time", "max_mean_fd", "min_coverage")
SESSIONS = ("paired", "slope", "combine_sessions")


def with_model(settings: Settings, original: Original, *, from_series: bool) -> Settings:
    """The settings, with the original's model and inclusion rules wherever the user has stated none."""
    model_keys = [*ADJUSTMENT, *READING]
    if "test" not in settings.stated:
        model_keys += QUESTION
    if settings.score_only:
        model_keys = ["missing_values"] if settings.variables.where or original.slope else []
    inclusion_keys = _session_keys(settings, original, from_series=from_series)
    if from_series and original.from_series:
        inclusion_keys += LIMITS
    model = _fitted(_unstated(model_keys, settings, original), settings.variables, original)
    inclusion = _unstated(inclusion_keys, settings, original)

    flags = section_words(VARIABLES, Variables(**model)) + section_words(INCLUSION, Inclusion(**inclusion))
    if flags:
        logger.info("As in the original analysis: %s", shlex.join(flags))
    variables = replace(settings.variables, **model)
    if variables.covariates == ("none",):
        variables = replace(variables, covariates=())
    if variables.exchange_blocks == "none":
        variables = replace(variables, exchange_blocks=None)
    return replace(settings, variables=variables, inclusion=replace(settings.inclusion, **inclusion))


def _unstated(keys: Sequence[str], settings: Settings, original: Original) -> dict[str, Any]:
    """The original's values of those options that it had, and that the user has not stated."""
    options = {}
    for key in keys:
        value = original.settings.get(key)
        if key not in settings.stated and value is not None:
            options[key] = frozen(value)
    return options


def _session_keys(settings: Settings, original: Original, *, from_series: bool) -> list[str]:
    """Which options on sessions are taken over. They exclude each other, so that one replaces them all."""
    stated = settings.stated & {*SESSIONS, "session_label"}
    if not stated:
        return list(SESSIONS) if from_series else ["paired", "slope"]
    if stated == {"session_label"} and original.settings.get("slope"):
        # Several choose its visits. Ready matrices have no other use for them.
        return ["slope"] if len(settings.selection.session_label) > 1 or not from_series else []
    # A choice of sessions does not replace paired tasks.
    return ["paired"] if Pairing.of(original.settings.get("paired")).tasks and "slope" not in stated else []


def _fitted(model: dict[str, Any], given: Variables, original: Original) -> dict[str, Any]:
    """The options that are taken over, made to fit those that the user has `given`."""
    model = dict(model)
    if given.tests and "covariates" in model:
        # Each contrast was adjusted for the other tested columns, also for those that are not tested here.
        old_tests = Variables(test=original.settings["test"]).tests
        adjusted = (*model["covariates"], *(old_tests if len(old_tests) > 1 else ()))
        model["covariates"] = tuple(name for name in adjusted if name not in given.tests)
    if model.get("family") == UNRELATED:  # that was said of other people
        del model["family"]
    merged = replace(given, **model)
    in_use = " ".join([*merged.tests, *merged.covariates, *merged.where])
    settled = (*given.categorical, *given.continuous)
    for key in model.keys() & {"categorical", "continuous"}:
        model[key] = tuple(name for name in model[key] if name in in_use and name not in settled)
    return model


def with_values(matrices: MatrixInputs, settings: Settings, original: Original) -> MatrixInputs:
    """The original's --values, so that both samples' effects are on one scale."""
    if f"{INPUT_PREFIX}values" in settings.stated or original.values == matrices.values:
        return matrices
    logger.info("As in the original analysis: --values %s", original.values)
    return replace(matrices, values=original.values)


@contextmanager
def naming_the_original(settings: Settings) -> Iterator[None]:
    """An error about an option that the user did not give says where it comes from, and the way out."""
    try:
        yield
    except UsageError as error:
        flag = str(error).partition(":")[0]
        key = flag.removeprefix("--").replace("-", "_")
        if key not in (*QUESTION, *ADJUSTMENT) or key in settings.stated:
            raise
        way_out = f"Give {flag} yourself"
        if key in ADJUSTMENT:
            way_out += f", or {flag} none to go without"
        raise UsageError(f"{error} That option is taken from the original analysis. {way_out}.") from None


def narrow_model(
    settings: Settings, original: Original, imaged: Collection[str] | None
) -> tuple[Settings, dict[str, str]]:
    """Cut a model of several contrasts that was taken over down to what the new table can test.

    `imaged` is who has images or series, and None for ready matrices. Returns the settings, and why each
    tested column that they have lost cannot be tested.
    """
    if original.several and "test" not in settings.stated and not settings.score_only:
        with suppress(UserError):  # loading the sample reports a fault, in the words of the model as given
            variables, lacking = _testable_variables(settings, original, imaged)
            if variables != settings.variables:
                flags = section_words(VARIABLES, replace(variables, participants_file=None))
                logger.info("The model, cut down to what this sample has: %s", shlex.join(flags))
            return replace(settings, variables=variables), lacking
    return settings, {}


def _testable_variables(
    settings: Settings, original: Original, imaged: Collection[str] | None
) -> tuple[Variables, dict[str, str]]:
    variables = settings.variables
    inclusion = settings.inclusion
    paired_sessions = Pairing.of(inclusion.paired).sessions
    table = load_participants(
        None if imaged is None else settings.bids_dir,
        variables.participants_file,
        imaged or (),
        paired_sessions or settings.selection.session_label,
    )
    table = replace(table, known_ids=table.known_ids or tuple(sorted(table.ids)))
    contrasts = original.described.values()
    factors = [factor for contrast in contrasts for factor in contrast["factors"]]
    tested = dict.fromkeys(factor["name"] for factor in factors)

    def terms_of(variables: Variables) -> Terms:
        return resolve_terms(table, replace(variables, compare=None), inclusion.paired, inclusion.slope)

    # Who is in.
    if "where" not in settings.stated:
        variables = replace(variables, where=_conditions(settings, original, table, tested))
    people = sorted(table.ids.intersection(table.known_ids))
    for condition in terms_of(variables).where:
        people = sorted(set(people).difference(condition.left_out(people)))

    # A column that is absent or empty stays, and is refused: it could still confound the other contrasts.
    lacking = {}
    for name in tested:
        if table.has(name, sessions=True):
            column = table.column(name, "--test", paired_sessions, settings.variables)
            if len(column.levels(people)) == 1:
                lacking[name] = f"column {name!r} is the same in everyone"
    if lacking:
        kept = [
            contrast["tested"]
            for contrast in contrasts
            if not any(factor["name"] in lacking for factor in contrast["factors"])
        ]
        variables = replace(variables, test=tuple(kept))
    if not variables.test:
        return settings.variables, {}

    if "compare" not in settings.stated:
        old_levels = {(factor["level"], factor["reference"]) for factor in factors}
        compare = _comparison(terms_of(variables), variables.compare, old_levels, people)
        variables = replace(variables, compare=compare)
    return variables, lacking


def _conditions(
    settings: Settings, original: Original, table: Participants, tested: Collection[str]
) -> tuple[str, ...]:
    """The original's --where, less those levels of a tested column that nobody has."""
    sessions = Pairing.of(settings.inclusion.paired).sessions
    texts = []
    for text, condition in zip(settings.variables.where, conditions_of(original.design), strict=True):
        name = condition["column"]
        sign = condition["sign"]
        if name in tested and sign in ("=", "!="):
            column = table.column(name, "--where", sessions, settings.variables)
            present = list(filter(column.find_levels, condition["values"]))
            if not present and sign == "!=":
                continue
            if present and present != condition["values"]:
                text = f"{name}{sign}{','.join(present)}"
        texts.append(text)
    return tuple(texts)


def _comparison(
    terms: Terms, compare: tuple[str, str] | None, old_levels: Collection[tuple[str, str]], people: list[str]
) -> tuple[str, str] | None:
    """The original's --compare if its levels are there; else that which a lone test of two levels needs."""
    columns = [terms.columns[name] for name in terms.tested_variables if not terms.is_numeric(name, people)]
    if compare:
        for column in columns:
            names = []
            for side in compare:  # which may pool several levels
                names += [side] if column.find_levels(side) else column.split_levels(side)
            present = set(column.levels(people))
            if all(present.intersection(column.find_levels(name)) for name in names):
                return compare
    if len(terms.tested) > 1 or not columns or any(len(column.levels(people)) > 2 for column in columns):
        return None
    reference, level = columns[0].levels(people)
    is_reversed = (columns[0].shown(reference), columns[0].shown(level)) in old_levels
    return (reference, level) if is_reversed else (level, reference)
