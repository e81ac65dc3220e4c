"""The steps that hold the tournament, or refit the kept recipes, as far ahead as is needed."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from previsa.console import counted, log
from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner
from previsa.models.stock.items import periods_needed
from previsa.models.tournament import Tournament, hold_tournament
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.monitor import Monitoring
from previsa.tasks.planning.plans import Plans
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output, prefixed
from previsa.tasks.storage.runs import Run

# Orders are read from forecasts of this many periods, or of twice or four times as many, and so on.
ORDER_HORIZONS = {"daily": 28, "weekly": 13, "monthly": 12, "quarterly": 4}
# No forecast goes further than the first of those horizons to pass this.
FURTHEST_YEARS = 3


@step("Tournament")
def forecast(
    planned: History,
    monitoring: Monitoring,
    previous: Run | None,
    settings: Settings,
    run_batches: BatchRunner,
    afresh: Collection[str] = (),
) -> tuple[Tournament, Output]:
    if settings.preset == "grid":
        log.info("The grid search fits some 2,000 models to a series, which takes minutes for each.")
    tournament = _hold(planned.panel, monitoring, previous, settings, run_batches, afresh)
    selections = tournament.leaderboard.drop_duplicates("unique_id")["selection"]
    contested = int((selections == "tournament").sum())
    log.info("Models: a tournament for %s series, a refit for %s", contested, len(selections) - contested)
    series = tournament.series.merge(planned.attributes, "left", "unique_id", suffixes=("", "_attribute"))
    return tournament, Output(
        tables={"leaderboard": tournament.leaderboard, "series": series, **tournament.tables},
        state=prefixed("tournament", tournament.state),
        metrics={"series": len(series), "tournaments": contested},
        warnings=tournament.warnings,
    )


@step("Forecast for orders")
def look_ahead(
    planned: History,
    plans: Plans,
    monitoring: Monitoring,
    previous: Run | None,
    settings: Settings,
    run_batches: BatchRunner,
) -> tuple[dict[int, Tournament], Output]:
    """A tournament for each horizon that an order needs, other than the published one."""
    panel, tournaments, output = planned.panel, {}, Output()
    for horizon in sorted(
        set(order_horizons(plans.items_by_row(panel), panel).tolist()) - {0, settings.horizon}
    ):
        log.info(
            "Orders: forecasting %s ahead, apart from the horizon", counted(horizon, panel.frequency.noun)
        )
        further = settings.model_copy(update={"horizon": horizon})
        tournaments[horizon] = _hold(panel, monitoring, previous, further, run_batches, plans.reshaped)
        output |= Output(state=prefixed(f"tournament_{horizon}", tournaments[horizon].state))
    return tournaments, output


def order_horizons(items: pd.DataFrame, panel: Panel) -> np.ndarray:
    """(item,): the horizon of the tournament that each order is read from; 0 without a lead time.

    Models, weights and spreads all depend on the horizon, so each item's own need alone must set it.
    """
    least, furthest = ORDER_HORIZONS[panel.frequency.name], FURTHEST_YEARS * panel.frequency.periods_a_year
    doublings = np.ceil(np.log2(np.clip(periods_needed(items, panel), least, furthest) / least))
    return np.nan_to_num(least * 2**doublings).astype(int)


def _hold(
    panel: Panel,
    monitoring: Monitoring,
    previous: Run | None,
    settings: Settings,
    run_batches: BatchRunner,
    afresh: Collection[str],
) -> Tournament:
    """Carries on from the previous run's tournament of this horizon, be it the published one or not."""
    kept = previous and (
        previous.long_state(f"tournament_{settings.horizon}") or previous.long_state("tournament")
    )
    alarmed = monitoring.review.alarmed if settings.repair else {}
    return hold_tournament(panel, settings, run_batches, kept=kept or None, alarmed=alarmed, afresh=afresh)
