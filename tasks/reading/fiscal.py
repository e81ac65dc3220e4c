"""Dates the periods of fiscal years, and the weeks of retail years, which have a 53rd when ISO has none."""

import datetime
import json
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from previsa.errors import DataError, SettingsError
from previsa.models.panel.periods import MONTHLY, QUARTERLY, WEEKLY, Frequency
from previsa.tasks.reading.findings import Finding, quoted
from previsa.tasks.reading.numbering import LAST_SPECIAL_PERIOD, Numbered, Year, read_year

THIRTEEN_PERIODS = (
    "A year of thirteen four-week periods does not fit into months, and cannot be forecast. "
    "Export the sales by week or by day."
)
_ORDERLY_SHARE, _LEAST_STEPS = 0.8, 3
_WEEK = datetime.timedelta(weeks=1)


@dataclass(frozen=True)
class FiscalYear:
    name: int
    first: datetime.date
    weekday: int = 0  # on which its weeks start

    @classmethod
    def parse(cls, text: str) -> "FiscalYear":
        name, _, start = (part.strip() for part in text.partition("="))
        year, by_month = read_year(name), bool(re.fullmatch(r"\d{4}-\d\d", start))
        first = pd.to_datetime(start + "-01" * by_month, format="%Y-%m-%d", errors="coerce")
        if year is None or pd.isna(first) or abs(first.year - year.number) > 1:
            raise SettingsError(
                f"--fiscal-year cannot be {quoted(text)}. Give a year's name and its first month, as "
                "2023=2023-04 or 2024=2023-04; for weeks its first day, as 2023=2023-01-29."
            )
        return cls(year.number, first.date(), 0 if by_month else first.weekday())

    @property
    def month(self) -> int:
        """A year that begins on 29 January begins with February."""
        return (self.first + 2 * _WEEK).month

    def first_month(self, year: Year) -> np.datetime64:
        month = np.datetime64(self.first + 2 * _WEEK, "M")
        named = month.astype(object).year if year.spans else self.name
        return month + 12 * (year.number - named)

    def first_week(self, year: Year) -> datetime.date:
        """Its weekday that is nearest to the first of the month, or to the day that was told."""
        month = self.first_month(year).astype("datetime64[D]").astype(object)
        near = (
            abs(self.first_month(Year(self.name, False, False)) - np.datetime64(self.first)).astype(int) <= 3
        )
        day = (
            month
            if near
            else (pd.Timestamp(self.first) + pd.DateOffset(years=year.number - self.name)).date()
        )
        return day + datetime.timedelta((self.weekday - day.weekday() + 3) % 7 - 3)


@dataclass(frozen=True)
class YearParts:
    """The distinct periods of a file, and what it shows of them."""

    name: str  # of the file
    each: list[Numbered]
    grain: Frequency
    fiscal: bool  # by a header or the spelling
    counted: bool  # a header calls them periods, and not months
    apart: bool  # the year has a column of its own
    steps: list[tuple[Numbered, Numbered]]  # each row of a series with the next


@dataclass(frozen=True)
class Dating:
    starts: np.ndarray  # of each of the periods
    conventions: dict[str, str]
    findings: list[Finding] = field(default_factory=list)


def date_periods(periods: YearParts, told: str | None, usual: dict[str, str]) -> Dating | None:
    """None if they are periods of the calendar. `usual` are the conventions of earlier loads."""
    told = told or usual.get("fiscal_year")
    numbers = {each.number for each in periods.each}
    if periods.grain == MONTHLY and 13 in numbers and 12 in numbers and max(numbers) <= LAST_SPECIAL_PERIOD:
        raise DataError(
            f"{periods.name} has a period 13. {THIRTEEN_PERIODS} "
            "If it holds only closing entries, leave it out with --where."
        )
    applies = periods.fiscal or periods.apart or any(each.letter == "p" for each in periods.each)
    if periods.grain == WEEKLY:
        if periods.fiscal and not told:
            raise _ask(periods, "the first day of one, as --fiscal-year 2023=2023-01-29")
        return _date_weeks(periods, FiscalYear.parse(told) if told and applies else None, told, usual)
    steps = _in_order(periods.steps) if periods.grain == MONTHLY else []
    wraps = any(a.year == b.year and b.number == 1 for a, b in steps)
    opens = {b.number for a, b in steps if b.year.number == a.year.number + 1}
    named = all(each.named for each in periods.each)
    if not (wraps or periods.fiscal or (told and applies and not (opens == {1} and not periods.counted))):
        return None
    findings = []
    if not told:
        told = _settled(periods, steps, opens, wraps, named)
        summary = f"by the order of its months, fiscal years were read as with --fiscal-year {told}."
        findings.append(Finding("fiscal_year", "warning", 1, summary))
    year = FiscalYear.parse(told)
    readings = {way: _months(periods, year, way) for way in ("calendar", "fiscal")}
    way = (
        "calendar" if named or wraps else "fiscal" if periods.counted or periods.grain == QUARTERLY else None
    )
    way = way or usual.get("month_numbers") or ("calendar" if not periods.fiscal else None)
    if not way:
        whole = [each for each, months in readings.items() if _unbroken(months)]
        way = whole[0] if len(whole) == 1 else "fiscal" if steps else "calendar"
        if len(whole) != 1 and not np.array_equal(readings["calendar"], readings["fiscal"]):
            first = f"{year.first + 2 * _WEEK:%B}" if way == "fiscal" else "January"
            summary = f'month 1 was read as {first}. If it is not, write the months by name or as "P01".'
            findings.append(Finding("fiscal_year", "warning", 1, summary))
    numbered = {"month_numbers": way} if periods.grain == MONTHLY and not named else {}
    return Dating(readings[way].astype("datetime64[ns]"), {"fiscal_year": told, **numbered}, findings)


