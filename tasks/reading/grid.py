"""Cells as text, the one form that every file format is turned into."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from previsa.tasks.reading import limits
from previsa.tasks.reading.coded_text import CodedText, coded_if_repeating, text_column

TEXT = pd.StringDtype("pyarrow")


@dataclass(frozen=True)
class Grid:
    name: str
    cells: pd.DataFrame  # trimmed text, "" where blank; indexed by line number, columns numbered from 0
    # By column, the cells that the source stored as numbers. No decimal mark applies to them.
    stored_numbers: dict[int, pd.Series] = field(default_factory=dict)
    header: list[str] | None = None  # where the format itself names the columns
    widths: pd.Series | None = None  # the fields on each line of a text file
    ends_mid_line: bool = False
    sheet: str | None = None
    hidden: bool = False
    hides_errors: bool = False  # a cell with #REF! or #N/A comes as a blank
    incidental: bool = False  # of a kind that lies beside sales in a folder, and need not hold any


def arrow_reader(data: bytes) -> pa.BufferReader:
    """Over a copy that Arrow owns: its threads abort the process if they free Python's bytes at exit."""
    sink = pa.BufferOutputStream()
    sink.write(data)
    return pa.BufferReader(sink.getvalue())


def tidy(text: pa.Array) -> pa.Array:
    """Trims cells, and evens out what looks the same on a screen."""
    text = text.fill_null("")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        distinct = pc.dictionary_encode(text)
        values = pa.array(
            pd.Series(distinct.dictionary.to_pylist(), dtype=object).str.normalize("NFC"), text.type
        )
        values = pc.replace_substring_regex(values, "[\u00a0\u202f\u2009]", " ")
        text = pc.replace_substring_regex(values, "[\ufeff\u200b\u200e\u200f]", "").take(distinct.indices)
    return pc.utf8_trim(text, " \t\r\n\x00\x1a\x0c")


def text_frame(columns: Iterable[Sequence[pa.Array]], lines: np.ndarray) -> pd.DataFrame:
    """From the blocks of each column."""
    arrays = dict(enumerate(map(text_column, columns)))
    return pd.DataFrame(arrays, index=pd.Index(lines), copy=False)


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each cell's place among the column's distinct values, and those values. Work is done on the latter."""
    cells = column.array
    codes, values = cells.distinct() if isinstance(cells, CodedText) else pd.factorize(cells)
    return codes.astype(np.int32, copy=False), pd.Series(values)


def compact(column: pd.Series) -> pd.Series:
    if isinstance(column.array, CodedText):
        return column
    cells = column.array.__arrow_array__().combine_chunks()
    return pd.Series(pd.arrays.ArrowStringArray(cells), column.index)


def rewrite(column: pd.Series, pattern: str, replacement: str) -> pd.Series:
    """As `str.replace`, which leaves Arrow for a loop in Python if the replacement names a group."""
    cells = pc.replace_substring_regex(pa.array(column.array), pattern, replacement)
    return pd.Series(pd.arrays.ArrowStringArray(cells), column.index)


def sample(column: pd.Series, size: int = 200) -> list[str]:
    """Distinct filled cells from all along a column."""
    spread = column.iloc[:: max(1, len(column) // (10 * size))]
    values = spread[spread != ""].unique()
    return list(values[:: max(1, len(values) // size)])


def spell(value: object) -> str:
    """A typed cell as text. A timestamp keeps its local date."""
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        zone = "Z" if value.tzinfo and not value.utcoffset() else ""
        return (value.replace(tzinfo=None).isoformat(" ", "seconds") + zone).removesuffix(f" 00:00:00{zone}")
    if isinstance(value, Decimal) and abs(value.adjusted()) < 400:  # 1e999999 is not written out
        return f"{value.normalize():f}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def grid_of_values(name: str, rows: Iterable[Sequence[object]], header: list[str] | None = None) -> Grid:
    """From rows of typed cells, as a spreadsheet or a database gives them."""
    parts: tuple[list[pa.Array], list[pa.Array]] = ([], [])
    height = width = 0
    for block in blocks(rows):
        height, width = height + len(block), max(width, *map(len, block))
        check_size(name, height, width)
        parts[0].append(
            pa.array([[spell(cell) for cell in row] for row in block], pa.list_(pa.large_string()))
        )
        kinds = [[type(cell) in (int, float, Decimal) for cell in row] for row in block]
        parts[1].append(pa.array(kinds, pa.list_(pa.bool_())))
    if not parts[0]:
        return Grid(name, pd.DataFrame(), header=header)
    texts, numeric = (pa.concat_arrays(part) for part in parts)
    lines = np.arange(1, len(texts) + 1)
    cells = text_frame(([coded_if_repeating(column, tidy)] for column in transpose(texts, width)), lines)
    flags = [column.fill_null(False).to_numpy(zero_copy_only=False) for column in transpose(numeric, width)]
    return Grid(name, cells, {number: pd.Series(flag, lines) for number, flag in enumerate(flags)}, header)


def blocks(rows: Iterable[Sequence[object]], size: int = 5000) -> Iterable[list[Sequence[object]]]:
    remaining = iter(rows)
    while block := list(islice(remaining, size)):
        yield block


def transpose(rows: pa.ListArray, width: int) -> list[pa.Array]:
    """The columns of ragged rows, null where a row is short."""
    offsets = rows.offsets.to_numpy()
    starts, lengths = offsets[:-1], np.diff(offsets)
    return [rows.values.take(pa.array(starts + column, mask=lengths <= column)) for column in range(width)]


def check_size(name: str, rows: int, columns: int) -> None:
    limits.check_limit(name, columns, limits.COLUMNS, "columns")
    limits.check_limit(name, rows * columns, limits.CELLS, "cells")
