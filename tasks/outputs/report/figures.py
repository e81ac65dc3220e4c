"""A run's long tables as matrices: a row for each series, then one for the total and each watched group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from previsa.models.evaluation import track_record
from previsa.models.evaluation.abc import abc_classes
from previsa.models.monitoring.groups import memberships
from previsa.models.panel.arrays import lagged
from previsa.models.panel.periods import Frequency
from previsa.tasks.outputs.report.catalogue import described_series, standing_alarms
from previsa.tasks.storage.runs import Run


@dataclass(frozen=True)
class Figures:
    """Matrices are (row, past period) or (row, future period), and NaN where there is no figure."""

    run: Run
    series: pd.DataFrame
    attributes: list[str]
    alarms: pd.DataFrame
    members: pd.DataFrame  # unique_id, group
    sold: pd.DataFrame
    forecasts: pd.DataFrame
    accuracy: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> "Figures":
        (series, attributes), alarms = described_series(run), standing_alarms(run)
        members = memberships(series[["unique_id", *attributes]])
        members = members[members["group"].isin(alarms["unique_id"])]
        tables = (run.table(name) for name in ("sales", "forecasts", "accuracy"))
        return cls(run, series, attributes, alarms, members, *tables)

    @property
    def frequency(self) -> Frequency:
        return self.run.frequency

    @property
    def year(self) -> int:
        return self.frequency.periods_a_year

    @property
    def count(self) -> int:
        """The rows before this one are series, and the others are groups."""
        return len(self.series)

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index([*self.series["unique_id"], *self.members["group"].unique()])

    @cached_property
    def past(self) -> pd.DatetimeIndex:
        first = self.sold["ds"].min()
        return self.frequency.periods(first, int(self.frequency.distance(first, self.run.origin)) + 1)

    @cached_property
    def future(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.forecasts["ds"].unique()).sort_values()

    def matrix(self, table: pd.DataFrame, column: str, periods: pd.DatetimeIndex) -> np.ndarray:
        rows, columns = self.ids.get_indexer(table["unique_id"]), periods.get_indexer(table["ds"])
        known = (rows >= 0) & (columns >= 0)
        values = np.full((len(self.ids), len(periods)), np.nan)
        values[rows[known], columns[known]] = table[column].to_numpy(float)[known]
        return values

    def summed(self, table: pd.DataFrame, column: str, periods: pd.DatetimeIndex) -> np.ndarray:
        """`matrix`, with each group's row the sum of its series."""
        values = self.matrix(table, column, periods)
        cells = tuple(self.ids.get_indexer(self.members[name]) for name in ("group", "unique_id"))
        groups = csr_array((np.ones(len(self.members)), cells), (len(self.ids),) * 2)[self.count :]
        values[self.count :] = np.where(
            groups @ np.isfinite(values) > 0, groups @ np.nan_to_num(values), np.nan
        )
        return values

    @cached_property
    def sales(self) -> np.ndarray:
        return self.summed(self.sold, "y", self.past)

    @cached_property
    def forecast(self) -> np.ndarray:
        return self.summed(self.forecasts, "forecast", self.future)

    @cached_property
    def freshest(self) -> pd.DataFrame:
        return track_record.freshest(self.accuracy)

    @cached_property
    def published(self) -> np.ndarray:
        """For each past period, the last forecast published before it."""
        return self.summed(self.freshest, "forecast", self.past)

    @cached_property
    def backtest(self) -> np.ndarray:
        """One step ahead, for the periods before a series' first published forecast."""
        tested = self.summed(self._record["backtest"], "forecast", self.past)
        return np.where(np.logical_or.accumulate(np.isfinite(self.published), axis=1), np.nan, tested)

    @cached_property
    def tested_sales(self) -> np.ndarray:
        """What `backtest` aimed at. A successor's differs from its sales, as it holds what it inherits."""
        return self.summed(self._record["backtest"], "y", self.past)

    @cached_property
    def tested_naive(self) -> np.ndarray:
        """Seasonal naive as the track record has it: the last period stands in until a season has passed."""
        history = np.maximum(np.where(np.isnan(self.tested_sales), self.sales, self.tested_sales), 0)
        seasonal = lagged(history, self.frequency.season_length)
        return np.where(np.isnan(seasonal), lagged(history, 1), seasonal)

    @cached_property
    def previous_origin(self) -> pd.Timestamp | None:
        # A forecast leaves the issued ones when it meets its sales, so a horizon of 1 leaves none there.
        origins = pd.concat([self._record["issued"]["origin"], self.accuracy["origin"]])
        earlier = origins[origins < self.run.origin]
        return earlier.max() if len(earlier) else None

    @cached_property
    def previous(self) -> np.ndarray:
        """What was forecast for the future periods before the latest sales came in."""
        issued = self._record["issued"]
        return self.summed(issued[issued["origin"] == self.previous_origin], "forecast", self.future)

    @cached_property
    def abc(self) -> np.ndarray:
        """(series,): by the last year's sales, or by the forecast for a successor that has yet to sell."""
        sales, forecast = (values[: self.count] for values in (self.sales[:, -self.year :], self.forecast))
        unsold = np.isnan(sales).all(axis=1)
        volumes = np.where(unsold, forecast.mean(axis=1) * sales.shape[1], np.nansum(sales, axis=1))
        return abc_classes(pd.Series(volumes)).to_numpy()

    @cached_property
    def _record(self) -> dict[str, pd.DataFrame]:
        return self.run.state("record")
