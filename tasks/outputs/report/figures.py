"""A run's long tables as matrices: a row for each series shown, then one for the total and each group."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from previsa.models.panel.arrays import lagged
from previsa.models.panel.intervals import INTERVALS
from previsa.models.panel.long_table import LongTable, joined
from previsa.models.panel.periods import Frequency
from previsa.tasks.outputs.report.catalogue import listed_orders, standing_alarms
from previsa.tasks.outputs.report.excerpt import Excerpt
from previsa.tasks.outputs.report.groups import Groups
from previsa.tasks.outputs.report.sums import HEADLINE, Sums
from previsa.tasks.storage.parquet import StoredTable
from previsa.tasks.storage.record import StoredRecord
from previsa.tasks.storage.runs import Run

# Of published forecasts, signals and alarms, the page holds this many periods; scores need a year.
RECORD_PERIODS = 36
EARLIER_FORECASTS = 6
_FORECASTS = ["ds", "forecast", *INTERVALS, "mean", "baseline", "statistical", "reason"]
_ACCURACY = ["ds", "origin", "step", "y", "forecast", *INTERVALS, "statistical", "seasonal_naive"]


@dataclass(frozen=True)
class Figures:
    """Matrices are (row, past period) or (row, future period), and NaN where there is no figure."""

    excerpt: Excerpt
    groups: Groups
    alarms: pd.DataFrame
    orders: pd.DataFrame
    forecasts: pd.DataFrame
    freshest: pd.DataFrame  # of the recent forecasts that were scored, the last before each period

    @classmethod
    def of(cls, run: Run) -> "Figures":
        excerpt = Excerpt(run)
        groups, recent = (
            Groups.of(excerpt),
            excerpt.past[-max(RECORD_PERIODS, run.frequency.periods_a_year) :],
        )
        return cls(
            excerpt,
            groups,
            standing_alarms(excerpt, groups.table["unique_id"]),
            listed_orders(excerpt),
            excerpt.table("forecasts", _FORECASTS),
            excerpt.table(StoredRecord(run).freshest(), _ACCURACY, since=recent[0]),
        )

    @property
    def run(self) -> Run:
        return self.excerpt.run

    @property
    def series(self) -> pd.DataFrame:
        return self.excerpt.series

    @property
    def frequency(self) -> Frequency:
        return self.run.frequency

    @property
    def year(self) -> int:
        return self.frequency.periods_a_year

    @property
    def count(self) -> int:
        """The rows before this one are series. It is the total, and the others are groups."""
        return len(self.series)

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index([*self.series["unique_id"], *self.groups.table["unique_id"]])

    @property
    def past(self) -> pd.DatetimeIndex:
        return self.excerpt.past

    @cached_property
    def future(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.forecasts["ds"].unique()).sort_values()

    @cached_property
    def sums(self) -> Sums:
        freshest = self._made[self._made["ds"] <= self.run.origin].groupby("ds")["origin"].max()
        scored, pending = self._record.freshest(), StoredTable(self._record.pending)
        # The first release kept the scored ones among the pending too.
        arrived: list[LongTable] = [scored, pending] if len(self._record.arrived) > 1 else [pending]
        return Sums(self.groups, self.future, scored, arrived, self._previous, freshest)

    def matrix(
        self, table: pd.DataFrame, column: str, periods: pd.DatetimeIndex, sums: np.ndarray | None = None
    ) -> np.ndarray:
        """The groups' rows are taken from `sums`, if it is given."""
        rows, columns = self.ids.get_indexer(table["unique_id"]), periods.get_indexer(table["ds"])
        known = (rows >= 0) & (columns >= 0)
        values = np.full((len(self.ids), len(periods)), np.nan)
        values[rows[known], columns[known]] = table[column].to_numpy(float)[known]
        if sums is not None:
            values[self.count :] = sums[:HEADLINE]
        return values

    def ahead(self, column: str) -> np.ndarray:
        """A column of `forecasts` for the series, and of `totals` for the groups that it has."""
        tables = (self.forecasts, self.groups.totals)
        return np.fmax(*(self.matrix(table, column, self.future) for table in tables))

    @cached_property
    def sales(self) -> np.ndarray:
        values = np.full((self.count + 1, len(self.past)), np.nan)
        # The series that are not shown all land in the spare last row.
        shown = np.full(len(self.excerpt.catalogue), self.count)
        shown[self.excerpt.rows] = np.arange(self.count)
        for chunk in self.excerpt.chunks("sales", ["ds", "y"]):
            values[shown[chunk["row"]], self.past.get_indexer(chunk["ds"])] = chunk["y"]
        return np.vstack([values[:-1], self.sums.sales[:HEADLINE]])

    @cached_property
    def forecast(self) -> np.ndarray:
        return self.matrix(self.forecasts, "forecast", self.future, self.sums.mean)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.matrix(self.forecasts, "mean", self.future, self.sums.mean)

    @cached_property
    def earlier(self) -> pd.DataFrame:
        """The scored forecasts of the latest origins: of EARLIER_FORECASTS or more, if there are so many."""
        origins = np.unique(self.freshest["origin"])[::-1][EARLIER_FORECASTS - 1 :]
        first = max([self.past[-RECORD_PERIODS:][0], *map(pd.Timestamp, origins[:1])])
        scored = self.run.long_table("accuracy").where(origin=(first, None))
        return self.excerpt.table(scored, ["ds", "origin", "forecast"], since=first)

    @cached_property
    def published(self) -> np.ndarray:
        """For each past period, the last forecast published before it."""
        return self.matrix(self.freshest, "forecast", self.past, self.sums.published)

    @cached_property
    def backtest(self) -> np.ndarray:
        """One step ahead, before a series' first published forecast. Groups have none: it has no means."""
        tested = self.matrix(self._backtest, "forecast", self.past)
        return np.where(np.logical_or.accumulate(np.isfinite(self.published), axis=1), np.nan, tested)

    @cached_property
    def tested_sales(self) -> np.ndarray:
        """What `backtest` aimed at. A successor's differs from its sales, as it holds what it inherits."""
        return self.matrix(self._backtest, "y", self.past)

    @cached_property
    def tested_naive(self) -> np.ndarray:
        """Seasonal naive as the track record has it: the last period stands in until a season has passed."""
        history = np.maximum(np.where(np.isnan(self.tested_sales), self.sales, self.tested_sales), 0)
        seasonal = lagged(history, self.frequency.season_length)
        return np.where(np.isnan(seasonal), lagged(history, 1), seasonal)

    @cached_property
    def previous_origin(self) -> pd.Timestamp | None:
        origins = joined([self._made[["origin"]], self._record.origins[["origin"]]])["origin"]
        earlier = origins[origins < self.run.origin]
        return earlier.max() if len(earlier) else None

    @cached_property
    def previous(self) -> np.ndarray:
        """What was forecast for the future periods before the latest sales came in."""
        issued = joined(
            [self.excerpt.table(rows, ["ds", "forecast"]) for rows in self._previous] or [self.forecasts[:0]]
        )
        return self.matrix(issued, "forecast", self.future, self.sums.previous)

    @cached_property
    def _record(self) -> StoredRecord:
        return StoredRecord(self.run)

    @cached_property
    def _previous(self) -> list[StoredTable]:
        return self._record.made_at(self.previous_origin) if self.previous_origin else []

    @cached_property
    def _made(self) -> pd.DataFrame:
        """ds, origin: the pairs among the freshest forecasts and the pending."""
        pending = StoredTable(self._record.pending).where(origin=(None, self.run.origin))
        pieces = self.excerpt.pieces(pending, ["ds", "origin"])
        return joined([rows[["ds", "origin"]].drop_duplicates() for rows in chain([self.freshest], pieces)])

    @cached_property
    def _backtest(self) -> pd.DataFrame:
        return self.excerpt.table("record.backtest", ["ds", "y", "forecast"])
