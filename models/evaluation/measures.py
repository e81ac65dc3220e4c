"""Measures of forecast error. Each reduces the last axis and skips NaN. Error is actual minus forecast."""

from collections.abc import Callable

import numpy as np

from previsa.models.panel.arrays import average, ratio


def _percent(actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    return 100 * ratio(actual - forecast, actual)


def _symmetric_percent(actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    return 200 * ratio(np.abs(actual - forecast), np.abs(actual) + np.abs(forecast), 0)


# What one forecast adds to each measure.
LOSSES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "me": lambda actual, forecast: actual - forecast,
    "mae": lambda actual, forecast: np.abs(actual - forecast),
    "mse": lambda actual, forecast: (actual - forecast) ** 2,
    "mpe": _percent,
    "mape": lambda actual, forecast: np.abs(_percent(actual, forecast)),
    "smape": _symmetric_percent,
}
# Within one series these put forecasts in the same order as a measure above.
SAME_ORDER = {"mase": "mae", "wape": "mae", "rmse": "mse", "rmsse": "mse", "bias": "me"}
MEASURES = ("me", "mae", "mse", "rmse", "mpe", "mape", "smape", "mase", "rmsse", "wape", "bias")


def deciding_loss(measure: str, has_zero: bool) -> str:
    """The entry of LOSSES that ranks by `measure`. A percentage of zero sales gives way to MAE."""
    loss = SAME_ORDER.get(measure, measure)
    return "mae" if has_zero and loss in ("mpe", "mape") else loss


def seasonal_scale(history: np.ndarray, season: int) -> np.ndarray:
    """What MASE divides by."""
    return average(np.abs(history[..., season:] - history[..., :-season]))


def measure_all(
    actual: np.ndarray, forecast: np.ndarray, history: np.ndarray, season: int
) -> dict[str, np.ndarray]:
    """Every one of MEASURES; NaN where it is undefined, as MAPE is if an actual is zero."""
    actual = np.where(np.isnan(forecast), np.nan, actual)
    scores = {name: average(loss(actual, forecast)) for name, loss in LOSSES.items()}
    for name in ("mpe", "mape"):
        scores[name] = np.where((actual == 0).any(axis=-1), np.nan, scores[name])
    sold = average(np.abs(actual))
    scores["rmse"] = np.sqrt(scores["mse"])
    scores["mase"] = ratio(scores["mae"], seasonal_scale(history, season))
    scores["rmsse"] = np.sqrt(ratio(scores["mse"], average(np.diff(history) ** 2)))
    scores["wape"] = ratio(scores["mae"], sold)
    scores["bias"] = ratio(scores["me"], sold)
    return {name: scores[name] for name in MEASURES}


def coverage(actual: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    return float(((actual >= low) & (actual <= high)).mean())
