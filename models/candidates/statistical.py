"""Models fitted to one series at a time. statsforecast takes seconds to import, so it loads on first use."""

from typing import Any, Self

import numpy as np

from previsa.models.candidates.structural import LOG_SHIFT


def statsforecast_model(name: str, **options: Any) -> Any:
    from statsforecast import models

    return getattr(models, name)(**options)


class Rescaled:
    """Fits a statsforecast model on sales over their mean: its optimisers assume numbers near 1."""

    def __init__(self, model: Any, season: int, log: bool = False):
        self.model, self.log = model, log
        self.longest = max(12 * min(season, 12), 4 * season)

    def fit(self, y: np.ndarray) -> Self:
        self.unit = y[-self.longest :].mean() or 1.0
        self.model.fit(self._shaped(y))
        return self

    def forward(self, y: np.ndarray, h: int) -> dict[str, np.ndarray]:
        return self._in_units(self.model.forward(y=self._shaped(y), h=h)["mean"])

    def forecast(self, y: np.ndarray, h: int) -> dict[str, np.ndarray]:
        return self._in_units(self.fit(y).model.predict(h=h)["mean"])

    def _shaped(self, y: np.ndarray) -> np.ndarray:
        relative = y[-self.longest :] / self.unit
        return np.log(relative + LOG_SHIFT) if self.log else relative

    def _in_units(self, mean: np.ndarray) -> dict[str, np.ndarray]:
        return {"mean": self.unit * (np.exp(mean) - LOG_SHIFT if self.log else mean)}


def seasonal(name: str, season: int) -> Rescaled:
    return Rescaled(statsforecast_model(name, season_length=season), season)


def airline(season: int) -> Rescaled:
    """ARIMA(0,1,1)(0,1,1) on logs, by conditional least squares: an eighth of the cost of the likelihood."""
    orders = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1)}
    return Rescaled(
        statsforecast_model("ARIMA", season_length=season, method="CSS", **orders), season, log=True
    )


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
