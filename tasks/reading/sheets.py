"""Finds the sheets that hold sales. Those with one layout and different dates are one history."""

import re
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from previsa.errors import DataError, SettingsError, suggest
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.columns import lay_out
from previsa.tasks.reading.dates import month_number, spelling_of
from previsa.tasks.reading.findings import Finding, NoSalesError, listed, quoted
from previsa.tasks.reading.grid import TEXT, Grid, sample
from previsa.tasks.reading.load import Habits, Layout, Load
from previsa.tasks.reading.numbering import read_year
from previsa.tasks.reading.table import Table, table_in

_NOT_SALES = v.PLAN | v.RETURNS | v.word_set("stock inventory estoque inventario bestand price prices")


def find_sales(grids: list[Grid], settings: ReadSettings, habits: Habits) -> list[tuple[Table, Layout]]:
    name, sheets = grids[0].name, [grid.sheet for grid in grids if grid.sheet]
    if settings.sheet and sheets:
        grids = [grid for grid in grids if (grid.sheet or "").casefold() == settings.sheet.casefold()]
        if not grids:
            hint = suggest(settings.sheet, sheets)
            raise SettingsError(
                f"{name} has no sheet {quoted(settings.sheet)}.{hint} Its sheets: {listed(sheets)}."
            )
    shown = [grid for grid in grids if not grid.hidden] or grids
    tables = [_with_year(table) for grid in shown if (table := table_in(grid)) and len(table.cells)]
    found, failures = _lay_out_each(tables, settings, habits)
    if not found and (dated := [table for table in tables if table.sheet and spelling_of(table.sheet)]):
        found, failures = _lay_out_each([_with(table, "(period)") for table in dated], settings, habits)
    if not found and failures:
        raise max(failures, key=lambda failure: len(failure[0].cells))[1]
    if not found:
        raise NoSalesError(f"{name} holds no sales: it needs a header, and rows with a date and a quantity.")
    # One of "2022", "2023" and "2024" that cannot be read is no sheet of notes.
    for table, failure in failures:
        if any(_pattern(table.sheet) == _pattern(other.sheet) for other, _ in found) and _is_dated(table):
            raise failure
    others = [table.sheet for table, _ in found if v.words(table.sheet or "") & _NOT_SALES]
    if 0 < len(others) < len(found):
        summary = f"the sheets {listed(others)} hold no sales by their names, and were not read."
        (table, layout), *rest = [pair for pair in found if pair[0].sheet not in others]
        found = [(table.noting(Finding("sheets", "warning", len(others), summary)), layout), *rest]
    if len({tuple(map(v.squeeze, (*layout.dates, layout.quantity))) for _, layout in found}) > 1:
        raise _several(name, [table for table, _ in found])
    return found


def one_history(name: str, loads: list[Load]) -> list[Load]:
    """The loads of a workbook's sheets, earliest first."""
    if len(loads) < 2:
        return loads
    ordered = sorted(loads, key=lambda load: load.first)
    for one, other in pairwise(ordered):
        if one.rows["ds"].max() >= other.first or (one.keys, one.grain) != (other.keys, other.grain):
            raise _several(name, [load.table for load in loads])
    return ordered


def _several(name: str, tables: list[Table]) -> DataError:
    return DataError(
        f"{name} has sales on several sheets: {listed([table.sheet for table in tables])}. Choose one with "
        "--sheet. If they are parts, such as stores, put them on one sheet with a column that names each."
    )


def _lay_out_each(
    tables: list[Table], settings: ReadSettings, habits: Habits
) -> tuple[list[tuple[Table, Layout]], list[tuple[Table, Exception]]]:
    found, failures = [], list[tuple[Table, Exception]]()
    for table in tables:
        try:
            found.append(lay_out(table, settings, habits))
        except (NoSalesError, SettingsError) as failure:
            failures.append((table, failure))
    return found, failures


def _pattern(sheet: str | None) -> str:
    return "" if spelling_of(sheet or "") else re.sub(r"\d+", "0", sheet or "")


def _is_dated(table: Table) -> bool:
    return bool(_year_in(table.sheet or "") or spelling_of(table.sheet or ""))


def _year_in(sheet: str) -> str | None:
    years = [part for part in re.findall(r"(?:[A-Za-z]{2} ?)??\d[\d-]*", sheet) if read_year(part)]
    years = (
        re.findall(r"(?i)\b(?:fy|gj) ?\d+\b", sheet) or years or re.findall(r"(?:19|20)\d\d(?:-\d+)?", sheet)
    )
    return years[0] if len(years) == 1 and read_year(years[0]) else None


def _with_year(table: Table) -> Table:
    """A sheet named "2023" gives the year to months that have none."""
    year = _year_in(table.sheet or "")
    if not year or any(v.is_called(column, v.YEAR | v.CALENDAR_KIND) for column in table.columns):
        return table
    above = re.search(r"\d\d", " ".join(table.above.values()))
    across = sum(month_number(table.written(column)) is not None for column in table.columns) > 1
    down = any(
        v.is_called(column, v.MONTH | v.WEEK | v.QUARTER | v.PERIOD)
        and 2 * sum(spelling_of(cell) is None for cell in cells) > len(cells)
        for column in table.columns
        if (cells := sample(table.cells[column], 20))
    )
    dated = any(v.words(column) & v.DATE for column in table.columns)
    return _with(table, "(year)", year) if (across and not above) or (down and not dated) else table


def _with(table: Table, column: str, text: str | None = None) -> Table:
    """With a first column that holds `text`, or the sheet's name."""
    cells = table.cells.copy(deep=False)
    cells.insert(0, column, pd.array([text or table.sheet] * len(cells), TEXT))
    return replace(table, cells=cells)
