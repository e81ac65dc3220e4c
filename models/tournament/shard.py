"""The tournament of one shard. Given what was learnt from samples, it needs no other series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.drivers.demand import Demand
from previsa.models.panel.batches import BatchRunner, run_in_turn
from previsa.models.preparation.demand import Family, PreparedSales
from previsa.models.tournament.backtest import Backtest
from previsa.models.tournament.blend import blend
from previsa.models.tournament.hypotheses import Claim, weigh_hypotheses
from previsa.models.tournament.knowledge import Knowledge
from previsa.models.tournament.leaderboard import COLUMNS, describe_recipes, in_order
from previsa.models.tournament.learners import Serving
from previsa.models.tournament.lineup import ONE_WINNER, Entrant
from previsa.models.tournament.past import Past
from previsa.models.tournament.repair import level_correction
from previsa.models.tournament.state import (
    RECIPE,
    Alarmed,
    Kept,
    TournamentState,
    pack_recipes,
    restore_state,
)
from previsa.models.tournament.weights import Standings
from previsa.models.tournament.winner import select_winners
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.calibration import Calibration
from previsa.models.uncertainty.columns import forecast_columns
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.error_scale import ErrorScale
from previsa.models.uncertainty.lessons import Lessons
from previsa.settings.forecasting import ForecastSettings


@dataclass(frozen=True)
class Precedent:
    """What the first shard learns for all the others."""

    standings: Standings | None  # None where one model wins each series
    lessons: Lessons
    settled_scale: ErrorScale


@dataclass(frozen=True)
class Shard:
    demand: Demand
    entrants: list[Entrant]
    settings: ForecastSettings
    kept: Kept
    alarmed: Alarmed
    learners: Mapping[str, Serving]
    kinship: list[Claim] | None
    precedent: Precedent | None


@dataclass(frozen=True)
class Decided:
    """A shard whose recipes are chosen, and whose forecasts are made."""

    demand: Demand
    settings: ForecastSettings
    history: PreparedSales
    state: TournamentState
    standings: Standings | None
    precedent: Precedent | None


@dataclass(frozen=True)
class Outcome:
    distribution: Distribution
    columns: dict[str, np.ndarray]  # of the forecasts table: (series, horizon)
    by_series: dict[str, np.ndarray]
    leaderboard: pd.DataFrame
    outliers: pd.DataFrame
    recipes: pd.DataFrame
    kept_board: pd.DataFrame
    past: Past
    precedent: Precedent


def hold_shard(shard: Shard) -> Outcome:
    """As one batch."""
    return conclude(decide_recipes(shard, run_in_turn))


def decide_recipes(shard: Shard, run_batches: BatchRunner) -> Decided:
    demand, settings, panel = shard.demand, shard.settings, shard.demand.panel
    knowledge = Knowledge(demand, settings.damp_outliers)
    history, standings = knowledge.present.history, shard.precedent.standings if shard.precedent else None
    state = restore_state(
        shard.kept, panel, demand.origins, history.family, settings.recipe_age, shard.alarmed
    )
    unknown = np.isnan(state.recipe(demand.origins)[:, :, 0]) & demand.launched
    if settings.preset in ONE_WINNER:
        state = select_winners(demand, shard.entrants, settings, state, run_batches)
    else:
        backtest = Backtest(knowledge, shard.entrants, shard.learners, settings)
        state, standings = blend(backtest, state, standings, run_batches)
    state = weigh_hypotheses(state, unknown, knowledge, shard.kinship, settings.damp_outliers, run_batches)
    chosen = np.where(state.reasons != "", panel.origin.as_unit("ns").to_numpy(), state.chosen)
    state = replace(state, chosen=chosen, board=in_order(state.board))
    return Decided(demand, settings, history, state, standings, shard.precedent)


def conclude(decided: Decided) -> Outcome:
    """Finds how sure the forecasts are, and repairs those of the alarmed series."""
    demand, state, history, horizon = decided.demand, decided.state, decided.history, decided.settings.horizon
    paths, precedent, ahead = state.paths[RECIPE], decided.precedent, np.s_[:, -1, :horizon]
    backtested = Backtested.of(demand, paths, state.returns(demand.origins))
    calibration = Calibration(backtested, precedent.lessons if precedent else None)
    precedent = precedent or Precedent(
        decided.standings, calibration.lessons, calibration.learn_settled_scale()
    )
    settled = calibration.settled_scales(precedent.settled_scale)
    point = np.maximum(paths[:, -1] + _corrections(decided, calibration), 0)[:, :horizon]
    distribution = calibration.at(-1).until(horizon).with_point(point)
    columns = forecast_columns(distribution, decided.settings.quantiles)
    by_series = {
        "scale": calibration.scales[ahead],
        "settled_scale": settled[ahead],
        "model": describe_recipes(state.board)[demand.panel.ids].to_numpy(),
        "demand_class": history.demand_class.astype(object),
        "silent_periods": history.silent_periods,
        "level_before_silence": history.level_before_silence,
        "level_correction": point[:, 0] - paths[:, -1, 0],
    }
    assert state.recipes is not None
    return Outcome(
        distribution,
        {name: values.reshape(point.shape) for name, values in columns.items()},
        by_series,
        _leaderboard(demand.panel.ids, state),
        _outliers(demand, history),
        pack_recipes(state, demand.panel, history.family),
        in_order(state.recipes),
        Past.of(calibration, settled),
        precedent,
    )


def _corrections(decided: Decided, calibration: Calibration) -> np.ndarray:
    panel, state, history = decided.demand.panel, decided.state, decided.history
    paths, actual, scale = state.paths[RECIPE], calibration.backtested.actuals, calibration.scales
    correction = np.zeros_like(paths[:, -1])
    rows = np.flatnonzero(~np.isnat(state.shifted) & (history.family == Family.REGULAR) & ~history.silent)
    if len(rows):
        since = panel.frequency.distance(pd.Series(state.shifted[rows]), panel.origin) + 1
        correction[rows] = level_correction(paths[rows], actual[rows], scale[rows], since)
    return correction


def _leaderboard(ids: np.ndarray, state: TournamentState) -> pd.DataFrame:
    board = state.board.drop(columns=["relative_error", "evidence"], errors="ignore")
    rows = pd.Index(ids).get_indexer(board["unique_id"])
    contested = state.reasons != ""
    return board[COLUMNS + [name for name in board if name not in COLUMNS]].assign(
        selection=np.array(["refit", "tournament"], object)[contested.astype(int)[rows]],
        reason=np.where(contested, state.reasons, "recipe kept")[rows],
        chosen=state.chosen[rows],
    )


def _outliers(demand: Demand, history: PreparedSales) -> pd.DataFrame:
    panel = demand.panel
    cells = rows, columns = np.nonzero(history.damped & ~np.isnan(panel.observed))
    factor = demand.effects[-1].factor[cells] if demand.effects else 1.0
    return pd.DataFrame(
        {
            "unique_id": panel.ids[rows],
            "ds": panel.periods[columns],
            "y": panel.values[cells],
            "damped_to": history.values[cells] * factor,
        }
    )
