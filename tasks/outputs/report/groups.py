"""The total and the groups that the page and the workbook hold, and which series are in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from previsa.models.hierarchy.groups import TOTAL, group_id, split_group_id
from previsa.models.panel.intervals import INTERVALS
from previsa.tasks.outputs.report.excerpt import CHUNK_ROWS, Excerpt
from previsa.tasks.storage.parquet import read_parquet_in_chunks
from previsa.tasks.storage.runs import Run

MOST_GROUPS = 5_000
MOST_ALARMED_GROUPS = 500
NAMING = ["level", "group"]
_TOTALS = [*NAMING, "ds", "forecast", *INTERVALS, "statistical", "method", "value"]


def shown_totals(run: Run) -> tuple[pd.DataFrame, int]:
    """Rows of `totals` with their unique_id, and how many small groups of fine levels were left out."""
    if "totals" not in run.table_names:
        return pd.DataFrame(columns=["unique_id", *_TOTALS]), 0
    table = run.table("totals", [*NAMING, "forecast", "value"])
    by_group = table.groupby(NAMING, sort=False)
    sizes = by_group["value" if "value" in table else "forecast"].sum().reset_index(name="size")
    fineness = sizes.groupby("level")["size"].transform("size")
    chosen = np.lexsort([-sizes["size"], sizes["level"] != TOTAL, fineness])[:MOST_GROUPS]
    wanted = by_group.ngroup().isin(chosen).to_numpy()
    parts, start = [], 0
    for chunk in read_parquet_in_chunks(run.table_path("totals"), CHUNK_ROWS):
        parts.append(chunk[wanted[start : start + len(chunk)]].reindex(columns=_TOTALS))
        start += len(chunk)
    totals = pd.concat(parts, ignore_index=True)
    totals.insert(0, "unique_id", list(map(group_id, totals["level"], totals["group"])))
    return totals, len(sizes) - len(chosen)


@dataclass(frozen=True)
class Groups:
    """The total, the groups of `totals`, and then those that are only watched and have raised an alarm."""

    excerpt: Excerpt
    table: pd.DataFrame  # unique_id, level, group, and is_planned if it is in `totals`
    totals: pd.DataFrame
    left_out: int

    @classmethod
    def of(cls, excerpt: Excerpt) -> "Groups":
        totals, left_out = shown_totals(excerpt.run)
        planned = dict.fromkeys([(TOTAL, TOTAL), *zip(totals["level"], totals["group"], strict=True)], True)
        alarms = excerpt.run.table("alarms", ["unique_id", "level", "run_origin"]).query("level == 'group'")
        alarmed = alarms.sort_values("run_origin", ascending=False, kind="stable")["unique_id"].unique()
        watched = [
            pair
            for pair in map(split_group_id, alarmed)
            if pair and pair not in planned and pair[0] in excerpt.attributes
        ]
        rows = planned | dict.fromkeys(watched[:MOST_ALARMED_GROUPS], False)
        table = pd.DataFrame(list(rows), columns=NAMING).assign(is_planned=list(rows.values()))

        def ids(frame: pd.DataFrame) -> pd.Series:
            names = pd.Series(list(map(group_id, frame["level"], frame["group"])), frame.index, object)
            # As in the alarms: a series that is named like a group keeps the name.
            return names.mask(names.isin(excerpt.catalogue["unique_id"]), names + " (group)")

        return cls(
            excerpt, table.assign(unique_id=ids(table)), totals.assign(unique_id=ids(totals)), left_out
        )

    @cached_property
    def members(self) -> sparse.csr_array:
        """(group, series of the catalogue): 1 where the series is in the group."""
        catalogue, known = self.excerpt.catalogue, pd.MultiIndex.from_frame(self.table[NAMING])
        everyone = np.arange(len(catalogue), dtype=np.int32)
        cells = [(np.zeros_like(everyone), everyone)]
        for chunk in self.excerpt.chunks("members", NAMING):
            cells.append(
                (known.get_indexer(pd.MultiIndex.from_frame(chunk[NAMING])), chunk["row"].to_numpy())
            )
        for level, watched in self.table[~self.table["is_planned"]].groupby("level"):
            places = pd.Index(watched["group"]).get_indexer(catalogue[level])
            cells.append((np.where(places >= 0, watched.index[places], -1), everyone))
        groups, rows = np.concatenate([np.array(pair, np.int32)[:, pair[0] >= 0] for pair in cells], axis=1)
        # A group that `totals` had no room for may be watched too, and so be listed twice.
        found = sparse.csr_array((np.ones(len(rows), bool), (groups, rows)), (len(known), len(catalogue)))
        return found.astype(float)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.members.indptr)

    def parents(self) -> list[list[int]]:
        """For each series shown and then each group: the groups that hold all of it, the largest first."""
        shared = (self.members @ self.members.T).tocoo()
        inner, outer, sizes = shared.row, shared.col, self.sizes
        # Of two groups with the same members, the first holds the second.
        holds = (shared.data == sizes[inner]) & ((sizes[outer] > sizes[inner]) | (outer < inner))
        groups, series = self.members[:, self.excerpt.rows].nonzero()
        count = len(self.excerpt.rows)
        inner, outer = np.r_[series, count + inner[holds]], np.r_[groups, outer[holds]]
        order = np.lexsort([outer, -sizes[outer], inner])
        ends = np.cumsum(np.bincount(inner, minlength=count + len(sizes)))
        return [part.tolist() for part in np.split(outer[order], ends[:-1])]
