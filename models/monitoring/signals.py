"""The six tracking signals of Jardim (2013), vectorised over series.

Error is actual minus forecast, so a positive signal means that the forecast is too low.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Constants:
    scale_smoothing: float  # w, for MAD and MSE
    error_smoothing: float  # w, for Trigg's numerator
    ewma_weight: float = 0.1  # lambda
    cusum_allowance: float = 0.1  # d
    window: int = 0  # the latest errors that Brown's signal adds up; 0 for all


@dataclass(frozen=True)
class Tracker:
    """The running sums behind all signals; each field but the last is (series,)."""

    mad: np.ndarray
    mse: np.ndarray
    smoothed: np.ndarray
    total: np.ndarray
    ewma: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    age: np.ndarray  # errors seen since the start or the last alarm
    latest: np.ndarray  # (window, series), the newest error first

    @classmethod
    def start(cls, mad: np.ndarray, mse: np.ndarray, window: int = 0) -> "Tracker":
        zero = np.zeros(len(mad))
        return cls(mad, mse, zero, zero, zero, zero, zero, zero, np.zeros((window, len(mad))))

    @classmethod
    def joined(cls, parts: list["Tracker"]) -> "Tracker":
        return cls(**{name: np.hstack([getattr(part, name) for part in parts]) for name in vars(parts[0])})

    def observe(self, error: np.ndarray, constants: Constants) -> "Tracker":
        """Adds an error to the sums, and leaves the scales as they were: signals divide by those."""
        z = _ratio(error, np.sqrt(self.mse))
        return replace(
            self,
            smoothed=_smooth(self.smoothed, error, constants.error_smoothing),
            total=self.total + error,
            ewma=_smooth(self.ewma, z, constants.ewma_weight),
            upper=np.maximum(0, self.upper + z - constants.cusum_allowance),
            lower=np.maximum(0, self.lower - z - constants.cusum_allowance),
            age=self.age + 1,
            latest=np.vstack([error, self.latest])[:-1],
        )

    def rescale(self, error: np.ndarray, constants: Constants) -> "Tracker":
        """Adds an error to the scales, once its signals have been read."""
        weight = constants.scale_smoothing
        return replace(
            self, mad=_smooth(self.mad, abs(error), weight), mse=_smooth(self.mse, error**2, weight)
        )

    def restart(self, alarmed: np.ndarray) -> "Tracker":
        return Tracker.start(self.mad, self.mse, len(self.latest)).where(alarmed, self)

    def where(self, chosen: np.ndarray, otherwise: "Tracker") -> "Tracker":
        others = vars(otherwise)
        return Tracker(**{name: np.where(chosen, mine, others[name]) for name, mine in vars(self).items()})

    def take(self, rows: np.ndarray) -> "Tracker":
        return Tracker(**{name: values[..., rows] for name, values in vars(self).items()})


def _smooth(old: np.ndarray, new: np.ndarray, weight: float) -> np.ndarray:
    return weight * new + (1 - weight) * old


def _ratio(numerator: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.divide(numerator, scale, out=np.zeros(len(scale)), where=scale > 0)


def _sum(tracker: Tracker, constants: Constants) -> np.ndarray:
    return tracker.latest[: constants.window].sum(axis=0) if constants.window else tracker.total


def _ewma(tracker: Tracker, constants: Constants) -> np.ndarray:
    weight = constants.ewma_weight
    return _ratio(tracker.ewma, np.sqrt(weight / (2 - weight) * (1 - (1 - weight) ** (2 * tracker.age))))


# Each statistic is signed, and alarms when its absolute value passes the limit.
SIGNALS: dict[str, Callable[[Tracker, Constants], np.ndarray]] = {
    "brown": lambda tracker, constants: _ratio(_sum(tracker, constants), tracker.mad),
    "brown_rms": lambda tracker, constants: _ratio(_sum(tracker, constants), np.sqrt(tracker.mse)),
    "trigg": lambda tracker, _: _ratio(tracker.smoothed, tracker.mad),
    "trigg_rms": lambda tracker, _: _ratio(tracker.smoothed, np.sqrt(tracker.mse)),
    "ewma": _ewma,
    "cusum": lambda tracker, _: np.where(tracker.upper >= tracker.lower, tracker.upper, -tracker.lower),
}
