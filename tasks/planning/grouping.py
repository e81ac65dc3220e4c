"""Which group each series is in, from the sales and the items file, and what changed since the last run."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.hierarchy.groups import NO_VALUE, TOTAL, Hierarchy, split_group_id
from previsa.models.overrides.successors import ancestors
from previsa.tasks.planning.plans import Plans
from previsa.tasks.planning.review import some_names
from previsa.tasks.reading.vocabulary import squeeze
from previsa.tasks.storage.history import History

MOVES_SHOWN = 5


def with_item_attributes(
    planned: History, plans: Plans, levels: Collection[str]
) -> tuple[History, list[str]]:
    """With the items file's columns that the levels or the overrides name, and warnings.

    The items file is the master: where it gives a value, that replaces the sales' own, unless it is a key.
    """
    overridden = (
        parts[0] for name in plans.overrides["unique_id"].unique() if (parts := split_group_id(name))
    )
    names = [part.strip() for level in (*levels, *overridden) for part in (level, *level.split("/"))]
    listed = {squeeze(name): values for name, values in plans.item_attributes(planned.panel).items()}
    columns = {name: labels.fillna("").to_numpy(object) for name, labels in planned.attributes.items()}
    spelt, warnings = {squeeze(name): name for name in columns}, []
    for name in dict.fromkeys(names):
        column = spelt.setdefault(squeeze(name), name)
        if squeeze(name) not in listed or column in planned.keys or name == TOTAL:
            continue
        given, sold = (
            listed.pop(squeeze(name)),
            columns.get(column, np.full(len(planned.panel.ids), "", object)),
        )
        columns[column] = from_predecessors(np.where(given != "", given, sold), planned.panel.ids, plans)
        if (differs := (sold != "") & (columns[column] != sold)).any():
            warnings.append(
                f"The items file and the sales give another {column} for "
                f"{some_names(pd.Series(planned.panel.ids[differs]))}. The items file's was used."
            )
    return with_attributes(planned, pd.DataFrame(columns)), warnings


def with_attributes(history: History, attributes: pd.DataFrame) -> History:
    """`attributes` has a row for each of the history's series, and may have more."""
    rows = attributes.set_index("unique_id").loc[history.panel.ids]
    labels = {name: column.to_numpy(object) for name, column in rows.items()}
    panel = replace(history.panel, attributes=history.panel.attributes | labels)
    return replace(history, panel=panel, attributes=rows.rename_axis("unique_id").reset_index())


def from_predecessors(values: np.ndarray, ids: np.ndarray, plans: Plans) -> np.ndarray:
    """(series,) text or numbers, where a successor that has none takes that of a predecessor."""
    found = pd.Series(values, ids, copy=True)
    for heir, older in ancestors(plans.overrides).items():
        if heir in found.index:
            given = found.reindex([heir, *older]).dropna()
            found[heir] = next((value for value in given if value != ""), found[heir])
    return found.to_numpy()


def members_table(hierarchy: Hierarchy, ids: np.ndarray) -> pd.DataFrame:
    """level, group, unique_id, for every level but the total."""
    groups, rows = hierarchy.members[1:].nonzero()
    names = {"level": hierarchy.levels[groups + 1], "group": hierarchy.names[groups + 1]}
    return pd.DataFrame(names | {"unique_id": ids[rows]}).astype("string[pyarrow]")


def moves(members: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """level, unique_id, group and group_before, for the series that are in another group than before."""
    both = members.merge(
        earlier[["level", "group", "unique_id"]], on=["level", "unique_id"], suffixes=("", "_before")
    )
    return both[both["group"] != both["group_before"]]


def grouping_warnings(members: pd.DataFrame, moved: pd.DataFrame) -> Iterator[str]:
    """Each series is named at the first level where it has no value, or has moved."""
    parts = members["group"].str.contains(NO_VALUE, regex=False)
    for level, rows in members[parts].drop_duplicates("unique_id").groupby("level", sort=False):
        yield (
            f'Series with no {level} are in the group "{NO_VALUE}": {some_names(rows["unique_id"])}. '
            "Give them one in the items file."
        )
    for level, rows in moved.drop_duplicates("unique_id").groupby("level", sort=False):
        shown = [
            f'"{row.unique_id}" from {row.group_before} to {row.group}'
            for row in rows[:MOVES_SHOWN].itertuples()
        ]
        more = f" and {len(rows) - MOVES_SHOWN:,} more" if len(rows) > MOVES_SHOWN else ""
        yield f"Series changed their {level}, and took their history with them: {', '.join(shown)}{more}."
