"""What the classic models share: statsforecast's way of being called, and a refusal to pretend."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np


class Model(ABC):
    def forecast(self, y: np.ndarray, h: int) -> dict[str, np.ndarray]:
        """The next `h` values under "mean". Raises if the model cannot be fitted to `y`."""
        with quietly():
            return {"mean": finite(self.extend(np.array(y, float), h))}

    @abstractmethod
    def extend(self, y: np.ndarray, h: int) -> np.ndarray: ...


@dataclass(frozen=True)
class Library(Model):
    """A statsforecast model, held to the history that it needs to be what its name says."""

    model: Any
    shortest: int = 1
    # Optimisers and diffuse priors with fixed constants go wrong on values far from 1.
    rescale: bool = False

    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        require_length(y, self.shortest)
        unit = typical_size(y) if self.rescale else 1.0
        return self.model.forecast(y=y / unit, h=h)["mean"] * unit


@dataclass(frozen=True)
class Seasonal(Model):
    """A model that makes sense only where there is a season."""

    model: Model
    season_length: int

    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        if self.season_length < 2:
            raise ValueError("needs a season")
        require_length(y, 2 * self.season_length)
        return self.model.extend(y, h)


@contextmanager
def quietly() -> Iterator[None]:
    """Optimisers warn about every bad trial point. What counts is whether the result is finite."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def finite(forecast: np.ndarray) -> np.ndarray:
    if not np.isfinite(forecast).all():
        raise ValueError("the forecast is not finite")
    return np.asarray(forecast, float)


def require_length(y: np.ndarray, shortest: int) -> None:
    if len(y) < shortest:
        raise ValueError(f"needs {shortest} periods of history, and has {len(y)}")


def require_variation(y: np.ndarray) -> None:
    if np.ptp(y) == 0:
        raise ValueError("needs a history that varies")


def typical_size(y: np.ndarray) -> float:
    return float(np.abs(y).mean()) or 1.0
