"""A model's design matrix, for the people who are in it. People are joined by ID, never by row order."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint
from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.tables.participants import Participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.column_warnings import column_notices, column_warnings, refuse_false_levels
from sccn_bids.study.design.confounders import find_sites
from sccn_bids.study.design.description import contrasts_of, default_label, describe, slope_keys
from sccn_bids.study.design.eligibility import select_people
from sccn_bids.study.design.relatives import UNRELATED, evident_family, family_of
from sccn_bids.study.design.term_contrasts import term_contrasts
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY, MEAN_FD, Term, Terms, resolve_terms

if TYPE_CHECKING:
    from sccn_bids.stats.model import Model

logger = logging.getLogger(__name__)

FORMAT_VERSION = 3

Regressors = dict[str, list[float]]  # by name, with a value for each person
Motion: TypeAlias = Mapping[str, float] | pd.Series | None  # mean framewise displacement, by person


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
    # For the checks of signatures and findings, whether or not the model has them:
    site_column: str | None = None
    sites: list[str] | None = None
    motion: list[float] | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """The model as keywords of `analyze_pairs`, and as inputs of `FitEdges`."""
        return {
            "tested": self.tested,
            "covariates": np.transpose(self.covariates) if self.covariates else None,
            "contrasts": self.contrasts,
            "exchange_blocks": self.blocks,
            "families": self.families,
            "sites": self.sites,
            "mean_connectivity": self.description[MEAN_CONNECTIVITY],
            "names": self.names,
            "participants": self.participants,
        }

    @cached_property
    def model(self) -> "Model":
        """The model that the statistics fit."""
        from sccn_bids.stats.model import make_model

        arguments = self.arguments
        people = arguments.pop("participants")
        return make_model(n_subjects=len(people), people=people, **arguments)

    @property
    def fingerprint(self) -> str:
        """Changes with anything that the model holds, but for the people's names."""
        columns = self.tested, self.covariates, self.blocks, self.families, self.sites, self.motion
        return fingerprint([self.description, *columns])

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
        if content.get("format_version") not in (2, FORMAT_VERSION):
            raise DataError("The saved design is from another version of sccn-bids. Run the analysis again.")
        return cls(**{name: value for name, value in content.items() if name != "format_version"})


def build_design(
    participants: Participants,
    variables: Variables,
    ids: Sequence[str],
    mean_fd: Motion = None,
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
    mean_fd: Motion = None,
    paired: Sequence[str] | None = None,
    slope: str | None = None,
) -> Design:
    """The design for `ids`, all of whom must be eligible."""
    people = list(ids)
    terms = resolve_terms(participants, variables, paired, slope)
    _, excluded = select_people(participants, terms, people)
    if excluded:
        person, reason = next(iter(excluded.items()))
        raise DataError(f"{person} cannot enter the model: {reason}. Complete {participants.path}.")
    if family := evident_family(participants, variables, people, terms.columns.get(terms.blocks or "")):
        family.refuse_lookalikes(people)
        terms = replace(terms, family=family)
    for notice in column_notices(terms, variables, people):
        logger.info(notice)
    coded = {name: _regressors(terms, name, people, mean_fd) for name in terms.variables}
    tested = _term_regressors(terms.tested, coded)
    covariates = _term_regressors(terms.covariates, coded)
    tested_names = [name for name, _ in tested]
    contrasts = term_contrasts(terms, people)
    description = describe(
        terms, people, contrasts, tested_names, paired, slope_keys(slope, participants.times)
    )
    contrast_names = [contrast["name"] for contrast in contrasts_of(description)]
    weights = [contrast.weights for contrast in contrasts] or [[1]]
    sites = find_sites(participants, variables, terms, people)
    return Design(
        participants=people,
        names=(tested_names or ["change"]) + [name for name, _ in covariates],
        tested=_by_person([values for _, values in tested]) if tested else None,
        covariates=[values for _, values in covariates],
        contrasts=dict(zip(contrast_names, weights, strict=True)),
        blocks=terms.shown(terms.blocks, people) if terms.blocks else None,
        families=_families(terms, variables, people),
        tested_values=_tested_values(terms, people, tested[0][1]) if tested else None,
        description=description,
        notes=[*participants.warnings, *column_warnings(participants, terms, people)],
        site_column=sites.column if sites else None,
        sites=sites.levels if sites else None,
    )


def _by_person(columns: list[list[float]]) -> list[Any]:
    return columns[0] if len(columns) == 1 else np.transpose(columns).tolist()


def _families(terms: Terms, variables: Variables, people: list[str]) -> list[str | None] | None:
    """Families of one tell the model that the user vouches for everyone being unrelated."""
    if terms.family:
        return family_of(terms.family, people)
    return [None] * len(people) if variables.family == UNRELATED else None


def _regressors(terms: Terms, name: str, people: list[str], mean_fd: Motion) -> Regressors:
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
            f"neither --categorical nor {column.levels_source}. Relatives and twins go in --family."
        )
    by_person = terms.shown(name, people)
    return {f"{name}[{level}]": [float(value == level) for value in by_person] for level in levels[1:]}


def _motion(people: list[str], mean_fd: Motion) -> list[float]:
    if mean_fd is None:
        raise UsageError(f"{MEAN_FD} is not known for these data. Add a column of that name to the table.")
    values = [math.nan if mean_fd.get(person) is None else float(mean_fd[person]) for person in people]
    if lacking := [person for person, value in zip(people, values, strict=True) if not math.isfinite(value)]:
        raise DataError(
            f"{MEAN_FD} is not known for {quoted(lacking)}: their runs have no framewise displacement in a "
            f"confounds table. Take {MEAN_FD} out of the model, or add a column of that name to the table."
        )
    return values


def _term_regressors(terms: Sequence[Term], coded: dict[str, Regressors]) -> list[tuple[str, list[float]]]:
    """The name and values of each regressor of these terms. An interaction has all products of its two."""
    regressors = []
    for term in terms:
        for factors in product(*(coded[name].items() for name in term)):
            names, values = zip(*factors, strict=True)
            regressors.append((":".join(names), np.prod(values, axis=0).tolist()))
    return regressors


def _tested_values(terms: Terms, people: list[str], first: list[float]) -> list[str] | list[float]:
    name = terms.grouping(terms.tested[0], people)
    return terms.shown(name, people) if name else first
