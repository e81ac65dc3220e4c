"""How numbers and periods read to a planner. assets/format.js shows numbers the same way."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from previsa.models.panel.periods import Frequency

MOST_DECIMALS = 6
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def as_shown(values: np.ndarray) -> np.ndarray:
    """Whole numbers from 100 up, and three significant digits below."""
    size = np.clip(np.nan_to_num(np.abs(values)), 10.0**-MOST_DECIMALS, 100)
    factor = 10 ** np.minimum(2 - np.floor(np.log10(size)), MOST_DECIMALS)
    return np.round(values * factor) / factor + 0.0


def units(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    shown = f"{float(as_shown(np.asarray(value, float))):,.{MOST_DECIMALS}f}"
    return shown.rstrip("0").rstrip(".").replace("-", "−")


def percent(share: float, signed: bool = False) -> str:
    if not np.isfinite(share):
        return "–"
    size = f"{abs(share):,.1%}" if abs(share) < 0.9995 else f"{abs(share):,.0%}"
    sign = "" if size == "0.0%" else "−" if share < 0 else "+" if signed else ""
    return sign + size


def more_or_less(share: float) -> str:
    """To be followed by what it is compared with."""
    size = percent(abs(share))
    return "the same as" if size == "0.0%" else f"{size} {'more' if share > 0 else 'less'} than"


def period_name(start: pd.Timestamp, frequency: Frequency) -> str:
    if frequency.months == 3:
        return f"Q{start.quarter} {start.year}"
    return f"{MONTHS[start.month - 1]} {start.year}" if frequency.months else day_name(start)


def day_name(day: pd.Timestamp) -> str:
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


def end_name(start: pd.Timestamp, frequency: Frequency) -> str:
    """A week ends on its last day; other periods go by their own name."""
    return period_name(start + pd.Timedelta(days=max(frequency.days - 1, 0)), frequency)


def span_name(periods: Sequence[pd.Timestamp], frequency: Frequency) -> str:
    first_name, last_name = period_name(periods[0], frequency), end_name(periods[-1], frequency)
    return first_name if first_name == last_name else f"{first_name} to {last_name}"


def during(start: pd.Timestamp, frequency: Frequency) -> str:
    opening = {1: "on", 7: "in the week of"}.get(frequency.days, "in")
    return f"{opening} {period_name(start, frequency)}"


def season_positions(periods: pd.DatetimeIndex, frequency: Frequency) -> tuple[np.ndarray, list[str]]:
    """Each period's place in the season, and the names of the places."""
    if frequency.months == 3:
        return periods.quarter.to_numpy() - 1, ["Q1", "Q2", "Q3", "Q4"]
    if frequency.months:
        return periods.month.to_numpy() - 1, MONTHS
    if frequency.days == 1:
        return periods.weekday.to_numpy(), WEEKDAYS
    weeks = periods.isocalendar()["week"].to_numpy(int)
    return np.minimum(weeks, 52) - 1, [f"W{week}" for week in range(1, 53)]
