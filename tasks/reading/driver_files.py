"""Reads files of driver values, past and future, for the series that the sales have."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.driver_rows import DriverRows, clashing, matched
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.driver_dates import days_of_periods, days_of_ranges
from previsa.tasks.reading.driver_layout import (
    DriverLayout,
    Subjects,
    as_in_sales,
    bounds_a_range,
    lay_out_drivers,
    unknown_scopes,
)
from previsa.tasks.reading.driver_values import DriverLoad, ValueSpelling, read_values
from previsa.tasks.reading.findings import Finding, Severity, listed, quoted
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.sources import open_source
from previsa.tasks.reading.table import Table, table_in


def open_tables(path: Path, settings: ReadSettings) -> list[Table]:
    """One for each file in a folder, and each sheet in a workbook."""
    files = open_source(str(path), settings.model_copy(update={"query": None}))
    tables = [
        table
        for grids in files
        for grid in grids
        if not grid.hidden and (table := table_in(grid, bounds_a_range))
    ]
    if not tables:
        raise DataError(f"{path.name} holds no table: it needs a header with two or more columns.")
    return [_without_total(table) for table in tables]


def read_driver_file(
    tables: list[Table], subjects: Subjects, spelling: ValueSpelling, settings: ReadSettings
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


def _without_total(table: Table) -> Table:
    """Without a last row that opens with a word for a total."""
    last = [cell for cell in table.cells[-1:].to_numpy().ravel() if cell]
    is_total = last and re.fullmatch(f"(?:{v.SURE_TOTAL}|total):?", v.fold(last[0]))
    return table.take(np.arange(len(table.cells) - 1)) if is_total else table


def _read(
    layout: DriverLayout, subjects: Subjects, spelling: ValueSpelling, settings: ReadSettings
) -> DriverLoad:
    table, findings = layout.table, list(layout.table.findings)
    values = pd.DataFrame(index=table.cells.index)
    for name, (column, own) in layout.values.items():
        values[name], found = read_values(table, column, name, spelling, own)
        findings += found
    if layout.ranged:
        days, about_dates = days_of_ranges(layout, subjects, settings)
    else:
        days, about_dates = days_of_periods(layout, values, subjects, settings)
    rows = pd.concat([_keys(layout, subjects), days, values], axis=1)
    read = DriverRows(
        rows[values.notna().any(axis=1)], list(layout.by), "ranges" if layout.ranged else "periods"
    )
    findings += [*about_dates, *_about_rows(read, layout, subjects), *_about_spare_columns(layout, subjects)]
    kept = read.rows.dropna(subset=["from", "to"]).drop_duplicates().reset_index(drop=True)
    return DriverLoad(table.name, replace(read, rows=kept), [found for found in findings if found.count])


def _keys(layout: DriverLayout, subjects: Subjects) -> pd.DataFrame:
    """Null for every value. A description beside a product's code adds nothing, however it is spelled."""
    keys, series = pd.DataFrame(index=layout.table.cells.index), subjects.series
    for own, column in layout.by.items():
        codes, cells = pd.factorize(layout.table.cells[column])
        labels = pd.Series(
            pd.Categorical(as_in_sales(pd.Series(cells, dtype=object), series[own])).take(codes)
        )
        for key in keys.columns.intersection(["unique_id", *subjects.habits.keys]):
            if own not in subjects.habits.keys and series.groupby(key)[own].nunique().max() == 1:
                labels = labels.where(keys[key].isna())
        keys[own] = labels
    return keys


def _about_rows(read: DriverRows, layout: DriverLayout, subjects: Subjects) -> Iterator[Finding]:
    rows, table = read.rows, layout.table
    shown = [*layout.by.values(), *layout.dates, *(column for column, _ in layout.values.values())]
    undated = rows["from"].isna() | rows["to"].isna()
    strays = pd.Series(~matched(read, subjects.series), rows.index)
    for_all = rows[read.by].isna().all(axis=1) & bool(read.by)
    checks: list[tuple[str, Severity, pd.Series, str]] = [
        ("drivers", "error", undated, "a date is missing, or not spelled like the others."),
        ("drivers", "error", rows["to"] < rows["from"], "a range ends before it starts."),
        ("drivers", "error", clashing(read) & ~undated, "a series has different values for the same dates."),
        ("drivers", "error", strays & strays.all(), "no row names a series of the sales. Spell them alike."),
        ("driver_strays", "warning", strays, "rows are for series that have no sales yet."),
        ("driver_for_all", "warning", for_all, "rows name no series, and hold for all."),
    ]
    for check, severity, marked, summary in checks:
        mask = marked.reindex(table.cells.index, fill_value=False).to_numpy(bool)
        yield table.finding(check, severity, mask, shown, summary)
    yield Finding("driver_empty", "warning", int(rows.empty), "it holds no values.")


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
    others = [column for column in layout.spare if column not in likely] if not layout.by else []
    summary = f"the sales have no column {listed(others)}, so each row holds for all series."
    yield Finding("driver_for_all", "warning", len(others), summary)
    summary = f"{listed(likely)} may explain sales, and was not used. Name it with --drivers or --available."
    yield Finding("passed_over", "warning", len(likely), summary)
