"""Turns tables with periods or series across the top into one row a series and period."""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from previsa.errors import DataError
from previsa.models.panel.periods import MONTHLY
from previsa.tasks.reading.dates import month_number, spelling_of
from previsa.tasks.reading.figures import is_measure, measure_rank
from previsa.tasks.reading.findings import Finding, few, listed, quoted
from previsa.tasks.reading.grid import TEXT, rewrite, sample
from previsa.tasks.reading.header import is_run_of_periods
from previsa.tasks.reading.numbering import LETTER, is_own_period, read_numbered, read_year
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.vocabulary import (
    CALENDAR_KIND,
    FIGURE,
    TOTAL_WORD,
    YEAR,
    fold,
    is_calendar_name,
    is_called,
    is_fiscal,
    mentions,
    words,
)

# In brackets, so that no column of the user's has the same name.
SERIES, PERIOD, MEASURE, VALUE = "(series)", "(period)", "(heading)", "(value)"
_YEAR = r"(?:19|20)\d\d"
_YEAR_ABOVE = re.compile(rf"(?i)(?:fy|gj) ?(?:{_YEAR}|\d\d)(?:/\d+)?|{_YEAR}(?:/\d\d(?:\d\d)?)?")
_PART_OF_YEAR = re.compile(rf"(?i){LETTER}\d\d?")
_SEPARATOR = re.compile(r"[\s_.:|(-]+")


def unpivot_periods(table: Table, with_measures: bool = False) -> Table | None:
    """The other columns, PERIOD and VALUE; None unless periods run across the top.

    `with_measures` takes the columns of other figures than the sales too, and names each in MEASURE.
    """
    split = {column: _split_heading(table, column) for column in table.columns}
    ranks = {column: measure_rank(measure) for column, (_, measure) in split.items()}
    texts = {column: text for column, (text, _) in split.items() if ranks[column] is not None}
    if not (_dated_columns(table, texts) or table.measures or any(map(month_number, texts.values()))):
        split = {column: (table.written(column), "") for column in table.columns}
    texts = {
        column: text
        for column, (text, measure) in split.items()
        if with_measures or column in table.measures or not measure or ranks[column] in (0, 3)
    }
    periods, year = _dated_columns(table, texts), None
    if not periods:
        periods, year = _parts_of_years(table, texts), _year_column(table)
    if not periods:
        return None
    start = table.columns.index(next(iter(periods)))
    rest = [column for column in table.columns if column not in periods and column != year]
    figures = [c for c in rest if table.columns.index(c) > start and holds_numbers(table.cells[c])]
    unread = [column for column in figures if not _sums_periods(table.written(column))]
    labels = [column for column in rest if column not in figures]
    table = fill_outline(table, [column for column in labels if table.columns.index(column) < start][:-1])
    long = _stack(table, [*labels, *([year] if year else [])], periods, PERIOD)
    if year:
        years = rewrite(long.cells.pop(year), r"^(\d)", r"FY\1" if is_fiscal(year) else r"\1")
        long.cells[PERIOD] = rewrite(years, r"\.0$", "") + "-" + long.cells[PERIOD]
    measures = [split[column][1] for column in periods]
    if with_measures and any(measures):
        long.cells[MEASURE] = pd.array(measures * len(table.cells), TEXT)
    summary = "columns among the periods are not named for one, and were not read."
    return long.noting(Finding("unread_columns", "warning", len(unread), summary, few(map(quoted, unread))))


def unpivot_series(table: Table, labels: list[str], columns: list[str] | None = None) -> Table:
    """`labels`, SERIES and VALUE, where `columns`, or else all others, are series."""
    columns = columns or [column for column in table.columns if column not in labels]
    return _stack(table, labels, {column: table.written(column) for column in columns}, SERIES)


def stack_values(table: Table, columns: list[str]) -> tuple[ExtensionArray, np.ndarray]:
    """The cells of `columns` row after row, and which of them were stored as numbers."""
    count, width = len(table.cells), len(columns)
    order = np.tile(np.arange(width), count) * count + np.repeat(np.arange(count), width)
    values = pd.concat([table.cells[column] for column in columns], ignore_index=True)
    stored = np.concatenate([table.stored_numbers.get(column, np.zeros(count, bool)) for column in columns])
    return values.array.take(order), stored[order]


def _stack(table: Table, labels: list[str], headings: dict[str, str], name: str) -> Table:
    count, width = len(table.cells), len(headings)
    rows, across = np.repeat(np.arange(count), width), np.tile(np.arange(width), count)
    kept = {column: flags for column, flags in table.stored_numbers.items() if column in labels}
    long = replace(table, cells=table.cells[labels], stored_numbers=kept).take(rows)
    values, stored = stack_values(table, list(headings))
    added = {name: pd.array(list(headings.values()), TEXT).take(across), VALUE: values}
    return replace(
        long,
        cells=long.cells.assign(**added),
        stored_numbers=long.stored_numbers | {VALUE: stored},
        headings=pd.Series(pd.Categorical.from_codes(across, list(headings))),
        short_lines=table.short_lines[:0],
    )


