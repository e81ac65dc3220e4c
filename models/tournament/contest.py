"""One tournament from start to end: who needs it, who wins it, and how sure the result is."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from previsa.models.drivers.demand import Demand
from previsa.models.drivers.promotions import promotion_state
from previsa.models.drivers.tables import effects_table, lost_sales, unplanned_warnings
from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner
from previsa.models.panel.origins import Origins
from previsa.models.preparation.demand import Family, PreparedSales, prepare
from previsa.models.tournament.backtest import Backtest
from previsa.models.tournament.blend import blend
from previsa.models.tournament.hypotheses import silence_warnings
from previsa.models.tournament.leaderboard import COLUMNS, describe_recipes, failure_warnings, in_order
from previsa.models.tournament.lineup import ONE_WINNER, line_up
from previsa.models.tournament.repair import level_correction
from previsa.models.tournament.result import Tournament
from previsa.models.tournament.state import RECIPE, TournamentState, pack_state, restore_state, rules
from previsa.models.tournament.winner import select_winners
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.calibration import Calibration
from previsa.models.uncertainty.columns import forecast_columns
from previsa.models.uncertainty.distribution import Distribution
from previsa.settings.forecasting import ForecastSettings

# The `backtest` frame has only the steps that monitoring reads. All of them would not fit a large panel.
TABULATED_STEPS = 4


def hold_tournament(
    panel: Panel,
    settings: ForecastSettings,
    run_batches: BatchRunner,
    *,
    kept: Mapping[str, pd.DataFrame] | None = None,
    alarmed: Collection[str] = (),
    afresh: Collection[str] = (),
    own_models: Sequence[Any] = (),
) -> Tournament:
    """Forecasts every series. `kept` is the previous tournament's state.

    Alarmed series get a new tournament. If `alarmed` maps each to the first period of its biased
    stretch, their level is corrected too. Nothing kept is used for the series in `afresh`.
    `own_models` join the candidates in `settings.models`.
    """
    entrants, origins = line_up(settings, own_models, panel.frequency), Origins.of(panel, settings.horizon)
    is_preset = not (settings.models or own_models or settings.preset in ONE_WINNER)
    demand = Demand(panel, origins, settings.holidays, with_calendar=is_preset)
    history = prepare(demand.baseline, panel.frequency, settings.damp_outliers)
    todays_rules = rules(panel, settings, entrants)
    state = restore_state(
        kept, panel, origins, history.family, todays_rules, settings.recipe_age, alarmed, afresh
    )
    if settings.preset in ONE_WINNER:
        state = select_winners(demand, entrants, settings, state, run_batches)
    else:
        state = blend(Backtest(demand, entrants, settings), state, history.family, run_batches)
    chosen = np.where(state.reasons != "", panel.origin.as_unit("ns").to_numpy(), state.chosen)
    state = replace(state, chosen=chosen, board=in_order(state.board))

    paths = state.paths[RECIPE]
    calibration = Calibration(Backtested.of(demand, paths, state.returns(origins)))
    actual, scale, settled = calibration.backtested.actuals, calibration.scales, calibration.settled_scales()
    correction = _corrections(panel, history, state, actual, scale)
    ahead = np.s_[:, : settings.horizon]
    point, point_scale = np.maximum(paths[:, -1] + correction, 0)[ahead], scale[:, -1][ahead]
    distribution = calibration.at(-1).until(settings.horizon).with_point(point)
    stranded = state.board.loc[state.board["status"] == "fallback", "unique_id"].to_numpy()
    return Tournament(
        forecasts=_forecasts(panel, distribution, settings.quantiles, state.board).assign(
            baseline=(point / demand.uplifts[:, -1][ahead]).ravel()
        ),
        scale=point_scale,
        settled_scale=settled[:, -1][ahead],
        leaderboard=_leaderboard(panel, state),
        backtest=_backtest(
            panel, origins, settings.horizon, actual, paths, scale=scale, settled_scale=settled
        ),
        series=pd.DataFrame(
            {
                "unique_id": panel.ids,
                "demand_class": history.demand_class.astype(object),
                "silent_periods": history.silent_periods,
                "level_correction": point[:, 0] - paths[:, -1, 0],
            }
        ),
        tables={
            "outliers": _outliers(demand, history),
            "effects": effects_table(demand),
            "lost_sales": lost_sales(demand),
        },
        state=pack_state(state, panel, origins, history.family, todays_rules) | promotion_state(demand),
        warnings=failure_warnings(state.board, stranded)
        + silence_warnings(panel, history)
        + unplanned_warnings(demand, settings.horizon),
        distribution=distribution,
        calibration=calibration,
        published_quantiles=tuple(settings.quantiles),
    )


def _corrections(
    panel: Panel, history: PreparedSales, state: TournamentState, actual: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    paths = state.paths[RECIPE]
    correction = np.zeros_like(paths[:, -1])
    rows = np.flatnonzero(~np.isnat(state.shifted) & (history.family == Family.REGULAR) & ~history.silent)
    if len(rows):
        since = panel.frequency.distance(pd.Series(state.shifted[rows]), panel.origin) + 1
        correction[rows] = level_correction(paths[rows], actual[rows], scale[rows], since)
    return correction


def _forecasts(
    panel: Panel, distribution: Distribution, quantiles: Sequence[float], board: pd.DataFrame
) -> pd.DataFrame:
    horizon = distribution.steps
    return pd.DataFrame(
        {
            "unique_id": np.repeat(panel.ids, horizon),
            "ds": np.tile(panel.future(horizon), len(panel.ids)),
            **forecast_columns(distribution, quantiles),
            "model": np.repeat(describe_recipes(board)[panel.ids].to_numpy(), horizon),
        }
    )


def _leaderboard(panel: Panel, state: TournamentState) -> pd.DataFrame:
    board = state.board.drop(columns=["relative_error", "evidence"], errors="ignore")
    rows = pd.Index(panel.ids).get_indexer(board["unique_id"])
    contested = state.reasons[rows] != ""
    return board[COLUMNS + [name for name in board if name not in COLUMNS]].assign(
        selection=np.where(contested, "tournament", "refit").astype(object),
        reason=np.where(contested, state.reasons[rows], "recipe kept"),
        chosen=state.chosen[rows],
    )


def _backtest(
    panel: Panel, origins: Origins, horizon: int, actual: np.ndarray, paths: np.ndarray, **scales: np.ndarray
) -> pd.DataFrame:
    cells = row, at, step = np.nonzero(~np.isnan(actual - paths)[:, :, : min(horizon, TABULATED_STEPS)])
    return pd.DataFrame(
        {
            "unique_id": panel.ids[row],
            "origin": panel.periods[origins.lengths[at] - 1],
            "ds": panel.periods[origins.lengths[at] + step],
            "step": step + 1,
            "y": actual[cells],
            "forecast": paths[cells],
            **{name: scale[cells] for name, scale in scales.items()},
        }
    )


def _outliers(demand: Demand, history: PreparedSales) -> pd.DataFrame:
    panel, baseline = demand.panel, np.maximum(demand.baseline, 0)
    factor = demand.effects[-1].factor if demand.effects else np.ones(baseline.shape)
    cells = rows, columns = np.nonzero(history.damped & ~np.isnan(demand.panel.observed))
    return pd.DataFrame(
        {
            "unique_id": panel.ids[rows],
            "ds": panel.periods[columns],
            "y": panel.values[cells],
            "damped_to": history.values[cells] * factor[cells],
        }
    )
