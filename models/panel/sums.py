"""Sums of sales that do not depend on the order of the rows."""

import numpy as np
import pandas as pd


def sum_exactly(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Sums y, to the same bits in any order of the rows, sorted by `by`. A column `line` keeps its lowest."""
    y = np.nan_to_num(rows["y"].to_numpy(float))
    if _is_summed(rows, by):
        columns = {column: rows[column].array for column in by} | {"y": y + 0.0}
        return pd.DataFrame(columns | ({"line": rows["line"].array} if "line" in rows else {}))
    keys = np.zeros(len(rows), np.int64)
    for column in by:
        codes, values = pd.factorize(rows[column], sort=True, size_hint=1024)
        keys *= len(values)
        keys += codes
    order = np.argsort(keys) if np.all(y == np.rint(y)) else np.lexsort((y, keys))
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sums = np.add.reduceat(y[order], starts)
    # 0.1 + 0.2 is to be 0.3, and a value that was not summed stays as it was written.
    sums = np.where(np.diff(starts, append=len(y)) > 1, sums.round(8), sums) + 0.0
    columns = {column: rows[column].array.take(order[starts]) for column in by} | {"y": sums}
    if "line" in rows:
        columns["line"] = np.minimum.reduceat(rows["line"].to_numpy()[order], starts)
    return pd.DataFrame(columns, copy=False)


def _is_summed(rows: pd.DataFrame, by: list[str]) -> bool:
    """Whether each row comes strictly after the one before, as totals that were stored do."""
    later, tied = np.zeros(len(rows), bool)[1:], np.ones(len(rows), bool)[1:]
    for column in (rows[name] for name in by):
        values = (column.cat.codes if column.dtype == "category" else column).to_numpy()
        if values.dtype == object:
            return False  # comparing text costs as much as it would save
        later |= tied & (values[1:] > values[:-1])
        tied &= values[1:] == values[:-1]
    return bool(later.all())
