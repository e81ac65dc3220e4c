"""The ledger in memory: its loads, the sales that stand after them, and those sales by period."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from previsa.models.panel.long_table import LongTable
from previsa.models.panel.periods import DAILY, DAY, FREQUENCIES, WEEKLY, Frequency, period_starts
from previsa.models.panel.sales_calendar import SalesCalendar
from previsa.models.panel.sums import sum_exactly
from previsa.tasks.reading import Habits
from previsa.tasks.storage.ledger.driver_book import DriverBook
from previsa.tasks.storage.ledger.entries import DriverEntry, Entry, Named, Posting
from previsa.tasks.storage.ledger.restating import Restatement, restate
from previsa.tasks.storage.ledger.rows import Rows


@dataclass(frozen=True)
class Ledger:
    entries: tuple[Entry, ...] = ()
    withdrawn: frozenset[int] = frozenset()
    rows: Rows = field(default_factory=Rows)
    attributes: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"unique_id": []}, dtype=object))
    drivers: DriverBook = field(default_factory=DriverBook)
    named: Named = field(default_factory=Named)

    @property
    def loads(self) -> list[Entry | DriverEntry]:
        """Of sales and of drivers, which are numbered together."""
        every: list[Entry | DriverEntry] = [*self.drivers.entries, *self.entries]
        numbered = {entry.number: entry for entry in every}
        return [numbered[number] for number in sorted(numbered)]

    @property
    def last_number(self) -> int:
        return len(self.loads)

    def keeping_sums(self, **changes: object) -> "Ledger":
        """With other fields that leave the sales as they are, so that those are not added up again."""
        ledger = copy(self)
        vars(ledger).update(changes)
        return ledger

    @property
    def standing(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.number not in self.withdrawn]

    @property
    def driver_entries(self) -> list[DriverEntry]:
        """Those that stand."""
        return [e for e in self.drivers.entries if not {e.number, e.sales_load} & self.withdrawn]

    @property
    def habits(self) -> Habits:
        habits = self.standing[-1].habits if self.standing else Habits()
        named = self.named
        habits = replace(
            habits, drivers=tuple(named.drivers), available=named.available, missing_rows=named.missing_rows
        )
        if not self.standing:
            return habits
        # A file that has unique_id in place of the keys says nothing against them.
        keys = max(reversed(self.standing), key=lambda entry: len(entry.key_columns)).key_columns
        return replace(habits, keys=keys, ids=frozenset(self.attributes["unique_id"]))

    @property
    def frequency(self) -> Frequency:
        return FREQUENCIES[self.standing[0].frequency]

    @property
    def weekday(self) -> int:
        """On which weeks start: that of weekly totals, if they came first, else Monday."""
        first = self.standing[0]
        return first.first.weekday() if first.grain == WEEKLY.name else 0

    def post(self, posting: Posting) -> tuple["Ledger", Restatement]:
        restatement = restate(self.rows, self.standing, posting.sales, posting.entry)
        described = pd.concat([self.attributes, posting.attributes]).astype(object)
        # The latest value that is not blank.
        attributes = described.groupby("unique_id").last().reset_index()
        entries = (*self.entries, posting.entry)
        return replace(self, entries=entries, rows=restatement.rows, attributes=attributes), restatement

    @property
    def last_day(self) -> pd.Timestamp:
        return pd.Timestamp(max(entry.last for entry in self.standing))

    @cached_property
    def calendar(self) -> SalesCalendar | None:
        """Of the sales that are dated by the day."""
        days = self.rows.counts[self.rows.counts["load"].isin(self._loads_of(DAILY))]
        return SalesCalendar(days["date"], days["rows"]) if len(days) else None

    @cached_property
    def closed(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and the last complete period. The first is the later if there is none."""
        frequency, last = self.frequency, self.last_day
        first = min(self.standing, key=lambda entry: (entry.first, entry.grain == DAILY.name))
        edges = period_starts(
            pd.Series([pd.Timestamp(first.first) - DAY, last + DAY]), frequency, self.weekday
        )
        start, end = frequency.shift(edges[0], 1), frequency.shift(edges[1], -1)
        if self.calendar and first.grain == DAILY.name:
            start = self.calendar.first_whole(frequency, self.weekday)
        sure = any(entry.last_is_sure and entry.last == last.date() for entry in self.standing)
        if self.calendar and not sure:
            end = self.calendar.last_whole(last, frequency, self.weekday)
        return start, end

    @property
    def dates(self) -> pd.DatetimeIndex:
        """Those that have rows, in order."""
        return pd.DatetimeIndex(np.unique(self.rows.counts["date"]))

    @cached_property
    def periods(self) -> pd.DatetimeIndex:
        """Those that have rows, in order, open ones included."""
        return pd.DatetimeIndex(np.unique(self._periods.placed(self.rows.counts.assign(y=0.0))["ds"]))

    @property
    def closed_periods(self) -> pd.DatetimeIndex:
        """The complete ones that have rows."""
        return self.periods[self.periods.to_series().between(*self.closed)]

    @property
    def lineage(self) -> LongTable:
        """unique_id, ds, load, y, line: what each load gives to each period, open ones included.

        It holds on to the packed rows, and to nothing else of the ledger.
        """
        return LongTable(partial(map, self._periods.summed, self.rows))

    def lineage_of(self, ids: pd.Series, after_load: int) -> Iterator[pd.DataFrame]:
        """That of some series and the later loads alone, which is quicker to add up."""
        wanted = pd.Index(ids.unique())
        for rows in self.rows:
            named = rows["unique_id"].cat
            own = (wanted.get_indexer(named.categories) >= 0)[named.codes]
            yield self._periods.summed(rows[own & (rows["load"] > after_load)])

    @cached_property
    def sales(self) -> pd.DataFrame:
        """Series by complete periods, NaN where there is no row. Validation checks its size beforehand."""
        first, last = self.closed_periods[0], self.closed[1]
        periods = self.frequency.periods(first, int(self.frequency.distance(first, last)) + 1)
        values = np.full((len(self.attributes), len(periods)), np.nan)
        ids: list[str] = []
        for lineage in self.lineage:
            sums = sum_exactly(lineage[lineage["ds"].between(first, last)], ["unique_id", "ds"])
            rows, names = pd.factorize(sums["unique_id"])
            values[len(ids) + rows, periods.get_indexer(sums["ds"])] = sums["y"]
            ids += list(names)
        return pd.DataFrame(values[: len(ids)], pd.Index(ids, object, name="unique_id"), periods, copy=False)

    @property
    def _periods(self) -> "_Periods":
        return _Periods(
            self.frequency, self.weekday, [] if self.frequency == WEEKLY else self._loads_of(WEEKLY)
        )

    def _loads_of(self, grain: Frequency) -> list[int]:
        return [entry.number for entry in self.entries if entry.grain == grain.name]


@dataclass(frozen=True)
class _Periods:
    """How rows fall into the periods that are forecast."""

    frequency: Frequency
    weekday: int
    split_loads: list[int]  # of weeks, which do not fit into months: each day gets a seventh

    def placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        if (weekly := rows["load"].isin(self.split_loads)).any():
            weeks = rows[weekly]
            days = [weeks.assign(date=weeks["date"] + day * DAY, y=weeks["y"] / 7) for day in range(7)]
            rows = pd.concat([rows[~weekly], *days], ignore_index=True)
        return rows.assign(ds=period_starts(rows["date"], self.frequency, self.weekday))

    def summed(self, rows: pd.DataFrame) -> pd.DataFrame:
        return sum_exactly(self.placed(rows), ["unique_id", "ds", "load"])
