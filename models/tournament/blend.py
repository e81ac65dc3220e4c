"""The tournament of the combining presets: every sound candidate gets a weight."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.batches import BatchRunner
from previsa.models.tournament.field import Field
from previsa.models.tournament.leaderboard import backtest_errors
from previsa.models.tournament.lineup import FALLBACK
from previsa.models.tournament.memory import BROKEN, RECIPE, Memory, as_kept
from previsa.models.tournament.weights import normalise, panel_evidence, relative_errors, weigh


def blend(field: Field, memory: Memory, family: np.ndarray, run_batches: BatchRunner) -> Memory:
    """`memory` brought up to the present: its reasons, its leaderboard and its forecasts."""
    recipe, kept, reasons = memory.recipe(field.origins), _kept(memory.board, field, "weight"), memory.reasons
    field.recall(memory)
    field.fill(np.isnan(recipe[:, :, 0]), reasons != "", run_batches)
    works = _usable(field)[:, :, -1]
    broken = ((kept > 0) & ~works).any(axis=1) | (kept.sum(axis=1) == 0)
    reasons = np.where(broken & (reasons == ""), BROKEN, reasons)
    contested = reasons != ""
    field.fill(np.zeros_like(field.launched), contested, run_batches)

    usable = _usable(field)
    weights = normalise(np.repeat(kept[:, :, None], len(field.origins), axis=2), usable)
    # Renormalising would move the last digits, and a repeated run must give the very same forecasts.
    weights[:, :, -1] = kept
    board = pd.DataFrame()
    if contested.any():
        rows = np.flatnonzero(contested)
        weights[rows], board = _judge(field, rows, usable[rows], memory.board, family)
    recipe = np.where(np.isnan(recipe), _combine(field, weights), recipe)
    paths = {RECIPE: as_kept(recipe)} | field.pooled_paths()
    return replace(memory, reasons=reasons, paths=paths, trained=field.trained).with_board(
        field.panel.ids, board
    )


def _usable(field: Field) -> np.ndarray:
    return np.stack([np.isfinite(paths[:, :, 0]) for paths in field.paths.values()], axis=1)


def _kept(board: pd.DataFrame, field: Field, column: str) -> np.ndarray:
    """A column of the kept leaderboard as (series, candidate)."""
    values = np.zeros((len(field.panel.ids), len(field.paths)))
    if len(board):
        board = board[board["model"].isin(field.paths)]
        rows = pd.Index(field.panel.ids).get_indexer(board["unique_id"])
        values[rows, pd.Index(list(field.paths)).get_indexer(board["model"])] = board[column]
    return values


def _judge(
    field: Field, rows: np.ndarray, usable: np.ndarray, kept: pd.DataFrame, family_now: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """(series, candidate, origin) weights for `rows`, and their leaderboard."""
    family, actual = field.family[rows], field.origins.actuals(field.panel.values[rows])
    paths = {name: paths[rows] for name, paths in field.paths.items()}
    errors, periods = relative_errors(paths, actual, family, field.origins, field.settings.measure)
    panel = [
        panel_evidence(errors[:, :, at], periods[:, :, at], family[:, at]) for at in range(family.shape[1])
    ]
    # Today's weights also draw on what the other series showed in their own last tournament.
    all_errors, all_periods = _kept(kept, field, "relative_error"), _kept(kept, field, "evidence")
    all_errors[rows], all_periods[rows] = errors[:, :, -1], periods[:, :, -1]
    panel[-1] = panel_evidence(all_errors, all_periods, family_now)
    priors = np.array([entrant.priors for entrant in field.entrants]).T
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
    return weights, _board(field, rows, actual, evidence)


def _board(
    field: Field, rows: np.ndarray, actual: np.ndarray, evidence: dict[str, np.ndarray]
) -> pd.DataFrame:
    parts = []
    for column, (name, paths) in enumerate(field.paths.items()):
        entered = ~np.isnan(paths[rows, -1, 0])
        if entered.any():
            columns = {key: values[entered, column] for key, values in evidence.items()}
            parts.append(_entries(field, name, rows[entered], actual[entered], paths).assign(**columns))
    stranded = evidence["weight"].sum(axis=1) == 0
    if stranded.any():
        entries = _entries(field, FALLBACK, rows[stranded], actual[stranded], field.fallback)
        parts.append(entries.assign(status="fallback", weight=1.0, relative_error=0.0, evidence=0.0))
    return pd.concat(parts, ignore_index=True)


def _entries(
    field: Field, name: str, rows: np.ndarray, actual: np.ndarray, paths: np.ndarray
) -> pd.DataFrame:
    failures = [field.failures.get((row, name)) for row in rows]
    works = np.isfinite(paths[rows, -1, 0])
    return pd.DataFrame(
        {
            "unique_id": field.panel.ids[rows],
            "model": name,
            "status": [
                "ok" if ok or not one else one.status for one, ok in zip(failures, works, strict=True)
            ],
            **backtest_errors(field.panel, rows, actual, paths[rows]),
            "failure": [
                "" if not one else f"in the backtest: {one.reason}" if ok else one.reason
                for one, ok in zip(failures, works, strict=True)
            ],
        }
    )


def _combine(field: Field, weights: np.ndarray) -> np.ndarray:
    combined = np.zeros_like(field.fallback)
    for column, paths in enumerate(field.paths.values()):
        rows, at = np.nonzero(weights[:, column])
        combined[rows, at] += weights[rows, column, at, None] * paths[rows, at]
    return np.where(
        (weights.sum(axis=1) > 0)[:, :, None] & (field.family >= 0)[:, :, None], combined, field.fallback
    )
