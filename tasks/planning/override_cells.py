"""What a row of overrides may say besides a series and a number: a group, and its change in percent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.hierarchy.groups import TOTAL, group_id, split_group_id
from previsa.tasks.planning.columns import CELL, Naming, conflicting, forecast_cells
from previsa.tasks.reading.grid import TEXT
from previsa.tasks.reading.side_files import SideFile
from previsa.tasks.reading.vocabulary import product_rank


def with_group_ids(side: SideFile, keys: Sequence[str], levels: Sequence[str]) -> SideFile:
    """If any row names a group and no series, the file with one column unique_id for both."""
    table = side.table
    parts = [table.find(key) for key in keys]
    groups, naming_groups = _groups(side, levels)
    # A header alone withdraws every override, whatever kind of rows it was for.
    if not naming_groups or (len(groups) and (groups == "").all()):
        return side
    # Where only some of the keys are given, a column named like a product is a level, and names no series.
    loose = [name for name in table.columns if name not in naming_groups and product_rank(name) is not None]
    columns = side.key_columns(keys) if table.find("unique_id") or (keys and all(parts)) or loose else []
    named = (table.cells[columns] != "").all(axis=1).to_numpy(bool) & bool(columns)
    if named.any():
        groups[named] = side.only(named).ids(keys).to_numpy()
    cells = table.cells.drop(columns=list({*columns, *naming_groups}))
    cells.insert(0, "unique_id", groups.astype(TEXT))
    return replace(side, table=replace(table, cells=cells))


def _groups(side: SideFile, levels: Sequence[str]) -> tuple[pd.Series, list[str]]:
    """The id of the group that each row names, or "", and the columns that were read for it."""
    table = side.table
    ids = pd.Series("", table.cells.index, object)
    by_level = {
        level: [column for part in level.split("/") if (column := table.find(part))]
        for level in levels
        if level != TOTAL
    }
    by_level = {level: found for level, found in by_level.items() if len(found) == level.count("/") + 1}
    read = sorted({column for found in by_level.values() for column in found})
    given = (table.cells[read] != "").sum(axis=1)
    for level, found in by_level.items():
        rows = ((table.cells[found] != "").all(axis=1) & (given == len(found))).to_numpy(bool)
        ids[rows] = [group_id(level, "/".join(values)) for values in table.cells[found][rows].to_numpy()]
    level_column, group_column = table.find("level"), table.find("group")
    if level_column and level_column not in read:
        names = side.text(group_column) if group_column else pd.Series("", ids.index)
        stated = side.text(level_column).mask(side.text(level_column).str.lower() == TOTAL, TOTAL)
        rows = ((stated == TOTAL) | ((stated != "") & (names != ""))).to_numpy(bool)
        ids[rows] = list(map(group_id, stated[rows], names[rows]))
        read += filter(None, [level_column, group_column])
    return ids, read


def override_cells(
    side: SideFile, ids: np.ndarray, date: str, value: str | None, change: str | None, naming: Naming
) -> pd.DataFrame:
    """unique_id, ds, forecast and change for each row. A group's `value` may be a change, as +10%."""
    shown = [*side.key_columns(naming.keys), date, *filter(None, [value, change])]
    column = value or change
    assert column is not None
    table = side.table
    texts = table.cells[column] if value else pd.Series("", table.cells.index, TEXT)
    groups = np.array([name.startswith("[") and bool(split_group_id(name)) for name in ids], bool)
    percent = texts.str.endswith("%").to_numpy(bool) & groups
    signed = texts.str.match("[-+\N{MINUS SIGN}]").to_numpy(bool)
    side.reject(percent & ~signed, shown, "a change needs its sign, as +10% or -10%.")
    plain = replace(table, cells=table.cells.assign(**{column: texts.mask(percent, "")}))
    cells = forecast_cells(replace(side, table=plain), ids, date, column, naming).assign(change=np.nan)
    if percent.any():
        cells.loc[percent, "change"] = side.only(percent).numbers(column, percent=True).to_numpy()
    # Beside a number, such a column only shows what the planner worked out.
    if change and (rows := (texts == "").to_numpy(bool)).any():
        cells.loc[rows, "change"] = _changes(side.only(rows), change, shown).to_numpy()
    changed = cells["change"].notna()
    side.reject(changed & ~groups, shown, "a change is for a group. Give a series its forecast.")
    side.reject(changed & (side.text(date) == ""), shown, "a change needs its period.")
    side.reject(cells["change"] < -1, shown, "a forecast cannot fall by more than 100%.")
    stated = cells[changed | cells["forecast"].notna()].dropna(subset="ds")
    twice = conflicting(stated, CELL).reindex(cells.index, fill_value=False)
    problem = f"one {naming.frequency.noun} has a change and another override. Keep one."
    side.reject(twice & cells["unique_id"].isin(cells["unique_id"][changed]), shown, problem)
    return cells


def _changes(side: SideFile, column: str, shown: list[str]) -> pd.Series:
    shares = side.numbers(column, percent=True)
    # Our own export, which has a column `source`, writes 150% as 1.5.
    if not side.table.find("source"):
        unclear = (shares >= 1) & ~side.text(column).str.endswith("%").to_numpy(bool)
        side.reject(unclear, shown, "write a change in percent, as +10%. Units go under forecast.")
    return shares
