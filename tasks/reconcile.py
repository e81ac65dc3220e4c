"""The steps that put the series in groups, make their forecasts add up, and sum the totals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.console import counted, log
from previsa.models.hierarchy.accuracy import accuracy_tables, published_accuracy
from previsa.models.hierarchy.groups import Hierarchy, group_id
from previsa.models.hierarchy.reconciliation import Reconciliation, reconcile_forecasts
from previsa.models.hierarchy.totals import totals_table
from previsa.models.overrides.spreading import refuse_conflicts
from previsa.models.overrides.successors import ancestors
from previsa.models.panel.batches import BatchRunner
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.distribution import Distribution
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.monitor import Monitoring
from previsa.tasks.planning import grouping
from previsa.tasks.planning.new_products import in_their_groups, levels_named
from previsa.tasks.planning.plans import Plans
from previsa.tasks.planning.review import some_names
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output, prefixed
from previsa.tasks.storage.runs import Run


@step("Assign groups")
def assign_groups(
    history: History, planned: History, plans: Plans, settings: Settings
) -> tuple[History, History]:
    """Both histories, with the groups of the items file. Unknown levels and conflicts are refused here."""
    levels = [*settings.groups, *levels_named(planned.panel, plans)]
    planned, warnings = grouping.with_item_attributes(planned, plans, levels)
    planned = in_their_groups(planned, plans)
    Hierarchy.of(planned.panel, settings.groups)
    refuse_conflicts(planned.panel, plans.overrides, plans.added)
    history = grouping.with_attributes(history, planned.attributes)
    return replace(history, output=history.output | Output(warnings=warnings)), planned


@step("Reconcile")
def reconcile(
    planned: History,
    tournament: Tournament,
    further: dict[int, Tournament],
    plans: Plans,
    monitoring: Monitoring,
    previous: Run | None,
    settings: Settings,
    run_batches: BatchRunner,
) -> tuple[Reconciliation, dict[int, Tournament], Output]:
    """The `further` tournaments, which orders are read from, come back reconciled too."""
    panel = planned.panel
    members = grouping.members_table(Hierarchy.of(panel, settings.groups), panel.ids)
    earlier = previous.table("members") if previous and "members" in previous.table_names else members[:0]
    moved, reshaped = grouping.moves(members, earlier), members[members["unique_id"].isin(plans.reshaped)]
    regrouped = [moved, moved.assign(group=moved["group_before"]), reshaped]
    by_horizon = {
        horizon: reconcile_forecasts(
            panel,
            one,
            settings.model_copy(update={"horizon": horizon}),
            run_batches,
            # Later successors come last, so each item maps to the end of its line.
            heirs={old: heir for heir, older in ancestors(plans.overrides).items() for old in older},
            kept=previous.long_state(f"groups_{horizon}") if previous else None,
            alarmed=monitoring.review.alarmed if settings.repair else {},
            afresh={name for rows in regrouped for name in map(group_id, rows["level"], rows["group"])},
        )
        for horizon, one in {settings.horizon: tournament, **(further if settings.groups else {})}.items()
    }
    output = Output()
    for horizon, reconciled in by_horizon.items():
        output |= Output(state=prefixed(f"groups_{horizon}", reconciled.state))
    published = by_horizon.pop(settings.horizon)
    if settings.groups:
        further = {horizon: one.tournament for horizon, one in by_horizon.items()}
        log.info(
            "Totals: %s, reconciled by %s", counted(len(published.hierarchy.names), "group"), published.method
        )
    tables = {"members": members, "reconciliation": published.methods}
    warnings = [*grouping.grouping_warnings(members, moved), *published.warnings]
    return published, further, output | Output(tables, warnings=warnings)


@step("Add up")
def add_up(
    planned: History,
    reconciliation: Reconciliation,
    final: Distribution,
    series: pd.DataFrame,
    plans: Plans,
    monitoring: Monitoring,
    settings: Settings,
) -> Output:
    """`final` is the distribution as it is published, after overrides, phase-outs and successors.

    The table `series` is published again if there are unit values to add to it.
    """
    panel = planned.panel
    unit_values = grouping.from_predecessors(
        plans.items_by_row(panel)["unit_value"].to_numpy(), panel.ids, plans
    )
    totals = totals_table(panel, reconciliation, final, settings.quantiles, unit_values)
    published = published_accuracy(monitoring.freshest, panel.ids, reconciliation.hierarchy)
    scores = [reconciliation.accuracy, published]
    tables = {"totals": totals} | accuracy_tables(pd.concat(scores, ignore_index=True))
    if "value" not in totals:
        return Output(tables)
    tables["series"] = series.assign(unit_value=unit_values)
    metrics = {"forecast_value": float(np.nansum(final.mean.sum(axis=1) * unit_values))}
    return Output(tables, metrics=metrics, warnings=_unvalued(panel.ids, final.mean.sum(axis=1), unit_values))


def _unvalued(ids: np.ndarray, units: np.ndarray, unit_values: np.ndarray) -> list[str]:
    missing = np.isnan(unit_values) & (units > 0)
    if not missing.any():
        return []
    return [
        f"Series with no unit_value, {units[missing].sum() / units.sum():.1%} of the units forecast, "
        f"are left out of the totals' value: {some_names(pd.Series(ids[missing]))}."
    ]
