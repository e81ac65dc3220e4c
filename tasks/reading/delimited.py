"""CSV, TSV and other separated text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from previsa.errors import DataError
from previsa.escaping import unescape_formula
from previsa.tasks.reading import limits
from previsa.tasks.reading.coded_text import coded_if_repeating
from previsa.tasks.reading.encoding import find_encoding
from previsa.tasks.reading.grid import Grid, arrow_reader, check_size, text_frame, tidy, transpose
from previsa.tasks.reading.header import HEADER_SEARCH_ROWS, known_headings

SEPARATORS = "\t;|,"
_BLOCK_LETTERS = 1 << 20


@dataclass(frozen=True)
class _Block:
    columns: list[pa.Array]
    widths: np.ndarray  # the fields of each row
    heights: np.ndarray  # the lines of each row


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
) -> tuple[Iterator[list[pa.Array]], np.ndarray, np.ndarray]:
    """Each column's blocks, and each row's line number and count of fields."""
    blocks, lines, widths = [], [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    done = width = 0
    while chunk := text.read(_BLOCK_LETTERS) + text.readline():
        count = chunk.count("\n") + (not chunk.endswith("\n"))
        check_size(name, done + count, chunk.count(separator) // count if separator != " " else 0)
        try:
            block = _split_regular(chunk, count, separator) or _split_any(
                name, chunk, count, text, separator, strict
            )
        except csv.Error as error:
            if strict and "expected after" in str(error):
                raise
            raise _open_quote(name, text, separator) from None
        if not strict and block.heights.max() > 1:
            raise _open_quote(name, text, separator)
        lines.append((done + 1 + np.cumsum(block.heights) - block.heights).astype(np.int32))
        widths.append(block.widths)
        done, width = done + int(block.heights.sum()), max(width, len(block.columns))
        check_size(name, done, width)
        blocks.append([coded_if_repeating(column, _as_meant) for column in block.columns])
    blank = pa.scalar("", pa.large_string())
    # A column's blocks are let go as soon as they are joined.
    columns = (
        [
            block.pop(0) if block else pa.repeat(blank, len(size))
            for block, size in zip(blocks, widths[1:], strict=True)
        ]
        for _ in range(width)
    )
    return columns, np.concatenate(lines), np.concatenate(widths)


def _split_regular(chunk: str, count: int, separator: str) -> _Block | None:
    """Arrow is ten times as fast as `csv`, but needs well-formed lines with equally many fields."""
    mark = re.escape(separator) if separator != "\t" else r"\t"
    field = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
    well_formed = rf"\A(?:{field}[\n{mark}])*{field}\z"
    if separator not in SEPARATORS or (
        '"' in chunk and not pc.match_substring_regex(chunk, well_formed).as_py()
    ):
        return None
    fields = len(next(csv.reader([chunk[: chunk.find("\n")]], delimiter=separator), []))
    names, data = [str(number) for number in range(min(fields, limits.COLUMNS) or 1)], chunk.encode()
    try:
        table = arrow_csv.read_csv(
            arrow_reader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != count:  # it skips empty lines
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return _Block(columns, np.full(count, fields, np.int32), np.ones(count, np.int32))


def _split_any(
    name: str, chunk: str, count: int, rest: io.TextIOWrapper, separator: str, strict: bool
) -> _Block:
    """Reads on into `rest` where the chunk ends inside quotes."""
    lines = chain(io.StringIO(chunk), iter(rest.readline, ""))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    rows, ends = [], [0]
    while reader.line_num < count:
        rows.append(tuple(next(reader)))  # the garbage collector soon stops walking tuples of strings
        ends.append(reader.line_num)
    block = pa.array(rows, pa.list_(pa.large_string()))
    widths = pc.list_value_length(block).to_numpy()
    check_size(name, len(rows), int(widths.max()))
    return _Block(transpose(block, int(widths.max())), widths, np.diff(ends))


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


def _as_meant(column: pa.Array) -> pa.Array:
    return _unprotect(tidy(column))


def _unprotect(column: pa.Array) -> pa.Array:
    """Undoes what exports do to keep a spreadsheet from acting on text: `'=A1` and `="007"`."""
    if not pc.any(pc.or_(pc.starts_with(column, "'"), pc.starts_with(column, '="'))).as_py():
        return column
    cells = pc.replace_substring_regex(column, r'^="([^"]*)"$', r"\1").to_pylist()
    return pa.array(map(unescape_formula, cells), column.type)
