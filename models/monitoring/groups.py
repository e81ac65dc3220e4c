"""The total, and the families of series that share a key or an attribute."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

TOTAL = "[total]"


def memberships(attributes: pd.DataFrame) -> pd.DataFrame:
    """unique_id, group. A family of one series, or of all, would only repeat another's alarms."""
    ids = attributes["unique_id"]
    labels = [pd.Series(TOTAL, ids.index)]
    for column in attributes.columns.drop("unique_id"):
        values = attributes[column].dropna().astype(str)
        if not (len(values) == len(ids) and values.nunique() == 1):
            labels.append(f"[{column}=" + values[values != ""] + "]")
    members = pd.concat([pd.DataFrame({"unique_id": ids[label.index], "group": label}) for label in labels])
    # A series may happen to be named like a group; it keeps the name.
    members["group"] = members["group"].mask(members["group"].isin(ids), members["group"] + " (group)")
    return members[members.duplicated("group", keep=False)].reset_index(drop=True)


@dataclass(frozen=True)
class Watched:
    """The rows of monitoring's matrices: the panel's series, then the groups."""

    ids: pd.Index
    summing: csr_array  # (group, series)

    @classmethod
    def of(cls, series: np.ndarray, members: pd.DataFrame) -> "Watched":
        rows, groups = pd.factorize(members["group"], sort=True)
        columns = pd.Index(series).get_indexer(members["unique_id"])
        summing = csr_array((np.ones(len(rows)), (rows, columns)), (len(groups), len(series)))
        return cls(pd.Index([*series, *groups], dtype=object), summing)

    @property
    def series(self) -> int:
        return self.summing.shape[1]

    @property
    def levels(self) -> np.ndarray:
        groups = ["total" if name.startswith(TOTAL) else "group" for name in self.ids[self.series :]]
        return np.array(["series"] * self.series + groups, object)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(group, period) from (series, period), over the members that have a value; NaN where none has."""
        known = ~np.isnan(values)
        return np.where(self.summing @ known > 0, self.summing @ np.where(known, values, 0), np.nan)
