"""Holds the plans against the sales, and says what does not fit."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.stock.flags import ABOVE_SALES, LASTS_LONG, LIKE_DAYS
from previsa.models.stock.items import count_is_current
from previsa.tasks.planning.plans import Plans, unexpired
from previsa.tasks.reading.findings import EXAMPLES, quoted

Notice = tuple[pd.Series, str, str]  # the series that it concerns, what is the matter, and what to do


def review_plans(plans: Plans, panel: Panel, unsold: Collection[str], horizon: int) -> Plans:
    """`panel` holds what successors inherit, and `unsold` names those with no sales of their own."""
    notices = [
        *_about_items(plans.items, panel),
        *_about_stock(plans.items_by_row(panel), plans.receipts, panel),
        *_about_overrides(plans, panel, unsold, horizon),
    ]
    items = plans.items.fillna({"counted": panel.origin})
    return replace(plans, items=items, warnings=plans.warnings + _worded(notices))


def review_orders(items: pd.DataFrame, orders: pd.DataFrame) -> list[str]:
    production = orders["unique_id"].map(items.set_index("unique_id")["production_rate"])
    behind = production <= orders["demand_rate"]
    left_out = items["lead_time"].notna() & ~items["unique_id"].isin(orders["unique_id"])
    too_far = "Lead times reach further than can be forecast, so these items get no order"
    slow = "Production is no faster than demand, so eoq_production is empty"
    advice = "If they are in days, name the column lead_time_days."
    return _worded([(items["unique_id"][left_out], too_far, advice), (orders["unique_id"][behind], slow, "")])


def review_flags(orders: pd.DataFrame, noun: str) -> list[str]:
    advice = {
        LIKE_DAYS: f"They count {noun}s: name the column lead_time_days or review_period_days for days, "
        f"or lead_time_{noun}s to confirm.",
        ABOVE_SALES: "Check their overrides and stock.",
        LASTS_LONG: "Check their packs, minimum orders and costs.",
    }
    return _worded(
        (orders["unique_id"][orders["flag"] == flag], f"Orders to check ({flag})", advice[flag])
        for flag in advice
    )


def _worded(notices: Iterable[Notice]) -> list[str]:
    return [f"{what}: {some_names(ids)}. {advice}".strip() for ids, what, advice in notices if len(ids)]


def some_names(names: pd.Series) -> str:
    """A few of the distinct names, and how many more there are."""
    distinct = names.unique()
    more = f" and {len(distinct) - EXAMPLES:,} more" if len(distinct) > EXAMPLES else ""
    return ", ".join(map(quoted, distinct[:EXAMPLES])) + more


def _about_stock(items: pd.DataFrame, receipts: pd.DataFrame, panel: Panel) -> Iterator[Notice]:
    """`items` has a row for each series."""
    ids, days, today = items["unique_id"], items["counted_on"], panel.future(1)[0]
    ordered, current = items["lead_time"].notna(), count_is_current(days, panel)
    yield (
        ids[ordered & (days < today)],
        "Stock was counted before the latest sales, so order_now is empty",
        f"Give --items with a count of {today:%Y-%m-%d} or later. "
        "A row that has not changed is taken for the old count, unless counted_on dates it.",
    )
    yield (
        ids[ordered & (days > today) & ~current],
        "Stock was counted over half a year after the latest sales, so order_now is empty",
        "Check counted_on, or load the sales that are missing.",
    )
    yield (
        receipts["unique_id"][~receipts["unique_id"].isin(ids[ordered])],
        "Receipts of unknown items, or of items without a lead time, are left out",
        "",
    )
    dated = receipts.merge(items.loc[ordered & current, ["unique_id", "counted_on"]])
    past = dated["ds"] < dated["counted_on"]
    yield (
        dated["unique_id"][past],
        "Receipts dated before the count are taken to be in it",
        "If they are late, give their new dates.",
    )
    due = ids.map(dated[~past].groupby("unique_id")["quantity"].sum()).astype(float)
    yield (
        ids[(items["on_order"] > 0) & ~np.isclose(items["on_order"], due.fillna(items["on_order"]))],
        "on_order is not the sum of the receipts, so the larger is taken to be due",
        "on_order counts all open orders, dated or not.",
    )


def _about_items(items: pd.DataFrame, panel: Panel) -> Iterator[Notice]:
    ids, series = items["unique_id"], pd.Series(panel.ids)
    known = ids.isin(series)
    yield ids[~known], "Unknown items, with no sales, are left out", ""
    stocked = items[["lead_time", "on_hand", "service_level"]].notna().any()
    if stocked.any():
        yield series[~series.isin(ids)], "Series missing from the items get no order", ""
    if stocked["lead_time"] or (stocked["on_hand"] and not stocked["service_level"]):
        yield ids[known & items["lead_time"].isna()], "Items without a lead time get no order", ""


def _about_overrides(plans: Plans, panel: Panel, unsold: Collection[str], horizon: int) -> Iterator[Notice]:
    overrides = unexpired(plans.overrides, panel.origin)
    ids, known = overrides["unique_id"], overrides["unique_id"].isin(panel.ids)
    known |= ids.str.match(r"\[(total|.+=.*)\]$")  # groups are checked where they are reconciled
    yield (
        ids[~known],
        "Overrides of unknown series are not applied",
        "Check the names; a new product needs launch and like, or a predecessor.",
    )
    yield (
        overrides["successor"][overrides["successor"].isin(unsold)],
        "Successors with no sales yet are forecast as new products",
        "If they have been sold, check their names.",
    )
    yield (
        unexpired(plans.withdrawn, panel.origin)["unique_id"],
        "Earlier overrides are withdrawn, as the new file no longer holds them",
        "",
    )
    yield (
        plans.added["unique_id"][plans.added["ds"] <= panel.origin],
        f"Overrides for {panel.frequency.label(panel.origin)} or before came too late to be applied",
        "",
    )
    yield (
        ids[known & (overrides["ds"] > panel.future(horizon)[-1])],
        "Overrides past the horizon wait for a later run",
        "",
    )
    ends = overrides[overrides["ds"].isna()].set_index("unique_id")["phase_out"].fillna(panel.origin)
    yield (
        ids[(overrides["forecast"] > 0) & (overrides["ds"] >= ends.reindex(ids).to_numpy())],
        "Overrides after a phase-out still stand",
        "Withdraw them if nothing will be sold.",
    )
    selling = panel.ids[panel.values[:, -1] > 0]
    gone = overrides["ds"].isna() & ~(overrides["phase_out"] > panel.origin)
    yield (
        ids[gone & ids.isin(selling)],
        f"Phased out, and forecast at zero, but sold in {panel.frequency.label(panel.origin)}",
        "Move the phase-out date if they are still on sale.",
    )
