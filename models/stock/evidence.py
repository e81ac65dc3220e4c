"""Forecasts and their past errors as arrays, and those errors as they stood at an earlier origin."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.error_shape import ErrorShape

MOST_ORIGINS = 24
SLOW_CLASSES = ("intermittent", "lumpy", "dead")


@dataclass(frozen=True)
class AtOrigin:
    """What was expected at one origin, and the errors that were known by then."""

    forecast: np.ndarray  # (series, step)
    scale: np.ndarray  # (series, step): the expected root mean squared error
    errors: np.ndarray  # (series, origin, step): actual minus forecast; NaN if not known
    standardised: np.ndarray  # the same, each divided by the scale that went with its forecast


@dataclass(frozen=True)
class Evidence:
    """The tournament's forecasts from its backtest origins and, last, from the present one."""

    panel: Panel
    classes: np.ndarray  # (series,) of demand classes
    origins: np.ndarray  # (origin,) of positions in the panel's periods
    forecast: np.ndarray  # (series, origin, step); NaN where none was made
    scale: np.ndarray
    actual: np.ndarray  # NaN where it is still to come

    @classmethod
    def gather(cls, panel: Panel, tournament: Tournament) -> "Evidence":
        horizon, length = tournament.scale.shape[1], len(panel.periods)
        backtest = tournament.backtest[tournament.backtest["step"] <= horizon]
        positions = panel.periods.get_indexer(backtest["origin"])
        past = np.unique(positions[(positions >= 0) & (positions < length - 1)])[-MOST_ORIGINS:]
        backtest, positions = backtest[np.isin(positions, past)], positions[np.isin(positions, past)]
        origins = np.append(past, length - 1)
        cells = (
            pd.Index(panel.ids).get_indexer(backtest["unique_id"]),
            np.searchsorted(origins, positions),
            backtest["step"].to_numpy(int) - 1,
        )
        forecast, scale = np.full((2, len(panel.ids), len(origins), horizon), np.nan)
        forecast[cells], scale[cells] = backtest["forecast"], backtest["scale"]
        forecast[:, -1] = tournament.forecasts["forecast"].to_numpy().reshape(-1, horizon)
        scale[:, -1] = tournament.scale
        demand = np.pad(np.maximum(panel.values, 0), ((0, 0), (0, horizon)), constant_values=np.nan)
        actual = demand[:, origins[:, None] + np.arange(1, horizon + 1)]
        return cls(panel, tournament.series["demand_class"].to_numpy(str), origins, forecast, scale, actual)

    @property
    def horizon(self) -> int:
        return self.forecast.shape[2]

    @cached_property
    def whole(self) -> np.ndarray:
        """(series,): sold in whole units."""
        sold = np.nan_to_num(self.panel.values)
        return (sold == np.round(sold)).all(axis=1)

    @property
    def slow(self) -> np.ndarray:
        """(series,): many periods pass without a sale."""
        return np.isin(self.classes, SLOW_CLASSES)

    def only(self, rows: np.ndarray) -> "Evidence":
        panel = replace(self.panel, ids=self.panel.ids[rows], values=self.panel.values[rows])
        paths = (part[rows] for part in (self.forecast, self.scale, self.actual))
        return Evidence(panel, self.classes[rows], self.origins, *paths)

    def calibrated(self, origin: int, levels: np.ndarray) -> np.ndarray:
        """(series, step): the tournament's quantiles, had it learnt only the errors known at that origin."""
        outlook, targets = self.at_origin(origin), self.origins[:, None] + np.arange(1, self.horizon + 1)
        shares = 1 / np.bincount(targets.ravel())[targets]
        shape = ErrorShape.learn(self.forecast, outlook.errors, self.scale, shares)
        return shape.quantiles(outlook.forecast, outlook.scale, levels)

    def at_origin(self, origin: int = -1) -> AtOrigin:
        """As of the `origin`-th origin: nothing that happened later is in it."""
        known = self.origins[:, None] + np.arange(1, self.horizon + 1) <= self.origins[origin]
        errors = np.where(known, self.actual - self.forecast, np.nan)
        standardised = errors / np.where(self.scale > 0, self.scale, np.nan)
        return AtOrigin(self.forecast[:, origin], self.scale[:, origin], errors, standardised)
