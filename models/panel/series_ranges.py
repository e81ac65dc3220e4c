"""Cuts many rows into ranges of whole series, so that the memory of working on them stays bounded."""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import pairwise

import numpy as np
import pandas as pd

# About so many rows make a range. No result depends on it.
RANGE_ROWS = 200_000


def series_ranges(rows: np.ndarray) -> list[slice]:
    """One or more, about equal in size. `rows` counts those of each series."""
    total = int(rows.sum())
    shares = np.linspace(0, total, -(-total // RANGE_ROWS) + 1)[1:-1]
    cuts = np.unique(np.searchsorted(np.cumsum(rows), shares) + 1)
    return [slice(*edges) for edges in pairwise([0, *cuts[cuts < len(rows)], len(rows)])]


def by_series(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """In the order of the ids, which must be a category without nulls.

    Each range has only its own categories.
    """
    return (part for (part,) in side_by_side(rows))


def side_by_side(*frames: pd.DataFrame) -> Iterator[list[pd.DataFrame]]:
    """As `by_series`, with each frame's rows of the same series, under the same categories."""
    columns = [frame["unique_id"].cat for frame in frames]
    ids = reduce(pd.Index.union, (column.categories for column in columns)).sort_values()
    codes = [ids.get_indexer(column.categories).astype(np.int32)[column.codes] for column in columns]
    counts = np.array([np.bincount(each, minlength=len(ids)) for each in codes])
    starts = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    orders = [np.argsort(each, kind="stable") for each in codes]
    for series in series_ranges(counts.sum(axis=0)):
        kind, parts = pd.CategoricalDtype(ids[series]), []
        for frame, each, order, start in zip(frames, codes, orders, starts, strict=True):
            rows = order[start[series.start] : start[series.stop]]
            own = {name: frame[name].to_numpy()[rows] for name in frame.columns.drop("unique_id")}
            named = {"unique_id": pd.Categorical.from_codes(each[rows] - series.start, dtype=kind)}
            parts.append(pd.DataFrame(named | own, copy=False))
        yield parts


def rejoined(ranges: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One frame, whose ids are still a category."""
    parts = list(ranges)
    columns = {"unique_id": pd.api.types.union_categoricals([part.pop("unique_id") for part in parts])}
    for name in parts[0].columns:
        columns[name] = np.concatenate([part.pop(name) for part in parts])
    return pd.DataFrame(columns, copy=False)
