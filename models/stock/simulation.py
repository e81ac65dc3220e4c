"""How the ordering policy would have done over the backtest, beside a plain rule of cover."""

import numpy as np
import pandas as pd

from previsa.models.stock.evidence import Evidence
from previsa.models.stock.policy import (
    Demand,
    OrderRule,
    extend,
    periods_needed,
    plan_orders,
)

TICKS = 20  # steps within a period, over which its demand is spread evenly
RECENT_PERIODS = 6  # the sales that the rule of cover averages
COLUMNS = {
    **dict.fromkeys(["unique_id", "policy"], "object"),
    "periods": "int64",
    **dict.fromkeys(["demand", "served", "fill_rate"], "float64"),
    "stockouts": "int64",
    "mean_stock": "float64",
    "orders": "int64",
}


def simulate(evidence: Evidence, items: pd.DataFrame, cover: float) -> pd.DataFrame:
    """A row for each item and policy. The index of `items` is their row in the panel."""
    present = evidence.origins[-1]
    recent = np.flatnonzero(evidence.origins[:-1] + np.arange(len(evidence.origins) - 1, 0, -1) == present)
    if items.empty or not len(recent):
        return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)
    rows = items.index.to_numpy()
    ours = np.stack([_our_levels(evidence, items, origin) for origin in recent.tolist()], axis=2)
    plain = np.stack([_cover_levels(evidence, items, origin, cover) for origin in recent.tolist()], axis=2)
    # Both policies start together, once an item has a forecast from every origin that is left.
    ready = np.logical_and.accumulate(np.isfinite(ours[0])[:, ::-1], axis=1)[:, ::-1]
    demand = np.where(ready, evidence.actual[rows][:, recent, 0], np.nan)
    table = pd.concat(
        run_policy(items, evidence.whole[rows], demand, *levels).assign(policy=name)
        for name, levels in {"previsa": ours, "cover": plain}.items()
    )
    table = table.loc[table["periods"] > 0, list(COLUMNS)].astype(COLUMNS)
    return table.sort_values("unique_id", kind="stable", ignore_index=True)


def _our_levels(evidence: Evidence, items: pd.DataFrame, origin: int) -> np.ndarray:
    """(2, item): reorder point and order-up-to level, from what was known at `origin`."""
    season = evidence.panel.frequency.season_length
    # The backtest stops at the present; later steps matter only to orders that arrive after it.
    forecast, scale = (
        pd.DataFrame(paths[items.index, origin]).ffill(axis=1).to_numpy()
        for paths in (evidence.forecast, evidence.scale)
    )
    demand = Demand.of(evidence, origin, items, *extend(forecast, scale, periods_needed(items), season))
    return plan_orders(items, demand, season)[["reorder_point", "order_up_to"]].to_numpy().T


def _cover_levels(evidence: Evidence, items: pd.DataFrame, origin: int, cover: float) -> np.ndarray:
    end = evidence.origins[origin] + 1
    sales = evidence.panel.values[items.index, max(end - RECENT_PERIODS, 0) : end]
    rate = pd.DataFrame(sales).mean(axis=1).clip(lower=0).to_numpy()
    lead, review = items["lead_time"].to_numpy(), items["review_period"].to_numpy()
    return np.array([rate * (lead + cover), rate * (lead + cover + np.where(review > 0, review, 1))])


def run_policy(
    items: pd.DataFrame,
    whole: np.ndarray,
    demand: np.ndarray,
    reorder_point: np.ndarray,
    order_up_to: np.ndarray,
) -> pd.DataFrame:
    """Plays out (item, period) arrays; NaN demand marks the periods before an item starts.

    An item starts with its order-up-to level on the shelf, so the periods before a first order could
    arrive are not scored. Demand that finds no stock is lost. Lead times are taken as fixed.
    """
    count, periods = demand.shape
    rule, everyone, start = OrderRule.of(items, whole), np.arange(count), np.isnan(demand).sum(axis=1)
    lead = np.minimum(np.round(items["lead_time"].to_numpy() * TICKS), periods * TICKS).astype(int)
    review = np.maximum(np.round(items["review_period"].to_numpy() * TICKS), 1).astype(int)
    arrivals = np.zeros((count, periods * TICKS + 1))
    shelf, on_order = np.zeros((2, count))
    lost, stock, orders = np.zeros((3, count, periods))
    for tick in range(periods * TICKS):
        period, age = tick // TICKS, tick - start * TICKS
        shelf = np.where(age == 0, order_up_to[:, period], shelf)
        amount = rule.order(shelf + on_order, reorder_point[:, period], order_up_to[:, period])
        amount = np.where((age >= 0) & (age % review == 0), amount, 0)
        arrivals[everyone, np.minimum(tick + lead, periods * TICKS)] += amount
        shelf, on_order = shelf + arrivals[:, tick], on_order + amount - arrivals[:, tick]
        wanted = np.nan_to_num(demand[:, period]) / TICKS
        sold = np.minimum(shelf, wanted)
        lost[:, period] += wanted - sold
        stock[:, period] += (shelf - sold / 2) / TICKS
        orders[:, period] += amount > 0
        shelf = shelf - sold
    scored = np.arange(periods) >= (start + np.ceil(lead / TICKS))[:, None]
    short = scored & (lost > 1e-9 * demand)
    total = pd.Series(demand.sum(axis=1, where=scored))
    served = (total - lost.sum(axis=1, where=short)).clip(lower=0)
    return pd.DataFrame(
        {
            "unique_id": items["unique_id"].to_numpy(),
            "periods": scored.sum(axis=1),
            "demand": total,
            "served": served,
            "fill_rate": served / total,
            "stockouts": short.sum(axis=1),
            "mean_stock": stock.sum(axis=1, where=scored) / np.maximum(scored.sum(axis=1), 1),
            "orders": orders.sum(axis=1, where=scored),
        }
    )
