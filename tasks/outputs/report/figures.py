"""A run's long tables as matrices: a row for each series shown, then one for the total and each group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from previsa.models.evaluation import track_record
from previsa.models.panel.arrays import lagged
from previsa.models.panel.intervals import INTERVALS
from previsa.models.panel.periods import Frequency
from previsa.tasks.outputs.report.catalogue import listed_orders, standing_alarms
from previsa.tasks.outputs.report.excerpt import Excerpt
from previsa.tasks.outputs.report.groups import Groups
from previsa.tasks.outputs.report.sums import HEADLINE, ISSUED, Sums
from previsa.tasks.storage.runs import Run

# Of published forecasts, signals and alarms, the page holds this many periods; scores need a year.
RECORD_PERIODS = 36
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
    accuracy: pd.DataFrame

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
            excerpt.table("accuracy", _ACCURACY, since=recent[0]),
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
        made = pd.concat([rows[["ds", "origin"]].drop_duplicates() for rows in (self._issued, self.accuracy)])
        freshest = made[made["ds"] <= self.run.origin].groupby("ds")["origin"].max()
        return Sums(self.groups, self.future, self.previous_origin, freshest)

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
    def freshest(self) -> pd.DataFrame:
        return track_record.freshest(self.accuracy)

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
        # A forecast leaves the issued ones when it meets its sales, so a horizon of 1 leaves none there.
        origins = pd.concat([self._issued["origin"], self.accuracy["origin"]])
        earlier = origins[origins < self.run.origin]
        return earlier.max() if len(earlier) else None

    @cached_property
    def previous(self) -> np.ndarray:
        """What was forecast for the future periods before the latest sales came in."""
        issued = self._issued[self._issued["origin"] == self.previous_origin]
        return self.matrix(issued, "forecast", self.future, self.sums.previous)

    @cached_property
    def _issued(self) -> pd.DataFrame:
        return self.excerpt.table(ISSUED, ["ds", "origin", "forecast"])

    @cached_property
    def _backtest(self) -> pd.DataFrame:
        return self.excerpt.table("record.backtest", ["ds", "y", "forecast"])
