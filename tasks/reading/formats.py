"""Tells a file's format from its first bytes, whatever its name, and turns it into grids."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from previsa.errors import DataError
from previsa.tasks.reading import limits
from previsa.tasks.reading.delimited import read_delimited
from previsa.tasks.reading.grid import Grid, check_size, spell, text_frame, tidy
from previsa.tasks.reading.workbook import read_workbook

_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, ParseError, pa.ArrowException, KeyError)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"SQLite format": "a SQLite database, which is read as sqlite:///FILE with --query",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


def read_grids(name: str, data: bytes, encoding: str | None) -> list[Grid]:
    try:
        data = _unpack(name, data)
        for start, read in FORMATS.items():
            if data.startswith(start):
                return read(name, data)
    except DataError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise DataError(f"{name} is cut off or damaged ({error}). Export it again.") from None
    for start, kind in _UNSUPPORTED.items():
        if data.startswith(start):
            raise DataError(f"{name} is {kind}. Save the sales as CSV, XLSX or Parquet.")
    return [read_delimited(name, data, encoding)]


def _unpack(name: str, data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(data)) as stream:
            while stream.read(1 << 24):  # measured first, so that a refusal costs no memory
                _check_unpacked(name, stream.tell())
        data = gzip.decompress(data)
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_unpacked(name, sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" not in archive.namelist():
                raise DataError(f"{name} is an archive but no XLSX workbook. Unpack it, or save it as XLSX.")
    return data


def _check_unpacked(name: str, size: int) -> None:
    limits.check_limit(name, size, limits.UNPACKED_BYTES, "bytes when unpacked")


def _read_parquet(name: str, data: bytes) -> list[Grid]:
    # Until pandas has registered its types with Arrow, a column of periods reads as plain integers.
    pa.array(pd.array([], "period[M]"))
    file = pq.ParquetFile(pa.BufferReader(data))
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    _check_unpacked(name, sum(group.total_byte_size for group in groups))
    check_size(name, file.metadata.num_rows, file.metadata.num_columns)
    fields = [field for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    lines = np.arange(1, file.metadata.num_rows + 1)
    columns = [_as_text(file.read([field.name]).column(0).combine_chunks()) for field in fields]
    numeric = {
        number: pd.Series(True, lines)
        for number, field in enumerate(fields)
        if pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
    }
    return [Grid(name, text_frame(columns, lines), numeric, [field.name for field in fields])]


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        local = pc.local_timestamp(column) if column.type.tz else column
        column = pc.floor_temporal(local, unit="second").cast(pa.timestamp("s"))
    elif isinstance(column, pa.ExtensionArray) or pa.types.is_floating(column.type):
        # pandas' periods; and floats, which Arrow would spell as 1e+15.
        codes, values = pd.factorize(column.to_pandas())
        spelled = [spell(value.start_time if isinstance(value, pd.Period) else value) for value in values]
        column = pa.array(spelled, pa.string()).take(pa.array(codes, mask=codes < 0))
    return tidy(column.cast(pa.large_string()))


FORMATS: dict[bytes, Callable[[str, bytes], list[Grid]]] = {
    b"PAR1\x15": _read_parquet,
    b"PK\x03\x04": read_workbook,
}
