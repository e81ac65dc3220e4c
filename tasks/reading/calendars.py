"""Tells the period of each row, in whichever calendar its dates are written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from previsa.models.panel.periods import (
    DAILY,
    DAY,
    FREQUENCIES,
    MONTHLY,
    QUARTERLY,
    WEEKLY,
    Frequency,
    infer_grain,
    is_finer,
    period_starts,
    usual_weekday,
)
from previsa.settings.inputs import InputSettings
from previsa.tasks.reading import fiscal
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.dates import DateHints, Dates, Spelling, parse_dates
from previsa.tasks.reading.findings import Finding
from previsa.tasks.reading.grid import distinct, rewrite
from previsa.tasks.reading.keys import combine
from previsa.tasks.reading.load import Habits
from previsa.tasks.reading.numbering import Numbered, read_numbered
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.retail_periods import find_retail_periods
from previsa.tasks.reading.table import Table

_ROWS_FOR_ORDER = 20_000
_MOST_PERIODS = 10_000


@dataclass(frozen=True)
class Periods:
    days: pd.Series  # the first day of each row's period; NaT where it cannot be read
    grain: Frequency
    dates: Dates
    findings: tuple[Finding, ...] = ()
    conventions: dict[str, str] = field(default_factory=dict)  # for later loads


def read_periods(
    table: Table,
    columns: list[str],
    settings: InputSettings,
    habits: Habits,
    labels: Sequence[str] = (),
    invoices: bool = False,
) -> Periods:
    """`columns` hold the dates, and `labels` tell the series apart. `invoices` are single sales."""
    dates = parse_dates(date_text(table, columns), _hints(columns, settings, habits, invoices))
    findings = [Finding("spelling", "error", 1, dates.doubt)] if dates.doubt else []
    conventions = {"numbering": dates.numbering.name} if dates.numbering else {}
    if dates.from_utc:
        conventions["time_zone"] = "UTC"
        summary = "its times are local midnights written in UTC, and were read as the local dates."
        findings.append(Finding("utc", "warning", 1, summary))
    if not dates.doubt and (dated := _in_own_years(table, columns, labels, dates, settings, habits)):
        dates, dating = dated
        conventions |= dating.conventions
        findings += dating.findings
    days = pd.Series(dates.values)
    by_day = dates.spelling.grain == DAILY and not (invoices or dates.timed or dates.doubt)
    if by_day and (retail := find_retail_periods(table.name, days, columns[-1], habits)):
        conventions["retail_periods"] = retail.edge
        return Periods(retail.days, retail.grain, dates, (*findings, retail.finding), conventions)
    grain = _grain(dates, columns[-1], settings, habits, invoices)
    return Periods(_first_days(days, grain, columns[-1]), grain, dates, tuple(findings), conventions)


def date_text(table: Table, columns: list[str]) -> pd.Series:
    """The dates as one column, where the year and its parts have one each."""
    text, *parts = (table.cells[column] for column in columns)
    text = rewrite(text, r"^(\d+)\.0$", r"\1") if parts else text
    for column, part in zip(columns[1:], parts, strict=True):
        mark = "W" if v.words(column) & v.WEEK else "Q" if v.words(column) & v.QUARTER else ""
        part = rewrite(part, r"^[Pp]?\d+[-. ]+(\pL{3})", r"\1")  # 01-Jan
        text = text + "-" + rewrite(part, r"^(\d+)(?:\.0)?$", rf"{mark}\1")
    return text


def _named_grain(header: str) -> Frequency | None:
    kinds = ((v.WEEK, WEEKLY), (v.QUARTER, QUARTERLY), (v.MONTH, MONTHLY))
    return next((grain for names, grain in kinds if v.mentions(header, names)), None)


def _hints(columns: list[str], settings: InputSettings, habits: Habits, invoices: bool) -> DateHints:
    named = _named_grain(columns[-1])
    by_month = MONTHLY if habits.grain == MONTHLY and not named else None
    return DateHints(
        settings.date_order,
        habits.date_order,
        habits.grain,
        invoices,
        named_grain=named,
        told_grain=FREQUENCIES.get(settings.freq or "", habits.frequency),
        usual_numbering=FREQUENCIES.get(habits.conventions.get("numbering", ""), by_month),
        usual_utc="time_zone" in habits.conventions,
    )


def _in_own_years(
    table: Table,
    columns: list[str],
    labels: Sequence[str],
    dates: Dates,
    settings: InputSettings,
    habits: Habits,
) -> tuple[Dates, fiscal.Dating] | None:
    """The dates anew, if their years are fiscal or retail ones."""
    if len(columns) == 1 and dates.spelling.grain == DAILY and np.isnat(dates.values).mean() < 0.5:
        return None
    codes, texts = distinct(date_text(table, columns[:2]))
    headed = [v.is_fiscal(column) for column in columns[:2]]
    if len(columns) == 1:  # an "accounting period" of 2023-04 is April
        headed = [headed[0] and bool(re.search("fisc|gescha|fy", v.squeeze(columns[0])))]
    elif headed[0]:
        texts = rewrite(texts, r"^(\d\d-)", r"FY\1")
    read = [read_numbered(text) for text in texts[:_MOST_PERIODS]]
    each = [period for period in read if period]
    if 2 * len(each) < len(texts) or not each:
        return None
    named = each[0].named
    periods = fiscal.YearParts(
        table.name,
        each,
        grain=each[0].grain or dates.numbering or _named_grain(columns[:2][-1]) or MONTHLY,
        # "Apr 2023" is a month of the calendar, even under "Fiscal month".
        fiscal=each[0].year.fiscal or (headed[0] and len(headed) > 1) or (headed[-1] and not named),
        counted=not named and (headed[-1] or each[0].letter == "p" or not _named_grain(columns[:2][-1])),
        apart=len(columns) > 1 and not v.words(columns[0]) & v.OF_THE_CALENDAR,
        steps=_steps(table, labels, codes, read),
    )
    dating = fiscal.date_periods(periods, settings.fiscal_year, habits.conventions)
    if dating is None:
        return None
    starts = np.full(len(texts), np.datetime64("NaT"), "datetime64[ns]")
    starts[np.flatnonzero([period is not None for period in read])] = dating.starts
    if len(columns) < 3:
        return replace(dates, values=starts[codes], spelling=Spelling("", periods.grain), timed=False), dating
    numbers = pd.to_numeric(table.cells[columns[2]].astype(object), errors="coerce")
    days = pd.Series(starts[codes]) + pd.to_timedelta(numbers.where(numbers.between(1, 31)) - 1, "D")
    return replace(dates, values=days.where(days.dt.day == numbers).to_numpy(), spelling=Spelling("")), dating


def _steps(
    table: Table, labels: Sequence[str], codes: np.ndarray, read: list[Numbered | None]
) -> list[tuple[Numbered, Numbered]]:
    """Each period of a series with the next one in the file."""
    cells, codes = table.cells[:_ROWS_FOR_ORDER], codes[:_ROWS_FOR_ORDER]
    naming = [column for column in labels if v.is_column_name(column) or not holds_numbers(cells[column])]
    series = combine([np.zeros(len(cells), int), *(distinct(cells[column])[0] for column in naming)])
    rows = pd.DataFrame({"series": series, "period": codes}).drop_duplicates()
    rows["following"] = rows.groupby("series")["period"].shift(-1)
    pairs = ((read[a], read[b]) for a, b in rows.dropna()[["period", "following"]].to_numpy(int))
    return [(a, b) for a, b in pairs if a and b]


def _grain(dates: Dates, header: str, settings: InputSettings, habits: Habits, invoices: bool) -> Frequency:
    days = pd.Series(dates.values).dropna()
    if days.empty or dates.spelling.grain not in (DAILY, MONTHLY):
        return dates.spelling.grain
    named = v.words(header)
    usual = WEEKLY if named & v.WEEK else MONTHLY if named & v.MONTH else habits.grain
    grain = infer_grain(days, usual or FREQUENCIES.get(settings.freq or ""))
    if is_finer(MONTHLY, grain) and (
        MONTHLY in (habits.grain, habits.frequency) or settings.freq == "monthly"
    ):
        return grain if habits.grain is None else MONTHLY  # corrections of January, April and July
    if grain == MONTHLY and named & v.QUARTER and not (np.diff(np.unique(days.dt.month)) % 3).any():
        return QUARTERLY  # too few to show it
    if dates.spelling.grain == MONTHLY:
        return grain if grain.months else MONTHLY
    # Invoices are dated by the day, however regularly they happen to fall.
    on_edges = days.dt.is_month_start.all() or days.dt.is_month_end.all()
    single_sales = (invoices or dates.timed) and not (on_edges and days.nunique() > 2)
    return DAILY if single_sales and not named & v.WEEK else grain


def _first_days(days: pd.Series, grain: Frequency, header: str) -> pd.Series:
    if grain == DAILY or days.isna().all():
        return days
    if grain == WEEKLY and v.words(header) & v.ENDING:
        days = days - 6 * DAY
    weekday = usual_weekday(days)
    # A week that is dated a day or two early is still that week.
    early = 2 * DAY if grain == WEEKLY else 0 * DAY
    return period_starts(days + early, grain, weekday).where(days.notna())
