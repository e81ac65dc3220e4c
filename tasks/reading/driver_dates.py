"""The first and the last day of each row of a driver file."""

from dataclasses import replace

import pandas as pd

from previsa.models.panel.driver_rows import NO_END, grain_of_plan, spans
from previsa.models.panel.periods import DAILY, DAY, MONTHLY, WEEKLY
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.calendars import read_periods
from previsa.tasks.reading.driver_layout import DriverLayout, Subjects
from previsa.tasks.reading.findings import Finding

_FOR_EVER = r"(?:.*\D)?(?:9999|2999)(?:\D.*|1231)?"  # as ERPs end what has no end


def days_of_periods(
    layout: DriverLayout, values: pd.DataFrame, subjects: Subjects, settings: ReadSettings
) -> tuple[pd.DataFrame, tuple[Finding, ...]]:
    """`from` and `to`, or nulls. A plan has gaps, so its dates say less of their grain than sales do."""
    named, usual = v.words(layout.dates[-1]), subjects.habits.grain or DAILY
    labels = list(layout.by.values())
    # Beside daily or weekly sales, an offer every fourth Friday is no retail calendar.
    read = read_periods(
        layout.table, layout.dates, settings, subjects.habits, labels, invoices=not usual.months
    )
    days, grain = pd.Series(read.dates.values).dropna(), read.dates.spelling.grain
    if "retail_periods" in read.conventions:
        days, grain = read.days.dropna(), read.grain
    elif grain == DAILY and len(days):
        by_name = WEEKLY if named & v.WEEK else MONTHLY if named & v.MONTH else None
        grain = by_name or grain_of_plan(
            days, values.loc[days.index], usual, subjects.habits.frequency or usual
        )
        days = days - 6 * DAY if grain == WEEKLY and named & v.ENDING else days
    return spans(days, grain, subjects.weekday).reindex(values.index), read.findings


def days_of_ranges(
    layout: DriverLayout, subjects: Subjects, settings: ReadSettings
) -> tuple[pd.DataFrame, tuple[Finding, ...]]:
    """A range of months or weeks takes in the whole of its last one, and one with no end never ends."""
    cells, usual, header = layout.table.cells, subjects.habits.grain or DAILY, layout.dates[0]
    starts = cells[header]
    ends = cells[layout.dates[-1]] if len(layout.dates) > 1 else starts.where(starts == "", "")
    endless = ((ends == "") | ends.str.fullmatch(_FOR_EVER)).to_numpy(bool)
    # Read as one column, so that either can settle the order of day and month for both.
    both = pd.concat([starts, ends[~endless]], ignore_index=True).to_frame(header)
    read = read_periods(replace(layout.table, cells=both), [header], settings, subjects.habits, invoices=True)
    days, grain = pd.Series(read.dates.values).dropna(), read.dates.spelling.grain
    # From 1 March to 1 April is two months, where monthly sales are dated by their first day.
    if grain == DAILY and spans(days, usual, subjects.weekday)["from"].equals(days):
        grain = usual
    bounds = spans(days, grain, subjects.weekday).reindex(both.index)
    last = pd.Series(NO_END, cells.index, "datetime64[ns]")
    last[~endless] = bounds["to"][len(cells) :].to_numpy()
    return pd.DataFrame({"from": bounds["from"][: len(cells)], "to": last}), read.findings
