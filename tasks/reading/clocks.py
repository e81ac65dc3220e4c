"""Times of day, and midnights of the firm's own time zone that were written in UTC."""

import numpy as np
import pandas as pd

from previsa.tasks.reading.grid import TEXT, distinct, rewrite

# The time of day and the offset are cut off, not applied: a sale keeps its local date.
CLOCK = (
    r"(?:[Tt]|,? +|:)(\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.? ?[Mm]\.?)?)"
    r"(?: ?(?:[Zz]|[A-Z]{3,4}))?(?: ?[-+]\d\d(?::?\d\d)?)?$"
)
_UTC = r".*\d ?(?:[Zz]|UTC|GMT|(?:UTC|GMT)? ?[-+]00(?::?00)?)"
# Seconds or milliseconds since 1970, as JSON has its dates.
_EPOCH = r"(?:/Date\()?(1\d{9}|(?:9|1\d)\d{11})(?:\+0000)?(?:\)/)?"
_HOUR, _DAY = np.timedelta64(1, "h"), np.timedelta64(24, "h")


def times_of_day(column: pd.Series) -> np.ndarray:
    """timedelta64[ns]; NaT where a cell has none."""
    codes, clocks = distinct(rewrite(spell_epochs(column), f"^.*?{CLOCK}", r"\1"))
    parts = clocks.astype(object).str.extract(r"^(\d\d?)[:h](\d\d)(?::(\d\d(?:\.\d+)?))?[^AaPp]*([AaPp])?")
    hours, minutes, seconds = (parts[number].astype(float) for number in range(3))
    hours = hours.where(parts[3].isna(), hours % 12 + 12 * parts[3].isin(["P", "p"]))
    elapsed = pd.to_timedelta(3600 * hours + 60 * minutes + seconds.fillna(0), unit="s")
    return elapsed.dt.floor("us").to_numpy()[codes]


def spell_epochs(stamps: pd.Series) -> pd.Series:
    if not 2 * stamps[:100].str.fullmatch(_EPOCH).sum() > len(stamps[:100]):
        return stamps
    counts = rewrite(stamps.where(stamps.str.fullmatch(_EPOCH)), _EPOCH, r"\1").astype("float64[pyarrow]")
    numbers = counts.to_numpy(float, na_value=np.nan)
    seconds = pd.Series(np.where(numbers > 1e11, numbers // 1000, numbers), stamps.index)
    return pd.to_datetime(seconds, unit="s").dt.strftime("%Y-%m-%d %H:%M:%SZ").astype(TEXT).fillna(stamps)


def local_days(stamps: pd.Series, days: np.ndarray, usual: bool) -> np.ndarray | None:
    """The local dates of stamps whose own dates are `days`. None unless they are midnights moved to UTC.

    The signs are two times an hour apart, as summer time makes them, or that all come to start a month or a
    week. `usual` says that earlier loads were written so.
    """
    times = times_of_day(stamps)
    read = ~np.isnat(days) & ~np.isnat(times)
    if not read.any():
        return None
    # Ends of days, as 23:59:59, are a second before a midnight.
    closing = (times[read] % np.timedelta64(1, "m") >= np.timedelta64(59, "s")).all()
    times = (times + closing * np.timedelta64(1, "s")).astype("timedelta64[s]")
    clocks = np.unique(times[read] % _DAY)
    summer = len(clocks) == 2 and clocks[1] - clocks[0] in (_HOUR, 23 * _HOUR)
    # Noon is what programs write to keep a date safe from time zones.
    if (clocks % np.timedelta64(15, "m")).any() or (list(clocks) == [12 * _HOUR] and not usual):
        return None
    midnights = days + np.where(times >= 11 * _HOUR, _DAY, 0 * _DAY)
    local = midnights - closing * _DAY
    if np.array_equal(local[read], days[read]):
        return None
    starts = pd.DatetimeIndex(midnights[read])
    by_month = starts.is_month_start.all()
    by_week = starts.nunique() > 2 and (starts.weekday == 0).all()
    if stamps[read].str.fullmatch(_UTC).all():
        moved = by_month or summer or ((by_week or usual) and len(clocks) == 1)
    else:
        moved = by_month and (summer or usual) and not stamps.str.contains(r":\d\d ?[-+]\d\d").any()
    return np.where(read, local, days) if moved else None
