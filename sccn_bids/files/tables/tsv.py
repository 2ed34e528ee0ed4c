"""The TSV files that we write, in which users' text stays text, and their exact reader.

Text that a spreadsheet would run as a formula gets a leading apostrophe. Missing values are `n/a`, and truth
values `true` and `false`.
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
from sccn_bids.files.tables.opening import require

MISSING = "n/a"
_NUMBER = re.compile(r"-?(\d+(\.\d+)?(e[+-]?\d+)?|inf)", re.ASCII)


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    """Write `table` atomically, without its index."""
    cells = table.astype(object).map(_written).rename(columns=_written)
    write_text(path, cells.to_csv(sep="\t", index=False, lineterminator="\n"))


def _written(value: object) -> str:
    """Numbers keep all their digits. A lone `+` or `-` is no formula, and stays as it is."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if not isinstance(value, str):
        return MISSING if pd.isna(value) is True else str(value)
    text = value.replace("\r", "\n")  # early releases of Python 3.11 and 3.12 leave a lone CR unquoted
    is_formula = text.lstrip().startswith(tuple("=+-@")) and text not in "+-" and not _NUMBER.fullmatch(text)
    return "'" + text if is_formula or text == MISSING or text.startswith("'") else text


def read_tsv(path: Path, text: Collection[str] = ()) -> pd.DataFrame:
    """Read what `write_tsv` wrote. Columns named in `text` stay text even if they look like numbers."""
    require(path)
    try:  # not with pandas, which would fill up the last row of a file that was cut off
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
    if cells and not as_text:
        if set(cells) <= {"true", "false"}:
            return pd.Series([cell == "true" for cell in cells])
        if all(re.fullmatch(r"-?[0-9]{1,18}", cell) for cell in cells):
            return pd.Series([int(cell) for cell in cells])
        if all(cell == MISSING or _NUMBER.fullmatch(cell) for cell in cells):
            return pd.Series([math.nan if cell == MISSING else float(cell) for cell in cells])
    return pd.Series([None if cell == MISSING else cell.removeprefix("'") for cell in cells], dtype=object)
