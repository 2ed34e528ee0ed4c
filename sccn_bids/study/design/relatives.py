"""Which column says who is related, and each person's family."""

import re
from collections.abc import Sequence

from sccn_bids.files.tables.cell_values import plain_name
from sccn_bids.files.tables.columns import Column
from sccn_bids.files.tables.participants import Participants
from sccn_bids.settings import Variables
from sccn_bids.stats.families import MIN_FAMILIES, family_labels

UNRELATED = "none"  # the value of --family that declares everyone unrelated
NUMBER_WORDS = "id|no|nr|num|number|code"  # that may end the name of a column of codes
FAMILY_NAMES = (  # the widest kind of family first
    re.compile(rf"(rel)?(family|fam|pedigree)({NUMBER_WORDS})?|fid"),
    re.compile(rf"(household|mother|sib|sibling|sibship|twin|twinpair)({NUMBER_WORDS})|sibship|twinpair"),
)


def family_of(column: Column, people: Sequence[str]) -> list[str | None]:
    """Each person's family, or None for someone without relatives."""
    return family_labels([column.level(person) for person in people])


def evident_family(
    participants: Participants, variables: Variables, people: Sequence[str], blocks: Column | None
) -> Column | None:
    """A column that is named for families, if any of these people share one and no option settles it."""
    if variables.family:
        return None
    names = []
    for pattern in FAMILY_NAMES:
        names += [name for name in participants.names if pattern.fullmatch(plain_name(name))]
    for name in names:
        column = participants.lasting_column(name, "--family", variables)
        families = family_of(column, people)
        n_families = len(set(filter(None, families))) + families.count(None)
        if n_families == len(people) or len(column.all_levels) <= 2 or n_families < MIN_FAMILIES:
            continue  # nobody is related, or it is a flag such as yes or no
        return None if blocks and _are_alike(families, list(map(blocks.level, people))) else column
    return None


def _are_alike(families: Sequence[str | None], blocks: Sequence[str | None]) -> bool:
    """Whether the exchange blocks are the families, as where twins are compared with each other."""
    return len(set(zip(families, blocks, strict=True))) == len(set(families)) == len(set(blocks))
