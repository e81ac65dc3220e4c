"""Turns rows of driver values into a panel's `drivers` and `available`, for a run and a notebook alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.errors import SettingsError
from previsa.models.panel.driver_kinds import are_shares, is_offer, is_price, means_no_label
from previsa.models.panel.driver_rows import DriverRows, Form, Timeline
from previsa.models.panel.panel import Driver, Panel

_CLOSED_SHARE = 0.1  # an item that can be sold on fewer of its Sundays than this is not missed on a Sunday
_WEEKS_TO_TELL = 4


def series_of(panel: Panel) -> pd.DataFrame:
    """What rows of driver values may name a series by."""
    return pd.DataFrame(panel.attributes | {"unique_id": panel.ids})


def build_drivers(
    panel: Panel, tables: Sequence[DriverRows], names: Sequence[str], horizon: int
) -> tuple[Driver, ...]:
    """Later tables win. A plan is followed to a year past the horizon, which orders may look beyond."""
    frequency, past = panel.frequency, len(panel.periods)
    drivers: list[Driver] = []
    for name in dict.fromkeys(names):
        own = [table for table in tables if name in table.columns and len(table.rows)]
        last = max([panel.origin, *(table.rows["to"].max() for table in own)])
        ahead = min(int(frequency.distance(panel.origin, last)), horizon + frequency.periods_a_year)
        edges = frequency.periods(panel.periods[0], past + ahead + 1)
        labelled = any(table.rows[name].dtype == "category" for table in own)
        drivers += (_labels if labelled else _numbers)(name, own, panel, edges) if own else ()
    return tuple(replace(driver, values=_compact(driver.values, past)) for driver in drivers)


def build_availability(panel: Panel, tables: Sequence[DriverRows], name: str) -> np.ndarray:
    """(series, time): the share of each period's days on which the item could be sold, as it can unless a row
    says otherwise. In a week or month, a weekday on which it never can is no loss, and does not count."""
    columns = [(table, table.rows[name]) for table in tables if name in table.columns]
    if any(part.dtype == "category" or part.min() < 0 or part.max() > 1 for _, part in columns):
        raise SettingsError(f'"{name}" was stored as a driver, and is not yes, no or a share from 0 to 1.')
    own = [(table, part.to_numpy(np.float32)) for table, part in columns]
    timeline = Timeline(name, own, series_of(panel), panel.periods.append(panel.future(1)))
    weekdays = np.where(timeline.lengths == 1, timeline.cuts[:-1] % 7, -1)
    shares = []
    for cells, _ in timeline.chunks():
        counted = np.ones(cells.shape, bool)
        for weekday in range(7) if panel.frequency.days != 1 else ():
            days = cells[:, weekdays == weekday]
            told = (~np.isnan(days)).sum(axis=1)
            closed = (told >= _WEEKS_TO_TELL) & (np.nansum(days, axis=1) < _CLOSED_SHARE * told)
            # A list of stock-outs alone tells nothing of the days on which the shop is open.
            closed &= np.nansum(cells, axis=1) > 0
            counted[np.ix_(closed, weekdays == weekday)] = False
        lost = timeline.total((1 - cells) * counted) / np.maximum(timeline.total(counted), 1)
        shares.append((1 - lost).astype(np.float32))
    return np.broadcast_to(np.vstack(shares), panel.values.shape).copy()


def share_with_rows(panel: Panel, ids: pd.Series, periods: pd.Series, days: np.ndarray | int) -> np.ndarray:
    """(series, time): the days that a series' rows cover in a period, over the most that any series' do."""
    return share_in_chunks(panel, [(ids, periods, days)])


def share_in_chunks(
    panel: Panel, chunks: Iterable[tuple[pd.Series, pd.Series, np.ndarray | int]]
) -> np.ndarray:
    """As `share_with_rows`, from its arguments for some of the rows at a time."""
    known, covered = pd.Index(panel.ids), np.zeros(panel.values.shape, np.float32)
    for ids, periods, days in chunks:
        rows, columns = known.get_indexer(ids), panel.periods.get_indexer(periods)
        inside = (rows >= 0) & (columns >= 0)
        np.add.at(covered, (rows[inside], columns[inside]), np.broadcast_to(days, len(rows))[inside])
    return covered / np.maximum(covered.max(axis=0), 1)


def with_availability(panel: Panel, shares: Sequence[np.ndarray]) -> Panel:
    """The least of `shares` holds. Nothing is missed before a launch."""
    if not shares:
        return panel
    available = np.where(np.isnan(panel.values), np.float32(1), np.minimum.reduce(shares))
    return replace(panel, available=available if (available < 1).any() else None)


def _numbers(name: str, tables: list[DriverRows], panel: Panel, edges: pd.DatetimeIndex) -> Iterator[Driver]:
    columns = [table.rows[name].to_numpy(np.float32) for table in tables]
    price = is_price(name) and not all(np.isin(part[~np.isnan(part)], (0, 1)).all() for part in columns)
    flag = not price and are_shares(columns)
    rests_at_zero = flag or is_offer(name)
    if price:
        columns = [np.where(part > 0, part, np.float32("nan")) for part in columns]  # no sale, no price
    elif rests_at_zero:
        columns = [_blank_as(0, part, table, panel) for part, table in zip(columns, tables, strict=True)]
    timeline = Timeline(name, list(zip(tables, columns, strict=True)), series_of(panel), edges)
    listing: list[Form] = ["periods", "ranges"] if rests_at_zero else ["ranges"]
    parts = []
    for cells, listed in timeline.chunks(listing):
        mean, unlisted = _means(timeline, cells, listed, panel)
        if rests_at_zero:
            mean = _off_unless_told(mean * (1 - unlisted), panel)
        elif len(rows := np.flatnonzero(unlisted.any(axis=1))):
            whole = pd.DataFrame(np.where(unlisted[rows] > 0, np.nan, mean[rows]).T)
            usual = whole.rolling(panel.frequency.periods_a_year, 1).median().ffill().to_numpy().T
            mean[rows] += np.nan_to_num(unlisted[rows] * (usual - mean[rows]))
        parts.append(mean.astype(np.float32))
    yield Driver(name, "price" if price else "flag" if flag else "number", np.vstack(parts))


def _labels(name: str, tables: list[DriverRows], panel: Panel, edges: pd.DatetimeIndex) -> Iterator[Driver]:
    """A flag for each label but the ordinary one, which is the commonest unless having none is commoner."""
    columns = [_as_labels(table.rows[name]) for table in tables]
    found = {label for column in columns for label in column.cat.remove_unused_categories().cat.categories}
    labels = sorted(label for label in found if not means_no_label(label))
    coded = []
    for column, table in zip(columns, tables, strict=True):
        numbers = np.append(pd.Index(labels, object).get_indexer(column.cat.categories), np.nan)
        coded.append((table, _blank_as(-1, numbers.astype(np.float32)[column.cat.codes], table, panel)))
    timeline = Timeline(name, coded, series_of(panel), edges)
    parts: dict[str, list[np.ndarray]] = {label: [] for label in labels}
    for cells, listed in timeline.chunks(["periods", "ranges"]):
        for code, label in enumerate(labels):
            mean, unlisted = _means(timeline, np.where(np.isnan(cells), cells, cells == code), listed, panel)
            parts[label].append(_off_unless_told(mean * (1 - unlisted), panel).astype(np.float32))
    flags = {label: np.vstack(parts.pop(label)) for label in labels}
    launched = ~np.isnan(panel.values)
    shares = {label: (flag[:, : launched.shape[1]] * launched).sum() for label, flag in flags.items()}
    if len(labels) == len(found) > 0 and max(shares.values()) > launched.sum() - sum(shares.values()):
        del flags[max(shares, key=shares.__getitem__)]
    return (Driver(f"{name}={label}", "flag", flag) for label, flag in flags.items())


def _as_labels(column: pd.Series) -> pd.Series:
    """One week's "0" is read as a number, where other weeks have "0", "a" and "b"."""
    if column.dtype == "category":
        return column
    return column.astype("category").cat.rename_categories(lambda number: f"{number:g}")


