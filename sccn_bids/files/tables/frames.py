"""A pandas table as the participants table, so that its cells are judged just as a file's are."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_integer_dtype, is_scalar

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError
from sccn_bids.files.tables.files import Row, tidy
from sccn_bids.files.tables.ids import ID_COLUMNS
from sccn_bids.files.tables.participants import Participants
from sccn_bids.files.tables.reader import Table
from sccn_bids.files.tables.sheets import Sheet
from sccn_bids.files.tables.values import is_missing

TITLE = Path("the table")  # what messages say in place of a file's name
TRUTH_LEVELS = {"1": "True", "0": "False"}


def cell_text(value: object) -> str:
    """A value as a file would hold it, with all its digits; empty where it is missing."""
    if is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return tidy(str(value))


def frame_participants(frame: pd.DataFrame) -> Participants:
    """One person a row; `known_ids` names them in that order, and a row's `line` is its position.

    Named levels of the index count as columns. Categorical and boolean columns declare their levels, as
    the JSON beside a file does.
    """
    columns = [(cell_text(name), values) for name, values in frame.items()]
    columns += [
        (cell_text(name), frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    texts, levels = [], {}
    for name, values in columns:
        cells = [cell_text(value) for value in values.array]
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels[name] = dict.fromkeys(map(cell_text, values.dtype.categories), "")
        elif infer_dtype(values.dropna()) == "boolean":
            codes = {label: code for code, label in TRUTH_LEVELS.items()}
            levels[name], cells = TRUTH_LEVELS, [codes.get(cell, "") for cell in cells]
        texts.append(cells)
    rows = tuple(Row(position, [cells[position] for cells in texts]) for position in range(len(frame)))
    table = Table(TITLE, tuple(name for name, _ in columns), rows)
    people = _people(table, frame.index)
    return Participants(Sheet(table, list(people), None, levels), tuple(people))


def _people(table: Table, index: pd.Index) -> list[str]:
    """By a column of IDs, else by the index, else by position."""
    names = [f"row {label}" if is_integer_dtype(index) else cell_text(label) for label in index]
    if not all(names) or len(set(names)) < len(names):
        names = [f"position {position}" for position in range(len(index))]
    if column := table.find(*ID_COLUMNS):
        written = zip(table.text(column), names, strict=True)
        names = [name if is_missing(text) else text for text, name in written]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(
            f"The table has duplicate IDs in {column!r}: {quoted(repeated, 3)}. Keep one row for each "
            "person or, if these are different people, tell them apart in a column 'participant_id'."
        )
    return names
