"""The tables of orders and of projected stock, read from the forecast distribution."""

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.stock.arrival import Arrival
from previsa.models.stock.demand import DemandPaths, chunks
from previsa.models.stock.items import TOLERANCE, Terms, count_is_current, count_times, day_of, time_of
from previsa.models.stock.lots import economic_quantities
from previsa.models.stock.projection import Projection, Stock, undated_receipts
from previsa.models.uncertainty.distribution import SAMPLES, Distribution

ORDER_COLUMNS = {
    "unique_id": "object",
    **dict.fromkeys(["safety_stock", "reorder_point", "order_up_to", "order_quantity"], "float64"),
    **dict.fromkeys(["order_now", "stock_position", "service_level", "lead_time"], "float64"),
    **dict.fromkeys(["review_period", "demand_rate", "lead_time_demand"], "float64"),
    "distribution": "object",
    **dict.fromkeys(["eoq", "eoq_backorders", "eoq_production"], "float64"),
    **dict.fromkeys(["counted_on", "arrives_on", "runs_out"], "datetime64[ns]"),
    **dict.fromkeys(
        ["stock_at_arrival", "short_before_arrival", "cycle_demand", "need", "fill_rate"], "float64"
    ),
    **dict.fromkeys(["flag", "explanation"], "object"),
}
PROJECTION_COLUMNS = {
    "unique_id": "object",
    "ds": "datetime64[ns]",
    **dict.fromkeys(
        ["demand", "receipts", "order", "stock", "short", "stock_without_order", "chance_out_without_order"],
        "float64",
    ),
}
# What only a current count can tell.
_OF_THE_COUNT = [
    "order_now",
    "stock_position",
    "runs_out",
    "stock_at_arrival",
    "short_before_arrival",
    "need",
    "fill_rate",
]


