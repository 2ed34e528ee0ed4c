"""Site and motion, which findings and signatures are checked against whether or not the model has them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccn_bids.errors import UserError
from sccn_bids.files.tables.participants import Participants
from sccn_bids.files.tables.people_sheets import folded_name
from sccn_bids.settings import Variables
from sccn_bids.study.design.relatives import NUMBER_WORDS
from sccn_bids.study.design.terms import MEAN_FD, SITE_WORDS, Terms, name_words

UNKNOWN_SITE = "unknown"
_SITE = re.compile(rf"({SITE_WORDS})({NUMBER_WORDS}|name)?")
_MOTION = re.compile(r"(func)?(mean(fd|framewisedisplacement)|(fd|framewisedisplacement)(mean)?)")


class Sites(NamedTuple):
    """The name of a column, and each person's level in it."""

    column: str
    levels: list[str]


def find_sites(
    participants: Participants, variables: Variables, terms: Terms, people: list[str]
) -> Sites | None:
    """A column that is named like a site: in the model, or else in the table. Failing that, the blocks."""
    for name in terms.variable_columns:
        is_adjusted = name not in terms.tested_variables and not terms.is_numeric(name, people)
        if is_adjusted and any(map(_SITE.fullmatch, name_words(name))):
            return Sites(name, terms.shown(name, people))
    for name in participants.names:
        if _SITE.fullmatch(folded_name(name)) and name not in terms.variables:
            with suppress(UserError):  # the user did not ask for it, so it stops no run
                column = participants.lasting_column(name, name, variables)
                levels = [column.shown(level) if (level := column.level(p)) else UNKNOWN_SITE for p in people]
                if len(set(levels)) > 1:
                    return Sites(name, levels)
    return Sites(terms.blocks, terms.shown(terms.blocks, people)) if terms.blocks else None


def measured_motion(quality: pd.DataFrame, people: list[str]) -> list[float] | None:
    """People's mean framewise displacement; its change or its slope, where connectivity's is analysed."""
    names = [name for name in (f"{MEAN_FD}_change", f"{MEAN_FD}_slope", MEAN_FD) if name in quality]
    return _filled(quality[names[0]][people].to_numpy(float)) if names else None


def tabled_motion(
    participants: Participants, variables: Variables, people: list[str], paired: Sequence[str] | None
) -> list[float] | None:
    """The same from a column such as `mean_fd`. With `paired` sessions, that needs a value for each."""
    for name in participants.names:
        if _MOTION.fullmatch(folded_name(name)):
            with suppress(UserError):
                column = participants.column(f"{name}@change" if paired else name, name, paired, variables)
                return _filled(np.array(column.numbers(people)))
    return None


def _filled(motion: np.ndarray) -> list[float] | None:
    """A few people without a value get the mean."""
    known = np.isfinite(motion)
    return np.where(known, motion, motion[known].mean()).tolist() if known.mean() >= 0.9 else None
