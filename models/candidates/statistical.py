"""Models fitted to one series at a time. statsforecast takes seconds to import, so it loads on first use."""

from typing import Any

import numpy as np


def statsforecast_model(name: str, **options: Any) -> Any:
    from statsforecast import models

    return getattr(models, name)(**options)


class Rescaled:
    """Fits a statsforecast model on recent sales over their mean: its optimisers assume numbers near 1."""

    def __init__(self, name: str, season: int):
        self.model = statsforecast_model(name, season_length=season)
        self.longest = max(12 * min(season, 12), 4 * season)

    def fit(self, y: np.ndarray) -> None:
        self.unit = y[-self.longest :].mean() or 1.0
        self.model.fit(y[-self.longest :] / self.unit)

    def predict(self, h: int) -> dict[str, np.ndarray]:
        return {"mean": self.unit * self.model.predict(h=h)["mean"]}

    def forward(self, y: np.ndarray, h: int) -> dict[str, np.ndarray]:
        return {"mean": self.unit * self.model.forward(y=y[-self.longest :] / self.unit, h=h)["mean"]}


def plain(name: str, season: int, **options: Any) -> Any:
    return statsforecast_model(name, **options)


class RecentMean:
    """The mean of the last `count` periods, or of as many as there are."""

    def __init__(self, count: int):
        self.count = count

    def forecast(self, y: np.ndarray, h: int) -> dict[str, np.ndarray]:
        return {"mean": np.full(h, y[-self.count :].mean())}


def recent_mean(count: int, season: int) -> RecentMean:
    return RecentMean(count)


class Zero:
    """Nothing will be sold."""

    def __init__(self, season: int):
        pass

    def forecast(self, y: np.ndarray, h: int) -> dict[str, np.ndarray]:
        return {"mean": np.zeros(h)}
