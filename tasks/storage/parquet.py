"""The one way that Previsa reads and writes its own Parquet files.

`pandas.read_parquet` hands a Python file to Arrow's threads. If one of them lets go of it after Python has
begun to exit, it asks for a lock that is gone, and a process that had done its work aborts
(apache/arrow 33975). Here Arrow opens the file itself and reads on the calling thread, so its threads never
hold a Python object.

A table is one file, or a folder of parts that are read in the order of their names.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from previsa.models.panel.long_table import LongTable, Span, Table, as_long, in_chunks

# In a row group, which is the least that can be read.
CHUNK_ROWS = 250_000
_SAMPLED_NUMBERS = 20_000


def files_of(path: Path) -> list[Path]:
    return (sorted(path.glob("[!._]*.parquet")) if path.is_dir() else []) or [path]


def read_parquet(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Of `columns`, those that the file has: an older run may lack some."""
    tables = [file.read(columns, use_threads=False) for file in _opened(files_of(path))]
    return pa.concat_tables(tables).to_pandas(use_threads=False)


def read_parquet_in_chunks(path: Path, rows: int) -> Iterator[pd.DataFrame]:
    for file in _opened(files_of(path)):
        for batch in file.iter_batches(rows, use_threads=False):
            yield batch.to_pandas(use_threads=False)


def read_schema(path: Path) -> pa.Schema:
    (schema,) = (file.schema_arrow for file in _opened(files_of(path)[:1]))
    return schema


def _opened(paths: Sequence[Path]) -> Iterator[pq.ParquetFile]:
    for path in paths:
        with pa.OSFile(os.fspath(path)) as source:
            yield pq.ParquetFile(source, pre_buffer=False)


class StoredTable(LongTable):
    """Reads only the columns and row groups that are asked for. `source` is a table, or some of its parts."""

    def __init__(
        self,
        source: Path | Sequence[Path],
        columns: Sequence[str] | None = None,
        spans: Mapping[str, Span] | None = None,
    ) -> None:
        super().__init__(lambda: (table.to_pandas(use_threads=False) for table in self.in_arrow()))
        self.files = files_of(source) if isinstance(source, Path) else list(source)
        self._columns, self._spans = columns, dict(spans or {})

    @property
    def names(self) -> list[str]:
        """The columns that are stored."""
        return read_schema(self.files[0]).names

    def frame(self) -> pd.DataFrame:
        return pa.concat_tables(self.in_arrow()).to_pandas(use_threads=False)

    def periods(self) -> pd.DatetimeIndex:
        found = [pc.unique(table["ds"]).to_numpy().astype("M8[ns]") for table in self.select("ds").in_arrow()]
        return pd.DatetimeIndex(np.unique(np.concatenate(found)))

    def select(self, *columns: str) -> "StoredTable":
        return StoredTable(self.files, columns, self._spans)

    def where(self, **spans: Span) -> "StoredTable":
        """A span takes the place of any that its column had."""
        return StoredTable(self.files, self._columns, self._spans | spans)

    def of(self, ids: np.ndarray) -> pd.DataFrame:
        wanted, hashes = pa.array(ids, pa.string()), pd.util.hash_array(np.asarray(ids, object))
        tables = self.in_arrow(lambda file, group: bool(np.isin(hashes, self._held[file][group]).any()))
        found = [one.filter(pc.is_in(one["unique_id"].cast(pa.string()), wanted)) for one in tables]
        return pa.concat_tables(found).to_pandas(use_threads=False)

    def in_arrow(self, is_wanted: Callable[[int, int], bool] = lambda *_: True) -> Iterator[pa.Table]:
        """A table for each row group, or an empty one. `is_wanted` takes a file's place and a group's."""
        is_empty = True
        for place, file in enumerate(_opened(self.files)):
            for group in range(file.num_row_groups):
                if is_wanted(place, group) and (table := self._read(file, group)):
                    is_empty = False
                    yield table
        if is_empty:
            yield from (file.read_row_groups([], self._columns) for file in _opened(self.files[:1]))

    def _read(self, file: pq.ParquetFile, group: int) -> pa.Table | None:
        about, tests = file.metadata.row_group(group), []
        for name, (low, high) in self._spans.items() if about.num_rows else ():
            least, most = _extremes(about.column(file.schema.names.index(name)))
            if low is not None and (least is None or least < low):
                if most is not None and most < low:
                    return None
                tests.append((name, pc.greater_equal, low))
            if high is not None and (most is None or most >= high):
                if least is not None and least >= high:
                    return None
                tests.append((name, pc.less, high))
        shown = [name for name in self._columns or file.schema_arrow.names if name in file.schema_arrow.names]
        table = file.read_row_group(group, list(dict.fromkeys([*shown, *(test[0] for test in tests)])), False)
        if tests:
            passed = [compare(table[name], bound).to_numpy() for name, compare, bound in tests]
            table = table.filter(np.logical_and.reduce(passed))
        return table.select(shown)

    @cached_property
    def _held(self) -> list[list[np.ndarray]]:
        """For each file and row group, the hashes of its ids."""

        def hashes(file: pq.ParquetFile, group: int) -> np.ndarray:
            ids = pc.unique(file.read_row_group(group, ["unique_id"], False)[0])
            return pd.util.hash_array(ids.cast(pa.string()).to_numpy(zero_copy_only=False))

        return [[hashes(file, n) for n in range(file.num_row_groups)] for file in _opened(self.files)]


