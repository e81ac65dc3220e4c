"""Tables that are too long to hold, and are made or read a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

# From the first value up to, but not including, the second. None is no bound.
Span = tuple[Any, Any]


class LongTable:
    """One or more frames with the same columns and types. Each pass over it makes them afresh."""

    def __init__(self, chunks: Callable[[], Iterable[pd.DataFrame]]) -> None:
        self._chunks = chunks

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter(self._chunks())

    def of(self, ids: np.ndarray) -> pd.DataFrame:
        """The rows of some series, in the table's order."""
        return joined([chunk[chunk["unique_id"].isin(ids)] for chunk in self])

    def frame(self) -> pd.DataFrame:
        return joined(list(self))

    def select(self, *columns: str) -> "LongTable":
        """Those of `columns` that the table has."""
        return LongTable(lambda: (chunk[[name for name in columns if name in chunk]] for chunk in self))

    def where(self, **spans: Span) -> "LongTable":
        """The rows in which each named column is inside its span."""

        def inside(chunk: pd.DataFrame) -> pd.DataFrame:
            for name, (low, high) in spans.items():
                values = chunk[name].astype(object) if chunk[name].dtype == "category" else chunk[name]
                chunk = chunk[
                    (low is None or values >= low) & (high is None or values < high) & values.notna()
                ]
            return chunk

        return LongTable(lambda: map(inside, self))

    def periods(self) -> pd.DatetimeIndex:
        """Those of `ds`, in order."""
        found = [chunk["ds"].unique().astype("datetime64[ns]") for chunk in self.select("ds")]
        return pd.DatetimeIndex(np.unique(np.concatenate(found)))


Table: TypeAlias = pd.DataFrame | LongTable


def as_long(table: Table) -> LongTable:
    return table if isinstance(table, LongTable) else LongTable(lambda: [table])


def in_chunks(frame: pd.DataFrame, rows: int) -> LongTable:
    return LongTable(lambda: (frame[start : start + rows] for start in range(0, len(frame) or 1, rows)))


def whole(table: Table) -> pd.DataFrame:
    return table.frame() if isinstance(table, LongTable) else table


def joined(chunks: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """An empty chunk has no say in the types."""
    return pd.concat([chunk for chunk in chunks if len(chunk)] or chunks[:1], ignore_index=True)


def id_ranges(ids: Sequence[str] | np.ndarray, size: int) -> list[tuple[slice, Span]]:
    """Cuts sorted `ids` into runs of `size`. Every other id falls in one of the spans too."""
    starts = range(0, max(len(ids), 1), max(size, 1))
    spans = pairwise([None, *(ids[start] for start in starts[1:]), None])
    return [(slice(start, start + starts.step), span) for start, span in zip(starts, spans, strict=True)]


def span_of(periods: pd.DatetimeIndex) -> Span:
    return periods.min(), periods.max() + pd.Timedelta(days=1)


def sums_by_period(table: Table, terms: Callable[[pd.DataFrame], dict[str, Any]]) -> pd.DataFrame:
    """Adds up the `terms` of each row by `ds`. It goes row by row, so the chunks change no digit."""
    sums = pd.DataFrame(index=pd.DatetimeIndex([], dtype="datetime64[ns]"))
    for chunk in as_long(table):
        places, periods = pd.factorize(np.r_[sums.index, chunk["ds"].to_numpy("datetime64[ns]")], sort=True)
        added = {
            name: np.bincount(places, np.r_[sums.get(name, []), np.asarray(values, float)], len(periods))
            for name, values in terms(chunk).items()
        }
        sums = pd.DataFrame(added, pd.DatetimeIndex(periods, name="ds"))
    return sums