def plan_orders(
    items: pd.DataFrame, receipts: pd.DataFrame, panel: Panel, final: Distribution, modelled: Distribution
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The orders, on the index of `items`, and the projected stock.

    The index of `items` is their row in the distributions: `final` is `modelled` with the overrides.
    """
    orders, projected = [], []
    most_receipts = receipts["unique_id"].value_counts().to_numpy().max(initial=0)
    for chunk in chunks(len(items), SAMPLES * (final.steps + most_receipts)):
        some = items.iloc[chunk]
        rows = some.index.to_numpy()
        demand = DemandPaths.drawn(final.take(rows), modelled.take(rows), SAMPLES)
        tables = order_tables(some, receipts, panel, demand)
        orders.append(tables[0])
        projected.append(tables[1])
    return pd.concat(orders), pd.concat(projected)


def order_tables(
    items: pd.DataFrame, receipts: pd.DataFrame, panel: Panel, demand: DemandPaths
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`demand` has the rows of `items`, and starts where the panel ends."""
    terms = Terms.of(items, demand.whole)
    stock = _stock(items, receipts, panel, terms, demand.whole)
    if (stock.start + terms.reach > demand.periods + TOLERANCE).any():
        raise ValueError(f"An order reaches past the {demand.periods} periods that were forecast for it.")
    projection = Projection(demand, stock, terms.backorders)
    arrival = Arrival(projection, terms)
    amount, due = arrival.order(), stock.start + terms.lead_time
    lead_demand, exposed = arrival.demanded(0), arrival.demanded(terms.review_period).mean(axis=1)
    cycle_demand = arrival.demanded(terms.cycle) - lead_demand
    unmet = (arrival.cycle_need - amount[:, None]).clip(0, cycle_demand)
    deficit = arrival.deficit - arrival.lost
    columns = _project(projection, due, amount)
    future, out = panel.future(demand.periods), columns["chance_out_without_order"] >= 0.5
    orders = items[["unique_id", "service_level", "lead_time", "review_period", "counted_on"]].assign(
        safety_stock=(arrival.protected - exposed).clip(min=0),
        reorder_point=np.minimum(arrival.reorder_point, arrival.protected),
        order_up_to=arrival.order_up_to,
        order_quantity=arrival.lot,
        order_now=amount,
        stock_position=stock.position,
        demand_rate=arrival.rate,
        lead_time_demand=lead_demand.mean(axis=1),
        **economic_quantities(terms, arrival.rate),
        arrives_on=day_of(due, panel),
        runs_out=future[out.argmax(axis=1)].where(out.any(axis=1)),
        stock_at_arrival=0.0 - deficit.mean(axis=1),
        short_before_arrival=projection.peak(stock.start[:, None], arrival.time).clip(min=0).mean(axis=1),
        cycle_demand=cycle_demand.mean(axis=1),
        need=arrival.covering,
        fill_rate=1 - ratio(unmet.mean(axis=1), cycle_demand.mean(axis=1), np.nan),
    )
    current = count_is_current(items["counted_on"], panel)
    orders[_OF_THE_COUNT] = orders[_OF_THE_COUNT].where(current, axis=0)
    shown = current.to_numpy()[:, None] & (np.arange(demand.periods) + 1 > stock.start[:, None] + TOLERANCE)
    rows, periods = np.nonzero(shown)
    cells = {"unique_id": items["unique_id"].to_numpy()[rows], "ds": future[periods]}
    return orders, pd.DataFrame(cells | {name: values[shown] for name, values in columns.items()})


def _stock(
    items: pd.DataFrame, receipts: pd.DataFrame, panel: Panel, terms: Terms, whole: np.ndarray
) -> Stock:
    """Receipts dated before the count are in it, and `on_order` counts the dated ones too."""
    start, rows = count_times(items, panel), pd.Index(items["unique_id"]).get_indexer(receipts["unique_id"])
    receipts, rows = receipts[rows >= 0], rows[rows >= 0]
    due = time_of(receipts["ds"], panel)
    quantity = receipts["quantity"].to_numpy() * (due >= start[rows] - TOLERANCE)
    undated = (items["on_order"].to_numpy() - np.bincount(rows, quantity, len(items))).clip(min=0)
    more_rows, later, more = undated_receipts(undated, terms, whole)
    listed = np.r_[rows, more_rows], np.r_[due, start[more_rows] + later], np.r_[quantity, more]
    return Stock.of(start, items["on_hand"].fillna(0).to_numpy(), *listed)


def _project(projection: Projection, due: np.ndarray, amount: np.ndarray) -> dict[str, np.ndarray]:
    """The figures of PROJECTION_COLUMNS, each (item, period). The order is taken to come on time."""
    stock, waits = projection.stock, projection.backorders[:, None]
    ordered = Projection(projection.demand, stock.receiving(due, amount), projection.backorders)
    begin = stock.start[:, None]
    # The highest deficit so far, without the order and with it.
    bare, helped = np.zeros((2, len(due), projection.demand.paths))
    demanded, periods = np.zeros_like(bare), []
    for period in range(projection.demand.periods):
        end = np.maximum(begin, period + 1.0)
        demand = projection.demanded(end) - demanded
        demanded += demand
        peak, lost = ordered.peak(begin, end, demanded), helped
        bare, helped = np.maximum(bare, projection.peak(begin, end, demanded)), np.maximum(helped, peak)
        mean, supplied = demanded.mean(axis=1), stock.on_hand + stock.received(end)[:, 0]
        come = ordered.stock.received(end) - stock.received(end)
        arrives = (due >= begin[:, 0] - TOLERANCE) & (due < end[:, 0] - TOLERANCE)
        periods.append(
            {
                "demand": demand.mean(axis=1),
                "receipts": (stock.received(end) - stock.received(begin))[:, 0],
                "order": amount * arrives,
                "stock": _left(supplied + come[:, 0] - mean, helped, waits),
                "short": np.where(waits, peak.clip(0, demand), helped - lost).mean(axis=1),
                "stock_without_order": _left(supplied - mean, bare, waits),
                "chance_out_without_order": (bare > TOLERANCE).mean(axis=1),
            }
        )
        begin = end
    return {name: np.column_stack([figures[name] for figures in periods]) for name in periods[0]}


def _left(balance: np.ndarray, highest_deficit: np.ndarray, waits: np.ndarray) -> np.ndarray:
    """The mean stock: lost sales took nothing from it."""
    return np.where(waits[:, 0], balance, (balance + highest_deficit.mean(axis=1)).clip(min=0))
