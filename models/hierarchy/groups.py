"""Which series belong to which group, at levels that may nest or cross."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from previsa.errors import SettingsError, suggest
from previsa.models.panel import Panel

TOTAL = "total"
# The group of the series that have no value in a column: without it, a level would not add up to the total.
NO_VALUE = "(none)"


def group_id(level: str, group: str) -> str:
    """A group's name among series' names, as in the overrides and the alarms."""
    return f"[{TOTAL}]" if level == TOTAL else f"[{level}={group}]"


def split_group_id(name: str) -> tuple[str, str] | None:
    """The level and the group that `group_id` joined, or None if `name` is not of that form."""
    if name == group_id(TOTAL, TOTAL):
        return TOTAL, TOTAL
    found = re.fullmatch(r"\[([^=]+)=(.*)\]", name, re.DOTALL)
    return (found[1], found[2]) if found else None


def level_columns(level: str, attributes: Mapping[str, np.ndarray]) -> list[str]:
    """The columns that make a level. Their case, and spaces around them, do not matter."""
    if level == TOTAL:
        return []
    known = {name.casefold(): name for name in attributes} | {name: name for name in attributes}
    # A column's own name may hold a slash.
    parts = [level] if level.casefold() in known else [part.strip() for part in level.split("/")]
    for part in parts:
        if part not in known and part.casefold() not in known:
            raise SettingsError(
                f'Cannot group by "{level}": no key or attribute column is called "{part}".'
                f"{suggest(part, [*attributes, TOTAL])}\n"
                f"The columns that describe the series: {', '.join(attributes) or 'none'}. "
                "A column must hold one value for each series, in the sales or in the items file."
            )
    return [known.get(part) or known[part.casefold()] for part in parts]


@dataclass(frozen=True)
class Hierarchy:
    """The total, then each level's groups by name. Every series is in one group of each level."""

    levels: np.ndarray  # (group,) of str
    names: np.ndarray  # (group,) of str
    members: sparse.csr_array  # (group, series): 1 where the series is in the group

    @classmethod
    def of(cls, panel: Panel, levels: Sequence[str]) -> "Hierarchy":
        count = len(panel.ids)
        every, names, blocks = [], [], []
        for level in dict.fromkeys([TOTAL, *levels]):
            codes, found = pd.factorize(_labels(panel, level), sort=True)
            blocks.append(sparse.csr_array((np.ones(count), (codes, np.arange(count))), (len(found), count)))
            every += [level] * len(found)
            names += list(found)
        return cls(np.array(every, object), np.array(names, object), sparse.vstack(blocks, "csr"))

    @property
    def ids(self) -> np.ndarray:
        return np.array(list(map(group_id, self.levels, self.names)), object)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.members.indptr)

    def rows_of(self, group: int) -> np.ndarray:
        return self.members.indices[self.members.indptr[group] : self.members.indptr[group + 1]]

    def take(self, groups: np.ndarray) -> "Hierarchy":
        return Hierarchy(self.levels[groups], self.names[groups], self.members[groups])

    def among(self, series: np.ndarray) -> "Hierarchy":
        """The same groups, of the `series` that a mask marks. Some may be left empty."""
        members = (self.members * series).tocsr()
        members.eliminate_zeros()
        return Hierarchy(self.levels, self.names, members.sorted_indices())

    def distinct(self) -> np.ndarray:
        """Sorted by id: the groups of several series, and one only of those that have the same members."""
        first: dict[bytes, int] = {}
        for group in np.argsort(self.ids):
            first.setdefault(self.rows_of(group).tobytes(), group)
        groups = np.array(list(first.values()))
        return groups[self.sizes[groups] > 1]

    def sum(self, values: np.ndarray) -> np.ndarray:
        """(group, ...) from (series, ...). NaN counts as nothing, unless all members have it."""
        flat, shape = values.reshape(len(values), -1), (len(self.names), *values.shape[1:])
        missing = np.isnan(flat)
        if not missing.any():
            return (self.members @ flat).reshape(shape)
        sums = self.members @ np.where(missing, 0, flat)
        return np.where(self.members @ ~missing > 0, sums, np.nan).reshape(shape)


def _labels(panel: Panel, level: str) -> np.ndarray:
    columns = [panel.attributes[name] for name in level_columns(level, panel.attributes)]
    if not columns:
        return np.full(len(panel.ids), TOTAL, object)
    values = list(zip(*(np.where(labels == "", NO_VALUE, labels) for labels in columns), strict=True))
    labels = np.array(["/".join(one) for one in values], object)
    if len(set(labels)) < len(set(values)):
        spelt: dict[str, tuple[str, ...]] = {}
        twice = next(
            name for name, one in zip(labels, values, strict=True) if spelt.setdefault(name, one) != one
        )
        raise SettingsError(
            f'Cannot group by "{level}": two different groups would both be called "{twice}", as their '
            "values hold slashes.\nWrite the columns in another order, or rename one of the values."
        )
    return labels
