"""The ETS and SARIMA forms that the grid search tries, each known by its name alone."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from re import findall

import numpy as np
from statsforecast.ets import ets_f, forecast_ets
from statsforecast.models import ARIMA

from previsa.models.candidates.classic.base import Model, finite, require_variation, typical_size


@dataclass(frozen=True)
class GridBounds:
    """The highest SARIMA orders to try."""

    p: int = 5
    d: int = 1
    q: int = 5
    seasonal_p: int = 2
    seasonal_d: int = 1
    seasonal_q: int = 2


@dataclass(frozen=True)
class GridModel(Model):
    season_length: int
    log: bool

    @property
    def name(self) -> str:
        return f"log {self.form}" if self.log else self.form

    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        return self.fit_once(y, h)[0]

    def fit_once(self, y: np.ndarray, h: int) -> tuple[np.ndarray, np.ndarray]:
        """The forecast on the original scale, and the residuals on the model's own."""
        if not self.identified(len(y)):
            raise ValueError(f"cannot be identified from {len(y)} periods")
        require_variation(y)
        if self.log and y.min() <= 0:
            raise ValueError("the logarithm needs sales above zero in every period")
        if self.log:
            forecast, residuals = self._fit(np.log(y), h)
            return finite(np.exp(forecast)), residuals
        forecast, residuals = self._fit(y / typical_size(y), h)
        return finite(forecast * typical_size(y)), residuals

    @property
    @abstractmethod
    def form(self) -> str: ...

    @property
    @abstractmethod
    def parameters(self) -> int:
        """How many degrees of freedom the Ljung-Box test loses to the fit."""

    @abstractmethod
    def identified(self, length: int) -> bool:
        """Whether a series of this length can tell the parameters apart."""

    @abstractmethod
    def _fit(self, y: np.ndarray, h: int) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class ETS(GridModel):
    error: str
    trend: str  # N, A, Ad, M or Md
    season: str

    @property
    def form(self) -> str:
        return f"ETS({self.error},{self.trend},{self.season})"

    @property
    def parameters(self) -> int:
        return 1 + (self.trend != "N") + self.trend.endswith("d") + (self.season != "N")

    def identified(self, length: int) -> bool:
        if self.season != "N" and length < 2 * self.season_length:
            return False
        states = 1 + (self.trend != "N") + (self.season != "N") * (self.season_length - 1)
        return length > self.parameters + states + 4

    def _fit(self, y: np.ndarray, h: int) -> tuple[np.ndarray, np.ndarray]:
        letters = self.error + self.trend[0] + self.season
        if "M" in letters and y.min() <= 0:
            raise ValueError("a multiplicative form needs values above zero")
        fit = ets_f(y, self.season_length, letters, damped=self.trend.endswith("d"), restrict=False)
        return forecast_ets(fit, h)["mean"], fit["residuals"]


@dataclass(frozen=True)
class SARIMA(GridModel):
    order: tuple[int, ...]  # p, d, q
    seasonal: tuple[int, ...]  # P, D, Q

    @property
    def form(self) -> str:
        return "SARIMA({},{},{})({},{},{})".format(*self.order, *self.seasonal)

    @property
    def parameters(self) -> int:
        return sum(self.order[::2]) + sum(self.seasonal[::2])

    def identified(self, length: int) -> bool:
        ar, differenced, ma = (
            near + self.season_length * far for near, far in zip(self.order, self.seasonal, strict=True)
        )
        # Some pair of values must lie the longest lag apart; the mean and the variance take a value each.
        return length - differenced > max(ar, ma, self.parameters + 2)

    def _fit(self, y: np.ndarray, h: int) -> tuple[np.ndarray, np.ndarray]:
        try:
            model = self._library_model("CSS-ML").fit(y)
        except (ValueError, RuntimeError):
            # Conditional least squares, which only finds the start, can end outside the stationary region.
            model = self._library_model("ML").fit(y)
        # The periods spent on differencing have residuals of zero, which would dilute the test.
        spent = self.order[1] + self.season_length * self.seasonal[1]
        return model.predict(h)["mean"], model.model_["residuals"][spent:]

    def _library_model(self, method: str) -> ARIMA:
        (p, d, q), (seasonal_p, seasonal_d, seasonal_q) = self.order, self.seasonal
        return ARIMA((p, d, q), self.season_length, (seasonal_p, seasonal_d, seasonal_q), method=method)


@lru_cache(maxsize=4)
def grid_models(season_length: int, bounds: GridBounds) -> tuple[GridModel, ...]:
    """Every form, raw and then on logarithms."""
    seasonal = season_length > 1
    forms = list(product("AM", ("N", "A", "Ad", "M", "Md"), "NAM" if seasonal else "N"))
    highest = (bounds.seasonal_p, bounds.seasonal_d, bounds.seasonal_q) if seasonal else (0, 0, 0)
    orders = list(product(_orders_up_to(bounds.p, bounds.d, bounds.q), _orders_up_to(*highest)))
    models: list[GridModel] = []
    for log in (False, True):
        models += [ETS(season_length, log, *form) for form in forms]
        models += [SARIMA(season_length, log, *order) for order in orders]
    return tuple(models)


def grid_model(name: str, season_length: int) -> GridModel:
    """The model that a candidate's name stands for."""
    bounds = GridBounds(*map(int, findall(r"\d+", name)))
    for model in grid_models(season_length, bounds):
        if model.name == name:
            return model
    raise ValueError(f'"{name}" is not a model of the grid search')


def _orders_up_to(*highest: int) -> list[tuple[int, ...]]:
    return list(product(*(range(order + 1) for order in highest)))
