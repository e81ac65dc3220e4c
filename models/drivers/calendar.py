"""The calendar as terms: holidays and the trade's moving days, working days, and days of the month."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter
from dateutil.relativedelta import SU, TH, relativedelta

from previsa.errors import SettingsError, suggest
from previsa.models.drivers.terms import Term
from previsa.models.panel.periods import Frequency

if TYPE_CHECKING:
    from holidays import HolidayBase

# Stretches of days around an event, each with an effect of its own. The first is reported as the event's.
SHORT = ((0, 0), (-2, -1), (-7, -3), (1, 3))
LONG = (*SHORT, (-14, -8), (-21, -15))
AROUND_A_HOLIDAY = ((0, 0), (-1, -1), (-3, -2), (1, 1))
STRETCHES = {
    "Easter": LONG,
    "Carnival": ((-3, 0), (-10, -4), (1, 4)),
    "Black Friday": SHORT,
    "Mother's Day": SHORT,
    "Ramadan": ((-29, -8), (-36, -30), (-7, -1), (0, 3)),  # counted from the feast that ends it
    "Lunar New Year": ((0, 6), (-7, -1), (-14, -8), (7, 14)),
}
PUBLIC_HOLIDAY = "public holiday"
_ORTHODOX = {"BG", "BY", "CY", "ET", "GE", "GR", "MD", "ME", "MK", "RO", "RS", "RU", "UA"}
# The month, and which of its Sundays. A fixed date needs no entry: the yearly season has it.
_MOTHERS_DAY = {"AR": (10, 3), "NO": (2, 2), "FR": (5, -1), "SE": (5, -1)}
_MOTHERS_DAY |= dict.fromkeys(("ES", "PT", "HU", "LT", "RO"), (5, 1))
_SEASON_HARMONICS = 6


def calendar_terms(periods: pd.DatetimeIndex, frequency: Frequency, region: str | None) -> list[Term]:
    terms = _day_of_month(periods) if frequency.days == 1 else []
    if frequency.months and not region:
        return terms
    years = range(periods[0].year - 1, periods[-1].year + 2)
    edges = periods.append(pd.DatetimeIndex([frequency.shift(periods[-1], 1)])).to_numpy("datetime64[D]")
    for name, days in moving_days(region, years).items():
        terms += _around(name, days, _stretches(STRETCHES[name], frequency), edges)
    if not region:
        return [replace(term, role="calendar") for term in terms]
    public = public_holidays(region, years)
    days = [day for dates in public.values() for day in dates]
    if frequency.months:
        return [*terms, _working_days(edges, days, region, frequency)]
    terms += _around(PUBLIC_HOLIDAY, days, AROUND_A_HOLIDAY if frequency.days == 1 else SHORT[:1], edges)
    for name, dates in public.items():
        stretches = SHORT[:1] if frequency.days == 1 else ((0, 0), (-7, -7))
        terms += _around(f"{PUBLIC_HOLIDAY}: {name}", dates, stretches, edges)
    return terms


def season_terms(span: int, frequency: Frequency) -> list[Term]:
    season = 365.25 / 7 if frequency.days == 7 else frequency.season_length
    angles = (
        2 * np.pi * np.outer(np.arange(1, min(season // 2, _SEASON_HARMONICS) + 1), np.arange(span)) / season
    )
    waves = [wave for wave in (*np.cos(angles), *np.sin(angles)) if np.abs(wave).max() > 1e-6]
    return [Term("season", "season", wave[None].astype(np.float32)) for wave in waves]


def check_region(region: str) -> None:
    _calendar(region, range(2024, 2025))


def public_holidays(region: str, years: range) -> dict[str, list[date]]:
    """Those that recur, by name."""
    calendar = _calendar(region, years)
    named: dict[str, list[date]] = {}
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            named.setdefault(name, []).append(day)
    return {name: days for name, days in named.items() if len(days) > 1}


def moving_days(region: str | None, years: range) -> dict[str, list[date]]:
    """With no country, only the two that most of the world's shops share."""
    country = (region or "").upper().partition("-")[0]
    western = [easter(year, EASTER_WESTERN) for year in years]
    shared = {
        "Easter": [easter(year, EASTER_ORTHODOX) for year in years] if country in _ORTHODOX else western,
        "Black Friday": [date(year, 11, 1) + relativedelta(weekday=TH(4)) + timedelta(1) for year in years],
    }
    if not country:
        return shared
    month, nth = _MOTHERS_DAY.get(country, (5, 2))
    mothers = [
        date(year, month, 1) + relativedelta(day=1 if nth > 0 else 31, weekday=SU(nth)) for year in years
    ]
    return shared | {
        "Carnival": [day - timedelta(47) for day in western],
        "Mother's Day": [day - timedelta(21) for day in western] if country in ("GB", "IE") else mothers,
        "Ramadan": _first_days(_calendar("BH", years), "Eid al-Fitr"),
        "Lunar New Year": _first_days(_calendar("SG", years), "Chinese New Year"),
    }


