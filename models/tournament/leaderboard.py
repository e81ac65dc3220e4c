"""The table that says how each candidate did on each series."""

import numpy as np
import pandas as pd

from previsa.models.evaluation.measures import measure_all
from previsa.models.panel import Panel

ERRORS = ["mae", "rmse", "me", "mape", "smape", "mase", "rmsse", "wape", "bias"]
COLUMNS = ["unique_id", "model", "status", "weight", *ERRORS, "failure"]


def backtest_errors(
    panel: Panel, rows: np.ndarray, actual: np.ndarray, paths: np.ndarray
) -> dict[str, np.ndarray]:
    """ERRORS for `rows` of the panel, over all that `paths` forecast."""
    forecast = np.where(np.isfinite(paths), paths, np.nan).reshape(len(rows), -1)
    scores = measure_all(
        actual.reshape(len(rows), -1), forecast, panel.values[rows], panel.frequency.season_length
    )
    return {name: scores[name] for name in ERRORS}


def in_order(board: pd.DataFrame) -> pd.DataFrame:
    """As it is stored: with all ERRORS, and each series' best first."""
    board = board.assign(**{name: _to_seven_digits(board.get(name, np.nan)) for name in ERRORS})
    keys = ["unique_id", "weight", "mae", "model"]
    return board.sort_values(keys, ascending=[True, False, True, True], ignore_index=True)


def _to_seven_digits(errors: pd.Series | float) -> np.ndarray:
    """Single precision, without its overflow. Further digits tell nothing, and double the table on disk."""
    fraction, exponent = np.frexp(np.asarray(errors, float))
    return np.ldexp(np.round(np.ldexp(fraction, 24)), exponent - 24)


def describe_recipes(board: pd.DataFrame) -> pd.Series:
    """By unique_id, a recipe as a planner reads it: "LightGBM 31% + AutoCES 20% + 4 more"."""
    used = board[board["weight"] > 0]
    by_series = used.groupby("unique_id", sort=False)
    rank, count = by_series.cumcount(), by_series["weight"].transform("size")
    share = " " + (100 * used["weight"]).round().astype(int).astype(str) + "%"
    text = (used["model"] + share.where(count > 1, "")).where(rank < 2, (count - 2).astype(str) + " more")
    text = text.where((rank != 2) | (count > 3), used["model"] + share)
    parts = text.where(rank == 0, " + " + text)[rank <= 2]
    return parts.groupby(used["unique_id"], sort=False).sum()


def failure_warnings(board: pd.DataFrame) -> list[str]:
    """Failed fits are routine; it is worth a warning only if a model never works, or a series has none."""
    warnings, stranded = [], board.loc[board["status"] == "fallback", "unique_id"].to_numpy()
    failed = board[board["status"].isin(["failed", "exploded"])]
    entered = board["model"].value_counts()
    for model, rows in failed.groupby("model"):
        if len(rows) == entered[model] >= board["unique_id"].nunique() / 2:
            warnings.append(
                f"{model} failed on every series it entered, first with: {rows['failure'].iloc[0]}"
            )
    if len(stranded):
        warnings.append(
            f"No candidate could forecast {len(stranded)} series, {stranded[0]} among them: they get the "
            "mean of their last four periods. The leaderboard gives the reasons."
        )
    return warnings[-5:]
