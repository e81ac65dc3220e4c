"""Tells a file's format from its first bytes, whatever its name, and turns it into grids."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from previsa.console import log
from previsa.errors import DataError
from previsa.tasks.reading.archives import ZIP, check_unpacked, refusing_damage
from previsa.tasks.reading.coded_text import coded_if_repeating
from previsa.tasks.reading.delimited import read_delimited
from previsa.tasks.reading.encoding import declared_encoding, find_encoding
from previsa.tasks.reading.grid import Grid, arrow_reader, check_size, spell, text_frame, tidy
from previsa.tasks.reading.limits import MANY_BYTES
from previsa.tasks.reading.markup import read_markup
from previsa.tasks.reading.records import read_records
from previsa.tasks.reading.workbook import read_other_workbook, read_workbook

_BLOCK_ROWS = 500_000
# Arrow can find the distinct values of these before they are spelled, which is quicker.
_CODED_AS_STORED = (pa.types.is_string, pa.types.is_large_string, pa.types.is_integer, pa.types.is_temporal)
_UNSUPPORTED = {
    b"%PDF": "a PDF",
    b"SQLite format": "a SQLite database, which is read as sqlite:///FILE with --query",
    b"MIME-Version:": "a web archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
}


def read_grids(name: str, data: bytes, encoding: str | None) -> list[Grid]:
    if len(data) >= MANY_BYTES:
        log.info("Reading %s (%.0f MB)", name, len(data) / 1e6)
    for start, read in FORMATS.items():
        if data.startswith(start):
            with refusing_damage(name):
                return read(name, data)
    for start, kind in _UNSUPPORTED.items():
        if data.startswith(start):
            raise DataError(f"{name} is {kind}. Save the sales as CSV, XLSX or Parquet.")
    # Without a byte-order mark, and the zeros of UTF-16.
    opening = data[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    for pattern, read_text in TEXT_FORMATS.items():
        if re.match(pattern, opening):
            text = data.decode(find_encoding(name, data, encoding or declared_encoding(opening)))
            with refusing_damage(name):
                return read_text(name, text)
    return [read_delimited(name, data, encoding)]


def _read_parquet(name: str, data: bytes) -> list[Grid]:
    # Until pandas has registered its types with Arrow, a column of periods reads as plain integers.
    pa.array(pd.array([], "period[M]"))
    file = pq.ParquetFile(arrow_reader(data), pre_buffer=False)
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    check_unpacked(name, sum(group.total_byte_size for group in groups))
    check_size(name, file.metadata.num_rows, file.metadata.num_columns)
    fields = [field for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    lines = np.arange(1, file.metadata.num_rows + 1, dtype=np.int32)
    columns = (list(_text_blocks(file, field.name)) for field in fields)
    numeric = {
        number: pd.Series(True, lines)
        for number, field in enumerate(fields)
        if pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
    }
    return [Grid(name, text_frame(columns, lines), numeric, [field.name for field in fields])]


def _text_blocks(file: pq.ParquetFile, name: str) -> Iterator[pa.Array]:
    for batch in file.iter_batches(_BLOCK_ROWS, columns=[name], use_threads=False):
        block = batch.column(0)
        if any(is_simple(block.type) for is_simple in _CODED_AS_STORED):
            yield coded_if_repeating(block, _as_text)
        else:
            yield coded_if_repeating(_as_text(block), lambda text: text)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        local = pc.local_timestamp(column) if column.type.tz else column
        in_utc = column.type.tz in ("UTC", "+00:00", "Etc/UTC")
        column = pc.floor_temporal(local, unit="second").cast(pa.timestamp("s", "UTC" if in_utc else None))
    elif isinstance(column, pa.ExtensionArray) or pa.types.is_floating(column.type):
        # pandas' periods; and floats, which Arrow would spell as 1e+15.
        codes, values = pd.factorize(column.to_pandas())
        spelled = [spell(value.start_time if isinstance(value, pd.Period) else value) for value in values]
        column = pa.array(spelled, pa.string()).take(pa.array(codes, mask=codes < 0))
    return tidy(column.cast(pa.large_string()))


FORMATS: dict[bytes, Callable[[str, bytes], list[Grid]]] = {
    b"PAR1\x15": _read_parquet,
    ZIP: read_workbook,
    b"\xd0\xcf\x11\xe0": read_other_workbook,
}
TEXT_FORMATS: dict[bytes, Callable[[str, str], list[Grid]]] = {
    rb"(?i)<(?:[?!]|(?:html|head|meta|body|table|div|style|title|h\d|p|br?|span|workbook)\b)": read_markup,
    rb'\{\s*["}]|\[\s*[\[{\]]': read_records,
}
