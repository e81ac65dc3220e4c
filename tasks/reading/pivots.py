"""Turns tables with periods or series across the top into one row a series and period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.tasks.reading.dates import month_number, spelling_of
from previsa.tasks.reading.findings import Finding, few, listed, quoted
from previsa.tasks.reading.grid import TEXT, sample
from previsa.tasks.reading.header import is_run_of_periods
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.vocabulary import (
    FIGURE,
    MONTHS,
    TOTAL_WORD,
    YEAR,
    fold,
    is_calendar_name,
    is_called,
    words,
)

# In brackets, so that no column of the user's has the same name.
SERIES, PERIOD, VALUE = "(series)", "(period)", "(value)"
_YEAR = r"(?:19|20)\d\d"
_MONTH_NAMES = {number: name for name, number in MONTHS.items()}


def unpivot_periods(table: Table) -> Table | None:
    """The other columns, PERIOD and VALUE; None unless periods run across the top."""
    periods = _dated_columns(table) or _month_columns(table)
    if not periods:
        return None
    start = table.columns.index(next(iter(periods)))
    year = _year_column(table) if all(map(month_number, periods.values())) else None
    rest = [column for column in table.columns if column not in periods and column != year]
    figures = [c for c in rest if table.columns.index(c) > start and holds_numbers(table.cells[c])]
    unread = [column for column in figures if not _sums_periods(table.written(column))]
    labels = [column for column in rest if column not in figures]
    table = fill_outline(table, [column for column in labels if table.columns.index(column) < start][:-1])
    long = _stack(table, [*labels, *([year] if year else [])], periods, PERIOD)
    if year:
        long.cells[PERIOD] = (
            long.cells[PERIOD].str.replace(r"^[\d. -]+", "", regex=True) + " " + long.cells.pop(year)
        )
    summary = "columns among the periods are not named for one, and were not read."
    return long.noting(Finding("unread_columns", "warning", len(unread), summary, few(map(quoted, unread))))


def unpivot_series(table: Table, labels: list[str]) -> Table:
    """`labels`, SERIES and VALUE, where every other column is a series."""
    series = {column: table.written(column) for column in table.columns if column not in labels}
    return _stack(table, labels, series, SERIES)


def _stack(table: Table, labels: list[str], headings: dict[str, str], name: str) -> Table:
    count, width = len(table.cells), len(headings)
    rows, across = np.repeat(np.arange(count), width), np.tile(np.arange(width), count)
    order = across * count + rows
    long = replace(table, cells=table.cells[labels], stored_numbers={}).take(rows)
    values = pd.concat([table.cells[column] for column in headings], ignore_index=True)
    stored = np.concatenate([table.stored_numbers.get(column, np.zeros(count, bool)) for column in headings])
    added = {name: pd.array(list(headings.values()), TEXT).take(across), VALUE: values.array.take(order)}
    return replace(
        long,
        cells=long.cells.assign(**added),
        stored_numbers={VALUE: stored[order]},
        headings=pd.Series(pd.Categorical.from_codes(across, list(headings))),
        short_lines=table.short_lines[:0],
    )


def _dated_columns(table: Table) -> dict[str, str]:
    texts = {column: _without_measure(table.written(column)) for column in table.columns}
    spellings = {column: spelling for column, text in texts.items() if (spelling := spelling_of(text))}
    if not spellings or _has_date_column(table, set(spellings)):
        return {}
    # Beside months, quarters are subtotals.
    months = {column for column, spelling in spellings.items() if spelling.grain.months != 3}
    dated = {column: texts[column] for column in spellings if column in months or not months}
    lone = len(dated) == 1 and len(table.columns) > 1
    return dated if lone or is_run_of_periods(list(dated.values())) else {}


def _has_date_column(table: Table, dated: set[str]) -> bool:
    """Whether headings like 202301 or 45292 are ids, with the dates down the side."""
    if not all(table.written(column).isdigit() for column in dated) or table.columns[0] in dated:
        return False
    cells = sample(table.cells[table.columns[0]], 20)
    return 2 * sum(not cell.isdigit() and bool(spelling_of(cell)) for cell in cells) > len(cells)


def _without_measure(heading: str) -> str:
    """`Qty Jan 2024` as `Jan 2024`, but not `Budget Jan 2024`."""
    return re.sub(r"(?i)^(?:qty|quantity|units|sales|qtde?|vendas|ventas|ventes|menge)[ _.:-]+", "", heading)


def _month_columns(table: Table) -> dict[str, str]:
    """Months without a year, which is then in a column of its own or in the row above."""
    months = {
        column: table.written(column) for column in table.columns if month_number(table.written(column))
    }
    if len(months) < 2:
        return _numbered_months(table)
    if _year_column(table):
        return months
    dated, year, last = {}, None, 0
    titles = re.findall(_YEAR, " ".join(table.above.values()))
    for column in table.columns:
        if found := re.search(_YEAR, table.above.get(column, "")):
            year, last = found[0], 0
        if column in months:
            number, year = (
                month_number(months[column]) or 0,
                year or (titles[0] if len(titles) == 1 else None),
            )
            if year is None or number <= last:
                raise DataError(
                    f"{table.name}: the months {listed(list(months.values()))} have no year.\n"
                    'Write it in each heading, as "Jan 2024", in the row above, or in a column named "year".'
                )
            dated[column], last = f"{year}-{number:02d}", number
    return dated


def _numbered_months(table: Table) -> dict[str, str]:
    """Headings 1 to 12 beside a column of years, unless the months have a column too."""
    numbers = {column: int(text) for column in table.columns if (text := table.written(column)).isdecimal()}
    if sorted(numbers.values()) != list(range(1, 13)) or not _year_column(table):
        return {}
    if any(is_calendar_name(column) for column in table.columns if column != _year_column(table)):
        return {}
    return {column: _MONTH_NAMES[number] for column, number in numbers.items()}


def _year_column(table: Table) -> str | None:
    return next((column for column in table.columns if is_called(column, YEAR)), None)


def _sums_periods(heading: str) -> bool:
    plain = fold(heading)
    summed = re.search(rf"\b(?:{TOTAL_WORD})\b|^(?:fy ?)?{_YEAR}$|^[qt][1-4]$|^$", plain)
    return bool(summed or spelling_of(heading) or (words(heading) & FIGURE and not re.search(r"\d", plain)))


def fill_outline(table: Table, outer: list[str]) -> Table:
    """A spreadsheet's pivot, like a merged cell, names a group on its first row only."""
    cells = table.cells.copy(deep=False)
    for column in outer:
        blank = (cells[column] == "").to_numpy(bool)
        named = cells[column][~blank]
        once = named.is_unique or not (named == named.shift(fill_value="")).any()
        if len(blank) and not blank[0] and blank.mean() >= 0.25 and once:
            cells[column] = cells[column].mask(blank).ffill()
    return replace(table, cells=cells)
