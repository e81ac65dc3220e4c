"""Checks a caller's frame of sales, and sums it to one row a series and period."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from previsa.errors import DataError, SettingsError
from previsa.models.panel.periods import (
    DAILY,
    WEEKLY,
    Frequency,
    infer_grain,
    is_finer,
    period_starts,
    usual_weekday,
)
from previsa.models.panel.sales_calendar import SalesCalendar
from previsa.models.panel.sums import sum_exactly

COLUMNS = ["unique_id", "ds", "y"]
GAP_YEARS = 3


def as_pandas(frame: Any, name: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        other = nw.from_native(frame, pass_through=True)
        if not isinstance(other, nw.DataFrame | nw.LazyFrame):
            raise DataError(f"{name} must be a pandas, Polars or Arrow table, not a {type(frame).__name__}.")
        frame = (other.collect() if isinstance(other, nw.LazyFrame) else other).to_pandas()
    return frame.set_axis(pd.RangeIndex(len(frame)), copy=False)


def typed_sales(sales: pd.DataFrame) -> pd.DataFrame:
    """unique_id as text, ds as days and y as numbers, or NaN where it is blank."""
    if any(list(sales.columns).count(name) != 1 for name in COLUMNS):
        raise DataError(f"sales needs the columns {COLUMNS}, once each, and has {list(sales.columns)[:12]}.")
    if sales.empty:
        raise DataError("sales has no rows.")
    given = sales[COLUMNS]
    refuse(given, given["unique_id"].isna(), "unique_id is missing", "Name their series")
    rows = pd.DataFrame({"unique_id": as_text(given["unique_id"]), "ds": as_dates(given["ds"])})
    if rows["unique_id"].nunique() != given["unique_id"].nunique():
        raise DataError("unique_id mixes types, as 7 and '7'. Make it all text.")
    refuse(given, rows["ds"].isna(), "ds is not a date", "Convert it with pd.to_datetime and its format")
    rows["y"] = pd.to_numeric(given["y"], errors="coerce").to_numpy(float, na_value=np.nan)
    refuse(given, ~np.isfinite(rows["y"]) & given["y"].notna(), "y is not a finite number", "Correct them")
    return rows


def without_blank_edges(rows: pd.DataFrame, blank_is_unknown: bool) -> pd.DataFrame:
    """A melted wide table has blanks before each launch and after each end, and so has a plan."""
    known = rows["ds"].where(rows["y"].notna()).groupby(rows["unique_id"])
    first, last = known.transform("min"), known.transform("max")
    outside = (rows["ds"] < first) | (rows["ds"] > (last.max() if blank_is_unknown else last))
    refuse(rows, first.isna(), "y is missing throughout the series", "Drop them")
    if not blank_is_unknown:
        advice = 'Fill them, drop them if nothing was sold, or give missing_rows="unknown"'
        refuse(rows, rows["y"].isna() & ~outside, "y is missing", advice)
    return rows[~outside]


def tidy_sales(
    rows: pd.DataFrame, told: Frequency | None, *, gaps_are_zero: bool = True
) -> tuple[pd.DataFrame, Frequency, Frequency, list[str]]:
    """One row a series and period; the grain of `rows`; the frequency; and what to warn the caller of."""
    rows = rows.fillna({"y": 0.0})
    grain = infer_grain(rows["ds"], told)
    frequency = told or grain
    if is_finer(frequency, grain) or (grain == WEEKLY and frequency != WEEKLY):
        raise SettingsError(
            f"The sales are {grain.name}, which cannot be made into {frequency.noun}s. Leave out freq."
        )
    weekday = usual_weekday(rows["ds"]) if grain == WEEKLY else 0
    rows["ds"] = period_starts(rows["ds"], grain, weekday)
    if grain == frequency:
        advice = "Sum or drop them" + (', or give freq="monthly"' if grain == DAILY else "")
        refuse(rows, rows.duplicated(["unique_id", "ds"]), f"a series' {grain.noun} comes twice", advice)
    if grain == frequency and told is None:
        _check_regular(rows, grain)
    notes: list[str] = []
    if grain != frequency:
        rows, notes = _sum_whole_periods(rows, grain, frequency)
    rows = rows.sort_values(["unique_id", "ds"])
    steps = rows.groupby("unique_id")["ds"].diff()
    refuse(
        rows,
        steps > pd.Timedelta(days=366 * GAP_YEARS),
        f"ds follows a gap of over {GAP_YEARS} years",
        "Fix the year, or fill the gap with zeros",
    )
    spans = rows.groupby("unique_id")["ds"].agg(["min", "max", "size"])
    gaps = int((frequency.distance(spans["min"], spans["max"]) + 1 - spans["size"]).sum())
    if gaps and gaps_are_zero:
        notes.append(
            f"{frequency.noun.capitalize()}s without a row inside a series were read as zero "
            f'sales ({gaps:,} in all). If they are not, give missing_rows="unknown".'
        )
    if negative := int((rows["y"] < 0).sum()):
        notes.append(f"Negative sales were read as zero ({negative:,} in all).")
    return rows.assign(y=rows["y"].clip(lower=0)), grain, frequency, notes


def as_text(column: pd.Series) -> pd.Series:
    """A blank stays null, and 7.0 is "7", since one blank makes pandas' integers floats."""
    codes, distinct = pd.factorize(column)
    text = [
        f"{value:.0f}" if isinstance(value, float) and value % 1 == 0 else str(value) for value in distinct
    ]
    return pd.Series(np.array([*text, None], object)[codes], column.index)


