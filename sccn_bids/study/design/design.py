"""Who is in the model, and its design matrix. People are joined by ID, never by row order."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint
from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.participants import Participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.checks import column_notices, column_warnings, refuse_false_levels
from sccn_bids.study.design.contrasts import check_tested, contrasts_asked
from sccn_bids.study.design.description import contrasts_of, default_label, describe
from sccn_bids.study.design.families import UNRELATED, evident_family, family_of
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY, MEAN_FD, Comparison, Term, Terms, resolve_terms

if TYPE_CHECKING:
    from sccn_bids.stats.model import Model

logger = logging.getLogger(__name__)

FORMAT_VERSION = 2
FEWEST_PEOPLE = 4  # that the smallest model needs
Regressors = dict[str, list[float]]


@dataclass(frozen=True)
class Design:
    """A model for `participants`, in their order. It holds only what JSON can hold."""

    participants: list[str]
    names: list[str]  # of the tested regressors, then of the covariates
    tested: list[Any] | None  # each person's value, or row of several; None for a change or a slope alone
    covariates: list[list[float]]  # one list a regressor
    contrasts: dict[str, list[int]]
    blocks: list[str] | None
    families: list[str | None] | None
    tested_values: list[str] | list[float] | None  # each person's level or number in the first test
    description: dict[str, Any]
    notes: list[str]

    @property
    def arguments(self) -> dict[str, Any]:
        """The model as keywords of `analyze_pairs`, and as inputs of `FitEdges`."""
        return {
            "tested": self.tested,
            "covariates": np.transpose(self.covariates) if self.covariates else None,
            "contrasts": self.contrasts,
            "exchange_blocks": self.blocks,
            "families": self.families,
            "mean_connectivity": self.description[MEAN_CONNECTIVITY],
            "names": self.names,
            "participants": self.participants,
        }

    @cached_property
    def model(self) -> "Model":
        """The model that the statistics fit."""
        from sccn_bids.stats.model import make_model

        arguments = self.arguments
        return make_model(
            n_subjects=len(self.participants), people=arguments.pop("participants"), **arguments
        )

    @property
    def fingerprint(self) -> str:
        """Changes with anything that the model holds, but for the people's names."""
        return fingerprint([self.description, self.tested, self.covariates, self.blocks, self.families])

    @property
    def table(self) -> pd.DataFrame:
        """`participant_id` and the design matrix as fitted."""
        table = pd.DataFrame(self.model.matrix, columns=list(self.model.names))
        table.insert(0, "participant_id", self.participants, allow_duplicates=True)
        return table

    @property
    def warnings(self) -> list[str]:
        """Doubts about the table and the model."""
        return [*self.notes, *self.model.warnings]

    @property
    def label(self) -> str:
        """The default analysis label, less the method."""
        return default_label(self.description)

    def to_json(self) -> dict[str, Any]:
        """Everything that `from_json` needs."""
        return {"format_version": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Design":
        """The design that `to_json` described."""
        if content.get("format_version") != FORMAT_VERSION:
            raise DataError("The saved design is from another version of sccn-bids. Run the analysis again.")
        return cls(**{name: value for name, value in content.items() if name != "format_version"})


def needs_table(variables: Variables) -> bool:
    """Whether the model names any column; a paired test may not."""
    names = {*variables.tests, variables.exchange_blocks, *variables.covariates, *variables.categorical}
    has_families = variables.family not in (None, UNRELATED)
    return bool(variables.where or has_families or names - {None, MEAN_FD, MEAN_CONNECTIVITY})


def eligible(
    participants: Participants,
    variables: Variables,
    ids: Sequence[str],
    paired: Sequence[str] | None = None,
    slope: str | None = None,
) -> tuple[list[str], dict[str, str]]:
    """Those of `ids` whom the table lets into the model, and the reason for everybody else.

    The reasons also cover people who are in the table but have no data at all.
    """
    kept, excluded = _select(participants, resolve_terms(participants, variables, paired, slope), ids)
    absent = participants.ids.difference(participants.known_ids, ids)
    excluded |= dict.fromkeys(absent, "in the participants table, but has no imaging data")
    return kept, dict(sorted(excluded.items()))


def _select(participants: Participants, terms: Terms, ids: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    excluded = {person: "not in the participants table" for person in ids if person not in participants.ids}
    for condition in terms.where:
        excluded |= condition.left_out([person for person in ids if person not in excluded])
    if comparison := terms.comparison:
        column = comparison.column
        people = [person for person in ids if person not in excluded]
        column.refuse_lookalikes(people)
        for person in people:
            level = column.level(person)
            if level is None:
                excluded[person] = column.why_missing(person)
            elif level not in comparison.compared:
                excluded[person] = f"{column.name} is {column.shown(level)}: not a compared level"
    people = [person for person in ids if person not in excluded]
    for name in filter(terms.columns.__contains__, terms.variables):
        column, numeric = terms.columns[name], terms.holds_numbers(name, people)
        if not terms.is_numeric(name, people):
            column.refuse_lookalikes(people)
        for person in people:
            if column.lacks_number(person) if numeric else column.level(person) is None:
                excluded.setdefault(person, column.why_missing(person))
    kept = [person for person in ids if person not in excluded]
    if not kept:
        reasons = _tally(excluded.values()) or "none has data"
        raise DataError(f"Nobody is left to analyse: {reasons}. Check {participants.path} and the options.")
    refuse_too_few(kept, excluded)
    if comparison:
        _check_groups(comparison, kept, excluded)
    check_tested(terms, kept)
    if terms.family:
        terms.family.refuse_lookalikes(kept)
    return kept, excluded


def refuse_too_few(people: Sequence[str], excluded: Mapping[str, str]) -> None:
    """The model would refuse them too, but does not know why the others are out."""
    if excluded and len(people) < FEWEST_PEOPLE:
        raise DataError(
            f"Too few people are left, {len(people)} of {len(people) + len(excluded)}: "
            f"{_tally(excluded.values())}. Check the data and the options."
        )


def _tally(reasons: Iterable[str]) -> str:
    return "; ".join(f"{reason} ({count})" for reason, count in Counter(reasons).most_common(4))


def _check_groups(comparison: Comparison, kept: list[str], excluded: dict[str, str]) -> None:
    column = comparison.column
    for level in sorted(set(comparison.compared).difference(column.levels(kept))):
        reasons = _tally(reason for person, reason in excluded.items() if column.level(person) == level)
        raise DataError(
            f"Nobody with {column.name} = {column.shown(level)} is left to compare: "
            f"{reasons or 'none has usable data'}. Check {column.path} and the options."
        )


def build_design(
    participants: Participants,
    variables: Variables,
    ids: Sequence[str],
    mean_fd: "Mapping[str, float] | pd.Series | None" = None,
    paired: Sequence[str] | None = None,
    slope: str | None = None,
) -> Design:
    """The design of `make_design`, checked, with its warnings in the log."""
    design = make_design(participants, variables, ids, mean_fd, paired, slope)
    for warning in design.warnings[len(participants.warnings) :]:  # builds the model, which checks it
        logger.warning(warning)
    return design


def make_design(
    participants: Participants,
    variables: Variables,
    ids: Sequence[str],
    mean_fd: "Mapping[str, float] | pd.Series | None" = None,
    paired: Sequence[str] | None = None,
    slope: str | None = None,
) -> Design:
    """The design for `ids`, all of whom must be eligible. `mean_fd` is looked up by ID."""
    terms, people = resolve_terms(participants, variables, paired, slope), list(ids)
    if excluded := _select(participants, terms, people)[1]:
        person, reason = next(iter(excluded.items()))
        raise DataError(f"{person} cannot enter the model: {reason}. Complete {participants.path}.")
    if family := evident_family(participants, variables, people, terms.columns.get(terms.blocks or "")):
        family.refuse_lookalikes(people)
        terms = replace(terms, family=family)
    for notice in column_notices(terms, variables, people):
        logger.info(notice)
    coded = {name: _regressors(terms, name, people, mean_fd) for name in terms.variables}
    tested, covariates = (
        [item for term in own for item in _product(term, coded).items()]
        for own in (terms.tested, terms.covariates)
    )
    asked = contrasts_asked(terms, people)
    over = {"slope": slope, "slope_in_years": bool(participants.times and participants.times.from_dates)}
    description = describe(terms, people, asked, [name for name, _ in tested], paired, over if slope else {})
    weights = [one.weights for one in asked] or [[1]]
    return Design(
        participants=people,
        names=[name for name, _ in (*(tested or [("change", [])]), *covariates)],
        tested=_by_person([values for _, values in tested]) if tested else None,
        covariates=[values for _, values in covariates],
        contrasts={one["name"]: own for one, own in zip(contrasts_of(description), weights, strict=True)},
        blocks=terms.shown(terms.blocks, people) if terms.blocks else None,
        families=_families(terms, variables, people),
        tested_values=_tested_values(terms, people, tested[0][1]) if tested else None,
        description=description,
        notes=[*participants.warnings, *column_warnings(participants, terms, people)],
    )


def _by_person(columns: list[list[float]]) -> list[Any]:
    return columns[0] if len(columns) == 1 else np.transpose(columns).tolist()


def _families(terms: Terms, variables: Variables, people: list[str]) -> list[str | None] | None:
    """Families of one tell the model that the user vouches for everyone being unrelated."""
    if terms.family:
        return family_of(terms.family, people)
    return [None] * len(people) if variables.family == UNRELATED else None


def _regressors(terms: Terms, name: str, people: list[str], mean_fd: Any) -> Regressors:
    """A number as it is; levels as an indicator for each but the reference (by default the first)."""
    if name not in terms.columns:
        return {name: _motion(people, mean_fd)}
    column = terms.columns[name]
    if terms.is_numeric(name, people):
        return {name: column.numbers(people)}
    levels = terms.shown_levels(name, people)
    if not (terms.comparison_of(name) or name == terms.blocks or name in terms.categorical or column.labels):
        refuse_false_levels(column, people)
    if len(levels) < 2 and (name != terms.blocks or name in terms.tested_variables):
        raise DataError(
            f"Column {name!r} is constant: all {len(people)} people in the analysis have "
            f"{levels[0]!r}. Take it out of the model."
        )
    if len(levels) > max(10, len(people) / 2):
        raise DataError(
            f"{column.path}: column {name!r} has {len(levels)} levels among {len(people)} people "
            f"({quoted(levels, 3)}), too many to fit. If it is a number, write plain numbers, and give it "
            "neither --categorical nor Levels in the JSON. Relatives and twins go in --family."
        )
    own = terms.shown(name, people)
    return {f"{name}[{level}]": [float(each == level) for each in own] for level in levels[1:]}


def _motion(people: list[str], mean_fd: Any) -> list[float]:
    if mean_fd is None:
        raise UsageError(f"{MEAN_FD} is not known for these data. Add a column of that name to the table.")
    values = [math.nan if mean_fd.get(person) is None else float(mean_fd[person]) for person in people]
    if lacking := [person for person, value in zip(people, values, strict=True) if not math.isfinite(value)]:
        raise DataError(
            f"{MEAN_FD} is not known for {quoted(lacking)}: their runs have no framewise displacement in a "
            f"confounds table. Take {MEAN_FD} out of the model, or add a column of that name to the table."
        )
    return values


def _product(term: Term, coded: dict[str, Regressors]) -> Regressors:
    def multiply(left: Regressors, right: Regressors) -> Regressors:
        return {f"{a}:{b}": np.multiply(x, y).tolist() for a, x in left.items() for b, y in right.items()}

    return reduce(multiply, (coded[name] for name in term))


def _tested_values(terms: Terms, people: list[str], first: list[float]) -> list[str] | list[float]:
    return terms.shown(name, people) if (name := terms.grouping(terms.tested[0], people)) else first
