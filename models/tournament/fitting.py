"""Fits models to one series at a time, and turns whatever goes wrong into a reason."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from previsa.models.candidates import RECENT_PERIODS, Local
from previsa.models.candidates.statistical import Rescaled
from previsa.models.drivers.demand import Histories
from previsa.models.panel.arrays import average
from previsa.models.panel.origins import CONSECUTIVE, Origins
from previsa.models.tournament.lineup import SLOW_SECONDS, Entrant

# In an array of forecasts NaN means not tried, and this means tried and failed.
FAILED = np.inf
EXPLOSION = 10
REFIT_EVERY = 6
_FORWARDING = ("AutoARIMA", "ARIMA", "AutoETS", "AutoTheta", "Theta", "DynamicOptimizedTheta")


@dataclass(frozen=True)
class Failure:
    status: str  # "failed" or "exploded"
    reason: str


def attempt(forecast: Callable[[], Any], y: np.ndarray, steps: int) -> np.ndarray | Failure:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = forecast()
        mean = np.asarray(result["mean"] if isinstance(result, Mapping) else result, float)
    except Exception as error:  # any model may raise anything, and one series must not stop the rest
        return raised(error)
    return checked(mean, y, steps)


def raised(error: Exception) -> Failure:
    return Failure("failed", f"{type(error).__name__}: {' '.join(str(error).split())}"[:200])


def checked(mean: np.ndarray, y: np.ndarray, steps: int) -> np.ndarray | Failure:
    if mean.shape != (steps,):
        return Failure("failed", f"gave values of shape {mean.shape} for {steps} periods")
    largest = np.abs(mean).max()
    if not np.isfinite(largest):
        return Failure("failed", "gave NaN or infinity")
    if largest > EXPLOSION * y.max() > 0:
        return Failure("exploded", f"forecast {largest:.3g}, and the most ever sold is {y.max():.3g}")
    return np.maximum(mean, 0)


def walk(
    candidate: Local,
    histories: Mapping[int, np.ndarray],
    origins: Origins,
    blocks: list[np.ndarray],
    drivers: np.ndarray | None = None,
) -> tuple[np.ndarray, Failure | None]:
    """One series' forecasts from the origins in `histories`, and the latest failure among them.

    `drivers` is (time, driver) from the panel's first period, for a model that takes them.
    """
    season, steps = origins.frequency.season_length, origins.steps
    paths, failure = np.full((len(origins), steps), np.nan), None
    for block in blocks:
        wanted = [at for at in block if at in histories]
        forecaster = _Forecaster(candidate, season, reuse=len(wanted) > 1)
        for at in wanted:
            if forecaster.exhausted:
                break
            y, length = histories[at], origins.lengths[at]
            given = {} if drivers is None else regressors(drivers, length, len(y), steps)
            result = attempt(partial(forecaster.forecast, y, steps, **given), y, steps)
            if isinstance(result, Failure):
                paths[at], failure, forecaster.fitted = FAILED, result, None
            else:
                paths[at] = result
    return paths, failure


def regressors(drivers: np.ndarray, length: int, known: int, steps: int) -> dict[str, np.ndarray]:
    """As statsforecast's models take them, for a history of the `known` periods before `length`."""
    return {"X": drivers[length - known : length].copy(), "X_future": drivers[length : length + steps].copy()}


def blocks_for(candidate: Local, origins: Origins) -> list[np.ndarray]:
    return origins.blocks(CONSECUTIVE if candidate.seconds > SLOW_SECONDS else REFIT_EVERY)


class _Forecaster:
    """Serves a block of origins: with one fit if the model has `forward`, else with a fit at each."""

    def __init__(self, candidate: Local, season: int, reuse: bool):
        self.candidate, self.season, self.reuse = candidate, season, reuse
        self.fitted: Any = None
        self.exhausted = False

    def forecast(self, y: np.ndarray, steps: int, **drivers: np.ndarray) -> Any:
        y = y.copy()  # a model may write in what it is given
        if self.fitted is None:
            model = self.candidate.make(self.season)
            if drivers or not (self.reuse and _forwards(model)):
                self.exhausted = self.candidate.seconds > SLOW_SECONDS
                return forecast_once(model, y, steps, **drivers)
            model.fit(y)
            self.fitted = model
        return self.fitted.forward(y=y, h=steps)


def forecast_once(model: Any, y: np.ndarray, steps: int, **drivers: np.ndarray) -> Any:
    if hasattr(model, "forecast"):
        return model.forecast(y=y, h=steps, **drivers)
    if drivers:
        model.fit(y, X=drivers["X"])
        return model.predict(h=steps, X=drivers["X_future"])
    model.fit(y)
    return model.predict(h=steps)


def _forwards(model: Any) -> bool:
    """Only where `forward` is known to continue the fit. That of AutoCES, for one, can explode."""
    kind = type(model.model if isinstance(model, Rescaled) else model)
    return kind.__module__ == "statsforecast.models" and kind.__name__ in _FORWARDING


def fallback(values: np.ndarray, steps: int) -> np.ndarray:
    """(..., step) from (..., time): what FALLBACK would forecast."""
    return np.repeat(average(values[..., -RECENT_PERIODS:])[..., None], steps, axis=-1)


class Made(NamedTuple):
    """One candidate's forecasts for some series, each from one origin."""

    name: str
    rows: np.ndarray
    at: np.ndarray | int
    paths: np.ndarray  # (row, step)


@dataclass(frozen=True)
class Fitted:
    """What a job gives back. Rows are those of the shard."""

    made: list[Made] = field(default_factory=list)
    failures: dict[tuple[int, str], Failure] = field(default_factory=dict)  # by row and candidate

    def fail(self, name: str, rows: np.ndarray, at: int, failure: Failure) -> None:
        self.made.append(Made(name, rows, at, np.full((len(rows), 1), FAILED)))
        self.failures.update({(row, name): failure for row in rows.tolist()})


@dataclass(frozen=True)
class LocalJob:
    rows: np.ndarray
    sales: Histories
    histories: list[dict[int, np.ndarray]]  # for each series, by origin: prepared for fitting
    entrants: list[Entrant]
    wanted: np.ndarray  # (series, entrant, origin)

    def run(self) -> Fitted:
        fitted = Fitted()
        for entrant, wanted in zip(self.entrants, self.wanted.transpose(1, 0, 2), strict=True):
            self._enter(entrant, wanted, fitted)
        return fitted

    def _enter(self, entrant: Entrant, wanted: np.ndarray, fitted: Fitted) -> None:
        candidate, origins = entrant.candidate, self.sales.origins
        assert isinstance(candidate, Local)
        blocks, paths = blocks_for(candidate, origins), np.full((*wanted.shape, origins.steps), np.nan)
        for row in np.flatnonzero(wanted.any(axis=1)).tolist():
            known = {at: y for at, y in self.histories[row].items() if wanted[row, at]}
            drivers = self.sales.regressors(row) if candidate.takes_drivers and self.sales.drivers else None
            if drivers is not None:
                known = {at: self.sales.with_effects(at, row, y) for at, y in known.items()}
            paths[row], failure = walk(candidate, known, origins, blocks, drivers)
            if failure:
                fitted.failures[self.rows[row], entrant.name] = failure
        rows, at = np.nonzero(wanted)
        fitted.made.append(Made(entrant.name, self.rows[rows], at, paths[rows, at]))