def _check_regular(rows: pd.DataFrame, grain: Frequency) -> None:
    """Yearly sales fit the grid of quarters, and would be read as three zeros and a peak."""
    rows = rows.sort_values(["unique_id", "ds"])
    later = rows[rows["unique_id"] == rows["unique_id"].shift()]
    steps = grain.distance(rows["ds"].shift()[later.index], later["ds"])
    if len(steps) > 1 and steps.min() > 1:
        raise DataError(
            f"The rows of a series are at least {steps.min()} {grain.noun}s apart. Sales must be daily, "
            "weekly, monthly or quarterly; if they are, and sparse, give freq."
        )


def as_dates(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    if pd.api.types.is_numeric_dtype(column):
        raise DataError(f"{column.name} holds numbers, which do not tell the season. Convert it to dates.")
    if not pd.api.types.is_datetime64_any_dtype(column):
        # Only year first: 03/04/2024 could be either month. A time and an offset are cut off.
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        days = pd.Series(distinct.astype(str)).str.replace(r"[T ]\d.*", "", regex=True)
        read = pd.to_datetime(days.where(days.str.match(r"\d{4}-\d")), format="ISO8601", errors="coerce")
        column = read[codes].set_axis(column.index)
    local = column.dt.tz_localize(None).astype("datetime64[us]")
    return local.where(local.dt.year.between(1700, 2200)).astype("datetime64[ns]").dt.normalize()


def _sum_whole_periods(
    rows: pd.DataFrame, grain: Frequency, frequency: Frequency
) -> tuple[pd.DataFrame, list[str]]:
    periods = period_starts(rows["ds"], frequency)
    if grain == DAILY:
        calendar = SalesCalendar(rows["ds"])
        first, last = calendar.first_whole(frequency, 0), calendar.last_whole(rows["ds"].max(), frequency, 0)
    else:
        edges = period_starts(
            pd.Series([grain.shift(rows["ds"].min(), -1), grain.shift(rows["ds"].max(), 1)]), frequency
        )
        first, last = frequency.shift(edges[0], 1), frequency.shift(edges[1], -1)
    whole = periods.between(first, last)
    if not whole.any():
        raise DataError(f"The sales cover no complete {frequency.noun}.")
    notes = [
        f"{frequency.label(period)} is incomplete, and was left out."
        for period in periods[~whole].drop_duplicates()
    ]
    return sum_exactly(rows.assign(ds=periods)[whole], ["unique_id", "ds"]), notes


def refuse(rows: pd.DataFrame, bad: pd.Series, problem: str, advice: str) -> None:
    if bad.any():
        shown = rows[bad][:5].to_string(index=False)
        raise DataError(f"In {bad.sum():,} of {len(rows):,} rows, {problem}. {advice}.\n{shown}")
