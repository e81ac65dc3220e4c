"""Says in a sentence why each order is what it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.stock.items import TOLERANCE


def explain_orders(orders: pd.DataFrame, items: pd.DataFrame, panel: Panel) -> list[str]:
    """Both frames have the same index."""
    rows = orders.join(items[items.columns.difference(orders.columns)]).itertuples(index=False)
    return [" ".join(_sentences(row, panel)) for row in rows]


def _sentences(order: Any, panel: Panel) -> Iterator[str]:
    if np.isnan(order.order_now):
        yield _without_a_count(order, panel)
    else:
        yield f"{_decision(order)}: {_grounds(order, panel.frequency.noun)}{_rule(order)}."
        if order.short_before_arrival >= max(0.5, 0.01 * order.lead_time_demand):
            fate = "wait" if order.on_hand < 0 or order.backorder_cost > 0 else "be lost"
            yield f"Demand for about {_units(order.short_before_arrival)} will {fate} before then."
    if order.flag:
        yield f"Check it: {order.flag}."


def _without_a_count(order: Any, panel: Panel) -> str:
    if pd.isna(order.counted_on):
        why = "No stock count was given"
    else:
        when = "older than" if order.counted_on < panel.future(1)[0] else "too long after"
        why = f"The count of {order.counted_on:%Y-%m-%d} is {when} the latest sales"
    return f"{why}, so there is no order; stock on hand and due should come to {_units(order.order_up_to)}."


def _decision(order: Any) -> str:
    day = f"{order.arrives_on:%Y-%m-%d}"
    return (
        f"Order {_amount(order.order_now)} for {day}" if order.order_now > 0 else f"Order nothing for {day}"
    )


def _grounds(order: Any, noun: str) -> str:
    stock, cycle = order.stock_at_arrival, order.review_period or 1
    if stock < 0 and _units(-stock) != "0":
        left = f"customers will be waiting for about {_units(-stock)}"
    else:
        left = (
            "nothing will be left by then"
            if _units(stock) == "0"
            else f"about {_units(stock)} will be left by then"
        )
    span = noun if cycle == 1 else f"{cycle:.3g} {noun}s"
    held = f"{_amount(order.on_hand)} on hand and {_amount(order.stock_position - order.on_hand)} due"
    return f"with {held}, {left}, and about {_units(order.cycle_demand)} should sell in the {span} after"


def _rule(order: Any) -> str:
    if order.review_period == 0:
        side = "at or below" if order.order_now > 0 else "above"
        point = f"; what comes in time is {side} the reorder point of {_amount(order.reorder_point)}"
        return point if order.order_quantity > 0 or order.order_now > 0 else ""
    if order.shortage_cost > 0:
        costs = f"{order.shortage_cost:,.6g} a unit short and {order.excess_cost:,.6g} a unit left over"
        return f"; this is cheapest at {costs}"
    level = f"{100 * order.service_level:.4g}%"
    if order.order_now == 0:
        return f"; stock covers that with a chance of {level} or more"
    rule = f"; covering that with a chance of {level} takes {_amount(order.need)} more"
    if order.order_now <= order.need + TOLERANCE:
        return rule
    if order.need < order.minimum_order:
        return f"{rule}, and the minimum order is {_amount(order.minimum_order)}"
    return f"{rule}, in packs of {_amount(np.nan_to_num(order.pack_size, nan=1))}"


def _units(estimate: float) -> str:
    return f"{estimate:,.0f}" if estimate >= 10 else f"{abs(estimate):.1f}".removesuffix(".0")


def _amount(exact: float) -> str:
    return f"{exact:,.2f}".rstrip("0").removesuffix(".")
