"""Finds the series, the dates and the values among a driver file's columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import PurePath

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.driver_kinds import is_price
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.columns import NoSalesError, date_columns
from previsa.tasks.reading.dates import spelling_of
from previsa.tasks.reading.findings import listed, quoted
from previsa.tasks.reading.grid import TEXT, sample
from previsa.tasks.reading.load import Habits
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.pivots import MEASURE, PERIOD, SERIES, VALUE, unpivot_periods, unpivot_series
from previsa.tasks.reading.table import Table

# Each is found in a name without case, accents or spaces, as in "Valid from" and "Startdatum".
_SINCE = re.compile(r"from$|^from|desde|apartir|^(gultig)?ab$|effective|since")
_FROM = re.compile(rf"{_SINCE.pattern}|start|begin|first|inici|debut|von$|^(valid[oae]|valable)?(de|del|du)$")
_TO = re.compile(
    r"^(valid|date|effective|promo)?(to|thru|through)(date)?$|until|end(e|s|ing|date|datum)?$|last|fi[mn](al)?$"
    r"|termino|hasta|bis$|^(valid[oae]|valable|jusqu|data)?(ate|al?|au)$"
)
_EVERY = ("", "*", "all", "(all)", "todos", "todas", "tous", "toutes", "alle")
_VAGUE = frozenset({"type", "tipo", "typ", "class", "classe"})  # as likely that of the promotion


@dataclass(frozen=True)
class Subjects:
    """What a driver file may speak of."""

    names: Sequence[str]  # of the drivers, and of availability
    series: pd.DataFrame  # unique_id, then the key and attribute columns
    habits: Habits  # of the sales
    weekday: int | None = None  # on which their weeks start, if they are weekly
    in_sales: Sequence[str] = ()  # those of `names` that the sales have


@dataclass(frozen=True)
class DriverLayout:
    table: Table  # one row for some series and dates
    by: dict[str, str]  # for a column of the series, the table's
    dates: list[str]  # of the period, or else `from` and perhaps `to`
    ranged: bool
    values: dict[str, tuple[str, np.ndarray | None]]  # for each driver its column, and its rows unless all

    @property
    def spare(self) -> list[str]:
        used = {*self.by.values(), *self.dates, *(column for column, _ in self.values.values())}
        return [c for c in self.table.columns if c not in used and (self.table.cells[c] != "").any()]


def lay_out_drivers(table: Table, subjects: Subjects, settings: ReadSettings, guess: bool) -> DriverLayout:
    """A pivot need not say what it holds: with `guess`, it holds the one driver that the sales lack."""
    ranged = bool(dates := _range_columns(table))
    across = None if ranged else unpivot_periods(table, with_measures=True)
    table = _named_in_headings(table, subjects) or across or table
    if not ranged:
        dates = [PERIOD] if PERIOD in table.columns else _period_columns(table, settings, subjects.habits)
    values: dict[str, tuple[str, np.ndarray | None]] = {
        name: (column, None) for name in subjects.names if (column := table.find(name))
    }
    if not values and VALUE not in table.columns and (series := _series_across(table, dates, subjects)):
        table = unpivot_series(table, [column for column in table.columns if column not in series])
    values = values or _listed_by_name(table, dates, subjects.names)
    if not values and VALUE in table.columns:
        values = dict.fromkeys(_name_of_pivot(table, subjects, guess), (VALUE, None))
    taken = {*dates, *(column for column, _ in values.values())}
    by = _scope(table, [column for column in table.columns if column not in taken], subjects)
    return DriverLayout(table, by, dates, ranged, values)


def unknown_scopes(layout: DriverLayout) -> list[str]:
    """Columns that narrow a row to some series, which we cannot tell. To ignore one would widen it to all."""
    kinds = v.PLACE | v.PRODUCT | v.PRODUCT_CODE | v.CUSTOMER | (v.GROUP - _VAGUE)
    return [column for column in layout.spare if v.is_called(column, kinds)]


def bounds_a_range(row: Sequence[str]) -> bool:
    """Whether it is a header with from and to. The rows below, with two dates each, look like a pivot's."""
    names = [v.squeeze(cell) for cell in row if cell]
    has_both = any(map(_FROM.search, names)) and any(map(_TO.search, names))
    return len(names) > 2 and has_both and not any(map(spelling_of, row))


