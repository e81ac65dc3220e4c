"""Rows of driver values, each for some series and some days, and their means by series and period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from previsa.models.panel.periods import (
    DAY,
    MONTHLY,
    WEEKLY,
    Frequency,
    infer_grain,
    is_finer,
    period_starts,
    usual_weekday,
)

Form = Literal["sales", "periods", "ranges"]
NO_END = pd.Timestamp("2200-01-01")
_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class DriverRows:
    """Where rows overlap, the one that names more columns wins, and then the shorter."""

    rows: pd.DataFrame  # the columns of `by`, `from` and `to` (both days count), and a column a driver
    by: list[str]  # unique_id or attributes, as text. A row holds for every value of one that it leaves null
    form: Form  # whether the rows are those of the sales, or list periods or ranges of dates
    # By driver, the day from which a later version of the table holds in its place.
    replaced_from: dict[str, pd.Timestamp] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.rows if name not in (*self.by, "from", "to")]


def spans(dates: pd.Series, grain: Frequency, weekday: int | None = None) -> pd.DataFrame:
    """`from` and `to`: the first and last day of the period of each date. Weeks start on `weekday`, which
    weekly sales settle, or else on that of the dates."""
    if weekday is None:
        weekday = usual_weekday(dates) if grain == WEEKLY and len(dates) else 0
    first = period_starts(dates, grain, weekday)
    after = grain.shift_each(first, pd.Series(1, first.index))
    return pd.DataFrame({"from": first, "to": after - DAY.to_numpy()})


def grain_of_plan(
    dates: pd.Series, values: pd.DataFrame, of_sales: Frequency, forecast: Frequency
) -> Frequency:
    """That of the forecasts if the dates name its periods, else that of the sales unless they show another.

    A list of Fridays with an offer is not weekly.
    """
    days = dates.drop_duplicates().sort_values()
    for grain in (forecast, MONTHLY) if forecast.months else (forecast,):
        edges = spans(days, grain, 0)
        if is_finer(of_sales, grain) and any((edges[side] == days).all() for side in edges):
            return grain
    grain = infer_grain(dates, of_sales)
    if not is_finer(of_sales, grain):
        return grain
    unbroken = len(days) > 2 and np.median(grain.distance(days[:-1], days[1:])) == 1
    return grain if unbroken and (values.nunique() > 1).any() else of_sales


def scopes(table: DriverRows, series: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each set of columns that rows fill, the widest first: those rows, the number of the group of series
    that each is for, and the group of each of `series`, or -1."""
    filled = table.rows[table.by].notna().to_numpy(bool) @ (1 << np.arange(len(table.by)))
    for pattern in sorted(pd.unique(filled).tolist(), key=lambda bits: (bits.bit_count(), -bits)):
        rows = np.flatnonzero(filled == pattern)
        of_row, of_series = np.zeros(len(rows), np.int64), np.zeros(len(series), np.int64)
        for name in (name for bit, name in enumerate(table.by) if pattern >> bit & 1):
            codes, labels = pd.factorize(table.rows[name].iloc[rows])
            own = pd.Index(labels, object).get_indexer(series.get(name, [None] * len(series)))
            of_row, groups = pd.factorize(of_row * len(labels) + codes)
            of_series = pd.Index(groups).get_indexer(np.where(own < 0, -1, of_series * len(labels) + own))
        yield rows, of_row, of_series


def matched(table: DriverRows, series: pd.DataFrame) -> np.ndarray:
    """Which rows are for at least one of `series`."""
    found = np.zeros(len(table.rows), bool)
    for rows, of_row, of_series in scopes(table, series):
        found[rows] = np.isin(of_row, of_series)
    return found


def covered(table: DriverRows, series: pd.DataFrame) -> int:
    """How many of `series` have a row."""
    return int(np.any([of_series >= 0 for _, _, of_series in scopes(table, series)], axis=0).sum())


def clashing(table: DriverRows) -> pd.Series:
    """Which rows disagree with another about the very same series and days."""
    where = [*table.by, "from", "to"]
    repeats = table.rows[table.rows.duplicated(where, keep=False)]
    clashes = pd.Series(False, table.rows.index)
    for name in table.columns if len(repeats) else ():
        values = repeats.groupby(where, dropna=False, observed=True)[name]
        clashes[repeats.index[values.transform("nunique") > 1]] = True
    return clashes


