"""Year-to-date figures: tells them from sales that merely rise, and takes their differences."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.periods import DAILY
from previsa.settings.inputs import InputSettings
from previsa.tasks.reading.figures import is_running
from previsa.tasks.reading.findings import Finding, quoted
from previsa.tasks.reading.fiscal import FiscalYear
from previsa.tasks.reading.load import Load

_SERIES_JUDGED = 300
# Returns make a running total fall now and then. Sales fall about every other period.
_RISING_SHARE, _LEAST_RISING_SHARE = 0.95, 0.75
_LEAST_STEPS = 9
# A year's first period has 1/12 of the year before, or 1/4 by quarters. A season's peak falls less far.
_RESTART = {1: 0.2, 3: 0.4}
# After n periods, a running total is about n times its first.
_PILING, _LEAST_PILING = (0.6, 2.0), 3
_ADVICE = (
    "Give --year-to-date to take their differences, or --no-year-to-date if they are each period's sales."
)


def without_running_totals(load: Load, settings: InputSettings) -> Load:
    told, name = settings.year_to_date, load.layout.measure or load.layout.quantity
    if told is False or (load.layout.itemised and not told and not is_running(name)):
        return _remembering(load, False)
    if told or (told is None and "year_to_date" in load.habits.conventions and is_running(name)):
        return _differences(load, settings)
    if is_running(name):
        raise DataError(f"{load.name}: {quoted(name)} holds year-to-date figures, by its name. {_ADVICE}")
    if "year_to_date" in load.habits.conventions:
        raise DataError(f"{load.name}: earlier loads held year-to-date figures. Does this one? {_ADVICE}")
    codes = load.rows["unique_id"].cat.codes
    steps = _steps(load.rows[codes % max(1, len(load.ids) // _SERIES_JUDGED) == 0]).dropna()
    month = _restart_month(steps, load)
    within = steps[~_crosses(steps, month, load)] if month else steps
    moving = within[within["y"] != within["before"]]
    if len(moving) < _LEAST_STEPS or (moving["y"] > moving["before"]).mean() < _RISING_SHARE:
        return load
    if month:
        raise DataError(
            f"{load.name} seems to hold year-to-date figures: they rise through each year, "
            f"and start again in {pd.Timestamp(2000, month, 1):%B}. {_ADVICE}"
        )
    # Without a second year, a launch looks the same. It is rare for several series at once.
    series = within.groupby("unique_id", observed=True)
    times = series["y"].last() / series["before"].first() / (series.size() + 1)
    piling = times.between(*_PILING) & (series.size() >= _LEAST_STEPS // 2)
    likely = piling.mean() > 0.8
    one_year = load.first.month == 1 and load.first.year == load.rows["ds"].max().year
    if likely and one_year and piling.sum() >= _LEAST_PILING:
        raise DataError(f"{load.name} seems to hold year-to-date figures: all its series pile up. {_ADVICE}")
    summary = "the sales only ever rise, as year-to-date figures do. If they are, give --year-to-date."
    return replace(load, table=load.table.noting(Finding("year_to_date", "warning", int(likely), summary)))


def _remembering(load: Load, running: bool) -> Load:
    conventions = {name: value for name, value in load.habits.conventions.items() if name != "year_to_date"}
    conventions |= {"year_to_date": "yes"} if running else {}
    return replace(load, habits=replace(load.habits, conventions=conventions))


def _steps(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows in order, each with the date (`since`) and the figure (`before`) of the one before it."""
    ordered = rows.dropna().sort_values(["unique_id", "ds"], kind="stable")
    earlier = ordered.groupby("unique_id", observed=True)[["ds", "y"]].shift()
    return ordered.assign(since=earlier["ds"], before=earlier["y"])


def _years(days: pd.Series, first_month: int, load: Load) -> pd.Series:
    middles = days + pd.Timedelta(days=load.grain.days // 2)
    return middles.dt.year - (middles.dt.month < first_month)


def _crosses(steps: pd.DataFrame, first_month: int, load: Load) -> pd.Series:
    return _years(steps["ds"], first_month, load) != _years(steps["since"], first_month, load)


def _restart_month(steps: pd.DataFrame, load: Load) -> int | None:
    """The month in which the figures fall to a fraction, in every year."""
    fraction = _RESTART.get(load.grain.months, _RESTART[1])
    sums = steps.groupby(["since", "ds"], as_index=False)[["y", "before"]].sum()
    sums = sums[sums["before"] > 0]
    if sums.empty:
        return None
    steepest = sums["ds"][(sums["before"] - sums["y"]).idxmax()] + pd.Timedelta(days=load.grain.days // 2)
    turns = sums[_crosses(sums, steepest.month, load)].groupby("ds")[["y", "before"]].sum()
    yearly = turns.groupby(_years(turns.index.to_series(), steepest.month, load)).sum()
    return steepest.month if len(yearly) and (yearly["y"] < fraction * yearly["before"]).all() else None


def _differences(load: Load, settings: InputSettings) -> Load:
    if load.rows.dropna().duplicated(["unique_id", "ds"]).any():
        raise DataError(
            f"{load.name} has several rows for a series and date, so --year-to-date cannot take differences. "
            "Name the columns that tell them apart with --key."
        )
    steps = _steps(load.rows)
    later = steps.dropna()
    fiscal = settings.fiscal_year or load.habits.conventions.get("fiscal_year")
    month = _first_month(later, load, FiscalYear.parse(fiscal).month if fiscal else None)
    fresh = _crosses(steps, month, load) if month else steps["since"].isna()
    within = steps[~fresh]
    if (within["y"] < within["before"]).sum() > max(1, (1 - _LEAST_RISING_SHARE) * len(within)):
        raise DataError(f"{load.name}: its figures often fall within a year, so they are not --year-to-date.")
    y = load.rows["y"].copy()
    y[steps.index] = (steps["y"] - steps["before"].mask(fresh, 0)).round(8)
    first = pd.DataFrame({"ds": [load.first], "since": [load.grain.shift(load.first, -1)]})
    opens = month is not None and _crosses(first, month, load)[0]
    unknown = (load.rows["ds"] == load.first).to_numpy() & (not opens)
    if unknown.all():
        raise DataError(
            f"{load.name} has year-to-date figures for one {load.grain.noun} only. "
            f"Export the {load.grain.noun} before it too."
        )
    summary = (
        f"the running totals of {load.grain.label(load.first)} hold earlier sales too, and were left out."
    )
    table = load.table.noting(Finding("year_to_date", "warning", int(unknown.any()), summary))
    return _remembering(replace(load, table=table, rows=load.rows.assign(y=y)).take(~unknown), True)


def _first_month(steps: pd.DataFrame, load: Load, told: int | None) -> int | None:
    """None if the totals do not start again, or nothing shows when."""
    sums = steps.groupby("ds")[["y", "before"]].sum()
    falls = sums[sums["y"] < 0.75 * sums["before"]]
    if len(falls):
        steepest = (falls["before"] - falls["y"]).idxmax() + pd.Timedelta(days=load.grain.days // 2)
        return int(steepest.month)
    month = told or 1
    if len(steps) and _crosses(steps, month, load).any():
        return None
    # A January that holds far more than the months after it is in the middle of a fiscal year.
    usual = np.median(sums["y"] - sums["before"]) if len(sums) else np.inf
    opening = load.rows["y"][load.rows["ds"] == load.first].sum()
    return month if told or load.grain == DAILY or opening <= 3 * usual else None
