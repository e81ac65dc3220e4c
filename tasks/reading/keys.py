"""Finds the columns that name a series, and those that describe it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.periods import DAILY, Frequency
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.findings import listed
from previsa.tasks.reading.grid import distinct
from previsa.tasks.reading.load import Layout
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.table import Table

# An unknown column that tells fewer rows apart than this is a remark on repeated rows, not a key.
_LEAST_SEPARATED = 0.1
# Daily totals fill at least this share of their series' days; single sales that happen to differ do not.
_LEAST_DENSITY = 0.3


def combine(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One code for each distinct combination of codes, in the order of first appearance."""
    combined = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        combined *= int(codes.max(initial=0)) + 2
        combined += codes
        combined = pd.factorize(combined, size_hint=1024)[0]
    return combined


def product_column(columns: Sequence[str]) -> str | None:
    ranks = {column: rank for column in columns if (rank := v.product_rank(column)) is not None}
    return min(ranks, key=ranks.__getitem__, default=None)


def find_keys(table: Table, layout: Layout, dates: np.ndarray, grain: Frequency, timed: bool) -> Layout:
    """The fewest columns that leave one row a series and date; for single sales, the product and its site."""
    days = pd.factorize(dates, size_hint=1024)[0]
    itemised = layout.document is not None or (timed and grain == DAILY)
    if layout.keys:
        codes = [distinct(table.cells[key])[0] for key in layout.keys]
        return replace(layout, itemised=itemised or (grain == DAILY and _count([days, *codes]) < len(days)))
    coded = {column: distinct(table.cells[column])[0] for column in layout.labels}
    coded = {column: codes for column, codes in coded.items() if _may_be_key(table, column, codes, days)}
    product = product_column(list(coded))
    first = product or _likeliest(table, coded, itemised)
    keys = [first] if first else []
    if not itemised:
        separating = _separate(table, coded, keys, days, grain)
        if first and not product and _is_needless(first, separating, coded, days):
            keys = separating = separating[1:]
        columns = [coded[key] for key in separating]
        dense = (
            not columns
            or separating == keys
            or len(days) >= _LEAST_DENSITY * _count(columns) * _count([days])
        )
        itemised = grain == DAILY and not (dense and _count([days, *columns]) == len(days))
        keys = keys if itemised else separating
    if itemised:
        for site in (column for column in coded if v.is_called(column, v.SITE) and column not in keys):
            columns = [coded[key] for key in keys]
            if not keys or _count([*columns, coded[site]]) > _count(columns):
                keys.append(site)
    return replace(layout, keys=[column for column in table.columns if column in keys], itemised=itemised)


def _is_needless(guess: str, keys: list[str], coded: dict[str, np.ndarray], days: np.ndarray) -> bool:
    """A flag such as "holiday" would split each series in two."""
    others = [coded[key] for key in keys if key != guess]
    names_the_only_series = not others and coded[guess].max() == 0
    return not names_the_only_series and _count([days, *others]) == _count([days, *others, coded[guess]])


def _count(columns: Sequence[np.ndarray]) -> int:
    last = columns[-1].astype(np.int64)
    if len(columns) > 1:
        last += combine(columns[:-1]) * (last.max(initial=0) + 2)
    last.sort()
    return int(np.count_nonzero(np.diff(last))) + 1


def _may_be_key(table: Table, column: str, codes: np.ndarray, days: np.ndarray) -> bool:
    if v.is_called(column, v.PRODUCT | v.PRODUCT_CODE):
        return True
    if v.is_called(column, v.REMARK) or (table.cells[column] == "").mean() > 0.5:
        return False
    # A row number differs on every row, and a series comes back on other dates.
    return days.max() < 1 or _count([codes, days]) >= 1.2 * (codes.max() + 1)


def _likeliest(table: Table, coded: dict[str, np.ndarray], itemised: bool) -> str | None:
    """Where no name says "product", the column with the most values; text before numbers."""
    named = [column for column in coded if not (itemised and v.is_called(column, v.CUSTOMER | v.PLACE))]
    texts = [column for column in named if not holds_numbers(table.cells[column])]
    options = texts or [column for column in named if itemised or v.is_column_name(column)]
    if itemised and len(options) > 1:
        raise DataError(f"{table.name}: the product could be {listed(options)}. Choose with --key.")
    return max(options, key=lambda column: coded[column].max(), default=None)


def _separate(
    table: Table, coded: dict[str, np.ndarray], first: list[str], days: np.ndarray, grain: Frequency
) -> list[str]:
    def count(keys: list[str]) -> int:
        return _count([days, *(coded[key] for key in keys)])

    def helps(column: str, gain: int) -> bool:
        if v.is_called(column, v.CUSTOMER):
            return gain > 0 and grain != DAILY
        if v.is_called(column, v.PLACE | v.PRODUCT | v.PRODUCT_CODE | v.GROUP):
            return gain > 0
        figure = holds_numbers(table.cells[column]) and not v.words(column) & v.CODE and first
        return gain >= _LEAST_SEPARATED * len(days) and not figure

    keys = list(first)
    while (found := count(keys)) < len(days):
        gains = {column: count([*keys, column]) - found for column in coded if column not in keys}
        useful = [column for column in gains if helps(column, gains[column])]
        if not useful:
            break
        keys.append(max(useful, key=lambda column: (gains[column], not v.words(column) & v.NAME)))
    for key in keys[len(first) :]:
        if count([other for other in keys if other != key]) == count(keys):
            keys.remove(key)
    return keys


def name_series(table: Table, layout: Layout, key_names: list[str]) -> tuple[pd.Categorical, pd.DataFrame]:
    """Each row's unique_id, null if a key is blank; and for each series, its keys and attributes."""
    if not layout.keys:
        name = table.written(layout.quantity).strip("()")
        return pd.Categorical.from_codes(np.zeros(len(table.cells), int), [name]), pd.DataFrame(
            {"unique_id": [name]}
        )
    codes = combine([distinct(table.cells[key])[0] for key in layout.keys])
    first_rows = np.unique(codes, return_index=True)[1]
    parts = table.cells[layout.keys].iloc[first_rows].astype(object).set_axis(key_names, axis=1)
    ids = pd.Series(["/".join(row) for row in parts.to_numpy()], parts.index).mask((parts == "").any(axis=1))
    if len(clash := ids[ids.duplicated() & ids.notna()]):
        raise DataError(
            f"{table.name}: different keys join into the same id, {listed(list(clash))}. "
            "Take the / out of one."
        )
    series = (parts if len(key_names) > 1 else parts[[]]).reset_index(drop=True)
    for column in layout.labels:
        passing = v.is_called(column, v.REMARK) or (layout.itemised and v.is_called(column, v.CUSTOMER))
        if column not in layout.keys and table.written(column) and not passing:
            value_codes, values = distinct(table.cells[column])
            filled = (values != "").to_numpy(bool)[value_codes]
            seen = pd.Series(value_codes[filled]).groupby(codes[filled]).agg(["min", "max"])
            if seen["min"].equals(seen["max"]):
                series[column] = pd.Series(values.to_numpy(object)[seen["min"]], seen.index)
    series = series.drop(columns=["unique_id", "ds", "y"], errors="ignore")
    series.insert(0, "unique_id", ids.to_numpy())
    return pd.Categorical(ids).take(codes), series.dropna(subset="unique_id").sort_values(
        "unique_id", ignore_index=True
    )
