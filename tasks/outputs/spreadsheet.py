"""Writes tables to XLSX with real dates and numbers, and with text that no spreadsheet will run."""

import io
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from previsa.errors import SettingsError

MOST_ROWS = 1_048_576
MOST_CHARACTERS = 32_767
DAY_FORMAT = "yyyy-mm-dd"
# The indent keeps a title clear of its filter button, and its numbers right under it.
NUMBER_ALIGNMENT = {"align": "right", "indent": 2}
_HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1B2A41", "valign": "vcenter"}
_INSTEAD = "Write it as .csv or .parquet instead."


@contextmanager
def new_workbook(target: Path, *, row_by_row: bool = False) -> Iterator[Workbook]:
    """`row_by_row` keeps one row in memory, not the whole sheet."""
    packed = io.BytesIO()
    with Workbook(packed, {"constant_memory": row_by_row, "use_zip64": True}) as book:
        yield book
    # Written here, a full disk raises OSError and not an error of XlsxWriter's own.
    target.write_bytes(packed.getbuffer())


def add_table(
    book: Workbook,
    name: str,
    table: pd.DataFrame,
    *,
    number_formats: Mapping[Any, str] | None = None,
    header_date_format: str = DAY_FORMAT,
    frozen_columns: int = 1,
) -> Worksheet:
    """A sheet with a frozen, filterable header. A column may be named by a date."""
    check_rows(name, len(table))
    sheet, formats = book.add_worksheet(name), []
    for position, (title, column) in enumerate(table.items()):
        is_text = column.dtype.kind == "O"
        usual = "@" if is_text else DAY_FORMAT if column.dtype.kind == "M" else "General"
        aligned = {} if is_text else NUMBER_ALIGNMENT
        formats.append(book.add_format(aligned | {"num_format": (number_formats or {}).get(title, usual)}))
        # The column's own format makes what is typed into an empty cell text, or a date, too.
        sheet.set_column(position, position, _width(title, column), formats[-1])
        header = book.add_format(_HEADER | aligned | {"num_format": header_date_format})
        _write(sheet, 0, position, title, header)
    sheet.set_row(0, 22)
    for row, values in enumerate(table.itertuples(index=False, name=None), 1):
        for position, value in enumerate(values):
            _write(sheet, row, position, value, formats[position])
    sheet.freeze_panes(1, frozen_columns)
    sheet.autofilter(0, 0, len(table), len(formats) - 1)
    sheet.ignore_errors({"number_stored_as_text": f"A1:XFD{MOST_ROWS}"})
    return sheet


def check_rows(name: str, rows: int) -> None:
    if rows >= MOST_ROWS:
        raise SettingsError(
            f"{name} has {rows:,} rows, and an Excel sheet holds {MOST_ROWS - 1:,} under its header.\n"
            + _INSTEAD
        )


def units_format(values: pd.DataFrame) -> str:
    """Decimals show only on small numbers, and more of them if all are tiny."""
    numbers = np.nan_to_num(values.to_numpy(float))
    if (numbers == np.round(numbers)).all():
        return "#,##0"
    return "General" if np.abs(numbers).max() < 0.1 else "[>=100]#,##0;[=0]0;#,##0.00"


def _write(sheet: Worksheet, row: int, column: int, value: Any, style: Any) -> None:
    if isinstance(value, str):
        _write_text(sheet, row, column, value, style)
    elif pd.isna(value):
        return
    elif pd.api.types.is_bool(value):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, datetime):
        sheet.write_datetime(row, column, value, style)
    elif math.isinf(value):
        sheet.write_string(row, column, str(value))
    else:
        sheet.write_number(row, column, value, style)


def _write_text(sheet: Worksheet, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > MOST_CHARACTERS:
        raise SettingsError(
            f"{sheet.name}, row {row + 1:,}: a text has {len(text):,} characters, and an Excel cell holds "
            f"{MOST_CHARACTERS:,}.\n{_INSTEAD}"
        )
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes such a string for its own markup, and would store it unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    elif text:
        sheet.write_string(row, column, text, style)


def _width(title: Any, column: pd.Series) -> float:
    if column.dtype.kind == "O":
        longest = max((len(str(value)) for value in column.dropna().unique()), default=0)
    elif column.dtype.kind in "fi":
        longest = len(f"{column.abs().max():,.0f}")
    else:
        longest = len(DAY_FORMAT)
    return min(max(longest + 5, (len(title) if isinstance(title, str) else len(DAY_FORMAT)) + 5), 48)
