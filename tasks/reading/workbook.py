"""The sheets of an XLSX workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from previsa.tasks.reading.grid import Grid, grid_of_values

_UNCALCULATED = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")


def read_workbook(name: str, data: bytes) -> list[Grid]:
    """One grid a sheet."""
    from openpyxl import load_workbook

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
