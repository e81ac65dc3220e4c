"""Holds the plans against the sales: forgets stock that is out of date, and says what does not fit."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import pandas as pd

from previsa.models.panel import Panel
from previsa.tasks.planning.plans import Plans, unexpired
from previsa.tasks.reading.findings import EXAMPLES, quoted

Notice = tuple[pd.Series, str, str]  # the series that it concerns, what is the matter, and what to do


def review_plans(plans: Plans, panel: Panel, unsold: Collection[str], horizon: int) -> Plans:
    """`panel` holds what successors inherit, and `unsold` names those with no sales of their own."""
    items = plans.items.fillna({"counted": panel.origin})
    stale = (items["counted"] != panel.origin) & items["on_hand"].notna()
    notices = [
        *_about_items(items, panel, horizon),
        _about_stock(items["unique_id"][stale], plans.items_given, panel),
        *_about_overrides(plans, panel, unsold, horizon),
    ]
    return replace(
        plans,
        items=items.assign(on_hand=items["on_hand"].mask(stale & (not plans.items_given))),
        warnings=plans.warnings + _worded(notices),
    )


def review_orders(items: pd.DataFrame, orders: pd.DataFrame) -> list[str]:
    """Both have the same items in the same order."""
    behind = items["production_rate"].to_numpy() <= orders["demand_rate"]
    what = "Production is no faster than demand, so eoq_production is empty"
    return _worded([(orders["unique_id"][behind], what, "")])


def _worded(notices: Iterable[Notice]) -> list[str]:
    return [f"{what}: {some_names(ids)}. {advice}".strip() for ids, what, advice in notices if len(ids)]


def some_names(names: pd.Series) -> str:
    """A few of the distinct names, and how many more there are."""
    distinct = names.unique()
    more = f" and {len(distinct) - EXAMPLES:,} more" if len(distinct) > EXAMPLES else ""
    return ", ".join(map(quoted, distinct[:EXAMPLES])) + more


def _about_stock(stale: pd.Series, items_given: bool, panel: Panel) -> Notice:
    noun, stale = panel.frequency.noun, stale[stale.isin(panel.ids)]
    if items_given:
        what = f"No item's stock has changed since an earlier {noun}, yet order_now takes it as today's"
        return stale, what, "Check that the items file is up to date."
    what = f"Stock was counted in an earlier {noun}, so order_now is empty"
    return stale, what, "Give --items again with today's stock."


def _about_items(items: pd.DataFrame, panel: Panel, horizon: int) -> Iterator[Notice]:
    ids, series, noun = items["unique_id"], pd.Series(panel.ids), panel.frequency.noun
    known = ids.isin(series)
    yield ids[~known], "Unknown items, with no sales, are left out", ""
    stocked = items[["lead_time", "on_hand", "service_level"]].notna().any()
    if stocked.any():
        yield series[~series.isin(ids)], "Series missing from the items get no order", ""
    if stocked["lead_time"] or (stocked["on_hand"] and not stocked["service_level"]):
        yield ids[known & items["lead_time"].isna()], "Items without a lead time get no order", ""
    yield (
        ids[known & (items["lead_time"] + items["review_period"] > horizon)],
        "Lead time and review period reach past the horizon, so the forecast was extended for their orders",
        f"Raise --horizon. Times count {noun}s unless the column's name ends in _days.",
    )


def _about_overrides(plans: Plans, panel: Panel, unsold: Collection[str], horizon: int) -> Iterator[Notice]:
    overrides = unexpired(plans.overrides, panel.origin)
    ids, known = overrides["unique_id"], overrides["unique_id"].isin(panel.ids)
    known |= ids.str.match(r"\[(total|.+=.*)\]$")  # groups are checked where they are reconciled
    yield (
        ids[~known],
        "Overrides of unknown series are not applied",
        "Check the names; a new product needs a predecessor.",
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
