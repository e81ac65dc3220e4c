"""What a tournament hands to the later steps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.panel.origins import Origins
from previsa.models.uncertainty.calibration import Calibration
from previsa.models.uncertainty.columns import forecast_columns
from previsa.models.uncertainty.distribution import Distribution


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
    # unique_id, origin, ds, step, y, forecast, scale, settled_scale: the first steps from earlier origins
    backtest: pd.DataFrame
    # unique_id, demand_class, level_correction
    series: pd.DataFrame
    # further tables to publish, by name
    tables: dict[str, pd.DataFrame]
    # what the next run needs to refit the recipes, by name
    state: dict[str, pd.DataFrame]
    warnings: list[str]
    # what may be sold, as far as the horizon
    distribution: Distribution
    calibration: Calibration
    published_quantiles: tuple[float, ...]

    @property
    def origins(self) -> Origins:
        return self.calibration.backtested.origins

    @property
    def paths(self) -> np.ndarray:
        """(series, origin, step): the forecasts from each origin, the present last; NaN before a launch."""
        return self.calibration.backtested.paths

    @property
    def actuals(self) -> np.ndarray:
        """(series, origin, step): NaN where the demand is unknown or still to come."""
        return self.calibration.backtested.actuals

    @property
    def means(self) -> np.ndarray:
        """(series, origin, step): the expected sales that went with `paths`."""
        return self.calibration.means

    @property
    def scales(self) -> np.ndarray:
        """(series, origin, step): the root mean squared error that was expected of `paths`."""
        return self.calibration.scales

    def distribution_at(self, origin: int, rows: np.ndarray | slice = np.s_[:]) -> Distribution:
        """As it stood at the `origin`-th origin, learnt only from what was known then."""
        return self.calibration.at(origin, rows)

    def with_mean(self, mean: np.ndarray) -> "Tournament":
        """With a (series, horizon) number as both its forecast and its mean, and intervals that follow."""
        distribution = self.distribution.centred(mean)
        columns = forecast_columns(distribution, self.published_quantiles)
        forecasts = self.forecasts.assign(**columns, baseline=self.baseline_of(mean).ravel())
        return replace(self, forecasts=forecasts, distribution=distribution)

    def baseline_of(self, forecast: np.ndarray) -> np.ndarray:
        """What a (series, horizon) forecast would be with no promotion, at the regular price."""
        return forecast / self.calibration.backtested.uplifts[:, -1, : forecast.shape[1]]

    @property
    def point(self) -> np.ndarray:
        """(series, horizon)"""
        return self.forecasts["forecast"].to_numpy().reshape(self.scale.shape)
