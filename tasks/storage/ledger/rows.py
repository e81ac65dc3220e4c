"""The rows of sales that stand. They are held compressed, and unpacked a range of series at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from previsa.models.panel.long_table import LongTable
from previsa.models.panel.series_ranges import side_by_side

_COLUMNS = {
    "unique_id": "category",
    "date": "datetime64[ns]",
    "y": "float64",
    "line": "int32",
    "load": "int32",
}


@dataclass(frozen=True)
class _Range:
    first_id: str
    packed: bytes
    counts: pd.Series  # of the rows, by load and date

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Range":
        table, sink = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1), pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        first_id = rows["unique_id"].cat.categories[0]
        return cls(first_id, sink.getvalue().to_pybytes(), rows.groupby(["load", "date"]).size())

    def unpack(self) -> pd.DataFrame:
        reader = pa.ipc.open_stream(self.packed, options=pa.ipc.IpcReadOptions(use_threads=False))
        return reader.read_all().to_pandas(use_threads=False)


class Rows(LongTable):
    """unique_id, date, y, line, load. Sorted by id, which is a category, in chunks of whole series."""

    def __init__(self, ranges: Iterable[pd.DataFrame] = ()) -> None:
        self._ranges = packed = [_Range.of(rows) for rows in ranges if len(rows)]
        # Not a method of self: the cycle would keep the rows until the garbage collector's next round.
        super().__init__(lambda: map(_Range.unpack, packed) if packed else [_no_rows()])

    @classmethod
    def from_sorted(cls, chunks: Iterable[pd.DataFrame]) -> "Rows":
        """From rows in the order of their ids, which are text, however they were cut."""
        return cls(rows.astype({"unique_id": "category"}) for rows in _whole_series(chunks))

    @cached_property
    def counts(self) -> pd.DataFrame:
        """load, date, rows: enough to answer questions about dates without unpacking anything."""
        parts = [each.counts for each in self._ranges] or [_no_rows().groupby(["load", "date"]).size()]
        return pd.concat(parts).groupby(["load", "date"]).sum().reset_index(name="rows")

    @property
    def count(self) -> int:
        return int(self.counts["rows"].sum())

    def beside(self, new: pd.DataFrame) -> Iterator[list[pd.DataFrame]]:
        """For each range of the series of both, these rows and the `new` ones, which are sorted by id."""
        ids, codes = new["unique_id"].cat.categories, new["unique_id"].cat.codes.to_numpy()
        edges = [0, *ids.searchsorted([each.first_id for each in self._ranges[1:]]), len(ids)]
        starts = np.searchsorted(codes, edges)
        for number, stored in enumerate(self):
            rows, (first, end) = slice(*starts[number : number + 2]), edges[number : number + 2]
            own = pd.Categorical.from_codes(codes[rows] - first, ids[first:end])
            part = new.iloc[rows].copy(deep=False)
            part["unique_id"] = own
            yield from side_by_side(stored, part)


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)


def _whole_series(chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Each chunk's last series may go on in the next, so it is handed to that."""
    rest: list[pd.DataFrame] = []
    for chunk in chunks:
        rows = pd.concat([*rest, chunk], ignore_index=True)
        last = rows["unique_id"].searchsorted(rows["unique_id"].iloc[-1])
        yield rows[:last]
        rest = [rows[last:]]
    yield from rest