def _blank_as(off: float, values: np.ndarray, table: DriverRows, panel: Panel) -> np.ndarray:
    """Beside a sale, a blank means no. In a plan it says nothing."""
    if table.form != "sales":
        return values
    sold = (table.rows["from"] < panel.future(1)[0]).to_numpy()
    return np.where(np.isnan(values) & sold, np.float32(off), values)


def _means(
    timeline: Timeline, cells: np.ndarray, listed: np.ndarray, panel: Panel
) -> tuple[np.ndarray, np.ndarray]:
    """(series, periods): the mean of the days with a value; and the share of days that has none, where
    a list names only some of a period's days or the others are still to come."""
    known, days = timeline.total(~np.isnan(cells)), timeline.total(np.ones(1))
    mean = timeline.total(cells) / np.where(known > 0, known, np.nan)
    to_come = np.arange(known.shape[1]) >= len(panel.periods)
    return mean, np.where((timeline.total(listed) > 0) | (to_come & (known > 0)), 1 - known / days, 0)


def _off_unless_told(values: np.ndarray, panel: Panel) -> np.ndarray:
    """In the past. A future without a value stays unknown, so that the run can say what it assumed."""
    np.nan_to_num(values[:, : len(panel.periods)], copy=False)
    return values


def _compact(values: np.ndarray, past: int) -> np.ndarray:
    planned = np.flatnonzero(~np.isnan(values[:, past:]).all(axis=0))
    values = values[:, : past + planned.max(initial=-1) + 1]
    shared = np.array_equal(values, np.broadcast_to(values[:1], values.shape), equal_nan=True)
    return np.ascontiguousarray(values[:1].copy() if shared else values)
