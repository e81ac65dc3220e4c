"""The tournament of the presets classic and grid: each series goes to the one model that wins its holdout."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from previsa.models.drivers.demand import Demand, Histories
from previsa.models.panel.batches import BatchRunner
from previsa.models.panel.origins import Origins
from previsa.models.preparation.demand import Family
from previsa.models.tournament.backtest import batches
from previsa.models.tournament.fitting import Failure, fallback
from previsa.models.tournament.holdout import Holdout, Trial, forecast_with, grid_forecast
from previsa.models.tournament.knowledge import Known
from previsa.models.tournament.lineup import FALLBACK, Entrant, quick_entrants
from previsa.models.tournament.state import BROKEN, RECIPE, TournamentState, as_kept
from previsa.settings.forecasting import ForecastSettings

GRID_SECONDS = 60.0


def select_winners(
    demand: Demand,
    entrants: list[Entrant],
    settings: ForecastSettings,
    state: TournamentState,
    run_batches: BatchRunner,
) -> TournamentState:
    """`state` brought up to the present: its reasons, its leaderboard and its forecasts."""
    panel, origins, contested = demand.panel, demand.origins, state.reasons != ""
    recipe = state.recipe(origins)
    needed = np.isnan(recipe[:, :, 0]) & demand.launched
    champions = np.full(len(panel.ids), "", object)
    if not contested.all():
        winners = state.board[state.board["weight"] > 0].set_index("unique_id")["model"]
        champions[~contested] = winners[panel.ids[~contested]]
    contest = sum(entrant.seconds for entrant in entrants) or GRID_SECONDS
    # Only what changes a number travels with the job, so that a checkpoint outlives a change of `jobs`.
    holdout = Holdout(origins.frequency, settings.holdout, settings.horizon, settings.measure)
    seconds = np.where(contested, contest, 0.1)
    jobs = [
        WinnerJob(
            rows,
            demand.histories.take(rows),
            needed[rows],
            champions[rows],
            origins,
            settings.damp_outliers,
            entrants,
            holdout,
        )
        for rows in batches(seconds, settings.batch_size)
    ]
    reasons, entries = state.reasons.copy(), []
    results = run_batches("Tournament", run_winner_job, jobs, [seconds[job.rows].sum() for job in jobs])
    for job, outcomes in zip(jobs, results, strict=True):
        for row, (paths, board) in zip(job.rows, outcomes, strict=True):
            recipe[row, needed[row]] = (paths * demand.factors[row])[needed[row]]
            if board:
                reasons[row] = reasons[row] or BROKEN
                entries += [{"unique_id": panel.ids[row]} | entry for entry in board]
    state = replace(state, reasons=reasons, paths=state.paths | {RECIPE: as_kept(recipe)})
    return state.with_board(panel.ids, pd.DataFrame(entries))


@dataclass(frozen=True)
class WinnerJob:
    rows: np.ndarray
    sales: Histories
    needed: np.ndarray  # (series, origin)
    champions: np.ndarray  # (series,): the kept winner; "" where a tournament is due
    origins: Origins
    damp: bool
    entrants: list[Entrant]  # none for the grid
    holdout: Holdout

    def one_series(self, row: int) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """(origin, step) forecasts, and the leaderboard if there was a tournament."""
        sales, steps = self.sales.take(np.array([row])), self.origins.steps
        origins = np.flatnonzero(self.needed[row]).tolist()
        prepared = [Known.of(sales, at, np.ones(1, bool), self.damp) for at in origins]
        known = {one.at: one.of_row(0) for one in prepared}
        family = {one.at: one.history.family[0] for one in prepared}
        trials = {at: Trial(self.holdout, sales.at(at, np.array([0]))[0], steps, self.damp) for at in known}
        paths = np.full((len(self.origins), steps), np.nan)
        present = len(self.origins) - 1
        for at, y in known.items():
            if at < present:
                dead = family[at] == Family.DEAD
                paths[at] = (
                    0.0
                    if dead
                    else trials[at].replay(quick_entrants(self.entrants), self.origins.lengths[at], y)
                )
        if family[present] == Family.DEAD:
            paths[present] = 0.0
            return paths, [] if self.champions[row] == "Zero" else [_unopposed("Zero", "ok")]
        refitted = self._refit(self.champions[row], known[present])
        if not isinstance(refitted, Failure):
            paths[present] = refitted
            return paths, []
        trial = trials[present]
        contest = (
            trial.classic(self.entrants, known[present]) if self.entrants else trial.grid(known[present])
        )
        forecast, board = contest
        paths[present] = fallback(known[present], steps) if forecast is None else forecast
        return paths, [*board, _unopposed(FALLBACK, "fallback")] if forecast is None else board

    def _refit(self, champion: str, y: np.ndarray) -> np.ndarray | Failure:
        season, steps = self.origins.frequency.season_length, self.origins.steps
        if not self.entrants and champion not in ("", "Zero", FALLBACK):
            return grid_forecast(champion, y, steps, season)
        kept = [entrant for entrant in self.entrants if entrant.name == champion]
        return forecast_with(kept, y, steps, season).get(champion, Failure("failed", "no kept winner"))


def run_winner_job(job: WinnerJob) -> list[tuple[np.ndarray, list[dict[str, Any]]]]:
    return [job.one_series(row) for row in range(len(job.rows))]


def _unopposed(model: str, status: str) -> dict[str, Any]:
    return {"model": model, "status": status, "weight": 1.0, "failure": ""}
