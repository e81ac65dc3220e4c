"""Fits models to one series at a time, and turns whatever goes wrong into a reason."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from previsa.models.candidates import CANDIDATES, Local
from previsa.models.candidates.statistical import Rescaled
from previsa.models.drivers.demand import Histories
from previsa.models.panel.origins import CONSECUTIVE, Origins
from previsa.models.preparation.demand import prepare
from previsa.models.tournament.lineup import FALLBACK, SLOW_SECONDS, Entrant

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


def fallback(y: np.ndarray, steps: int) -> np.ndarray:
    candidate = CANDIDATES[FALLBACK]
    assert isinstance(candidate, Local)
    return candidate.make(1).forecast(y, steps)["mean"]


def known_at_origins(
    sales: Histories, needed: np.ndarray, damp: bool
) -> tuple[list[dict[int, np.ndarray]], np.ndarray]:
    """Each series' prepared history at the origins it needs, and its Family there (-1 elsewhere)."""
    histories: list[dict[int, np.ndarray]] = [{} for _ in needed]
    family = np.full(needed.shape, -1)
    for at in np.flatnonzero(needed.any(axis=0)).tolist():
        rows = np.flatnonzero(needed[:, at])
        history = prepare(sales.at(at, rows), sales.origins.frequency, damp)
        family[rows, at] = history.family
        for row, values in zip(rows, history.values, strict=True):
            histories[row][at] = values[~np.isnan(values)]
    return histories, family


class Trained(NamedTuple):
    signature: str
    model: bytes


@dataclass(frozen=True)
class Fitted:
    """What a job gives back, for the series in its `rows`."""

    paths: dict[str, np.ndarray]  # by candidate: (series, origin, step)
    failures: dict[tuple[int, str], Failure]  # by row of the panel and candidate
    family: np.ndarray | None = None  # (series, origin)
    fallback: np.ndarray | None = None  # (series, origin, step)
    trained: dict[str, Trained] = field(default_factory=dict)  # by learner


@dataclass(frozen=True)
class LocalJob:
    rows: np.ndarray
    sales: Histories
    needed: np.ndarray  # (series, origin)
    origins: Origins
    damp: bool
    entrants: list[Entrant]

    def run(self) -> Fitted:
        histories, family = known_at_origins(self.sales, self.needed, self.damp)
        shape = (*self.needed.shape, self.origins.steps)
        fitted = Fitted({}, {}, family, np.full(shape, np.nan))
        for entrant in self.entrants:
            self._enter(entrant, histories, family, fitted)
        assert fitted.fallback is not None
        for row, known in enumerate(histories):
            for at, y in known.items():
                fitted.fallback[row, at] = fallback(y, self.origins.steps)
        return fitted

    def _enter(
        self, entrant: Entrant, histories: list[dict[int, np.ndarray]], family: np.ndarray, fitted: Fitted
    ) -> None:
        candidate = entrant.candidate
        assert isinstance(candidate, Local)
        enters = (np.array(entrant.priors)[family] > 0) & self.needed
        if not enters.any():
            return
        blocks = blocks_for(candidate, self.origins)
        paths = fitted.paths[entrant.name] = np.full((*self.needed.shape, self.origins.steps), np.nan)
        for row in np.flatnonzero(enters.any(axis=1)).tolist():
            known = {at: y for at, y in histories[row].items() if enters[row, at]}
            drivers = self.sales.regressors(row) if candidate.takes_drivers and self.sales.drivers else None
            if drivers is not None:
                known = {at: self.sales.with_effects(at, row, y) for at, y in known.items()}
            paths[row], failure = walk(candidate, known, self.origins, blocks, drivers)
            if failure:
                fitted.failures[self.rows[row], entrant.name] = failure
