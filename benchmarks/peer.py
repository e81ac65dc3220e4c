"""What a capable user would run instead: the median of four automatic statsforecast models."""

import warnings
from collections.abc import Sequence

import numpy as np
from statsforecast.models import AutoARIMA, AutoCES, AutoETS, DynamicOptimizedTheta

from previsa.models.panel import Panel

MODELS = (AutoETS, AutoARIMA, AutoCES, DynamicOptimizedTheta)


def peer_forecast(panel: Panel, horizon: int, levels: Sequence[int] = (80, 95)) -> dict[str, np.ndarray]:
    """(series, horizon) arrays named "mean", "lo-80", "hi-80" and so on, clipped at zero."""
    season = panel.frequency.season_length
    rows = [_one_series(row[~np.isnan(row)], season, horizon, list(levels)) for row in panel.values]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _one_series(y: np.ndarray, season: int, horizon: int, levels: list[int]) -> dict[str, np.ndarray]:
    results = []
    for model in MODELS:
        try:
            with warnings.catch_warnings(action="ignore"):
                results.append(model(season_length=season).forecast(y=y, h=horizon, level=levels or None))
        except Exception as error:  # statsforecast raises bare Exception when no form fits
            print(f"The peer goes without {model.__name__} for one series: {error}")
    return {name: np.maximum(np.nanmedian([one[name] for one in results], axis=0), 0) for name in results[0]}
