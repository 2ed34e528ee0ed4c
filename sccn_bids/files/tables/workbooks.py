"""The rows of an .xlsx workbook, from the sheet that holds the table.

This calls openpyxl itself. `pandas.read_excel` gives an empty cell both for a formula whose value is empty
and for one that was never calculated, so the second would pass for a missing value.
"""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError
from sccn_bids.files.tables.cell_values import cell_text, plain_name
from sccn_bids.files.tables.opening import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_MB, SAVE_AS, check_limit
from sccn_bids.files.tables.rows import HEADER_WITHIN, Row, keyed_header


def read_workbook(path: Path, keys: Sequence[str]) -> list[Row]:
    """The filled rows of the visible sheet that has one of `keys`. Among several, its name decides."""
    try:
        sheets = _visible_sheets(path)
    except DataError:
        raise
    except Exception as error:  # a damaged archive can fail in zipfile, zlib, the XML parser or openpyxl
        raise DataError(f"{path} is damaged, or is not an .xlsx workbook. {SAVE_AS}") from error
    filled = [name for name, rows in sheets.items() if rows]
    fitting = [name for name in filled if keyed_header(sheets[name], keys) is not None] or filled
    if len(fitting) <= 1:
        return sheets[fitting[0]] if fitting else []
    named = [name for name in fitting if plain_name(name) in ("participants", plain_name(path.stem))]
    if len(named) != 1:
        raise DataError(
            f"{path} has several sheets that could be the table: {quoted(fitting)}. "
            f"Name the right one {path.stem!r}, or save it as a file of its own."
        )
    return sheets[named[0]]


def _visible_sheets(path: Path) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with (
        path.open("rb") as file,  # given a path, openpyxl would go by its extension
        warnings.catch_warnings(action="ignore"),  # about styles and extensions that openpyxl skips
    ):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        check_limit(path, unpacked // 10**6, MAX_UNPACKED_MB, "MB once unpacked")
        with (
            closing(load_workbook(file, read_only=True, data_only=True)) as values,
            closing(load_workbook(file, read_only=True)) as formulas,
        ):
            return {
                sheet.title: list(_filled_rows(path, sheet, formulas[sheet.title]))
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }


def _filled_rows(path: Path, values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    formulas.reset_dimensions()
    n_cells = 0
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for line, (saved, written) in enumerate(rows, 1):
        n_cells += len(saved)
        check_limit(path, n_cells, MAX_CELLS, "cells")
        cells = list(map(_shown, saved, written))
        if any(cells):
            check_limit(path, line - HEADER_WITHIN, MAX_ROWS, "rows")
            yield Row(line, cells)


def _shown(cell: Any, formula: object) -> str:
    """A cell as a spreadsheet shows it. A formula without a saved value gives its text."""
    value = formula if cell.value is None and cell.data_type == "n" else cell.value
    return str(value).upper() if isinstance(value, bool) else cell_text(value)
