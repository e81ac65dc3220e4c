"""Holds the list of new products against the sales: their place in the history, and what does not fit."""

from collections.abc import Iterator
from dataclasses import replace
from graphlib import CycleError

import pandas as pd

from previsa.errors import DataError
from previsa.models.hierarchy.groups import split_group_id
from previsa.models.overrides.adjustments import among, override_table
from previsa.models.overrides.launch_list import (
    Like,
    Likes,
    borrowed_attributes,
    in_force,
    launch_table,
    named_group,
    with_new_rows,
)
from previsa.models.overrides.successors import ancestors
from previsa.models.panel import Panel
from previsa.settings import Settings
from previsa.tasks.planning import grouping
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.launch_file import read_launches
from previsa.tasks.planning.plans import Plans
from previsa.tasks.planning.review import some_names
from previsa.tasks.reading.findings import EXAMPLES, listed
from previsa.tasks.storage.history import History

# Of a group, a share this small may have been meant of its total.
SMALL_SHARE = 0.2


def with_launches(plans: Plans, history: History, naming: Naming, settings: Settings) -> Plans:
    """Those in this run's files take the place of those that were listed in the same kind of file."""
    launches = plans.launches
    for kind, path in {"items": settings.items, "overrides": settings.overrides}.items():
        if path and (given := read_launches(path, kind, naming, settings)) is not None:
            parts = [part for part in (launches[launches["listed_in"] != kind], given) if len(part)]
            launches = launch_table(pd.concat(parts) if parts else None)
    if launches.empty and plans.launches.empty:
        return plans
    return _checked(replace(plans, launches=launches), plans.launches, history)


def listed_overrides(overrides: pd.DataFrame, plans: Plans) -> pd.DataFrame:
    """The table of overrides with the list's new products, so that it can be exported and given back."""
    launches = plans.launches[plans.launches["listed_in"] == "overrides"]
    if launches.empty:
        return overrides
    rows = override_table(launches).join(launches[["launch", "like", "share"]].reset_index(drop=True))
    table = pd.concat([overrides.reindex(columns=rows.columns).astype(rows.dtypes), rows][overrides.empty :])
    return table.assign(like=table["like"].fillna("")).sort_values(["unique_id", "ds"], ignore_index=True)


def _checked(plans: Plans, earlier: pd.DataFrame, history: History) -> Plans:
    """Refuses a new row that cannot be followed. An `earlier` one must not stop an unattended run."""
    try:
        launches = in_force(plans.launches)
    except CycleError as error:
        raise DataError(
            f"These new products are like each other in a circle: {listed(error.args[1][:-1])}. "
            "One must be like something that has sold.\nNothing was stored."
        ) from None
    added = launches[~among(launches, earlier, ["unique_id", "like", "share", "launch"])]
    heirs = added["unique_id"][added["unique_id"].isin(ancestors(plans.overrides))]
    if len(heirs):
        raise DataError(
            f"A successor is forecast from its predecessors, and takes no like: {some_names(heirs)}. "
            "Keep one of the two.\nNothing was stored."
        )
    planned = with_products(history, plans)
    planned, _ = grouping.with_item_attributes(planned, plans, levels_named(planned.panel, plans))
    likes, faults = find_likes(planned.panel, plans)
    if refused := [fault for name, fault in faults.items() if name in set(added["unique_id"])]:
        more = [f"And {len(refused) - EXAMPLES:,} more."] if len(refused) > EXAMPLES else []
        raise DataError("\n".join([*refused[:EXAMPLES], *more, "Nothing was stored."]))
    warnings = [f"{fault} It is not forecast as a new product." for fault in list(faults.values())[:EXAMPLES]]
    warnings += _about_changes(added, earlier[~earlier["unique_id"].isin(launches["unique_id"])], likes)
    return replace(plans, warnings=plans.warnings + warnings)


def _about_changes(added: pd.DataFrame, withdrawn: pd.DataFrame, likes: dict[str, Like]) -> Iterator[str]:
    if len(withdrawn):
        names = some_names(withdrawn["unique_id"])
        yield f"New products are withdrawn, as the new file no longer holds them: {names}."
    of_groups = [name for name, like in likes.items() if like.is_group]
    if len(small := added["unique_id"][added["unique_id"].isin(of_groups) & (added["share"] <= SMALL_SHARE)]):
        yield (
            f"A share of a group is of its average item, not of its total: {some_names(small)}. "
            "100% sells as much as that item."
        )


def find_likes(panel: Panel, plans: Plans) -> tuple[dict[str, Like], dict[str, str]]:
    """By new product, what it is like, or else why it cannot be followed."""
    launches = in_force(plans.launches)
    launches = launches[~launches["unique_id"].isin(ancestors(plans.overrides))]
    finder = Likes(panel, launches["unique_id"].tolist())
    likes: dict[str, Like] = {}
    faults: dict[str, str] = {}
    for row in launches.itertuples():
        try:
            if row.like in faults:
                raise DataError(f'is like "{row.like}", which has no forecast itself.')
            likes[row.unique_id] = finder.find(row.like)
        except DataError as error:
            faults[row.unique_id] = f'{row.source}: "{row.unique_id}" {error}'
    return likes, faults


def with_products(history: History, plans: Plans) -> History:
    """With a series for each new product that has none."""
    panel = with_new_rows(history.panel, plans.launches["unique_id"].tolist(), history.keys)
    if panel is history.panel:
        return history
    attributes = history.attributes.set_index("unique_id").reindex(pd.Index(panel.ids, name="unique_id"))
    for name in attributes:
        attributes[name] = (
            attributes[name].astype(object).fillna(pd.Series(panel.attributes.get(name, ""), panel.ids))
        )
    return replace(history, panel=panel, attributes=attributes.reset_index())


def levels_named(panel: Panel, plans: Plans) -> list[str]:
    """The columns that the likes name, or whose values they are. Those of the items file must be taken in."""
    likes = set(plans.launches["like"]).difference(panel.ids)
    if not likes:
        return []
    holding = [name for name, values in plans.item_attributes(panel).items() if likes.intersection(values)]
    return sorted({group[0] for like in likes if (group := named_group(like))}) + holding


def in_their_groups(planned: History, plans: Plans) -> History:
    """New products that have no value in a column take that of what they are like."""
    if plans.launches.empty:
        return planned
    filled = borrowed_attributes(planned.panel, find_likes(planned.panel, plans)[0], planned.keys)
    columns = {name: labels for name, labels in filled.items() if name in planned.attributes}
    return grouping.with_attributes(planned, planned.attributes.assign(**columns))


def describe(launches: pd.DataFrame) -> pd.Series:
    """The `reason` of their forecasts."""
    like = launches["like"].mask(
        launches["like"].map(split_group_id).notna(), "the average item of " + launches["like"]
    )
    share = (100 * launches["share"]).map("{:.4g}% of ".format).mask(launches["share"] == 1, "")
    return launches["reason"].mask(launches["reason"] == "", "new product, like " + share + like)
