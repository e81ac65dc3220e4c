"""Reads each file of a source into a load. What is wrong with its rows is noted, for validation to refuse."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from previsa.console import counted, log
from previsa.errors import DataError
from previsa.models.panel.periods import (
    DAILY,
    DAY,
    FREQUENCIES,
    MONTHLY,
    WEEKLY,
    period_starts,
    usual_weekday,
)
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.calendars import Periods, read_periods
from previsa.tasks.reading.damage import find_damage
from previsa.tasks.reading.driver_columns import passed_over, unavailable_rows
from previsa.tasks.reading.filters import conditions, wanted_rows
from previsa.tasks.reading.findings import Finding, NoSalesError
from previsa.tasks.reading.grid import compact, sample
from previsa.tasks.reading.keys import find_keys, name_series
from previsa.tasks.reading.limits import MANY_ROWS
from previsa.tasks.reading.load import Habits, Layout, Load, today
from previsa.tasks.reading.meaning import in_single_units, only_sales, without_void
from previsa.tasks.reading.numbers import MISSING, Numbers, parse_numbers
from previsa.tasks.reading.plan_rows import apart_from_plan
from previsa.tasks.reading.running_totals import without_running_totals
from previsa.tasks.reading.sheets import find_sales, one_history
from previsa.tasks.reading.sources import open_source
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.totals import find_totals

_CENTS = re.compile(r"\d([.,])\d\d?\D*$")


def read_source(source: str, settings: ReadSettings, habits: Habits) -> list[Load]:
    loads: list[Load] = []
    refusals: list[str] = []
    passed: list[str] = []
    for grids in open_source(source, settings):
        if (rows := sum(len(grid.cells) for grid in grids)) >= MANY_ROWS:
            log.info("Interpreting %s of %s", counted(rows, "row"), grids[0].name)
        try:
            sheets = []
            for table, layout in find_sales(grids, settings, habits):
                sheets.append(_read_table(table, layout, settings, habits))
                habits = sheets[-1].habits
            loads += one_history(grids[0].name, sheets)
        except NoSalesError as refusal:
            (passed if grids[0].incidental else refusals).append(str(refusal))
        except DataError as refusal:
            refusals.append(str(refusal))
    if refusals or not loads:
        raise DataError("\n".join(refusals or passed))
    for reason in passed:
        log.warning("Passed over: %s", reason.splitlines()[0])
    return loads


def _read_table(table: Table, layout: Layout, settings: ReadSettings, habits: Habits) -> Load:
    last_column = layout.quantity if table.headings is not None else table.columns[-1]
    table, periods, numbers = _wanted_rows(table, layout, settings, habits)
    pa.default_memory_pool().release_unused()  # else NumPy's arrays come on top of Arrow's scratch space
    sold = only_sales(table, layout, periods, numbers.values, settings)
    table, grain = sold.table, periods.grain
    layout = find_keys(table, sold.layout, sold.days.to_numpy(), grain, periods.dates.timed)
    key_names = layout.key_names or [key.strip("()") for key in layout.keys]
    ids, attributes = name_series(table, layout, key_names)
    frequency = habits.frequency or FREQUENCIES.get(settings.freq or "", MONTHLY if grain == DAILY else grain)
    learnt = replace(
        habits,
        keys=key_names,
        date=layout.dates[-1] if settings.date else habits.date,
        quantity=layout.quantity if settings.quantity else habits.quantity,
        decimal=numbers.decimal or habits.decimal,
        date_order=periods.dates.spelling.order or habits.date_order,
        grain=grain,
        frequency=frequency,
        conventions=habits.conventions | periods.conventions | {"where": ", ".join(settings.where)},
    )
    rows = pd.DataFrame({"unique_id": ids, "ds": sold.days, "y": sold.y})
    through = pd.Timestamp(settings.through) if settings.through else None
    load = Load(
        table, layout, rows, attributes, learnt, grain, frequency, through, *passed_over(table, layout)
    )
    if rows["ds"].notna().any() and not periods.dates.doubt:
        load = replace(load, table=table.noting(*find_damage(load, last_column, settings.sum_repeats)))
        load = load if settings.expectations else _without_spare_columns(load, sold.unit_column)
        load = in_single_units(without_void(load, sold.void), sold.unit_column, settings)
        load = apart_from_plan(
            load, settings, lambda sales: _without_blanks(_without_unfinished(sales), settings)
        )
        load = without_running_totals(load, settings)
    return load if settings.expectations else _compacted(_without_spare_columns(load, None))


def _wanted_rows(
    table: Table, layout: Layout, settings: ReadSettings, habits: Habits
) -> tuple[Table, Periods, Numbers]:
    """Without totals, and the rows that --where leaves out. Totals are checked against all rows."""
    wanted, misspelt = wanted_rows(table, settings.where)
    if not settings.where and (usual := habits.conventions.get("where")):
        summary = f"all its rows count, though the load before it was read with --where {usual}."
        table = table.noting(Finding("where", "warning", 1, summary))
    if any(condition.column in layout.dates for condition in conditions(table, settings.where)):
        table, wanted = table.take(wanted), wanted[wanted]  # such as a period 13, which cannot be dated
    periods, numbers = _parse(table, layout, settings, habits)
    totals, doubts = find_totals(table, layout, periods.dates.values, numbers.values)
    if totals.all():
        raise DataError(f"{table.name} holds no sales, only totals.")
    if not (kept := wanted & ~totals).any():
        raise DataError(f"{table.name}: --where leaves only totals.")
    table = table.noting(*doubts, *misspelt).take(kept)
    if not kept.all():
        periods, numbers = _parse(table, layout, settings, habits)
    spelling = Finding("spelling", "error", int(bool(numbers.doubt)), numbers.doubt or "")
    return table.noting(*periods.findings, spelling), periods, numbers


def _without_spare_columns(load: Load, unit_column: str | None) -> Load:
    layout, table = load.layout, load.table
    parts = [] if layout.itemised else layout.parts
    needed = (*layout.keys, *layout.dates, layout.quantity, *layout.drivers.values(), *parts, unit_column)
    kept = [column for column in table.columns if column in needed or v.is_called(column, v.PLACE)]
    return replace(load, table=replace(table, cells=table.cells[kept]))


def _compacted(load: Load) -> Load:
    """The columns are copied, since their blocks lie in the same pages as those of the spare ones."""
    cells = pd.DataFrame({name: compact(column) for name, column in load.table.cells.items()}, copy=False)
    return replace(load, table=replace(load.table, cells=cells))


def _parse(table: Table, layout: Layout, settings: ReadSettings, habits: Habits) -> tuple[Periods, Numbers]:
    stored = table.stored_numbers.get(layout.quantity)
    usual = _mark_of_other_figures(table, layout) or habits.decimal
    return (
        read_periods(table, layout.dates, settings, habits, layout.labels, layout.document is not None),
        parse_numbers(table.cells[layout.quantity], stored, settings.decimal, usual),
    )


def _mark_of_other_figures(table: Table, layout: Layout) -> str | None:
    """Beside a price of 4,50, the quantity 12,000 is twelve."""
    marks = set()
    for column in table.columns:
        if column != layout.quantity and v.words(column) & v.FIGURE and column not in table.stored_numbers:
            marks |= {found[1] for cell in sample(table.cells[column]) if (found := _CENTS.search(cell))}
    return marks.pop() if len(marks) == 1 else None


def _without_unfinished(load: Load) -> Load:
    """Leaves out what lies past --through, a total of the period in progress, and empty periods to come."""
    days, sold = load.rows["ds"], load.rows["y"].fillna(0) != 0
    limit = today() if load.through is None else load.through + DAY
    weekday = usual_weekday(days) if load.grain == WEEKLY else 0
    start = period_starts(pd.Series([limit]), load.grain, weekday)[0]
    if load.through is not None:
        late, summary = (
            days >= start,
            f"rows reach past --through {load.through:%Y-%m-%d}, and were not stored.",
        )
    else:
        late = ((days == start) & (load.grain != DAILY)) | ((days > start) & ~sold)
        summary = (
            f"{load.grain.label(start)} is still in progress. Its totals were not stored: "
            "load them when it ends."
        )
    held = load.table.finding("unfinished", "warning", (late & sold).to_numpy(), load.layout.dates, summary)
    return _without(replace(load, table=load.table.noting(held)), late.to_numpy(), summary)


def _without_blanks(load: Load, settings: ReadSettings) -> Load:
    """A blank is no sale in a pivot, and before a launch. Elsewhere it stays, to be refused."""
    table, rows = load.table, load.rows
    if not rows["y"].isna().any():
        return load
    cells = table.cells[load.layout.quantity]
    empty = (cells == "").to_numpy(bool)
    blank = (empty | cells.str.lower().isin(MISSING).to_numpy(bool)) & rows["ds"].notna().to_numpy()
    if (closed := blank & unavailable_rows(load, settings)).any():
        rows = rows.assign(y=rows["y"].mask(closed, 0.0))
        load, blank, empty = replace(load, rows=rows), blank & ~closed, empty & ~closed
    unknown = settings.missing_rows == "unknown"
    launch = (
        rows["ds"]
        .where(rows["y"].notna())
        .groupby(rows["unique_id"], observed=True, dropna=False)
        .transform("min")
    )
    unborn = ((rows["ds"] < launch) | launch.isna()).to_numpy()
    pivot = table.headings is not None
    dropped = (blank & (unborn | settings.accept_gaps | unknown | pivot)) | (empty & pivot)
    summary = "quantities are missing, and were read as no sales."
    if table.hides_errors:
        summary += " In this format, a cell with an error such as #REF! looks the same."
    noted = table.finding(
        "blanks",
        "warning",
        dropped & ~((unborn | (empty & (not table.hides_errors))) & pivot) & (not unknown),
        [*load.layout.keys, load.layout.quantity],
        summary,
    )
    return _without(replace(load, table=table.noting(noted)), dropped, "every quantity is blank.")


def _without(load: Load, rows: np.ndarray, reason: str) -> Load:
    if rows.all():
        raise DataError(f"{load.name} holds no sales to store: {reason}")
    return load.take(~rows) if rows.any() else load
