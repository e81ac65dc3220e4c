"""A rolling-origin tournament that weights each series' candidates by their backtest errors."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from previsa.models.batches import BatchRunner
from previsa.models.panel import Panel
from previsa.models.tournament.result import Tournament
from previsa.settings.forecasting import ForecastSettings

ORIGINS = 12
NAMES = ("AutoCES", "DynamicOptimizedTheta", "Naive")


def hold_tournament(
    panel: Panel,
    settings: ForecastSettings,
    run_batches: BatchRunner,
    *,
    kept: Mapping[str, pd.DataFrame] | None = None,
    alarmed: Collection[str] = (),
) -> Tournament:
    """Forecasts every series. `kept` is the previous tournament's state."""
    horizon, size, length = settings.horizon, settings.batch_size, panel.values.shape[1]
    jobs = [
        (panel.values[start : start + size], horizon, panel.frequency.season_length)
        for start in range(0, len(panel.ids), size)
    ]
    paths = np.concatenate(run_batches("Tournament", _fit_batch, jobs))  # (series, model, origin, step)
    targets = length - ORIGINS + np.arange(ORIGINS)[:, None] + np.arange(horizon)
    known = (targets >= 0) & (targets < length)
    actual = np.where(known, panel.values[:, np.clip(targets, 0, length - 1)], np.nan)
    mae = np.ma.masked_invalid(np.abs(actual[:, None] - paths[:, :, :-1])).mean(axis=(2, 3)).filled(1.0)
    fitted = np.isfinite(paths[:, :, -1]).all(axis=2)
    weights = fitted / (mae + 1e-12)
    weights /= weights.sum(axis=1, keepdims=True)
    combined = (np.nan_to_num(paths) * weights[:, :, None, None]).sum(axis=1)
    errors = np.ma.masked_invalid(actual - combined[:, :-1])
    scale = np.sqrt((errors[:, :, 0] ** 2).mean(axis=1).filled(0))[:, None] * np.arange(1, horizon + 1) ** 0.2
    point = combined[:, -1]
    forecasts = pd.DataFrame(
        {
            "unique_id": np.repeat(panel.ids, horizon),
            "ds": np.tile(panel.future(horizon), len(panel.ids)),
            "forecast": point.ravel(),
        }
    )
    for name, level in {"lo-95": 0.025, "lo-80": 0.1, "hi-80": 0.9, "hi-95": 0.975}.items():
        forecasts[name] = np.maximum(point + norm.ppf(level) * scale, 0).ravel()
    forecasts["model"] = "combination"
    leaderboard = pd.DataFrame(
        {
            "unique_id": np.repeat(panel.ids, len(NAMES)),
            "model": np.tile(NAMES, len(panel.ids)),
            "status": np.where(fitted, "ok", "failed").ravel(),
            "weight": weights.ravel(),
            "mae": mae.ravel(),
            "selection": "tournament",
            "reason": "every run",
        }
    )
    row, origin, step = np.nonzero(~errors.mask & np.isfinite(paths[:, -1, :-1]))
    backtest = pd.DataFrame(
        {
            "unique_id": panel.ids[row],
            "origin": panel.periods[targets[origin, 0] - 1],
            "ds": panel.periods[targets[origin, step]],
            "step": step + 1,
            "y": actual[row, origin, step],
            "forecast": combined[row, origin, step],
            "scale": scale[row, step],
        }
    )
    sparse = (panel.values == 0).sum(axis=1) > 0.25 * np.isfinite(panel.values).sum(axis=1)
    series = pd.DataFrame(
        {"unique_id": panel.ids, "demand_class": np.where(sparse, "intermittent", "smooth")}
    )
    return Tournament(forecasts, scale, leaderboard, backtest, series, {}, {}, [])


def _fit_batch(job: tuple[np.ndarray, int, int]) -> np.ndarray:
    from statsforecast.models import AutoCES, DynamicOptimizedTheta, Naive

    values, horizon, season = job
    models: list[Any] = [AutoCES(season), DynamicOptimizedTheta(season), Naive()]
    paths = np.full((len(values), len(models), ORIGINS + 1, horizon), np.nan)
    for row, series in enumerate(values):
        history = series[np.isfinite(series)]
        for origin in range(max(0, ORIGINS + 1 - len(history)), ORIGINS + 1):
            train = history[: len(history) - ORIGINS + origin]
            for column, model in enumerate(models):
                if model is models[-1] or (len(train) > 6 and (train > 0).sum() > 6):
                    paths[row, column, origin] = np.maximum(model.forecast(train, horizon)["mean"], 0)
    return paths
