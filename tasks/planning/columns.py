"""What the files of items, overrides and others' forecasts have in common."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.periods import WEEKLY, Frequency, is_finer, period_starts
from previsa.tasks.reading import vocabulary
from previsa.tasks.reading.dates import spelling_of
from previsa.tasks.reading.findings import listed, quoted
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.pivots import PERIOD, VALUE
from previsa.tasks.reading.side_files import SideFile

CELL = ["unique_id", "ds"]
FORECAST_NAMES = ("forecast", "override", "previsao", "prevision", "pronostico", "prognose", "fcst", "yhat")
REASON_NAMES = ("reason", "comment", "note", "motivo")
LARGEST_NUMBER = 1e15
# The hidden sheet by which the planner's workbook is known.
PUBLISHED_SHEET = "Published"


@dataclass(frozen=True)
class Naming:
    """How the sales name their series and periods."""

    keys: Sequence[str]
    frequency: Frequency
    weekday: int  # on which weeks start


def date_column(side: SideFile) -> str | None:
    """`ds`, else the sales' date column, else the only one that is named for a date or a period."""
    if named := side.table.find("ds", *filter(None, [side.settings.date])):
        return named
    found = [name for name in side.table.columns if vocabulary.is_called(name, vocabulary.CALENDAR)]
    if len(found) > 1:
        raise DataError(f'{side.table.name}: {listed(found)} could each be the period. Name one "ds".')
    return found[0] if found else None


def without_total(side: SideFile) -> SideFile:
    """Without the last row, if it opens with a word for a total."""
    last = [cell for cell in side.table.cells[-1:].to_numpy().ravel() if cell]
    if not (last and re.fullmatch(f"(?:{vocabulary.SURE_TOTAL}|total):?", vocabulary.fold(last[0]))):
        return side
    return side.only(side.table.cells.index < len(side.table.cells) - 1)


def forecast_cells(side: SideFile, ids: np.ndarray, date: str, value: str, naming: Naming) -> pd.DataFrame:
    """unique_id, ds and forecast for each row of `side`; NaN and NaT where a cell is blank."""
    cells = pd.DataFrame(
        {"unique_id": ids, "ds": _periods(side, date, naming), "forecast": side.numbers(value)}
    )
    given, shown = cells["forecast"].notna(), [*side.key_columns(naming.keys), date, value]
    side.reject(given & (side.text(date) == ""), shown, "a forecast needs its period.")
    side.reject(cells["forecast"].abs() > LARGEST_NUMBER, shown, "a forecast is too large to be meant.")
    problem = f"a series has different forecasts for one {naming.frequency.noun}. Keep one."
    side.reject(
        conflicting(cells[given].dropna(), CELL).reindex(cells.index, fill_value=False), shown, problem
    )
    return cells


def cells_across(side: SideFile, ids: np.ndarray, naming: Naming) -> tuple[SideFile, pd.DataFrame] | None:
    """Where periods run across the top: the file with a row a cell, and those cells."""
    if not (long := side.unpivot()):
        return None
    ids = np.repeat(ids, len(long.table.cells) // max(len(ids), 1))
    return long, forecast_cells(long, ids, PERIOD, VALUE, naming)


def conflicting(rows: pd.DataFrame, key: list[str]) -> pd.Series:
    """The rows that share their key with a different row. Exact repeats do no harm."""
    distinct = rows.drop_duplicates()
    twice = pd.MultiIndex.from_frame(distinct.loc[distinct.duplicated(key), key])
    return pd.Series(pd.MultiIndex.from_frame(rows[key]).isin(twice), rows.index)


def unread_columns(side: SideFile, read: Collection[str | None], known: Collection[str]) -> list[str]:
    """Warnings for the other columns, if they hold numbers or look like a misspelling of a `known` name."""
    warnings = []
    for column in side.table.columns:
        if column in read or spelling_of(column):
            continue
        near = get_close_matches(column.lower(), known, n=1, cutoff=0.7)
        cells = side.table.cells[column]
        if (cells != "").any() and (near or holds_numbers(cells)):
            hint = f' Did you mean "{near[0]}"?' if near else ""
            warnings.append(f"{side.table.name}: the column {quoted(column)} was not used.{hint}")
    return warnings


def _periods(side: SideFile, column: str, naming: Naming) -> pd.Series:
    """A number for a longer period than ours must not pass for that of our period in which it starts."""
    frequency, texts = naming.frequency, side.text(column)
    spellings = {text: spelling_of(text) for text in texts.unique()}
    longer = [
        text for text, spelling in spellings.items() if spelling and is_finer(frequency, spelling.grain)
    ]
    side.reject(texts.isin(longer), [column], f"each number must be for one {frequency.noun}.")
    if frequency != WEEKLY:
        return side.dates(column, frequency)
    days = side.dates(column)
    weekdays = days.dt.weekday
    problem = "each number must be for one week. Date all weeks by the same weekday."
    side.reject(days.notna() & ~weekdays.isin(weekdays.mode()[:1]), [column], problem)
    return period_starts(days, frequency, naming.weekday).where(days.notna())
