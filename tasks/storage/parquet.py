"""The one way that Previsa reads and writes its own Parquet files.

`pandas.read_parquet` hands a Python file to Arrow's threads. If one of them lets go of it after Python has
begun to exit, it asks for a lock that is gone, and a process that had done its work aborts
(apache/arrow 33975). Here Arrow opens the file itself and reads on the calling thread, so its threads never
hold a Python object.
"""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from previsa.models.panel.long_table import LongTable, Table, as_long

# In a row group, which is the least that can be read.
CHUNK_ROWS = 250_000


def read_parquet(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Of `columns`, those that the file has: an older run may lack some."""
    with pa.OSFile(os.fspath(path)) as source:
        table = pq.ParquetFile(source, pre_buffer=False).read(columns, use_threads=False)
    return table.to_pandas(use_threads=False)


def read_parquet_in_chunks(path: Path, rows: int) -> Iterator[pd.DataFrame]:
    with pa.OSFile(os.fspath(path)) as source:
        for batch in pq.ParquetFile(source, pre_buffer=False).iter_batches(rows, use_threads=False):
            yield batch.to_pandas(use_threads=False)


def read_schema(path: Path) -> pa.Schema:
    with pa.OSFile(os.fspath(path)) as source:
        return pq.ParquetFile(source).schema_arrow


class StoredTable(LongTable):
    """Reads only the row groups that hold the series asked for."""

    def __init__(self, path: Path, columns: Sequence[str] | None = None) -> None:
        super().__init__(self._read)
        self.path, self._columns = path, columns

    def of(self, ids: np.ndarray) -> pd.DataFrame:
        wanted, hashes = pa.array(ids, pa.string()), pd.util.hash_array(np.asarray(ids, object))
        groups = [number for number, held in enumerate(self._held) if np.isin(hashes, held).any()]
        with pa.OSFile(os.fspath(self.path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            tables = (file.read_row_group(number, self._columns, use_threads=False) for number in groups)
            found = [one.filter(pc.is_in(one["unique_id"].cast(pa.string()), wanted)) for one in tables]
            table = pa.concat_tables(found) if found else file.read_row_groups([], self._columns)
        return table.to_pandas(use_threads=False)

    @cached_property
    def _held(self) -> list[np.ndarray]:
        """For each row group, the hashes of its ids."""
        with pa.OSFile(os.fspath(self.path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            columns = (file.read_row_group(n, ["unique_id"], False)[0] for n in range(file.num_row_groups))
            names = (pc.unique(ids).cast(pa.string()).to_numpy(zero_copy_only=False) for ids in columns)
            return [pd.util.hash_array(some) for some in names]

    def _read(self) -> Iterator[pd.DataFrame]:
        with pa.OSFile(os.fspath(self.path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            for groups in [[number] for number in range(file.num_row_groups)] or [[]]:
                yield file.read_row_groups(groups, self._columns, False).to_pandas(use_threads=False)


def write_parquet(table: Table, path: Path, compression: str = "zstd", is_private: bool = False) -> None:
    """A long table's first chunk sets the types. Each chunk starts a row group."""
    chunks = (pa.Table.from_pandas(chunk, preserve_index=False, nthreads=1) for chunk in as_long(table))
    first = next(chunks)
    # A number's bytes compress far better apart, but not every reader of a public table knows how.
    singles = [field.name for field in first.schema if field.type == pa.float32() and is_private]
    encodings = {
        "use_dictionary": [name for name in first.column_names if name not in singles],
        "use_byte_stream_split": singles,
    }
    with (
        pa.OSFile(os.fspath(path), "wb") as sink,
        pq.ParquetWriter(sink, first.schema, compression=compression, **encodings) as writer,
    ):
        for chunk in chain([first], chunks):
            writer.write_table(chunk.cast(first.schema), CHUNK_ROWS)
