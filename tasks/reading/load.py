"""The sales of one file or query, as they were understood."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from previsa.models.panel.periods import DAILY, DAY, Frequency, period_end
from previsa.models.panel.series_ranges import by_series, rejoined
from previsa.models.panel.sums import sum_exactly
from previsa.tasks.reading.clocks import times_of_day
from previsa.tasks.reading.table import Table

_DAYS_JUDGED = 30


@dataclass(frozen=True)
class Habits:
    """How earlier loads were read. It settles what one month's file cannot show."""

    keys: list[str] = field(default_factory=list)
    date: str | None = None
    quantity: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    grain: Frequency | None = None
    frequency: Frequency | None = None
    ids: frozenset[str] = frozenset()  # of the stored series
    conventions: dict[str, str] = field(default_factory=dict)  # such as the calendar, by name
    drivers: tuple[str, ...] = ()
    available: str | None = None
    missing_rows: str | None = None


@dataclass(frozen=True)
class Layout:
    dates: list[str]  # one column, or a year and its parts
    quantity: str
    labels: list[str]  # the columns that may name or describe a series
    document: str | None = None  # the column of invoice numbers
    keys: list[str] = field(default_factory=list)
    key_names: list[str] = field(default_factory=list)  # that the keys are stored under, if not their own
    itemised: bool = False  # rows are single sales, to be added up
    drivers: dict[str, str] = field(default_factory=dict)  # the column of each setting's name that is here
    measure: str | None = None  # what rows or headings call the quantity, where its column has no name
    parts: list[str] = field(default_factory=list)  # columns by which a period's sales have several rows


@dataclass(frozen=True)
class Clock:
    """The moments of the first and the last sale, where rows have times of day."""

    start: pd.Timestamp
    end: pd.Timestamp
    starts_late: bool  # the first day begins later than the others do


@dataclass(frozen=True)
class Load:
    table: Table  # one row a sale
    layout: Layout
    rows: pd.DataFrame  # unique_id, ds, y for each row of the table; null where unreadable
    attributes: pd.DataFrame  # one row a series
    habits: Habits
    grain: Frequency  # of the rows
    frequency: Frequency  # to forecast at
    through: pd.Timestamp | None = None  # the last day covered, if it was told
    likely_drivers: tuple[str, ...] = ()  # columns that were passed over, and look like drivers
    likely_available: tuple[str, ...] = ()  # or like the column that says what could be sold
    plan: "Load | None" = None  # the rows after the sales, which have only drivers

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def keys(self) -> list[str]:
        return self.habits.keys

    @property
    def ids(self) -> np.ndarray:
        return self.attributes["unique_id"].to_numpy(object)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """unique_id, date, y and the first line: one row a series and source date, sorted."""
        columns = {"unique_id": self.rows["unique_id"], "date": self.rows["ds"], "y": self.rows["y"]}
        rows = pd.DataFrame(columns | {"line": self.table.lines.astype(np.int32, copy=False)}, copy=False)
        return rejoined(sum_exactly(part, ["unique_id", "date"]) for part in by_series(rows))

    @cached_property
    def first(self) -> pd.Timestamp:
        return self.rows["ds"].min()

    @property
    def last(self) -> pd.Timestamp:
        """The last day that is covered in full. Today's sales are still coming in."""
        if self.through is not None and self.grain == DAILY:
            return self.through
        last = period_end(self._last_date, self.grain)
        return last if self.through is not None else min(last, today() - DAY)

    @cached_property
    def _last_date(self) -> pd.Timestamp:
        return self.rows["ds"].max()

    @cached_property
    def fingerprint(self) -> str:
        """Of what was understood, so the same sales in another format or order have the same one."""
        digest = hashlib.sha256(
            f"{self.grain.name} {self.last} {self.grain == DAILY and self.through}".encode()
        )
        sales = (part[["unique_id", "date", "y"]] for part in by_series(self.totals))
        for frame in chain(sales, [self.attributes.sort_index(axis=1)]):
            digest.update(pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes())
        return digest.hexdigest()

    @cached_property
    def clock(self) -> Clock | None:
        days = self.rows["ds"]
        if not self.layout.itemised or self.grain != DAILY or len(self.layout.dates) > 1:
            return None
        edges = ((days < self.first + _DAYS_JUDGED * DAY) | (days == days.max())).to_numpy()
        times = pd.Series(times_of_day(self.table.cells[self.layout.dates[0]][edges]), days[edges])
        if times.isna().any() or times.nunique() == 1:
            return None
        opening = times.groupby(level=0).min()
        late = len(opening) > 2 and opening.iloc[0] > opening.iloc[1:].quantile(0.9)
        return Clock(self.first + opening.iloc[0], days.max() + times[[days.max()]].max(), bool(late))

    def take(self, rows: np.ndarray) -> "Load":
        """The rows that a mask marks."""
        kept = self.rows[rows].reset_index(drop=True)
        ids = kept["unique_id"].cat
        kept["unique_id"] = ids.set_categories(ids.categories[np.sort(pd.unique(ids.codes[ids.codes >= 0]))])
        known = self.attributes["unique_id"].isin(kept["unique_id"].cat.categories)
        attributes = self.attributes[known].reset_index(drop=True)
        return replace(self, table=self.table.take(rows), rows=kept, attributes=attributes)

    def until(self, last: pd.Timestamp) -> "Load":
        """As it would have been exported after the day `last`."""
        return replace(
            self.take((self.rows["ds"] <= last).to_numpy()),
            through=min(last, self.through or last),
            plan=None,
        )


def today() -> pd.Timestamp:
    return pd.Timestamp.now().normalize()
