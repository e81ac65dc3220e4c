"""What a series opens to. Series are packed a hundred at a time, so that a large report opens quickly."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from previsa.models.panel.intervals import INTERVALS
from previsa.tasks.outputs.report.diagnostics import autocorrelation, seasonal_profile
from previsa.tasks.outputs.report.effects import series_effects
from previsa.tasks.outputs.report.encoding import decimal_list, packed, unit_list
from previsa.tasks.outputs.report.explanation import explain
from previsa.tasks.outputs.report.figures import EARLIER_FORECASTS, RECORD_PERIODS, Figures
from previsa.tasks.outputs.report.wording import season_positions

SERIES_IN_PACK = 100
# These bound the size of the page, however long a workspace has been running.
MOST_SALES_FIGURES = 2_000_000
MOST_READINGS_OF_A_SIGNAL, FEWEST_SIGNAL_PERIODS = 150_000, 12
MOST_MODELS = 24
# A mean or a baseline that stays this near the forecast is not shown beside it.
LEAST_DIFFERENCE = 0.002
PROJECTED = ["demand", "receipts", "order", "stock", "short", "stock_without_order"]


def history_length(figures: Figures) -> int:
    """How many past periods the page holds."""
    return min(len(figures.past), max(MOST_SALES_FIGURES // len(figures.ids), RECORD_PERIODS))


def earlier_origins(figures: Figures) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(figures.earlier["origin"].unique()).sort_values()[-EARLIER_FORECASTS:]


def projected_periods(projected: pd.DataFrame) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(projected["ds"].unique()).sort_values()


def pack_details(
    figures: Figures, leaderboard: pd.DataFrame, effects: pd.DataFrame, projected: pd.DataFrame
) -> Iterator[str]:
    """Each pack maps a name to one entry a series. Lists of past periods end at the latest."""
    in_units, in_decimals = _in_units(figures), _in_decimals(figures)
    for name in [] if projected.empty else PROJECTED:
        # A mean over paths leaves crumbs of stock that nobody could count.
        in_units[f"projected {name}"] = figures.matrix(projected, name, projected_periods(projected)).round(2)
    listed: dict[str, Sequence[object]] = {
        "why": explain(figures, leaderboard),
        "order": figures.orders.set_index("unique_id")["explanation"]
        .reindex(figures.ids, fill_value="")
        .tolist(),
        "models": _models(figures, leaderboard),
        "reasons": _reasons(figures),
        "outliers": _in_the_past(figures, "outliers", "damped_to"),
        "lost": _in_the_past(figures, "lost_sales", "demand"),
        "promotions": _promotions(figures),
        "effects": series_effects(figures, effects),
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
    decisions = figures.excerpt.table("decisions", ["ds", "quantity"])
    baseline, statistical = figures.matrix(forecasts, "baseline", future), figures.ahead("statistical")

    def where_it_differs(values: np.ndarray) -> np.ndarray:
        return np.where(np.isclose(values, figures.forecast, 1e-9, 0), np.nan, values)

    def if_it_ever_differs(values: np.ndarray, other: np.ndarray) -> np.ndarray:
        differs = np.abs(values - other) > LEAST_DIFFERENCE * other
        return np.where(differs.any(axis=1, keepdims=True), values, np.nan)

    matrices = {
        "sales": figures.sales[:, -history_length(figures) :],
        "forecast": figures.forecast,
        **{name: figures.ahead(name) for name in INTERVALS},
        "mean": if_it_ever_differs(figures.mean, figures.forecast),
        # The baseline is the models' own, so a planner's change is no uplift.
        "baseline": if_it_ever_differs(baseline, statistical),
        "statistical": where_it_differs(statistical),
        "value": figures.matrix(figures.groups.totals, "value", future),
        "previous": figures.previous,
        "stock": figures.matrix(decisions, "quantity", future),
        "published": figures.published[:, -RECORD_PERIODS:],
        "backtest": figures.backtest[:, -RECORD_PERIODS:],
    }
    for number, origin in enumerate(earlier_origins(figures)):
        issued = figures.earlier[figures.earlier["origin"] == origin]
        matrices[f"earlier {number}"] = figures.matrix(issued, "forecast", recent[recent > origin])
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
    count = np.clip(MOST_READINGS_OF_A_SIGNAL // len(figures.ids), FEWEST_SIGNAL_PERIODS, RECORD_PERIODS)
    recent, groups = figures.past[-count:], figures.ids[figures.count :]
    columns = ["ds", "signal", "value", "limit"]
    signals = figures.excerpt.table("signals", columns, groups=groups, since=recent[0])
    for name, readings in signals.groupby("signal"):
        for column in ("value", "limit"):
            matrices[f"{column} {name}"] = figures.matrix(
                readings, column, recent[recent >= readings["ds"].min()]
            )
    return matrices


def _one_step_errors(figures: Figures) -> np.ndarray:
    """A series' are its models' own, before overrides. Those from further ahead would correlate anyway."""
    one_step = figures.freshest[figures.freshest["step"] == 1]
    errors = one_step.assign(error=one_step["y"] - one_step["statistical"])
    published = figures.matrix(errors, "error", figures.past, np.subtract(*figures.sums.judged))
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


def _in_the_past(figures: Figures, name: str, column: str) -> list[list]:
    shown = figures.past[-history_length(figures) :]
    rows = figures.excerpt.table(name, ["ds", column], since=shown[0])
    return _by_row(figures, rows, [shown.get_indexer(rows["ds"]).tolist(), unit_list(rows[column])])


def _promotions(figures: Figures) -> list[list]:
    """For each driver of a series: its name, whether it is a price, its periods, and their uplifts."""
    shown = figures.past[-history_length(figures) :].append(figures.future)
    columns = ["ds", "driver", "is_cut", "uplift"]
    rows = figures.excerpt.table("tournament.promotions", columns, since=shown[0])
    rows = rows.assign(at=shown.get_indexer(rows["ds"]), uplift=rows["uplift"].astype(float).round(4))
    lists = rows[rows["at"] >= 0].groupby(["unique_id", "driver", "is_cut"])[["at", "uplift"]].agg(list)
    lists = lists.reset_index()
    return _by_row(figures, lists, [lists[name].tolist() for name in ("driver", "is_cut", "at", "uplift")])


def _by_row(figures: Figures, table: pd.DataFrame, columns: list[Any]) -> list[list]:
    entries: list[list] = [[] for _ in figures.ids]
    for row, *values in zip(figures.ids.get_indexer(table["unique_id"]), *columns, strict=True):
        if row >= 0:
            entries[row].append(values)
    return entries
