"""The step from final forecasts to quantities to stock, and orders."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.console import counted, log
from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner
from previsa.models.stock import simulation
from previsa.models.stock.flags import flag_orders
from previsa.models.stock.items import periods_needed
from previsa.models.stock.order_jobs import order_in_batches
from previsa.models.stock.orders import ORDER_COLUMNS, PROJECTION_COLUMNS
from previsa.models.stock.quantities import in_units, method_names, try_methods
from previsa.models.tournament import Tournament
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.override import FinalForecast, OrderForecast
from previsa.tasks.planning.explanations import explain_orders
from previsa.tasks.planning.review import review_orders
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output

_ORDER_TABLES = {
    "orders": ORDER_COLUMNS,
    "projected_stock": PROJECTION_COLUMNS,
    "simulation": simulation.COLUMNS,
}


@step("Decide")
def decide(
    planned: History,
    tournament: Tournament,
    final: FinalForecast,
    settings: Settings,
    run_batches: BatchRunner,
) -> Output:
    """`planned` is the history that the tournament saw, with what successors inherit."""
    panel, distribution, levels = planned.panel, final.distribution, final.items["service_level"].to_numpy()
    needed = periods_needed(final.items, panel)
    parts: list[dict[str, pd.DataFrame]] = []
    for ahead in final.for_orders:
        # The period after its cycle is only wanted; an order that lacks more than that is reported.
        if len(rows := ahead.rows[needed[ahead.rows] - 1 <= ahead.distribution.steps]):
            parts += _order(replace(ahead, rows=rows), final, panel, settings, run_batches)
    tables = {
        "decisions": final.forecasts[["unique_id", "ds"]].assign(
            quantity=in_units(distribution.quantile(levels), distribution.whole).ravel(),
            service_level=np.repeat(levels, distribution.steps),
            method=np.repeat(
                method_names(tournament.series["demand_class"].to_numpy(str)), distribution.steps
            ),
        ),
        "decision_methods": try_methods(panel, tournament, levels, run_batches),
        **{name: _joined([part[name] for part in parts], columns) for name, columns in _ORDER_TABLES.items()},
    }
    log.info(
        "Decisions: quantities for %s, orders for %s",
        counted(len(panel.ids), "series", "series"),
        f"{len(tables['orders']):,}",
    )
    return Output(tables, warnings=review_orders(final.items, tables["orders"]))


def _order(
    ahead: OrderForecast, final: FinalForecast, panel: Panel, settings: Settings, run_batches: BatchRunner
) -> Iterator[dict[str, pd.DataFrame]]:
    items, tournament = final.items.iloc[ahead.rows], ahead.tournament
    methods = method_names(tournament.series["demand_class"].to_numpy(str))
    receipts, cover = final.plans.receipts, settings.cover
    for tables in order_in_batches(items, receipts, tournament, ahead.distribution, cover, run_batches):
        orders = tables["orders"]
        orders["distribution"] = methods[orders.index]
        orders["flag"] = flag_orders(orders, items.loc[orders.index], panel)
        orders["explanation"] = explain_orders(orders, items.loc[orders.index], panel)
        yield tables


def _joined(parts: list[pd.DataFrame], columns: dict[str, str]) -> pd.DataFrame:
    filled = [part for part in parts if len(part)] or [pd.DataFrame(columns=list(columns))]
    table = pd.concat(part[list(columns)].astype(columns) for part in filled)
    return table.sort_values("unique_id", kind="stable", ignore_index=True)
