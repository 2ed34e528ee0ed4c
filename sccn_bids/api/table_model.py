"""From a pandas table and the names of its columns to the design that the command would make of a file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_integer_dtype, is_scalar

from sccn_bids._utils.messages import quoted, shortlist
from sccn_bids.errors import DataError, UsageError, UserError
from sccn_bids.files.tables.cell_values import cell_text, is_missing
from sccn_bids.files.tables.ids import ID_COLUMNS
from sccn_bids.files.tables.participants import Participants
from sccn_bids.files.tables.people_sheets import Sheet
from sccn_bids.files.tables.reader import Table
from sccn_bids.files.tables.rows import Row
from sccn_bids.settings import Variables
from sccn_bids.study.design.design import Design, make_design
from sccn_bids.study.design.eligibility import eligible

_TITLE = Path("`table`")  # what messages say in place of a file's name
_TRUTH_LEVELS = {"1": "True", "0": "False"}
_KEYWORDS = {"family": "families"}  # where a keyword is not spelt like its flag


def with_keywords(message: str) -> str:
    """A message for someone who called from Python: each `--some-flag` becomes `some_flag`."""

    def keyword(flag: re.Match[str]) -> str:
        return f"`{_KEYWORDS.get(flag[1], flag[1].replace('-', '_'))}`"

    return re.sub(r"(?<!\S)--([a-z]+(?:-[a-z]+)*)", keyword, message)


def frame_participants(frame: pd.DataFrame) -> Participants:
    """One person a row; `known_ids` names them in that order.

    Named levels of the index count as columns. Categorical and boolean columns declare their levels, as
    the JSON beside a file does.
    """
    columns = [(_text(name), values) for name, values in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.append((_text(name), frame.index.get_level_values(level)))
    texts = []
    levels = {}
    for name, values in columns:
        cells = [_text(value) for value in values.array]
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels[name] = dict.fromkeys(map(_text, values.dtype.categories), "")
        elif infer_dtype(values.dropna()) == "boolean":
            levels[name] = _TRUTH_LEVELS
            codes = {label: code for code, label in _TRUTH_LEVELS.items()}
            cells = [codes.get(cell, "") for cell in cells]
        texts.append(cells)
    rows = tuple(Row(position, [cells[position] for cells in texts]) for position in range(len(frame)))
    table = Table(_TITLE, tuple(name for name, _ in columns), rows)
    people = _people(table, frame.index)
    table = replace(table, row_names=dict(enumerate(people)))
    return Participants(Sheet(table, list(people), None, levels, "a categorical dtype"), tuple(people))


def _text(value: object) -> str:
    """A value as a file would hold it; empty where it is missing."""
    if is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, np.floating) and float(value).is_integer():
        return str(int(value))
    return cell_text(value)


def _people(table: Table, index: pd.Index) -> list[str]:
    """Each row's name: from a column of IDs, else from the index, else its position."""
    names = [f"row {label}" if is_integer_dtype(index) else _text(label) for label in index]
    if not all(names) or len(set(names)) < len(names):
        names = [f"position {position}" for position in range(len(index))]
    if column := table.find(*ID_COLUMNS):
        names = [
            name if is_missing(text) else text for text, name in zip(table.text(column), names, strict=True)
        ]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(
            f"The table has duplicate IDs in {column!r}: {quoted(repeated, 3)}. Keep one row for each "
            "person or, if these are different people, tell them apart in a column 'participant_id'."
        )
    return names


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
        exchange_blocks=_text(exchange_blocks) or None,
        family=_text(families) or None,
        **texts,
    )


def _is_several(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _texts(value: Any) -> tuple[str, ...]:
    return () if value is None else tuple(map(_text, value if _is_several(value) else [value]))


def design_of(table: Participants, variables: Variables, imaged: Sequence[str]) -> tuple[Design, list[str]]:
    """The design of those among `imaged` whom the table lets in, and its warnings."""
    try:
        if not variables.compare and _tests_boolean(table, variables):
            variables = replace(variables, compare=("1", "0"))
        kept, excluded = eligible(table, variables, imaged)
        excluded |= dict.fromkeys(table.ids.difference(imaged), "no image")
        design = make_design(table, variables, kept)
        warnings = [*_left_out(excluded, table.known_ids), *design.warnings]
    except UserError as error:
        raise type(error)(with_keywords(str(error))) from None
    return design, list(map(with_keywords, warnings))


def _tests_boolean(table: Participants, variables: Variables) -> bool:
    """Whether the tested column is boolean, so that the order of its levels goes without saying."""
    name = variables.test
    return isinstance(name, str) and table.has(name) and table.column(name, "--test").labels == _TRUTH_LEVELS


def _left_out(excluded: dict[str, str], people: Sequence[str]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for person in people:
        if person in excluded:
            by_reason.setdefault(excluded[person], []).append(person)
    return [
        f"Left out {len(names)} of {len(people)} people ({shortlist(names)}): {reason}."
        for reason, names in by_reason.items()
    ]
