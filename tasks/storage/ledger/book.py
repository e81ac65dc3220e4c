"""The ledger in memory: its loads, the sales that stand after them, and those sales by period."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from previsa.models.panel.periods import DAILY, DAY, FREQUENCIES, WEEKLY, Frequency, period_starts
from previsa.models.panel.sales_calendar import SalesCalendar
from previsa.models.panel.sums import sum_exactly
from previsa.tasks.reading import Habits
from previsa.tasks.storage.ledger.driver_book import DriverBook
from previsa.tasks.storage.ledger.entries import DriverEntry, Entry, Named, Posting
from previsa.tasks.storage.ledger.restating import Restatement, restate

_COLUMNS = {
    "unique_id": "category",
    "date": "datetime64[ns]",
    "y": "float64",
    "line": "int32",
    "load": "int32",
}


@dataclass(frozen=True)
class Ledger:
    entries: tuple[Entry, ...] = ()
    withdrawn: frozenset[int] = frozenset()
    rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS))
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
        days = self.rows["date"][self._of_grain(DAILY)]
        return SalesCalendar(days) if len(days) else None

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

    @cached_property
    def lineage(self) -> pd.DataFrame:
        """unique_id, ds, load, y, line: what each load gives to each period, open ones included."""
        rows, weekly = self.rows, self._of_grain(WEEKLY)
        if self.frequency != WEEKLY and weekly.any():
            # Weeks do not fit into months: each day gets a seventh.
            weeks = rows[weekly]
            days = [weeks.assign(date=weeks["date"] + day * DAY, y=weeks["y"] / 7) for day in range(7)]
            rows = pd.concat([rows[~weekly], *days], ignore_index=True)
        periods = period_starts(rows["date"], self.frequency, self.weekday)
        return sum_exactly(rows.assign(ds=periods), ["unique_id", "ds", "load"])

    @cached_property
    def sales(self) -> pd.DataFrame:
        """unique_id, ds, y: the complete periods that have rows."""
        return sum_exactly(self.lineage[self.lineage["ds"].between(*self.closed)], ["unique_id", "ds"]).drop(
            columns="line"
        )

    def _of_grain(self, grain: Frequency) -> np.ndarray:
        return self.rows["load"].isin([e.number for e in self.entries if e.grain == grain.name]).to_numpy()
