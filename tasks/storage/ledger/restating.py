"""What a new load replaces among the stored sales.

Whether it is a new export or a list of corrections is judged on all its series. It is then applied a range of
them at a time.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from previsa.models.panel.periods import DAILY, DAY, FREQUENCIES, WEEKLY, Frequency, is_finer, period_starts
from previsa.models.panel.sales_calendar import SalesCalendar
from previsa.tasks.storage.ledger.entries import Entry
from previsa.tasks.storage.ledger.rows import Rows

# A load with at least this share of the rows that its series have on its dates is a new export of them, and
# a row that it lacks was cancelled. With fewer it is a list of corrections.
_EXPORT_SHARE, _ITEMISED_EXPORT_SHARE = 0.8, 0.5
_DAYS = 1 << 20  # more than the calendar has, so that a series and a day fit one integer


@dataclass(frozen=True)
class Restatement:
    rows: Rows  # the sales afterwards
    compared: Counter[int]  # by stored load, how many of its values the new one speaks of
    changed: pd.DataFrame  # unique_id, date, load, was, now: those of them that it changes
    unmentioned: pd.DataFrame  # stored rows on the load's dates that stay
    ignored: pd.DataFrame  # new rows that cover only a part of what a stored value does


@dataclass(frozen=True)
class _Overlap:
    """How a load meets the stored ones of one grain. Sales of two grains are compared at the coarser."""

    loads: list[int]
    grain: Frequency
    weekday: int
    whole: pd.DatetimeIndex  # the load's periods that it covers in full
    span: pd.DatetimeIndex  # the periods of stored rows that it may replace
    # In the span, it replaces all rows, those of its series, or those of its series and periods.
    replaces: Literal["all", "series", "values"] = "values"
    tells_unmentioned: bool = False


class _Meeting:
    """The stored and the new rows of a range of series, as an overlap sees them."""

    def __init__(self, overlap: _Overlap, stored: pd.DataFrame, new: pd.DataFrame) -> None:
        self.old_periods, self.new_periods = (
            period_starts(rows["date"], overlap.grain, overlap.weekday) for rows in (stored, new)
        )
        self.old_keys, self.new_keys = _keys(stored, self.old_periods), _keys(new, self.new_periods)
        self.theirs = stored["load"].isin(overlap.loads).to_numpy()
        self.in_span = self.theirs & self.old_periods.isin(overlap.span).to_numpy()
        self.in_scope = self.in_span & np.isin(stored["unique_id"].cat.codes, new["unique_id"].cat.codes)
        self.said_again = self.in_span & pd.Series(self.old_keys).isin(self.new_keys).to_numpy()

    def gone(self, replaces: str) -> np.ndarray:
        return {"all": self.in_span, "series": self.in_scope, "values": self.said_again}[replaces]


def restate(stored: Rows, earlier: list[Entry], sales: pd.DataFrame, entry: Entry) -> Restatement:
    overlaps = [_judged(each, stored, sales, entry) for each in _overlaps(stored, earlier, sales, entry)]
    compared: Counter[int] = Counter()
    changed = [pd.DataFrame({"unique_id": [], "date": [], "load": [], "was": [], "now": []})]
    unmentioned, ignored = [], []

    def restated(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
        dropped, kept, partial = np.zeros(len(old), bool), np.zeros(len(old), bool), np.zeros(len(new), bool)
        for overlap in overlaps:
            met = _Meeting(overlap, old, new)
            if not (whole := met.new_periods.isin(overlap.whole).to_numpy()).all():
                partial |= ~whole & np.isin(met.new_keys, met.old_keys[met.theirs])
            dropped |= (gone := met.gone(overlap.replaces))
            kept |= met.in_span & ~gone & overlap.tells_unmentioned
            if gone.any():
                values = _was_and_now(met, gone, old, new)
                compared.update(values["load"].value_counts().to_dict())
                changed.append(values[~np.isclose(values["was"], values["now"], rtol=1e-12, atol=1e-9)])
        unmentioned.append(old[kept & (old["y"] != 0)])
        ignored.append(new[partial])
        after = pd.concat([old[~dropped], new[~partial].assign(load=np.int32(entry.number))])
        return after.sort_values("unique_id", kind="stable")

    rows = Rows(restated(*pair) for pair in stored.beside(sales))
    changes, left, unused = (
        pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        for parts in (changed, unmentioned, ignored)
    )
    # In orders that do not show where the ranges were cut.
    changes, left = changes.sort_values("unique_id", kind="stable"), left.sort_values("load", kind="stable")
    return Restatement(rows, compared, changes, left, unused)


def _overlaps(stored: Rows, earlier: list[Entry], new: pd.DataFrame, entry: Entry) -> Iterator[_Overlap]:
    """Only where the load and the stored sales have a period in common."""
    days = new["date"].value_counts()
    for name in sorted({other.grain for other in earlier}):
        rivals = [other for other in earlier if other.grain == name and other.number not in entry.adds_to]
        if not rivals:
            continue
        coarser = rivals[0] if is_finer(FREQUENCIES[entry.grain], FREQUENCIES[name]) else entry
        grain, weekday = FREQUENCIES[coarser.grain], coarser.first.weekday()
        loads = [rival.number for rival in rivals]
        theirs = stored.counts["date"][stored.counts["load"].isin(loads)]
        old = pd.DatetimeIndex(period_starts(theirs, grain, weekday).unique())
        own = pd.DatetimeIndex(period_starts(days.index.to_series(), grain, weekday).unique())
        start, end = _whole_periods(days, own.max(), entry, grain, weekday)
        if _misses_a_morning(stored, new, entry, rivals):
            start += DAY
        whole, span = (periods[(periods >= start) & (periods <= end)] for periods in (own, old))
        if grain != DAILY and not entry.replaces_all:
            span = span.intersection(own)
        if len(span) or old.isin(own).any():
            yield _Overlap(loads, grain, weekday, whole, span)


def _judged(overlap: _Overlap, stored: Rows, sales: pd.DataFrame, entry: Entry) -> _Overlap:
    if entry.replaces_all:
        return replace(overlap, replaces="all")
    in_span = said_again = 0
    old_values, new_values = [], []
    for old, new in stored.beside(sales):
        met = _Meeting(overlap, old, new)
        in_span, said_again = in_span + met.in_span.sum(), said_again + met.said_again.sum()
        old_values.append(_values_by_period(met.old_periods[met.in_scope], met.old_keys[met.in_scope]))
        new_values.append(_values_by_period(met.new_periods, met.new_keys))
    had, has = pd.concat(old_values), pd.concat(new_values)
    overlapping = has[(has.index >= had.index.min()) & (has.index <= had.index.max())].sum()
    is_export = overlapping >= had.sum() * (_ITEMISED_EXPORT_SHARE if entry.itemised else _EXPORT_SHARE)
    replaces_any = had.sum() if is_export else said_again
    return replace(
        overlap,
        replaces="series" if is_export else "values",
        tells_unmentioned=bool(replaces_any and overlapping >= in_span / 2),
    )


def _values_by_period(periods: pd.Series, keys: np.ndarray) -> pd.Series:
    """How many series have rows in each."""
    return periods[~pd.Index(keys).duplicated()].value_counts()


def _was_and_now(met: _Meeting, gone: np.ndarray, stored: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    old = stored[gone].assign(date=met.old_periods[gone]).groupby(met.old_keys[gone])
    values = old.agg(
        unique_id=("unique_id", "first"), date=("date", "first"), load=("load", "max"), was=("y", "sum")
    )
    return values.assign(now=new["y"].groupby(met.new_keys).sum()).fillna({"now": 0.0})


def _keys(rows: pd.DataFrame, periods: pd.Series) -> np.ndarray:
    days = periods.to_numpy().astype("datetime64[D]").astype(np.int64)
    return rows["unique_id"].cat.codes.to_numpy(np.int64) * _DAYS + days


def _whole_periods(
    days: pd.Series, latest: pd.Timestamp, entry: Entry, grain: Frequency, weekday: int
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last period of `grain` that a load covers in full. `days` counts its rows by date."""
    first, last, own = pd.Timestamp(entry.first), pd.Timestamp(entry.last), FREQUENCIES[entry.grain]
    if own == grain:
        return first, max(latest, last) if own == DAILY else latest
    if own in (DAILY, WEEKLY):
        calendar = SalesCalendar(days.index.to_series(), days)
        return calendar.first_whole(grain, weekday), calendar.last_whole(last, grain, weekday)
    edges = period_starts(pd.Series([first - DAY, last + DAY]), grain, weekday)
    return grain.shift(edges[0], 1), grain.shift(edges[1], -1)


def _misses_a_morning(stored: Rows, new: pd.DataFrame, entry: Entry, rivals: list[Entry]) -> bool:
    """Whether an extract like "the last 30 days from now" starts in a day that is stored whole."""
    if not entry.starts_late or not any(
        r.grain == DAILY.name and r.first <= entry.first < r.last for r in rivals
    ):
        return False
    day, loads = pd.Timestamp(entry.first), [rival.number for rival in rivals]
    had = pd.concat([rows["y"][(rows["date"] == day) & rows["load"].isin(loads)] for rows in stored])
    return bool(math.fsum(new["y"][new["date"] == day]) < math.fsum(had))
