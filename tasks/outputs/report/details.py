"""What a series opens to. Series are packed a hundred at a time, so that a large report opens quickly."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from previsa.models.panel.intervals import INTERVALS
from previsa.tasks.outputs.report.diagnostics import autocorrelation, seasonal_profile
from previsa.tasks.outputs.report.encoding import decimal_list, packed, unit_list
from previsa.tasks.outputs.report.explanation import explain
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.wording import season_positions

SERIES_IN_PACK = 100
# These bound the size of the page, however long a workspace has been running.
MOST_SALES_FIGURES = 2_000_000
RECORD_PERIODS = 36
EARLIER_FORECASTS = 6
MOST_MODELS = 24


def history_length(figures: Figures) -> int:
    """How many past periods the page holds."""
    return min(len(figures.past), max(MOST_SALES_FIGURES // len(figures.ids), RECORD_PERIODS))


def earlier_origins(figures: Figures) -> pd.DatetimeIndex:
    origins = pd.DatetimeIndex(figures.accuracy["origin"].unique()).sort_values()
    return origins[origins.isin(figures.past[-RECORD_PERIODS:])][-EARLIER_FORECASTS:]


def pack_details(figures: Figures, leaderboard: pd.DataFrame) -> Iterator[str]:
    """Each pack maps a name to one entry a series. Lists of past periods end at the latest."""
    in_units, in_decimals = _in_units(figures), _in_decimals(figures)
    listed: dict[str, Sequence[object]] = {
        "why": explain(figures, leaderboard),
        "models": _models(figures, leaderboard),
        "reasons": _reasons(figures),
        "outliers": _outliers(figures),
    }
    for start in range(0, len(figures.ids), SERIES_IN_PACK):
        rows = slice(start, start + SERIES_IN_PACK)
        yield packed(
            {name: unit_list(values[rows]) for name, values in in_units.items()}
            | {name: decimal_list(values[rows]) for name, values in in_decimals.items()}
            | {name: entries[rows] for name, entries in listed.items()}
        )


def _in_units(figures: Figures) -> dict[str, np.ndarray]:
    forecasts, future, recent = figures.forecasts, figures.future, figures.past[-RECORD_PERIODS:]
    accuracy, overridden = figures.accuracy, forecasts[forecasts["statistical"] != forecasts["forecast"]]
    matrices = {
        "sales": figures.sales[:, -history_length(figures) :],
        "forecast": figures.forecast,
        **{name: figures.matrix(forecasts, name, future) for name in INTERVALS},
        "statistical": figures.matrix(overridden, "statistical", future),
        "previous": figures.previous,
        "stock": figures.matrix(figures.run.table("decisions"), "quantity", future),
        "published": figures.published[:, -RECORD_PERIODS:],
        "backtest": figures.backtest[:, -RECORD_PERIODS:],
    }
    for number, origin in enumerate(earlier_origins(figures)):
        issued = accuracy[accuracy["origin"] == origin]
        matrices[f"earlier {number}"] = figures.summed(issued, "forecast", recent[recent > origin])
    return matrices


def _in_decimals(figures: Figures) -> dict[str, np.ndarray]:
    positions, names = season_positions(figures.past, figures.frequency)
    errors = _one_step_errors(figures)
    matrices = {
        "season": seasonal_profile(figures.sales, positions, len(names)),
        "periods": np.isfinite(figures.sales).sum(axis=1),
        "autocorrelation": autocorrelation(errors, figures.sales),
        "errors": np.isfinite(errors).sum(axis=1),
    }
    signals, recent = figures.run.table("signals"), figures.past[-RECORD_PERIODS:]
    for name, readings in signals[signals["ds"].isin(recent)].groupby("signal"):
        for column in ("value", "limit"):
            matrices[f"{column} {name}"] = figures.matrix(
                readings, column, recent[recent >= readings["ds"].min()]
            )
    return matrices


def _one_step_errors(figures: Figures) -> np.ndarray:
    """The models' own, before overrides. Errors from further ahead would correlate by construction."""
    one_step = figures.accuracy[figures.accuracy["step"] == 1]
    errors = one_step.assign(error=one_step["y"] - one_step["statistical"])
    published = figures.summed(errors, "error", figures.past)
    return np.where(np.isnan(published), figures.tested_sales - figures.backtest, published)


def _models(figures: Figures, leaderboard: pd.DataFrame) -> list[list]:
    shown = leaderboard.groupby("unique_id").head(MOST_MODELS)
    columns = [
        *(shown[name].tolist() for name in ("model", "status", "failure")),
        *(unit_list(shown[name]) for name in ("mae", "rmse")),
        *(decimal_list(shown[name]) for name in ("weight", "wape", "bias")),
    ]
    return _by_row(figures, shown, columns)


def _reasons(figures: Figures) -> list[list]:
    touched = figures.forecasts[figures.forecasts["reason"] != ""]
    return _by_row(figures, touched, [figures.future.get_indexer(touched["ds"]).tolist(), touched["reason"]])


def _outliers(figures: Figures) -> list[list]:
    outliers, shown = figures.run.table("outliers"), figures.past[-history_length(figures) :]
    outliers = outliers[outliers["ds"].isin(shown)]
    return _by_row(
        figures, outliers, [shown.get_indexer(outliers["ds"]).tolist(), unit_list(outliers["damped_to"])]
    )


def _by_row(figures: Figures, table: pd.DataFrame, columns: list[Any]) -> list[list]:
    entries: list[list] = [[] for _ in figures.ids]
    for row, *values in zip(figures.ids.get_indexer(table["unique_id"]), *columns, strict=True):
        if row >= 0:
            entries[row].append(values)
    return entries
