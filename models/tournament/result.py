"""What a tournament hands to the later steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsa.models.drivers.demand import Demand
from previsa.models.panel.long_table import Table
from previsa.models.panel.origins import Origins
from previsa.models.tournament.past import ShardedPast
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.calibration import Calibration
from previsa.models.uncertainty.columns import forecast_columns
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.lessons import Lessons


class Moments(NamedTuple):
    """Both are (series, step), and 0 before a launch."""

    mean: np.ndarray
    scale: np.ndarray  # the standard deviation


@dataclass(frozen=True)
class Tournament:
    """Every frame is sorted by unique_id, then by time."""

    # unique_id, ds, forecast, lo-95, lo-80, hi-80, hi-95, mean, the quantiles, model, baseline
    forecasts: pd.DataFrame
    # (series, horizon): the expected root mean squared error of each forecast, in units
    scale: np.ndarray
    # the same without what the newest periods showed, for monitoring
    settled_scale: np.ndarray
    # unique_id, model, status, weight, the backtest errors, failure,
    # selection ("tournament" or "refit"), reason, chosen
    leaderboard: pd.DataFrame
    # unique_id, demand_class, level_correction
    series: pd.DataFrame
    # further tables to publish, by name
    tables: dict[str, pd.DataFrame]
    # what the next run needs to refit the recipes, by name
    state: dict[str, Table]
    warnings: list[str]
    # what may be sold, as far as the horizon
    distribution: Distribution
    demand: Demand
    past: ShardedPast
    lessons: Lessons
    published_quantiles: tuple[float, ...]

    @property
    def origins(self) -> Origins:
        return self.demand.origins

    @property
    def backtest(self) -> pd.DataFrame:
        """unique_id, origin, ds, step, y, forecast: one step ahead of the earlier origins."""
        panel, lengths = self.demand.panel, self.origins.lengths[:-1]
        forecast = self.past.read(lambda past: {"first": past.paths[:, :-1, 0]})["first"]
        actual = panel.observed[:, lengths]
        cells = row, at = np.nonzero(~np.isnan(actual - forecast))
        dates = {"origin": panel.periods[lengths[at] - 1], "ds": panel.periods[lengths[at]]}
        numbers = {"step": 1, "y": actual[cells], "forecast": forecast[cells].astype(float)}
        return pd.DataFrame({"unique_id": panel.ids[row]} | dates | numbers, copy=False)

    def moments(self) -> Iterator[Moments]:
        """At each origin in turn. The present's reach as far as the horizon."""
        for earlier in islice(self.past.by_origin("means", "deviations"), len(self.origins) - 1):
            yield Moments(*map(np.nan_to_num, earlier))
        yield Moments(self.distribution.mean, self.distribution.scale)

    def backtested(self, rows: np.ndarray) -> Backtested:
        """Of a few series, or of one shard."""
        past = self.past.take(rows)
        return Backtested.of(self.demand.take(rows), past.paths.astype(float), past.returns)

    def calibration(self, rows: np.ndarray) -> Calibration:
        """Their distribution as it stood at each origin, before any repair."""
        return Calibration(self.backtested(rows), self.lessons)

    def with_mean(self, mean: np.ndarray) -> "Tournament":
        """With a (series, horizon) number as both its forecast and its mean, and intervals that follow."""
        distribution = self.distribution.centred(mean)
        columns = forecast_columns(distribution, self.published_quantiles)
        forecasts = self.forecasts.assign(**columns, baseline=self.baseline_of(mean).ravel())
        return replace(self, forecasts=forecasts, distribution=distribution)

    def baseline_of(self, forecast: np.ndarray) -> np.ndarray:
        """What a (series, horizon) forecast would be with no promotion, at the regular price."""
        return forecast / self.demand.uplifts_at(-1)[:, : forecast.shape[1]]

    @property
    def point(self) -> np.ndarray:
        """(series, horizon)"""
        return self.forecasts["forecast"].to_numpy().reshape(self.scale.shape)
