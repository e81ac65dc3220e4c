"""Months of four and five whole weeks, and quarters of thirteen, dated by their first or last day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.periods import DAILY, MONTHLY, QUARTERLY, WEEKLY, Frequency, period_starts
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.findings import Finding
from previsa.tasks.reading.fiscal import THIRTEEN_PERIODS
from previsa.tasks.reading.load import Habits

# The 53rd week of a year makes one period a week longer.
_WEEKS = {MONTHLY: (4, 5, 6), QUARTERLY: (13, 14)}
_USUAL_DAYS = {MONTHLY: 30, QUARTERLY: 91}
# Fewer dates may be corrections of single weeks or days.
_TELLING_DATES = 6
_FRIDAY, _SATURDAY = 4, 5


@dataclass(frozen=True)
class RetailPeriods:
    days: pd.Series  # the first day of the month or quarter that each row's period is named after
    grain: Frequency
    edge: str  # "first" or "last": the day of its period that a date is
    finding: Finding


def find_retail_periods(name: str, days: pd.Series, header: str, habits: Habits) -> RetailPeriods | None:
    """Each is named after the month that holds most of its days. None if the dates are not such periods."""
    dates = pd.DatetimeIndex(days.unique()).dropna().sort_values()
    edge = habits.conventions.get("retail_periods")
    on_edges = dates.is_month_start.all() or dates.is_month_end.all()
    if dates.weekday.nunique() != 1 or (on_edges and not (edge and len(dates) == 1 and dates.day[0] > 1)):
        return None
    weeks = np.asarray(np.diff(dates) // np.timedelta64(7, "D"))
    if edge and habits.grain in _WEEKS and np.all(weeks >= min(_WEEKS[habits.grain])):
        grain = habits.grain
    else:
        finer = habits.grain in (DAILY, WEEKLY) or v.words(header) & v.WEEK
        fitting = [each for each, lengths in _WEEKS.items() if 2 * np.isin(weeks, lengths).sum() > len(weeks)]
        if not fitting or weeks.min() < min(_WEEKS[fitting[0]]) or (finer and len(dates) < _TELLING_DATES):
            return None
        grain, edge = fitting[0], _edge(dates, header)
    if "4,4,4," in "".join(f"{count}," for count in np.where(weeks > 9, 0, weeks)) and _mostly_four(weeks):
        raise DataError(f"{name} has a total every four weeks. {THIRTEEN_PERIODS}")
    lengths = np.where(np.isin(weeks, _WEEKS[grain]), 7 * weeks, _USUAL_DAYS[grain])
    if edge == "first":
        middles = dates + pd.to_timedelta(np.r_[lengths, _USUAL_DAYS[grain]] // 2, "D")
    else:
        middles = dates - pd.to_timedelta(np.r_[_USUAL_DAYS[grain], lengths] // 2, "D")
    named = period_starts(pd.Series(middles, dates), grain)
    adjacent = np.isin(weeks, _WEEKS[grain])
    if np.any(grain.distance(named[:-1], named[1:])[adjacent] != 1):
        raise DataError(
            f"{name} has periods of whole weeks that do not fall one into each {grain.noun}. "
            "Export the sales by week or by day."
        )
    summary = (
        f"its dates are the {edge} days of periods of whole weeks, as in a 4-4-5 calendar. "
        f"Each was read as the {grain.noun} that holds most of its days."
    )
    finding = Finding(
        "retail_periods", "warning", 1, summary, [f"{dates[0]:%Y-%m-%d} as {grain.label(named.iloc[0])}"]
    )
    return RetailPeriods(pd.Series(named.reindex(days).to_numpy(), days.index), grain, edge, finding)


def _mostly_four(weeks: np.ndarray) -> bool:
    """A firm that changes from 5-4-4 to 4-4-5 has more short periods in a row, but only once."""
    return bool(np.mean(weeks == 4) > 0.8)


def _edge(dates: pd.DatetimeIndex, header: str) -> str:
    if v.words(header) & v.BEGINNING:
        return "first"
    if v.words(header) & v.ENDING:
        return "last"
    if dates.day.min() >= 22 and dates.to_period("M").is_unique:
        return "last"  # such as the last Friday of each month
    return "last" if dates.weekday[0] in (_FRIDAY, _SATURDAY) and dates.day.max() > 15 else "first"
