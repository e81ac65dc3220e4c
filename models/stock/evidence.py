"""Forecasts and their past errors as arrays, and those errors as they stood at an earlier origin."""

from dataclasses import dataclass

import numpy as np

from previsa.models.panel import Panel
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.distribution import Distribution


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
    actual: np.ndarray  # NaN where it is unknown or still to come
    distributions: list[Distribution]  # as each origin had it

    @classmethod
    def gather(cls, panel: Panel, tournament: Tournament, rows: np.ndarray) -> "Evidence":
        """Of some rows, as far as the horizon."""
        horizon, origins = tournament.distribution.steps, tournament.origins
        calibration = tournament.calibration(rows)
        distributions = [calibration.at(at).until(horizon) for at in range(len(origins))]
        made = np.where(np.isfinite(calibration.backtested.paths[:, :, :horizon]), 1, np.nan)
        return cls(
            panel.take(rows),
            tournament.series["demand_class"].to_numpy(str)[rows],
            origins.lengths - 1,
            made * np.stack([distribution.point for distribution in distributions], axis=1),
            made * np.stack([distribution.scale for distribution in distributions], axis=1),
            calibration.backtested.actuals[:, :, :horizon].clip(min=0),
            distributions,
        )

    def at_origin(self, origin: int = -1) -> AtOrigin:
        """As of the `origin`-th origin: nothing that happened later is in it."""
        known = self.origins[:, None] + np.arange(1, self.forecast.shape[2] + 1) <= self.origins[origin]
        errors = np.where(known, self.actual - self.forecast, np.nan)
        standardised = errors / np.where(self.scale > 0, self.scale, np.nan)
        return AtOrigin(self.forecast[:, origin], self.scale[:, origin], errors, standardised)
