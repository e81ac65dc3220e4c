"""What a new load replaces among the stored sales."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.panel.periods import DAILY, DAY, FREQUENCIES, WEEKLY, Frequency, is_finer, period_starts
from previsa.models.panel.sales_calendar import SalesCalendar
from previsa.tasks.storage.ledger.entries import Entry

# A load with at least this share of the rows that its series have on its dates is a new export of them, and
# a row that it lacks was cancelled. With fewer it is a list of corrections.
_EXPORT_SHARE, _ITEMISED_EXPORT_SHARE = 0.8, 0.5
_DAYS = 1 << 20  # more than the calendar has, so that a series and a day fit one integer


@dataclass(frozen=True)
class Restatement:
    rows: pd.DataFrame  # the sales afterwards: unique_id, date, y, line, load
    replaced: pd.DataFrame  # unique_id, date, load, was, now: for each stored value that the load speaks of
    unmentioned: pd.DataFrame  # stored rows on the load's dates that stay
    ignored: pd.DataFrame  # new rows that cover only a part of what a stored value does


def restate(stored: pd.DataFrame, earlier: list[Entry], sales: pd.DataFrame, entry: Entry) -> Restatement:
    ids = stored["unique_id"].cat.categories.union(sales["unique_id"].cat.categories)
    stored, new = (
        frame.assign(unique_id=frame["unique_id"].cat.set_categories(ids))
        for frame in (stored, sales.assign(load=np.int32(entry.number)))
    )
    dropped, unmentioned, ignored = (
        np.zeros(len(stored), bool),
        np.zeros(len(stored), bool),
        np.zeros(len(new), bool),
    )
    replaced = [pd.DataFrame({"unique_id": [], "date": [], "load": [], "was": [], "now": []})]
    for name in sorted({other.grain for other in earlier}):
        rivals = [other for other in earlier if other.grain == name and other.number not in entry.adds_to]
        if not rivals:
            continue
        # Sales of different grains are compared at the coarser one.
        coarser = rivals[0] if is_finer(FREQUENCIES[entry.grain], FREQUENCIES[name]) else entry
        grain, weekday = FREQUENCIES[coarser.grain], coarser.first.weekday()
        old_periods, new_periods = (period_starts(frame["date"], grain, weekday) for frame in (stored, new))
        old_keys, new_keys = _keys(stored, old_periods), _keys(new, new_periods)
        theirs = stored["load"].isin([other.number for other in rivals]).to_numpy()
        start, end = _whole_periods(new, new_periods, entry, grain, weekday)
        if _misses_a_morning(stored[theirs], new, entry, rivals):
            start += DAY
        whole = new_periods.between(start, end).to_numpy()
        if not whole.all():
            ignored |= ~whole & np.isin(new_keys, old_keys[theirs])
        in_span = theirs & old_periods.between(start, end).to_numpy()
        if grain != DAILY and not entry.replaces_all:
            in_span &= old_periods.isin(new_periods.unique()).to_numpy()
        if not in_span.any():
            continue
        in_scope = in_span & stored["unique_id"].isin(sales["unique_id"].cat.categories).to_numpy()
        overlapping = new_periods.between(*old_periods[in_scope].agg(["min", "max"])).to_numpy()
        share = _ITEMISED_EXPORT_SHARE if entry.itemised else _EXPORT_SHARE
        is_export = len(pd.unique(new_keys[overlapping])) >= share * len(pd.unique(old_keys[in_scope]))
        if entry.replaces_all or is_export:
            gone = in_span if entry.replaces_all else in_scope
        else:
            gone = in_span & np.isin(old_keys, new_keys)
        dropped |= gone
        if gone.any() and len(pd.unique(new_keys[overlapping])) >= in_span.sum() / 2:
            unmentioned |= in_span & ~gone
        if gone.any():
            old = stored[gone].assign(date=old_periods[gone]).groupby(old_keys[gone])
            values = old.agg(
                unique_id=("unique_id", "first"),
                date=("date", "first"),
                load=("load", "max"),
                was=("y", "sum"),
            )
            replaced.append(values.assign(now=new["y"].groupby(new_keys).sum()).fillna({"now": 0.0}))
    return Restatement(
        pd.concat([stored[~dropped], new[~ignored]], ignore_index=True),
        pd.concat(replaced[1:] or replaced, ignore_index=True),
        stored[unmentioned & (stored["y"] != 0)],
        new[ignored],
    )


def _keys(rows: pd.DataFrame, periods: pd.Series) -> np.ndarray:
    days = periods.to_numpy().astype("datetime64[D]").astype(np.int64)
    return rows["unique_id"].cat.codes.to_numpy(np.int64) * _DAYS + days


def _whole_periods(
    new: pd.DataFrame, periods: pd.Series, entry: Entry, grain: Frequency, weekday: int
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last period of `grain` that a load covers in full."""
    first, last, own = pd.Timestamp(entry.first), pd.Timestamp(entry.last), FREQUENCIES[entry.grain]
    if own == grain:
        return first, max(periods.max(), last) if own == DAILY else periods.max()
    if own in (DAILY, WEEKLY):
        calendar = SalesCalendar(new["date"])
        return calendar.first_whole(grain, weekday), calendar.last_whole(last, grain, weekday)
    edges = period_starts(pd.Series([first - DAY, last + DAY]), grain, weekday)
    return grain.shift(edges[0], 1), grain.shift(edges[1], -1)


def _misses_a_morning(stored: pd.DataFrame, new: pd.DataFrame, entry: Entry, rivals: list[Entry]) -> bool:
    """Whether an extract like "the last 30 days from now" starts in a day that is stored whole."""
    if not entry.starts_late or not any(
        r.grain == DAILY.name and r.first <= entry.first < r.last for r in rivals
    ):
        return False
    had, has = (rows.loc[rows["date"] == pd.Timestamp(entry.first), "y"].sum() for rows in (stored, new))
    return bool(has < had)