def _split_heading(table: Table, column: str) -> tuple[str, str]:
    """The period and the measure of `Qty Jan 2024` or `2024-01 Budget`. The measure may be blank."""
    heading = table.written(column)
    if column in table.measures or spelling_of(heading):
        return heading, table.measures.get(column, "")
    for gap in list(_SEPARATOR.finditer(heading))[:8]:
        left, right = heading[: gap.start()], heading[gap.end() :].rstrip(")")
        for period, measure in ((right, left), (left, right)):
            dated = spelling_of(period) or is_own_period(period) or month_number(period)
            if dated and is_measure(measure) and not re.search(r"\d", measure):
                return period, measure
    return heading, ""


def _dated_columns(table: Table, texts: dict[str, str]) -> dict[str, str]:
    """`texts` are the headings without their measures."""
    numbered = {column: period for column, text in texts.items() if (period := read_numbered(text))}
    # 202414 is no month, but after 202413 it is a week.
    steps = np.diff([period.number for period in numbered.values()])
    runs = len(steps) > 1 and np.isin(steps, (-1, 0, 1)).mean() > 0.7
    grains = {column: spelling.grain for column, text in texts.items() if (spelling := spelling_of(text))}
    for column, period in numbered.items():
        if column not in grains and (is_own_period(texts[column]) or (runs and not read_year(texts[column]))):
            grains[column] = period.grain or MONTHLY
    if not grains or _has_date_column(table, set(grains)):
        return {}
    # Beside months, quarters are subtotals.
    months = {column for column, grain in grains.items() if grain.months != 3}
    dated = {column: text for column, text in texts.items() if column in (months or grains)}
    distinct = list(dict.fromkeys(dated.values()))
    lone = len(distinct) == 1 and len(table.columns) > 1
    return dated if lone or runs or is_run_of_periods(distinct) else {}


def _has_date_column(table: Table, dated: set[str]) -> bool:
    """Whether headings like 202301 or 45292 are ids, with the dates down the side."""
    if not all(table.written(column).isdigit() for column in dated) or table.columns[0] in dated:
        return False
    cells = sample(table.cells[table.columns[0]], 20)
    return 2 * sum(not cell.isdigit() and bool(spelling_of(cell)) for cell in cells) > len(cells)


def _parts_of_years(table: Table, texts: dict[str, str]) -> dict[str, str]:
    """Months, or numbered periods, whose year is in a column of its own or in the row above."""
    months = {column: re.sub(r"^[\d. -]+", "", text) for column, text in texts.items() if month_number(text)}
    numbered = len(set(months.values())) < 2
    parts = _numbered_periods(table, texts) if numbered else months
    if not parts or _year_column(table):
        return parts
    titles = _YEAR_ABOVE.findall(" ".join(table.above.values()))
    year = titles[0] if len(titles) == 1 else None
    by_year: dict[str, dict[str, int]] = {}
    for column in table.columns:
        if found := _YEAR_ABOVE.search(table.above.get(column, "")):
            year = found[0]
        if column in parts:
            by_year.setdefault(year or "", {})[column] = month_number(parts[column]) or 0
    if numbered:
        return {column: f"{year}-{parts[column]}" for year, each in by_year.items() for column in each}
    dated: dict[str, str] = {}
    for year, numbers in by_year.items():
        # Where the measure is the upper heading, the months come again for each.
        order = [number for number, _ in groupby(numbers.values())]
        measures = len({_split_heading(table, column)[1] for column in numbers})
        if not year or max(Counter(order).values()) > measures:
            raise DataError(
                f"{table.name}: the months {listed(list(months.values()))} have no year.\n"
                'Write it in each heading, as "Jan 2024", in the row above, or in a column named "year".'
            )
        order = list(dict.fromkeys(order))
        wraps = order not in (sorted(order), sorted(order, reverse=True)) or order == [12, 1]
        dated |= {column: f"{'FY' * (wraps and year.isdigit())}{year}-{months[column]}" for column in numbers}
    return dated


def _numbered_periods(table: Table, texts: dict[str, str]) -> dict[str, str]:
    """Headings 1 to 12, or such as P1, with years beside or above; unless the periods have a column too."""
    year, above = _year_column(table), [text for text in table.above.values() if read_year(text)]
    if not (year or above) or any(is_calendar_name(column) for column in table.columns if column != year):
        return {}
    lettered = {column: text for column, text in texts.items() if _PART_OF_YEAR.fullmatch(text)}
    finer = {column: text for column, text in lettered.items() if text[0] not in "qQtT"}
    numbers = {column: text for column, text in texts.items() if text.isdecimal()}
    if not year:
        return numbers if len(numbers) > 2 and max(map(int, numbers.values())) <= 13 else finer or lettered
    if {int(text) for text in numbers.values()} in (set(range(1, 13)), set(range(1, 14))):
        return {column: "P" * is_fiscal(year) + text for column, text in numbers.items()}
    return (finer or lettered) if len(lettered) > 2 else {}


def _year_column(table: Table) -> str | None:
    named = (column for column in table.columns if is_called(column, YEAR | CALENDAR_KIND))
    return next((column for column in named if mentions(column, YEAR)), None)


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
