"""What the page's script needs on opening: the tables that sort and filter, and the overall charts."""

from typing import Any

import numpy as np
import pandas as pd

from previsa.models.panel.arrays import ratio
from previsa.tasks.outputs.report import details, scores
from previsa.tasks.outputs.report.catalogue import ORDER_AMOUNTS
from previsa.tasks.outputs.report.encoding import decimal_list, unit_list
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.overview import Revision, total_of
from previsa.tasks.outputs.report.wording import period_name, season_positions

SPARK_PERIODS = 24
SPARK_LEVELS = 26


def listings(figures: Figures, leaderboard: pd.DataFrame, revision: Revision, latest: scores.Scores) -> dict:
    """Tables are by column. Periods are positions in `periods`, and series are positions in `ids`."""
    frequency, length = figures.frequency, details.history_length(figures)
    past = figures.past[-length:]
    return {
        "noun": frequency.noun,
        "periods": [period_name(period, frequency) for period in (*past, *figures.future)],
        "past": length,
        "season": season_positions(past, frequency)[1],
        "earlierOrigins": past.get_indexer(details.earlier_origins(figures)).tolist(),
        "seriesInPack": details.SERIES_IN_PACK,
        "ids": figures.ids.tolist(),
        "attributes": [[name, figures.series[name].tolist()] for name in figures.attributes],
        "isBacktest": latest.is_backtest,
        "total": {
            "sales": unit_list(total_of(figures, figures.sales)[-length:]),
            "published": unit_list(total_of(figures, figures.published)[-length:]),
            "forecast": unit_list(total_of(figures, figures.forecast)),
            "previous": unit_list(total_of(figures, figures.previous)),
        },
        "accuracy": _accuracy(figures, past),
        "series": _series(figures, leaderboard, revision, latest),
        "alarms": _alarms(figures),
        "orders": _orders(figures),
    }


def _accuracy(figures: Figures, past: pd.DatetimeIndex) -> dict[str, Any]:
    table = scores.by_period(figures)
    table = table[table["ds"].isin(past[-max(details.RECORD_PERIODS, figures.year) :])]
    measures = {name: decimal_list(table[name]) for name in ("wape", "naive", "bias")}
    return measures | {"backtested": int(table["is_backtest"].sum())}


def _series(
    figures: Figures, leaderboard: pd.DataFrame, revision: Revision, latest: scores.Scores
) -> dict[str, list]:
    ids, rows = figures.series["unique_id"], slice(figures.count)
    leaders = leaderboard.drop_duplicates("unique_id").set_index("unique_id")["model"]
    decisions = figures.run.table("decisions")
    stock = decisions[decisions["ds"] == figures.future[0]].set_index("unique_id").reindex(ids)
    return {
        "demand": figures.series["demand_class"].tolist(),
        "abc": figures.abc.tolist(),
        "model": leaders[ids].tolist(),
        "next": unit_list(figures.forecast[rows, 0]),
        "total": unit_list(figures.forecast[rows].sum(axis=1)),
        "change": decimal_list(revision.shares[rows]),
        **{name: decimal_list(values) for name, values in latest.measure(1).items()},
        "stock": unit_list(stock["quantity"]),
        "serviceLevel": decimal_list(stock["service_level"]),
        "spark": _sparks(figures.sales[rows, -SPARK_PERIODS:]),
    }


def _sparks(sales: np.ndarray) -> list[str]:
    """A letter a period, from a for nothing to z for the series' peak; a space before its launch."""
    sales = np.maximum(sales, 0)
    levels = ratio(sales * (SPARK_LEVELS - 1), np.nan_to_num(sales).max(axis=1, keepdims=True), 0)
    letters = np.where(np.isnan(sales), ord(" "), ord("a") + np.round(levels)).astype(np.uint8)
    return [row.tobytes().decode() for row in letters]


def _alarms(figures: Figures) -> dict[str, list]:
    alarms = figures.alarms
    alarms = alarms[alarms["is_new"] | alarms["ds"].isin(figures.past[-details.RECORD_PERIODS :])]
    names = {day: period_name(day, figures.frequency) for day in {*alarms["ds"], *alarms["since"]}}
    return {
        "id": alarms["unique_id"].tolist(),
        "isNew": alarms["is_new"].tolist(),
        "level": alarms["level"].tolist(),
        "soldMore": (alarms["direction"] == "under").tolist(),
        "units": unit_list(alarms["units_at_stake"]),
        "share": decimal_list(alarms["bias_share"]),
        "signals": alarms["signals"].tolist(),
        "since": alarms["since"].map(names).tolist(),
        "raised": alarms["ds"].map(names).tolist(),
        "sinceAge": figures.frequency.distance(alarms["since"], figures.run.origin).tolist(),
        "raisedAge": figures.frequency.distance(alarms["ds"], figures.run.origin).tolist(),
    }


def _orders(figures: Figures) -> dict[str, list]:
    orders = figures.run.table("orders")
    # Amounts to order keep their decimals: 112.5 kg is not 112.
    return {"id": orders["unique_id"].tolist()} | {
        name: decimal_list(orders[name], 6) if name == "order_now" else unit_list(orders[name])
        for name in [*ORDER_AMOUNTS, "lead_time"]
    }
