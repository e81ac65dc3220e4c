"""What a tournament hands to the later steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.uncertainty.error_shape import TEXTBOOK_SHAPE, ErrorShape


@dataclass(frozen=True)
class Tournament:
    """Every frame is sorted by unique_id, then by time."""

    # unique_id, ds, forecast, lo-95, lo-80, hi-80, hi-95, model
    forecasts: pd.DataFrame
    # (series, horizon): the expected root mean squared error of each forecast, in units
    scale: np.ndarray
    # the same without what the newest periods showed, for monitoring
    settled_scale: np.ndarray
    # unique_id, model, status, weight, the backtest errors, failure,
    # selection ("tournament" or "refit"), reason, chosen
    leaderboard: pd.DataFrame
    # unique_id, origin, ds, step, y, forecast, scale, settled_scale: forecasts from earlier origins
    backtest: pd.DataFrame
    # unique_id, demand_class, level_correction
    series: pd.DataFrame
    # further tables to publish, by name
    tables: dict[str, pd.DataFrame]
    # what the next run needs to refit the recipes, by name
    state: dict[str, pd.DataFrame]
    warnings: list[str]
    shape: ErrorShape = TEXTBOOK_SHAPE

    @property
    def point(self) -> np.ndarray:
        """(series, horizon)"""
        return self.forecasts["forecast"].to_numpy().reshape(self.scale.shape)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """(series, horizon): the demand that is not exceeded with each series' chance in `levels`."""
        return self.shape.quantiles(self.point, self.scale, levels)
