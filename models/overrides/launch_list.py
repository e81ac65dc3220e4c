"""The new products that planners have named, and which series each one is like."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd

from previsa.errors import DataError, SettingsError, suggest
from previsa.models.hierarchy.groups import Hierarchy, group_id, split_group_id
from previsa.models.panel import Panel
from previsa.models.panel.arrays import average

# What the leaderboard and `model` call a forecast that is made from them.
LAUNCH = "Launch"
COLUMNS = {
    "unique_id": "object",
    "launch": "datetime64[ns]",
    "like": "object",
    "share": "float64",
    "reason": "object",
    "source": "object",
    "listed_in": "object",  # "overrides" or "items": each file replaces only its own rows
}


def launch_table(rows: pd.DataFrame | None = None) -> pd.DataFrame:
    table = (pd.DataFrame() if rows is None else rows).reindex(columns=list(COLUMNS)).astype(COLUMNS)
    for name in ("reason", "source", "listed_in"):
        table[name] = table[name].where(table[name].notna(), "")
    return table.sort_values(["unique_id", "listed_in"], ignore_index=True)


def in_force(launches: pd.DataFrame) -> pd.DataFrame:
    """A row an item, each after the one that it is like. May raise CycleError. Overrides go before items."""
    rows = launches.drop_duplicates("unique_id", keep="last").set_index("unique_id", drop=False)
    order = TopologicalSorter({name: [like] for name, like in rows["like"].items()}).static_order()
    return rows.loc[[name for name in order if name in rows.index]].reset_index(drop=True)


@dataclass(frozen=True)
class Like:
    name: str  # an item's id, or a group's
    rows: np.ndarray  # of the panel
    is_group: bool


class Likes:
    """Finds an item, or a group written as [family=F1], family=F1 or just F1."""

    def __init__(self, panel: Panel, new: Collection[str]):
        self._panel, self._ids = panel, pd.Index(panel.ids)
        self._sold, self._new = np.asarray((panel.values > 0).any(axis=1)), set(new)
        self._found: dict[str, Like] = {}

    def find(self, text: str) -> Like:
        """Raises DataError, with the end of a sentence that begins with the new product's name."""
        if text not in self._found:
            self._found[text] = self._item(text) if text in self._ids else self._group(text)
        return self._found[text]

    def _item(self, text: str) -> Like:
        rows = self._ids.get_indexer([text])
        if not (self._sold[rows[0]] or text in self._new):
            raise DataError(f'is like "{text}", which has never sold.')
        return Like(text, rows, is_group=False)

    def _group(self, text: str) -> Like:
        level, value = named_group(text) or (self._column_of(text), text)
        try:
            groups = Hierarchy.of(self._panel, [level])
        except SettingsError:
            columns = ", ".join(self._panel.attributes) or "none"
            raise DataError(
                f'is like "{text}", but no column is called "{level}". There are: {columns}.'
            ) from None
        name = group_id(level, value)
        if name not in (ids := groups.ids.tolist()):
            raise DataError(f'is like "{text}", which is no group.{suggest(name, ids)}')
        rows = groups.rows_of(ids.index(name))
        if not self._sold[rows].any():
            raise DataError(f'is like "{text}", in which nothing has sold.')
        return Like(name, rows[self._sold[rows]], is_group=True)

    def _column_of(self, text: str) -> str:
        attributes = self._panel.attributes
        columns = [name for name, labels in attributes.items() if (labels == text).any()]
        if not columns:
            known = [*self._ids, *(value for labels in attributes.values() for value in pd.unique(labels))]
            raise DataError(f'is like "{text}", which is neither an item nor a group.{suggest(text, known)}')
        if len({(attributes[name] == text).tobytes() for name in columns}) > 1:
            raise DataError(
                f'is like "{text}": write {" or ".join(group_id(name, text) for name in columns)}.'
            )
        return columns[0]


def named_group(text: str) -> tuple[str, str] | None:
    """The level and the group, if `text` gives both."""
    found = split_group_id(text) or split_group_id(f"[{text}]")
    return (found[0].strip(), found[1].strip()) if found else None


def with_new_rows(panel: Panel, names: Collection[str], keys: list[str]) -> Panel:
    """With a series for each unknown name, which sold nothing in the last period and has only its keys."""
    if not set(names).difference(panel.ids):
        return panel
    ids = np.array(sorted({*panel.ids, *names}), object)
    rows = pd.Index(panel.ids).get_indexer(ids)
    result, new = panel.take(rows), rows < 0
    result.ids[new], result.values[new], result.values[new, -1] = ids[new], np.nan, 0
    if result.available is not None:
        result.available[new] = 1
    for driver in result.drivers:
        if len(driver.values) > 1:
            # Driver files cannot name it yet. A constant moves no forecast, and asks for no plan.
            driver.values[new] = 0 if driver.kind == "flag" else average(driver.values[~new].ravel())
    parts = [dict(zip(keys, name.split("/", len(keys) - 1), strict=False)) for name in ids[new]]
    for column, labels in result.attributes.items():
        labels[new] = [part.get(column, "") for part in parts]
    return result


def borrowed_attributes(panel: Panel, likes: Mapping[str, Like], keys: list[str]) -> dict[str, np.ndarray]:
    """The attributes, in which a new product that has no value takes the one shared by all that it is like.

    A value that follows from a key, as a store's region does, comes from the product's own key instead.
    """
    rows = pd.Index(panel.ids).get_indexer(list(likes))
    filled = {name: labels.copy() for name, labels in panel.attributes.items()}
    for labels in filled.values():
        if (labels[rows] != "").all():
            continue
        for key in (panel.attributes[name] for name in keys if name in filled):
            pairs = pd.DataFrame({"key": key, "label": labels})[labels != ""].drop_duplicates()
            if pairs["key"].is_unique:
                by_key = pairs.set_index("key")["label"].reindex(key[rows]).fillna("").to_numpy(object)
                labels[rows] = np.where(labels[rows] == "", by_key, labels[rows])
        for row, like in zip(rows, likes.values(), strict=True):
            if labels[row] == "" and len(shared := set(labels[like.rows])) == 1:
                labels[row] = shared.pop()
    return filled
