"""Reads a column of dates in one spelling."""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from previsa.models.panel.periods import DAILY, MONTHLY, QUARTERLY, WEEKLY, Frequency
from previsa.tasks.reading.clocks import CLOCK, local_days, spell_epochs
from previsa.tasks.reading.findings import quoted
from previsa.tasks.reading.grid import distinct, rewrite
from previsa.tasks.reading.numbering import bare_numbers_mean
from previsa.tasks.reading.vocabulary import MONTHS, fold

_WEEKDAY = (
    r"^(?:mon|tue|wed|thu|fri|sat|sun|segunda|terca|quarta|quinta|sexta|sabado|domingo|lun|martes|mardi|mie|mer"
    r"|jue|jeu|vie|ven|sam|dim|die|mit|don|fre|son)[a-z-]*\.?,? "
)
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"'?(?P<year>\d{4}|\d\d)",
    "m": r"(?P<month>\d\d?)",
    "M": r"(?P<month>\d\d)",
    "b": r"(?P<month>[a-z]{3,10})\.?",
    "d": r"(?P<day>\d\d?)(?:st|nd|rd|th|er|o)?",
    "D": r"(?P<day>\d\d)",
    "q": r"(?:q|t|qtr|quarter|trim|trimestre|quartal)\.? ?(?P<quarter>[1-4])",
    "Q": r"(?P<quarter>[1-4])(?:o|er|e|\.)? ?(?:q|t|tri|trim|trimestre|quartal)\.?",
    "N": r"0?(?P<quarter>[1-4])",
    "w": r"(?:w|wk|week|kw|s|sem|semana|semaine) ?(?P<week>\d\d?)",
    "W": r"(?P<week>\d\d?)",
    "-": r"(?:[-/._, ]+|,? del? )",
    "~": r"(?:[-/._, ]*|,? del? )",
    "P": r"[-_ ]?[mp]",
    "0": "0",
}
# Of a serial date it is the time; of 202401.0, a trace of floats.
_FRACTION = r"^(\d{5})[.,]\d+$|^(\d{6}|\d{8})[.,]0+$"
_EPOCH = datetime.date(1899, 12, 30)
_MOST_DISTINCT, _MOST_NUMBERED = 100_000, 2000
_MOST_ZONES = 4  # with more times of day than this to a date, they are those of single sales


@dataclass(frozen=True)
class Spelling:
    layout: str  # in the letters of _PARTS
    grain: Frequency = DAILY  # the finest that it can express
    order: str | None = None  # set where another order could fit the same text


SPELLINGS = (
    *(Spelling(layout) for layout in ("Y-m-d", "d~b~y", "b~d-y", "Y-b-d", "YMD", "serial")),
    *(Spelling(layout, order="dmy") for layout in ("d-m-y", "DMY")),
    *(Spelling(layout, order="mdy") for layout in ("m-d-y", "MDY")),
    *(
        Spelling(layout, MONTHLY)
        for layout in ("Y-m", "m-y", "b~y", "y~b", "YM", "MY", "YPm", "0M-Y", "Y-0M")
    ),
    *(Spelling(layout, QUARTERLY) for layout in ("y~q", "q~y", "Q~y")),
    *(Spelling(layout, WEEKLY) for layout in ("Y~w", "w-y")),
)
_SHORT_YEAR_FIRST = Spelling("y-m-d", order="ymd")
# Under a header that says "week", 202403 is a week and not March.
_NUMBERED = {
    WEEKLY: tuple(Spelling(layout, WEEKLY) for layout in ("YW", "Y-W", "W-Y")),
    QUARTERLY: tuple(Spelling(layout, QUARTERLY) for layout in ("YN", "Y-N", "N-y")),
}


@dataclass(frozen=True)
class DateHints:
    told_order: str | None = None
    usual_order: str | None = None
    usual_grain: Frequency | None = None
    invoices: bool = False
    named_grain: Frequency | None = None  # that the header speaks of
    told_grain: Frequency | None = None
    usual_numbering: Frequency | None = None  # what the 03 of 202403 counted in earlier loads
    usual_utc: bool = False


@dataclass(frozen=True)
class Dates:
    values: np.ndarray  # datetime64[ns]; NaT where the cell is blank or not in the column's spelling
    spelling: Spelling
    timed: bool = False  # cells carry different times of day
    doubt: str | None = None  # why the spelling could not be settled
    numbering: Frequency | None = None  # what the 03 of 202403 counts
    from_utc: bool = False