def _ask(periods: YearParts, what: str) -> DataError:
    return DataError(
        f"{periods.name} counts in fiscal years, and does not say when they begin. Give {what}. "
        "If they are calendar years, give --fiscal-year 2023=2023-01."
    )


def _in_order(steps: list[tuple[Numbered, Numbered]]) -> list[tuple[Numbered, Numbered]]:
    """The steps from a month to the next, earlier first. None if the rows are in no such order."""
    for pairs in (steps, [(b, a) for a, b in steps]):
        onward = [(a, b) for a, b in pairs if b.number == a.number % 12 + 1]
        if len(onward) >= max(_LEAST_STEPS, _ORDERLY_SHARE * len(pairs)):
            return onward
    return []


def _settled(
    periods: YearParts, steps: list[tuple[Numbered, Numbered]], opens: set[int], wraps: bool, named: bool
) -> str:
    """The fiscal year that the file shows: one like 2023/24 with its first month, or one of the calendar."""
    year = periods.each[0].year
    unreached = set(range(1, 13)) - {b.number for a, b in steps if a.year == b.year}
    firsts = opens or unreached
    if len(firsts) == 1 and ((year.spans and wraps) or (named and not year.spans and firsts == {1})):
        shown = f"{year.number}={year.number}-{min(firsts):02d}"
        if _unbroken(_months(periods, FiscalYear.parse(shown), "calendar")):
            return shown
    month = min(firsts) if wraps and len(firsts) == 1 else 4
    raise _ask(
        periods,
        f"the first month of one: --fiscal-year {year.number}={year.number}-{month:02d} if it began in "
        f"{year.number}, or {year.number}={year.number - 1}-{month:02d} if it ended then",
    )


def _months(periods: YearParts, year: FiscalYear, way: str) -> np.ndarray:
    """A quarter is named after the calendar's quarter that holds its middle month."""
    firsts = np.array([year.first_month(each.year) for each in periods.each])
    numbers = np.array([each.number for each in periods.each]) - 1
    if periods.grain == QUARTERLY:
        middles = firsts + 3 * numbers + 1
        months = middles - middles.astype(int) % 3
    else:
        months = firsts + (numbers if way == "fiscal" else (numbers - firsts.astype(int)) % 12)
    return np.where(numbers < periods.grain.periods_a_year, months, np.datetime64("NaT"))


def _unbroken(months: np.ndarray) -> bool:
    return bool(np.all(np.diff(np.unique(months[~np.isnat(months)])).astype(int) == 1))


def _date_weeks(
    periods: YearParts, year: FiscalYear | None, told: str | None, usual: dict[str, str]
) -> Dating | None:
    """Each year starts when the one before ends, after its 52 or 53 weeks."""
    long = {each.year.number for each in periods.each if each.number == 53}
    unlike_iso = sorted(number for number in long if datetime.date(number, 12, 28).isocalendar().week == 52)
    starts = {
        int(name): datetime.date.fromisoformat(day)
        for name, day in json.loads(usual.get("weeks", "{}")).items()
    }
    if not (year or unlike_iso or starts):
        return None
    if any(number + 1 in long for number in long):
        raise DataError(
            f"{periods.name} has a week 53 in one year after another, so its weeks are cut at the new year. "
            "Export the first day of each week, or the sales by day."
        )
    findings = []
    if not starts:
        first = min((each.year for each in periods.each), key=lambda each: each.number)
        if year and any(each.year.number == year.name for each in periods.each):
            first = Year(year.name, True, first.spans)
        starts[first.number] = (
            year.first_week(first) if year else datetime.date.fromisocalendar(first.number, 1, 1)
        )
        summary = (
            f"week 53 of {unlike_iso[:1] and unlike_iso[0]} is none of ISO's, so weeks were counted on from "
            f"{starts[first.number]}. If that is not the first day of {first.number}, "
            "give it with --fiscal-year."
        )
        findings.append(Finding("retail_weeks", "warning", int(year is None), summary))
    years = [each.year.number for each in periods.each]
    for number in range(min(starts), max(years) + 1):
        if number in long or (number + 1 not in starts and number < max(years)):
            starts[number + 1] = starts[number] + (52 + (number in long)) * _WEEK
    for number in range(min(starts) - 1, min(years) - 1, -1):
        starts[number] = starts[number + 1] - (52 + (number in long)) * _WEEK
    days = [
        starts[each.year.number] + (each.number - 1) * _WEEK if each.number <= 53 else None
        for each in periods.each
    ]
    conventions = {"weeks": json.dumps({name: day.isoformat() for name, day in sorted(starts.items())})}
    return Dating(
        np.array(days, "datetime64[ns]"),
        conventions | ({"fiscal_year": told} if year and told else {}),
        findings,
    )