@dataclass(frozen=True)
class _Layer:
    of_series: np.ndarray  # (series,): its group, or -1
    # A value each, in the order in which they win: its group, its first stretch and the one after its last.
    group: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    value: np.ndarray
    form: Form


class Timeline:
    """One driver's values on stretches of days, cut wherever a period or a row starts or ends.

    Rows for whole periods thus cost a cell a period, and only daily ones a cell a day. Later tables win.
    """

    def __init__(
        self,
        name: str,
        tables: Sequence[tuple[DriverRows, np.ndarray]],
        series: pd.DataFrame,
        edges: pd.DatetimeIndex,
    ) -> None:
        """`tables` each come with a number a row, or NaN. `edges` start each period, and end the last."""
        bounds = _days(edges)
        days = []
        for table, _ in tables:
            end = np.clip(_days(pd.Series([table.replaced_from.get(name, NO_END)]))[0], *bounds[[0, -1]])
            first, after = _days(table.rows["from"]), _days(table.rows["to"]) + 1
            days.append((first.clip(bounds[0], end), after.clip(bounds[0], end)))
        self.cuts = np.unique(np.concatenate([bounds, *(pd.unique(side) for both in days for side in both)]))
        self.lengths = np.diff(self.cuts).astype(np.float32)
        self._period_starts = np.searchsorted(self.cuts, bounds[:-1])
        self.series = len(series) if any(table.by for table, _ in tables) else 1
        self._layers = []
        for (table, values), (first, after) in zip(tables, days, strict=True):
            length = _days(table.rows["to"]) - _days(table.rows["from"])
            for rows, of_row, of_series in scopes(table, series[: self.series]):
                kept = np.flatnonzero(~np.isnan(values[rows]) & (first[rows] < after[rows]))
                if table.form != "sales":
                    kept = kept[np.lexsort((first[rows[kept]], -length[rows[kept]]))]
                if len(used := rows[kept]):
                    start, stop = (np.searchsorted(self.cuts, side[used]) for side in (first, after))
                    self._layers.append(
                        _Layer(of_series, of_row[kept], start, stop, values[used], table.form)
                    )

    def chunks(self, marked: Sequence[Form] = ()) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For some series at a time, (series, stretches): the values, and which are of a `marked` form."""
        size = max(_CELLS_AT_ONCE // len(self.lengths), 1)
        for top in range(0, self.series, size):
            values = np.full((min(size, self.series - top), len(self.lengths)), np.nan, np.float32)
            marks = np.zeros(values.shape, bool)
            for layer in self._layers:
                window = np.s_[:, layer.start.min() : layer.stop.max()]
                cells = _paint(layer, layer.of_series[top : top + size])
                known = ~np.isnan(cells)
                np.copyto(values[window], cells, where=known)
                np.copyto(marks[window], layer.form in marked, where=known)
            yield values, marks

    def total(self, cells: np.ndarray) -> np.ndarray:
        """(series, periods): the sum over each period's days of (series, stretches), with NaN as nothing."""
        return np.add.reduceat(
            np.nan_to_num(cells * self.lengths.astype(float)), self._period_starts, axis=-1
        )


def _paint(layer: _Layer, groups: np.ndarray) -> np.ndarray:
    """(len(groups), the stretches from the layer's first to its last)"""
    wanted, of_series = np.unique(groups, return_inverse=True)
    rows = np.flatnonzero(np.isin(layer.group, wanted))
    left = layer.start.min()
    widths = (layer.stop - layer.start)[rows]
    row = np.repeat(rows, widths)
    column = layer.start[row] - left + np.arange(len(row)) - np.repeat(np.cumsum(widths) - widths, widths)
    winner = np.full((len(wanted), layer.stop.max() - left), -1)
    np.maximum.at(winner, (np.searchsorted(wanted, layer.group[row]), column), row)
    return np.where(winner < 0, np.float32("nan"), layer.value[winner])[of_series]


def _days(dates: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int32)
