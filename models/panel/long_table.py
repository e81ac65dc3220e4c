"""Tables that are too long to hold, and are made or read a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd


class LongTable:
    """One or more frames with the same columns and types. Each pass over it makes them afresh."""

    def __init__(self, chunks: Callable[[], Iterable[pd.DataFrame]]) -> None:
        self._chunks = chunks

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter(self._chunks())

    def of(self, ids: np.ndarray) -> pd.DataFrame:
        """The rows of some series, in the table's order."""
        return _joined([chunk[chunk["unique_id"].isin(ids)] for chunk in self])


Table = pd.DataFrame | LongTable


def as_long(table: Table) -> LongTable:
    return table if isinstance(table, LongTable) else LongTable(lambda: [table])


def whole(table: Table) -> pd.DataFrame:
    return _joined(list(table)) if isinstance(table, LongTable) else table


def _joined(chunks: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([chunk for chunk in chunks if len(chunk)] or chunks[:1], ignore_index=True)
