"""One series' holdout: fit on all but the last periods, rank by the error on those, refit the winner."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from previsa.models.candidates import Classic, Local
from previsa.models.evaluation.measures import LOSSES, deciding_loss, measure_all
from previsa.models.panel.periods import Frequency
from previsa.models.preparation.demand import prepare
from previsa.models.tournament.fitting import Failure, attempt, checked, fallback, forecast_once, raised
from previsa.models.tournament.leaderboard import ERRORS
from previsa.models.tournament.lineup import Entrant

Forecasts = dict[str, np.ndarray | Failure]
# The winner's forecast, or None if no model could give one, and the rows of the leaderboard.
Outcome = tuple[np.ndarray | None, list[dict[str, Any]]]


@dataclass(frozen=True)
class Holdout:
    frequency: Frequency
    periods: int | None
    horizon: int
    measure: str

    def length(self, history: int) -> int:
        """Unless the user says otherwise, two thirds of a history are left to fit on."""
        return min(self.periods or min(self.horizon, max(history // 3, 1)), history - 1)


def forecast_with(entrants: list[Entrant], y: np.ndarray, steps: int, season: int) -> Forecasts:
    from previsa.models.candidates.classic import forecast_all

    classic = [entrant.name for entrant in entrants if isinstance(entrant.candidate, Classic)]
    made = forecast_all(classic, y, steps, season)
    results: Forecasts = {}
    for entrant in entrants:
        if (result := made.get(entrant.name)) is None:
            results[entrant.name] = attempt(partial(_forecast_own, entrant, y, steps, season), y, steps)
        else:
            results[entrant.name] = (
                raised(result) if isinstance(result, Exception) else checked(result, y, steps)
            )
    return results


def _forecast_own(entrant: Entrant, y: np.ndarray, steps: int, season: int) -> Any:
    assert isinstance(entrant.candidate, Local)
    return forecast_once(entrant.candidate.make(season), y.copy(), steps)


def grid_forecast(name: str, y: np.ndarray, steps: int, season: int) -> np.ndarray | Failure:
    from previsa.models.candidates.classic.grid import grid_model

    return attempt(lambda: grid_model(name, season).forecast(y, steps), y, steps)


@dataclass(frozen=True)
class Trial:
    holdout: Holdout
    sales: np.ndarray  # (time,), as they are in the panel
    steps: int
    damp: bool

    @property
    def season(self) -> int:
        return self.holdout.frequency.season_length

    def classic(self, entrants: list[Entrant], y: np.ndarray) -> Outcome:
        """`y` is the whole history, prepared for fitting."""
        train, actual = self._split(len(self.sales), len(y))
        tried = forecast_with(entrants, train, len(actual), self.season) if len(actual) else {}
        forecast, winner = self._refit_best(entrants, tried, actual, y)
        return forecast, [self._entry(name, result, train, actual, winner) for name, result in tried.items()]

    def replay(self, entrants: list[Entrant], length: int, y: np.ndarray) -> np.ndarray:
        """What the selection would have forecast when the panel had `length` periods and `y` was known.

        Today's winner cannot be backtested instead: it was chosen for its errors on these very periods.
        """
        train, actual = self._split(length, len(y))
        tried = forecast_with(entrants, train, len(actual), self.season) if len(actual) else {}
        forecast, _ = self._refit_best(entrants, tried, actual, y)
        return fallback(y, self.steps) if forecast is None else forecast

    def grid(self, y: np.ndarray) -> Outcome:
        from previsa.models.candidates.classic.grid import grid_search

        train, actual = self._split(len(self.sales), len(y))
        try:
            found = grid_search(np.append(train, actual), self.steps, self.season, holdout=len(actual))
        except ValueError as error:
            return None, [self._entry("grid", raised(error), train, actual, "")]
        candidates = {candidate.name: candidate for candidate in found.candidates}
        tried: Forecasts = {
            name: Failure("failed", one.failure or "") if one.failure or one.holdout is None
            else checked(one.holdout, train, len(actual))
            for name, one in candidates.items()
        }  # fmt: skip
        forecast, winner = None, ""
        sound = [name for name, result in tried.items() if not isinstance(result, Failure)]
        for name in sorted(
            sound, key=lambda name: (not candidates[name].passed, candidates[name].errors["rmse"])
        ):
            result = grid_forecast(name, y, self.steps, self.season)
            if not isinstance(result, Failure):
                forecast, winner = result, name
                break
            tried[name] = Failure(result.status, f"on the whole history: {result.reason}")
        board = []
        for name, one in candidates.items():
            extra = {
                f"{key}_in_season": one.errors.get(f"{key}_in_season", np.nan)
                for key in ("rmse", "mae", "mape")
            }
            extra["mape_in_season"] *= 100  # in percent, as the other MAPE is
            gate = "passed" if one.passed else "none passed" if name == winner else "not passed"
            entry = self._entry(name, tried[name], train, actual, winner)
            board.append(entry | extra | {"ljung_box_p": one.ljung_box_p, "ljung_box": gate})
        return forecast, board

    def _split(self, length: int, history: int) -> tuple[np.ndarray, np.ndarray]:
        """The periods to fit on, prepared without a look at the holdout, and the holdout as it was sold."""
        start = length - self.holdout.length(history)
        train = prepare(self.sales[None, :start], self.holdout.frequency, self.damp).values[0]
        return train[length - history :][~np.isnan(train[length - history :])], np.maximum(
            self.sales[start:length], 0
        )

    def _refit_best(
        self, entrants: list[Entrant], tried: Forecasts, actual: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray | None, str]:
        """A model that fails on the whole history is marked so in `tried`, and gives way to the next."""
        loss = LOSSES[deciding_loss(self.holdout.measure, bool((actual == 0).any()))]
        losses = {
            name: abs(loss(actual, result).mean())
            for name, result in tried.items()
            if not isinstance(result, Failure)
        }
        by_name = {entrant.name: entrant for entrant in entrants}
        for name in sorted(losses, key=losses.__getitem__):
            result = forecast_with([by_name[name]], y, self.steps, self.season)[name]
            if not isinstance(result, Failure):
                return result, name
            tried[name] = Failure(result.status, f"on the whole history: {result.reason}")
        return None, ""

    def _entry(
        self, name: str, result: np.ndarray | Failure, train: np.ndarray, actual: np.ndarray, winner: str
    ) -> dict[str, Any]:
        entry = {"model": name, "weight": float(name == winner)}
        if isinstance(result, Failure):
            return entry | {"status": result.status, "failure": result.reason}
        scores = measure_all(actual, result, train, self.season)
        return entry | {"status": "ok", "failure": ""} | {key: float(scores[key]) for key in ERRORS}
