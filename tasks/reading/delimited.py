"""CSV, TSV and other separated text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from previsa.errors import DataError
from previsa.tasks.escaping import unescape_formula
from previsa.tasks.reading.encoding import find_encoding
from previsa.tasks.reading.grid import Grid, check_size, text_frame, tidy, transpose
from previsa.tasks.reading.header import HEADER_SEARCH_ROWS, known_headings

SEPARATORS = "\t;|,"
_BLOCK_ROWS = 5000


def read_delimited(name: str, data: bytes, told_encoding: str | None) -> Grid:
    encoding = find_encoding(name, data, told_encoding)

    def text() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), encoding)

    separator = _find_separator(text().read(500_000))
    try:
        columns, lines, widths = _split(name, text(), separator, strict=True)
    except csv.Error:
        # `"Best" mug` is not CSV, yet plain enough as long as no quote runs on into the next line.
        columns, lines, widths = _split(name, text(), separator, strict=False)
    ending = data[-8:].rstrip(b"\x00\x1a \t" if separator != "\t" else b"\x00\x1a ")
    cells = text_frame(columns, lines)
    return Grid(
        name, cells, widths=pd.Series(widths, cells.index), ends_mid_line=not ending.endswith((b"\n", b"\r"))
    )


def _find_separator(start: str) -> str:
    if hint := re.match(r'"?sep=(.)"?\s*\n', start, re.IGNORECASE):
        return hint[1]
    lines = [line[:100_000] for line in start.split("\n")[:HEADER_SEARCH_ROWS] if line.strip()]
    splits = {separator: _split_lines(lines, separator) for separator in SEPARATORS}
    most = max(map(len, splits.values()))

    def fit(separator: str) -> tuple[int, int]:
        rows = splits[separator]
        return max(map(known_headings, rows[:30])), max(Counter(map(len, rows)).values())

    likely = [separator for separator, rows in splits.items() if rows and 2 * len(rows) >= most]
    return max(likely, key=fit, default=" ")


def _split_lines(lines: list[str], separator: str) -> list[list[str]]:
    """Of the lines that it splits at all."""
    rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
    return [[cell.strip() for cell in row] for row in rows if len(row) > 1]


def _split(
    name: str, text: io.TextIOWrapper, separator: str, strict: bool
) -> tuple[list[pa.ChunkedArray], np.ndarray, np.ndarray]:
    """The columns, and each row's line number and count of fields."""
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)
    blocks, lines, widths = [], [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    done = width = 0
    while True:
        try:
            rows = list(islice(reader, _BLOCK_ROWS))
        except csv.Error as error:
            if strict and "expected after" in str(error):
                raise
            raise _open_quote(name, text, separator) from None
        if not rows:
            break
        heights = np.ones(len(rows), np.int32)
        if reader.line_num - done != len(rows):
            if not strict:
                raise _open_quote(name, text, separator)
            heights += [sum(cell.count("\n") for cell in row) for row in rows]
        lines.append((done + 1 + np.cumsum(heights) - heights).astype(np.int32))
        done = reader.line_num
        block = pa.array(rows, pa.list_(pa.large_string()))
        widths.append(pc.list_value_length(block).to_numpy())
        width = max(width, int(widths[-1].max()))
        check_size(name, done, width)
        blocks.append([_unprotect(tidy(column)) for column in transpose(block, width)])
    columns = [
        pa.chunked_array(
            block[number] if number < len(block) else pa.repeat(pa.scalar("", pa.large_string()), len(size))
            for block, size in zip(blocks, widths[1:], strict=True)
        )
        for number in range(width)
    ]
    return columns, np.concatenate(lines), np.concatenate(widths)


def _open_quote(name: str, text: io.TextIOWrapper, separator: str) -> DataError:
    text.seek(0)
    problem = ""
    reader, line = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True), 1
    try:
        for _ in reader:
            line = reader.line_num + 1
    except csv.Error as error:
        problem = "a field is too long, or " if "limit" in str(error) else ""
    return DataError(
        f"{name}, line {line}: {problem}a quote is opened and not closed. The file is cut off or damaged."
    )


def _unprotect(column: pa.Array) -> pa.Array:
    """Undoes what exports do to keep a spreadsheet from acting on text: `'=A1` and `="007"`."""
    if not pc.any(pc.or_(pc.starts_with(column, "'"), pc.starts_with(column, '="'))).as_py():
        return column
    cells = pc.replace_substring_regex(column, r'^="([^"]*)"$', r"\1").to_pylist()
    return pa.array(map(unescape_formula, cells), column.type)
