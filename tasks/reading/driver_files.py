"""Reads files of driver values, past and future, for the series that the sales have."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.driver_rows import NO_END, DriverRows, clashing, grain_of_plan, matched, spans
from previsa.models.panel.periods import DAILY, DAY, MONTHLY, WEEKLY, Frequency
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.columns import date_text
from previsa.tasks.reading.dates import DateHints, parse_dates
from previsa.tasks.reading.driver_layout import DriverLayout, Subjects, lay_out_drivers, unknown_scopes
from previsa.tasks.reading.driver_values import DriverLoad, Spelling, read_values
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.load import Habits
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.sources import open_source
from previsa.tasks.reading.table import Table, table_in

_EVERY = ("", "*", "all", "(all)", "todos", "todas", "tous", "toutes", "alle")
_FOR_EVER = r"(?:.*\D)?(?:9999|2999)(?:\D.*|1231)?"  # as ERPs end what has no end


def open_tables(path: Path, settings: ReadSettings) -> list[Table]:
    """One for each file in a folder, and each sheet in a workbook."""
    files = open_source(str(path), settings.model_copy(update={"query": None}))
    tables = [table for grids in files for grid in grids if not grid.hidden and (table := table_in(grid))]
    if not tables:
        raise DataError(f"{path.name} holds no table: it needs a header with two or more columns.")
    return tables


def read_driver_file(
    tables: list[Table], subjects: Subjects, spelling: Spelling, settings: ReadSettings
) -> tuple[list[DriverLoad], list[str]]:
    """A load for each of a file's tables that has a named driver, and a warning for each other."""
    loads, warnings, refusals = [], [], []
    for table in tables:
        try:
            layout = lay_out_drivers(table, subjects, settings, guess=len(tables) == 1)
        except DataError as refusal:
            if len(tables) == 1 or any(map(table.find, subjects.names)):
                raise
            refusals.append(refusal)  # a workbook's notes
            continue
        if layout.values:
            loads.append(_read(layout, subjects, spelling, settings))
        else:
            warnings.append(
                f"{table.name} was not used, as --drivers and --available name none of its columns: "
                f"{listed(layout.spare)}."
            )
    if refusals and not loads:
        raise refusals[0]
    return loads, warnings


def holds_drivers_only(table: Table, subjects: Subjects, settings: ReadSettings) -> bool:
    """Whether a file that comes unannounced has a named driver, and nothing that could be units sold."""
    try:
        layout = lay_out_drivers(table, subjects, settings, guess=False)
    except DataError:
        layout = None  # it is refused by whichever reader gets it
    spare = layout.spare if layout else [c for c in table.columns if c not in map(table.find, subjects.names)]
    told = {table.find(name) for name in (settings.quantity, subjects.habits.quantity) if name}

    def may_be_sales(column: str) -> bool:
        found = v.words(column) | {v.squeeze(column)}
        if column in told or not holds_numbers(layout.table.cells[column] if layout else table.cells[column]):
            return column in told or v.is_called(column, v.UNITS)
        other = found & (v.DRIVER | v.AVAILABLE | v.OTHER_FIGURE | v.CODE | v.CALENDAR)
        if found & (v.UNITS | v.SALES | v.MONEY):
            return not found & v.OTHER_FIGURE
        return not (other or v.is_column_name(column) or (layout and layout.ranged))

    named = bool(layout.values) if layout else any(map(table.find, subjects.names))
    measured = layout is not None and any(rows is not None for _, rows in layout.values.values())
    if layout and measured:  # rows of sales may lie between those of the drivers
        words = {
            word
            for column in spare
            for cell in layout.table.cells[column].unique()[:50]
            for word in v.words(cell)
        }
        return not words & (v.UNITS | v.SALES)
    return named and not any(map(may_be_sales, spare))


def _read(layout: DriverLayout, subjects: Subjects, spelling: Spelling, settings: ReadSettings) -> DriverLoad:
    table, findings = layout.table, list(layout.table.findings)
    values = pd.DataFrame(index=table.cells.index)
    for name, (column, own) in layout.values.items():
        values[name], found = read_values(table, column, name, spelling, own)
        findings += found
    filled = values.notna().any(axis=1).to_numpy()
    days, found = (_ranges if layout.ranged else _periods)(layout, values, subjects, settings)
    keys = _keys(layout, subjects)
    undated = days.isna().any(axis=1).to_numpy()
    whole = DriverRows(
        pd.concat([keys, days, values], axis=1), list(keys), "ranges" if layout.ranged else "periods"
    )
    kept = replace(whole, rows=whole.rows[filled & ~undated])
    shown = [*layout.by.values(), *layout.dates, *(column for column, _ in layout.values.values())]
    strays = filled & ~matched(whole, subjects.series)
    checks = {
        "a date is missing, or not spelled like the others.": filled & undated,
        "a range ends before it starts.": filled & (days["to"] < days["from"]).to_numpy(),
        "rows give the same series and dates different values. Keep one.": (
            clashing(kept).reindex(values.index, fill_value=False).to_numpy()
        ),
        "no row names a series of the sales. Spell them as the sales do.": strays
        & np.array_equal(strays, filled),
    }
    findings += found + [table.finding("drivers", "error", bad, shown, text) for text, bad in checks.items()]
    everywhere = filled & keys.isna().all(axis=1).to_numpy() & bool(layout.by)
    findings += [
        table.finding(
            "driver_strays", "warning", strays, shown, "rows are for series that have no sales yet."
        ),
        table.finding(
            "driver_for_all", "warning", everywhere, shown, "rows name no series, and hold for all."
        ),
        Finding("driver_empty", "warning", int(not filled.any()), "it holds no values."),
        *_about_spare_columns(layout, subjects),
    ]
    rows = kept.rows.drop_duplicates().reset_index(drop=True)
    return DriverLoad(table.name, replace(kept, rows=rows), [each for each in findings if each.count])