def parse_dates(column: pd.Series, hints: DateHints) -> Dates:
    codes, stamps = distinct(column)
    stamps = spell_epochs(stamps)
    bare = rewrite(stamps, CLOCK, "")
    if bare[:100].str.match(r"\d{5}").any():
        bare = rewrite(bare, _FRACTION, r"\1\2")
    day_codes, days = distinct(bare)
    texts = [_plain(text) for text in days[:_MOST_DISTINCT]]
    rows = np.bincount(day_codes[codes], minlength=len(days))[:_MOST_DISTINCT]
    probe = texts[:: max(1, len(texts) // 100)]
    numbering, doubt = bare_numbers_mean(
        texts[:_MOST_NUMBERED], hints.named_grain, hints.told_grain, hints.usual_numbering
    )
    options = _spellings(hints, numbering)
    likely = [spelling for spelling in options if any(_read(text, spelling) for text in probe)]
    readings = {
        spelling: np.array([_read(text, spelling) for text in texts], "datetime64[D]")
        for spelling in likely or SPELLINGS[:1]
    }
    fits = {spelling: rows[~np.isnat(reading)].sum() for spelling, reading in readings.items()}
    best = [spelling for spelling in readings if fits[spelling] == max(fits.values())]
    chosen = best[0]
    if len(best) > 1 and chosen.order and best[1].order:
        chosen, doubt = _settle_order({spelling: readings[spelling] for spelling in best[:2]}, texts, hints)
    if (
        chosen.order == "dmy"
        and not hints.told_order
        and all(re.fullmatch(r"\d\d-\d\d-01", text) for text in texts)
    ):
        # 23-01-01 and 23-02-01 are months of 2023, not days of 2001.
        chosen, doubt = _SHORT_YEAR_FIRST, None
        readings[chosen] = np.array([_read(text, chosen) for text in texts], "datetime64[D]")
    values = np.full(len(days), np.datetime64("NaT"), "datetime64[ns]")
    values[: len(texts)] = readings[chosen]
    values, local = values[day_codes], None
    if len(stamps) <= _MOST_ZONES * len(days) and not hints.invoices and not bare.equals(stamps):
        local = local_days(stamps, values, hints.usual_utc)
    if local is not None:
        return Dates(local[codes], chosen, False, doubt, from_utc=True)
    return Dates(values[codes], chosen, len(stamps) > len(days), doubt, numbering)


def _spellings(hints: DateHints, numbering: Frequency | None) -> list[Spelling]:
    if numbering in _NUMBERED:
        return list(_NUMBERED[numbering])
    known = [
        *(_NUMBERED.get(hints.named_grain, ()) if hints.named_grain and not numbering else ()),
        *SPELLINGS,
    ]
    if hints.told_order == "ymd" or (hints.usual_order == "ymd" and not hints.told_order):
        return [*(spelling for spelling in known if not spelling.order), _SHORT_YEAR_FIRST]
    return [
        spelling for spelling in known if not hints.told_order or spelling.order in (None, hints.told_order)
    ]


def _settle_order(
    readings: dict[Spelling, np.ndarray], texts: list[str], hints: DateHints
) -> tuple[Spelling, str | None]:
    """Chooses between day first and month first, when every date is valid both ways."""
    (first, one), (_, other) = readings.items()
    differing = np.flatnonzero((one != other) & ~np.isnat(one) & ~np.isnat(other))
    if not len(differing):
        return Spelling(first.layout), None  # 01/01/2024 says nothing of the order
    days = {spelling: pd.DatetimeIndex(dates).dropna().unique() for spelling, dates in readings.items()}
    monthly = [spelling for spelling in days if np.all(days[spelling].day == 1)]
    expects_months = hints.usual_grain is not None and hints.usual_grain.months > 0 and not hints.invoices
    if monthly and expects_months:
        return monthly[0], None
    for spelling in readings:
        if spelling.order == hints.usual_order:
            return spelling, None
    if re.match(r"\d+\.\d+\.", texts[differing[0]]):
        return first, None  # nobody puts the month first between dots
    for spelling, dates in days.items():
        steps = np.diff(dates.sort_values()) / np.timedelta64(1, "D")
        # 01/01 to 01/06 of one year could be six days of January, if the rows are invoices.
        by_month = dates.year.nunique() > 1 or (
            len(dates) > 2 and not hints.invoices and not hints.usual_grain
        )
        same_day = dates.day.nunique() == 1 and (spelling in monthly or dates.year.nunique() > 1)
        if (same_day and by_month and steps.min() >= 28) or (len(steps) and np.all(steps == 7)):
            return spelling, None
    at = differing[0]
    return first, (
        f"{quoted(texts[at])} could be {one[at]} or {other[at]}. "
        "Give the order: --date-order dmy or --date-order mdy."
    )


@lru_cache(maxsize=10_000)
def spelling_of(text: str) -> Spelling | None:
    """A spelling in which this one text is a date. It serves to find dates, never to read them."""
    if len(text) > 60 or not any(letter.isdigit() for letter in text):
        return None
    plain = _plain(re.sub(_FRACTION, r"\1\2", re.sub(CLOCK, "", text)))
    return next((spelling for spelling in SPELLINGS if _read(plain, spelling)), None)


def month_number(text: str) -> int | None:
    """Of a month's name that stands alone, or beside its number as in `01-Jan`."""
    match = re.fullmatch(r"(?:(\d\d?)[-. ]+)?([a-z]+)\.?", fold(text))
    number = MONTHS.get(match[2]) if match else None
    return number if match and int(match[1] or number or 0) == number else None


def _plain(text: str) -> str:
    return re.sub(_WEEKDAY, "", fold(text[:60])).lstrip("'")


@lru_cache
def _pattern(layout: str) -> re.Pattern[str]:
    return re.compile("".join(_PARTS[letter] for letter in layout), re.ASCII)


def _read(text: str, spelling: Spelling) -> datetime.date | None:
    if spelling.layout == "serial":
        return _EPOCH + datetime.timedelta(int(text)) if re.fullmatch(r"[2-6]\d{4}", text, re.ASCII) else None
    match = _pattern(spelling.layout).fullmatch(text)
    if not match:
        return None
    parts = match.groupdict()
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 70 else 1900
    if not 1900 <= year < 2200:
        return None
    month = parts.get("month") or str(3 * int(parts.get("quarter", 1)) - 2)
    try:
        if "week" in parts:
            return datetime.date.fromisocalendar(year, int(parts["week"]), 1)
        return datetime.date(year, MONTHS.get(month) or int(month), int(parts.get("day", 1)))
    except ValueError:
        return None
