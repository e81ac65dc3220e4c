"""Periods that are written as a year and a number or a month's name: `202403`, `FY24 P03`, `Apr 2023/24`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from previsa.models.panel.periods import MONTHLY, QUARTERLY, WEEKLY, Frequency
from previsa.tasks.reading.vocabulary import MONTHS, fold

YEAR = (
    r"(?P<mark>(?:fy|gj|wj|af|ef|ex|fiscal|exercice|exercicio|ejercicio)[ ._-]?)?'?"
    r"(?P<year>(?:19|20)\d\d|\d\d)(?:[-/](?P<until>(?:19|20)\d\d|\d\d))??"
)
LETTER = r"(?P<letter>p|per|period[eo]?|m|q|t|w|wk|week|kw|s|sem)\.? ?"
_PART = rf"(?:{LETTER})?0?(?P<number>\d\d?)|(?P<name>[a-z]{{3,10}})\.?"
_FORMS = [
    re.compile(form, re.ASCII) for form in (rf"{YEAR}[-/._, ]*(?:{_PART})", rf"(?:{_PART})[-/._, ]+{YEAR}")
]
_GRAINS = {"p": MONTHLY, "m": MONTHLY, "q": QUARTERLY, "t": QUARTERLY, "w": WEEKLY, "k": WEEKLY, "s": WEEKLY}
# Accounting programs number the closing entries of a year 13 to 16.
LAST_SPECIAL_PERIOD = 16


@dataclass(frozen=True)
class Year:
    number: int
    fiscal: bool  # by its spelling
    spans: bool  # as 2023/24 does, which begins in 2023


@dataclass(frozen=True)
class Numbered:
    year: Year
    number: int
    letter: str = ""  # of the P, Q or W before the number
    named: bool = False  # a month of the calendar

    @property
    def grain(self) -> Frequency | None:
        return MONTHLY if self.named else _GRAINS.get(self.letter)


def read_year(text: str) -> Year | None:
    match = re.fullmatch(YEAR, fold(text), re.ASCII)
    return _year(match) if match else None


def read_numbered(text: str) -> Numbered | None:
    for form in _FORMS:
        match = form.fullmatch(fold(text[:60]))
        if (
            match
            and (year := _year(match))
            and (number := int(match["number"] or MONTHS.get(match["name"], 0)))
        ):
            return Numbered(year, number, (match["letter"] or "")[:1], bool(match["name"]))
    return None


def is_own_period(text: str) -> bool:
    """Whether it names a period of a fiscal or retail year, which no spelling of the calendar reads."""
    period = None if read_year(text) else read_numbered(text)
    return bool(period and (period.year.fiscal or period.letter) and period.number <= 53)


def _year(match: re.Match[str]) -> Year | None:
    number, until = int(match["year"]), match["until"]
    if (number < 100 and not (match["mark"] or until)) or (until and (int(until) - number) % 100 != 1):
        return None
    return Year(number + 2000 * (number < 100), bool(match["mark"] or until), bool(until))


def bare_numbers_mean(
    texts: Sequence[str], named: Frequency | None, told: Frequency | None, usual: Frequency | None
) -> tuple[Frequency | None, str | None]:
    """What `2018-1` or `201801` counts, by the header, --freq and earlier loads; and why that is in doubt."""
    read = {
        text: each for text in texts if (each := read_numbered(text)) and not (each.grain or each.year.fiscal)
    }
    if 2 * len(read) <= len(texts):
        return None, None
    numbers, years = {each.number for each in read.values()}, {each.year for each in read.values()}
    padded = any(re.search(r"^0|\d{4}\D?0", text) for text in read)
    if named in (WEEKLY, MONTHLY):
        return named, None
    if all(re.fullmatch(r"\d{4}[1-4]", text) for text in read):
        return QUARTERLY, None
    if usual and max(numbers) <= usual.periods_a_year + 1:
        return usual, None
    if named == QUARTERLY:
        by_month = max(numbers) > 5 or (padded and numbers in ({4}, {1, 4}))
        return MONTHLY if by_month else QUARTERLY, None
    if sum(LAST_SPECIAL_PERIOD < number <= 53 for number in numbers) > 1:
        return WEEKLY, None
    if told == WEEKLY and (len(years) == 1 or max(numbers) > LAST_SPECIAL_PERIOD):
        return WEEKLY, None
    if max(numbers) <= 4 and told == QUARTERLY and (len(years) > 1 or not padded):
        return QUARTERLY, None
    if numbers == {1, 2, 3, 4} and len(years) > 1 and not told:
        return MONTHLY, (
            "each year has the periods 1 to 4 only. If they are quarters, give --freq quarterly. "
            "If nothing was sold after April, give --freq monthly --accept-gaps."
        )
    return MONTHLY, None
