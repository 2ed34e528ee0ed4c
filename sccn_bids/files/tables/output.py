"""The TSV files that we write, in which users' text stays text, and their exact reader.

Text that a spreadsheet would run as a formula gets a leading apostrophe; text with tabs, line ends or quotes
is put in double quotes. Missing values are `n/a`, truth values `true` and `false`.
"""

import csv
import io
import math
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from sccn_bids._utils.files import write_text
from sccn_bids.errors import DataError
from sccn_bids.files.tables.files import first_bytes

MISSING = "n/a"
_NUMBER = re.compile(r"-?(\d+(\.\d+)?(e[+-]?\d+)?|inf)", re.ASCII)


def format_cell(value: object) -> str:
    """One TSV cell. Numbers keep all their digits; a lone `+` or `-` is no formula, and stays as it is."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if value is None or value is pd.NA or (isinstance(value, float | np.floating) and math.isnan(value)):
        return MISSING
    text = str(value)
    if not isinstance(value, str):
        return text
    formula = text.lstrip().startswith(tuple("=+-@")) and text not in "+-" and not _NUMBER.fullmatch(text)
    if formula or text == MISSING or text.startswith("'"):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'^$|[\t\n\r"]', text) else text


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    """Write `table` atomically, without its index."""
    rows = [table.columns, *table.itertuples(index=False, name=None)]
    write_text(path, "".join("\t".join(map(format_cell, row)) + "\n" for row in rows))


def read_tsv(path: Path, text: Collection[str] = ()) -> pd.DataFrame:
    """Read what `write_tsv` wrote. Columns named in `text` stay text even if they look like numbers."""
    first_bytes(path)
    try:
        content = path.read_bytes().decode()
        header, *rows = csv.reader(io.StringIO(content, newline=""), delimiter="\t", strict=True)
        if not content.endswith("\n") or any(len(row) != len(header) for row in rows):
            raise ValueError("rows of unequal length")
    except (ValueError, csv.Error) as error:
        raise DataError(f"{path} is damaged. Run the command that wrote it again.") from error
    names = [name.removeprefix("'") for name in header]
    columns = [_column([row[index] for row in rows], name in text) for index, name in enumerate(names)]
    return pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)


def _column(cells: list[str], as_text: bool) -> pd.Series:
    present = [cell for cell in cells if cell != MISSING]
    whole = len(present) == len(cells)
    if not as_text and cells:
        if whole and set(cells) <= {"true", "false"}:
            return pd.Series([cell == "true" for cell in cells])
        if whole and all(re.fullmatch(r"-?[0-9]{1,18}", cell) for cell in cells):
            return pd.Series([int(cell) for cell in cells])
        if all(map(_NUMBER.fullmatch, present)):
            return pd.Series([math.nan if cell == MISSING else float(cell) for cell in cells])
    return pd.Series([None if cell == MISSING else cell.removeprefix("'") for cell in cells], dtype=object)
