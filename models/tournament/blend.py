"""The tournament of the combining presets: every sound candidate gets a weight."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.panel.batches import BatchRunner
from previsa.models.tournament.backtest import Backtest
from previsa.models.tournament.leaderboard import backtest_errors
from previsa.models.tournament.lineup import FALLBACK
from previsa.models.tournament.state import BROKEN, RECIPE, RETRIED, TournamentState, as_kept
from previsa.models.tournament.weights import Standings, normalise, relative_errors, standings_at, weigh


def blend(
    backtest: Backtest, state: TournamentState, standings: Standings | None, run_batches: BatchRunner
) -> tuple[TournamentState, Standings]:
    """`state` brought up to the present: its reasons, its leaderboard and its forecasts.

    The first shard has no `standings`. It tries every candidate, and makes them for the others.
    """
    recipe, kept = state.recipe(backtest.origins), _kept(state.board, backtest, "weight")
    unknown, reasons = np.isnan(recipe[:, :, 0]) & backtest.launched, state.reasons
    failed = _kept(_failures(state.board), backtest, "failed") > 0
    _fit(backtest, unknown, reasons != "", (kept > 0) | failed, standings, run_batches)
    works = _usable(backtest)[:, :, -1]
    broken, recovered = ((kept > 0) & ~works).any(axis=1) | (kept.sum(axis=1) == 0), works & failed
    reasons = np.select([reasons != "", broken, recovered.any(axis=1)], [reasons, BROKEN, RETRIED], "")
    if (late := reasons != state.reasons).any():
        _fit(backtest, unknown & late[:, None], late, failed, standings, run_batches)

    usable, rows = _usable(backtest), np.flatnonzero(reasons != "")
    weights = normalise(np.repeat(kept[:, :, None], len(backtest.origins), axis=2), usable)
    # Renormalising would move the last digits, and a repeated run must give the very same forecasts.
    weights[:, :, -1] = kept
    actual = backtest.origins.actuals(backtest.panel.observed[rows])
    paths = {name: paths[rows] for name, paths in backtest.paths.items()}
    errors, periods = relative_errors(
        paths, actual, backtest.family[rows], backtest.origins, backtest.settings.measure
    )
    standings, board = standings or _standings(backtest, rows, errors, periods, state.board), pd.DataFrame()
    if len(rows):
        weights[rows] = _weights(backtest, rows, errors, periods, usable[rows], standings)
        evidence = {"weight": weights[rows], "relative_error": errors, "evidence": periods}
        board = _board(backtest, rows, actual, {name: values[:, :, -1] for name, values in evidence.items()})
    recipe = np.where(np.isnan(recipe), _combine(backtest, weights), recipe)
    state = replace(state, reasons=reasons, paths=state.paths | {RECIPE: as_kept(recipe)})
    return state.with_board(backtest.panel.ids, board), standings


def _fit(
    backtest: Backtest,
    unknown: np.ndarray,
    contested: np.ndarray,
    in_recipe: np.ndarray,
    standings: Standings | None,
    run_batches: BatchRunner,
) -> None:
    """A `contested` series gets all that are not idle, and any other its recipe at the `unknown` origins."""
    needed = (unknown | contested[:, None]) & backtest.launched
    known, active = backtest.prepare(needed), np.array(True)
    if standings:
        # A forecast that is kept already needs no recipe, and only serves to judge today's candidates.
        judged_at = np.where(unknown, np.arange(len(backtest.origins)), -1)
        active = ~standings.idle[judged_at, backtest.family].transpose(0, 2, 1)
    wanted = np.where(contested[:, None, None], active, in_recipe[:, :, None]) & needed[:, None]
    backtest.fill(known, wanted, run_batches)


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


def _standings(
    backtest: Backtest, rows: np.ndarray, errors: np.ndarray, periods: np.ndarray, kept: pd.DataFrame
) -> Standings:
    """From the (series, candidate, origin) errors of the contested `rows`."""
    family, earlier = backtest.family, range(len(backtest.origins) - 1)
    found = [
        standings_at(backtest.priors, errors[:, :, at], periods[:, :, at], family[rows, at]) for at in earlier
    ]
    # Today's also draw on what the other series showed in their own last tournament.
    all_errors, all_periods = _kept(kept, backtest, "relative_error"), _kept(kept, backtest, "evidence")
    all_errors[rows], all_periods[rows] = errors[:, :, -1], periods[:, :, -1]
    found.append(standings_at(backtest.priors, all_errors, all_periods, family[:, -1]))
    return Standings(*map(np.array, zip(*found, strict=True)))


def _weights(
    backtest: Backtest,
    rows: np.ndarray,
    errors: np.ndarray,
    periods: np.ndarray,
    usable: np.ndarray,
    standings: Standings,
) -> np.ndarray:
    """(series, candidate, origin) for `rows`."""
    family = backtest.family[rows]
    cells = np.arange(family.shape[1]), family
    priors, panel, idle = (
        one.transpose(0, 2, 1)
        for one in (backtest.priors[family], standings.errors[cells], standings.idle[cells])
    )
    # Where all the others failed, an idle candidate is better than none.
    usable = usable & ~(idle & (usable & ~idle).any(axis=1, keepdims=True))
    return normalise(weigh(priors, errors, periods, panel), usable)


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
    return np.where((weights.sum(axis=1) > 0)[:, :, None], combined, backtest.fallback)
