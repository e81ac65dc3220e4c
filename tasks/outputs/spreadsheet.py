"""Writes tables to XLSX with real dates and numbers, and with text that no spreadsheet will run."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from previsa.errors import SettingsError
from previsa.tasks.outputs.sheet_rows import SheetRows

MOST_ROWS = 1_048_576
MOST_CHARACTERS = 32_767
DAY_FORMAT = "yyyy-mm-dd"
# The indent keeps a title clear of its filter button, and its numbers right under it.
NUMBER_ALIGNMENT = {"align": "right", "indent": 2}
_HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1B2A41", "valign": "vcenter"}
_PACKING = 4
_SHARED_TEXTS = "xl/sharedStrings.xml"
# Its parts end at 2 GB.
_MOST_CELLS_IN_PLAIN_ZIP = 5_000_000
_INSTEAD = "Write it as .csv or .parquet instead."


class Book(Workbook):
    """XlsxWriter makes all but the rows under the tables' headers, which `new_workbook` puts in its file."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, {"in_memory": True})
        # By the sheet's place in the file: its table, and each cell's style.
        self.bodies: dict[str, tuple[pd.DataFrame, np.ndarray]] = {}

    def fill(self, sheet: Worksheet, table: pd.DataFrame, formats: list[Format]) -> None:
        for position, style in enumerate(formats):
            sheet.write_blank(len(table), position, None, style)  # so that the sheet states its true size
        styles = np.array([_number_of(style) for style in formats], np.int16)
        self.bodies[_part_of(sheet)] = table, np.tile(styles, (len(table), 1))

    def mark(self, sheet: Worksheet, rows: np.ndarray, columns: np.ndarray, style: Format) -> None:
        """Gives some cells of a sheet's table a format of their own."""
        self.bodies[_part_of(sheet)][1][rows, columns] = _number_of(style)


@contextmanager
def new_workbook(target: Path) -> Iterator[Book]:
    packed = io.BytesIO()
    with Book(packed) as book:
        yield book
    with ZipFile(packed) as outline, ZipFile(target, "w", ZIP_DEFLATED, compresslevel=_PACKING) as finished:
        rows = SheetRows(outline.read(_SHARED_TEXTS))
        for name in (name for name in outline.namelist() if name != _SHARED_TEXTS):
            content, body = outline.read(name), book.bodies.get(name)
            if body is None:
                finished.writestr(name, content)
                continue
            with finished.open(name, "w", force_zip64=body[0].size > _MOST_CELLS_IN_PLAIN_ZIP) as part:
                part.write(content[: content.index(b"</row>")] + b"</row>")
                part.writelines(rows.xml(*body))
                part.write(content[content.index(b"</sheetData>") :])
        finished.writestr(_SHARED_TEXTS, rows.shared_texts())


def add_table(
    book: Book,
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
        _write_title(sheet, position, title, header)
        _check_lengths(name, column)
    sheet.set_row(0, 22)
    if len(table):
        book.fill(sheet, table, formats)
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


def _number_of(style: Format) -> int:
    """XlsxWriter has no public name for it."""
    return style._get_xf_index()


def _part_of(sheet: Worksheet) -> str:
    return f"xl/worksheets/sheet{sheet.index + 1}.xml"


def _write_title(sheet: Worksheet, column: int, title: Any, style: Any) -> None:
    if isinstance(title, datetime):
        sheet.write_datetime(0, column, title, style)
    elif (text := str(title)).startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes such a string for its own markup, and would store it unescaped.
        sheet.write_rich_string(0, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(0, column, text, style)


def _check_lengths(name: str, column: pd.Series) -> None:
    for text in [column.name, *(column.unique() if column.dtype.kind == "O" else ())]:
        if isinstance(text, str) and len(text) > MOST_CHARACTERS:
            row = [column.name, *map(str, column)].index(text) + 1
            raise SettingsError(
                f"{name}, row {row:,}: a text has {len(text):,} characters, and an Excel cell holds "
                f"{MOST_CHARACTERS:,}.\n{_INSTEAD}"
            )


def _width(title: Any, column: pd.Series) -> float:
    if column.dtype.kind == "O":
        longest = max((len(str(value)) for value in column.dropna().unique()), default=0)
    elif column.dtype.kind in "fi":
        longest = len(f"{column.abs().max():,.0f}")
    else:
        longest = len(DAY_FORMAT)
    return min(max(longest + 5, (len(title) if isinstance(title, str) else len(DAY_FORMAT)) + 5), 48)
