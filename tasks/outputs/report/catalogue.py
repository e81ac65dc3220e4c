"""The alarms, orders and silent series of a run, as both the page and the workbook list them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from previsa.tasks.outputs.report.excerpt import Excerpt

ORDER_AMOUNTS = [
    "order_now",
    "stock_position",
    "safety_stock",
    "reorder_point",
    "order_up_to",
    "order_quantity",
]
_ORDER_TEXTS = ["flag", "explanation"]
_ORDER_DATES = ["arrives_on", "runs_out"]
_ORDER_TERMS = ["fill_rate", "service_level", "lead_time", "review_period"]
_ALARM = ["ds", "signal", "direction", "units_at_stake", "value_at_stake", "since", "bias_share", "level"]


def standing_alarms(excerpt: Excerpt, groups: Iterable[str]) -> pd.DataFrame:
    """A row for each series and period with an alarm: this run's first, then in the table's own order."""
    alarms, key = excerpt.table("alarms", [*_ALARM, "run_origin"], groups=groups), ["unique_id", "ds"]
    named = alarms.sort_values("signal").assign(signal=lambda rows: rows["signal"].astype(object) + ", ")
    signals = named.groupby(key)["signal"].sum().astype(str).str.removesuffix(", ").rename("signals")
    alarms = alarms.drop_duplicates(key).join(signals, on=key)
    # A series that alarmed twice in one run counts once among this run's.
    of_this_run = alarms["run_origin"] == excerpt.run.origin
    alarms["is_new"] = of_this_run & ~alarms["unique_id"].where(of_this_run).duplicated()
    return alarms.sort_values("is_new", ascending=False, kind="stable", ignore_index=True)


def listed_orders(excerpt: Excerpt) -> pd.DataFrame:
    orders = excerpt.table("orders", [*ORDER_AMOUNTS, *_ORDER_TERMS, *_ORDER_DATES, *_ORDER_TEXTS])
    kinds = dict.fromkeys(_ORDER_DATES, "datetime64[ns]") | dict.fromkeys(_ORDER_TEXTS, object)
    return orders.astype(kinds).apply(
        lambda one: one.where(one.notna(), "") if one.name in _ORDER_TEXTS else one
    )


def silent_series(excerpt: Excerpt) -> pd.DataFrame:
    """All that stopped selling within the last year and have no phase-out, the largest first."""
    periods, sold = excerpt.measure("silent_periods"), excerpt.last_year
    ended = excerpt.run.table("overrides", ["unique_id", "phase_out"]).dropna()["unique_id"]
    recent = (periods > 0) & (periods < excerpt.run.frequency.periods_a_year)
    rows = np.flatnonzero(recent & ~excerpt.catalogue["unique_id"].isin(ended))
    rows = rows[np.argsort(-sold[rows] * excerpt.worth[rows], kind="stable")]
    columns = {"silent_periods": periods[rows], "sold_last_year": sold[rows]}
    return excerpt.catalogue[["unique_id"]].take(rows).assign(**columns)
