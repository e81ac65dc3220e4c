"""The step from final forecasts to quantities to stock, and orders."""

import numpy as np

from previsa.console import counted, log
from previsa.models.panel.batches import BatchRunner
from previsa.models.stock.evidence import Evidence
from previsa.models.stock.policy import Demand, plan_orders
from previsa.models.stock.quantities import choose_quantities, in_units
from previsa.models.stock.simulation import simulate
from previsa.models.tournament import Tournament
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.override import FinalForecast
from previsa.tasks.planning.review import review_orders
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output


@step("Decide")
def decide(
    planned: History,
    tournament: Tournament,
    final: FinalForecast,
    settings: Settings,
    run_batches: BatchRunner,
) -> Output:
    """`planned` is the history that the tournament saw, with what successors inherit."""
    panel, evidence = planned.panel, Evidence.gather(planned.panel, tournament)
    items, adjusted = final.items, final.adjusted
    ordered, season = items[items["lead_time"].notna()], panel.frequency.season_length
    published, levels = adjusted.until(evidence.horizon), items["service_level"].to_numpy()
    quantities = choose_quantities(evidence, tournament.quantiles(levels), levels, run_batches)
    demand = Demand.of(evidence, -1, ordered, adjusted.final[ordered.index], adjusted.scale[ordered.index])
    tables = {
        "decisions": tournament.forecasts[["unique_id", "ds"]].assign(
            quantity=in_units(published.follow(quantities.values, levels[:, None]), evidence.whole).ravel(),
            service_level=np.repeat(levels, evidence.horizon),
            method=quantities.methods.ravel(),
        ),
        "decision_methods": quantities.trials,
        "orders": plan_orders(ordered, demand, season),
        "simulation": simulate(evidence, ordered, settings.cover),
    }
    log.info(
        "Decisions: quantities for %s, orders for %s",
        counted(len(panel.ids), "series", "series"),
        f"{len(ordered):,}",
    )
    return Output(tables, warnings=review_orders(ordered, tables["orders"]))
