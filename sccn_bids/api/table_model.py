"""From a pandas table and names of columns to the command's own design, with messages in Python's terms."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import UsageError, UserError
from sccn_bids.files.tables.frames import TRUTH_LEVELS, cell_text
from sccn_bids.files.tables.participants import Participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.design import Design, eligible, make_design

_AS_KEYWORDS = (
    (r"--compare LEVEL REFERENCE", "compare=(LEVEL, REFERENCE)"),
    (r"--test COLUMN", "test=COLUMN"),
    (r"(?<=add )--categorical (.+)(?=\.$)", r"categorical=['\1']"),
    (r"^--categorical (.+)(?= has no effect)", r"categorical=['\1']"),
    (r"--where (.+=LEVEL,LEVEL)(?=\.$)", r"where='\1'"),
    (r"--(test|compare|covariates|categorical|continuous|where)\b", r"`\1`"),
    (r"--exchange-blocks\b", "`exchange_blocks`"),
    (r"--family\b", "`families`"),
    (r"add --(missing|valid)-values ([^;]+?)(?=;|\.$)", r"give \2 in `\1_values`"),
    (r"--missing-values\b", "`missing_values`"),
    (r"list each under Levels in the table\.json", "make the column a Categorical"),
    (r"and of the JSON's Levels", "and give it a numeric dtype"),
    (r"nor Levels in the JSON", "nor a categorical dtype"),
    (r"as a word of its own, without commas", "as an item of a list"),
    (r"^the table", "The table"),
)


def make_variables(
    test: Any, compare: Any, exchange_blocks: Any, families: Any = None, **lists: Any
) -> Variables:
    """The model's keywords as the command's options. Each of `lists` takes one item or several."""
    levels = [",".join(_texts(side)) for side in compare] if _is_several(compare) else _texts(compare)
    if compare is not None and len(levels) != 2:
        raise UsageError(f"`compare` takes two levels, as (LEVEL, REFERENCE); not {compare!r}.")
    for keyword, value in (("exchange_blocks", exchange_blocks), ("families", families)):
        if _is_several(value):
            raise UsageError(f"`{keyword}` takes the name of one column of the table.")
    texts: dict[str, Any] = {keyword: _texts(value) for keyword, value in lists.items()}
    return Variables(
        test=_texts(test),
        compare=(levels[0], levels[1]) if levels else None,
        exchange_blocks=cell_text(exchange_blocks) or None,
        family=cell_text(families) or None,
        **texts,
    )


def _is_several(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _texts(value: Any) -> tuple[str, ...]:
    return () if value is None else tuple(map(cell_text, value if _is_several(value) else [value]))


def design_of(table: Participants, variables: Variables, imaged: Sequence[str]) -> tuple[Design, list[str]]:
    """The design of those among `imaged` whom the table lets in, and its warnings."""
    try:
        if not variables.compare and _tests_truth(table, variables):
            variables = replace(variables, compare=("1", "0"))
        kept, excluded = eligible(table, variables, imaged)
        excluded |= dict.fromkeys(table.ids.difference(imaged), "no image")
        design = make_design(table, variables, kept)
        warnings = [*_left_out(excluded, table.known_ids), *design.warnings]
    except UserError as error:
        raise type(error)(_reworded(str(error), table.known_ids)) from None
    return design, [_reworded(warning, table.known_ids) for warning in warnings]


def _tests_truth(table: Participants, variables: Variables) -> bool:
    """Whether the tested column is boolean, so that the order of its levels goes without saying."""
    name = variables.test
    return isinstance(name, str) and table.has(name) and table.column(name, "--test").labels == TRUTH_LEVELS


def _left_out(excluded: dict[str, str], people: Sequence[str]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for person in filter(excluded.__contains__, people):
        by_reason.setdefault(excluded[person], []).append(person)
    return [
        f"Left out {len(some)} of {len(people)} people ({shortlist(some)}): {reason}."
        for reason, some in by_reason.items()
    ]


def _reworded(message: str, people: Sequence[str]) -> str:
    """With keywords for flags, and people for the lines of a file."""
    for pattern, replacement in _AS_KEYWORDS:
        message = re.sub(pattern, replacement, message)
    return re.sub(
        r"(?<=['\"] \()lines? (\d+(?:, \d+)*)",
        lambda match: ", ".join(people[int(line)] for line in match[1].split(", ")),
        message,
    )