def _first_days(calendar: "HolidayBase", name: str) -> list[date]:
    days = sorted(calendar.get_named(name))
    return [day for day in days if not any(0 < (day - other).days < 10 for other in days)]


@lru_cache(maxsize=16)
def _calendar(region: str, years: range) -> "HolidayBase":
    import holidays

    country, _, subdivision = region.upper().partition("-")
    try:
        # In English whatever the machine's locale, as the names are published and looked up.
        return holidays.country_holidays(country, subdivision or None, years, expand=False, language="en_US")
    except NotImplementedError:
        supported = holidays.list_supported_countries(include_aliases=False)
        known = [f"{country}-{part}" for part in supported[country]] if country in supported else supported
        raise SettingsError(
            f'No holidays are known for "{region}".{suggest(region.upper(), known)}\n'
            'Give a country\'s two-letter code, as "BR", or one with a subdivision, as "DE-BY".'
        ) from None


def _stretches(daily: tuple[tuple[int, int], ...], frequency: Frequency) -> tuple[tuple[int, int], ...]:
    """Longer periods cannot tell stretches of a few days apart."""
    if frequency.days == 1:
        return daily
    first, last = min(start for start, _ in daily), max(end for _, end in daily)
    if frequency.months:
        return ((first, -1), (0, last))
    weeks = sorted(range(first // 7, last // 7 + 2), key=abs)
    return tuple((7 * week, 7 * week) for week in weeks)


def _around(
    name: str, days: list[date], stretches: tuple[tuple[int, int], ...], edges: np.ndarray
) -> Iterator[Term]:
    """For each stretch, the share of it that each period holds; for a day, whether it lies in it."""
    for number, (start, end) in enumerate(stretches):
        marked = np.unique(np.array(days, "datetime64[D]")[:, None] + np.arange(start, end + 1))
        share = np.diff(np.searchsorted(marked, edges)) / np.minimum(
            end - start + 1, np.diff(edges).astype(int)
        )
        yield Term(name, "calendar" if number else "holiday", share[None].astype(np.float32))


def _working_days(edges: np.ndarray, holidays: list[date], region: str, frequency: Frequency) -> Term:
    """In logs, against the same month of other years, which the season has already."""
    weekend = _calendar(region, range(2024, 2025)).weekend
    week = [day not in weekend for day in range(7)]
    days = pd.Series(np.log(np.busday_count(edges[:-1], edges[1:], week, holidays).clip(1)))
    starts = pd.DatetimeIndex(edges[:-1])
    lengths = np.diff(edges).astype(int)
    fixed = pd.Series([day.month for day in holidays]).sub(1).floordiv(frequency.months).value_counts()
    a_year = fixed.reindex((starts.month - 1) // frequency.months, fill_value=0) / len(
        {d.year for d in holidays}
    )
    usual = np.log((lengths - np.nan_to_num(a_year.to_numpy(float))) * np.mean(week))
    return Term("working days", "holiday", (days.to_numpy() - usual)[None].astype(np.float32))


def _day_of_month(periods: pd.DatetimeIndex) -> list[Term]:
    """Pay days and month ends."""
    day, left = periods.day.to_numpy(), (periods.days_in_month - periods.day).to_numpy()
    angles = 2 * np.pi * np.outer([1, 2], day / (day + left))
    columns = [*np.cos(angles), *np.sin(angles), day == 1, day == 2, day == 15, left == 0, left == 1]
    return [Term("day of the month", "calendar", column[None].astype(np.float32)) for column in columns]
