"""Jobs for the models that learn from many series at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from previsa.models.candidates import Learner, Structural
from previsa.models.candidates.structural import structural_forecast
from previsa.models.drivers.demand import Histories
from previsa.models.panel.origins import Origins
from previsa.models.preparation.demand import Family, PreparedSales, out_of_season, prepare
from previsa.models.preparation.peaks import with_quiet_periods
from previsa.models.tournament.fitting import EXPLOSION, FAILED, Failure, Fitted, Trained, checked, raised
from previsa.models.tournament.lineup import Entrant

# Series that share one structural prior. It is fixed, so that no number depends on the batch size.
POOL_SERIES = 500
# Where only a few series need a forecast from some origin, about this many others join them for the prior.
COMPANIONS = 50
# A learner for the backtest is trained on this share of the usual data: it only has to be judged.
BACKTEST_EFFORT = 0.4


def pools(series: int) -> list[np.ndarray]:
    return np.array_split(np.arange(series), -(-series // POOL_SERIES))


@dataclass(frozen=True)
class PooledJob:
    rows: np.ndarray
    sales: Histories
    needed: np.ndarray  # (series, origin)
    origins: Origins
    damp: bool

    def _nothing_yet(self, entrants: list[Entrant]) -> Fitted:
        shape = (*self.needed.shape, self.origins.steps)
        return Fitted({entrant.name: np.full(shape, np.nan) for entrant in entrants}, {})

    def _companions(self) -> np.ndarray:
        return np.arange(len(self.rows)) % max(len(self.rows) // COMPANIONS, 1) == 0

    def _histories(
        self, company: np.ndarray, family: Family | None = None
    ) -> Iterator[tuple[int, np.ndarray, PreparedSales]]:
        """Each origin with work to do, the rows that need it or are `company`, and what was known then."""
        for at in np.flatnonzero(self.needed.any(axis=0)).tolist():
            launched = ~np.isnan(self.sales.sales[:, self.origins.lengths[at] - 1])
            rows = np.flatnonzero((self.needed[:, at] | company) & launched)
            sales = self.sales.at(at, rows)
            if family == Family.SPARSE:  # spares preparing those that cannot be
                rows, sales = (one[(sales <= 0).any(axis=1)] for one in (rows, sales))
            if len(rows):
                yield at, rows, prepare(sales, self.origins.frequency, self.damp)

    def _enter(
        self,
        name: str,
        forecast: Callable[[np.ndarray], np.ndarray],
        values: np.ndarray,
        rows: np.ndarray,
        at: int,
        fitted: Fitted,
    ) -> None:
        paths = fitted.paths[name]
        try:
            forecasts = forecast(values)
            forecasts = with_quiet_periods(forecasts, forecast, values, self.origins.frequency)
        except Exception as error:  # the other candidates can still forecast these series
            paths[rows, at] = FAILED
            fitted.failures.update({(row, name): raised(error) for row in self.rows[rows]})
            return
        # A good season lifts a model's level, which would spill into the months that never sell.
        closed = out_of_season(values, self.origins.steps, self.origins.frequency)
        paths[rows, at] = np.where(closed, 0, np.maximum(forecasts, 0))
        for odd in np.flatnonzero(~(np.abs(forecasts).max(axis=1) <= EXPLOSION * np.nanmax(values, axis=1))):
            result = checked(forecasts[odd], np.nan_to_num(values[odd]), self.origins.steps)
            if isinstance(result, Failure):
                paths[rows[odd], at] = FAILED
                fitted.failures[self.rows[rows[odd]], name] = result


@dataclass(frozen=True)
class StructuralJob(PooledJob):
    entrants: list[Entrant]

    def run(self) -> Fitted:
        fitted, origins = self._nothing_yet(self.entrants), self.origins
        for at, rows, history in self._histories(self._companions()):
            for entrant in self.entrants:
                assert isinstance(entrant.candidate, Structural)
                forecast = partial(
                    structural_forecast,
                    horizon=origins.steps,
                    frequency=origins.frequency,
                    power=entrant.candidate.power,
                    span=origins.lengths[-1],
                )
                for family in Family:
                    members = history.family == family
                    if entrant.priors[family] and self.needed[rows[members], at].any():
                        self._enter(
                            entrant.name, forecast, history.values[members], rows[members], at, fitted
                        )
        return fitted


@dataclass(frozen=True)
class LearnerJob(PooledJob):
    """Trains at the job's oldest origin, unless the `kept` model fits, and applies that at later ones."""

    entrant: Entrant
    kept: Trained | None = None

    @property
    def learner(self) -> Learner:
        assert isinstance(self.entrant.candidate, Learner)
        return self.entrant.candidate

    def is_feasible(self) -> bool:
        """False if the job is sure to come back empty, which spares a task."""
        if not self.needed.any():
            return False
        known = self.sales.sales[:, : self.origins.lengths[self.needed.any(axis=0)].max()]
        if self.learner.family == Family.SPARSE:
            known = known[(known <= 0).any(axis=1)]
        return np.isfinite(known).sum() >= self.learner.periods_needed

    def run(self) -> Fitted:
        fitted, name = self._nothing_yet([self.entrant]), self.entrant.name
        pooled = self.learner.make(self.origins.steps, self.origins.frequency)
        model = self.kept.model if self.kept and self.kept.signature == pooled.signature else None
        is_present = self.needed[:, -1].any()

        def forecast(values: np.ndarray) -> np.ndarray:
            nonlocal model
            model = model or pooled.train(values, 1.0 if is_present else BACKTEST_EFFORT)
            return pooled.forecast(model, values)

        for at, rows, history in self._histories(np.ones(len(self.rows), bool), self.learner.family):
            members = history.family == self.learner.family
            values = history.values[members]
            if np.isfinite(values).sum() >= self.learner.periods_needed:
                self._enter(name, forecast, values, rows[members], at, fitted)
        if is_present and model:
            fitted.trained[name] = Trained(pooled.signature, model)
        return fitted
