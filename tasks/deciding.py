"""The step from statistical forecasts to final ones, quantities to stock, and orders."""

import numpy as np
import pandas as pd

from previsa.console import counted, log
from previsa.models.batches import BatchRunner
from previsa.models.overrides import Adjusted, apply_overrides
from previsa.models.stock.evidence import Evidence
from previsa.models.stock.policy import Demand, extend, periods_needed, plan_orders
from previsa.models.stock.quantities import choose_quantities, in_units
from previsa.models.stock.simulation import simulate
from previsa.models.tournament import Tournament
from previsa.models.value_added import value_added
from previsa.settings import Settings
from previsa.tasks.history import History
from previsa.tasks.planning.plans import Plans
from previsa.tasks.planning.review import review_orders, review_plans
from previsa.tasks.step import Output, step

INTERVAL_LEVELS = {"lo-95": 0.025, "lo-80": 0.1, "hi-80": 0.9, "hi-95": 0.975}


@step("Decide")
def decide(
    planned: History,
    tournament: Tournament,
    plans: Plans,
    accuracy: pd.DataFrame,
    settings: Settings,
    run_batches: BatchRunner,
) -> Output:
    """`planned` is the history that the tournament saw, with what successors inherit."""
    panel, evidence = planned.panel, Evidence.gather(planned.panel, tournament)
    unsold = set(panel.ids).difference(planned.output.tables["sales"]["unique_id"].unique())
    plans = review_plans(plans, panel, unsold, evidence.horizon)
    items = plans.items_by_row(panel).fillna({"service_level": settings.service_level})
    ordered, season = items[items["lead_time"].notna()], panel.frequency.season_length
    # Orders may look past the horizon, and must see the phase-outs that lie there.
    outlook = extend(evidence.forecast[:, -1], tournament.scale, periods_needed(ordered), season)
    adjusted = apply_overrides(panel, *outlook, plans.overrides, unsold)
    published, levels = adjusted.until(evidence.horizon), items["service_level"].to_numpy()
    quantities = choose_quantities(evidence, tournament.quantiles(levels), levels, run_batches)
    demand = Demand.of(evidence, -1, ordered, adjusted.final[ordered.index], adjusted.scale[ordered.index])
    tables = {
        "forecasts": _final_forecasts(tournament.forecasts, published),
        "decisions": tournament.forecasts[["unique_id", "ds"]].assign(
            quantity=in_units(published.follow(quantities.values, levels[:, None]), evidence.whole).ravel(),
            service_level=np.repeat(levels, evidence.horizon),
            method=quantities.methods.ravel(),
        ),
        "decision_methods": quantities.trials,
        "orders": plan_orders(ordered, demand, season),
        "simulation": simulate(evidence, ordered, settings.cover),
        "value_added": value_added(accuracy),
    }
    metrics = _metrics(tables)
    log.info(
        "Decisions: quantities for %s, orders for %s, %s overridden",
        counted(len(panel.ids), "series", "series"),
        f"{len(ordered):,}",
        counted(int(metrics["overridden"]), "forecast"),
    )
    return plans.output(panel.origin) | Output(
        tables, metrics=metrics, warnings=review_orders(ordered, tables["orders"])
    )


def _final_forecasts(forecasts: pd.DataFrame, adjusted: Adjusted) -> pd.DataFrame:
    bounds = {
        name: adjusted.follow(forecasts[name].to_numpy().reshape(adjusted.final.shape), level).ravel()
        for name, level in INTERVAL_LEVELS.items()
    }
    return forecasts.assign(
        forecast=adjusted.final.ravel(),
        **bounds,
        statistical=adjusted.statistical.ravel(),
        reason=adjusted.reasons.ravel(),
    )


def _metrics(tables: dict[str, pd.DataFrame]) -> dict[str, float]:
    forecasts, added = tables["forecasts"], tables["value_added"].dropna()
    gains = {
        f"value_added_{row.stage}": row.value_added for row in added[added["scope"] == "all"].itertuples()
    }
    return {"overridden": int((forecasts["forecast"] != forecasts["statistical"]).sum()), **gains}
