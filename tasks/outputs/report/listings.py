"""What the page's script needs on opening: the tables that sort and filter, and the overall charts."""

from typing import Any

import numpy as np
import pandas as pd

from previsa.models.panel.arrays import ratio
from previsa.models.panel.intervals import INTERVALS
from previsa.tasks.outputs.report import details, scores
from previsa.tasks.outputs.report.catalogue import ORDER_AMOUNTS, silent_series
from previsa.tasks.outputs.report.effects import CAUTION
from previsa.tasks.outputs.report.encoding import decimal_list, unit_list
from previsa.tasks.outputs.report.figures import RECORD_PERIODS, Figures
from previsa.tasks.outputs.report.levels import group_listing, reconciliation
from previsa.tasks.outputs.report.overview import Revision
from previsa.tasks.outputs.report.sums import HEADLINE
from previsa.tasks.outputs.report.wording import day_name, period_name, season_positions

SPARK_PERIODS = 24
SPARK_LEVELS = 26


def listings(
    figures: Figures,
    leaderboard: pd.DataFrame,
    revision: Revision,
    latest: scores.Scores,
    projected: pd.DatetimeIndex,
) -> dict:
    """Tables are by column. Periods are positions in `periods`, and series are positions in `ids`."""
    frequency, length = figures.frequency, details.history_length(figures)
    past, sums = figures.past[-length:], figures.sums
    return {
        "noun": frequency.noun,
        "periods": [period_name(period, frequency) for period in (*past, *figures.future)],
        "past": length,
        "projected": [period_name(period, frequency) for period in projected],
        "season": season_positions(past, frequency)[1],
        "earlierOrigins": past.get_indexer(details.earlier_origins(figures)).tolist(),
        "seriesInPack": details.SERIES_IN_PACK,
        "ids": figures.ids.tolist(),
        "attributes": [[name, figures.series[name].tolist()] for name in figures.excerpt.attributes],
        "parents": figures.groups.parents(),
        "caution": CAUTION,
        "isReconciled": reconciliation(figures) is not None,
        "hasValues": figures.excerpt.has_values,
        "isBacktest": latest.is_backtest,
        "total": {
            "sales": unit_list(sums.sales[HEADLINE, -length:]),
            "published": unit_list(sums.published[HEADLINE, -length:]),
            "forecast": unit_list(np.nan_to_num(sums.mean[HEADLINE])),
            "previous": unit_list(sums.previous[HEADLINE]),
            **{name: unit_list(figures.ahead(name)[figures.count]) for name in INTERVALS},
        },
        "accuracy": _accuracy(figures, past),
        "series": _series(figures, leaderboard, revision, latest),
        "groups": group_listing(figures, revision),
        "silent": _silent(figures),
        "alarms": _alarms(figures),
        "orders": _orders(figures),
    }


def _accuracy(figures: Figures, past: pd.DatetimeIndex) -> dict[str, Any]:
    table = scores.by_period(figures)
    table = table[table["ds"].isin(past[-max(RECORD_PERIODS, figures.year) :])]
    measures = {name: decimal_list(table[name]) for name in ("wape", "naive", "bias")}
    return measures | {"backtested": int(table["is_backtest"].sum())}


def _series(
    figures: Figures, leaderboard: pd.DataFrame, revision: Revision, latest: scores.Scores
) -> dict[str, list]:
    ids, rows = figures.series["unique_id"], slice(figures.count)
    leaders = leaderboard.drop_duplicates("unique_id").set_index("unique_id")["model"]
    excerpt, total = figures.excerpt, figures.mean[rows].sum(axis=1)
    decisions = excerpt.table("decisions", ["ds", "quantity", "service_level"])
    stock = decisions[decisions["ds"] == figures.future[0]].set_index("unique_id").reindex(ids)
    return {
        "demand": figures.series["demand_class"].tolist(),
        "abc": excerpt.abc.tolist(),
        "model": leaders[ids].tolist(),
        "next": unit_list(figures.forecast[rows, 0]),
        "total": unit_list(total),
        "value": unit_list(total * excerpt.measure("unit_value")[excerpt.rows]),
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
    alarms = alarms[alarms["is_new"] | alarms["ds"].isin(figures.past[-RECORD_PERIODS:])]
    names = {day: period_name(day, figures.frequency) for day in {*alarms["ds"], *alarms["since"]}}
    return {
        "id": alarms["unique_id"].tolist(),
        "isNew": alarms["is_new"].tolist(),
        "level": alarms["level"].tolist(),
        "soldMore": (alarms["direction"] == "under").tolist(),
        "units": unit_list(alarms["units_at_stake"]),
        "value": unit_list(alarms["value_at_stake"]),
        "share": decimal_list(alarms["bias_share"]),
        "signals": alarms["signals"].tolist(),
        "since": alarms["since"].map(names).tolist(),
        "raised": alarms["ds"].map(names).tolist(),
        "sinceAge": figures.frequency.distance(alarms["since"], figures.run.origin).tolist(),
        "raisedAge": figures.frequency.distance(alarms["ds"], figures.run.origin).tolist(),
    }


def _silent(figures: Figures) -> dict[str, list]:
    silent = silent_series(figures.excerpt)
    silent = silent[silent["unique_id"].isin(figures.ids)]
    numbers = {"periods": unit_list(silent["silent_periods"]), "sold": unit_list(silent["sold_last_year"])}
    return {"id": silent["unique_id"].tolist()} | numbers


def _orders(figures: Figures) -> dict[str, list]:
    orders, frequency = figures.orders, figures.frequency
    arrivals = {day: day_name(day) for day in orders["arrives_on"].dropna().unique()}
    endings = {day: period_name(day, frequency) for day in orders["runs_out"].dropna().unique()}
    return {
        "id": orders["unique_id"].tolist(),
        **{name: unit_list(orders[name]) for name in [*ORDER_AMOUNTS, "lead_time"]},
        # Amounts to order keep their decimals: 112.5 kg is not 112.
        "order_now": decimal_list(orders["order_now"], 6),
        "fillRate": decimal_list(orders["fill_rate"]),
        "arrives": [arrivals.get(day) for day in orders["arrives_on"]],
        "runsOut": [endings.get(day) for day in orders["runs_out"]],
        "daysLeft": unit_list((orders["runs_out"] - figures.run.origin).dt.days),
        "flag": orders["flag"].tolist(),
    }
