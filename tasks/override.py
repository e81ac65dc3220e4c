"""The steps that read the planners' files, and lay what they say over the statistical forecasts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.console import counted, log
from previsa.models.evaluation.value_added import value_added
from previsa.models.overrides.adjustments import Adjusted, apply_overrides
from previsa.models.overrides.launch_list import LAUNCH
from previsa.models.overrides.spreading import spread_overrides
from previsa.models.overrides.successors import ancestors, inherit_history
from previsa.models.panel import Panel
from previsa.models.panel.long_table import Table
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.columns import forecast_columns
from previsa.models.uncertainty.distribution import Distribution
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.item_file import read_items
from previsa.tasks.planning.new_products import listed_overrides, with_launches, with_products
from previsa.tasks.planning.override_file import read_overrides
from previsa.tasks.planning.plans import Plans
from previsa.tasks.planning.receipt_file import read_receipts
from previsa.tasks.planning.review import review_plans
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.tournament import order_horizons


@dataclass(frozen=True)
class OrderForecast:
    """What the orders of some items are read from."""

    rows: np.ndarray  # those items' rows in the panel
    tournament: Tournament  # of every series, and as far ahead as those items need
    distribution: Distribution  # the tournament's, with the overrides


@dataclass(frozen=True)
class FinalForecast:
    plans: Plans  # reviewed
    items: pd.DataFrame  # a row for each series
    output: Output
    distribution: Distribution  # as published
    for_orders: list[OrderForecast]  # each item with a lead time is in one

    @property
    def forecasts(self) -> pd.DataFrame:
        return self.output.tables["forecasts"]


@step("Read plans")
def read_plans(history: History, previous: Run | None, settings: Settings) -> Plans:
    """The previous run's plans, with the files that this run was given. A bad file is refused here."""
    plans = Plans.left_by(previous)
    naming = Naming(history.keys, history.panel.frequency, history.panel.origin.weekday())
    if settings.items:
        plans = plans.with_items(*read_items(settings.items, naming, settings))
    if settings.receipts:
        plans = plans.with_receipts(*read_receipts(settings.receipts, naming, settings))
    if settings.overrides:
        plans = plans.with_overrides(*read_overrides(settings.overrides, plans.overrides, naming, settings))
    return with_launches(plans, _with_successors(history, plans), naming, settings)


@step("Inherit histories")
def inherit(history: History, plans: Plans) -> History:
    """The history to forecast from, new products included. The `sales` table in it stays as it was."""
    return with_products(_with_successors(history, plans), plans)


def _with_successors(history: History, plans: Plans) -> History:
    panel = inherit_history(history.panel, plans.overrides)
    if len(panel.ids) == len(history.panel.ids):
        return replace(history, panel=panel)
    rows = {row["unique_id"]: row for row in history.attributes.to_dict("records")}
    for heir, older in ancestors(plans.overrides).items():
        sold = [name for name in older if name in rows]
        if sold and heir not in rows:
            keys = zip(history.keys, heir.split("/", len(history.keys) - 1), strict=False)
            rows[heir] = rows[sold[0]] | dict(keys) | {"unique_id": heir}
    attributes = pd.DataFrame([rows[name] for name in panel.ids], columns=history.attributes.columns)
    labels = {
        name: attributes[name].astype(str).to_numpy(object)
        for name in history.keys
        if name in panel.attributes
    }
    return replace(history, panel=replace(panel, attributes=panel.attributes | labels), attributes=attributes)


@step("Override")
def override(
    planned: History,
    tournament: Tournament,
    plans: Plans,
    freshest: Table,
    settings: Settings,
    further: Mapping[int, Tournament],
) -> FinalForecast:
    """`planned` is the history that the tournaments saw, and `further` has those for orders, by horizon."""
    panel, horizon = planned.panel, tournament.scale.shape[1]
    unsold = set(panel.ids).difference(planned.sold)
    plans = review_plans(plans, panel, unsold, horizon)
    items = plans.items_by_row(panel).fillna({"service_level": settings.service_level})
    board = tournament.leaderboard
    items["launching"] = items["unique_id"].isin(board["unique_id"][board["model"] == LAUNCH])
    tournaments = {**further, horizon: tournament}
    adjusted = {steps: _adjust(panel, one, plans, unsold) for steps, one in tournaments.items()}
    (published, warnings), needed = adjusted[horizon], order_horizons(items, panel)
    for_orders = [
        OrderForecast(np.flatnonzero(needed == steps), tournaments[steps], adjusted[steps][0].distribution)
        for steps in np.unique(needed[needed > 0]).tolist()
    ]
    reasons, standing = published.reasons.ravel(), plans.output(panel.origin)
    tables = {
        "overrides": listed_overrides(standing.tables["overrides"], plans),
        "forecasts": tournament.forecasts.assign(
            **forecast_columns(published.distribution, settings.quantiles),
            baseline=tournament.baseline_of(published.statistical).ravel(),
            statistical=published.statistical.ravel(),
            reason=np.where(reasons == "", tournament.forecasts.get("reason", ""), reasons),
        ),
        "value_added": value_added(freshest),
    }
    metrics = _metrics(tables)
    log.info("Overrides: %s changed", counted(int(metrics["overridden"]), "forecast"))
    output = standing | Output(tables, metrics=metrics, warnings=warnings)
    return FinalForecast(plans, items, output, published.distribution, for_orders)


def _adjust(
    panel: Panel, tournament: Tournament, plans: Plans, unsold: Collection[str]
) -> tuple[Adjusted, list[str]]:
    """The overrides of groups are spread over their members first, which may give warnings."""

    def distribution_with(overrides: pd.DataFrame) -> Distribution:
        return apply_overrides(panel, tournament, overrides, unsold).distribution

    by_item, warnings = spread_overrides(panel, plans.overrides, plans.added, distribution_with)
    return apply_overrides(panel, tournament, by_item, unsold), warnings


def _metrics(tables: dict[str, pd.DataFrame]) -> dict[str, float]:
    forecasts, added = tables["forecasts"], tables["value_added"].dropna()
    gains = {
        f"value_added_{row.stage}": row.value_added for row in added[added["scope"] == "all"].itertuples()
    }
    return {
        "forecasts": len(forecasts),
        "forecast_total": float(forecasts["mean"].sum()),
        "overridden": int((forecasts["forecast"] != forecasts["statistical"]).sum()),
        **gains,
    }
