"""The frequencies of sales, how to tell them from dates, and arithmetic on their periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Frequency:
    """A period is named by its first day. Weeks start on whichever weekday the data starts them."""

    name: str
    noun: str
    season_length: int
    months: int = 0
    days: int = 0

    @property
    def periods_a_year(self) -> int:
        return 12 // self.months if self.months else 364 // self.days

    def shift(self, start: pd.Timestamp, periods: int) -> pd.Timestamp:
        return start + pd.DateOffset(months=self.months * periods, days=self.days * periods)

    def shift_each(self, starts: pd.Series, periods: pd.Series) -> np.ndarray:
        unit, length = ("M", self.months) if self.months else ("D", self.days)
        moved = starts.to_numpy().astype(f"datetime64[{unit}]") + periods.to_numpy(np.int64) * length
        return moved.astype("datetime64[ns]")

    def periods(self, first: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.shift_each(pd.Series([first]), pd.Series(range(count))))

    def distance(self, start: pd.Timestamp | pd.Series, end: pd.Timestamp | pd.Series) -> np.ndarray:
        """Whole periods from `start` to `end`."""
        unit, length = ("M", self.months) if self.months else ("D", self.days)
        ordinals = [np.asarray(side, "datetime64[ns]").astype(f"datetime64[{unit}]") for side in (start, end)]
        return (ordinals[1] - ordinals[0]).astype(np.int64) // length

    def label(self, start: pd.Timestamp) -> str:
        if self.months == 3:
            return f"{start.year}-Q{start.quarter}"
        return f"{start:%Y-%m}" if self.months else f"{start:%Y-%m-%d}"


FREQUENCIES = {
    frequency.name: frequency
    for frequency in (
        Frequency("daily", "day", 7, days=1),
        Frequency("weekly", "week", 52, days=7),
        Frequency("monthly", "month", 12, months=1),
        Frequency("quarterly", "quarter", 4, months=3),
    )
}
MONTHLY = FREQUENCIES["monthly"]
DAILY, WEEKLY, QUARTERLY = FREQUENCIES["daily"], FREQUENCIES["weekly"], FREQUENCIES["quarterly"]
DAY = pd.Timedelta(days=1)
# With this share of the rows on a grid, the others are taken for slips of the pen.
MOSTLY = 0.9
_TELLING_DATES = 6


def infer_grain(dates: pd.Series, usual: Frequency | None = None) -> Frequency:
    """The coarsest grain that `dates` keep to. `usual` decides where they are too few to tell."""
    rows = dates.value_counts().sort_index()
    days, share = pd.DatetimeIndex(rows.index), rows.to_numpy() / rows.sum()
    months = np.unique(days.to_numpy().astype("datetime64[M]")).astype(int)
    once_a_month = len(months) == len(days)
    if usual and len(days) < 3 and (not usual.days or np.all(np.diff(days) % (usual.days * DAY) == 0 * DAY)):
        at_edges = np.all(days.is_month_start) or np.all(days.is_month_end)
        if usual.days or (once_a_month and (at_edges or len(days) == 1)):
            return MONTHLY if usual is QUARTERLY and np.any(np.diff(months) % 3) else usual
    on_one_weekday = np.bincount(days.weekday, share).max()
    steps = np.diff(days) / DAY
    # A few corrections may fall on a coarser grid by chance.
    by_chance = len(days) < _TELLING_DATES and not np.all(days.is_month_start)
    if (usual == DAILY and by_chance) or (usual == WEEKLY and not np.any(steps % 7)):
        return usual
    if len(days) > 1 and on_one_weekday > 1 - 1e-9 and (steps.min() == 7 or not once_a_month):
        return WEEKLY
    if _names_months(days, share, len(months)):
        return QUARTERLY if len(months) > 2 and not np.any(np.diff(months) % 3) else MONTHLY
    # Weeks that are cut at the new year, or dated by their first working day, stray from their weekday.
    if len(days) > 8 and on_one_weekday >= MOSTLY and np.median(steps) == 7:
        return WEEKLY
    return DAILY


def _names_months(days: pd.DatetimeIndex, share: np.ndarray, months: int) -> bool:
    if np.all(days.is_month_start) or np.all(days.is_month_end):
        return True
    if months < 3:
        return False
    if months == len(days) and (np.ptp(days.day) <= 4 or days.day.min() >= 22):
        return True  # the 15th, or the first or last working day
    return max(share[days.is_month_start].sum(), share[days.is_month_end].sum()) >= MOSTLY


def period_starts(dates: pd.Series, frequency: Frequency, weekday: int = 0) -> pd.Series:
    """The first day of the period of each date. Weeks start on `weekday`, Monday being 0."""
    # Dates repeat, and NumPy's calendar is slow.
    codes, distinct = pd.factorize(dates.to_numpy(), use_na_sentinel=False, size_hint=1024)
    days = distinct.astype("datetime64[D]")
    if frequency.months:
        months = days.astype("datetime64[M]")
        starts = months - months.astype(int) % frequency.months
    else:
        # Day 0, the first of January 1970, was a Thursday.
        starts = days - (days.astype(int) + 3 - weekday) % frequency.days
    return pd.Series(starts.astype("datetime64[ns]")[codes], dates.index)


def period_end(start: pd.Timestamp, frequency: Frequency) -> pd.Timestamp:
    return frequency.shift(start, 1) - DAY


def usual_weekday(dates: pd.Series) -> int:
    rows = dates.value_counts()
    return int(np.bincount(rows.index.weekday, rows).argmax())


def is_finer(grain: Frequency, other: Frequency) -> bool:
    return (grain.months, grain.days) < (other.months, other.days)