def _keys(layout: DriverLayout, subjects: Subjects) -> pd.DataFrame:
    """Null for every value. A description beside a product's code adds nothing, however it is spelled."""
    keys, series = pd.DataFrame(index=layout.table.cells.index), subjects.series
    for own, column in layout.by.items():
        cells = layout.table.cells[column].astype(object).astype("category")
        known = set(series[own])
        every = [cell for cell in cells.cat.categories if cell.lower() in _EVERY and cell not in known]
        cells = cells.cat.remove_categories(every)
        for finer in keys if own not in subjects.habits.keys else ():
            if (
                finer in ("unique_id", *subjects.habits.keys)
                and series.groupby(finer)[own].nunique().max() == 1
            ):
                cells = cells.where(keys[finer].isna())
        keys[own] = cells
    return keys


def _periods(
    layout: DriverLayout, values: pd.DataFrame, subjects: Subjects, settings: ReadSettings
) -> tuple[pd.DataFrame, list[Finding]]:
    named, habits = v.words(layout.dates[-1]), subjects.habits
    days, grain, findings = _dates(
        date_text(layout.table, layout.dates), bool(named & v.WEEK), habits, settings
    )
    days = days.dropna()
    if grain == DAILY and len(days):
        by_name = WEEKLY if named & v.WEEK else MONTHLY if named & v.MONTH else None
        grain = by_name or grain_of_plan(days, values.loc[days.index], habits.grain or DAILY)
        days = days - 6 * DAY if grain == WEEKLY and named & v.ENDING else days
    return spans(days, grain, subjects.weekday).reindex(values.index), findings


def _ranges(
    layout: DriverLayout, values: pd.DataFrame, subjects: Subjects, settings: ReadSettings
) -> tuple[pd.DataFrame, list[Finding]]:
    """A range of months or weeks takes in the whole of its last one, and one with no end never ends."""
    cells, habits = layout.table.cells, subjects.habits
    starts = cells[layout.dates[0]]
    ends = cells[layout.dates[-1]] if len(layout.dates) > 1 else starts.where(starts == "", "")
    endless = ((ends == "") | ends.str.fullmatch(_FOR_EVER)).to_numpy(bool)
    # Read together, so that either column can settle the order of day and month for both.
    text = pd.concat([starts, ends.mask(endless, "")], ignore_index=True)
    weeks = bool(v.words(layout.dates[0]) & v.WEEK)
    days, grain, findings = _dates(text, weeks, replace(habits, grain=None), settings)
    if grain == DAILY and habits.grain and days.notna().any():
        grain = _grain_named_by(days.dropna(), habits.grain)
    bounds = spans(days.dropna(), grain, subjects.weekday).reindex(days.index)
    last = bounds["to"][len(cells) :].reset_index(drop=True).mask(endless, NO_END)
    return pd.DataFrame({"from": bounds["from"][: len(cells)], "to": last}), findings


def _grain_named_by(days: pd.Series, of_sales: Frequency) -> Frequency:
    """From 1 March to 1 April is two months, where monthly sales are dated by their first day."""
    alike = days.dt.is_month_start.all() if of_sales.months else days.dt.weekday.nunique() == 1
    return of_sales if alike else DAILY


def _dates(
    text: pd.Series, weeks: bool, habits: Habits, settings: ReadSettings
) -> tuple[pd.Series, Frequency, list[Finding]]:
    dates = parse_dates(text, DateHints(settings.date_order, habits.date_order, habits.grain, weeks))
    findings = [Finding("spelling", "error", 1, dates.doubt)] if dates.doubt else []
    return pd.Series(dates.values), dates.spelling.grain, findings


def _about_spare_columns(layout: DriverLayout, subjects: Subjects) -> Iterator[Finding]:
    keys = set(subjects.habits.keys)
    exact = "unique_id" in layout.by or (keys and keys <= set(layout.by))
    for column in unknown_scopes(layout):
        if not exact and not v.words(column) & v.NAME:
            known = [*subjects.habits.keys, *(own for own in subjects.series if own not in keys)]
            summary = (
                f"the sales have no column {quoted(column)}, so its rows cannot be given to their series. "
                f"Name them by {listed(known)}, or take the column out."
            )
            yield Finding("drivers", "error", 1, summary)
        elif v.is_called(column, v.PLACE | v.CUSTOMER):
            summary = (
                f"the sales have no column {quoted(column)}, so each row holds for the whole of its series."
            )
            yield Finding("driver_scope", "warning", 1, summary)
    likely = [c for c in layout.spare if (v.words(c) | {v.squeeze(c)}) & (v.DRIVER | v.AVAILABLE)]
    summary = f"{listed(likely)} may explain sales, and was not used. Name it with --drivers or --available."
    yield Finding("passed_over", "warning", len(likely), summary)
