"""Extends a forecast for orders."""

import numpy as np
import pandas as pd


def periods_needed(items: pd.DataFrame) -> int:
    """Far enough to see at least one period after each item's order arrives."""
    return int(np.ceil((items["lead_time"] + items["review_period"].clip(lower=1)).to_numpy().max(initial=1)))


def extend(forecast: np.ndarray, scale: np.ndarray, steps: int, season: int) -> tuple[np.ndarray, np.ndarray]:
    """To at least `steps`: the last season is repeated, or the mean if the horizon is shorter than one."""
    horizon, more = forecast.shape[1], np.arange(max(steps - forecast.shape[1], 0))
    pattern = forecast[:, -season:] if horizon >= season else forecast.mean(axis=1, keepdims=True)
    later = pattern[:, more % pattern.shape[1]]
    return np.hstack([forecast, later]), scale[:, np.minimum(np.arange(horizon + len(more)), horizon - 1)]
