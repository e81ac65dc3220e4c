"""Jobs for the candidates that forecast many series at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from previsa.models.candidates import Learner, Structural
from previsa.models.candidates.structural import structural_forecast
from previsa.models.drivers.demand import Demand
from previsa.models.panel.origins import Origins
from previsa.models.preparation.demand import Family, out_of_season
from previsa.models.preparation.peaks import with_quiet_periods
from previsa.models.tournament.fitting import EXPLOSION, Failure, Fitted, Made, checked, raised
from previsa.models.tournament.knowledge import Known
from previsa.models.tournament.learners import Serving, Trained, retail_booster
from previsa.models.tournament.lineup import Entrant

Forecaster = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class PooledJob:
    """A candidate sees all the known series of a family, whichever of them it is wanted for."""

    known: list[Known]
    origins: Origins
    entrants: list[Entrant]
    wanted: np.ndarray  # (series, entrant, origin)
    learners: Mapping[str, Serving]

    def run(self) -> Fitted:
        fitted = Fitted()
        for known in self.known:
            for family in Family:
                members = known.history.family == family
                if self.wanted[known.rows[members], :, known.at].any():
                    self._enter(known.at, known.rows[members], known.history.values[members], fitted)
        return fitted

    def _enter(self, at: int, rows: np.ndarray, values: np.ndarray, fitted: Fitted) -> None:
        steps, frequency = self.origins.steps, self.origins.frequency
        # A good season lifts a model's level, which would spill into the months that never sell.
        closed, largest = out_of_season(values, steps, frequency), np.nanmax(values, axis=1)
        for entrant, wanted in zip(self.entrants, self.wanted[rows, :, at].T, strict=True):
            if not wanted.any():
                continue
            forecasts = self._forecast(entrant, at, values)
            if isinstance(forecasts, Failure):
                fitted.fail(entrant.name, rows[wanted], at, forecasts)
                continue
            paths = np.where(closed, 0, np.maximum(forecasts, 0))
            fitted.made.append(Made(entrant.name, rows[wanted], at, paths[wanted]))
            for odd in np.flatnonzero(wanted & ~(np.abs(forecasts).max(axis=1) <= EXPLOSION * largest)):
                if isinstance(result := checked(forecasts[odd], np.nan_to_num(values[odd]), steps), Failure):
                    fitted.fail(entrant.name, rows[[odd]], at, result)

    def _forecast(self, entrant: Entrant, at: int, values: np.ndarray) -> np.ndarray | Failure:
        forecast = self._forecaster(entrant, at)
        if isinstance(forecast, Failure):
            return forecast
        try:
            return with_quiet_periods(forecast(values), forecast, values, self.origins.frequency)
        except Exception as error:  # the other candidates can still forecast these series
            return raised(error)

    def _forecaster(self, entrant: Entrant, at: int) -> Forecaster | Failure:
        candidate, origins = entrant.candidate, self.origins
        if isinstance(candidate, Structural):
            shape = {"horizon": origins.steps, "frequency": origins.frequency, "span": origins.lengths[-1]}
            return partial(structural_forecast, power=candidate.power, **shape)
        assert isinstance(candidate, Learner)
        trained = self.learners[entrant.name][at]
        if isinstance(trained, Failure):
            return trained
        return partial(candidate.make(origins.steps, origins.frequency).forecast, trained.model)


@dataclass(frozen=True)
class RetailJob:
    """For one block of origins, which share their effects."""

    name: str
    rows: np.ndarray
    demand: Demand  # of those rows
    wanted: np.ndarray  # (row, origin)
    serving: Serving

    def run(self) -> Fitted:
        fitted, origins = Fitted(), np.flatnonzero(self.wanted.any(axis=0)).tolist()
        booster = cache(partial(retail_booster, self.demand, origins[0]))
        for at in origins:
            rows, trained = np.flatnonzero(self.wanted[:, at]), self.serving[at]
            if isinstance(trained, Trained):
                try:
                    paths = booster(trained.origin).forecast(
                        trained.model, rows, self.demand.origins.lengths[at]
                    )
                    fitted.made.append(Made(self.name, self.rows[rows], at, paths))
                    continue
                except Exception as error:  # the other candidates can still forecast these series
                    trained = raised(error)
            fitted.fail(self.name, self.rows[rows], at, trained)
        return fitted
