"""The sheets of a workbook. openpyxl reads XLSX, as it shows formats and formulas; calamine the others."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from previsa.errors import DataError
from previsa.tasks.reading.grid import Grid, check_size, grid_of_values

_UNCALCULATED = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")


def read_workbook(name: str, data: bytes) -> list[Grid]:
    """One grid a sheet."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            for member in filter(re.compile(r"xl/worksheets/sheet[^/]*\.bin").fullmatch, archive.namelist()):
                check_size(name, *_binary_extent(archive.read(member)))
            return read_other_workbook(name, data)
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = load_workbook(io.BytesIO(data), read_only=True) if _lacks_results(data) else None
        grids = []
        for sheet in book.worksheets:
            rows = _rows(sheet) if formulas is None else _with_formulas(sheet, formulas[sheet.title])
            grid = grid_of_values(name, rows)
            grids.append(replace(grid, sheet=sheet.title, hidden=sheet.sheet_state != "visible"))
    return grids


def read_other_workbook(name: str, data: bytes) -> list[Grid]:
    """XLS, XLSB or ODS."""
    import python_calamine as calamine

    grids = []
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for about in book.sheets_metadata:
            if about.typ == calamine.SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name)
                check_size(name, *(last + 1 for last in sheet.end or (0, 0)))
                grid = grid_of_values(name, sheet.iter_rows() if sheet.end else [])
                hidden = about.visible != calamine.SheetVisibleEnum.Visible
                grids.append(replace(grid, sheet=about.name, hidden=hidden, hides_errors=True))
    except BaseException as error:
        # A panic in Rust, as on a file that is cut off, is no Exception and has no name to import.
        if not isinstance(error, calamine.CalamineError) and type(error).__name__ != "PanicException":
            raise
        if "limit" in str(error):
            raise DataError(
                f"{name} has more cells than the limit ({error}). Export less at a time."
            ) from None
        raise DataError(
            f"{name} is cut off or damaged, or has a password ({error}). Export it again, without one."
        ) from None
    return grids or [grid_of_values(name, [])]


def _binary_extent(sheet: bytes) -> tuple[int, int]:
    """The rows and columns of an XLSB sheet. calamine would allocate them all for one stray cell far away.

    A record is its kind and its length, seven bits a byte, and then its content ([MS-XLSB] 2.1.4). Kind 0
    starts with the number of a row, and the kinds 2 to 11 of filled cells with that of their column.
    """
    position = row = rows = columns = 0
    while position < len(sheet):
        numbers = [0, 0]
        for which in (0, 1):
            for shift, byte in enumerate(sheet[position : position + 4]):
                position += 1
                numbers[which] |= (byte & 127) << 7 * shift
                if byte < 128:
                    break
        kind, length = numbers
        if kind == 0:
            row = int.from_bytes(sheet[position : position + 4], "little")
        elif 2 <= kind <= 11:
            column = int.from_bytes(sheet[position : position + 4], "little")
            rows, columns = max(rows, row + 1), max(columns, column + 1)
        position += length
    return rows, columns


def _lacks_results(data: bytes) -> bool:
    """Whether a program wrote formulas that no spreadsheet has calculated since."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = [member for member in archive.namelist() if member.startswith("xl/worksheets/")]
        return any(_UNCALCULATED.search(archive.read(member)) for member in sheets)


def _rows(sheet: Any) -> Iterator[list[object]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    for row in sheet.iter_rows():
        yield [_value(cell) for cell in row]


def _with_formulas(results: Any, formulas: Any) -> Iterator[list[object]]:
    """A formula without a result shows as its text, so that it is not taken for an empty cell."""
    formulas.reset_dimensions()
    results.reset_dimensions()
    for row, written in zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        yield [
            formula if cell.value is None and cell.data_type == "n" else _value(cell)
            for cell, formula in zip(row, written, strict=True)
        ]


def _value(cell: Any) -> object:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}d}"  # the id 7, shown as 007
    return value
