"""Tells the grain of sales from their dates, and the period that a date falls in."""

import numpy as np
import pandas as pd

from previsa.models.periods import FREQUENCIES, MONTHLY, Frequency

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
    days = dates.to_numpy().astype("datetime64[D]")
    if frequency.months:
        months = days.astype("datetime64[M]")
        starts = months - months.astype(int) % frequency.months
    else:
        # Day 0, the first of January 1970, was a Thursday.
        starts = days - (days.astype(int) + 3 - weekday) % frequency.days
    return pd.Series(starts.astype("datetime64[ns]"), dates.index)


def period_end(start: pd.Timestamp, frequency: Frequency) -> pd.Timestamp:
    return frequency.shift(start, 1) - DAY


def usual_weekday(dates: pd.Series) -> int:
    return int(dates.dt.weekday.mode().iloc[0])


def is_finer(grain: Frequency, other: Frequency) -> bool:
    return (grain.months, grain.days) < (other.months, other.days)


def sum_exactly(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Sums y, to the same bits in any order of the rows, sorted by `by`. A column `line` keeps its lowest."""
    keys = np.zeros(len(rows), np.int64)
    for column in by:
        codes, values = pd.factorize(rows[column], sort=True, size_hint=1024)
        keys *= len(values)
        keys += codes
    y = np.nan_to_num(rows["y"].to_numpy(float))
    order = np.argsort(keys) if np.all(y == np.rint(y)) else np.lexsort((y, keys))
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sums = np.add.reduceat(y[order], starts)
    # 0.1 + 0.2 is to be 0.3, and a value that was not summed stays as it was written.
    sums = np.where(np.diff(starts, append=len(y)) > 1, sums.round(8), sums) + 0.0
    columns = {column: rows[column].array.take(order[starts]) for column in by} | {"y": sums}
    if "line" in rows:
        columns["line"] = np.minimum.reduceat(rows["line"].to_numpy()[order], starts)
    return pd.DataFrame(columns, copy=False)