def as_in_sales(labels: pd.Series, known: pd.Series) -> pd.Series:
    """Null for a word for all. A spreadsheet drops leading zeros, and people change case."""
    known = known.dropna().drop_duplicates()
    strange = labels[~labels.isin(known)]
    if strange.empty:
        return labels
    spelt = known.set_axis(known.map(loosely))
    found = strange.map(loosely).map(spelt[~spelt.index.duplicated(keep=False)]).astype(object)
    found = found.where(found.notna(), strange).mask(strange.str.lower().isin(_EVERY), None)
    return labels.mask(~labels.isin(known), found)


def loosely(name: str) -> str:
    return "/".join(part.lstrip("0") or part[:1] for part in v.fold(name).split("/"))


def _range_columns(table: Table) -> list[str]:
    def dated(pattern: re.Pattern[str]) -> list[str]:
        named = (column for column in table.columns if pattern.search(v.squeeze(column)))
        cells = {column: sample(table.cells[column], 40) for column in named}
        return [c for c, own in cells.items() if 2 * sum(bool(spelling_of(cell)) for cell in own) >= len(own)]

    ends = dated(_TO)
    starts = [column for column in dated(_FROM) if column not in ends]
    if len(starts) > 1 or (starts and len(ends) > 1):
        raise DataError(
            f'{table.name}: {listed(starts + ends)} could each bound a range. Keep "from" and "to".'
        )
    # "Week start" alone names a period.
    return starts + ends if starts and (ends or _SINCE.search(v.squeeze(starts[0]))) else []


def _period_columns(table: Table, settings: ReadSettings, habits: Habits) -> list[str]:
    try:
        return date_columns(table, None, settings.date or habits.date or "ds")
    except NoSalesError:
        raise DataError(
            f'{table.name} has no dates. Give a column of periods, or "from" and "to".\n'
            f"Its columns: {listed(table.columns)}."
        ) from None
    except DataError:
        raise DataError(
            f'{table.name} has several columns of dates. Name them "from" and "to", or one of them "ds".'
        ) from None


def _named_in_headings(table: Table, subjects: Subjects) -> Table | None:
    """A row for each cell under headings such as `promo_1042` or `Price Jan 2024`."""
    parts = {}
    for name, column in product(subjects.names, table.columns):
        heading, word = table.written(column), re.escape(name)
        if found := re.fullmatch(rf"(?i){word}[\W_]+(.+)|(.+?)[\W_]+{word}", heading):
            parts[column] = name, found[1] or found[2]
    rests = {column: rest for column, (_, rest) in parts.items()}
    dated = all(map(spelling_of, rests.values()))
    if not parts or not (dated or _column_with(pd.Series(rests, dtype=object), subjects.series)):
        return None
    labels = [column for column in table.columns if column not in parts]
    long = unpivot_series(replace(table, written_names=table.written_names | rests), labels)
    names = pd.array(
        [parts[column][0] for column in table.columns if column in parts] * len(table.cells), TEXT
    )
    cells = long.cells.rename(columns={SERIES: PERIOD} if dated else {})
    return replace(long, cells=cells.assign(**{MEASURE: names}))


def _series_across(table: Table, dates: list[str], subjects: Subjects) -> list[str]:
    """The columns beside the dates and the keys, if most are headed by a series or a group."""
    others = [c for c in table.columns if c not in dates and not _column_named(c, subjects)]
    headings = pd.Series([table.written(column) for column in others], dtype=object)
    return others if others and _column_with(headings, subjects.series) else []


