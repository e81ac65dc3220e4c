"""Jobs for the models that learn from many series at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.candidates import Learner, Structural
from previsa.models.candidates.structural import structural_forecast
from previsa.models.demand import Family, prepare
from previsa.models.tournament.fitting import EXPLOSION, FAILED, Failure, Fitted, checked, raised
from previsa.models.tournament.lineup import Entrant
from previsa.models.tournament.origins import Origins


@dataclass(frozen=True)
class PooledJob:
    rows: np.ndarray
    sales: np.ndarray
    needed: np.ndarray  # (series, origin)
    origins: Origins
    damp: bool
    entrants: list[Entrant]
    calendar: pd.DatetimeIndex

    def run(self) -> Fitted:
        """A learner is trained at the job's oldest origin, and only applied at the later ones."""
        shape = (*self.needed.shape, self.origins.steps)
        fitted = Fitted({entrant.name: np.full(shape, np.nan) for entrant in self.entrants}, {})
        trained: dict[str, object] = {}
        for at in np.flatnonzero(self.needed.any(axis=0)):
            present = np.flatnonzero(self.needed[:, at])
            history = prepare(
                self.sales[present, : self.origins.lengths[at]], self.origins.frequency, self.damp
            )
            for entrant in self.entrants:
                for family in Family:
                    members = history.family == family
                    if entrant.priors[family] and members.any():
                        self._enter(entrant, history.values[members], present[members], at, trained, fitted)
        return fitted

    def _enter(
        self, entrant: Entrant, values: np.ndarray, rows: np.ndarray, at: int, trained: dict, fitted: Fitted
    ) -> None:
        paths = fitted.paths[entrant.name]
        try:
            forecasts = self._forecast(entrant, values, trained)
        except Exception as error:  # the other candidates can still forecast these series
            paths[rows, at] = FAILED
            fitted.failures.update({(row, entrant.name): raised(error) for row in self.rows[rows]})
            return
        if forecasts is None:
            return
        paths[rows, at] = np.maximum(forecasts, 0)
        for odd in np.flatnonzero(~(np.abs(forecasts).max(axis=1) <= EXPLOSION * np.nanmax(values, axis=1))):
            result = checked(forecasts[odd], np.nan_to_num(values[odd]), self.origins.steps)
            if isinstance(result, Failure):
                paths[rows[odd], at] = FAILED
                fitted.failures[self.rows[rows[odd]], entrant.name] = result

    def _forecast(self, entrant: Entrant, values: np.ndarray, trained: dict) -> np.ndarray | None:
        candidate, origins = entrant.candidate, self.origins
        if isinstance(candidate, Structural):
            season = origins.frequency.season_length
            return structural_forecast(values, origins.steps, season, candidate.power, origins.lengths[-1])
        assert isinstance(candidate, Learner)
        if entrant.name not in trained:
            if np.isfinite(values).sum() < candidate.periods_needed:
                return None
            trained[entrant.name] = candidate.train(values, origins.steps, origins.frequency, self.calendar)
        return trained[entrant.name].forecast(values)
