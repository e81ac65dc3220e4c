"""The one way that Previsa reads and writes its own Parquet files.

`pandas.read_parquet` hands a Python file to Arrow's threads. If one of them lets go of it after Python has
begun to exit, it asks for a lock that is gone, and a process that had done its work aborts
(apache/arrow 33975). Here Arrow opens the file itself and reads on the calling thread, so its threads never
hold a Python object.
"""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq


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


def write_parquet(
    frame: pd.DataFrame, path: Path, compression: str = "zstd", is_private: bool = False
) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    with pa.OSFile(os.fspath(path), "wb") as sink:
        # A number's bytes compress far better apart, but not every reader of a public table knows how.
        singles = [field.name for field in table.schema if field.type == pa.float32() and is_private]
        others = [name for name in table.column_names if name not in singles]
        pq.write_table(
            table, sink, compression=compression, use_dictionary=others, use_byte_stream_split=singles
        )
