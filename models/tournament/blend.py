"""The tournament of the combining presets: every sound candidate gets a weight."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.panel.batches import BatchRunner
from previsa.models.tournament.backtest import Backtest
from previsa.models.tournament.hypotheses import weigh_hypotheses
from previsa.models.tournament.leaderboard import backtest_errors
from previsa.models.tournament.lineup import FALLBACK
from previsa.models.tournament.state import BROKEN, RECIPE, RETRIED, TournamentState, as_kept
from previsa.models.tournament.weights import normalise, panel_evidence, relative_errors, weigh


def blend(
    backtest: Backtest, state: TournamentState, family: np.ndarray, run_batches: BatchRunner
) -> TournamentState:
    """`state` brought up to the present: its reasons, its leaderboard and its forecasts."""
    recipe, kept, reasons = (
        state.recipe(backtest.origins),
        _kept(state.board, backtest, "weight"),
        state.reasons,
    )
    backtest.restore_state(state)
    unknown = np.isnan(recipe[:, :, 0]) & backtest.launched
    backtest.fill(unknown | (reasons == RETRIED)[:, None], reasons != "", run_batches)
    works = _usable(backtest)[:, :, -1]
    broken = ((kept > 0) & ~works).any(axis=1) | (kept.sum(axis=1) == 0)
    recovered = (works & (_kept(_failures(state.board), backtest, "failed") > 0)).any(axis=1)
    reasons = np.select([reasons != "", broken, recovered], [reasons, BROKEN, RETRIED], "")
    contested = reasons != ""
    backtest.fill(np.zeros_like(backtest.launched), contested, run_batches)

    usable = _usable(backtest)
    weights = normalise(np.repeat(kept[:, :, None], len(backtest.origins), axis=2), usable)
    # Renormalising would move the last digits, and a repeated run must give the very same forecasts.
    weights[:, :, -1] = kept
    board = pd.DataFrame()
    if contested.any():
        rows = np.flatnonzero(contested)
        weights[rows], board = _judge(backtest, rows, usable[rows], state.board, family)
    recipe = np.where(np.isnan(recipe), _combine(backtest, weights), recipe)
    paths = {RECIPE: as_kept(recipe)} | backtest.pooled_paths()
    panel, settings = backtest.panel, backtest.settings
    state = replace(state, reasons=reasons, paths=state.paths | paths, trained=backtest.trained)
    return weigh_hypotheses(
        state.with_board(panel.ids, board),
        unknown,
        backtest.demand,
        settings,
        run_batches,
        may_claim=not any(entrant.listed for entrant in backtest.entrants),
    )


def _usable(backtest: Backtest) -> np.ndarray:
    return np.stack([np.isfinite(paths[:, :, 0]) for paths in backtest.paths.values()], axis=1)


def _failures(board: pd.DataFrame) -> pd.DataFrame:
    return board.assign(failed=board["status"] != "ok") if len(board) else board


def _kept(board: pd.DataFrame, backtest: Backtest, column: str) -> np.ndarray:
    """A column of the kept leaderboard as (series, candidate)."""
    values = np.zeros((len(backtest.panel.ids), len(backtest.paths)))
    if len(board):
        board = board[board["model"].isin(backtest.paths)]
        rows = pd.Index(backtest.panel.ids).get_indexer(board["unique_id"])
        values[rows, pd.Index(list(backtest.paths)).get_indexer(board["model"])] = board[column]
    return values


def _judge(
    backtest: Backtest, rows: np.ndarray, usable: np.ndarray, kept: pd.DataFrame, family_now: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """(series, candidate, origin) weights for `rows`, and their leaderboard."""
    family, actual = backtest.family[rows], backtest.origins.actuals(backtest.panel.observed[rows])
    is_all = len(rows) == len(backtest.family)  # and then a copy would double the memory
    paths = {name: paths if is_all else paths[rows] for name, paths in backtest.paths.items()}
    errors, periods = relative_errors(paths, actual, family, backtest.origins, backtest.settings.measure)
    panel = [
        panel_evidence(errors[:, :, at], periods[:, :, at], family[:, at]) for at in range(family.shape[1])
    ]
    # Today's weights also draw on what the other series showed in their own last tournament.
    all_errors, all_periods = _kept(kept, backtest, "relative_error"), _kept(kept, backtest, "evidence")
    all_errors[rows], all_periods[rows] = errors[:, :, -1], periods[:, :, -1]
    panel[-1] = panel_evidence(all_errors, all_periods, family_now)
    priors = np.array([entrant.priors for entrant in backtest.entrants]).T
    by_origin = [
        weigh(priors[family[:, at]], errors[:, :, at], periods[:, :, at], panel[at][family[:, at]])
        for at in range(family.shape[1])
    ]
    weights = normalise(np.stack(by_origin, axis=2), usable)
    evidence = {
        "weight": weights[:, :, -1],
        "relative_error": errors[:, :, -1],
        "evidence": periods[:, :, -1],
    }
    return weights, _board(backtest, rows, actual, evidence)


def _board(
    backtest: Backtest, rows: np.ndarray, actual: np.ndarray, evidence: dict[str, np.ndarray]
) -> pd.DataFrame:
    parts = []
    for column, (name, paths) in enumerate(backtest.paths.items()):
        entered = ~np.isnan(paths[rows, -1, 0])
        if entered.any():
            columns = {key: values[entered, column] for key, values in evidence.items()}
            parts.append(_entries(backtest, name, rows[entered], actual[entered], paths).assign(**columns))
    stranded = evidence["weight"].sum(axis=1) == 0
    if stranded.any():
        entries = _entries(backtest, FALLBACK, rows[stranded], actual[stranded], backtest.fallback)
        parts.append(entries.assign(status="fallback", weight=1.0, relative_error=0.0, evidence=0.0))
    return pd.concat(parts, ignore_index=True)


def _entries(
    backtest: Backtest, name: str, rows: np.ndarray, actual: np.ndarray, paths: np.ndarray
) -> pd.DataFrame:
    failures = [backtest.failures.get((row, name)) for row in rows]
    works = np.isfinite(paths[rows, -1, 0])
    return pd.DataFrame(
        {
            "unique_id": backtest.panel.ids[rows],
            "model": name,
            "status": [
                "ok" if ok or not one else one.status for one, ok in zip(failures, works, strict=True)
            ],
            **backtest_errors(backtest.panel, rows, actual, paths[rows]),
            "failure": [
                "" if not one else f"in the backtest: {one.reason}" if ok else one.reason
                for one, ok in zip(failures, works, strict=True)
            ],
        }
    )


def _combine(backtest: Backtest, weights: np.ndarray) -> np.ndarray:
    combined = np.zeros_like(backtest.fallback)
    for column, paths in enumerate(backtest.paths.values()):
        rows, at = np.nonzero(weights[:, column])
        combined[rows, at] += weights[rows, column, at, None] * paths[rows, at]
    return np.where(
        (weights.sum(axis=1) > 0)[:, :, None] & (backtest.family >= 0)[:, :, None],
        combined,
        backtest.fallback,
    )
