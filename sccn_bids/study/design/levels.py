"""Whether a column of whole numbers holds amounts, or codes for levels such as sites."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from sccn_bids.files.tables.columns import Column

MOST_CODES = 25
PEOPLE_A_CODE = 5  # on average
_PREPOSITIONS = ("at", "by", "from", "in", "per", "since", "to")
_GROUPS = re.compile(
    r"(site|cent(re|er)|scanner|batch|cohort|protocol|manufacturer|vendor|race|ethnicity|group|diagnosis|dx)"
    r"(id|code|nr|no|num|number)?"
)
_AMOUNTS = re.compile(r"age|(year|yr|month|week|day|hour)s?|time|duration|dose|score|total|count|[fvp]?iq")


def holds_codes(column: Column, people: Sequence[str], *, tested: bool) -> bool:
    """Whether these people's numbers are to be fitted as levels. Between two values it makes no difference.

    Levels adjust for all that a slope would, at the cost of a few degrees of freedom, while a slope over
    codes leaves the groups' differences in. So a covariate's few shared values are levels unless its name
    says otherwise. A slope over the tested variable is a valid test in any case, and only a name ends it.
    """
    counts = Counter(column.numbers([person for person in people if not column.lacks_number(person)]))
    if not (2 < len(counts) <= counts.total() / 2 and all(number.is_integer() for number in counts)):
        return False
    words = _words(column.name.partition("@")[0])
    if any(map(_AMOUNTS.fullmatch, words)):
        return False
    if any(map(_GROUPS.fullmatch, words)):
        return True
    are_few = len(counts) <= min(MOST_CODES, counts.total() / PEOPLE_A_CODE)
    starts_like_a_scale = 1 < min(counts) < 100  # codes count from 0 or 1, or from such as 101
    return are_few and min(counts.values()) > 1 and not (starts_like_a_scale or tested)


def _words(name: str) -> list[str]:
    """Those that say what a column such as `SITE_ID` or `MoodByScanner` holds: all before a preposition."""
    words = (word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name))
    return list(takewhile(lambda word: word not in _PREPOSITIONS, words))
