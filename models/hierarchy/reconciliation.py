"""From a tournament of the items to forecasts that add up."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from previsa.models.drivers.demand import Demand
from previsa.models.hierarchy.accuracy import backtest_accuracy, method_errors
from previsa.models.hierarchy.group_forecasts import forecast_groups, group_settings
from previsa.models.hierarchy.group_sales import group_effects, group_panel, without_effects
from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.rehearsal import Rehearsal, rehearse
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.panel.batches import BatchRunner
from previsa.models.panel.long_table import Table
from previsa.models.tournament import Tournament, hold_tournament
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.calibration import present_distribution
from previsa.models.uncertainty.distribution import Distribution
from previsa.settings.forecasting import ForecastSettings


@dataclass(frozen=True)
class Reconciliation:
    """Everything here is from before the overrides."""

    tournament: Tournament  # the items'. With groups, each forecast is its reconciled mean
    method: str
    hierarchy: Hierarchy
    statistical: np.ndarray  # (group, horizon): the sums of the means, with inherited demand counted once
    # A row for each group, and the members that it was learnt from.
    distribution: Distribution
    learnt_from: Hierarchy
    accuracy: pd.DataFrame  # in the backtest, as `accuracy.scores` gives it
    methods: pd.DataFrame  # method, level, wape, chosen
    state: dict[str, Table]  # of the groups' tournament
    warnings: list[str]


def reconcile_forecasts(
    panel: Panel,
    tournament: Tournament,
    settings: ForecastSettings,
    run_batches: BatchRunner,
    *,
    heirs: Mapping[str, str] | None = None,
    kept: Mapping[str, Table] | None = None,
    alarmed: Collection[str] = (),
    afresh: Collection[str] = (),
    own_models: Sequence[Any] = (),
) -> Reconciliation:
    """With no `groups` in the settings it moves no forecast, and only learns how sure their total is.

    `heirs` maps a series to the successor whose history holds its own. That one is reconciled for both.
    The further arguments are for the groups' tournament, as those of `hold_tournament`.
    """
    ids, hierarchy = pd.Index(panel.ids), Hierarchy.of(panel, settings.groups)
    heir = ids.get_indexer(ids.map(heirs or {}))
    counted = heir < 0
    once, baseline = hierarchy.among(counted), without_effects(panel, tournament)
    groups, distinct = None, once.take(once.distinct())
    if settings.groups and len(distinct.names):
        rules = group_settings(settings, bool(own_models))
        hold = partial(hold_tournament, settings=rules, run_batches=run_batches, own_models=own_models)
        groups = forecast_groups(
            baseline, tournament, distinct, partial(hold, kept=kept, alarmed=alarmed, afresh=afresh)
        )
    # A group of predecessors alone still needs its intervals.
    learnt_from = replace(
        once, members=(once.members + hierarchy.members * (once.sizes == 0)[:, None]).tocsr()
    )
    with threadpool_limits(1):  # threaded sums round differently from run to run
        rehearsal = rehearse(tournament, learnt_from, counted, groups)
        distribution = _distribution(baseline, tournament, learnt_from, rehearsal)
    moved = ratio(rehearsal.means, tournament.distribution.mean, 1)
    means = rehearsal.means * np.where(counted[:, None], 1, moved[heir])
    return Reconciliation(
        tournament.with_mean(means) if settings.groups else tournament,
        rehearsal.method,
        hierarchy,
        once.sum(rehearsal.means),
        distribution,
        learnt_from,
        backtest_accuracy(rehearsal, learnt_from, counted, tournament.origins),
        method_errors(rehearsal, hierarchy, counted),
        groups.tournament.state if groups else {},
        [f"Among the groups: {warning}" for warning in groups.tournament.warnings] if groups else [],
    )


def _distribution(
    baseline: Panel, tournament: Tournament, hierarchy: Hierarchy, rehearsal: Rehearsal
) -> Distribution:
    """Learnt from the sums of the members' errors in the backtest, which hold all their dependence."""
    sales, origins = group_panel(baseline, hierarchy), tournament.origins
    effects = group_effects(baseline, tournament, hierarchy)
    # What was launched after an origin is in the group's sales, but is no error of the forecasts made then.
    paths = origins.actuals(sales.observed) - ratio(rehearsal.errors, effects)
    paths = np.where(
        np.isnan(paths), rehearsal.paths / np.where(effects > 0, effects, 1), np.maximum(paths, 0)
    )
    backtested = Backtested.of(Demand(sales, origins, with_calendar=False), paths)
    present = present_distribution(backtested).until(rehearsal.means.shape[1])
    return present.centred(hierarchy.sum(rehearsal.means))