def _listed_by_name(
    table: Table, dates: list[str], names: Sequence[str]
) -> dict[str, tuple[str, np.ndarray | None]]:
    """Where one column says which driver a row is about, and another holds the value."""
    named = (column for column in table.columns if v.is_called(column, v.MONEY))
    value = VALUE if VALUE in table.columns else next(named, None)
    for column in (column for column in table.columns if value and column not in (*dates, value)):
        spelt = {cell: v.squeeze(cell) for cell in table.cells[column].unique()}
        rows = {name: [cell for cell in spelt if spelt[cell] == v.squeeze(name)] for name in names}
        if value and any(rows.values()):
            cells = table.cells[column]
            return {name: (value, cells.isin(own).to_numpy(bool)) for name, own in rows.items() if own}
    return {}


def _name_of_pivot(table: Table, subjects: Subjects, guess: bool) -> list[str]:
    stem = PurePath(table.name.partition(' (sheet "')[0]).stem
    for title in () if MEASURE in table.columns else (table.sheet or "", stem):
        found = [name for name in subjects.names if v.squeeze(name) in v.squeeze(title)]
        found = found or [name for name in subjects.names if is_price(name) and is_price(title)]
        if len(found) == 1 and (guess or not v.words(title) & (v.UNITS | v.SALES)):
            return found
    said = [
        stem,
        *(cell for c in table.columns if c not in (PERIOD, VALUE) for cell in sample(table.cells[c])),
    ]
    if MEASURE in table.columns or any(is_price(text) and len(v.words(text)) == 1 for text in said):
        return []  # it holds something else
    lacking = [name for name in subjects.names if name not in subjects.in_sales] or list(subjects.names)
    if guess and len(lacking) > 1:
        raise DataError(
            f"{table.name} could hold {listed(lacking)}. Name the file or the sheet after the driver, "
            f"or write it in a column of its own, as {quoted(lacking[0])}."
        )
    return lacking if guess else []


def _scope(table: Table, columns: list[str], subjects: Subjects) -> dict[str, str]:
    by = {own: column for column in reversed(columns) if (own := _column_named(column, subjects))}
    for column in columns:
        # Small numbers would match by chance.
        telling = column == SERIES or v.product_rank(column) is not None or v.is_called(column, v.PLACE)
        if column not in by.values() and (telling or not holds_numbers(table.cells[column])):
            cells = pd.Series(sample(table.cells[column], 2000), dtype=object)
            if own := _column_with(cells, _alike(column, subjects).drop(columns=list(by), errors="ignore")):
                by[own] = column
    return {own: by[own] for own in subjects.series if own in by}


def _alike(column: str, subjects: Subjects) -> pd.DataFrame:
    """The columns of the series that `column` may be another name for: store 1 is not product 1."""
    if column == SERIES or not (v.product_rank(column) is not None or v.is_called(column, v.PLACE)):
        return subjects.series
    keys = subjects.habits.keys
    titles = {own: keys[0] if own == "unique_id" and len(keys) == 1 else own for own in subjects.series}
    place = v.is_called(column, v.PLACE)
    return subjects.series[[own for own, title in titles.items() if v.is_called(title, v.PLACE) == place]]


def _column_named(column: str, subjects: Subjects) -> str | None:
    keys = subjects.habits.keys
    known = {v.squeeze(own): own for own in subjects.series}
    return (known | ({v.squeeze(keys[0]): "unique_id"} if len(keys) == 1 else {})).get(v.squeeze(column))


def _column_with(values: pd.Series, series: pd.DataFrame) -> str | None:
    """The column of the series that has most of `values`, if one has half."""
    shares = {
        own: as_in_sales(values, series[own]).isin(series[own].dropna()).mean()
        for own in series
        if len(values)
    }
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] >= 0.5 else None
