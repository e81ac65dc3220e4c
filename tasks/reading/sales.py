"""Reads each file of a source into a load. What is wrong with its rows is noted, for validation to refuse."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from previsa.errors import DataError, SettingsError, suggest
from previsa.models.panel.periods import (
    DAILY,
    DAY,
    FREQUENCIES,
    MONTHLY,
    WEEKLY,
    Frequency,
    infer_grain,
    is_finer,
    period_starts,
    usual_weekday,
)
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.columns import NoSalesError, date_text, lay_out
from previsa.tasks.reading.damage import find_damage
from previsa.tasks.reading.dates import DateHints, Dates, parse_dates
from previsa.tasks.reading.driver_columns import passed_over
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.grid import Grid, compact, sample
from previsa.tasks.reading.keys import find_keys, name_series
from previsa.tasks.reading.load import Habits, Layout, Load, today
from previsa.tasks.reading.numbers import MISSING, Numbers, parse_numbers
from previsa.tasks.reading.sources import open_source
from previsa.tasks.reading.table import Table, table_in
from previsa.tasks.reading.totals import find_totals

_CENTS = re.compile(r"\d([.,])\d\d?\D*$")


def read_source(source: str, settings: ReadSettings, habits: Habits) -> list[Load]:
    loads, refusals = [], []
    for grids in open_source(source, settings):
        try:
            loads.append(_read_table(*_find_sales(grids, settings, habits), settings, habits))
            habits = loads[-1].habits
        except DataError as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise DataError("\n".join(refusals))
    return loads


def _find_sales(grids: list[Grid], settings: ReadSettings, habits: Habits) -> tuple[Table, Layout]:
    name, sheets = grids[0].name, [grid.sheet for grid in grids if grid.sheet]
    if settings.sheet and sheets:
        grids = [grid for grid in grids if (grid.sheet or "").casefold() == settings.sheet.casefold()]
        if not grids:
            hint = suggest(settings.sheet, sheets)
            raise SettingsError(
                f"{name} has no sheet {quoted(settings.sheet)}.{hint} Its sheets: {listed(sheets)}."
            )
    found, failures = [], []
    for grid in [grid for grid in grids if not grid.hidden] or grids:
        table = table_in(grid)
        if table is not None and len(table.cells):
            try:
                found.append(lay_out(table, settings, habits))
            except (NoSalesError, SettingsError) as failure:
                failures.append((len(table.cells), failure))
    if len(found) > 1:
        holding = [table.sheet for table, _ in found]
        raise DataError(f"{name} has sales on several sheets: {listed(holding)}. Choose one with --sheet.")
    if not found and failures:
        raise max(failures, key=lambda failure: failure[0])[1]
    if not found:
        raise DataError(f"{name} holds no sales: it needs a header, and rows with a date and a quantity.")
    return found[0]


def _read_table(table: Table, layout: Layout, settings: ReadSettings, habits: Habits) -> Load:
    last_column = layout.quantity if table.headings is not None else table.columns[-1]
    layout, key_names = _known_keys(table, layout, settings, habits)
    dates, numbers = _parse(table, layout, settings, habits)
    totals, doubts = find_totals(table, layout, dates.values, numbers.values)
    table = table.noting(*doubts).take(~totals)
    if totals.all():
        raise DataError(f"{table.name} holds no sales, only totals.")
    if totals.any():
        dates, numbers = _parse(table, layout, settings, habits)
    table = table.noting(
        *(Finding("spelling", "error", 1, doubt) for doubt in (dates.doubt, numbers.doubt) if doubt)
    )
    pa.default_memory_pool().release_unused()  # else NumPy's arrays come on top of Arrow's scratch space
    grain = _grain(dates, layout, settings, habits)
    days = _first_days(pd.Series(dates.values), grain, layout)
    layout = find_keys(table, layout, days.to_numpy(), grain, dates.timed)
    key_names = key_names or [key.strip("()") for key in layout.keys]
    ids, attributes = name_series(table, layout, key_names)
    learnt = Habits(
        key_names,
        layout.dates[-1] if settings.date else habits.date,
        layout.quantity if settings.quantity else habits.quantity,
        numbers.decimal or habits.decimal,
        dates.spelling.order or habits.date_order,
        grain,
        habits.frequency or FREQUENCIES.get(settings.freq or "", MONTHLY if grain == DAILY else grain),
    )
    assert learnt.frequency is not None
    rows = pd.DataFrame({"unique_id": ids, "ds": days, "y": numbers.values})
    through = pd.Timestamp(settings.through) if settings.through else None
    load = Load(
        table, layout, rows, attributes, learnt, grain, learnt.frequency, through, *passed_over(table, layout)
    )
    if days.notna().any() and not dates.doubt:
        load = replace(load, table=table.noting(*find_damage(load, last_column, settings.sum_repeats)))
        load = _without_blanks(_without_unfinished(load), settings.accept_gaps)
    return load if settings.expectations else _without_spare_columns(load)


def _without_spare_columns(load: Load) -> Load:
    """Frees their memory. The others are copied, since their blocks lie in the same pages."""
    layout, table = load.layout, load.table
    needed = (*layout.keys, *layout.dates, layout.quantity, *layout.drivers.values())
    kept = [column for column in table.columns if column in needed or v.is_called(column, v.PLACE)]
    cells = pd.DataFrame({column: compact(table.cells[column]) for column in kept}, copy=False)
    return replace(load, table=replace(table, cells=cells))


def _known_keys(
    table: Table, layout: Layout, settings: ReadSettings, habits: Habits
) -> tuple[Layout, list[str]]:
    """The keys that were told or used before, with the names to store them under."""
    if layout.keys:
        return layout, []
    usual = [column for key in habits.keys if (column := table.find(key))]
    told = list(dict.fromkeys(table.require(key, "--key") for key in settings.key))
    if taken := set(told) & {*layout.dates, layout.quantity}:
        raise SettingsError(
            f"{table.name}: {listed(sorted(taken))} holds the dates or the quantities, and is no --key."
        )
    if usual and len(usual) == len(habits.keys) and (not told or set(told) == set(usual)):
        return replace(layout, keys=usual), habits.keys
    return replace(layout, keys=told), told


def _parse(table: Table, layout: Layout, settings: ReadSettings, habits: Habits) -> tuple[Dates, Numbers]:
    weeks = len(layout.dates) == 1 and bool(v.words(layout.dates[0]) & v.WEEK)
    hints = DateHints(
        settings.date_order, habits.date_order, habits.grain, weeks, layout.document is not None
    )
    stored = table.stored_numbers.get(layout.quantity)
    usual = _mark_of_other_figures(table, layout) or habits.decimal
    return (
        parse_dates(date_text(table, layout.dates), hints),
        parse_numbers(table.cells[layout.quantity], stored, settings.decimal, usual),
    )


def _mark_of_other_figures(table: Table, layout: Layout) -> str | None:
    """Beside a price of 4,50, the quantity 12,000 is twelve."""
    marks = set()
    for column in table.columns:
        if column != layout.quantity and v.words(column) & v.FIGURE and column not in table.stored_numbers:
            marks |= {found[1] for cell in sample(table.cells[column]) if (found := _CENTS.search(cell))}
    return marks.pop() if len(marks) == 1 else None


def _grain(dates: Dates, layout: Layout, settings: ReadSettings, habits: Habits) -> Frequency:
    days = pd.Series(dates.values).dropna()
    if days.empty or dates.spelling.grain not in (DAILY, MONTHLY):
        return dates.spelling.grain
    named = v.words(layout.dates[-1])
    usual = WEEKLY if named & v.WEEK else MONTHLY if named & v.MONTH else habits.grain
    grain = infer_grain(days, usual or FREQUENCIES.get(settings.freq or ""))
    if is_finer(MONTHLY, grain) and (
        MONTHLY in (habits.grain, habits.frequency) or settings.freq == "monthly"
    ):
        return grain if habits.grain is None else MONTHLY  # corrections of January, April and July
    if dates.spelling.grain == MONTHLY:
        return grain if grain.months else MONTHLY
    # Invoices are dated by the day, however regularly they happen to fall.
    single_sales = layout.document is not None or dates.timed
    on_edges = days.dt.is_month_start.all() or days.dt.is_month_end.all()
    return DAILY if single_sales and not (on_edges and days.nunique() > 2) and not named & v.WEEK else grain


def _first_days(days: pd.Series, grain: Frequency, layout: Layout) -> pd.Series:
    if grain == DAILY or days.isna().all():
        return days
    if grain == WEEKLY and v.words(layout.dates[-1]) & v.ENDING:
        days = days - 6 * DAY
    weekday = usual_weekday(days)
    # A week that is dated a day or two early is still that week.
    early = 2 * DAY if grain == WEEKLY else 0 * DAY
    return period_starts(days + early, grain, weekday).where(days.notna())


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


def _without_blanks(load: Load, accept_gaps: bool) -> Load:
    """A blank is no sale in a pivot, and before a launch. Elsewhere it stays, to be refused."""
    table, rows = load.table, load.rows
    if not rows["y"].isna().any():
        return load
    cells = table.cells[load.layout.quantity]
    empty = (cells == "").to_numpy(bool)
    blank = (empty | cells.str.lower().isin(MISSING).to_numpy(bool)) & rows["ds"].notna().to_numpy()
    launch = (
        rows["ds"]
        .where(rows["y"].notna())
        .groupby(rows["unique_id"], observed=True, dropna=False)
        .transform("min")
    )
    unborn = ((rows["ds"] < launch) | launch.isna()).to_numpy()
    pivot = table.headings is not None
    dropped = (blank & (unborn | accept_gaps | pivot)) | (empty & pivot)
    summary = "quantities are missing, and were read as no sales."
    noted = table.finding(
        "blanks",
        "warning",
        dropped & ~((unborn | empty) & pivot),
        [*load.layout.keys, load.layout.quantity],
        summary,
    )
    return _without(replace(load, table=table.noting(noted)), dropped, "every quantity is blank.")


def _without(load: Load, rows: np.ndarray, reason: str) -> Load:
    if rows.all():
        raise DataError(f"{load.name} holds no sales to store: {reason}")
    return load.take(~rows) if rows.any() else load