def _extremes(column: pq.ColumnChunkMetaData) -> tuple[Any, Any]:
    known = column.statistics
    return (known.min, known.max) if known is not None and known.has_min_max else (None, None)


def write_parquet(table: Table, path: Path, compression: str = "zstd", is_private: bool = False) -> None:
    if isinstance(table, pd.DataFrame) and len(table) > CHUNK_ROWS:
        table = in_chunks(table, CHUNK_ROWS)
    with parquet_writer(path, compression, is_private) as write:
        for chunk in as_long(table):
            write(to_arrow(chunk, may_go_on=isinstance(table, LongTable)))


def to_arrow(frame: pd.DataFrame, may_go_on: bool = True) -> pa.Table:
    """A column of objects with no value in it has no type. It is taken for text if more rows may follow."""
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    if not may_go_on:
        return table
    fields = [one.with_type(pa.string()) if pa.types.is_null(one.type) else one for one in table.schema]
    return table.cast(pa.schema(fields, table.schema.metadata))


@contextmanager
def parquet_writer(
    path: Path, compression: str = "zstd", is_private: bool = False
) -> Iterator[Callable[[pa.Table], None]]:
    """The first chunk with rows sets the types and encodings. Each chunk starts a row group."""
    writers: list[pq.ParquetWriter] = []
    empty: list[pa.Table] = []
    with pa.OSFile(os.fspath(path), "wb") as sink, ExitStack() as stack:

        def append(chunk: pa.Table) -> None:
            if not writers:
                options = _encodings(chunk, compression, is_private)
                writers.append(stack.enter_context(pq.ParquetWriter(sink, chunk.schema, **options)))
            writers[0].write_table(chunk.cast(writers[0].schema), CHUNK_ROWS)

        yield lambda chunk: append(chunk) if len(chunk) else empty.append(chunk)
        if empty and not writers:
            append(empty[0])


def _encodings(table: pa.Table, compression: str, is_private: bool) -> dict[str, Any]:
    """A dictionary of numbers that seldom repeat only adds to them."""
    # A float's bytes compress better apart, but not every reader of a public table knows how.
    # Those that know zstd do know differences, which suit line numbers.
    by_kind = {
        pa.types.is_floating: "BYTE_STREAM_SPLIT" if is_private else "PLAIN",
        pa.types.is_integer: "DELTA_BINARY_PACKED" if compression == "zstd" else "PLAIN",
    }
    varied = {
        field.name: encoding
        for field in table.schema
        for is_kind, encoding in by_kind.items()
        if is_kind(field.type) and _seldom_repeats(table[field.name])
    }
    repeating = [name for name in table.column_names if name not in varied]
    return {"compression": compression, "use_dictionary": repeating, "column_encoding": varied}


def _seldom_repeats(numbers: pa.ChunkedArray) -> bool:
    sample = numbers[:_SAMPLED_NUMBERS].drop_null()
    return len(pc.unique(sample)) > len(sample) / 3
